"""NSGA-II over five genes, each individual turned into a design by algorithms A2 to A4."""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.base import Agent, Amount, Count, Population, State
from agents.evolutionary import NSGA2
from agents.hybrid_lp.branched import Branching
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.base import Variable
from wdsenv.decisions.space import Space
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores
from wdsenv.problem.scores import State as Hydraulics
from wdsenv.problem.view import View


def node_uniformity(products: Floats, mean: float, variation: float) -> Floats:
    """Equations 11 and 12: how alike the pipes at each junction are to be.

    Args:
        products: Each junction's demand x spare head, in m4/s.
        mean: The mean uniformity.
        variation: How much more the junctions with large products get.

    Returns:
        One uniformity for each junction.
    """
    weights = products - products.min()
    return mean * (1 + variation * (weights - weights.mean()) / (weights.mean() or 1))


def make_uniform(
    rungs: Ints, ladders: Ladders, diameter_m: Floats, ends: Ints, uniformity: Floats
) -> Ints:
    """Algorithm A3: enlarge pipes until each meets equation 10 at both its nodes.

    Args:
        rungs: Of each sized pipe.
        ladders: Those pipes' options.
        diameter_m: Of every link; 0 for one that is not a pipe.
        ends: Each link's two nodes.
        uniformity: For each node, the least diameter of its pipes over their mean.

    Returns:
        The new rungs.
    """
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
    """NSGA-II with linear programming (Creaco and Franchini 2014).

    Args:
        population: The number of individuals.
        generations: It stops after this many.
        exponents: Of the flow in equation 5. Each gives a branched layout.
        max_variation: The upper bound of gene 5, the variation of uniformity.
    """

    population: Population = 50
    generations: Count = 50
    exponents: Annotated[list[Annotated[float, Field(gt=0, le=1)]], Field(min_length=1)] = field(
        default_factory=lambda: [1, 0.95, 0.9, 0.85, 0.8, 0.75, 0.7]
    )
    max_variation: Amount = 2

    def objection(self, problem: Problem) -> str | None:
        """Say why the linear programme does not fit a problem, if it does not."""
        view = View.of(problem)
        if not view.pipes or len(view.groups) > 1 or view.duration_s:
            return "it sizes pipes for a steady state, and nothing else"
        if not view.pipes.sized_only:
            return "it sizes pipes, and cannot leave, omit, clean or duplicate them"
        if not any(objective.kind == "cost" for objective in view.objectives):
            return "its linear programme minimises cost, which is not an objective here"
        return None

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Simulate the largest pipes, and cut the network into trees."""
        self.ladders = Ladders(env.view)
        self._set_up(env, seed, self._simulate(env, self.ladders.rungs[None] - 1)[1])
        self.left, self.done = self.generations, not self.forests

    def step(self, env: ProblemEnv) -> None:
        """Make and evaluate one generation."""
        self.left -= 1
        self.done = not self.search.generation(partial(self._evaluate, env)) or not self.left

    def state(self) -> State:
        """Describe the run between two generations, as data."""
        reference = self.reference._asdict()
        return {"left": self.left, "search": self.search.state(), "reference": reference}

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with a stored run."""
        self.ladders, self.left = Ladders(env.view), state["left"]
        self._set_up(env, seed, Hydraulics(**state["reference"]))
        self.search.restore(state["search"])

    def _set_up(self, env: ProblemEnv, seed: int, reference: Hydraulics) -> None:
        self.reference, self.branching = reference, Branching(env.view, self.ladders, reference)
        self.forests = self.branching.decompositions(self.exponents)
        bounds = {  # the paper's table 2
            "pressure ratio": (0.05, 1.3),
            "resilience": (0, 1),
            "mean uniformity": (0, 1.5),
            "variation of uniformity": (0, max(self.max_variation, 1e-9)),
        }
        genes = [Variable("decomposition", 0, max(len(self.forests) - 1, 0), 0, ordered=False)]
        genes += [Variable(name, *pair, pair[0], integer=False) for name, pair in bounds.items()]
        self.search = NSGA2(self.population, seeded=False).evolution(Space(genes), seed)

    def _simulate(self, env: ProblemEnv, rungs: Ints) -> tuple[Scores, Hydraulics]:
        """Evaluate a rung for each pipe. Pipes that share a size take their highest."""
        X = np.zeros((len(rungs), len(env.view.space)))
        scores = env.evaluate(self.ladders.write(X, self.ladders.highest(rungs)), details=True)
        assert scores.state
        return scores, scores.state

    def _evaluate(self, env: ProblemEnv, genes: Floats) -> tuple[Floats, Floats]:
        """Turn each row of genes into a design. Returns their losses and violations."""
        graph = env.view.graph
        # A2: size a branched layout, and give each pipe the size of its longest part.
        shares = (self.branching.design(self.forests[int(g[0])], g[1], g[2]) for g in genes)
        rungs = np.array([share.argmax(axis=1) for share in shares])
        # A3: make the pipes at each junction more alike.
        _, state = self._simulate(env, rungs)
        products = state.demand_m3_s[:, : graph.junctions] * np.nan_to_num(
            state.surplus_m, posinf=0
        )
        uniformity = np.zeros(len(graph.elevation_m))
        for k, (mean, variation) in enumerate(genes[:, 3:]):
            uniformity[: graph.junctions] = node_uniformity(products[k], mean, variation)
            diameter_m = state.diameter_m[k] * graph.is_pipe
            rungs[k] = make_uniform(rungs[k], self.ladders, diameter_m, graph.ends, uniformity)
        return self._repair_velocities(env, rungs)

    def _repair_velocities(self, env: ProblemEnv, rungs: Ints) -> tuple[Floats, Floats]:
        """Algorithm A4: enlarge the fastest pipe by one size until none is too fast."""
        ladders, rows = self.ladders, np.arange(len(rungs))
        losses, violation = np.empty((len(rungs), len(env.view.objectives))), np.empty(len(rungs))
        while len(rows):
            rungs = ladders.highest(rungs)[:, ladders.group]
            scores, state = self._simulate(env, rungs[rows])
            losses[rows], violation[rows] = scores.losses, scores.violation
            area_m2 = ladders.area_m2[np.arange(len(ladders)), rungs[rows]]
            velocity = np.abs(state.flow_m3_s[:, ladders.link]) / area_m2
            velocity *= rungs[rows] < ladders.rungs - 1
            fast = velocity.max(axis=1) > env.view.limits.max_velocity_m_s
            rows = rows[fast]
            rungs[rows, velocity.argmax(axis=1)[fast]] += 1
        return losses, violation
