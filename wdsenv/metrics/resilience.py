"""Resilience: the share of the available power that is left over at the consumers."""

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import EPANET_KN_M3, WATER_KN_M3
from wdsenv.jit import compiled
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Outcome

_NO_PUMPS = np.empty(0)


@compiled(error_model="numpy", inline="always")
def uniformity(diameter_m: Floats, ends: Ints, is_pipe: Bools, out: Floats) -> None:
    """Creaco and Franchini (2014), equation 3, over the built pipes at each node.

    `out` is (3, nodes): the uniformity, the number of pipes and the largest diameter.
    """
    out.fill(0.0)
    for link in range(len(ends)):
        diameter = diameter_m[link]
        if is_pipe[link] and diameter > 0:
            for end in range(2):
                node = np.uint64(ends[link, end])  # unsigned: numba need not test for a negative
                out[0, node] += diameter
                out[1, node] += 1
                out[2, node] = diameter if diameter > out[2, node] else out[2, node]
    for k in range(out.shape[1]):
        share = out[0, k] / (out[1, k] * out[2, k])
        out[0, k] = share if out[1, k] else 1.0


@compiled(error_model="numpy")
def lowest_resilience(
    first: Ints,
    head_m: Floats,
    demand_m3_s: Floats,
    required_head_m: Floats,
    pump_power_m4_s: Floats,
    diameter_m: Floats,
    ends: Ints,
    is_pipe: Bools,
    weigh_uniformity: bool,
) -> Floats:
    """Creaco and Franchini (2014), equations 2 and 4, with pumps as in Prasad and Tanyimboh's 8.

    Reservoirs, tanks and junctions with negative demand are sources. Gives each run's lowest.
    """
    lowest = np.full(len(first) - 1, np.inf)
    weights = np.ones((3, head_m.shape[1]))
    for run in range(len(lowest)):
        if weigh_uniformity:
            uniformity(diameter_m[run], ends, is_pipe, weights)
        for row in range(first[run], first[run + 1]):
            surplus = 0.0
            available = pump_power_m4_s[row] if len(pump_power_m4_s) else 0.0
            for node in range(head_m.shape[1]):
                demand, head = demand_m3_s[row, node], head_m[row, node]
                if node < len(required_head_m) and demand > 0:
                    surplus += weights[0, node] * demand * (head - required_head_m[node])
                    available -= demand * required_head_m[node]
                else:
                    available -= demand * head
            lowest[run] = min(lowest[run], surplus / available if available > 0 else 0.0)
    return lowest


def _resilience(outcome: Outcome, weigh_uniformity: bool) -> Floats:
    def measure(case: Case, trace: Trace) -> Floats:
        network, power = case.network, _NO_PUMPS
        if len(network.pumps) and outcome.parameters.resilience_pump_power == "electrical":
            power = trace.power_kw.sum(axis=1) / (WATER_KN_M3 * network.gravity)
        elif len(network.pumps):
            suction, delivery = network.ends[network.pumps].T
            lift = trace.head_m[:, delivery] - trace.head_m[:, suction]
            power = (
                (trace.flow_m3_s[:, network.pumps] * lift).sum(axis=1) * EPANET_KN_M3 / WATER_KN_M3
            )
        demand = trace.demand_m3_s
        if network.splits_outflow:  # power that goes to emitters and leaks is lost
            demand = demand.copy()
            demand[:, : network.junction_count] = trace.consumed_m3_s[:, : network.junction_count]
        return lowest_resilience(
            trace.first,
            trace.head_m,
            demand,
            case.required_head_m,
            power,
            trace.diameter_m,
            network.ends,
            network.is_pipe,
            weigh_uniformity,
        )

    return outcome.lowest(measure)


def resilience_index(outcome: Outcome) -> Floats:
    """Todini's (2000) index, at its lowest over all steps and loadings. It has no unit.

        sum of q (h - h*) / (sum of Q H + pump power / specific weight - sum of q h*)

    q is what a junction's consumers get, without emitters and leaks; h is its head and h* the
    head that it needs. Q and H are a source's outflow and head.
    """
    return _resilience(outcome, weigh_uniformity=False)


def network_resilience(outcome: Outcome) -> Floats:
    """Prasad and Park's (2004) index: `resilience_index`, with each q (h - h*) weighted by

        uniformity = mean diameter / largest diameter

    over the built pipes that meet at the junction.
    """
    return _resilience(outcome, weigh_uniformity=True)
