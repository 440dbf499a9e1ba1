"""Running designs under each kind of loading, on one thread's own EPANET projects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.plan import Plan
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.loop import FAILED
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.loadings.outage import Outage


@dataclass(frozen=True)
class Day:
    """One run's random conditions, for the first loading."""

    demand_factors: Floats  # one a period
    start_levels_m: Floats


class Simulations:
    """How each loading of a problem is run. It opens a `Simulators` for each thread."""

    def __init__(self, plan: Plan, cases: Sequence[Case], quality: bool, period_s: int) -> None:
        self.plan, self._main = plan, cases[0]
        self._quality, self._period_s = quality, period_s
        main = self._main.network
        self.outages = {case: Outage(main, case) for case in cases if case.loading.outage_h}
        self._lead_ins = {case.lead_in for case in cases}
        self._counts: list[Ints] = []

    @property
    def count(self) -> int:
        """The EPANET runs so far."""
        return int(sum(count[0] for count in self._counts))

    def open(self, case: Case | None) -> Simulator:
        """A new simulator of a loading. None stands for the first loading on a given `Day`."""
        extra: list[Target] = []
        if case is None:
            case = self._main
            extra = [Target(Property.START_LEVEL, tank) for tank in case.network.ids("tank")]
        elif case in self.outages:
            extra = self.outages[case].targets
        elif case.lead_in:
            extra = case.handover.targets
        # A lead-in is the export's own run, like the first loading, so it is plain EPANET's.
        guarded = not (case.main or case in self._lead_ins)
        quality = self._quality and case.main
        targets = [*self.plan.targets, *extra]
        simulator = Simulator(case.network, targets, quality, self._period_s, guarded)
        self._counts.append(simulator.runs)
        return simulator


class Simulators(dict[Case | None, Simulator]):
    """One thread's simulators, each opened when it is first needed. Designs are full ones."""

    def __init__(self, simulations: Simulations) -> None:
        self._simulations, self._plan = simulations, simulations.plan

    def __missing__(self, case: Case | None) -> Simulator:
        return self.setdefault(case, self._simulations.open(case))

    def run(self, case: Case, X: Floats, day: Day | None = None) -> Trace:
        """One run for each design, under a loading that is no outage."""
        if day is not None and case.main:
            levels_m = np.tile(day.start_levels_m, (len(X), 1))
            settings = np.hstack([self._plan.settings(X, case.loading), levels_m])
            return self[None].run(settings, day.demand_factors[None])
        if not case.lead_in:
            return self[case].run(self._plan.settings(X, case.loading))
        settings, unsolved = self._after_lead_in(case, X)
        trace = self[case].run(settings)
        trace.code[trace.start[unsolved]] = FAILED
        return trace

    def _after_lead_in(self, case: Case, X: Floats) -> tuple[Floats, np.ndarray]:
        """The settings of a loading that starts late, and which designs do not get that far."""
        assert case.lead_in
        before = self.run(case.lead_in, X)
        handed_over = case.handover.settings(before, before.end)
        settings = np.hstack([self._plan.settings(X, case.loading), handed_over])
        return settings, before.code[before.end] > ERRORS

    def run_one(self, case: Case, x: Floats, main: Trace, run: int) -> Trace:
        """One design under any loading, given its `run` in the trace of the first loading."""
        outage, X = self._simulations.outages.get(case), x[None]
        if outage is None:
            return self.run(case, X)
        running = self._plan.running_in_outage(X, case.network.ids("pump"))
        settings = outage.settings(self._plan.settings(X, case.loading), running, main, run)
        return self[case].run(settings)

    def pieces(self, case: Case, x: Floats, rows: int) -> Iterator[Trace]:
        """One design's run under a loading that is no outage, `rows` steps at a time."""
        if case.lead_in:
            return self[case].pieces(self._after_lead_in(case, x[None])[0], rows)
        return self[case].pieces(self._plan.settings(x[None], case.loading), rows)
