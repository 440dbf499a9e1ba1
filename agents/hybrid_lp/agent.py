"""NSGA-II over five genes, each individual turned into a design by algorithms A2 to A4."""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.base import Agent, Amount, Count, Population
from agents.evolutionary import NSGA2, Search
from agents.hybrid_lp.branched import Branching
from agents.ladders import Ladders
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.base import Variable
from wdsenv.decisions.pipes import Pipes
from wdsenv.decisions.space import Space
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores


def node_uniformity(products: Floats, mean: float, variation: float) -> Floats:
    """Equations 11 and 12, from each node's demand x spare head."""
    weights = products - products.min()
    return mean * (1 + variation * (weights - weights.mean()) / (weights.mean() or 1))


def make_uniform(
    rungs: Ints, ladders: Ladders, diameter_m: Floats, ends: Ints, uniformity: Floats
) -> Ints:
    """Algorithm A3: enlarge pipes until each meets equation 10 at both its nodes."""
    items, diameter_m = np.arange(len(rungs)), diameter_m.copy()
    pipes = np.maximum(np.bincount(ends.ravel(), np.repeat(diameter_m > 0, 2), len(uniformity)), 1)
    while True:
        diameter_m[ladders.link] = ladders.diameter_m[items, rungs]
        least = (
            uniformity
            * np.bincount(ends.ravel(), np.repeat(diameter_m, 2), len(uniformity))
            / pipes
        )
        too_small = ladders.diameter_m < least[ends[ladders.link]].max(axis=1, keepdims=True) - 1e-9
        raised = np.maximum(rungs, np.minimum(too_small.sum(axis=1), ladders.rungs - 1))
        if (raised == rungs).all():
            return rungs
        rungs = raised


@dataclass
class HybridLP(Agent):
    """NSGA-II with linear programming (Creaco and Franchini 2014)."""

    population: Population = 50
    generations: Count = 50
    exponents: Annotated[list[Annotated[float, Field(gt=0, le=1)]], Field(min_length=1)] = field(
        default_factory=lambda: [1, 0.95, 0.9, 0.85, 0.8, 0.75, 0.7]
    )
    max_variation: Amount = 2  # the upper bound of gene 5

    def objection(self, problem: Problem) -> str | None:
        pipes = problem.plan.find(Pipes)
        if not pipes or len(problem.plan.decisions) > 1 or problem.cases[0].network.duration_s:
            return "it sizes pipes for a steady state, and nothing else"
        if any(
            option.entry["action"] not in ("size", "keep")
            for i in pipes.items
            for option in i.options
        ):
            return "it sizes pipes, and cannot leave, omit, clean or duplicate them"
        if "cost" not in problem.objective_names:
            return "its linear programme minimises cost, which is not an objective here"
        return None

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self.ladders = Ladders(env.problem)
        reference = self._simulate(env, self.ladders.rungs[None] - 1).state
        assert reference
        self.branching = Branching(env.problem, self.ladders, reference)
        self.forests = self.branching.decompositions(self.exponents)
        self.left, self.done = self.generations, not self.forests
        bounds = [(0.05, 1.3), (0, 1), (0, 1.5), (0, max(self.max_variation, 1e-9))]  # table 2
        genes = Space(
            [
                Variable("decomposition", 0, max(len(self.forests) - 1, 0), 0, ordered=False),
                *(
                    Variable(f"gene {k}", *pair, pair[0], integer=False)
                    for k, pair in enumerate(bounds, 2)
                ),
            ]
        )
        algorithm = NSGA2(self.population, seeded=False).build(
            genes, np.random.default_rng([seed, 1])
        )
        self.search = Search(algorithm, genes, len(env.problem.objectives), seed)

    def step(self, env: ProblemEnv) -> None:
        self.left -= 1
        self.done = not self.search.generation(partial(self._evaluate, env)) or not self.left

    def _simulate(self, env: ProblemEnv, rungs: Ints) -> Scores:
        return env.evaluate(
            self.ladders.write(np.zeros((len(rungs), len(env.problem.space))), rungs), details=True
        )

    def _evaluate(self, env: ProblemEnv, genes: Floats) -> tuple[Floats, Floats]:
        network, ladders = env.problem.network, self.ladders
        designs = (self.branching.design(self.forests[int(g[0])], g[1], g[2]) for g in genes)
        rungs = np.array([shares.argmax(axis=1) for shares in designs])  # the longest sub-pipe
        state = self._simulate(env, rungs).state
        assert state
        products = state.demand_m3_s[:, : network.junction_count] * np.nan_to_num(
            state.surplus_m, posinf=0
        )
        uniformity = np.zeros(len(network.node_ids))
        for k, (mean, variation) in enumerate(genes[:, 3:]):
            uniformity[: network.junction_count] = node_uniformity(products[k], mean, variation)
            rungs[k] = make_uniform(
                rungs[k], ladders, state.diameter_m[k] * network.is_pipe, network.ends, uniformity
            )
        return self._repair_velocities(env, rungs)

    def _repair_velocities(self, env: ProblemEnv, rungs: Ints) -> tuple[Floats, Floats]:
        """Algorithm A4: enlarge the fastest pipe by one size until none is too fast."""
        limit, links = env.problem.spec.constraints.max_velocity_m_s or np.inf, self.ladders.link
        losses, violation = (
            np.empty((len(rungs), len(env.problem.objectives))),
            np.empty(len(rungs)),
        )
        rows = np.arange(len(rungs))
        while len(rows):
            scores = self._simulate(env, rungs[rows])
            losses[rows], violation[rows], state = scores.losses, scores.violation, scores.state
            assert state
            velocity = np.abs(state.flow_m3_s[:, links]) / (
                np.pi / 4 * state.diameter_m[:, links] ** 2
            )
            velocity *= rungs[rows] < self.ladders.rungs - 1
            fast = velocity.max(axis=1) > limit
            rows = rows[fast]
            rungs[rows, velocity.argmax(axis=1)[fast]] += 1
        return losses, violation
