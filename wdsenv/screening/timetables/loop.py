"""The compiled loop of the table: EPANET's own time stepping, with interpolation for its solver.

Each tank's range is cut into equal cells. The corners of the cells, together with a pattern period
and a set of running pumps, are the table's *points*. Between corners, values are interpolated on
Kuhn's triangulation, which needs one corner more than there are tanks. A tank that is exactly full
or empty has a coordinate of its own, because EPANET then closes it.

EPANET misses the emptying of a tank about every second time, by a rounding that cannot be foretold.
The tank then goes on supplying, which breaks the mass balance. Here it always does, so that a
search does not come to rely on that luck.
"""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.loop import FAILED, Buffers
from wdsenv.jit import compiled

FREE = -1  # a slot without a key
NEGATIVE_PRESSURE = 6  # EPANET's warning
STILL_M3_S = 3e-8  # EPANET takes a smaller flow for none
DREGS = 1e-9  # the share of a tank that is left when it has drained, so that it stays open
ROW_S = 300  # briefer steps share a row of the trace, so that chatter does not fill it
MIXER = 0x5851F42D4C957F2D  # an odd number whose product with a key scatters it

# Nothing here allocates, and counting references to the many arrays would take most of the time.
_lean = compiled(_nrt=False)

GRID = np.dtype(
    [
        ("duration_s", np.int64),
        ("step_s", np.int64),
        ("report_step_s", np.int64),
        ("pattern_step_s", np.int64),
        ("pattern_start_s", np.int64),
        ("max_steps", np.int64),
        ("cells", np.int64),  # of each tank. Corners count from 0; then come "empty" and "full"
        ("periods", np.int64),  # after which the patterns repeat
        ("modes", np.int64),  # how many sets of running pumps there are
    ]
)
TANK = np.dtype(
    [
        ("node", np.int64),
        ("start_m3", np.float64),
        ("empty_m3", np.float64),
        ("full_m3", np.float64),
        ("empty_m", np.float64),
        ("area_m2", np.float64),
    ]
)
PROGRESS = np.dtype(
    [(name, np.int64) for name in ("run", "time_s", "steps", "switch", "row", "row_s")]
)


class Table(NamedTuple):
    """The points solved so far, in a hash table with linear probing."""

    grid: np.ndarray  # one record of GRID
    tanks: np.ndarray  # records of TANK
    keys: Ints  # (slots,), a power of two
    points: Ints  # (slots,): the row of each key in the arrays below
    code: Ints  # EPANET's warning, other than negative pressure
    rates: Floats  # each tank's inflow, each pump's power, and the least pressure of a consumer
    state: np.ndarray  # heads, demands, flows and speeds, in single precision


class Runs(NamedTuple):
    """Designs' runs, which pause whenever they need points that are not solved yet."""

    switch_s: Ints  # (runs, times), from 0 and ascending: when each of `mode` begins
    mode: Ints  # (runs, times): a bit for each running pump
    progress: np.ndarray  # one record of PROGRESS
    volume_m3: Floats
    # The points around the present state, with room for one more than there are tanks.
    keys: Ints
    points: Ints
    weights: Floats
    strides: Ints  # from each key to the next
    rates: Floats  # interpolated from `Table.rates`


@_lean
def row_step_s(step_s: int) -> int:
    """How often a row begins whatever happens: at every regular step, unless those are brief."""
    return step_s * max(ROW_S // step_s, 1)


@_lean
def _slot_of(keys: Ints, key: int) -> int:
    """The slot that holds a key, or the free one where it belongs."""
    slot = (key * MIXER >> 32) & (len(keys) - 1)
    while keys[slot] != key and keys[slot] != FREE:
        slot = (slot + 1) & (len(keys) - 1)
    return slot


@_lean
def enter(table: Table, keys: Ints, point: int) -> int:
    """Give each new key the next row, from `point` on. Moves them to the front, and counts them."""
    count = 0
    for key in keys:
        slot = _slot_of(table.keys, key)
        if table.keys[slot] == FREE:
            table.keys[slot], table.points[slot], keys[count] = key, point + count, key
            count += 1
    return count


@_lean
def _surround(table: Table, run: Runs, key: int) -> int:
    """Find the points around the tanks' volumes, and their weights. Returns their number."""
    cells, count, weights, strides = table.grid[0].cells, 1, run.weights, run.strides
    stride = (cells + 3) ** len(table.tanks)
    key *= stride
    weights[0] = 1.0
    for k in range(len(table.tanks)):
        tank, stride = table.tanks[k], stride // (cells + 3)
        share = (run.volume_m3[k] - tank.empty_m3) / (tank.full_m3 - tank.empty_m3)
        if not 0 < share < 1:
            key += stride * (cells + 1 + (share >= 1))
            continue
        corner = int(share * cells)
        key += stride * corner
        # Keep the distances into the cells in descending order.
        at, into = count, share * cells - corner
        while at > 1 and weights[at - 1] < into:
            weights[at], strides[at] = weights[at - 1], strides[at - 1]
            at -= 1
        weights[at], strides[at] = into, stride
        count += 1
    run.keys[0] = key
    for k in range(1, count):
        run.keys[k] = run.keys[k - 1] + strides[k]
        weights[k - 1] -= weights[k]
    return count


@_lean
def _step_length(table: Table, run: Runs, inflow_m3_s: Floats) -> int:
    """The time to the next report, pattern change, switch, or full or empty tank."""
    grid, now = table.grid[0], run.progress[0]
    period = (now.time_s + grid.pattern_start_s) // grid.pattern_step_s
    step_s = min(
        grid.step_s,
        grid.duration_s - now.time_s,
        grid.report_step_s - now.time_s % grid.report_step_s,
        (period + 1) * grid.pattern_step_s - now.time_s,
    )
    for later in range(now.switch + 1, run.mode.shape[1]):
        if run.mode[now.run, later] != run.mode[now.run, now.switch]:
            step_s = min(step_s, run.switch_s[now.run, later] - now.time_s)
            break
    for k in range(len(table.tanks)):
        if abs(inflow_m3_s[k]) > STILL_M3_S:
            end_m3 = table.tanks[k].full_m3 if inflow_m3_s[k] > 0 else table.tanks[k].empty_m3
            left_s = (end_m3 - run.volume_m3[k]) / inflow_m3_s[k] + 0.5
            if 1 <= left_s < step_s:
                step_s = int(left_s)
    return step_s


@_lean
def _open_row(table: Table, run: Runs, points: Ints, weights: Floats, out: Buffers) -> None:
    """Begin the next row of the trace, with the state of the network now."""
    now = run.progress[0]
    now.row, now.row_s = now.row + 1, 0
    row, column = now.row, 0
    out.time_s[row], out.step_s[row], out.code[row] = now.time_s, 0, 0
    for values in (out.head_m[row], out.demand_m3_s[row], out.flow_m3_s[row], out.speed[row]):
        for i in range(len(values)):
            values[i] = 0.0
        for k in range(len(points)):
            known = table.state[points[k], column:]
            for i in range(len(values)):
                values[i] += weights[k] * known[i]
        column += len(values)
    for k in range(len(table.tanks)):
        tank = table.tanks[k]
        out.volume_m3[row, k] = run.volume_m3[k]
        out.level_m[row, k] = tank.empty_m + (run.volume_m3[k] - tank.empty_m3) / tank.area_m2


@_lean
def _take_step(table: Table, run: Runs, rates: Floats, step_s: int, out: Buffers) -> None:
    """Fill and drain the tanks, and keep the row's inflows and powers as means over its steps."""
    now, tanks = run.progress[0], len(table.tanks)
    row = now.row
    now.time_s, now.row_s = now.time_s + step_s, now.row_s + step_s
    out.step_s[row] = now.row_s
    for k in range(tanks):
        tank = table.tanks[k]
        gained_m3 = 0.0
        if abs(rates[k]) > STILL_M3_S:
            gained_m3 = rates[k] * step_s
            if run.volume_m3[k] + gained_m3 + rates[k] >= tank.full_m3:  # full within a second
                gained_m3, run.volume_m3[k] = tank.full_m3 - run.volume_m3[k], tank.full_m3
            else:
                dregs_m3 = tank.empty_m3 + DREGS * (tank.full_m3 - tank.empty_m3)
                run.volume_m3[k] = max(run.volume_m3[k] + gained_m3, dregs_m3)
        earlier_m3 = out.demand_m3_s[row, tank.node] * (now.row_s - step_s)
        out.demand_m3_s[row, tank.node] = (earlier_m3 + gained_m3) / now.row_s
    for k in range(out.power_kw.shape[1]):
        earlier_kj = out.power_kw[row, k] * (now.row_s - step_s)
        out.power_kw[row, k] = (earlier_kj + rates[tanks + k] * step_s) / now.row_s


@_lean
def _advance_one(table: Table, run: Runs, out: Buffers) -> int:
    """Go on with the present run, as `advance` does with all."""
    grid, now, weights, points, rates = (
        table.grid[0],
        run.progress[0],
        run.weights,
        run.points,
        run.rates,
    )
    regular_s = row_step_s(grid.step_s)
    while True:
        before = now.switch
        switch = before
        while switch + 1 < run.mode.shape[1] and run.switch_s[now.run, switch + 1] <= now.time_s:
            switch += 1
        period = (now.time_s + grid.pattern_start_s % grid.pattern_step_s) // grid.pattern_step_s
        period %= grid.periods
        count = _surround(table, run, period * grid.modes + run.mode[now.run, switch])
        for k in range(count):
            slot = _slot_of(table.keys, run.keys[k])
            if table.keys[slot] == FREE:
                return count
            points[k] = table.points[slot]
        now.switch, now.steps = switch, now.steps + 1

        nearest = 0
        for i in range(len(rates)):
            rates[i] = 0.0
        for k in range(count):
            nearest = k if weights[k] > weights[nearest] else nearest
            for i in range(len(rates)):
                rates[i] += weights[k] * table.rates[points[k], i]
        code = table.code[points[nearest]] or NEGATIVE_PRESSURE * (rates[-1] < 0)
        for k in range(count):
            if table.code[points[k]] == FAILED or now.steps >= grid.max_steps:
                code = FAILED

        step_s = _step_length(table, run, rates)
        if (
            max(now.row_s, step_s) >= ROW_S
            or run.mode[now.run, switch] != run.mode[now.run, before]
            or now.time_s % regular_s == 0
            or step_s == 0
            or code == FAILED
        ):
            _open_row(table, run, points[:count], weights, out)
        out.code[now.row] = max(out.code[now.row], code)
        if step_s == 0 or code == FAILED:
            for k in range(out.power_kw.shape[1]):
                out.power_kw[now.row, k] = rates[len(table.tanks) + k]
            return 0
        _take_step(table, run, rates, step_s, out)


@_lean
def advance(table: Table, run: Runs, out: Buffers) -> int:
    """Go on with the runs.

    Returns:
        0 when all have ended. Otherwise how many of `run.keys` they need; some are not solved yet.
    """
    now = run.progress[0]
    while now.run < len(run.mode):
        if now.steps == 0:
            for k in range(len(table.tanks)):
                run.volume_m3[k] = table.tanks[k].start_m3
        needed = _advance_one(table, run, out)
        if needed:
            return needed
        now.run += 1
        now.time_s = now.steps = now.switch = 0
        out.first[now.run] = now.row + 1
    return 0
