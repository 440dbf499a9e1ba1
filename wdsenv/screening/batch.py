"""The compiled loop: put designs into the lanes, solve them, and write out the results."""

from typing import NamedTuple

from wdsenv.arrays import Floats, Ints
from wdsenv.jit import compiled
from wdsenv.screening import newton
from wdsenv.screening.headloss import DARCY_WEISBACH, LAMINAR, resistance
from wdsenv.screening.lanes import (
    WIDTH,
    Lanes,
    Rows,
    as_lanes,
    full,
    in_lanes,
    read_column,
    take_rows,
    where,
    write_column,
)
from wdsenv.screening.margins import Bounds, judge
from wdsenv.screening.model import Model, Setting
from wdsenv.screening.work import CLOSED, OPEN, Work

NEGATIVE_PRESSURE = 6  # EPANET's warning
UNSOLVED, ON_THE_EDGE = -1, -2  # in place of a warning: a design that is left to EPANET


class Results(NamedTuple):
    """A row for each design, as in a `Trace`."""

    code: Floats  # (designs, 1): 0, NEGATIVE_PRESSURE, UNSOLVED or ON_THE_EDGE
    diameter_m: Floats
    head_m: Floats
    demand_m3_s: Floats
    flow_m3_s: Floats


@compiled(error_model="numpy", _nrt=False)
def solve_all(
    model: Model, bounds: Bounds, memory: Work, values: Floats, waiting: Ints, results: Results
) -> None:
    """Solve a steady state for each design, and then replay those on the edge of a limit.

    Args:
        model: The network under one loading.
        bounds: That loading's limits.
        memory: From `work_for(model)`, and used by no other thread.
        values: The value of each of the model's targets, (designs, targets), in SI.
        waiting: The numbers of the rows of `values`, which are overwritten.
        results: Where the results go, with as many rows.
    """
    work, count = as_lanes(memory), len(waiting)
    for attempt in range(1 + model.replayable):
        replay = attempt > 0
        for first in range(0, count, WIDTH):
            rows = take_rows(waiting[first:count])
            _load(model, work, values, rows)
            solved = newton.solve(model, work, replay)
            _add_flows_at_fixed_heads(model, work)
            sound, negative, on_the_edge = judge(model, bounds, work, replay)
            code = where(on_the_edge, ON_THE_EDGE, where(negative, NEGATIVE_PRESSURE, 0))
            write_column(results.code, rows, 0, where(solved & sound, code, UNSOLVED))
            _write(results.diameter_m, rows, work.diameter_m)
            _write(results.head_m, rows, work.head_m)
            _write(results.demand_m3_s, rows, work.demand_m3_s)
            _write(results.flow_m3_s, rows, work.flow_m3_s)
        done, count = waiting[:count], 0
        for row in done:
            if results.code[row, 0] == ON_THE_EDGE:
                waiting[count] = row
                count += 1


@in_lanes
def _value(setting: Setting, link: int, values: Floats, rows: Rows) -> Lanes:
    if setting.column[link] < 0:
        return full(setting.default[link])
    value = read_column(values, rows, setting.column[link])
    return where(value == value, value, setting.default[link])  # NaN leaves it as the file has it


@in_lanes
def _load(model: Model, work: Work, values: Floats, rows: Rows) -> None:
    """Set up the links and demands of the designs in these rows."""
    formula = model.formula
    for link, length_m in enumerate(model.length_m):
        diameter_m = _value(model.diameter_m, link, values, rows)
        roughness = _value(model.roughness, link, values, rows)
        work.diameter_m[link] = diameter_m
        work.resistance[link] = resistance(formula, length_m, diameter_m, roughness)
        if formula.kind == DARCY_WEISBACH:
            work.relative_roughness[link] = roughness / (1000.0 * diameter_m)  # roughness is in mm
            work.laminar_m3_s[link] = LAMINAR / formula.reynolds * diameter_m
        if model.minor_loss[link]:
            square = diameter_m * diameter_m
            work.minor_resistance[link] = formula.minor * model.minor_loss[link] / (square * square)
        if model.may_close[link]:
            built = _value(model.built, link, values, rows)
            is_open = built * _value(model.open, link, values, rows) > 0.0
            work.diameter_m[link] *= built
            work.least_resistance[link] = where(is_open, OPEN, CLOSED)
            # A file may give a pipe that is not there an absurd diameter.
            work.resistance[link] = where(is_open, work.resistance[link], 0.0)
            work.minor_resistance[link] = where(is_open, work.minor_resistance[link], 0.0)
    for node, demand_m3_s in enumerate(model.demand_m3_s):
        work.demand_m3_s[node] = full(demand_m3_s)
    demands = model.set_demands
    for k, node in enumerate(demands.node):
        work.demand_m3_s[node] += demands.factor[k] * read_column(values, rows, demands.column[k])


@in_lanes
def _add_flows_at_fixed_heads(model: Model, work: Work) -> None:
    """Fill in the flows of regulating valves, and each source's demand, which is its inflow."""
    for k, link in enumerate(model.reducing):
        work.flow_m3_s[link] += work.regulated_m3_s[k]
    junctions = len(model.demand_m3_s) - len(model.source_head_m)
    for link in model.source_links:
        start, end = model.skeleton.ends[link, 0], model.skeleton.ends[link, 1]
        if start >= junctions:
            work.demand_m3_s[start] -= work.flow_m3_s[link]
        if end >= junctions:
            work.demand_m3_s[end] += work.flow_m3_s[link]


@in_lanes
def _write(table: Floats, rows: Rows, columns: Lanes) -> None:
    for column in range(table.shape[1]):
        write_column(table, rows, column, columns[column])
