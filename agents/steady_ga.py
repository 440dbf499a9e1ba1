"""The steady-state genetic algorithm of Batchabani and Fuamba (2015)."""

from dataclasses import dataclass

import numpy as np

from agents import coding
from agents.base import Agent, Amount, Count, Population, Probability, State, restored_generator
from agents.operators import first_population, known_designs
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.space import Space
from wdsenv.envs.base import ProblemEnv


def paper_settings(variables: int, population: int | None = None) -> tuple[int, int, float]:
    """Apply the paper's rules of section 2.3.1.

    Args:
        variables: How many variables the problem has.
        population: The population, if the user has chosen one.

    Returns:
        The population, the number of generations and the chance that a bit flips.
    """
    population = population or min(max(variables, 50), 1000)
    return population, 10 * population, min(0.01, 1 / population)


def pareto_ranks(losses: Floats) -> Ints:
    """Rank points by equation 13, after Fonseca and Fleming (1993).

    Args:
        losses: Objectives to be minimised, (points, objectives).

    Returns:
        How many points dominate each.
    """
    no_worse = (losses[:, None] <= losses[None]).all(axis=2)
    return (no_worse & ~no_worse.T).sum(axis=0)


@dataclass
class SteadyGA(Agent):
    """Steady-state GA with Pareto ranks (Batchabani and Fuamba 2015).

    Attributes:
        population: How many genomes there are. This and the next two follow `paper_settings`
            by default.
        generations: After how many the run ends.
        mutation: The chance that each bit flips.
        crossover: The chance that a pair is crossed.
        replacement: The share of the population that is bred in each generation.
        penalty: For a unit of violation, in objectives scaled to the first population.
        seeded: Whether the first population is built round the problem's starting design.
    """

    population: Population | None = None
    generations: Count | None = None
    mutation: Probability | None = None
    crossover: Probability = 0.9
    replacement: Probability = 0.25
    penalty: Amount = 100
    seeded: bool = True

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Draw and score the first population. See `Agent.start`."""
        self.rng, space = np.random.default_rng(seed), env.view.space
        size = self._prepare(space)
        known = known_designs(env.view, self.initial_designs, self.seeded)
        first = first_population(space, size, self.rng, self.seeded, known)
        self.genomes = self.coding.encode(first)
        self.scale: Floats | None = None
        self.losses = self._penalised(env, self.genomes)

    def _prepare(self, space: Space) -> int:
        """Set what follows from the settings alone. Returns the size of the population."""
        size, generations, rate = paper_settings(len(space), self.population)
        self.left = self.generations or generations
        self.rate = rate if self.mutation is None else self.mutation
        self.coding = coding.Coding(space, gray=False)
        return size

    def _penalised(self, env: ProblemEnv, genomes: Bools) -> Floats:
        """Equation 11."""
        scores = env.evaluate(self.coding.decode(genomes))
        if self.scale is None:
            self.scale = np.maximum(np.abs(scores.losses).mean(axis=0), 1e-9)
        return scores.losses / self.scale + self.penalty * scores.violation[:, None]

    def step(self, env: ProblemEnv) -> None:
        """Run one generation. See `Agent.step`."""
        size, ranks = len(self.genomes), pareto_ranks(self.losses)
        # Parents are drawn from a roulette wheel on which a low rank has a wide slot.
        count, wheel = max(1, round(self.replacement * size)), ranks.max() + 1 - ranks
        a, b = self.genomes[self.rng.choice(size, (2, (count + 1) // 2), p=wheel / wheel.sum())]
        children = coding.cross(a, b, 1, self.crossover, self.rng)[:count]
        children ^= self.rng.random(children.shape) < self.rate
        # The children join the population, and the worst ranks leave it.
        losses = np.vstack([self._penalised(env, children), self.losses])
        kept = np.argsort(pareto_ranks(losses), kind="stable")[:size]
        self.genomes, self.losses = np.vstack([children, self.genomes])[kept], losses[kept]
        self.left -= 1
        self.done = not self.left

    def state(self) -> State:
        """Give the genomes with their penalised objectives. See `Agent.state`."""
        return {
            "genomes": self.genomes,
            "losses": self.losses,
            "scale": self.scale,
            "left": self.left,
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with a stored population. See `Agent.restore`."""
        self._prepare(env.view.space)
        self.genomes, self.losses, self.scale = state["genomes"], state["losses"], state["scale"]
        self.left, self.rng = state["left"], restored_generator(state["rng"])
