"""The compiled loop: put designs into the lanes, solve them, and write out the results."""

from typing import NamedTuple

from wdsenv.arrays import Floats
from wdsenv.jit import compiled
from wdsenv.screening import newton
from wdsenv.screening.headloss import LAMINAR, resistance
from wdsenv.screening.lanes import (
    WIDTH,
    Lanes,
    as_lanes,
    full,
    in_lanes,
    read_column,
    where,
    write_column,
)
from wdsenv.screening.margins import Bounds, negative_pressure, on_the_edge
from wdsenv.screening.model import Model, Setting
from wdsenv.screening.work import CLOSED, OPEN, Work

FOR_EPANET = -1  # in place of a warning code: the design is unsolved, or on the edge of a limit
NEGATIVE_PRESSURE = 6  # EPANET's warning


class Results(NamedTuple):
    """A row for each design, as in a `Trace`."""

    code: Floats  # (designs, 1): 0, NEGATIVE_PRESSURE or FOR_EPANET
    diameter_m: Floats
    head_m: Floats
    demand_m3_s: Floats
    flow_m3_s: Floats


@compiled(error_model="numpy", _nrt=False)
def solve_all(model: Model, bounds: Bounds, memory: Work, values: Floats, results: Results) -> None:
    """Solve a steady state for each design, `WIDTH` at a time.

    Args:
        model: The network under one loading.
        bounds: That loading's limits.
        memory: From `work_for(model)`, and used by no other thread.
        values: The value of each of the model's targets, (designs, targets), in SI.
        results: Where the results go, with as many rows.
    """
    work = as_lanes(memory)
    for first in range(0, len(values), WIDTH):
        _load(model, work, values[first:], results.diameter_m[first:])
        solved = newton.solve(model, work)
        _finish_flows(model, work)
        code = where(negative_pressure(bounds, work), NEGATIVE_PRESSURE, 0)
        code = where(solved & ~on_the_edge(model, bounds, work), code, FOR_EPANET)
        write_column(results.code[first:], 0, code)
        head_m, demand_m3_s = results.head_m[first:], results.demand_m3_s[first:]
        for node in range(head_m.shape[1]):
            write_column(head_m, node, work.head_m[node])
        for node in range(head_m.shape[1]):
            write_column(demand_m3_s, node, work.demand_m3_s[node])
        flow_m3_s = results.flow_m3_s[first:]
        for link in range(flow_m3_s.shape[1]):
            write_column(flow_m3_s, link, work.flow_m3_s[link])


@in_lanes
def _value(setting: Setting, element: int, values: Floats) -> Lanes:
    column = setting.column[element]
    return full(setting.default[element]) if column < 0 else read_column(values, column)


@in_lanes
def _load(model: Model, work: Work, values: Floats, built_diameter_m: Floats) -> None:
    """Set up the links and demands of the first `WIDTH` designs, and record what they build."""
    formula = model.formula
    for link, length_m in enumerate(model.length_m):
        diameter_m, roughness = (
            _value(model.diameter_m, link, values),
            _value(model.roughness, link, values),
        )
        built = _value(model.built, link, values)
        work.diameter_m[link] = diameter_m * built
        write_column(built_diameter_m, link, work.diameter_m[link])
        work.least_resistance[link] = where(
            built * _value(model.open, link, values) > 0.0, OPEN, CLOSED
        )
        work.resistance[link] = resistance(formula, length_m, diameter_m, roughness)
        if formula.darcy:
            work.relative_roughness[link] = roughness / (1000.0 * diameter_m)  # roughness is in mm
            work.laminar_m3_s[link] = LAMINAR / formula.reynolds * diameter_m
        if model.minor_loss[link]:
            square = diameter_m * diameter_m
            work.minor_resistance[link] = formula.minor * model.minor_loss[link] / (square * square)
    junctions = len(model.demand_m3_s)
    for node in range(junctions + len(model.source_head_m)):
        work.demand_m3_s[node] = full(model.demand_m3_s[node] if node < junctions else 0.0)


@in_lanes
def _finish_flows(model: Model, work: Work) -> None:
    """As EPANET reports them: a closed link has no flow, and a source's demand is its inflow."""
    for link in model.ordering.looped:
        work.flow_m3_s[link] = where(
            work.least_resistance[link] < CLOSED, work.flow_m3_s[link], 0.0
        )
    for k, link in enumerate(model.reducing):
        work.flow_m3_s[link] += work.regulated_m3_s[k]
    junctions = len(model.demand_m3_s)
    for link in model.source_links:
        start, end = model.ordering.ends[link, 0], model.ordering.ends[link, 1]
        if start >= junctions:
            work.demand_m3_s[start] -= work.flow_m3_s[link]
        if end >= junctions:
            work.demand_m3_s[end] += work.flow_m3_s[link]
