"""Water that is lost, and demand that is not met."""

import warnings

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint, Outcome

SERVED_ROUNDING = 1e-4  # EPANET's solver leaves a fully served junction about this far off
# The equation takes its pressures from a run without the leaks. Past this share of the demand,
# drawing them would change those pressures beyond recognition.
PLAUSIBLE_SHARE = 1.0


def leakage(outcome: Outcome) -> Floats:
    """The water lost under the first loading, in L/s, averaged over the run.

    Where the network file has [LEAKAGE] or [EMITTERS], this is their flow as EPANET computes it.
    Otherwise it is an estimate by Batchabani and Fuamba (2015), equation 10, for each junction:

        Q = coefficient x pressure^exponent x half the wall area of its pipes

    in m3/s, m and m2. The printed equation has a second, stray pressure inside its sum, which is
    left out. The estimate is not drawn from the network.

    Warns:
        UserWarning: If the estimate is more than the consumers' whole demand.
    """
    trace, network = outcome.trace, outcome.network
    junctions = slice(network.junction_count)

    def mean(flow_m3_s: Floats) -> Floats:
        total_l_s = 1000 * flow_m3_s[:, junctions].sum(axis=1)
        if not network.duration_s:
            return total_l_s
        return trace.total(total_l_s * trace.step_s / network.duration_s)

    if network.loses_water:
        return mean(trace.emitter_m3_s + trace.leakage_m3_s)
    estimate_l_s = mean(_background_m3_s(outcome))
    if (estimate_l_s > PLAUSIBLE_SHARE * mean(trace.required_m3_s.clip(0))).any():
        warnings.warn(
            "the estimated leakage is more than all the demand. Check [leakage] coefficient: it is "
            "in m3/s from a square metre of pipe wall at 1 m of pressure, and 1e-9 is typical",
            stacklevel=1,
        )
    return estimate_l_s


def _background_m3_s(outcome: Outcome) -> Floats:
    trace, network, spec = outcome.trace, outcome.network, outcome.parameters.leakage
    half_wall_m2 = np.pi / 2 * trace.diameter_m * network.length_m * network.is_pipe
    wall_m2 = np.zeros((len(network.node_ids), len(half_wall_m2)))
    for end in network.ends.T:
        np.add.at(wall_m2, end, half_wall_m2.T)
    pressure_m = np.maximum(trace.head_m - network.elevation_m, 0)
    return spec.coefficient * pressure_m**spec.exponent * wall_m2.T[trace.run]


def served_share(delivered_m3_s: Floats, required_m3_s: Floats) -> Floats:
    """The share of the consumers' demand that the network delivers.

    Args:
        delivered_m3_s: Flow to each junction's consumers, (steps, junctions), without leakage.
        required_m3_s: What they would draw at full pressure, in the same shape.

    Returns:
        One value a step, from 0 to 1. A step without demand counts as fully served.
    """
    wanted = required_m3_s.clip(0)
    missing = (wanted - delivered_m3_s.clip(0)).clip(0).sum(axis=1)
    return 1 - missing / np.maximum(wanted.sum(axis=1), 1e-300)


def _served_margin(case: Case, trace: Trace) -> Floats:
    junctions = slice(case.network.junction_count)
    share = served_share(trace.consumed_m3_s[:, junctions], trace.required_m3_s[:, junctions])
    return (share - case.limits.min_served + SERVED_ROUNDING)[:, None]


MIN_SERVED = Constraint(
    lambda case, trace: np.maximum(-trace.least(_served_margin(case, trace)), 0),
    lambda case: case.network.is_pressure_driven and case.limits.min_served,
    weight=10,
    unit="of the demand",
    margin=_served_margin,
)
