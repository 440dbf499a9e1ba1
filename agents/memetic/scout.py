"""The search for a first feasible design: one chain anneals the logarithm of the violation.

Where cost is an objective it prefers cheap cures, since dear ones take many steps to undo.
The longer it is stuck, the less it minds their cost and the hotter it gets.
"""

from collections import deque

import numpy as np
from numpy.random import Generator

from agents.memetic.breeder import Parents
from wdsenv.arrays import Floats
from wdsenv.problem.problem import Problem

THRIFT = 10  # 1% more cost must buy a tenth less violation
TEMPERATURE = 0.005
PATIENCE = 30  # evaluations without progress that halve the thrift and double the temperature
RESTART = 300  # after so many, it sets out from the next seed
PROGRESS = 0.9  # the violation must fall to this share of its least so far
SUCCESS = 0.1  # the gain that a move is credited with as one win


class Scout:
    def __init__(self, problem: Problem, rows: Floats, losses: Floats, violation: Floats) -> None:
        """It sets out from the best of these seeds, the first of which is the starting design."""
        floor = problem.plan.middle_cost() / 10
        is_cost = np.array(problem.objective_names) == "cost"
        self._thrift = THRIFT * is_cost / max(losses[0] @ is_cost, floor, 1)
        self._stuck = 0
        order = np.argsort(self._energy(losses, violation), kind="stable")
        self._seeds = deque(zip(rows[order], losses[order], violation[order]))
        self._restart()

    def _restart(self) -> None:
        self._row, self._losses, self._violation = self._seeds[0]
        self._seeds.rotate(-1)
        self._least, self._stuck = self._violation, 0

    @property
    def _urgency(self) -> float:
        return 1 + self._stuck / PATIENCE

    def _energy(self, losses: Floats, violation: Floats) -> Floats:
        return np.log(violation + 1e-9) + losses @ self._thrift / self._urgency

    def parents(self, mates: Floats) -> Parents:
        count = len(mates)
        weights = np.tile(self._thrift / self._urgency, (count, 1))
        penalty = np.full(count, 1 / self._violation)
        return Parents(
            self._row[None], np.zeros(count, int), mates, weights, penalty, np.zeros(count)
        )

    def offer(self, rows: Floats, losses: Floats, violation: Floats, rng: Generator) -> Floats:
        """Go on from the best child if it passes Metropolis's test. Returns each one's success."""
        gain = self._energy(self._losses, self._violation) - self._energy(losses, violation)
        temperature = TEMPERATURE * self._urgency
        if len(gain) and gain.max() > -temperature * rng.exponential():
            at = gain.argmax()
            self._row, self._losses, self._violation = rows[at], losses[at], violation[at]
        self._stuck += len(gain)
        if self._violation < PROGRESS * self._least:
            self._least, self._stuck = self._violation, 0
        if self._stuck >= RESTART:
            self._restart()
        return (gain / SUCCESS).clip(0, 2)
