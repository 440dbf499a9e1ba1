"""Flow entropy: how evenly the water is spread over the paths to the consumers."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.jit import compiled
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Outcome


@compiled
def _q_log_q(flow: float) -> float:
    return flow * np.log(flow) if flow > 0 else 0.0


@compiled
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


@compiled
def _consumers_share(
    demand_m3_s: Floats, used_m3_s: Floats, flow_m3_s: Floats, ends: Ints
) -> Floats:
    """The share of the water passing each node that is used, and not lost, there or further on."""
    share = np.ones(demand_m3_s.shape)
    for row in range(len(share)):
        passing = np.maximum(demand_m3_s[row], 0.0)
        for link, flow in enumerate(flow_m3_s[row]):
            passing[ends[link, 0 if flow > 0 else 1]] += abs(flow)
        for _ in range(len(passing)):  # each pass settles the nodes one link further upstream
            useful, change = np.maximum(used_m3_s[row], 0.0), 0.0
            for link, flow in enumerate(flow_m3_s[row]):
                upstream = 0 if flow > 0 else 1
                useful[ends[link, upstream]] += abs(flow) * share[row, ends[link, 1 - upstream]]
            for node in range(len(useful)):
                new = min(useful[node] / passing[node], 1.0) if passing[node] > 0 else 1.0
                change, share[row, node] = max(change, abs(new - share[row, node])), new
            if change < 1e-12:
                break
    return share


def flow_entropy(outcome: Outcome) -> Floats:
    """The entropy of the flows to the consumers, at its lowest over all steps and loadings.

        S = S0 + sum over nodes of (T_i / T) x S_i,   S_i = -sum of (q / T_i) ln(q / T_i)

    T is the total flow, T_i that through a node, q each of its outflows, and S0 the same sum over
    the sources. Water on its way to emitters and leaks is left out, so leaking earns no entropy.
    """

    def measure(case: Case, trace: Trace) -> Floats:
        demand, flow, ends = trace.demand_m3_s, trace.flow_m3_s, case.network.ends
        if case.network.loses_water:
            used = demand - trace.emitter_m3_s - trace.leakage_m3_s
            share = _consumers_share(demand, used, flow, ends)
            demand = np.where(used > 0, used, used * share)
            flow = flow * np.where(flow > 0, share[:, ends[:, 1]], share[:, ends[:, 0]])
        return trace.least(entropy(demand, flow, ends))

    return outcome.lowest(measure)
