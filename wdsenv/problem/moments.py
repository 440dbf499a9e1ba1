"""The few moments of a design's runs that decide whether it holds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics import CONSTRAINTS
from wdsenv.metrics.base import Constraint
from wdsenv.metrics.service import spare_pressure_m

# Of a run over time. A week has hundreds of steps, but few of them differ in what they show.
TIGHTEST_STEPS, BUSIEST_STEPS = 32, 16
FILLING_SHARES = (0.15, 0.5, 0.9)  # of a tank's inflow, sorted by rate: other pumps run at each
VELOCITY_EXPONENT = 2.44  # at one flow, a pipe's head loss grows as its velocity to this power
MOST_MOMENTS = 1500  # of thousands of fires and bursts, the tightest are kept
TANK_LIMITS = [c for c in CONSTRAINTS.values() if isinstance(c, Constraint) and c.places == "tank"]


class Moments(NamedTuple):
    """One design at its critical moments: steps of a run, steady states, fires and bursts."""

    head_m: Floats  # (moments, nodes); NaN where a burst cuts a junction off
    flow_m3_s: Floats  # (moments, links)
    surplus_m: Floats  # (moments, junctions), above the minimum pressure; inf without one
    filling: Ints  # (moments,): the tank whose filling this moment shows, or -1
    lowest_level_m: Floats  # (tanks,), under any loading
    tank_fails: Bools  # (tanks,): whether it breaks any limit
    # (links,): the factor by which its head loss may grow before it breaks a limit of its own
    headroom: Floats


def critical_moments(runs: Iterable[tuple[Case, Trace]]) -> Moments:
    """Reduce a design's runs to the moments that a search can learn from.

    Args:
        runs: Each loading with the design's trace under it, as `env.inspect` gives them.

    Returns:
        Every steady state and, of a run over time, the steps with the least pressure, those
        with the highest flows, and three at which each tank fills.
    """
    parts = [_of_loading(*run) for run in runs]
    heads, flows, surpluses, filling, levels, fails, headroom = zip(*parts)
    surplus_m, tank = np.vstack(surpluses), np.concatenate(filling)
    kept = np.sort(np.lexsort((surplus_m.min(axis=1), tank < 0))[:MOST_MOMENTS])
    return Moments(
        np.vstack(heads)[kept],
        np.vstack(flows)[kept],
        surplus_m[kept],
        tank[kept],
        np.min(levels, axis=0),
        np.any(fails, axis=0),
        np.min(headroom, axis=0),
    )


def _of_loading(case: Case, trace: Trace) -> Moments:
    network = case.network
    surplus = spare_pressure_m(case, trace)
    rows, tanks = np.arange(len(surplus)), np.arange(0)
    if network.duration_s and len(trace.start) == 1:
        fills, tanks = _filling_steps(trace.demand_m3_s[:, network.tanks], trace.step_s)
        rows = np.append(fills, _critical_steps(surplus, trace.flow_m3_s))
    elif network.duration_s:  # many runs, such as a fire of some hours at each hydrant
        rows = np.lexsort((surplus.min(axis=1), trace.run))[trace.start]
    fails = np.zeros(len(network.tanks), bool)
    for constraint in TANK_LIMITS:
        if constraint.applies(case):
            fails |= constraint.excess(case, trace).any(axis=0)
    return Moments(
        trace.head_m[rows],
        trace.flow_m3_s[rows],
        surplus[rows],
        np.append(tanks, np.full(len(rows) - len(tanks), -1)),
        np.where(np.isnan(trace.level_m), np.inf, trace.level_m).min(axis=0),
        fails,
        _headroom(case, trace),
    )


def _filling_steps(inflow_m3_s: Floats, step_s: Ints) -> tuple[Ints, Ints]:
    """Steps at which each tank fills slowly, at its usual rate and fast; and whose they are."""
    steps, tanks = [], []
    for tank, inflow in enumerate(inflow_m3_s.T):
        order = np.argsort(inflow, kind="stable")
        filled_m3 = np.cumsum((inflow.clip(0) * step_s)[order])
        if filled_m3[-1] > 0:
            steps += order[np.searchsorted(filled_m3 / filled_m3[-1], FILLING_SHARES)].tolist()
            tanks += [tank] * len(FILLING_SHARES)
    return np.array(steps, int), np.array(tanks, int)


def _critical_steps(surplus_m: Floats, flow_m3_s: Floats) -> Ints:
    by_tightness = surplus_m.argmin(axis=0)[np.argsort(surplus_m.min(axis=0), kind="stable")]
    tightest = list(dict.fromkeys(by_tightness.tolist()))[:TIGHTEST_STEPS]
    peaks = np.bincount(np.abs(flow_m3_s).argmax(axis=0))
    return np.union1d(tightest, np.argsort(-peaks, kind="stable")[:BUSIEST_STEPS])


def _headroom(case: Case, trace: Trace) -> Floats:
    network, limits = case.network, case.limits
    load = np.zeros(len(network.link_ids))  # as a share of what is allowed
    built = np.flatnonzero(network.is_pipe & (trace.diameter_m.max(axis=0) > 0))
    if limits.max_velocity_m_s:
        area_m2 = np.pi / 4 * trace.diameter_m.max(axis=0)[built] ** 2
        velocity = np.abs(trace.flow_m3_s).max(axis=0)[built] / area_m2
        load[built] = (velocity / limits.max_velocity_m_s) ** VELOCITY_EXPONENT
    if limits.max_headloss_m_km:
        first, second = network.ends[built].T
        loss_m = np.nan_to_num(np.abs(trace.head_m[:, first] - trace.head_m[:, second]))
        worst_m = (loss_m * (trace.flow_m3_s[:, built] != 0)).max(axis=0)
        gradient = 1000 * worst_m / network.length_m[built]
        load[built] = np.maximum(load[built], gradient / limits.max_headloss_m_km)
    return np.divide(1, load, out=np.full(len(load), np.inf), where=load > 0)
