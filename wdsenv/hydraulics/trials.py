"""Compiled what-if runs of a controlled network, for controllers that look ahead."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import events
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.stepping import (
    CUT_OFF_M,
    PUMP_STATE,
    TANK_STATE,
    WEEK,
    Wiring,
    compiled_step,
    link_value,
    node_value,
    operate,
    restart,
    run_period,
    set_demand,
    set_level,
)


@compiled_step
def solve_moments(
    project: int,
    wiring: Wiring,
    commands: Floats,
    levels_m: Floats,
    factors: Floats,
    first: int,
    known_events: np.ndarray,
) -> tuple[Floats, Floats, Floats]:
    """Solve the network once in each period of several trials. No period follows from another.

    Args:
        project: EPANET's handle.
        wiring: The network.
        commands: (trials, periods, actuators), as for `operate`.
        levels_m: (trials, periods, tanks).
        factors: (periods, patterns), as for `set_demand`.
        first: The first period, counted from a Monday's midnight.
        known_events: Of `events.EVENT`, whose periods are counted likewise.

    Returns:
        The tanks' inflows in m3/s, the pumps' power in kW and the spare pressure at each limit
        in metres, each of shape (trials, periods, elements).
    """
    shape = commands.shape[:2]
    inflow_m3_s, power_kw = np.zeros(levels_m.shape), np.zeros((*shape, len(wiring.pumps)))
    spare_m = np.zeros((*shape, len(wiring.limits)))
    answer = np.zeros(1)
    for t in range(shape[1]):
        c.set_time(
            project, en.PATTERN_START, wiring.midnight_s + (first + t) * wiring.period_s % WEEK
        )
        set_demand(project, wiring.first_pattern, factors[t])
        c.init_h(project, en.FRESH_FLOWS)
        for n in range(shape[0]):
            for k, tank in enumerate(wiring.tanks):
                set_level(project, tank, levels_m[n, t, k], wiring.length_unit)
            operate(project, wiring.actuators, commands[n, t])
            events.impose(project, wiring, known_events, first + t)
            if c.run_h(project, answer.ctypes.data) > en.ERRORS:  # the time is not needed
                spare_m[n, t] = -CUT_OFF_M
                c.init_h(project, en.FRESH_FLOWS)
                continue
            for k, tank in enumerate(wiring.tanks):
                inflow_m3_s[n, t, k] = node_value(project, tank["node"], en.DEMAND, answer)
            for k, link in enumerate(wiring.pumps):
                power_kw[n, t, k] = link_value(project, link, en.POWER, answer)
            for k, limit in enumerate(wiring.limits):
                head_m = node_value(project, limit["node"], en.HEAD, answer) * wiring.length_unit
                spare_m[n, t, k] = max(head_m - limit["head_m"], -CUT_OFF_M)
    return inflow_m3_s * wiring.flow_unit, power_kw, spare_m


@compiled_step
def run_trials(
    project: int,
    wiring: Wiring,
    commands: Floats,
    start_m: Floats,
    factors: Floats,
    first: int,
    known_events: np.ndarray,
    fresh: bool,
) -> tuple[Floats, Floats, Floats]:
    """Run several trials through the same periods.

    Args:
        project: EPANET's handle.
        wiring: The network.
        commands: (trials, periods, actuators), as for `operate`.
        start_m: The levels at the start, (trials, tanks).
        factors: (periods, patterns), as for `set_demand`.
        first: The first period, counted from a Monday's midnight.
        known_events: Of `events.EVENT`, whose periods are counted likewise.
        fresh: Whether to forget the last run's flows, as for `restart`.

    Returns:
        The levels at the end of each period in metres, (trials, periods, tanks); the energy in
        kWh, (trials, periods, pumps); and the shortfall of pressure and reserve together in
        metre-hours, (trials, periods).
    """
    shape = commands.shape[:2]
    levels_m = np.zeros((*shape, len(wiring.tanks)))
    energy_kwh, short_m_h = np.zeros((*shape, len(wiring.pumps))), np.full(shape, CUT_OFF_M)
    tanks, pumps = np.zeros(len(wiring.tanks), TANK_STATE), np.zeros(len(wiring.pumps), PUMP_STATE)
    clock, answer = np.zeros(1, np.int64), np.zeros(1)
    for n in range(shape[0]):
        for k in range(len(tanks)):
            tanks[k]["level_m"] = start_m[n, k]
        restart(project, wiring, tanks, first * wiring.period_s % WEEK, fresh)
        for t in range(shape[1]):
            set_demand(project, wiring.first_pattern, factors[t])
            operate(project, wiring.actuators, commands[n, t])
            events.impose(project, wiring, known_events, first + t)
            period = run_period(project, wiring, tanks, pumps, clock, answer)
            fresh = not period.solved
            if fresh:
                break
            short_m_h[n, t] = period.pressure_m_h + period.reserve_m_h
            for k in range(len(tanks)):
                levels_m[n, t, k] = tanks[k]["level_m"]
            for k in range(len(pumps)):
                energy_kwh[n, t, k] = pumps[k]["energy_kwh"]
    return levels_m, energy_kwh, short_m_h


@compiled_step
def run_bare(project: int, wiring: Wiring, commands: Floats, factors: Floats) -> int:
    """The least that any program must do to run these periods: the yardstick of a step's cost.

    Returns:
        The number of times that the network was solved.
    """
    clock, solutions = np.zeros(1, np.int64), 0
    for t in range(len(commands)):
        set_demand(project, wiring.first_pattern, factors[t])
        operate(project, wiring.actuators, commands[t])
        elapsed_s = 0
        while elapsed_s < wiring.period_s:
            c.run_h(project, clock.ctypes.data)
            c.next_h(project, clock.ctypes.data)
            elapsed_s, solutions = elapsed_s + (clock[0] or wiring.period_s), solutions + 1
    return solutions
