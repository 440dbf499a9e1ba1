"""The steady-state genetic algorithm of Batchabani and Fuamba (2015)."""

from dataclasses import dataclass

import numpy as np

from agents import coding
from agents.base import Agent, Amount, Count, Population, Probability
from agents.operators import first_population
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.envs.base import ProblemEnv


def paper_settings(variables: int, population: int | None = None) -> tuple[int, int, float]:
    """Section 2.3.1: the population, the generations and the mutation rate."""
    population = population or min(max(variables, 50), 1000)
    return population, 10 * population, min(0.01, 1 / population)


def pareto_ranks(losses: Floats) -> Ints:
    """Equation 13 (Fonseca and Fleming 1993): how many points dominate each."""
    no_worse = (losses[:, None] <= losses[None]).all(axis=2)
    return (no_worse & ~no_worse.T).sum(axis=0)


@dataclass
class SteadyGA(Agent):
    """Steady-state GA with Pareto ranks (Batchabani and Fuamba 2015)."""

    population: Population | None = None  # these three follow the paper's rules by default
    generations: Count | None = None
    mutation: Probability | None = None
    crossover: Probability = 0.9
    replacement: Probability = 0.25  # the share of the population bred in each generation
    penalty: Amount = 100  # for a unit of violation, in objectives scaled to the first population
    seeded: bool = True

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self.rng, space = np.random.default_rng(seed), env.problem.space
        size, generations, rate = paper_settings(len(space), self.population)
        self.left = self.generations or generations
        self.rate = rate if self.mutation is None else self.mutation
        self.coding = coding.Coding(space, gray=False)
        self.genomes = self.coding.encode(first_population(space, size, self.rng, self.seeded))
        self.scale: Floats | None = None
        self.losses = self._penalised(env, self.genomes)

    def _penalised(self, env: ProblemEnv, genomes: Bools) -> Floats:
        """Equation 11."""
        scores = env.evaluate(self.coding.decode(genomes))
        if self.scale is None:
            self.scale = np.maximum(np.abs(scores.losses).mean(axis=0), 1e-9)
        return scores.losses / self.scale + self.penalty * scores.violation[:, None]

    def step(self, env: ProblemEnv) -> None:
        size, ranks = len(self.genomes), pareto_ranks(self.losses)
        count, wheel = max(1, round(self.replacement * size)), ranks.max() + 1 - ranks
        a, b = self.genomes[self.rng.choice(size, (2, (count + 1) // 2), p=wheel / wheel.sum())]
        children = coding.cross(a, b, 1, self.crossover, self.rng)[:count]
        children ^= self.rng.random(children.shape) < self.rate
        losses = np.vstack([self._penalised(env, children), self.losses])
        kept = np.argsort(pareto_ranks(losses), kind="stable")[:size]
        self.genomes, self.losses = np.vstack([children, self.genomes])[kept], losses[kept]
        self.left -= 1
        self.done = not self.left
