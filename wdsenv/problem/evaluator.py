"""The one place where designs are simulated and scored."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.plan import Plan
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.jit import compiled
from wdsenv.loadings.case import Case
from wdsenv.metrics import CONSTRAINTS, find_constraint
from wdsenv.metrics.base import Constraint, DesignConstraint, Objective, Outcome, Parameters
from wdsenv.metrics.storage import riser_closure
from wdsenv.problem.details import Runs, critical_state, include, summary
from wdsenv.problem.incident_scores import IncidentScorer
from wdsenv.problem.runs import Day as Day
from wdsenv.problem.runs import Simulations, Simulators, chunk_size
from wdsenv.problem.scores import Scores

Finalists = Callable[[Floats], Bools]  # which of these objective values deserve the final loadings

NEARLY_FEASIBLE = 0.3  # a violation, such as 0.3 m of pressure
BRIEF_RUN = 500_000  # steps x links, which take EPANET about a tenth of a second


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """A forked process needs its own threads."""
    return ThreadPoolExecutor(workers, "epanet")


@compiled
def _add(excess: Floats, weight: float, column: int, violations: Floats, violation: Floats) -> None:
    for run in range(len(excess)):
        broken, total = 0, 0.0
        for place in range(excess.shape[1]):  # far quicker than the sum, which is mostly of zeros
            broken += excess[run, place] != 0
        for place in range(excess.shape[1] if broken else 0):
            total += excess[run, place]
        violations[run, column] += total
        violation[run] += weight * total


class Evaluator:
    """Scores a problem's designs, which hold its free variables alone.

    Attributes:
        signs: 1 for each objective to be minimised, and -1 for each to be maximised.
        constraint_names: The columns of `Scores.violations`.
        checks: For each loading, its constraints with their columns.
        design_checks: The same for the constraints on a design as a whole.
        incident_cases: The loadings of fires or bursts.
    """

    def __init__(
        self,
        plan: Plan,
        cases: Sequence[Case],
        objectives: Sequence[Objective],
        parameters: Parameters,
        period_s: int,
    ) -> None:
        self.plan, self.cases, self.parameters = plan, cases, parameters
        self._objectives = objectives
        self.signs = np.array([-1.0 if objective.maximize else 1.0 for objective in objectives])
        known = CONSTRAINTS | {name: find_constraint(name) for name in cases[0].limits.custom}
        used = {n: c for n, c in known.items() if any(c.applies(case) for case in cases)}
        self.constraint_names = list(used)
        numbered = list(enumerate(used.values()))
        self.checks: dict[Case, list[tuple[int, Constraint]]] = {
            case: [(k, c) for k, c in numbered if isinstance(c, Constraint) and c.applies(case)]
            for case in cases
        }
        self.design_checks = [(k, c) for k, c in numbered if isinstance(c, DesignConstraint)]
        self._of_quality = np.array([bool(objective.quality) for objective in objectives])
        quality = bool(self._of_quality.any())
        # A constraint of the user's may read the quality, and so feasibility could depend on it.
        self._may_skip_quality = quality and not cases[0].limits.custom
        self._simulations = Simulations(plan, cases, quality, period_s)
        self.incident_cases = [case for case in cases if case.loading.has_incidents]
        start = plan.full(plan.space.start[None])[0]
        self._incidents = IncidentScorer(self.incident_cases, self.checks, start)
        single = [case for case in cases if not case.loading.has_incidents]
        self._early = [c for c in single if not (c.loading.final or c.loading.outage_h)]
        self._late = [case for case in single if case not in self._early]
        together = [*self._early, *(case.lead_in for case in self._early if case.lead_in)]
        self._chunk = min(map(chunk_size, together))
        self._idle: list[Simulators] = []  # a set for each thread at work

    @property
    def epanet_runs(self) -> int:
        """How many runs EPANET has begun: one a design and loading, and one an hour of outage."""
        return self._simulations.count

    def day_simulator(self) -> Simulator:
        """For the first loading, with the tanks' starting levels after the plan's settings."""
        return self._simulations.open(None)

    def _borrow(self) -> Simulators:
        try:
            return self._idle.pop()
        except IndexError:
            return Simulators(self._simulations)

    @contextmanager
    def _borrowed(self) -> Iterator[Simulators]:
        simulators = self._borrow()
        try:
            yield simulators
        finally:
            self._idle.append(simulators)

    def evaluate(
        self,
        X: Floats,
        workers: int = 1,
        details: bool = False,
        finalists: Finalists | None = None,
        day: Day | None = None,
        thorough: bool = False,
        skip_quality: bool = False,
    ) -> Scores:
        """Simulate and score designs.

        Args:
            X: Checked designs, a row each.
            workers: The number of threads. It does not change the result.
            details: Add `state` and `summary`.
            finalists: In a search, which designs it would keep. The others are spared the final
                loadings and most fires and bursts, so they may pass for feasible. A design that
                is known to fail meets only the hardest hours of an outage.
            day: Random conditions for the first loading.
            thorough: An infeasible design meets the final loadings too, and `details` cover
                them and the outages. One with a step of its own is run only if it is brief and
                the design nearly feasible.
            skip_quality: Simulate hydraulics first, and water quality only for the designs that
                pass. The others have NaN for its objectives. It saves time if most designs fail.

        Returns:
            A row of scores for each design.
        """
        skip_quality &= self._may_skip_quality and day is None

        def score(chunk: Floats) -> Scores:
            return self._evaluate(chunk, details, finalists, day, thorough, skip_quality)

        chunks = self._pieces(X, workers)
        if len(chunks) == 1:
            return score(X)
        mapping = map if workers == 1 else _pool(workers, os.getpid()).map
        return Scores.join(list(mapping(score, chunks)))

    def _pieces(self, X: Floats, workers: int) -> list[Floats]:
        """The designs in chunks that fit the cache, as many for each thread."""
        if len(X) <= 1 or (workers == 1 and len(X) <= self._chunk):
            return [X]
        return np.array_split(X, min(workers * -(-len(X) // (workers * self._chunk)), len(X)))

    def _evaluate(
        self,
        X: Floats,
        details: bool,
        finalists: Finalists | None,
        day: Day | None,
        thorough: bool,
        skip_quality: bool,
    ) -> Scores:
        simulators = self._borrow()
        X = self.plan.full(X)
        if skip_quality:
            runs = [(case, simulators.run_hydraulics(case, X)) for case in self._early]
        else:
            runs = [(case, simulators.run(case, X, day)) for case in self._early]
        scores = self._measure(X, runs)
        if details:
            scores.state, scores.summary = critical_state(runs), summary(runs)
        main = runs[0][1]
        if skip_quality:
            main = main.copy()
            self._add_quality(simulators, X, scores)
        self._add_late(simulators, X, main, scores, finalists, thorough)
        self._idle.append(simulators)
        return scores

    def _add_quality(self, simulators: Simulators, X: Floats, scores: Scores) -> None:
        """Run the feasible designs again with water quality, and mark the others' as unknown."""
        scores.objectives[:, self._of_quality] = scores.losses[:, self._of_quality] = np.nan
        if len(rows := np.flatnonzero(scores.feasible)):
            runs = [(case, simulators.run(case, X[rows])) for case in self._early]
            whole = self._measure(X[rows], runs)
            scores.objectives[rows], scores.losses[rows] = whole.objectives, whole.losses

    def score_run(self, X: Floats, main: Trace, ended: bool) -> Scores:
        """Score a stepped run of the first loading: so far, or once it has ended, in full.

        Args:
            X: The design, as one row.
            main: Its run.
            ended: Whether that is complete.

        Returns:
            One row of scores.
        """
        X, runs = self.plan.full(X), [(self.cases[0], main)]
        if not ended:
            return self._measure(X, runs, ended)
        simulators = self._borrow()
        runs += [(case, simulators.run(case, X)) for case in self._early[1:]]
        scores = self._measure(X, runs)
        self._add_late(simulators, X, main, scores, None, thorough=False)
        self._idle.append(simulators)
        return scores

    def _measure(self, X: Floats, runs: list[tuple[Case, Trace]], ended: bool = True) -> Scores:
        outcome = Outcome(X, self.plan, self.parameters, runs, lambda: self._bursts(X))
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
        for k, limit in self.design_checks if ended else ():
            _add(limit.excess(outcome)[:, None], limit.weight, k, violations, violation)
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
        """Add the fires, the bursts, the outages and the final loadings to the scores."""
        if not (self.incident_cases or self._late):
            return
        hoped = np.where(np.isnan(scores.objectives), -np.inf * self.signs, scores.objectives)
        kept = finalists(hoped) if finalists else None
        if self.incident_cases:
            excesses = self._incidents.excess(simulators, X, scores, kept, thorough)
            for (case, k), excess in excesses.items():
                _add(
                    excess,
                    dict(self.checks[case])[k].weight,
                    k,
                    scores.violations,
                    scores.violation,
                )
        for case in self._late:
            due = scores.violation <= self._tolerated(case, thorough)
            if kept is not None and case.loading.final:
                due &= kept
            for row in np.flatnonzero(due).tolist():
                hours = None
                if finalists and (outage := self._simulations.outages.get(case)):
                    hours = outage.hardest(main, row)
                trace = simulators.run_one(case, X[row], main, row, hours)
                if hours is not None and scores.feasible[row] and self._passes(case, trace):
                    trace = simulators.run_one(case, X[row], main, row)
                self._add_worst(case, [(case, trace)], scores, row)
                if thorough and scores.state:
                    include(scores, row, case, trace)

    def _tolerated(self, case: Case, thorough: bool) -> float:
        """The greatest violation with which a design still meets a late loading.

        A design that is spared one looks better than it is, which can trap a search just outside
        the limits. But a finer step takes long, and tells nothing new of a design far outside.
        """
        if not case.loading.final or (thorough and case.loading.step_min is None):
            return np.inf
        network = case.network
        is_brief = network.duration_s // network.step_s * len(network.link_ids) <= BRIEF_RUN
        return NEARLY_FEASIBLE if thorough and is_brief else 0

    def _passes(self, case: Case, trace: Trace) -> bool:
        return not any(check.excess(case, trace).any() for _, check in self.checks[case])

    def worst_incidents(self, case: Case, x: Floats) -> tuple[Ints, int]:
        """Run every fire or burst of a loading on one design.

        Args:
            case: One of `incident_cases`.
            x: The design.

        Returns:
            The incidents' places in the loading, the worst first, and how many of them fail.
        """
        with self._borrowed() as simulators:
            return self._incidents.ranked(simulators, case, self.plan.full(x[None])[0])

    def _bursts(self, X: Floats) -> Iterator[tuple[Ints, Case, Trace]]:
        """For `Outcome.bursts`: those of the first loading that has any, or else every one."""
        case = next((case for case in self.cases if case.loading.breaks), self.cases[0])
        with self._borrowed() as simulators:  # others, so that the outcome's traces stay valid
            yield from simulators.run_incidents(case.pressure_driven, X)

    def _add_worst(self, case: Case, runs: Runs, scores: Scores, row: int) -> None:
        """Add the worst of one design's runs under a loading to that design's scores."""
        for k, constraint in self.checks[case] if runs else ():
            worst = np.max([constraint.excess(*run).max(axis=0) for run in runs], axis=0)[None]
            _add(worst, constraint.weight, k, scores.violations[row:], scores.violation[row:])

    def simulate(
        self, x: Floats, cases: Sequence[Case] | None = None
    ) -> Iterator[tuple[Case, Trace]]:
        """One design under each loading.

        Args:
            x: The design.
            cases: The loadings, or parts of them; by default all. An outage needs the first.

        Yields:
            Each loading with its trace. An outage has a run for each starting hour. Fires and
            bursts have one for each incident, and come in as many parts as memory asks for.
        """
        X = self.plan.full(self.plan.space.check(x))  # compiled code checks no bounds
        with self._borrowed() as simulators:
            for case in self.cases if cases is None else cases:
                if case.loading.has_incidents:
                    for _, part, trace in simulators.run_incidents(case, X):
                        yield part, trace.copy()
                elif case.main:
                    yield case, (main := simulators.run(case, X).copy())
                elif case.loading.outage_h:
                    yield case, simulators.run_one(case, X[0], main, 0).copy()
                else:
                    yield case, simulators.run(case, X).copy()

    def inspect(self, x: Floats) -> tuple[Scores, list[tuple[Case, Trace]]]:
        """One design's scores under every loading, and the traces that they come from.

        Args:
            x: The design.

        Returns:
            One row of scores, and all that `simulate` yields.
        """
        runs = list(self.simulate(x))
        scores = self._measure(self.plan.full(x[None]), [r for r in runs if r[0] in self._early])
        for case in (*self.incident_cases, *self._late):
            self._add_worst(case, [run for run in runs if run[0] == case], scores, 0)
        return scores, runs

    def pieces(self, case: Case, x: Floats, rows: int) -> Iterator[Trace]:
        """One design's run under one loading, `rows` steps at a time: for runs too long to hold.

        Args:
            case: A loading that is one run: no outage, fire or burst.
            x: The design.
            rows: The most steps of a piece.

        Returns:
            The pieces. Each is valid until the next.
        """
        return Simulators(self._simulations).pieces(case, self.plan.full(x[None])[0], rows)
