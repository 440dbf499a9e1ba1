"""SOP-WDN, the genetic algorithm of Sangroula et al. (2022)."""

from dataclasses import dataclass

import numpy as np

from agents import coding
from agents.base import Agent, Amount, Population, Probability
from agents.operators import first_population
from wdsenv.arrays import Bools, Floats
from wdsenv.envs.base import ProblemEnv

ELITES = 2
CROSSOVER_POINTS_A_PIPE = 0.8
CLIMBING_SHARE = 0.1


def penalty(deviation: Floats, above: float, below: float) -> Floats:
    """Equations 6 and 7, from each node's or pipe's deviation from its target."""
    return 1 + (np.where(deviation > 0, above, -below) * deviation).sum(axis=1)


def rank_probabilities(size: int, tau: float) -> Floats:
    """Equation 5."""
    weights = np.arange(1.0, size + 1) ** -tau
    return weights / weights.sum()


@dataclass
class GA(Agent):
    """SOP-WDN (Sangroula et al. 2022). It minimises the first objective."""

    population: Population = 100
    crossover: Probability = 0.875
    mutation: Probability = 0.05  # for each bit
    tau: Amount = 1.15
    pressure_above: Amount = 0.02
    pressure_below: Amount = 1.9
    velocity_above: Amount = 0.3
    velocity_below: Amount = 0.06
    target_velocity_m_s: Amount | None = None  # by default the problem's limit, if it has one
    seeded: bool = False

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self.rng, space = np.random.default_rng(seed), env.problem.space
        self.coding = coding.Coding(space, gray=True)
        self.coding.assign_redundant(self.rng)
        self.left, self.climb_from = budget, CLIMBING_SHARE * budget
        self.genomes = self.rng.random((self.population, self.coding.length)) < 0.5
        if self.seeded:
            self.genomes = self.coding.encode(first_population(space, self.population, self.rng))
        self.scores = self._score(env, self.genomes)

    def _score(self, env: ProblemEnv, genomes: Bools) -> Floats:
        """For each genome: its penalised cost, and its cost if it is feasible."""
        self.left -= len(genomes)
        problem = env.problem
        scores = env.evaluate(self.coding.decode(genomes), details=True)
        state, cost = scores.state, scores.losses[:, 0]
        assert state
        surplus = np.nan_to_num(state.surplus_m, posinf=0)
        factor = penalty(surplus, self.pressure_above, self.pressure_below)
        if target := self.target_velocity_m_s or problem.spec.constraints.max_velocity_m_s:
            built = (state.diameter_m > 0) & problem.network.is_pipe
            velocity = np.abs(state.flow_m3_s) / (
                np.pi / 4 * np.where(built, state.diameter_m, 1) ** 2
            )
            factor *= penalty((velocity - target) * built, self.velocity_above, self.velocity_below)
        # The paper knows no other constraints; they count like missing pressure.
        others = [k for k, name in enumerate(problem.constraint_names) if name != "min_pressure_m"]
        factor *= 1 + self.pressure_below * scores.violations[:, others].sum(axis=1)
        penalised = np.where(cost >= 0, np.maximum(cost, 1) * factor, cost / factor)
        return np.column_stack([penalised, np.where(scores.feasible, cost, np.inf)])

    def step(self, env: ProblemEnv) -> None:
        rng, count = self.rng, self.population - ELITES
        ranked = np.argsort(self.scores[:, 0], kind="stable")
        elites = np.lexsort(self.scores.T)[:ELITES]
        chances = rank_probabilities(self.population, self.tau)
        a, b = self.genomes[rng.choice(ranked, (2, (count + 1) // 2), p=chances)]
        points = round(CROSSOVER_POINTS_A_PIPE * len(env.problem.space))
        children = coding.cross(a, b, points, self.crossover, rng)[:count]
        mutants = children ^ (rng.random(children.shape) < self.mutation)
        climbing = self.left <= self.climb_from
        scores = self._score(env, mutants)
        if climbing:  # a mutation stays only if it is an improvement
            plain = self._score(env, children)
            undo = plain[:, 0] <= scores[:, 0]
            mutants[undo], scores[undo] = children[undo], plain[undo]
        self.genomes = np.vstack([self.genomes[elites], mutants])
        self.scores = np.vstack([self.scores[elites], scores])
