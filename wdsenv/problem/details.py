"""What `details=True` adds to the scores: hydraulics that can guide a search."""

from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import WATER_KN_M3
from wdsenv.jit import compiled
from wdsenv.loadings.case import Case
from wdsenv.metrics.service import spare_pressure_m
from wdsenv.problem.scores import Scores, State, Summary

Runs = Sequence[tuple[Case, Trace]]


def _surplus_m(case: Case, trace: Trace) -> Floats:
    return trace.head_m[:, : len(case.min_head_m)] - case.min_head_m


def critical_state(runs: Runs) -> State:
    """Each design at the step and loading with the least spare pressure.

    Args:
        runs: Loadings, each with one run a design.

    Returns:
        Copies of the heads and flows at that moment.
    """
    states = []
    for case, trace in runs:
        surplus, rows = _surplus_m(case, trace), trace.start
        if len(surplus) > len(rows):
            rows = np.lexsort((surplus.min(axis=1), trace.run))[rows]
            surplus = surplus[rows]
        arrays = trace.head_m[rows], trace.demand_m3_s[rows], surplus, trace.flow_m3_s[rows]
        states.append(State(*arrays, trace.diameter_m.copy()))
    if len(states) == 1:
        return states[0]
    worst = np.argmin([state.surplus_m.min(axis=1) for state in states], axis=0)
    return State(*(np.array(arrays)[worst, np.arange(len(worst))] for arrays in zip(*states)))


@compiled
def _friction_kj(
    first: Ints, step_s: Ints, head_m: Floats, flow_m3_s: Floats, ends: Ints
) -> Floats:
    total = np.zeros((len(first) - 1, len(ends)))
    for run in range(len(total)):
        for row in range(first[run], first[run + 1]):
            for link in range(len(ends)):
                loss_m = head_m[row, ends[link, 0]] - head_m[row, ends[link, 1]]
                total[run, link] += WATER_KN_M3 * abs(flow_m3_s[row, link] * loss_m) * step_s[row]
    return total


def summary(runs: Runs) -> Summary | None:
    """Each design over the whole of its runs.

    Args:
        runs: Loadings, each with one run a design.

    Returns:
        None if the first loading is a steady state.
    """
    network, main = runs[0][0].network, runs[0][1]
    if not network.duration_s:
        return None
    friction = _friction_kj(main.first, main.step_s, main.head_m, main.flow_m3_s, network.ends)
    return Summary(
        np.min([trace.least(_surplus_m(case, trace)) for case, trace in runs], axis=0),
        friction * network.is_pipe / network.duration_s,
        main.total(main.power_kw * main.step_s[:, None]) / network.duration_s,
        main.level_m[main.end] - main.level_m[main.start],
    )


def include(scores: Scores, design: int, case: Case, trace: Trace) -> None:
    """Add one more loading to one design's details.

    Args:
        scores: The scores, with details, which are changed.
        design: Its row.
        case: The loading.
        trace: Its runs, which are all that design's.
    """
    assert scores.state
    state = critical_state([(case, trace)])
    least = state.surplus_m.min(axis=1)
    if least.min() < scores.state.surplus_m[design].min():
        for known, new in zip(scores.state, state):
            known[design] = new[least.argmin()]
    if scores.summary:
        so_far = scores.summary.surplus_m[design]
        np.minimum(so_far, _surplus_m(case, trace).min(axis=0), out=so_far)


def include_incidents(
    scores: Scores, designs: Ints, case: Case, trace: Trace, fails: Bools
) -> None:
    """Add fires or bursts to the details of their designs.

    Every run lowers the spare pressures. Only one that fails can become a design's critical
    moment, so that a design that passes is still improved for its normal flows.

    Args:
        scores: The scores, with details, which are changed.
        designs: The design of each run, in ascending order.
        case: The loading.
        trace: The runs.
        fails: Which of them fail.
    """
    state = scores.state
    assert state
    spare_m = spare_pressure_m(case, trace)
    least_m = spare_m.min(axis=1)
    so_far_m = state.surplus_m.min(axis=1)
    rows = np.flatnonzero(fails[trace.run] & (least_m < so_far_m[designs[trace.run]]))
    rows = rows[np.argsort(least_m[rows], kind="stable")]
    own, first = np.unique(designs[trace.run[rows]], return_index=True)
    rows = rows[first]
    heads_m = trace.head_m[rows]
    state.head_m[own] = np.where(np.isnan(heads_m), case.network.elevation_m, heads_m)
    state.demand_m3_s[own], state.flow_m3_s[own] = trace.demand_m3_s[rows], trace.flow_m3_s[rows]
    state.diameter_m[own] = trace.diameter_m[trace.run[rows]]
    own, first = np.unique(designs, return_index=True)
    lowest_m = np.minimum.reduceat(spare_m, trace.first[first])
    for known in (state, scores.summary):
        if known:
            known.surplus_m[own] = np.minimum(known.surplus_m[own], lowest_m)
