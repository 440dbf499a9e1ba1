"""The compiled loop: apply a design's settings, step EPANET through time, record each step."""

import numpy as np
from numba import njit

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.settings import Property

FAILED = 110  # EPANET's code for equations that it cannot solve
END = 2**62

# Columns of `slots`, which says where each setting goes, and rows of `memory`.
KIND, INDEX, PART, NODE = range(4)
LAST, PER_UNIT, MINOR_LOSS = range(3)
# Entries of `plan`: what is the same for every run of a simulator.
HANDLE, DURATION, QUALITY, MAX_STEPS, PERIOD, GUARDED_STEP, TANKS, PUMPS, ELEMENTS = range(9)
FLOW_UNIT, LENGTH_UNIT, DEMAND_FACTOR = range(3)


@njit(nogil=True, cache=True)
def apply(plan: Ints, slots: Ints, memory: Floats, pipes: Floats, values: Floats) -> None:
    """Write the values that differ from the last run's. `pipes` tracks diameter and presence."""
    project, closed = plan[HANDLE], False
    for j in range(len(values)):
        kind, index, si = slots[j, KIND], slots[j, INDEX], values[j]
        if index < 0 or (si == memory[LAST, j] and kind < Property.TANK_BOTTOM):
            continue
        memory[LAST, j] = si
        value = si * memory[PER_UNIT, j]
        if kind == Property.DIAMETER:
            c.set_link(project, index, en.DIAMETER, value)
            if memory[MINOR_LOSS, j] > 0:  # EPANET rescales it, and rounding would accumulate
                c.set_link(project, index, en.MINOR_LOSS, memory[MINOR_LOSS, j])
            pipes[0, index - 1] = si
            continue
        if Property.HEAD_CURVE <= kind <= Property.CHECK_VALVE_BUILT and not closed:
            c.close_q(project)
            c.close_h(project)
            closed = True
        if kind == Property.BUILT or kind == Property.CHECK_VALVE_BUILT:
            pipes[1, index - 1] = si
        if kind == Property.TANK_DIAMETER:
            tank = values[j - 4 : j + 1] * memory[PER_UNIT, j]
            no_curve = np.zeros(1, np.uint8)
            _set_tank(project, index, tank, no_curve)
        else:
            _set(project, kind, index, slots[j, PART], slots[j, NODE], si, value)
    if closed:
        c.open_h(project)
        if plan[QUALITY]:
            c.open_q(project)


@njit(nogil=True, cache=True)
def _set_tank(project: int, node: int, tank: Floats, curve: Ints) -> int:
    c.set_tank(project, node, tank[0], tank[1], tank[2], tank[3], tank[4], 0.0, curve.ctypes.data)
    return curve[0]  # keeps the buffer alive through the call


@njit(nogil=True, cache=True)
def _set(project: int, kind: int, index: int, part: int, node: int, si: float, value: float) -> int:
    if kind == Property.ROUGHNESS:
        c.set_link(project, index, en.ROUGHNESS, value)
    elif kind == Property.BUILT or kind == Property.STATUS:
        c.set_link(project, index, en.START_STATUS, value)
    elif kind == Property.PATTERN:
        c.set_pattern(project, index, part + 1, value)
    elif kind == Property.SPEED:
        c.set_link(project, index, en.START_SETTING, value)
        c.set_link(project, index, en.START_STATUS, 1.0 if value > 0 else 0.0)
    elif kind == Property.VALVE and abs(si) == en.OPEN:
        c.set_link(project, index, en.START_STATUS, 1.0 if si > 0 else 0.0)
    elif kind == Property.VALVE:
        c.set_link(project, index, en.START_SETTING, value)
    elif kind == Property.TRIGGER and si == en.CLOSED:
        c.enable_control(project, index, 0)
    elif kind == Property.TRIGGER:  # `part` is the link, negative for the high level
        side, state = (en.LOW_LEVEL, en.OPEN) if part > 0 else (en.HIGH_LEVEL, en.CLOSED)
        c.set_control(project, index, side, abs(part), state, node, value)
    elif kind == Property.PATTERN_START:
        c.set_time(project, en.PATTERN_START, int(value))
    elif kind == Property.HEAD_CURVE:
        c.set_link(project, index, en.HEAD_CURVE, value)
    elif kind == Property.EFFICIENCY_CURVE:
        c.set_link(project, index, en.EFFICIENCY_CURVE, value)
    elif kind == Property.END_NODE:
        c.set_link_nodes(project, index, node, int(value))
    elif kind == Property.CHECK_VALVE_BUILT:
        link = np.full(1, index, np.int32)
        c.set_link_type(project, link.ctypes.data, en.CHECK_PIPE if value else en.PIPE, 0)
        c.set_link(project, link[0], en.START_STATUS, value)
    elif kind == Property.START_LEVEL and not np.isnan(value):
        for nudge in (0.0, -1e-9, 1e-9):  # rounding may put a level just outside its tank
            if not c.set_node(project, index, en.START_LEVEL, value + nudge):
                break
    return 0


@njit(nogil=True, cache=True)
def restart(plan: Ints, scales: Floats, pipes: Floats, diameter: Floats, ranges: Floats) -> None:
    """Record what is built, and go back to time 0 with fresh flows: no run depends on the last."""
    for link in range(len(diameter)):
        diameter[link] = pipes[0, link] * pipes[1, link]
    for k in range(plan[TANKS]):
        for side, code in enumerate((en.MIN_LEVEL, en.MAX_LEVEL)):
            c.get_node(plan[HANDLE], plan[ELEMENTS + k], code, ranges[side, k:].ctypes.data)
            ranges[side, k] *= scales[LENGTH_UNIT]
    c.init_h(plan[HANDLE], en.FRESH_FLOWS)
    if plan[QUALITY]:
        c.init_q(plan[HANDLE], 0)


@njit(nogil=True, cache=True)
def _about_to_empty(plan: Ints, scales: Floats, demand: Floats, volume: Floats) -> bool:
    """EPANET misses the emptying of a tank with under half a second of water, and draws on it
    for a whole step. A step of two seconds makes it notice."""
    least = np.empty(1)
    for k in range(plan[TANKS]):
        node = plan[ELEMENTS + k]
        if demand[node - 1] < 0:
            c.get_node(plan[HANDLE], node, en.MIN_VOLUME, least.ctypes.data)
            if 0 < volume[k] - least[0] * scales[LENGTH_UNIT] ** 3 < -demand[node - 1]:
                return True
    return False


@njit(nogil=True, cache=True)
def advance(
    plan: Ints,
    scales: Floats,
    factors: Floats,
    until_s: int,
    first: int,
    row: int,
    clock: Ints,
    nodes: Floats,
    flow: Floats,
    stations: Floats,
) -> int:
    """Record steps from `row` on, up to `until_s` or the end of the run that began at `first`.

    Returns the next free row, or -1 when the buffers are full. `factors` scales the demand
    in each period, unless it is empty.
    """
    project, tanks, pumps = plan[HANDLE], plan[TANKS], plan[PUMPS]
    while row < clock.shape[1]:
        time, step, code = clock[0, row:], clock[1, row:], clock[2, row:]
        time[0] = step[0] = 0
        if len(factors):
            c.get_time(project, en.TIME, time.ctypes.data)
            factor = factors[time[0] // plan[PERIOD] % len(factors)]
            c.set_option(project, en.DEMAND_FACTOR, scales[DEMAND_FACTOR] * factor)
        code[0] = c.run_h(project, time.ctypes.data)
        head, demand, flows, station = nodes[0, row], nodes[1, row], flow[row], stations[row]
        c.get_nodes(project, en.HEAD, head.ctypes.data)
        c.get_nodes(project, en.DEMAND, demand.ctypes.data)
        c.get_links(project, en.FLOW, flows.ctypes.data)
        total = 0.0
        for i in range(len(head)):
            head[i] *= scales[LENGTH_UNIT]
            demand[i] *= scales[FLOW_UNIT]
            total += head[i]
        for i in range(len(flows)):
            flows[i] *= scales[FLOW_UNIT]
        for k in range(tanks):
            c.get_node(project, plan[ELEMENTS + k], en.VOLUME, station[k:].ctypes.data)
            c.get_node(project, plan[ELEMENTS + k], en.ELEVATION, station[tanks + k :].ctypes.data)
            station[k] *= scales[LENGTH_UNIT] ** 3
            station[tanks + k] = (
                head[plan[ELEMENTS + k] - 1] - station[tanks + k] * scales[LENGTH_UNIT]
            )
        for k in range(pumps):
            pump, at = plan[ELEMENTS + tanks + k], 2 * tanks + k
            c.get_link(project, pump, en.POWER, station[at:].ctypes.data)
            c.get_link(project, pump, en.SETTING, station[at + pumps :].ctypes.data)
        if plan[QUALITY]:
            c.run_q(project, step.ctypes.data)
            c.get_nodes(project, en.QUALITY, nodes[2, row].ctypes.data)
            step[0] = 0
        row += 1
        if code[0] > en.ERRORS or not abs(total) < 1e100 or row - first >= plan[MAX_STEPS]:
            code[0] = FAILED
            head[:] = demand[:] = flows[:] = station[:] = 0.0
            return row
        if time[0] >= plan[DURATION]:
            return row
        brief = plan[GUARDED_STEP] and _about_to_empty(plan, scales, demand, station)
        if brief:
            c.set_time(project, en.HYDRAULIC_STEP, 2)
        c.next_h(project, step.ctypes.data)
        if brief:
            c.set_time(project, en.HYDRAULIC_STEP, plan[GUARDED_STEP])
        if step[0] == 0:  # the file says to stop when unbalanced
            code[0] = FAILED
            return row
        if plan[QUALITY]:
            length = step[0]
            c.next_q(project, step.ctypes.data)
            step[0] = length  # it gives 0 for a step that ends past the duration
        if until_s <= time[0] + step[0] < plan[DURATION]:
            return row
    return -1


@njit(nogil=True, cache=True)
def run_all(
    plan: Ints,
    scales: Floats,
    slots: Ints,
    memory: Floats,
    pipes: Floats,
    values: Floats,
    factors: Floats,
    first: Ints,
    diameter: Floats,
    ranges: Floats,
    clock: Ints,
    nodes: Floats,
    flow: Floats,
    stations: Floats,
) -> int:
    """One whole run for each row of `values`. Returns the rows used, or -1 as `advance` does."""
    row = 0
    for run in range(len(values)):
        apply(plan, slots, memory, pipes, values[run])
        restart(plan, scales, pipes, diameter[run], ranges[run])
        noise = factors[run % len(factors)]
        row = advance(plan, scales, noise, END, row, row, clock, nodes, flow, stations)
        if row < 0:
            break
        first[run + 1] = row
    return row
