"""Background leakage."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.metrics.base import Outcome


def leakage(outcome: Outcome) -> Floats:
    """Batchabani and Fuamba (2015), equation 10, over all junctions and averaged over the run.

    The printed equation has a second, stray pressure inside its sum; this is the form without it:
    a junction loses pressure^exponent x coefficient x half the wall area of its pipes.
    """
    trace, network, spec = outcome.trace, outcome.network, outcome.parameters.leakage
    half_wall_m2 = np.pi / 2 * trace.diameter_m * network.length_m * network.is_pipe
    wall_m2 = np.zeros((len(network.node_ids), len(half_wall_m2)))
    for end in network.ends.T:
        np.add.at(wall_m2, end, half_wall_m2.T)
    pressure_m = np.maximum(trace.head_m - network.elevation_m, 0)
    nodes = spec.coefficient * pressure_m**spec.exponent * wall_m2.T[trace.run]
    leak_l_s = 1000 * nodes[:, : network.junction_count].sum(axis=1)
    return (
        trace.total(leak_l_s * trace.step_s / network.duration_s)
        if network.duration_s
        else leak_l_s
    )
