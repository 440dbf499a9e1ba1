"""Networks of linear conductances, solved by eliminating one junction after another.

Eliminating a junction joins its remaining neighbours to each other (the star-mesh transform). That
is a sparse Cholesky factorisation, whose pattern is worked out once. scipy has none that can be
reused from compiled code, or that gives the entries of the inverse which `resistances` needs.
Reservoirs and tanks keep their heads, so they are all one node: the ground.
"""

import heapq
from itertools import combinations
from typing import NamedTuple

import numpy as np

from agents.memetic.model import subroutine
from wdsenv.arrays import Floats, Ints

LEAK = 1e-12  # m2/s from every junction to the ground, so that one that is cut off has a head


class Pattern(NamedTuple):
    """The order of elimination. A branch joins a junction to one that is eliminated later."""

    ends: Ints  # of each edge; a node from `len(order)` on is the ground
    branch: Ints  # of each edge; -1 if it ends at the ground
    order: Ints  # the junctions
    first: Ints  # the k-th of them has the branches from `first[k]` to before `first[k + 1]`
    earlier: Ints  # each branch's two junctions
    later: Ints
    meshes: Ints  # for each pair of a junction's branches in turn, the branch between their ends


class Factors(NamedTuple):
    """The network as each junction sees it when its turn comes."""

    resistance: Floats  # of all its branches and its way to the ground, side by side
    share: Floats  # each branch's part of their conductance


def plan_elimination(ends: Ints, junctions: int) -> Pattern:
    """Order the junctions by minimum degree, which keeps the branches few.

    Args:
        ends: The two nodes of each edge.
        junctions: How many nodes are junctions. They come first.

    Returns:
        The pattern, for any conductances.
    """
    neighbours: list[set[int]] = [set() for _ in range(junctions)]
    for a, b in ends[ends.max(axis=1) < junctions].tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    heap = sorted((len(around), n) for n, around in enumerate(neighbours))
    stars: dict[int, list[int]] = {}
    while heap:
        degree, n = heapq.heappop(heap)
        if n in stars or degree != len(neighbours[n]):
            continue
        stars[n] = sorted(neighbours[n])
        for other in stars[n]:
            neighbours[other] |= neighbours[n]
            neighbours[other] -= {n, other}
            heapq.heappush(heap, (len(neighbours[other]), other))

    branches = [(n, other) for n, star in stars.items() for other in star]
    number = {pair: k for k, (a, b) in enumerate(branches) for pair in ((a, b), (b, a))}
    meshes = [number[pair] for star in stars.values() for pair in combinations(star, 2)]
    return Pattern(
        ends=np.ascontiguousarray(ends, np.uint32),
        branch=np.array([number.get((a, b), -1) for a, b in ends.tolist()]),
        order=np.array(list(stars), np.uint32),
        first=np.cumsum([0, *map(len, stars.values())]).astype(np.uint32),
        earlier=np.array([n for n, _ in branches], np.uint32),
        later=np.array([other for _, other in branches], np.uint32),
        meshes=np.array(meshes, np.uint32),
    )


@subroutine
def factorise(pattern: Pattern, conductance: Floats) -> Factors:
    """Eliminate the junctions.

    Args:
        pattern: Of the network.
        conductance: Of each edge, in m3/s for a metre of head.

    Returns:
        The factors, for `solve` and `resistances`.
    """
    junctions, first = len(pattern.order), pattern.first
    grounding, weight = np.zeros(junctions), np.zeros(len(pattern.later))
    for e in range(len(conductance)):
        inner = min(pattern.ends[e, 0], pattern.ends[e, 1])
        if pattern.branch[e] >= 0:
            weight[pattern.branch[e]] += conductance[e]
        elif inner < junctions:
            grounding[inner] += conductance[e]
    resistance, mesh = np.zeros(junctions), 0
    for k in range(junctions):
        n = pattern.order[k]
        total = own = grounding[n] + LEAK
        for i in range(first[k], first[k + 1]):
            total += weight[i]
        resistance[n] = 1 / total
        for i in range(first[k], first[k + 1]):
            weight[i] *= resistance[n]  # from now on, its share
            grounding[pattern.later[i]] += weight[i] * own
            for j in range(i + 1, first[k + 1]):
                weight[pattern.meshes[mesh]] += weight[i] * weight[j]
                mesh += 1
    return Factors(resistance, weight)


@subroutine
def solve(pattern: Pattern, factors: Factors, values: Floats) -> None:
    """Find how the heads answer to flows that are put into the junctions.

    Args:
        pattern: Of the network.
        factors: From `factorise`.
        values: Each junction's flow in m3/s, which is replaced by its rise of head in metres.
    """
    earlier, later, share = pattern.earlier, pattern.later, factors.share
    for i in range(len(share)):
        values[later[i]] += share[i] * values[earlier[i]]
    for n in range(len(factors.resistance)):
        values[n] *= factors.resistance[n]
    for i in range(len(share) - 1, -1, -1):
        values[earlier[i]] += share[i] * values[later[i]]


@subroutine
def resistances(pattern: Pattern, factors: Factors) -> Floats:
    """The resistance of the whole network between the ends of each edge, in m for a m3/s.

    It takes only those entries of the inverse that lie on the pattern (Takahashi's equations).
    """
    junctions, first, share = len(pattern.order), pattern.first, factors.share
    own, mutual, mesh = np.zeros(junctions), np.zeros(len(share)), len(pattern.meshes)
    for k in range(junctions - 1, -1, -1):
        n, last = pattern.order[k], np.int64(first[k + 1]) - 1
        for i in range(last, np.int64(first[k]) - 1, -1):
            mutual[i] += share[i] * own[pattern.later[i]]
            for j in range(last, i, -1):
                mesh -= 1
                mutual[i] += share[j] * mutual[pattern.meshes[mesh]]
                mutual[j] += share[i] * mutual[pattern.meshes[mesh]]
        own[n] = factors.resistance[n]
        for i in range(first[k], first[k + 1]):
            own[n] += share[i] * mutual[i]
    between = np.zeros(len(pattern.branch))
    for e in range(len(between)):
        for side in range(2):
            between[e] += own[pattern.ends[e, side]] if pattern.ends[e, side] < junctions else 0.0
        between[e] -= 2 * mutual[pattern.branch[e]] if pattern.branch[e] >= 0 else 0.0
    return between
