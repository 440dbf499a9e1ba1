"""The runner's account of a run: it counts evaluations and keeps what they found."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from experiments.runs.front import Designs, Front
from wdsenv.arrays import Bools, Floats
from wdsenv.problem.metering import epanet_runs, watching
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores

MARKS = 16  # the front is noted at this many even steps of the budget, and as many early ones
# At a mark, EPANET confirms this share of the evaluations since the last, but at least so many
# designs. An EPANET run costs about ten screenings, so a larger share would eat the gain.
CONFIRMED_SHARE, LEAST_CONFIRMED = 0.02, 16
EXTENDED_SHARE = 0.005  # in their place over an extended period, where a run costs up to a hundred


class BudgetSpent(BaseException):
    """Ends a run. An agent's `except Exception` does not catch it."""


def _rows(width: int) -> Floats:
    return np.empty((0, width))


@dataclass
class History:
    """How a run got on. Objectives are EPANET's, in their natural sign.

    Attributes:
        marks: A row for each mark: the evaluations, the seconds and the size of the front.
        fronts: The objectives of the fronts at the marks, flattened.
        records: A row for each new best first objective: the evaluations, the seconds, the value.
    """

    marks: Floats = field(default_factory=lambda: _rows(3))
    fronts: Floats = field(default_factory=lambda: np.empty(0))
    records: Floats = field(default_factory=lambda: _rows(3))

    def snapshots(self, objectives: int) -> list[Floats]:
        """Give the front at each mark.

        Args:
            objectives: How many objectives the problem has.

        Returns:
            One array (designs, objectives) a mark.
        """
        ends = np.cumsum(self.marks[:, 2]).astype(int)
        return np.split(self.fronts.reshape(-1, objectives), ends)[:-1]

    def arrays(self) -> dict[str, Floats]:
        """The three arrays, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self)}


@dataclass
class Progress:
    """All that the runner knows of a run.

    Attributes:
        objectives: The front, as EPANET scored it, (designs, objectives).
        X: Its designs, (designs, variables).
        closest: The least violation, then that design's objectives and variables.
        evaluations: How much of the budget is spent.
        seconds: The wall time of the search.
        history: How the run got on.
        epanet_runs: How many runs EPANET has made; None if the run began without that count.
        waiting: Screened designs that EPANET has yet to confirm; None if nothing is in doubt.
    """

    objectives: Floats
    X: Floats
    closest: Floats
    evaluations: int = 0
    seconds: float = 0
    history: History = field(default_factory=History)
    epanet_runs: int | None = 0
    waiting: Designs | None = None

    @classmethod
    def empty(cls, problem: Problem) -> "Progress":
        """The progress of a run of `problem` that has not begun."""
        objectives, variables = len(problem.objectives), len(problem.space)
        return cls(_rows(objectives), _rows(variables), np.full(1 + objectives + variables, np.inf))

    def confirmed(self, problem: Problem, workers: int = 1) -> "Progress":
        """Make the progress of an unfinished run fit to report.

        Args:
            problem: The run's problem.
            workers: How many threads EPANET may use.

        Returns:
            The same with every waiting design confirmed or dropped.
        """
        if self.waiting is None:
            return self
        ledger = Ledger(problem, self.evaluations, workers, self, screening=True)
        with ledger.running():
            ledger.close()
        return replace(ledger.progress(), history=self.history)


class Ledger:
    """The monitor of a run's environment. `wdsenv.problem.metering.Monitor` has its protocol.

    Args:
        problem: The problem, without meters.
        budget: How many evaluations the run may make in all.
        workers: How many threads score a population.
        progress: What the run has done so far.
        screening: Whether populations are screened.

    Attributes:
        evaluations: How much of the budget is spent.
    """

    def __init__(
        self,
        problem: Problem,
        budget: int,
        workers: int,
        progress: Progress,
        screening: bool = False,
    ) -> None:
        self.problem, self.workers, self.screening = problem, workers, screening
        self.lock: AbstractContextManager[Any] = threading.RLock()
        self._budget, self.evaluations = budget, progress.evaluations
        self._seconds, self._epanet_runs = progress.seconds, progress.epanet_runs
        self._resumed: float | None = None  # when the clock was started, while it runs
        self._in_doubt = progress.waiting is not None
        self._history = History(**progress.history.arrays())
        self._front = Front(problem, workers)
        self._front.restore(
            Designs(progress.objectives, progress.X),
            progress.waiting or Designs(),
            progress.closest,
        )
        early = np.geomspace(max(budget / 1000, 1), max(budget / MARKS, 1), MARKS, endpoint=False)
        marks = np.unique(np.ceil([*early, *np.linspace(0, budget, MARKS + 1)]).astype(int))
        self._marks = [*marks[marks > self.evaluations].tolist(), budget + 1]

    @property
    def seconds(self) -> float:
        """The wall time spent inside `running`."""
        running = 0 if self._resumed is None else time.perf_counter() - self._resumed
        return self._seconds + running

    @contextmanager
    def running(self) -> Iterator[None]:
        """Count the time, the EPANET runs and every simulation that this thread asks for."""
        runs_before, self._resumed = epanet_runs(self.problem), time.perf_counter()
        try:
            with watching(self):
                yield
        finally:
            self._seconds, self._resumed = self.seconds, None
            self.charge(0, epanet_runs(self.problem) - runs_before)

    def admit(self, count: int) -> int:
        """Say how many of `count` evaluations may be made. Raises `BudgetSpent` if none."""
        if self.evaluations >= self._budget:
            raise BudgetSpent
        return min(count, self._budget - self.evaluations)

    def finalists(self, objectives: Floats) -> Bools:
        """Say which of these objective values, (designs, objectives), would reach the front."""
        return self._front.would_enter(objectives * self._front.signs)

    def charge(self, count: int, epanet_runs: int = 0) -> None:
        """Count evaluations that give no score of the run's problem, and EPANET runs."""
        if self._epanet_runs is not None:
            self._epanet_runs += epanet_runs
        end = self.evaluations + count
        while self._marks[0] <= end:
            self.evaluations = self._marks.pop(0)
            self.mark()
        self.evaluations = end

    def record(self, X: Floats, scores: Scores) -> None:
        """Count designs as evaluations, and keep the best.

        Args:
            X: The designs, (designs, variables).
            scores: Their scores, from EPANET.
        """
        # The least violating design must get any objective that was skipped.
        self._in_doubt = self._in_doubt or bool(np.isnan(scores.objectives).any())
        self._enter(X, scores, screened=False)

    def record_screened(self, X: Floats, scores: Scores) -> None:
        """Count screened designs as evaluations, and let the best wait for EPANET.

        Args:
            X: The designs, (designs, variables).
            scores: Their approximate scores. A design that seems the best yet in the first
                objective is scored by EPANET at once, and its row here is corrected.
        """
        self._in_doubt = True
        self._enter(X, scores, screened=True)

    def _enter(self, X: Floats, scores: Scores, screened: bool) -> None:
        first = 0
        while first < len(X):  # a batch is cut at the marks
            rows = slice(first, min(first + self._marks[0] - self.evaluations, len(X)))
            self._note_records(X, scores, rows, screened)
            self._front.offer(X[rows], scores.objectives[rows], scores.violation[rows], screened)
            self.charge(rows.stop - first)
            first = rows.stop

    def _note_records(self, X: Floats, scores: Scores, rows: slice, screened: bool) -> None:
        """Note each design that beats all before it in the first objective."""
        front, sign = self._front, self._front.signs[0]
        best = front.losses[0, 0] if len(front.losses) else np.inf
        better = (sign * scores.objectives[rows, 0] < best) & (scores.violation[rows] == 0)
        for row in (rows.start + better.nonzero()[0]).tolist():
            if screened and sign * scores.objectives[row, 0] < best:
                exact = self.problem.evaluator.evaluate(X[row : row + 1], thorough=True)
                front.offer(X[row : row + 1], exact.objectives, exact.violation, screened=False)
                for name in ("objectives", "losses", "violations", "violation"):
                    getattr(scores, name)[row] = getattr(exact, name)[0]
            if sign * scores.objectives[row, 0] < best and scores.violation[row] == 0:
                best = sign * scores.objectives[row, 0]
                record = self.evaluations + row - rows.start + 1, self.seconds, sign * best
                self._history.records = np.vstack([self._history.records, record])

    def mark(self) -> None:
        """Confirm a sample of the waiting designs and note the front, over any note of now."""
        history, front = self._history, self._front
        if len(history.marks) and history.marks[-1, 0] == self.evaluations:
            stale = int(history.marks[-1, 2]) * len(front.signs)
            history.marks = history.marks[:-1]
            history.fronts = history.fronts[: len(history.fronts) - stale]
        last = history.marks[-1, 0] if len(history.marks) else 0
        if self.problem.cases[0].network.duration_s:
            front.confirm(int(EXTENDED_SHARE * self.evaluations) - int(EXTENDED_SHARE * last))
        else:
            front.confirm(max(int(CONFIRMED_SHARE * (self.evaluations - last)), LEAST_CONFIRMED))
        mark = self.evaluations, self.seconds, len(front.losses)
        history.marks = np.vstack([history.marks, mark])
        history.fronts = np.append(history.fronts, front.losses * front.signs)

    def close(self) -> None:
        """End the run: have EPANET confirm all that will be reported, and note the front."""
        if self._in_doubt:
            self._front.confirm()
            self._front.confirm_closest()
            self._in_doubt = False
        self.mark()

    def progress(self) -> Progress:
        """A copy of the account as it stands."""
        front = self._front.confirmed()
        return Progress(
            front.objectives,
            front.X,
            self._front.closest,
            self.evaluations,
            self.seconds,
            History(**self._history.arrays()),
            self._epanet_runs,
            self._front.waiting() if self._in_doubt else None,
        )
