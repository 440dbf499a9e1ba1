"""A run's best designs. A screened design waits until EPANET has confirmed it."""

from dataclasses import dataclass, field

import numpy as np

from agents.archive import Archive
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.problem.problem import Problem


@dataclass
class Designs:
    """Designs with their objectives, in natural sign and units."""

    objectives: Floats = field(default_factory=lambda: np.empty((0, 0)))
    X: Floats = field(default_factory=lambda: np.empty((0, 0)))


class Front:
    """The feasible, non-dominated designs of a run, and the least violating while it has none.

    Most screened designs are soon beaten by later ones. So they wait in an archive of their own,
    and EPANET scores only those that are still there when `confirm` is called.

    Args:
        problem: The problem, without meters.
        workers: How many threads confirm designs.

    Attributes:
        closest: The least violation so far, then that design's objectives and variables.
    """

    def __init__(self, problem: Problem, workers: int) -> None:
        self._problem, self._workers, self.signs = problem, workers, problem.evaluator.signs
        self._confirmed, self._waiting = self._new_archive(), self._new_archive()
        self.closest = np.full(1 + len(self.signs) + len(problem.space), np.inf)

    def _new_archive(self) -> Archive:
        return Archive(len(self.signs), len(self._problem.space))

    def restore(self, confirmed: Designs, waiting: Designs, closest: Floats) -> None:
        """Fill a new front with what another held.

        Args:
            confirmed: Its `confirmed()`.
            waiting: Its `waiting()`.
            closest: Its `closest`.
        """
        for archive, designs in ((self._confirmed, confirmed), (self._waiting, waiting)):
            if count := len(designs.X):
                archive.add(designs.objectives * self.signs, np.ones(count, bool), designs.X)
        self.closest = closest

    @property
    def losses(self) -> Floats:
        """The confirmed designs' objectives, to be minimised, in ascending order of the first."""
        return self._confirmed.losses

    def confirmed(self) -> Designs:
        """A copy of the designs that EPANET has scored, with the best first objective first."""
        return Designs(self._confirmed.losses * self.signs, self._confirmed.payload())

    def waiting(self) -> Designs:
        """A copy of the designs that have only been screened."""
        return Designs(self._waiting.losses * self.signs, self._waiting.payload())

    def would_enter(self, losses: Floats) -> Bools:
        """Say which points no design dominates, be it confirmed or waiting.

        Args:
            losses: Objectives to be minimised, (points, objectives).

        Returns:
            One answer a point.
        """
        return self._confirmed.would_enter(losses) & self._waiting.would_enter(losses)

    def offer(self, X: Floats, objectives: Floats, violation: Floats, screened: bool) -> None:
        """Keep those designs that no other beats.

        Args:
            X: The designs, (designs, variables).
            objectives: Their objectives, (designs, objectives).
            violation: Their violations.
            screened: Whether these scores are the screen's, not EPANET's.
        """
        losses, feasible = objectives * self.signs, violation == 0
        if screened:
            self._waiting.add(losses, feasible & self._confirmed.would_enter(losses), X)
        else:
            self._confirmed.add(losses, feasible, X)
        if self.closest[0] > 0 and len(X) and violation.min() < self.closest[0]:
            best = violation.argmin()
            self.closest = np.concatenate([violation[best, None], objectives[best], X[best]])

    def confirm(self, limit: int | None = None) -> None:
        """Have EPANET score waiting designs, and keep those that are as good as they seemed.

        Args:
            limit: At most this many, spread along the front; by default all of them.
        """
        if not len(self._waiting) or limit == 0:
            return
        waiting, self._waiting = self.waiting(), self._new_archive()
        losses = waiting.objectives * self.signs
        chosen = np.flatnonzero(self._confirmed.would_enter(losses))
        if limit is not None and len(chosen) > limit:
            chosen = chosen[_spread(losses[chosen], limit)]
        self._score(waiting.X[chosen])
        left = self._confirmed.would_enter(losses)
        left[chosen] = False
        self._waiting.add(losses, left, waiting.X)

    def confirm_closest(self) -> None:
        """Have EPANET score the least violating design, if nothing is feasible."""
        if not len(self._confirmed) and np.isfinite(self.closest[0]):
            x = self.closest[None, 1 + len(self.signs) :]
            self.closest = np.full_like(self.closest, np.inf)
            self._score(x)

    def _score(self, X: Floats) -> None:
        if len(X):
            scores = self._problem.evaluator.evaluate(X, self._workers, thorough=True)
            self.offer(X, scores.objectives, scores.violation, screened=False)


def _spread(losses: Floats, count: int) -> Ints:
    """At most `count` points of an ordered front, at even distances along it, with both ends."""
    span = np.ptp(losses, axis=0)
    steps = np.linalg.norm(np.diff(losses, axis=0) / np.where(span > 0, span, 1), axis=1)
    along = np.append(0, np.cumsum(steps))
    return np.unique(np.searchsorted(along, np.linspace(0, along[-1], count)))
