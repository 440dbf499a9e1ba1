"""The search for a first feasible design: one chain anneals the logarithm of the violation.

Where cost is an objective it is part of the energy, because a dear way to feasibility takes many
steps to undo. The longer the chain is stuck, the less it minds cost and the hotter it gets.
"""

import numpy as np
from numpy.random import Generator

from agents.base import State
from agents.memetic.genome import Individuals
from agents.memetic.selection import Parents
from wdsenv.arrays import Floats
from wdsenv.problem.problem import Problem
from wdsenv.problem.view import View

COST_WEIGHT = 10  # 1% more cost must buy a tenth less violation
LEAST_COST_SCALE = 0.1  # of the typical cost, for a starting design that costs little or nothing
TEMPERATURE = 0.005  # at first, a step that adds 0.5% to the violation passes 1 time in e
PROGRESS = 0.9  # the chain is stuck until the violation falls to this share of its least so far
PATIENCE = 30  # evaluations stuck that halve the weight of cost and double the temperature
RESTART = 300  # evaluations stuck, after which it sets out from the next seed
FULL_SUCCESS = 0.1  # the fall in energy that counts as one success for a move


class FeasibilitySearch:
    """A chain that sets out from the best seed, and from the next whenever it is stuck.

    Args:
        problem: The problem, or its view.
        rows: The seeds, all infeasible. The first is the starting design.
        losses: Theirs.
        violation: Theirs.
    """

    _current: Individuals  # the one design that the chain stands on
    _least: float  # violation, since it last set out

    def __init__(
        self, problem: Problem | View, rows: Floats, losses: Floats, violation: Floats
    ) -> None:
        view = View.of(problem)
        is_cost = np.array([objective.kind == "cost" for objective in view.objectives])
        cost_scale = max(losses[0] @ is_cost, LEAST_COST_SCALE * view.typical_cost, 1)
        self._weights = COST_WEIGHT * is_cost / cost_scale
        self._stuck = self._starts = 0
        order = np.argsort(self._energy(losses, violation), kind="stable")
        self._seeds = Individuals(rows, losses, violation).take(order)
        self._restart()

    def parents(self, mates: Floats) -> Parents:
        """Make the chain's design the parent of a generation.

        Args:
            mates: A second genome for each child.

        Returns:
            The parents.
        """
        count = len(mates)
        return Parents(
            rows=self._current.rows,
            of=np.zeros(count, int),
            mates=mates,
            weights=np.tile(self._weights / self._urgency, (count, 1)),
            penalty=np.full(count, 1 / self._current.violation[0]),  # the logarithm's slope
            threshold=np.zeros(count),
        )

    def offer(self, rows: Floats, losses: Floats, violation: Floats, rng: Generator) -> Floats:
        """Go on from the best child if it passes Metropolis's test.

        Args:
            rows: The evaluated children.
            losses: Theirs.
            violation: Theirs.
            rng: The source of chance.

        Returns:
            Each child's success: its fall in energy, in shares of `FULL_SUCCESS`.
        """
        gain = self._energy(self._current.losses, self._current.violation)
        gain = gain - self._energy(losses, violation)
        if len(gain) and gain.max() > -TEMPERATURE * self._urgency * rng.exponential():
            self._current = Individuals(rows, losses, violation).take(np.array([gain.argmax()]))
        self._stuck += len(gain)
        if self._current.violation[0] < PROGRESS * self._least:
            self._least, self._stuck = float(self._current.violation[0]), 0
        if self._stuck >= RESTART:
            self._restart()
        return gain / FULL_SUCCESS

    def state(self) -> State:
        """What has changed since the chain was made, for `restore`."""
        return {
            "current": self._current._asdict(),
            "least": self._least,
            "stuck": self._stuck,
            "starts": self._starts,
        }

    def restore(self, state: State) -> None:
        """Go on with a stored chain that was made from the same seeds.

        Args:
            state: What `state` returned.
        """
        self._current = Individuals(**state["current"])
        self._least, self._stuck, self._starts = state["least"], state["stuck"], state["starts"]

    @property
    def _urgency(self) -> float:
        return 1 + self._stuck / PATIENCE

    def _energy(self, losses: Floats, violation: Floats) -> Floats:
        return np.log(violation + 1e-9) + losses @ self._weights / self._urgency

    def _restart(self) -> None:
        self._current = self._seeds.take(np.array([self._starts % len(self._seeds.rows)]))
        self._starts += 1
        self._least, self._stuck = float(self._current.violation[0]), 0
