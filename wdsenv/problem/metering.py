"""Under the runner, every simulation of a design is charged to the run's budget.

The runner gives its agent a problem whose evaluators are wrapped in `Meter`s. Copies of it, and
environments made from it, share them. A problem that is loaded or unpickled while the agent is
at work gets meters too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

from wdsenv.arrays import Bools, Floats
from wdsenv.problem.scores import Scores

if TYPE_CHECKING:
    from wdsenv.problem.evaluator import Evaluator
    from wdsenv.problem.problem import Problem


class Monitor(Protocol):
    """Keeps the account of a run.

    Attributes:
        problem: The run's problem, without meters.
        workers: How many threads score a population.
        screening: Whether populations are screened.
        lock: Held while designs are admitted, scored and recorded, since an agent may use threads.
    """

    problem: Problem
    workers: int
    screening: bool
    lock: AbstractContextManager[Any]

    def admit(self, count: int) -> int:
        """Say how many of `count` evaluations may be made. Ends the run by raising if none."""

    def finalists(self, objectives: Floats) -> Bools:
        """Say which of these objective values, (designs, objectives), would reach the front."""

    def record(self, X: Floats, scores: Scores) -> None:
        """Count these designs of the run's problem as evaluations, and keep the best."""

    def record_screened(self, X: Floats, scores: Scores) -> None:
        """Do the same with approximate scores, which EPANET must confirm."""

    def charge(self, count: int, epanet_runs: int = 0) -> None:
        """Count evaluations that give no score of the run's problem, and other problems' runs."""


_at_work: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


@contextmanager
def watching(monitor: Monitor) -> Iterator[None]:
    """Charge a monitor for the problems that this thread loads meanwhile.

    Args:
        monitor: The run's account.
    """
    token = _at_work.set(monitor)
    try:
        yield
    finally:
        _at_work.reset(token)


def meter_if_watched(problem: Problem) -> None:
    """Give a new problem meters if an agent under the runner is loading it.

    Args:
        problem: The problem, which is changed in place.
    """
    if monitor := _at_work.get():
        vars(problem).update(vars(metered(_twin(problem), monitor)))


def metered(problem: Problem, monitor: Monitor | None) -> Problem:
    """Give a problem another monitor, or none.

    Args:
        problem: A problem, with or without meters. It is left as it is.
        monitor: Who is to be charged.

    Returns:
        The same problem, with meters if there is a monitor.
    """
    evaluator: Any = problem.evaluator
    plain = evaluator.problem if isinstance(evaluator, Meter) else problem
    if monitor is None:
        return plain
    twin = _twin(plain)
    screened = monitor.screening and plain.why_not_screened is None
    vars(twin).update(
        evaluator=Meter(plain, monitor, screened=False), screener=Meter(plain, monitor, screened)
    )
    return twin


def _twin(problem: Problem) -> Problem:
    """A shallow copy. `copy.copy` would load the network again."""
    twin = object.__new__(type(problem))
    vars(twin).update(vars(problem))
    return twin


class Meter:
    """Stands in for an evaluator, and charges for each design that it simulates.

    Args:
        problem: The problem, without meters.
        monitor: Who is charged.
        screened: Whether it stands in for the problem's screener.
    """

    def __init__(self, problem: Problem, monitor: Monitor, screened: bool) -> None:
        self.problem, self._monitor, self._screened = problem, monitor, screened
        self._inner: Evaluator = problem.screener if screened else problem.evaluator

    @property
    def monitor(self) -> Monitor:
        """Who is charged: the run at work, since an agent may keep a problem from run to run."""
        return _at_work.get() or self._monitor

    @property
    def why_not(self) -> str | None:
        """Why this meter's scores are EPANET's own, as `Screener.why_not` says it."""
        return (
            None if self._screened else self.problem.why_not_screened or "this run does not screen"
        )

    @cached_property
    def _digests(self) -> dict[str, str]:
        return self.problem.source.digests()

    def is_of(self, problem: Problem) -> bool:
        """Say whether this meter's scores are those of a problem.

        Args:
            problem: A problem without meters.

        Returns:
            False for a variant, such as one with other objectives or limits.
        """
        return problem is self.problem or problem.source.digests() == self._digests

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def __deepcopy__(self, memo: object = None) -> Meter:
        return self

    __copy__ = __deepcopy__

    def evaluate(self, X: Floats, *arguments: Any, day: Any = None, **options: Any) -> Scores:
        """Score as many designs as the budget allows, as `Evaluator.evaluate` does."""
        monitor = self.monitor
        with monitor.lock:
            allowed = X[: monitor.admit(len(X))]
            scores = self._run(self._inner.evaluate, allowed, *arguments, day=day, **options)
            self._enter(allowed, scores, usual_day=day is None)
            if len(allowed) < len(X):
                monitor.admit(len(X) - len(allowed))  # ends the run
        return scores

    def simulate(self, *arguments: Any, **options: Any) -> Iterator[Any]:
        """Simulate one design, as `Evaluator.simulate` does, for one evaluation."""
        return iter(self._charged(lambda: list(self._inner.simulate(*arguments, **options))))

    def pieces(self, *arguments: Any, **options: Any) -> Iterator[Any]:
        """Simulate one loading in pieces, as `Evaluator.pieces` does, for one evaluation."""
        return self._charged(lambda: self._inner.pieces(*arguments, **options))

    def worst_incidents(self, *arguments: Any, **options: Any) -> Any:
        """Run every fire or burst, as `Evaluator.worst_incidents` does, for one evaluation."""
        return self._charged(lambda: self._inner.worst_incidents(*arguments, **options))

    def _charged(self, simulation: Callable[[], Any]) -> Any:
        monitor = self.monitor
        with monitor.lock:
            monitor.charge(monitor.admit(1))
            return self._run(simulation)

    def inspect(self, x: Floats) -> tuple[Scores, list[Any]]:
        """Score one design and give its traces, as `Evaluator.inspect` does, for one evaluation."""
        monitor = self.monitor
        with monitor.lock:
            monitor.admit(1)
            scores, runs = self._run(self._inner.inspect, x)
            self._enter(x[None], scores)
        return scores, runs

    def _enter(self, X: Floats, scores: Scores, usual_day: bool = True) -> None:
        """Only scores of the run's own problem can reach its front."""
        monitor = self.monitor
        if not (usual_day and self.is_of(monitor.problem)):
            monitor.charge(len(X))
        elif self._screened:
            monitor.record_screened(X, scores)
        else:
            monitor.record(X, scores)

    def _run(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """The monitor reads its own problem's count of EPANET runs, and is told of any other's."""
        if self.problem is self.monitor.problem:
            return method(*arguments, **options)
        before = epanet_runs(self.problem)
        result = method(*arguments, **options)
        self.monitor.charge(0, epanet_runs(self.problem) - before)
        return result


def epanet_runs(problem: Problem) -> int:
    """Count the EPANET runs that a problem has made.

    Args:
        problem: A problem without meters.

    Returns:
        Those of its evaluator, and those that its screener has left to EPANET.
    """
    screener = vars(problem).get("screener")  # which is made on first use
    return problem.evaluator.epanet_runs + (screener.epanet_runs if screener else 0)
