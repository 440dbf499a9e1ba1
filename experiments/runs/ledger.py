"""The runner's account of a run: it counts evaluations and keeps what they found."""

import time
from dataclasses import dataclass, field, fields

import numpy as np

from agents.archive import Archive
from wdsenv.arrays import Bools, Floats
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores

MARKS = 16  # the front is noted at this many even steps of the budget, and as many early ones


class BudgetSpent(BaseException):
    """Ends a run. An agent's `except Exception` does not catch it."""


def _rows(width: int) -> Floats:
    return np.empty((0, width))


@dataclass
class History:
    """How a run got on. Objectives are in their natural sign."""

    marks: Floats = field(default_factory=lambda: _rows(3))  # evaluations, seconds, front size
    fronts: Floats = field(default_factory=lambda: np.empty(0))  # at the marks, flattened
    records: Floats = field(
        default_factory=lambda: _rows(3)
    )  # evaluations, seconds, first objective

    def snapshots(self, objectives: int) -> list[Floats]:
        ends = np.cumsum(self.marks[:, 2]).astype(int)
        return np.split(self.fronts.reshape(-1, objectives), ends)[:-1]

    def arrays(self) -> dict[str, Floats]:
        return {f.name: getattr(self, f.name) for f in fields(self)}


@dataclass
class Progress:
    """All that the runner knows of a run. `objectives` and `X` are its front."""

    objectives: Floats
    X: Floats
    closest: Floats  # the least violation, then that design's objectives and variables
    evaluations: int = 0
    seconds: float = 0
    history: History = field(default_factory=History)

    @classmethod
    def empty(cls, problem: Problem) -> "Progress":
        objectives, variables = len(problem.objectives), len(problem.space)
        return cls(_rows(objectives), _rows(variables), np.full(1 + objectives + variables, np.inf))


class Ledger:
    """An environment's monitor."""

    def __init__(self, problem: Problem, budget: int, workers: int, progress: Progress) -> None:
        self.workers, self._budget, self._signs = workers, budget, problem.evaluator.signs
        self.evaluations, self._closest = progress.evaluations, progress.closest
        self._history = History(**progress.history.arrays())
        self._began = time.perf_counter() - progress.seconds
        self._archive = Archive(len(self._signs), len(problem.space))
        self._archive.add(
            progress.objectives * self._signs, np.ones(len(progress.X), bool), progress.X
        )
        early = np.geomspace(max(budget / 1000, 1), max(budget / MARKS, 1), MARKS, endpoint=False)
        marks = np.unique(np.ceil([*early, *np.linspace(0, budget, MARKS + 1)]).astype(int))
        self._marks = [*marks[marks > self.evaluations].tolist(), budget + 1]

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def admit(self, count: int) -> int:
        if self.evaluations >= self._budget:
            raise BudgetSpent
        return min(count, self._budget - self.evaluations)

    def finalists(self, objectives: Floats) -> Bools:
        return self._archive.would_enter(objectives * self._signs)

    def record(self, X: Floats, scores: Scores) -> None:
        objectives, violation = scores.objectives, scores.violation
        if self._closest[0] > 0 and len(X) and violation.min() < self._closest[0]:
            best = violation.argmin()
            self._closest = np.concatenate([violation[best, None], objectives[best], X[best]])
        while len(X):
            count = self._marks[0] - self.evaluations
            self._offer(X[:count], objectives[:count] * self._signs, violation[:count] == 0)
            if self.evaluations == self._marks[0]:
                self._marks.pop(0)
                self.mark()
            X, objectives, violation = X[count:], objectives[count:], violation[count:]

    def _offer(self, X: Floats, losses: Floats, feasible: Bools) -> None:
        best = self._archive.losses[0, 0] if len(self._archive) else np.inf
        entered = self._archive.add(losses, feasible, X)
        if len(self._archive) and self._archive.losses[0, 0] < best:
            for row in np.flatnonzero(entered).tolist():
                if losses[row, 0] < best:
                    best = losses[row, 0]
                    record = self.evaluations + row + 1, self.seconds, best * self._signs[0]
                    self._history.records = np.vstack([self._history.records, record])
        self.evaluations += len(X)

    def mark(self) -> None:
        """Note the front as it is now, unless that is done."""
        history = self._history
        if not len(history.marks) or history.marks[-1, 0] < self.evaluations:
            history.marks = np.vstack(
                [history.marks, (self.evaluations, self.seconds, len(self._archive))]
            )
            history.fronts = np.append(history.fronts, self._archive.losses * self._signs)

    def progress(self) -> Progress:
        front = self._archive.losses * self._signs, self._archive.payload()
        return Progress(*front, self._closest, self.evaluations, self.seconds, self._history)
