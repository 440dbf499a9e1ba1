"""The compiled loop: apply a design's settings, step EPANET through time, record each step.

`run_all` is the whole of an evaluation. The operation environment calls its parts itself, a
period at a time. Indices of nodes and links are EPANET's here, from 1.
"""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics import codes
from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.calls import make_calls
from wdsenv.jit import compiled

FAILED = 110  # EPANET's code for equations that it cannot solve
END = 2**62  # a time that no run reaches
BUFFERS_FULL = -1
ABSURD_HEAD_M = 1e100  # heads that add up to this, or to NaN, come from a solver that has blown up
# EPANET misses the emptying of a tank with under half a second of water left, and draws on it for
# a whole step. A step this short makes it notice.
GUARD_STEP_S = 2
# The parts of a junction's outflow, in the order of `Trace.outflows_m3_s`.
OUTFLOWS = (codes.CONSUMED_FLOW, codes.REQUIRED_FLOW, codes.EMITTER_FLOW, codes.LEAKAGE_FLOW)

SETUP = np.dtype(
    [
        ("project", np.int64),  # EPANET's handle
        ("duration_s", np.int64),
        ("step_s", np.int64),
        ("quality_step_s", np.int64),
        ("report_step_s", np.int64),
        ("period_s", np.int64),  # of the factors on demand
        ("start_s", np.int64),  # EPANET's time at the start of the present run
        ("max_steps", np.int64),  # a run that takes this many counts as unsolved
        ("quality", np.int64),  # whether water quality is simulated
        ("guarded", np.int64),  # whether to take GUARD_STEP_S before a tank empties
        ("flow_unit", np.float64),  # the file's units in SI
        ("length_unit", np.float64),
        ("quality_unit", np.float64),
        ("demand_factor", np.float64),  # the file's own
    ]
)
# A link that controls or rules act on.
SWITCHED = np.dtype([("link", np.int64), ("kind", np.int64), ("setting_unit", np.float64)])


class Model(NamedTuple):
    """An open project, and what the loop must know of it."""

    setup: np.ndarray  # one record of SETUP
    calls: np.ndarray  # that write a design's settings
    tanks: Ints
    pumps: Ints
    switched: np.ndarray  # records of SWITCHED
    diameter_m: Floats  # of each link, as last set
    built: Floats  # 1 or 0 for each link, as last set


class Buffers(NamedTuple):
    """Room for the results. The fields are those of a `Trace`."""

    first: Ints
    diameter_m: Floats
    min_level_m: Floats
    max_level_m: Floats
    time_s: Ints
    step_s: Ints
    code: Ints
    head_m: Floats
    demand_m3_s: Floats
    quality: Floats
    flow_m3_s: Floats
    volume_m3: Floats
    level_m: Floats
    power_kw: Floats
    speed: Floats
    link_state: Floats
    outflows_m3_s: Floats


@compiled
def apply(model: Model, settings: Floats, mid_run: bool) -> None:
    """Write one design's settings into EPANET. In `mid_run`, only its patterns."""
    setup = model.setup[0]
    start_s = make_calls(
        setup.project,
        model.calls,
        settings,
        model.diameter_m,
        model.built,
        setup.quality != 0,
        mid_run,
    )
    if not mid_run and start_s != setup.start_s:
        setup.start_s = start_s
        c.set_time(setup.project, en.DURATION, start_s + setup.duration_s)


@compiled
def restart(model: Model, out: Buffers, run: int) -> None:
    """Record what is built, and go back to the start with fresh flows, whatever ran before."""
    setup = model.setup[0]
    for link in range(len(model.built)):
        out.diameter_m[run, link] = model.diameter_m[link] * model.built[link]
    for k in range(len(model.tanks)):
        c.get_node(
            setup.project, model.tanks[k], en.MIN_LEVEL, out.min_level_m[run, k:].ctypes.data
        )
        c.get_node(
            setup.project, model.tanks[k], en.MAX_LEVEL, out.max_level_m[run, k:].ctypes.data
        )
        out.min_level_m[run, k] *= setup.length_unit
        out.max_level_m[run, k] *= setup.length_unit
    c.init_h(setup.project, en.FRESH_FLOWS)
    if setup.quality:
        c.init_q(setup.project, 0)
    if setup.start_s:
        c.set_time(setup.project, en.TIME, setup.start_s)


@compiled
def _scale(values: Floats, unit: float) -> float:
    """Convert in place, and give the sum."""
    total = 0.0
    for i in range(len(values)):
        values[i] *= unit
        total += values[i]
    return total


@compiled
def _record(model: Model, out: Buffers, row: int) -> bool:
    """Read the solved step into `row`, in SI. Returns whether its heads are numbers."""
    setup = model.setup[0]
    project, head_m = setup.project, out.head_m[row]
    c.get_nodes(project, en.HEAD, head_m.ctypes.data)
    c.get_nodes(project, en.DEMAND, out.demand_m3_s[row].ctypes.data)
    c.get_links(project, en.FLOW, out.flow_m3_s[row].ctypes.data)
    total_head_m = _scale(head_m, setup.length_unit)
    _scale(out.demand_m3_s[row], setup.flow_unit)
    _scale(out.flow_m3_s[row], setup.flow_unit)
    for part in range(out.outflows_m3_s.shape[1]):
        c.get_nodes(project, OUTFLOWS[part], out.outflows_m3_s[row, part].ctypes.data)
        _scale(out.outflows_m3_s[row, part], setup.flow_unit)
    for k in range(len(model.tanks)):
        node, volume, bottom = model.tanks[k], out.volume_m3[row, k:], out.level_m[row, k:]
        c.get_node(project, node, en.VOLUME, volume.ctypes.data)
        c.get_node(project, node, en.ELEVATION, bottom.ctypes.data)
        out.volume_m3[row, k] = volume[0] * setup.length_unit**3
        out.level_m[row, k] = head_m[node - 1] - bottom[0] * setup.length_unit
    for k in range(len(model.pumps)):
        c.get_link(project, model.pumps[k], en.POWER, out.power_kw[row, k:].ctypes.data)
        c.get_link(project, model.pumps[k], en.SETTING, out.speed[row, k:].ctypes.data)
    for k in range(len(model.switched)):
        state = out.link_state[row, k:]
        state[0] = _commanded(project, model.switched[k], state)
    return abs(total_head_m) < ABSURD_HEAD_M


@compiled
def _commanded(project: int, link: np.record, scratch: Floats) -> float:
    """The state that controls have put a link in, whatever the solver makes of it just now."""
    c.get_link(project, link["link"], codes.SOLVER_STATUS, scratch.ctypes.data)
    status = scratch[0]
    closed = status == codes.STATUS_CLOSED
    if link["kind"] <= en.PIPE or link["kind"] == codes.GPV:
        return 0.0 if closed else 1.0
    c.get_link(project, link["link"], en.SETTING, scratch.ctypes.data)
    if link["kind"] == en.PUMP:
        return 0.0 if closed else scratch[0]
    if scratch[0] != 0 or status > codes.STATUS_OPEN:  # a valve held open or shut reads as 0
        return scratch[0] * link["setting_unit"]
    return en.CLOSED if closed else en.OPEN


@compiled
def _about_to_empty(model: Model, out: Buffers, row: int) -> bool:
    """Whether a tank has less than a second of water left."""
    setup, least = model.setup[0], np.empty(1)
    for k in range(len(model.tanks)):
        outflow_m3_s = -out.demand_m3_s[row, model.tanks[k] - 1]
        if outflow_m3_s > 0:
            c.get_node(setup.project, model.tanks[k], en.MIN_VOLUME, least.ctypes.data)
            if 0 < out.volume_m3[row, k] - least[0] * setup.length_unit**3 < outflow_m3_s:
                return True
    return False


@compiled
def _step(model: Model, out: Buffers, row: int) -> int:
    """Move on from `row`, and give the step's length. It is 0 if the file says to stop."""
    setup, step = model.setup[0], out.step_s[row:]
    longest_s = setup.duration_s - out.time_s[row]  # EPANET itself would run past the end
    if setup.start_s:  # EPANET has not kept count of the report times, where steps end
        since_report_s = (setup.start_s + out.time_s[row]) % setup.report_step_s
        longest_s = min(longest_s, setup.report_step_s - since_report_s)
    if setup.guarded and _about_to_empty(model, out, row):
        longest_s = min(longest_s, GUARD_STEP_S)
    if longest_s < setup.step_s:
        c.set_time(setup.project, en.HYDRAULIC_STEP, longest_s)
    c.next_h(setup.project, step.ctypes.data)
    if longest_s < setup.step_s:
        c.set_time(setup.project, en.HYDRAULIC_STEP, setup.step_s)
        c.set_time(setup.project, en.QUALITY_STEP, setup.quality_step_s)
    length_s = step[0]
    if setup.quality and length_s:
        c.next_q(setup.project, step.ctypes.data)
    return length_s


@compiled
def _blank(out: Buffers, row: int) -> None:
    """Mark a step as unsolved."""
    out.code[row] = FAILED
    for values in (out.head_m, out.demand_m3_s, out.flow_m3_s, out.volume_m3, out.level_m):
        _zero(values[row])
    for values in (out.power_kw, out.speed, out.link_state):
        _zero(values[row])
    for part in range(out.outflows_m3_s.shape[1]):
        _zero(out.outflows_m3_s[row, part])


@compiled
def _zero(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@compiled
def advance(model: Model, out: Buffers, factors: Floats, until_s: int, first: int, row: int) -> int:
    """Solve and record steps, up to `until_s` or the end of the run.

    Args:
        model: The project.
        out: Where the steps go.
        factors: On all demands, one a period; or none.
        until_s: The time into the run at which to pause.
        first: The row at which the run began.
        row: The first free row.

    Returns:
        The next free row, or BUFFERS_FULL.
    """
    setup = model.setup[0]
    project = setup.project
    while row < len(out.time_s):
        time, step = out.time_s[row:], out.step_s[row:]
        time[0] = step[0] = 0  # where C's long has 32 bits, EPANET writes only half of each
        if len(factors):
            c.get_time(project, en.TIME, time.ctypes.data)
            factor = factors[time[0] // setup.period_s % len(factors)]
            c.set_option(project, en.DEMAND_FACTOR, setup.demand_factor * factor)
        out.code[row] = c.run_h(project, time.ctypes.data)
        time[0] -= setup.start_s
        sound = _record(model, out, row)
        if setup.quality:
            c.run_q(project, step.ctypes.data)
            c.get_nodes(project, en.QUALITY, out.quality[row].ctypes.data)
            _scale(out.quality[row], setup.quality_unit)
            step[0] = 0
        if out.code[row] > en.ERRORS or not sound or row + 1 - first >= setup.max_steps:
            _blank(out, row)
            return row + 1
        if time[0] >= setup.duration_s:
            return row + 1
        step[0] = _step(model, out, row)
        if step[0] == 0:  # the file says to stop when unbalanced
            out.code[row] = FAILED
            return row + 1
        row += 1
        if until_s <= time[0] + step[0] < setup.duration_s:
            return row
    return BUFFERS_FULL


@compiled
def run_all(model: Model, out: Buffers, settings: Floats, factors: Floats) -> int:
    """One whole run for each row of `settings`. Returns the rows used, or BUFFERS_FULL."""
    row, mid_run = np.int64(0), np.bool_(False)  # typed, or numba compiles for the literals too
    for run in range(len(settings)):
        apply(model, settings[run], mid_run)
        restart(model, out, run)
        row = advance(model, out, factors[run % len(factors)], np.int64(END), row, row)
        if row == BUFFERS_FULL:
            break
        out.first[run + 1] = row
    return int(row)
