"""Heads and flows of the designs in the lanes, by the gradient method (Todini and Pilati 1988).

Each iteration replaces every main's head-loss curve by a straight line through its present flow,
solves the resulting linear network for the hubs' heads, and reads the new flows off the lines.

A *replay* starts, steps and stops as EPANET does, so it also makes EPANET's small errors.
Otherwise the method takes a shorter way to the exact solution.
"""

import math

from wdsenv.hydraulics.units import FOOT
from wdsenv.screening import equations, headloss, valves
from wdsenv.screening.lanes import Lanes, Mask, everywhere, full, in_lanes, larger, nowhere, where
from wdsenv.screening.model import MAX_ITERATIONS, Model
from wdsenv.screening.work import OPEN, Work, is_closed

# A design is solved when its mains' head losses miss their falls in head by less than this in
# all. No head can then be wrong by more.
HEAD_TOLERANCE_M = 0.005
# The flows that would mend those misses must also be less than this share of all flow, which is
# the stricter test where pipes are large.
FLOW_TOLERANCE = 2e-4
START_VELOCITY_M_S = 1.0  # at which the first iteration takes head loss / flow as constant
EPANET_START_VELOCITY_M_S = FOOT
# Chords help far from the solution, but only tangents are sure to converge. Going this share of
# the way from the tangent to the chord took the fewest iterations on the sizing benchmarks.
CHORD_ITERATIONS = 6
CHORD_SHARE = 0.7
CUT_OFF_M = 1e3  # a closed link that loses this much is the only way to some demand
_TINY = 1e-60  # keeps 0 / 0 away where nothing flows


@in_lanes
def solve(model: Model, work: Work, replay: bool) -> Mask:
    """Fill in `head_m` and `flow_m3_s`. Returns the lanes that were solved."""
    branch_flow_m3_s = _gather_outflows(model, work)
    valves.start(model, work, EPANET_START_VELOCITY_M_S if replay else 0.0)
    # A settled lane keeps its result, so that it does not depend on how long the others take.
    settled = statuses_hold = doubtful = nowhere()
    next_check = full(model.check_every)  # the iteration, from 1, for EPANET's one-way links
    for iteration in range(MAX_ITERATIONS):
        balanced, main_flow_m3_s = _linearise(model, work, iteration, replay, settled)
        if not replay:
            settled |= balanced & statuses_hold & valves.steady(model, work)
            if everywhere(settled):
                break
        valves.regulate(model, work)
        equations.solve(model, work, settled)

        converged, due = nowhere(), ~settled
        if replay:
            change = _relative_change(model, work, main_flow_m3_s + branch_flow_m3_s)
            converged = change <= model.accuracy if iteration else converged
            # EPANET adds up the corrected flows, so this near the mark it may decide otherwise.
            doubtful |= ~settled & (abs(change - model.accuracy) < 2.0 * model.accuracy**2)
            due &= converged | ((next_check == iteration + 1) & (next_check <= model.last_check))
            next_check = where(due, iteration + 1 + model.check_every, next_check)
        changed = valves.switch_reducing(model, work, ~settled, replay)
        statuses_hold = ~(changed | valves.switch_one_way(model, work, due))
        settled |= converged & statuses_hold
        if everywhere(settled):
            break
    return settled & ~doubtful & ~_fill_in(model, work, replay)


@in_lanes
def _slopes(model: Model, work: Work, link: int, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    """A link's head loss / flow and d head loss / d flow, at a flow in either direction."""
    flow_m3_s, resistance = abs(flow_m3_s), work.resistance[link]
    if model.formula.kind == headloss.HAZEN_WILLIAMS:
        secant, tangent = headloss.hazen_williams(resistance, flow_m3_s)
    elif model.formula.kind == headloss.DARCY_WEISBACH:
        secant, tangent = headloss.darcy_weisbach(
            resistance, work.relative_roughness[link], work.laminar_m3_s[link], flow_m3_s
        )
    else:
        secant, tangent = headloss.chezy_manning(resistance, flow_m3_s)
    if model.minor_loss[link]:
        minor = work.minor_resistance[link] * flow_m3_s
        secant, tangent = secant + minor, tangent + 2.0 * minor
    least = work.least_resistance[link] if model.may_close[link] else full(OPEN)
    return larger(secant, least), larger(tangent, least)


@in_lanes
def _linearise(
    model: Model, work: Work, iteration: int, replay: bool, settled: Mask
) -> tuple[Mask, Lanes]:
    """Take the flows that the last heads give, and set up the equations there.

    Returns the lanes in which flows and heads agree already, and the sum of the links' flows.
    """
    skeleton, chords = model.skeleton, not replay and 0 < iteration < CHORD_ITERATIONS
    start_velocity_m_s = EPANET_START_VELOCITY_M_S if replay else START_VELOCITY_M_S
    equations.clear(model, work)
    head_error_m = flow_error_m3_s = all_flow_m3_s = full(0.0)
    for main in range(len(skeleton.mains)):
        if iteration:
            work.main_flow_m3_s[main] += where(
                settled, 0.0, equations.correction_m3_s(model, work, main)
            )
        flow_m3_s = work.main_flow_m3_s[main]
        loss_m = gross_loss_m = secants = slope = full(0.0)
        for step in range(skeleton.first_step[main], skeleton.first_step[main + 1]):
            link, through_m3_s = skeleton.steps[step, 0], flow_m3_s
            if not iteration:
                area_m2 = math.pi / 4 * work.diameter_m[link] * work.diameter_m[link]
                through_m3_s = skeleton.sense[step] * start_velocity_m_s * area_m2
            secant, tangent = _slopes(model, work, link, through_m3_s)
            own_loss_m = secant * through_m3_s
            if not iteration:
                tangent = tangent if replay else secant
                own_loss_m += tangent * (flow_m3_s - through_m3_s)
            work.step_loss_m[step] = own_loss_m
            if replay:
                work.step_slope[step] = tangent
            loss_m, gross_loss_m = loss_m + own_loss_m, gross_loss_m + abs(own_loss_m)
            secants, slope = secants + secant, slope + tangent
            all_flow_m3_s += abs(flow_m3_s)
            flow_m3_s -= work.outflow_m3_s[skeleton.steps[step, 1]]

        fall_m = equations.fall_m(model, work, main)
        if chords:
            # A tangent is slow to shrink a flow that is far too large, and overshoots from one that
            # is far too small. This is nearer the chord to where the curve has the present fall.
            too_large = (
                (loss_m - fall_m) * loss_m / (gross_loss_m * (gross_loss_m + abs(fall_m)) + _TINY)
            )
            slope -= CHORD_SHARE * too_large * (slope - secants)
        conductance = 1.0 / slope
        work.main_loss_m[main], work.conductance[main] = loss_m, conductance
        equations.add_main(
            model, work, main, conductance, work.main_flow_m3_s[main] - conductance * loss_m
        )
        head_error_m += abs(loss_m - fall_m)
        flow_error_m3_s += abs(loss_m - fall_m) * conductance
    balanced = flow_error_m3_s <= FLOW_TOLERANCE * all_flow_m3_s
    return balanced & (head_error_m < HEAD_TOLERANCE_M), all_flow_m3_s


@in_lanes
def _relative_change(model: Model, work: Work, all_flow_m3_s: Lanes) -> Lanes:
    """The sum of the links' corrections over that of their flows, which is EPANET's measure."""
    first_step, change_m3_s = model.skeleton.first_step, full(0.0)
    for main in range(len(first_step) - 1):
        links = first_step[main + 1] - first_step[main]
        change_m3_s += links * abs(equations.correction_m3_s(model, work, main))
    for k in range(len(model.reducing)):
        change_m3_s += abs(work.regulated_m3_s[k] - work.regulated_before_m3_s[k])
        all_flow_m3_s += abs(work.regulated_m3_s[k])
    return change_m3_s / (all_flow_m3_s + _TINY)


@in_lanes
def _gather_outflows(model: Model, work: Work) -> Lanes:
    """Add each demand to the nodes that feed it. Returns the sum of the branches' flows."""
    skeleton, outflow_m3_s, all_flow_m3_s = model.skeleton, work.outflow_m3_s, full(0.0)
    for node in range(len(model.demand_m3_s)):
        outflow_m3_s[node] = work.demand_m3_s[node]
    for k in range(len(skeleton.branches)):
        inner, outer = skeleton.branches[k, 1], skeleton.branches[k, 2]
        outflow_m3_s[inner] += outflow_m3_s[outer]
        all_flow_m3_s += abs(outflow_m3_s[outer])
    for main in range(len(skeleton.mains)):
        work.main_flow_m3_s[main], end = full(0.0), skeleton.mains[main, 1]
        for step in range(skeleton.first_step[main], skeleton.first_step[main + 1] - 1):
            outflow_m3_s[end] += outflow_m3_s[skeleton.steps[step, 1]]
    return all_flow_m3_s


@in_lanes
def _fill_in(model: Model, work: Work, replay: bool) -> Mask:
    """Walk along the mains and out along the branches, for each link's flow and each node's head.

    Returns the lanes in which some demand is cut off.
    """
    skeleton, cut_off = model.skeleton, nowhere()
    for main in range(len(skeleton.mains)):
        # EPANET reports the flows and heads that the last straight lines give.
        correction_m3_s = equations.correction_m3_s(model, work, main) if replay else full(0.0)
        flow_m3_s = work.main_flow_m3_s[main] + correction_m3_s
        head_m, last = work.head_m[skeleton.mains[main, 0]], skeleton.first_step[main + 1] - 1
        for step in range(skeleton.first_step[main], last + 1):
            link, node = skeleton.steps[step, 0], skeleton.steps[step, 1]
            closed = is_closed(model, work, link)
            work.flow_m3_s[link] = where(closed, 0.0, skeleton.sense[step] * flow_m3_s)
            loss_m = work.step_loss_m[step]
            if replay:
                loss_m += work.step_slope[step] * correction_m3_s
            cut_off |= closed & (abs(loss_m) > CUT_OFF_M)
            if step < last:
                head_m, flow_m3_s = head_m - loss_m, flow_m3_s - work.outflow_m3_s[node]
                work.head_m[node] = head_m
    for k in range(len(skeleton.branches) - 1, -1, -1):
        link, inner, outer = (
            skeleton.branches[k, 0],
            skeleton.branches[k, 1],
            skeleton.branches[k, 2],
        )
        flow_m3_s = work.outflow_m3_s[outer]
        work.flow_m3_s[link] = flow_m3_s if skeleton.ends[link, 1] == outer else -flow_m3_s
        secant, _ = _slopes(model, work, link, flow_m3_s)
        work.head_m[outer] = work.head_m[inner] - secant * flow_m3_s
        cut_off |= is_closed(model, work, link) & (abs(flow_m3_s) > 0.0)
    return cut_off
