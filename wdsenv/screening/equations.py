"""The heads of a network in which every main is a straight line.

Continuity at hub i, whose edges lead to the hubs j, is

    grounding[i] head[i] + sum of coupling[i, j] (head[i] - head[j]) = supply[i].

An edge's coupling is the conductance of its mains. A head is fixed by grounding its hub strongly.
"""

from wdsenv.screening.lanes import Lanes, Mask, full, in_lanes, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import Work

_SOURCE_GROUNDING = 1e24  # beyond any link's conductance by more than a float's precision


@in_lanes
def clear(model: Model, work: Work) -> None:
    """Begin the equations with the demands and the sources' heads, and no mains."""
    junctions = len(model.demand_m3_s) - len(model.source_head_m)
    for hub in model.skeleton.hubs:
        work.grounding[hub], work.supply[hub] = full(0.0), -work.outflow_m3_s[hub]
    for k, head_m in enumerate(model.source_head_m):
        work.grounding[junctions + k] = full(_SOURCE_GROUNDING)
        work.supply[junctions + k] = full(_SOURCE_GROUNDING * head_m)
    for edge in range(len(model.skeleton.neighbour)):
        work.coupling[edge] = full(0.0)


@in_lanes
def add_main(model: Model, work: Work, main: int, conductance: Lanes, base_m3_s: Lanes) -> None:
    """Add a main whose flow is `base_m3_s` + `conductance` x its fall in head."""
    mains = model.skeleton.mains
    work.supply[mains[main, 0]] -= base_m3_s
    work.supply[mains[main, 1]] += base_m3_s
    work.coupling[mains[main, 2]] += conductance


@in_lanes
def solve(model: Model, work: Work, settled: Mask) -> None:
    """Find the heads, except in the `settled` lanes.

    This is Gaussian elimination in the form of the star-mesh transform: a hub is taken out, and
    its neighbours are joined to each other so that they notice no change. Conductances are only
    ever added, so no precision is lost where they differ greatly.
    """
    skeleton, coupling = model.skeleton, work.coupling
    joined = 0
    for k, hub in enumerate(skeleton.hubs):
        first, last = skeleton.first_edge[k], skeleton.first_edge[k + 1]
        grounding, supply = work.grounding[hub], work.supply[hub]
        total = grounding
        for edge in range(first, last):
            total += coupling[edge]
        inverse = 1.0 / total
        work.supply[hub] = supply * inverse
        for edge in range(first, last):
            share, neighbour = coupling[edge] * inverse, skeleton.neighbour[edge]
            coupling[edge] = share
            work.grounding[neighbour] += share * grounding
            work.supply[neighbour] += share * supply
            for other in range(edge + 1, last):
                coupling[skeleton.joining[joined]] += share * coupling[other]
                joined += 1

    # Backwards, each head follows from those of the neighbours that were taken out later.
    for k in range(len(skeleton.hubs) - 1, -1, -1):
        hub = skeleton.hubs[k]
        head_m = work.supply[hub]
        for edge in range(skeleton.first_edge[k], skeleton.first_edge[k + 1]):
            head_m += coupling[edge] * work.head_m[skeleton.neighbour[edge]]
        work.head_m[hub] = where(settled, work.head_m[hub], head_m)


@in_lanes
def fall_m(model: Model, work: Work, main: int) -> Lanes:
    """The head at a main's start, less that at its end."""
    mains = model.skeleton.mains
    return work.head_m[mains[main, 0]] - work.head_m[mains[main, 1]]


@in_lanes
def correction_m3_s(model: Model, work: Work, main: int) -> Lanes:
    """What a main's flow must gain to reach its fall in head, along its straight line."""
    return work.conductance[main] * (fall_m(model, work, main) - work.main_loss_m[main])
