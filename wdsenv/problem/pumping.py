"""What an agent may know of a problem's pumping, and the single solves that it may ask for.

`Pumping` is part of the view and costs nothing. `Probe` runs EPANET, and is charged for.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.switching_times import SwitchingTimes
from wdsenv.decisions.timetables import Timetable, timetable_among
from wdsenv.decisions.triggers import Triggers
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.snapshots import Snapshots
from wdsenv.hydraulics.units import HOUR
from wdsenv.metrics import economics, pumping
from wdsenv.metrics.service import WARNINGS

if TYPE_CHECKING:
    from wdsenv.problem.metering import Monitor
    from wdsenv.problem.problem import Problem


class TankLimits(NamedTuple):
    """Levels in metres, one a tank, in the first loading."""

    start_m: Floats
    empty_m: Floats
    full_m: Floats
    reserve_m: Floats  # the least that is allowed
    end_low_m: Floats
    end_high_m: Floats
    may_fill: bool
    worth_per_m3: Floats  # of the water left at the end


class PumpTimes(NamedTuple):
    """The pumps that run to a timetable."""

    pumps: Ints  # each one's place among all pumps
    columns: Ints  # (pumps, variables of each)
    speed_range: Floats  # (pumps, 2); 0 and 1 for a pump that is on or off
    variable: Bools  # (pumps,): whether its speed may lie anywhere in that range
    runs: int  # with free switching times, the most a day; with one value a period, 0
    tick_s: int  # the least time between two switches
    min_on_s: int
    min_off_s: int


class BandLevels(NamedTuple):
    """Each band of each link that follows trigger levels; one pair of levels is one band."""

    columns: Ints  # (bands, 2): of the lower and the upper level; -1 for one that is fixed
    link: Ints  # numbered from 0 among these links
    tank: Ints
    dearness: Floats  # 0 for the link's cheapest band, 1 for its dearest


class Pumping:
    """The part of the view that is about running pumps.

    Args:
        problem: The problem to show.

    Attributes:
        minimises_energy: Whether the first objective is the cost of energy.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._case = problem, problem.cases[0]
        self.minimises_energy = problem.objectives[0].measure is economics.energy_cost
        plan = problem.plan
        self._column = np.full(len(plan.full(problem.space.start[None])[0]), -1)
        self._column[plan.free] = np.arange(len(plan.free))

    @cached_property
    def tanks(self) -> TankLimits:
        """What the tanks must keep to."""
        network, limits = self._case.network, self._case.limits
        start_m, range_m = network.start_level_m, network.max_level_m - network.min_level_m
        low_m, high_m = np.full_like(start_m, -math.inf), np.full_like(start_m, math.inf)
        if limits.tank_closure is not None:
            low_m, high_m = start_m * (1 - limits.tank_closure), start_m * (1 + limits.tank_closure)
        if limits.tank_recovery is not None:
            low_m = np.maximum(low_m, start_m - limits.tank_recovery * range_m)
        return TankLimits(
            start_m,
            network.min_level_m,
            network.max_level_m,
            network.min_level_m + self._case.min_tank_level * range_m,
            low_m,
            high_m,
            not limits.tanks_never_full,
            pumping.worth_per_m3(network, self._problem.spec.energy),
        )

    @cached_property
    def timetable(self) -> PumpTimes | None:
        """The pumps with a timetable, or None. Pumps whose speed is fixed are left out."""
        decision, limits = timetable_among(self._problem.plan.decisions.values()), self._case.limits
        if decision is None:
            return None
        columns = self._column[decision.span].reshape(len(decision.pumps), -1)
        own, space = (columns >= 0).all(axis=1), self._problem.space
        first, free = columns[own, 0], self._problem.plan.find(SwitchingTimes)
        return PumpTimes(
            np.array([self._case.network.number("pump", pump) for pump in decision.pumps])[own],
            columns[own],
            np.column_stack([space.lower[first], space.upper[first]]),
            ~space.integer[first],
            free.runs if free else 0,
            60 * int(np.gcd.reduce(free.resolution_min)) if free else self._problem.period_s,
            round((limits.min_on_h or 0) * HOUR),
            round((limits.min_off_h or 0) * HOUR),
        )

    @cached_property
    def bands(self) -> BandLevels | None:
        """The trigger levels, or None."""
        triggers, network = self._problem.plan.find(Triggers), self._case.network
        if triggers is None:
            return None
        times_s = np.arange(0, max(network.duration_s, 24 * HOUR), HOUR // 12)
        prices, dearness = network.price_per_kwh(times_s).sum(axis=1), []
        for link in triggers.links:
            covered = (band.covers(network.clock_start_s + times_s) for band in link.bands)
            means = np.array([prices @ when / max(when.sum(), 1) for when in covered] or [0])
            dearness += ((means - means.min()) / (np.ptp(means) or 1)).tolist()
        counts = [len(link.bands) or 1 for link in triggers.links]
        return BandLevels(
            self._column[triggers.span].reshape(-1, 2),
            np.repeat(np.arange(len(counts)), counts),
            np.array(triggers.tank_of[::2]),
            np.array(dearness),
        )


class Instants(NamedTuple):
    """Single solves of the first loading. Each array begins with the axes (probes, times)."""

    inflow_m3_s: Floats  # of each tank
    cost_per_s: Floats  # of each pump, with a timetable or not
    surplus_m: Floats  # of each junction, above its least pressure; inf without a limit
    warned: Bools  # whether EPANET gave a warning that the problem counts
    area_m2: Floats  # (tanks,): the mean over each tank's range


class Probe:
    """Asks EPANET what the pumps of a timetable do. An environment offers it as `env.probe`.

    Args:
        problem: The problem, without meters.
        monitor: Who is charged, under the runner.
    """

    def __init__(self, problem: Problem, monitor: Monitor | None) -> None:
        self._problem, self._monitor = problem, monitor

    def _charge(self, count: int, solves: int) -> None:
        if monitor := self._monitor:
            with monitor.lock:
                allowed = monitor.admit(count)
                monitor.charge(allowed, solves if allowed == count else 0)
                if allowed < count:
                    monitor.admit(1)  # ends the run

    def levels_m(self, x: Floats, times_s: Ints) -> Floats:
        """Simulate a design, for one evaluation.

        Args:
            x: The design.
            times_s: Since the start of the first loading.

        Returns:
            The tanks' levels, (times, tanks). They are NaN after EPANET has given up.
        """
        self._charge(1, 0)
        trace = next(self._problem.evaluator.simulate(x))[1]
        solved = trace.code <= ERRORS
        levels_m = np.full((len(times_s), trace.level_m.shape[1]), np.nan)
        for tank in range(levels_m.shape[1] * solved.any()):
            known = trace.time_s[solved], trace.level_m[solved, tank]
            levels_m[:, tank] = np.interp(times_s, *known, right=np.nan)
        return levels_m

    def solve(self, x: Floats, times_s: Ints, speeds: Floats, levels_m: Floats) -> Instants:
        """Solve the network at some times. Each probe, with all its times, costs one evaluation.

        Args:
            x: A design, which gives all that is not the timetable, such as the tanks' sizes.
            times_s: Since the start of the first loading.
            speeds: Of the pumps in `view.pumping.timetable`, (probes, times, pumps), as their
                variables have them: 1 is on.
            levels_m: Of the tanks, (probes, times, tanks).

        Returns:
            The flows, costs and pressures.
        """
        probes, times, _ = speeds.shape
        self._charge(probes, probes * times)
        case, decision = (
            self._problem.cases[0],
            timetable_among(self._problem.plan.decisions.values()),
        )
        assert decision
        network, (snapshots, area_m2) = case.network, self._snapshots(x, decision)
        # A pump whose speed is fixed keeps it.
        first = decision.variables[:: len(decision.variables) // len(decision.pumps)]
        every = np.tile([float(variable.low) for variable in first], (probes * times, 1))
        every[:, [v.low < v.high for v in first]] = speeds.reshape(probes * times, -1)
        when_s = np.tile(times_s, probes)
        trace = snapshots.solve(
            when_s, every * decision.speeds_on, levels_m.reshape(len(every), -1)
        )

        least_m, junctions = case.min_head_m, network.junction_count
        if case.limits.warnings:  # EPANET warns of a consumer without pressure
            ground_m = np.where(network.has_demand, network.elevation_m[:junctions], -np.inf)
            least_m = np.maximum(least_m, ground_m)
        arrays = (
            trace.demand_m3_s[:, network.tanks],
            trace.power_kw * network.price_per_kwh(when_s) / HOUR,
            trace.head_m[:, :junctions] - least_m,
        )
        warned = WARNINGS.excess(case, trace) > 0
        inflow_m3_s, cost_per_s, surplus_m = (array.reshape(probes, times, -1) for array in arrays)
        return Instants(inflow_m3_s, cost_per_s, surplus_m, warned.reshape(probes, times), area_m2)

    def _snapshots(self, x: Floats, decision: Timetable) -> tuple[Snapshots, Floats]:
        """The network with a design's other settings, and its tanks' mean areas."""
        plan, case = self._problem.plan, self._problem.cases[0]
        settings, own = plan.settings(plan.full(x[None]), case.loading)[0], set(decision.targets)
        others = {target: v for target, v in zip(plan.targets, settings) if target not in own}
        snapshots = Snapshots(case.network, decision.pumps, decision.bypasses, others)
        ends_m = np.array([snapshots.empty_m, snapshots.full_m])
        trace = snapshots.solve(np.zeros(2, int), np.array([decision.speeds_on] * 2), ends_m)
        area_m2 = np.ptp(trace.volume_m3, axis=0) / np.ptp(ends_m, axis=0).clip(1e-9)
        return snapshots, area_m2.clip(1e-9)
