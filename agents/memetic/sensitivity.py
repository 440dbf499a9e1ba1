"""What each pipe's options would do, from the network linearised at the parent's flows.

Unlike the estimate at fixed flows, this sees water take other routes and other sources, so it knows
that a larger pipe can lower a junction. It guides moves and scores nothing.

A change of one pipe acts on the linear network like a flow that is diverted from its upper node to
its lower one. Whatever is linear in the heads then has a potential, the solution of the adjoint
equations, and changes by the diverted flow times the rise in potential along the pipe.
"""

from typing import NamedTuple

import numpy as np

from agents.memetic import elimination
from agents.memetic.elimination import Factors, Pattern
from agents.memetic.model import Model, Record, subroutine
from wdsenv.arrays import Floats
from wdsenv.problem.ladders import CLOSED

LEAST_LOSS_M = 1e-6  # keeps the conductance of a pipe with hardly any flow finite
LEAST_CONDUCTANCE = 1e-9  # m2/s, of a link that is closed
LEAST_RESISTANCE = 1e-6  # s/m2, between two sources
LEAST_CAPACITY = 1e-3  # the share that is left between two nodes when their only pipe is omitted
PUMP_LIFT_M = 0.01  # a link that gains more head than this is a pump, and not a rounding error
PUMP_SLOPE = 2 / 3  # of head / flow: how steeply EPANET's one-point curve falls at that point


class Linearised(NamedTuple):
    """A parent's network, for small changes."""

    conductance: Floats  # of each edge: the flow that a metre more loss would add
    factors: Factors
    resistance: Floats  # of the whole network, between the ends of each edge
    resilience: Floats  # its potential at each node


@subroutine
def linearise(model: Model, pattern: Pattern) -> Linearised:
    """Linearise the network at a parent's flows.

    Args:
        model: After `read_parent`.
        pattern: Of its edges.

    Returns:
        The linearised network.
    """
    conductance = np.zeros(len(model.edges))
    for e in range(len(conductance)):
        edge = model.edges[e]
        slope = PUMP_SLOPE if edge.loss_m < -PUMP_LIFT_M else model.exponent
        conductance[e] = edge.flow_m3_s / (slope * max(abs(edge.loss_m), LEAST_LOSS_M))
        conductance[e] += LEAST_CONDUCTANCE
    factors = elimination.factorise(pattern, conductance)

    # Resilience rises with the consumers' heads, and falls with the power that the sources give.
    per_power, potential = 0.0, np.zeros(len(model.nodes))
    for node in model.nodes:
        if node.resilience_per_m > 0:
            per_power += node.resilience_per_m * node.surplus_m / model.totals[0].available_m4_s
    for n in range(len(potential)):
        node = model.nodes[n]
        if n < model.junctions:
            potential[n] = node.resilience_per_m + per_power * min(node.demand_m3_s, 0.0)
        else:
            potential[n] = per_power * node.head_m
    for e in range(len(conductance)):
        edge = model.edges[e]
        inner, outer = min(edge.up, edge.down), max(edge.up, edge.down)
        if inner < model.junctions <= outer:
            potential[inner] += conductance[e] * potential[outer]
    elimination.solve(pattern, factors, potential)
    return Linearised(conductance, factors, elimination.resistances(pattern, factors), potential)


@subroutine
def divert(
    edge: Record, before: Record, after: Record, conductance: float, resistance: float, power: float
) -> tuple[float, float]:
    """How an edge responds to another option, with the rest of the network as a pipe beside it.

    That is exact for a branch of a tree, and for a duplicate of one.

    Args:
        edge: The edge.
        before: Its option in the parent.
        after: The other option.
        conductance: The edge's, in `Linearised`.
        resistance: Likewise.
        power: The exponent of the flow in the formula for head loss.

    Returns:
        The diverted flow that has the same effect on the heads, and the edge's own flow, in m3/s.
    """
    loss_m, resistance = max(edge.loss_m, LEAST_LOSS_M), max(resistance, LEAST_RESISTANCE)
    if before.resistance > CLOSED / 2:
        new_conductance = after.conveyance * loss_m ** (1 / power - 1) / power
    else:
        new_conductance = conductance * after.conveyance / before.conveyance
    capacity = max(1 + (new_conductance - conductance) * resistance, LEAST_CAPACITY)
    diverted_m3_s = loss_m * (1 - capacity**-power) / resistance
    return diverted_m3_s, new_conductance * power * loss_m / capacity
