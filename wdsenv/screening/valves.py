"""Links that open and close by themselves: one-way links and pressure-reducing valves.

The rules and tolerances are those of the EPANET 2.2 User Manual, section 12.1.
"""

from wdsenv.hydraulics.units import FOOT
from wdsenv.screening import equations
from wdsenv.screening.lanes import Lanes, Mask, full, in_lanes, nowhere, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import CLOSED, OPEN, Work

_HEAD_TOLERANCE_M = 0.0005 * FOOT
_FLOW_TOLERANCE_M3_S = 0.0001 * FOOT**3
# A regulating valve is a reservoir at its downstream node, joined with this conductance: stiff
# enough to hold the head, and soft enough for its flow to be read from the head.
_REGULATING_GROUNDING = 1e6


@in_lanes
def start(model: Model, work: Work) -> None:
    """One-way links begin as the design has them, and pressure-reducing valves regulating."""
    for k, link in enumerate(model.one_way):
        work.one_way_usable[k] = where(work.least_resistance[link] < CLOSED, 1.0, 0.0)
    for k, link in enumerate(model.reducing):
        work.regulating[k], work.least_resistance[link] = full(1.0), full(CLOSED)
        work.regulated_m3_s[k] = full(0.0)


@in_lanes
def regulate(model: Model, work: Work) -> None:
    """Add the regulating valves to the equations. Each draws upstream what it last delivered."""
    for k, link in enumerate(model.reducing):
        upstream, downstream = model.skeleton.ends[link, 0], model.skeleton.ends[link, 1]
        grounding = work.regulating[k] * _REGULATING_GROUNDING
        work.grounding[downstream] += grounding
        work.supply[downstream] += grounding * model.reduced_head_m[k]
        work.supply[upstream] -= work.regulated_m3_s[k]


@in_lanes
def switch(model: Model, work: Work, settled: Mask) -> Mask:
    """Give each link the status that the new heads call for. Returns the lanes with no change."""
    changed = nowhere()
    for k, link in enumerate(model.one_way):
        fall_m, flow_m3_s = _fall_and_flow(model, work, link)
        closed = work.least_resistance[link] >= CLOSED
        opens = closed & (model.direction[k] * fall_m > _HEAD_TOLERANCE_M)
        opens &= work.one_way_usable[k] > 0.0
        closes = ~closed & (model.direction[k] * flow_m3_s < -_FLOW_TOLERANCE_M3_S)
        switches = (opens | closes) & ~settled
        work.least_resistance[link] = where(
            switches, where(closed, OPEN, CLOSED), work.least_resistance[link]
        )
        changed |= switches
    for k in range(len(model.reducing)):
        changed |= _switch_reducing(model, work, k, settled)
    return ~changed


@in_lanes
def _switch_reducing(model: Model, work: Work, k: int, settled: Mask) -> Mask:
    """Returns the lanes in which valve `k` has changed its status or its flow."""
    link, setting_m = model.reducing[k], model.reduced_head_m[k]
    fall_m, flow_m3_s = _fall_and_flow(model, work, link)
    downstream_m = work.head_m[model.skeleton.ends[link, 1]]
    upstream_m = downstream_m + fall_m
    regulating, opened = work.regulating[k] > 0.0, work.least_resistance[link] < CLOSED
    closed = ~(regulating | opened)
    flow_m3_s = where(regulating, _REGULATING_GROUNDING * (setting_m - downstream_m), flow_m3_s)

    forward = flow_m3_s >= -_FLOW_TOLERANCE_M3_S
    low_m, high_m = setting_m - _HEAD_TOLERANCE_M, setting_m + _HEAD_TOLERANCE_M
    starved = upstream_m - work.minor_resistance[link] * flow_m3_s * flow_m3_s < low_m
    now_regulating = (
        (regulating & forward & ~starved)
        | (opened & forward & (downstream_m >= high_m))
        | (closed & (upstream_m >= high_m) & (downstream_m < low_m))
    )
    now_open = ~now_regulating & (
        (~closed & forward) | (closed & starved & (fall_m > _HEAD_TOLERANCE_M))
    )
    regulated_m3_s = where(now_regulating, flow_m3_s, 0.0)
    drifts = abs(regulated_m3_s - work.regulated_m3_s[k]) > _FLOW_TOLERANCE_M3_S

    work.regulated_m3_s[k] = where(settled, work.regulated_m3_s[k], regulated_m3_s)
    work.regulating[k] = where(settled, work.regulating[k], where(now_regulating, 1.0, 0.0))
    work.least_resistance[link] = where(
        settled, work.least_resistance[link], where(now_open, OPEN, CLOSED)
    )
    return drifts | (regulating ^ now_regulating) | (opened ^ now_open)


@in_lanes
def _fall_and_flow(model: Model, work: Work, link: int) -> tuple[Lanes, Lanes]:
    """From the link's start to its end. It is a main by itself, since both its ends are hubs."""
    main = model.skeleton.main_of[link]
    sense = model.skeleton.sense[model.skeleton.first_step[main]]
    flow_m3_s = work.main_flow_m3_s[main] + equations.correction_m3_s(model, work, main)
    return sense * equations.fall_m(model, work, main), sense * flow_m3_s
