"""Running designs under each kind of loading, on one thread's own EPANET projects."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.plan import Plan
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.loop import FAILED
from wdsenv.hydraulics.simulator import Simulator, run_size
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.loadings.incidents import Bursts, Fires
from wdsenv.loadings.outage import Outage

CHUNK_BYTES = 2_000_000  # of results at a time, so that they stay in the processor's cache
MAX_CHUNK = 512  # runs at a time


def chunk_size(case: Case) -> int:
    """How many runs of a loading to make at a time.

    Args:
        case: The loading.

    Returns:
        From 1 to `MAX_CHUNK`.
    """
    rows, row_bytes = run_size(case.network)
    return min(max(CHUNK_BYTES // (rows * row_bytes), 1), MAX_CHUNK)


def by_loading(runs: Iterable[tuple[Case, Trace]]) -> dict[str, Trace]:
    """Join the parts in which fires and bursts are simulated.

    Args:
        runs: What `Evaluator.simulate` yields.

    Returns:
        One trace for each loading's name.
    """
    parts: dict[str, list[Trace]] = {}
    for case, trace in runs:
        parts[case.name] = [*parts.get(case.name, []), trace] if len(case.elements) else [trace]
    return {name: _joined(traces) for name, traces in parts.items()}


def _joined(traces: list[Trace]) -> Trace:
    if len(traces) == 1:
        return traces[0]
    first = np.cumsum(np.concatenate([[0], *(np.diff(trace.first) for trace in traces)]))
    arrays = ([getattr(trace, field.name) for trace in traces] for field in fields(Trace)[1:])
    return Trace(first, *map(np.concatenate, arrays))


@dataclass(frozen=True)
class Day:
    """One run's random conditions, for the first loading."""

    demand_factors: Floats  # one a period
    start_levels_m: Floats


class Simulations:
    """How each loading of a problem is run. It opens a `Simulators` for each thread."""

    def __init__(self, plan: Plan, cases: Sequence[Case], quality: bool, period_s: int) -> None:
        self.plan, self.main = plan, cases[0]
        self._quality, self._period_s = quality, period_s
        main = self.main.network
        self.outages = {case: Outage(main, case) for case in cases if case.loading.outage_h}
        self._lead_ins = {case.lead_in for case in cases}
        self._incidents: dict[Case, Fires | Bursts] = {}
        self._counts: list[Ints] = []

    @property
    def count(self) -> int:
        """The EPANET runs so far."""
        return int(sum(count[0] for count in self._counts))

    def incidents(self, case: Case) -> Fires | Bursts:
        """How a loading's fires or bursts are set.

        Args:
            case: The whole loading.

        Returns:
            One object for all threads.
        """
        if case not in self._incidents:
            kind = Bursts(case, self.plan.targets) if case.loading.breaks else Fires(case)
            self._incidents[case] = kind
        return self._incidents[case]

    def targets(self, case: Case | None) -> list[Target]:
        """What each column of a loading's settings sets: the plan's, and then the loading's own.

        Args:
            case: The whole loading; None for the first on a given `Day`.

        Returns:
            The targets.
        """
        if case is None:
            tanks = self.main.network.ids("tank")
            return [*self.plan.targets, *(Target(Property.START_LEVEL, tank) for tank in tanks)]
        if case in self.outages:
            return [*self.plan.targets, *self.outages[case].targets]
        handed_over = case.handover.targets if case.lead_in else []
        incidents = self.incidents(case).targets if case.loading.has_incidents else []
        return [*self.plan.targets, *handed_over, *incidents]

    def open(self, case: Case | None, quality: bool = True) -> Simulator:
        """Open a loading in EPANET.

        Args:
            case: The whole loading; None for the first on a given `Day`.
            quality: Whether to simulate water quality, if the loading needs it.

        Returns:
            A simulator for one thread.
        """
        targets, case = self.targets(case), case or self.main
        # A lead-in is the export's own run, like the first loading, so it is plain EPANET's.
        guarded = not (case.is_normal or case in self._lead_ins)
        quality = quality and self._quality and case.main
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
        """One run for each design, under a loading that is no outage, fire or burst.

        Args:
            case: The loading.
            X: The designs.
            day: Random conditions, which apply to the first loading alone.

        Returns:
            A trace that is valid until the loading's next run.
        """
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

    @cached_property
    def _without_quality(self) -> Simulator:
        return self._simulations.open(self._simulations.main, quality=False)

    def run_hydraulics(self, case: Case, X: Floats) -> Trace:
        """As `run`, but without water quality, which can take most of the time.

        Args:
            case: The loading.
            X: The designs.

        Returns:
            A trace that is valid until the loading's next such run.
        """
        if case.main and not case.lead_in:
            return self._without_quality.run(self._plan.settings(X, case.loading))
        return self.run(case, X)

    def _after_lead_in(self, case: Case, X: Floats) -> tuple[Floats, np.ndarray]:
        """The settings of a loading that starts late, and which designs do not get that far."""
        assert case.lead_in
        before = self.run(case.lead_in, X)
        handed_over = case.handover.settings(before, before.end)
        settings = np.hstack([self._plan.settings(X, case.loading), handed_over])
        return settings, before.code[before.end] > ERRORS

    def run_incidents(
        self, case: Case, X: Floats, designs: Ints | None = None
    ) -> Iterator[tuple[Ints, Case, Trace]]:
        """Each fire or burst of a loading, or of a part of it, on each design.

        Args:
            case: The loading.
            X: The designs.
            designs: The rows of `X` to run; by default all.

        Yields:
            Some runs at a time: the row of each one's design, their incidents, and their trace,
            which is valid until the next.
        """
        designs = np.arange(len(X)) if designs is None else designs
        if not len(designs) or not len(case.elements):
            return
        if case.lead_in:
            settings, unsolved = self._after_lead_in(case, X[designs])
        else:
            settings, unsolved = self._plan.settings(X[designs], case.loading), None
        incidents, size = self._simulations.incidents(case.whole), chunk_size(case)
        rows, which = np.nonzero(incidents.happen(case, settings))
        for begin in range(0, len(rows), size):
            own, part = rows[begin : begin + size], case.part(which[begin : begin + size])
            trace = incidents.run(self[case.whole].run, part, settings[own])
            if unsolved is not None:
                trace.code[trace.start[unsolved[own]]] = FAILED
            yield designs[own], part, trace

    def run_one(
        self, case: Case, x: Floats, main: Trace, run: int, hours: Bools | None = None
    ) -> Trace:
        """One design under a loading that may be an outage.

        Args:
            case: The loading.
            x: The design.
            main: The trace of the first loading.
            run: The design's run in it.
            hours: Which starting hours of an outage to run; by default all.

        Returns:
            One run, or for an outage one for each starting hour.
        """
        outage, X = self._simulations.outages.get(case), x[None]
        if outage is None:
            return self.run(case, X)
        running = self._plan.running_in_outage(X, case.network.ids("pump"))
        settings = outage.settings(self._plan.settings(X, case.loading), running, main, run)
        return self[case].run(settings if hours is None else settings[hours])

    def pieces(self, case: Case, x: Floats, rows: int) -> Iterator[Trace]:
        """One design's run under a loading that is no outage, `rows` steps at a time.

        Args:
            case: The loading.
            x: The design.
            rows: The most steps of a piece.

        Returns:
            The pieces. Each is valid until the next.
        """
        if case.lead_in:
            return self[case].pieces(self._after_lead_in(case, x[None])[0], rows)
        return self[case].pieces(self._plan.settings(x[None], case.loading), rows)
