"""The heads of a network in which every link is a straight line.

Continuity at node i, whose edges lead to the nodes j, is

    grounding[i] head[i] + sum of coupling[i, j] (head[i] - head[j]) = supply[i].

An edge's coupling is the conductance of its links. A head is fixed by grounding its node strongly.
"""

from wdsenv.screening.lanes import Mask, full, in_lanes, smaller, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import CLOSED, Work

_SOURCE_GROUNDING = 1e24  # beyond any link's conductance by more than a float's precision
_CUT_OFF = 20 / CLOSED  # a node with no more conductance than this has only closed links


@in_lanes
def clear(model: Model, work: Work) -> None:
    """Begin the equations with the demands and the sources' heads, and no links."""
    junctions = len(model.demand_m3_s)
    for node in model.ordering.nodes:
        work.grounding[node], work.supply[node] = full(0.0), -work.outflow_m3_s[node]
    for k, head_m in enumerate(model.source_head_m):
        work.grounding[junctions + k] = full(_SOURCE_GROUNDING)
        work.supply[junctions + k] = full(_SOURCE_GROUNDING * head_m)
    for edge in range(len(model.ordering.neighbour)):
        work.coupling[edge] = full(0.0)


@in_lanes
def solve(model: Model, work: Work, settled: Mask) -> Mask:
    """Find the heads, except in the `settled` lanes. Returns the lanes with a node cut off.

    This is Gaussian elimination in the form of the star-mesh transform: a node is taken out, and
    its neighbours are joined to each other so that they notice no change. Conductances are only
    ever added, so no precision is lost where they differ greatly.
    """
    ordering, coupling = model.ordering, work.coupling
    weakest, joined = full(_SOURCE_GROUNDING), 0
    for k, node in enumerate(ordering.nodes):
        first, last = ordering.first_edge[k], ordering.first_edge[k + 1]
        grounding, supply = work.grounding[node], work.supply[node]
        total = grounding
        for edge in range(first, last):
            total += coupling[edge]
        weakest, inverse = smaller(weakest, total), 1.0 / total
        work.supply[node] = supply * inverse
        for edge in range(first, last):
            share, neighbour = coupling[edge] * inverse, ordering.neighbour[edge]
            coupling[edge] = share
            work.grounding[neighbour] += share * grounding
            work.supply[neighbour] += share * supply
            for other in range(edge + 1, last):
                coupling[ordering.joining[joined]] += share * coupling[other]
                joined += 1

    # Backwards, each head follows from those of the neighbours that were taken out later.
    for k in range(len(ordering.nodes) - 1, -1, -1):
        node = ordering.nodes[k]
        head_m = work.supply[node]
        for edge in range(ordering.first_edge[k], ordering.first_edge[k + 1]):
            head_m += coupling[edge] * work.head_m[ordering.neighbour[edge]]
        work.head_m[node] = where(settled, work.head_m[node], head_m)
    return weakest < _CUT_OFF
