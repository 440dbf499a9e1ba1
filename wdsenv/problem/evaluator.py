"""The one place where designs are simulated and scored."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit

from wdsenv.arrays import Bools, Floats
from wdsenv.decisions.plan import Plan
from wdsenv.hydraulics.settings import Property, Target
from wdsenv.hydraulics.simulator import Simulator, run_size
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.loadings.outage import Outage
from wdsenv.metrics import CONSTRAINTS
from wdsenv.metrics.base import Constraint, Objective, Outcome, Parameters
from wdsenv.metrics.storage import riser_closure
from wdsenv.problem.details import critical_state, include, summary
from wdsenv.problem.scores import Scores

CHUNK_BYTES = 2_000_000  # of results at a time, so that they stay in the processor's cache

Finalists = Callable[[Floats], Bools]  # which of these objective values deserve the final loadings


@dataclass(frozen=True)
class Day:
    """One run's random conditions, for the first loading."""

    demand_factors: Floats  # one a period
    start_levels_m: Floats


class Simulators(dict[Case | None, Simulator]):
    """One thread's simulators, each opened when it is first needed."""

    def __init__(self, open_: Callable[[Case | None], Simulator]) -> None:
        self._open = open_

    def __missing__(self, case: Case | None) -> Simulator:
        return self.setdefault(case, self._open(case))


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """A forked process needs its own threads."""
    return ThreadPoolExecutor(workers, "epanet")


@njit(nogil=True, cache=True)
def _add(excess: Floats, weight: float, column: int, violations: Floats, violation: Floats) -> None:
    for run in range(len(excess)):
        total = 0.0
        for place in range(excess.shape[1]):
            total += excess[run, place]
        violations[run, column] += total
        violation[run] += weight * total


class Evaluator:
    def __init__(
        self,
        plan: Plan,
        cases: Sequence[Case],
        objectives: Sequence[Objective],
        parameters: Parameters,
        period_s: int,
    ) -> None:
        self.plan, self.cases, self.parameters = plan, cases, parameters
        self._objectives, self._period_s = objectives, period_s
        self.signs = np.array([-1.0 if objective.maximize else 1.0 for objective in objectives])
        self._quality = any(objective.quality for objective in objectives)
        used = {n: c for n, c in CONSTRAINTS.items() if any(c.applies(case) for case in cases)}
        self.constraint_names = list(used)
        self.checks: dict[Case, list[tuple[int, Constraint]]] = {
            case: [(k, c) for k, c in enumerate(used.values()) if c.applies(case)] for case in cases
        }
        main = cases[0].network
        self._outages = {case: Outage(main, case) for case in cases if case.loading.outage_h}
        self._early = [c for c in cases if not c.loading.final and c not in self._outages]
        self._late = [case for case in cases if case not in self._early]
        size = max(np.prod(run_size(case.network)) for case in cases)
        self._chunk = int(np.clip(CHUNK_BYTES // size, 1, 512))
        self._idle: list[Simulators] = []  # a set for each thread at work

    def day_simulator(self) -> Simulator:
        """For the first loading, with the tanks' starting levels after the plan's settings."""
        network = self.cases[0].network
        levels = [Target(Property.START_LEVEL, tank) for tank in network.ids("tank")]
        return Simulator(network, [*self.plan.targets, *levels], self._quality, self._period_s)

    def _open(self, case: Case | None) -> Simulator:
        """None stands for the first loading on a given day."""
        if case is None:
            return self.day_simulator()
        targets = self.plan.targets + (self._outages[case].targets if case in self._outages else [])
        return Simulator(case.network, targets, self._quality and case.main, guarded=not case.main)

    def _borrow(self) -> Simulators:
        try:
            return self._idle.pop()
        except IndexError:
            return Simulators(self._open)

    def evaluate(
        self,
        X: Floats,
        workers: int = 1,
        details: bool = False,
        finalists: Finalists | None = None,
        day: Day | None = None,
        thorough: bool = False,
    ) -> Scores:
        """With `thorough`, an infeasible design meets the final loadings too, and `details` cover
        them and the outages.
        """
        if len(X) <= 1 or (workers == 1 and len(X) <= self._chunk):
            return self._evaluate(X, details, finalists, day, thorough)
        pieces = workers * -(-len(X) // (workers * self._chunk))
        mapping = map if workers == 1 else _pool(workers, os.getpid()).map
        chunks = np.array_split(X, min(pieces, len(X)))
        return Scores.join(
            list(mapping(lambda x: self._evaluate(x, details, finalists, day, thorough), chunks))
        )

    def _evaluate(
        self, X: Floats, details: bool, finalists: Finalists | None, day: Day | None, thorough: bool
    ) -> Scores:
        simulators = self._borrow()
        X = self.plan.full(X)
        runs = [(case, self._run(simulators, case, X, day)) for case in self._early]
        scores = self._measure(X, runs)
        if details:
            scores.state, scores.summary = critical_state(runs), summary(runs)
        self._add_late(simulators, X, runs[0][1], scores, finalists, thorough)
        self._idle.append(simulators)
        return scores

    def _run(
        self,
        simulators: Simulators,
        case: Case,
        X: Floats,
        day: Day | None = None,
    ) -> Trace:
        values = self.plan.settings(X, case.loading)
        if day is None or not case.main:
            return simulators[case].run(values)
        values = np.hstack([values, np.tile(day.start_levels_m, (len(X), 1))])
        return simulators[None].run(values, day.demand_factors[None])

    def score_run(self, X: Floats, main: Trace, ended: bool) -> Scores:
        """Score a stepped run of the first loading: so far, or once it has ended, in full."""
        X, runs = self.plan.full(X), [(self.cases[0], main)]
        if not ended:
            return self._measure(X, runs, ended)
        simulators = self._borrow()
        runs += [(case, self._run(simulators, case, X)) for case in self._early[1:]]
        scores = self._measure(X, runs)
        self._add_late(simulators, X, main, scores, None, thorough=False)
        self._idle.append(simulators)
        return scores

    def _measure(self, X: Floats, runs: list[tuple[Case, Trace]], ended: bool = True) -> Scores:
        outcome = Outcome(X, self.plan, self.parameters, runs)
        objectives = np.empty((len(X), len(self._objectives)))
        violations, violation = np.zeros((len(X), len(self.constraint_names))), np.zeros(len(X))
        if not len(X):
            return Scores(objectives, objectives, violations, violation)
        for k, objective in enumerate(self._objectives):
            objectives[:, k] = objective.measure(outcome)
        for case, trace in runs:
            for k, constraint in self.checks[case]:
                if ended or not constraint.whole_run:
                    _add(
                        constraint.excess(case, trace), constraint.weight, k, violations, violation
                    )
        losses = objectives * self.signs
        if penalty := self.cases[0].limits.riser_closure_penalty:
            losses += np.abs(losses) * penalty * riser_closure(outcome)[:, None]
        return Scores(objectives, losses, violations, violation)

    def _add_late(
        self,
        simulators: Simulators,
        X: Floats,
        main: Trace,
        scores: Scores,
        finalists: Finalists | None,
        thorough: bool,
    ) -> None:
        """Add the outages and the final loadings to the scores."""
        for case in self._late:
            due = scores.feasible | (thorough or not case.loading.final)
            if finalists and case.loading.final:
                due &= finalists(scores.objectives)
            for row in np.flatnonzero(due).tolist():
                trace = self._run_late(simulators, case, X[row : row + 1], main, row)
                for k, constraint in self.checks[case]:
                    worst = constraint.excess(case, trace).max(axis=0, keepdims=True)
                    _add(
                        worst, constraint.weight, k, scores.violations[row:], scores.violation[row:]
                    )
                if thorough and scores.state:
                    include(scores, row, case, trace)

    def _run_late(
        self, simulators: Simulators, case: Case, X: Floats, main: Trace, run: int
    ) -> Trace:
        if case not in self._outages:
            return self._run(simulators, case, X)
        running = self.plan.running_in_outage(X, case.network.ids("pump"))
        values = self._outages[case].settings(
            self.plan.settings(X, case.loading), running, main, run
        )
        return simulators[case].run(values)

    def simulate(self, x: Floats) -> Iterator[tuple[Case, Trace]]:
        """One design under every loading. An outage has one run for each starting hour."""
        simulators = self._borrow()
        X = self.plan.full(x[None])
        main = self._run(simulators, self.cases[0], X).copy()
        yield self.cases[0], main
        for case in self.cases[1:]:
            yield case, self._run_late(simulators, case, X, main, 0).copy()
        self._idle.append(simulators)
