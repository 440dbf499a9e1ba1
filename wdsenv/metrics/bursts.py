"""How much of the demand is lost, and how much is served, while a pipe is out of service."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Outcome


def _mean(trace: Trace, rows: Floats) -> Floats:
    """The mean over each run's time. A steady run has one row, which lasts no time."""
    weights = trace.step_s + (np.diff(trace.first) == 1)[trace.run]
    return trace.total(rows * weights) / trace.total(weights)


def _demand_m3_s(case: Case, trace: Trace) -> Floats:
    """What each junction's consumers ask for at each step, be they cut off or not."""
    times_s, row_times = np.unique(trace.time_s, return_inverse=True)
    return case.network.demand_m3_s(times_s).clip(0)[row_times]


def lost_m3_s(case: Case, trace: Trace) -> Floats:
    """The demand of the consumers that each burst cuts off from every source.

    Args:
        case: A loading of bursts.
        trace: One run for each burst.

    Returns:
        The mean over each run.
    """
    cut_off = np.isnan(trace.head_m[:, : case.network.junction_count])
    return _mean(trace, (_demand_m3_s(case, trace) * cut_off).sum(axis=1))


def served_share(case: Case, trace: Trace) -> Floats:
    """The volume that consumers get during each burst, over the volume that they ask for.

    Args:
        case: A loading of bursts, under pressure-driven demand.
        trace: One run for each burst.

    Returns:
        From 0 to 1 for each run. One without demand is fully served, and one that EPANET cannot
        solve is not served at all.
    """
    asked = _demand_m3_s(case, trace)
    got = trace.consumed_m3_s[:, : case.network.junction_count].clip(0, asked)
    got, asked = _mean(trace, got.sum(axis=1)), _mean(trace, asked.sum(axis=1))
    share = np.divide(got, asked, out=np.ones(len(asked)), where=asked > 0)
    return np.where(trace.code[trace.end] > ERRORS, 0.0, share)


def served_in_bursts(outcome: Outcome) -> Floats:
    """The served share under pressure-driven demand, as a mean over the bursts.

    S = (1 / B) sum over bursts b of (sum_j q_jb / sum_j d_j), where a design has B pipes that can
    burst, junction j asks for d_j, and it gets q_jb while pipe b is closed.

    Args:
        outcome: The designs.

    Returns:
        From 0 to 1 for each design.
    """
    assert outcome.bursts
    total, count = np.zeros(len(outcome.X)), np.zeros(len(outcome.X))
    for designs, case, trace in outcome.bursts():
        np.add.at(total, designs, served_share(case, trace))
        np.add.at(count, designs, 1)
    return np.divide(total, count, out=np.ones(len(count)), where=count > 0)
