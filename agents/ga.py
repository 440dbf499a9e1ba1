"""SOP-WDN, the genetic algorithm of Sangroula et al. (2022)."""

from dataclasses import dataclass

import numpy as np

from agents import coding
from agents.base import Agent, Amount, Population, Probability, State, restored_generator
from agents.operators import first_population, known_designs
from wdsenv.arrays import Bools, Floats
from wdsenv.envs.base import ProblemEnv

ELITES = 2  # the best genomes, which pass unchanged into the next generation
CROSSOVER_POINTS_A_PIPE = 0.8  # the paper's rule for the number of points
CLIMBING_SHARE = 0.1  # the last part of the run, in which a harmful mutation is undone
PENALISED, FEASIBLE = 0, 1  # the columns of `GA.scores`: the penalised cost; the cost or infinity


def penalty(deviation: Floats, above: float, below: float) -> Floats:
    """Compute the factor on the cost of equations 6 and 7.

    Args:
        deviation: Each node's pressure (m) or pipe's velocity (m/s) less its target,
            (designs, places).
        above: The penalty for each unit above the target.
        below: The penalty for each unit below it.

    Returns:
        One plus the sum of the penalties, for each design.
    """
    return 1 + (np.where(deviation > 0, above, -below) * deviation).sum(axis=1)


def rank_probabilities(size: int, tau: float) -> Floats:
    """Compute the chances of becoming a parent, by equation 5: rank ** -tau, normalised.

    Args:
        size: How many genomes there are.
        tau: The pressure of selection.

    Returns:
        One chance a rank, the best first.
    """
    weights = np.arange(1.0, size + 1) ** -tau
    return weights / weights.sum()


@dataclass
class GA(Agent):
    """SOP-WDN (Sangroula et al. 2022). It minimises the first objective.

    Attributes:
        population: How many genomes there are.
        crossover: The chance that a pair is crossed.
        mutation: The chance that each bit flips.
        tau: The pressure of selection by rank.
        pressure_above: The penalty for each metre of spare pressure at a node.
        pressure_below: The penalty for each missing metre.
        velocity_above: The penalty for each m/s above the target velocity in a pipe.
        velocity_below: The penalty for each m/s below it.
        target_velocity_m_s: By default the problem's limit; without one, velocity is free.
        seeded: Whether the first population is built round the problem's starting design.
    """

    population: Population = 100
    crossover: Probability = 0.875
    mutation: Probability = 0.05
    tau: Amount = 1.15
    pressure_above: Amount = 0.02
    pressure_below: Amount = 1.9
    velocity_above: Amount = 0.3
    velocity_below: Amount = 0.06
    target_velocity_m_s: Amount | None = None
    seeded: bool = False

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Draw and score the first population. See `Agent.start`."""
        self.rng, space = np.random.default_rng(seed), env.view.space
        self.coding = coding.Coding(space, gray=True)
        self.coding.assign_redundant(self.rng)
        self.left, self.climb_from = budget, CLIMBING_SHARE * budget
        self.genomes = self.rng.random((self.population, self.coding.length)) < 0.5
        known = known_designs(env.view, self.initial_designs, self.seeded)
        if self.seeded or known:
            first = first_population(space, self.population, self.rng, self.seeded, known)
            self.genomes = self.coding.encode(first)
        self.scores = self._score(env, self.genomes)

    def _score(self, env: ProblemEnv, genomes: Bools) -> Floats:
        """For each genome: its penalised cost, and its cost if it is feasible."""
        self.left -= len(genomes)
        view, scores = env.view, env.evaluate(self.coding.decode(genomes), details=True)
        state, cost = scores.state, scores.losses[:, 0]
        assert state
        surplus_m = np.nan_to_num(state.surplus_m, posinf=0)
        factor = penalty(surplus_m, self.pressure_above, self.pressure_below)
        target_m_s = self.target_velocity_m_s or view.limits.max_velocity_m_s
        if np.isfinite(target_m_s):
            built = (state.diameter_m > 0) & view.graph.is_pipe
            area_m2 = np.pi / 4 * np.where(built, state.diameter_m, 1) ** 2
            deviation = (np.abs(state.flow_m3_s) / area_m2 - target_m_s) * built
            factor *= penalty(deviation, self.velocity_above, self.velocity_below)
        # The paper knows no other constraints; they count like missing pressure.
        others = [k for k, name in enumerate(view.constraint_names) if name != "min_pressure_m"]
        factor *= 1 + self.pressure_below * scores.violations[:, others].sum(axis=1)
        penalised = np.where(cost >= 0, np.maximum(cost, 1) * factor, cost / factor)
        return np.column_stack([penalised, np.where(scores.feasible, cost, np.inf)])

    def step(self, env: ProblemEnv) -> None:
        """Run one generation. See `Agent.step`."""
        rng, count = self.rng, self.population - ELITES
        elites = np.lexsort((self.scores[:, PENALISED], self.scores[:, FEASIBLE]))[:ELITES]
        # Parents are drawn by their rank in penalised cost.
        ranked = np.argsort(self.scores[:, PENALISED], kind="stable")
        chances = rank_probabilities(self.population, self.tau)
        a, b = self.genomes[rng.choice(ranked, (2, (count + 1) // 2), p=chances)]
        # Crossover at many points, then mutation.
        points = round(CROSSOVER_POINTS_A_PIPE * len(env.view.space))
        children = coding.cross(a, b, points, self.crossover, rng)[:count]
        mutants = children ^ (rng.random(children.shape) < self.mutation)
        climbing = self.left <= self.climb_from
        scores = self._score(env, mutants)
        if climbing:  # a mutation stays only if it is an improvement
            plain = self._score(env, children)
            undo = plain[:, PENALISED] <= scores[:, PENALISED]
            mutants[undo], scores[undo] = children[undo], plain[undo]
        self.genomes = np.vstack([self.genomes[elites], mutants])
        self.scores = np.vstack([self.scores[elites], scores])

    def state(self) -> State:
        """Give the genomes, their scores and what each code means. See `Agent.state`."""
        return {
            "genomes": self.genomes,
            "scores": self.scores,
            "meaning": self.coding.meaning,
            "left": self.left,
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with a stored population. See `Agent.restore`."""
        self.coding = coding.Coding(env.view.space, gray=True)
        self.coding.meaning = state["meaning"]
        self.genomes, self.scores = state["genomes"], state["scores"]
        self.left, self.climb_from = state["left"], CLIMBING_SHARE * budget
        self.rng = restored_generator(state["rng"])
