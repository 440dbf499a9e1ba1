"""Links that open and close by themselves: one-way links and pressure-reducing valves.

The rules and tolerances are EPANET's. Each such link is a main by itself, since both its ends are
hubs. While a valve regulates, its main is closed. It then acts as a reservoir downstream, and as
a demand upstream of what that reservoir delivered in the iteration before.
"""

import math

from wdsenv.hydraulics.units import FOOT
from wdsenv.screening import equations
from wdsenv.screening.lanes import Lanes, Mask, full, in_lanes, larger, nowhere, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import CLOSED, OPEN, Work, is_closed

_HEAD_TOLERANCE_M = 0.0005 * FOOT
_FLOW_TOLERANCE_M3_S = 0.0001 * FOOT**3
# Stiff enough to hold the head, and soft enough for the valve's flow to be read from the head.
_REGULATING_GROUNDING = 1e6


@in_lanes
def start(model: Model, work: Work, velocity_m_s: float) -> None:
    """One-way links begin as the design has them, and pressure-reducing valves regulating.

    A valve first delivers what its downstream node lacks while all open links have this velocity.
    """
    ends = model.skeleton.ends
    for k, link in enumerate(model.one_way):
        work.one_way_usable[k] = where(is_closed(model, work, link), 0.0, 1.0)
    for k, valve in enumerate(model.reducing):
        work.regulating[k], work.least_resistance[valve] = full(1.0), full(CLOSED)
        downstream = ends[valve, 1]
        work.regulated_m3_s[k] = work.demand_m3_s[downstream]
        work.regulated_before_m3_s[k] = full(0.0)
        for link in range(len(ends)):
            if ends[link, 0] == downstream or ends[link, 1] == downstream:
                leaves = 1.0 if ends[link, 0] == downstream else -1.0
                area_m2 = math.pi / 4 * work.diameter_m[link] * work.diameter_m[link]
                area_m2 = where(is_closed(model, work, link), 0.0, area_m2)
                work.regulated_m3_s[k] += leaves * velocity_m_s * area_m2


@in_lanes
def regulate(model: Model, work: Work) -> None:
    """Add the regulating valves to the equations."""
    for k, link in enumerate(model.reducing):
        upstream, downstream = model.skeleton.ends[link, 0], model.skeleton.ends[link, 1]
        grounding = work.regulating[k] * _REGULATING_GROUNDING
        work.grounding[downstream] += grounding
        work.supply[downstream] += grounding * model.reduced_head_m[k]
        work.supply[upstream] -= larger(work.regulated_m3_s[k], 0.0)


@in_lanes
def steady(model: Model, work: Work) -> Mask:
    """The lanes in which each regulating valve delivers what it drew."""
    drifts = nowhere()
    for k in range(len(model.reducing)):
        drifts |= abs(work.regulated_m3_s[k] - work.regulated_before_m3_s[k]) > _FLOW_TOLERANCE_M3_S
    return ~drifts


@in_lanes
def switch_one_way(model: Model, work: Work, due: Mask) -> Mask:
    """Open and close the one-way links in the `due` lanes. Returns the lanes with a change."""
    changed = nowhere()
    for k, link in enumerate(model.one_way):
        fall_m, flow_m3_s = _fall_and_flow(model, work, link)
        fall_m, flow_m3_s = model.direction[k] * fall_m, model.direction[k] * flow_m3_s
        closed = is_closed(model, work, link)
        backwards = (flow_m3_s < -_FLOW_TOLERANCE_M3_S) | (fall_m < -_HEAD_TOLERANCE_M)
        opens = (fall_m > _HEAD_TOLERANCE_M) & (work.one_way_usable[k] > 0.0)
        switches = due & ((closed & opens) | (~closed & backwards))
        work.least_resistance[link] = where(closed ^ switches, CLOSED, OPEN)
        changed |= switches
    return changed


@in_lanes
def switch_reducing(model: Model, work: Work, due: Mask, replay: bool) -> Mask:
    """Set each valve's status and flow in the `due` lanes. Returns those with a new status."""
    changed = nowhere()
    for k, link in enumerate(model.reducing):
        fall_m, passed_m3_s = _fall_and_flow(model, work, link)
        setting_m, downstream_m = model.reduced_head_m[k], work.head_m[model.skeleton.ends[link, 1]]
        regulating, opened = work.regulating[k] > 0.0, ~is_closed(model, work, link)
        closed = ~(regulating | opened)
        delivered_m3_s = _REGULATING_GROUNDING * (setting_m - downstream_m)
        delivered_m3_s = where(regulating, delivered_m3_s, passed_m3_s)
        # EPANET judges a regulating valve by the flow that it drew.
        flow_m3_s = (
            where(regulating, work.regulated_m3_s[k], passed_m3_s) if replay else delivered_m3_s
        )

        forward = flow_m3_s >= -_FLOW_TOLERANCE_M3_S
        low_m, high_m = setting_m - _HEAD_TOLERANCE_M, setting_m + _HEAD_TOLERANCE_M
        upstream_m = downstream_m + fall_m
        starved = upstream_m - work.minor_resistance[link] * flow_m3_s * flow_m3_s < low_m
        now_regulating = (
            (regulating & forward & ~starved)
            | (opened & forward & (downstream_m >= high_m))
            | (closed & (upstream_m >= high_m) & (downstream_m < low_m))
        )
        now_open = (~closed & forward) | (closed & starved & (fall_m > _HEAD_TOLERANCE_M))
        now_open &= ~now_regulating
        switches = due & ((regulating ^ now_regulating) | (opened ^ now_open))

        before_m3_s = where(regulating, work.regulated_m3_s[k], passed_m3_s)
        work.regulated_before_m3_s[k] = where(now_regulating, before_m3_s, 0.0)
        regulated_m3_s = where(now_regulating, delivered_m3_s, 0.0)
        work.regulated_m3_s[k] = where(due, regulated_m3_s, work.regulated_m3_s[k])
        work.regulating[k] = where(switches, where(now_regulating, 1.0, 0.0), work.regulating[k])
        work.least_resistance[link] = where(opened ^ (switches & (opened | now_open)), OPEN, CLOSED)
        _restart(model, work, link, switches, where(now_open, flow_m3_s, 0.0))
        changed |= switches
    return changed


@in_lanes
def _fall_and_flow(model: Model, work: Work, link: int) -> tuple[Lanes, Lanes]:
    """From the link's start to its end, at the newest heads."""
    main = model.skeleton.main_of[link]
    sense = model.skeleton.sense[model.skeleton.first_step[main]]
    flow_m3_s = work.main_flow_m3_s[main] + equations.correction_m3_s(model, work, main)
    return sense * equations.fall_m(model, work, main), sense * flow_m3_s


@in_lanes
def _restart(model: Model, work: Work, link: int, lanes: Mask, flow_m3_s: Lanes) -> None:
    """Have the next iteration begin from this flow in the link, with no correction."""
    main = model.skeleton.main_of[link]
    sense = model.skeleton.sense[model.skeleton.first_step[main]]
    work.main_flow_m3_s[main] = where(lanes, sense * flow_m3_s, work.main_flow_m3_s[main])
    work.conductance[main] = where(lanes, 0.0, work.conductance[main])
