"""Scoring loadings of fires and bursts: at each place, the worst of any incident counts."""

from collections.abc import Mapping, Sequence

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint
from wdsenv.metrics.service import spare_pressure_m
from wdsenv.problem.details import include_incidents
from wdsenv.problem.runs import Simulators
from wdsenv.problem.scores import Scores

# In a search, every design meets this many of a loading's incidents, and one more for each
# `WATCHED_ONE_IN` that it has. Only designs that the search would keep meet them all.
LEAST_WATCHED, WATCHED_ONE_IN = 2, 32

Checks = Mapping[Case, Sequence[tuple[int, Constraint]]]  # with columns in `Scores.violations`
Excess = dict[tuple[Case, int], Floats]  # by loading and column: (designs, places)


class IncidentScorer:
    """Runs a problem's fires and bursts on full designs.

    Args:
        cases: The loadings that have incidents.
        checks: The constraints of each.
        start: The design that a search starts from.
    """

    def __init__(self, cases: Sequence[Case], checks: Checks, start: Floats) -> None:
        self._cases, self._checks, self._start = cases, checks, start
        self._working_sets: dict[Case, tuple[Case, Case]] = {}

    def excess(
        self, simulators: Simulators, X: Floats, scores: Scores, kept: Bools | None, thorough: bool
    ) -> Excess:
        """How far designs break each constraint, at their worst incident.

        Args:
            simulators: This thread's.
            X: The designs.
            scores: Their scores so far. Any details are brought up to date.
            kept: Which designs a search would keep if they passed; None outside a search.
            thorough: Outside a search, whether a design that has failed meets final loadings.

        Returns:
            The excess under each loading that was run.
        """
        worst: Excess = {}
        passing = scores.feasible

        def run(case: Case, due: Bools) -> None:
            for designs, part, trace in simulators.run_incidents(case, X, np.flatnonzero(due)):
                fails = np.zeros(len(designs), dtype=bool)
                for column, constraint in self._checks[case]:
                    excess = constraint.excess(part, trace)
                    if (failing := excess.any(axis=1)).any():
                        known = worst.setdefault(
                            (case, column), np.zeros((len(X), excess.shape[1]))
                        )
                        own, first = np.unique(designs[failing], return_index=True)
                        known[own] = np.maximum(
                            known[own], np.maximum.reduceat(excess[failing], first)
                        )
                        fails |= failing
                passing[designs[fails]] = False
                if scores.state:
                    include_incidents(scores, designs, part, trace, fails)

        if kept is None:
            for case in self._cases:
                run(case, passing | (thorough or not case.loading.final))
        else:
            sets = [self._working_set(simulators, case) for case in self._cases]
            for watched, _ in sets:
                run(watched, np.ones(len(X), dtype=bool))
            for _, others in sets:
                run(others, kept & passing)
        # In one order for any batch, so that a design's sum has the same bits in all of them.
        return {
            key: worst[key] for key in sorted(worst, key=lambda k: (self._cases.index(k[0]), k[1]))
        }

    def _working_set(self, simulators: Simulators, case: Case) -> tuple[Case, Case]:
        """The incidents that every design of a search meets, and the others.

        They are the first that the loading lists or, if it lists none, the starting design's worst.
        """
        if case not in self._working_sets:
            order = case.positions
            if not isinstance(case.loading.breaks or case.loading.fire_nodes, list):
                order = self.ranked(simulators, case, self._start)[0]
            count = 0 if case.loading.final else LEAST_WATCHED + len(order) // WATCHED_ONE_IN
            others = np.setdiff1d(case.positions, order[:count])
            self._working_sets[case] = case.part(order[:count]), case.part(others)
        return self._working_sets[case]

    def ranked(self, simulators: Simulators, case: Case, x: Floats) -> tuple[Ints, int]:
        """Put one design's incidents in order: by their violation, then by their spare pressure.

        Args:
            simulators: This thread's.
            case: The loading.
            x: The design.

        Returns:
            The incidents' places in the loading, the worst first, and how many of them fail.
        """
        found: list[tuple[float, float, int]] = []
        for _, part, trace in simulators.run_incidents(case, x[None]):
            excesses = [c.weight * c.excess(part, trace).sum(axis=1) for _, c in self._checks[case]]
            spare_m = trace.least(spare_pressure_m(part, trace)).min(axis=1)
            found += zip(-np.sum(excesses, axis=0), spare_m, part.positions)
        found.sort()
        return np.array([row[2] for row in found], dtype=np.int64), sum(row[0] < 0 for row in found)
