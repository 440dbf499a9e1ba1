"""Flow entropy: how evenly the water is spread over the paths to the consumers."""

import numpy as np
from numba import njit

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Outcome


@njit(nogil=True, cache=True)
def _q_log_q(flow: float) -> float:
    return flow * np.log(flow) if flow > 0 else 0.0


@njit(nogil=True, cache=True)
def entropy(demand_m3_s: Floats, flow_m3_s: Floats, ends: Ints) -> Floats:
    """Prasad and Tanyimboh (2008), equations 9 to 12, for each row.

    Multiplied out, T S = T ln T + sum(T_i ln T_i) - sum(Q ln Q), where Q runs over supplies,
    demands and link flows. A filling tank is a demand, and a draining one a source.
    """
    result = np.zeros(len(demand_m3_s))
    for row in range(len(result)):
        leaving = np.maximum(demand_m3_s[row], 0.0)
        total, parts = leaving.sum(), 0.0
        for link, flow in enumerate(flow_m3_s[row]):
            leaving[ends[link, 0 if flow > 0 else 1]] += abs(flow)
            parts -= _q_log_q(abs(flow))
        for node, demand in enumerate(demand_m3_s[row]):
            parts += _q_log_q(leaving[node]) - _q_log_q(abs(demand))
        if total > 0:
            result[row] = np.log(total) + parts / total
    return result


def flow_entropy(outcome: Outcome) -> Floats:
    """The lowest over all steps and loadings."""

    def measure(case: Case, trace: Trace) -> Floats:
        return trace.least(entropy(trace.demand_m3_s, trace.flow_m3_s, case.network.ends))

    return outcome.lowest(measure)
