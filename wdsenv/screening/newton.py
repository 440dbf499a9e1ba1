"""Heads and flows of the designs in the lanes, by the gradient method (Todini and Pilati 1988).

Each iteration replaces every link's head-loss curve by a straight line through its present flow,
solves the resulting linear network for heads, and reads the new flows off the lines.
"""

import math

from wdsenv.screening import equations, valves
from wdsenv.screening.headloss import darcy_weisbach, power_law
from wdsenv.screening.lanes import Lanes, Mask, everywhere, full, in_lanes, larger, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import CLOSED, Work

# A design is solved when its links' head losses miss their falls in head by less than this in
# all. No head can then be wrong by more.
HEAD_TOLERANCE_M = 0.003
# The flows that would mend those misses must also be less than this share of all flow, which is
# the stricter test where pipes are large.
FLOW_TOLERANCE = 1e-4
MAX_ITERATIONS = 30  # most designs need four to seven
START_VELOCITY_M_S = 0.5


@in_lanes
def solve(model: Model, work: Work) -> Mask:
    """Fill in `head_m` and `flow_m3_s`. Returns the lanes that were solved."""
    cut_off = _branch_flows(model, work)
    for node in model.ordering.nodes:
        work.head_m[node] = full(0.0)
    for link in model.ordering.looped:
        area_m2 = math.pi / 4 * work.diameter_m[link] * work.diameter_m[link]
        work.base_flow_m3_s[link], work.conductance[link] = START_VELOCITY_M_S * area_m2, full(0.0)
    valves.start(model, work)

    # A settled lane keeps its result, so that it does not depend on how long the others take.
    settled = statuses_hold = full(0.0) > 0.0
    for _ in range(MAX_ITERATIONS):
        settled |= _linearise(model, work, settled) & statuses_hold
        if everywhere(settled | cut_off):
            break
        valves.regulate(model, work)
        cut_off |= equations.solve(model, work, settled) & ~settled
        statuses_hold = valves.switch(model, work, settled)
    _branch_heads(model, work)
    return settled & ~cut_off


@in_lanes
def _slopes(model: Model, work: Work, link: int, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    """A link's head loss / flow and d head loss / d flow, at a flow in either direction."""
    flow_m3_s = abs(flow_m3_s)
    if model.formula.darcy:
        secant, tangent = darcy_weisbach(
            work.resistance[link], work.relative_roughness[link], work.laminar_m3_s[link], flow_m3_s
        )
    else:
        secant, tangent = power_law(model.formula, work.resistance[link], flow_m3_s)
    if model.minor_loss[link]:
        minor = work.minor_resistance[link] * flow_m3_s
        secant, tangent = secant + minor, tangent + 2.0 * minor
    least = work.least_resistance[link]
    return larger(secant, least), larger(tangent, least)


@in_lanes
def _linearise(model: Model, work: Work, settled: Mask) -> Mask:
    """Take the flows that the heads give, and set up the equations there.

    Returns the lanes in which flows and heads agree.
    """
    ordering = model.ordering
    equations.clear(model, work)
    head_error_m = flow_error_m3_s = all_flow_m3_s = full(0.0)
    for k, link in enumerate(ordering.looped):
        start, end = ordering.ends[link, 0], ordering.ends[link, 1]
        fall_m = work.head_m[start] - work.head_m[end]
        flow_m3_s = work.base_flow_m3_s[link] + work.conductance[link] * fall_m
        work.flow_m3_s[link] = where(settled, work.flow_m3_s[link], flow_m3_s)
        secant, tangent = _slopes(model, work, link, flow_m3_s)
        loss_m = secant * flow_m3_s

        # Newton's tangent is slow to shrink a flow that is far too large, and overshoots from one
        # that is far too small. The chord to where the curve has this fall in head does neither,
        # and becomes the tangent as the two meet. For a square law, this is that chord:
        root = math.sqrt(larger(fall_m * loss_m, 0.0))
        size = abs(loss_m) + 1e-30
        conductance = size / (secant * size + (tangent - secant) * root)

        base_m3_s = flow_m3_s - conductance * loss_m
        work.base_flow_m3_s[link], work.conductance[link] = base_m3_s, conductance
        work.coupling[ordering.edge_of[k]] += conductance
        work.supply[start] -= base_m3_s
        work.supply[end] += base_m3_s

        miss_m = abs(loss_m - fall_m)
        head_error_m += miss_m
        flow_error_m3_s += miss_m * conductance
        all_flow_m3_s += abs(flow_m3_s)
    return (head_error_m < HEAD_TOLERANCE_M) & (flow_error_m3_s <= FLOW_TOLERANCE * all_flow_m3_s)


@in_lanes
def _branch_flows(model: Model, work: Work) -> Mask:
    """Add up the demands from the tips inwards. Returns the lanes in which a branch is closed."""
    branches, closed = model.ordering.branches, full(0.0) > 0.0
    for node in range(len(model.demand_m3_s) + len(model.source_head_m)):
        work.outflow_m3_s[node] = work.demand_m3_s[node]
    for k in range(len(branches)):
        link, inner, outer = branches[k, 0], branches[k, 1], branches[k, 2]
        outflow_m3_s = work.outflow_m3_s[outer]
        work.outflow_m3_s[inner] += outflow_m3_s
        outwards = model.ordering.ends[link, 1] == outer
        work.flow_m3_s[link] = outflow_m3_s if outwards else -outflow_m3_s
        closed |= work.least_resistance[link] >= CLOSED
    return closed


@in_lanes
def _branch_heads(model: Model, work: Work) -> None:
    """Take off the head losses from the core outwards."""
    branches = model.ordering.branches
    for k in range(len(branches) - 1, -1, -1):
        link, inner, outer = branches[k, 0], branches[k, 1], branches[k, 2]
        outflow_m3_s = work.outflow_m3_s[outer]
        secant, _ = _slopes(model, work, link, outflow_m3_s)
        work.head_m[outer] = work.head_m[inner] - secant * outflow_m3_s
