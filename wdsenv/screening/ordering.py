"""The order in which a network's equations are solved, which is worked out once.

Dead-end branches need no iteration, since the demands fix their flows. The nodes that remain are
eliminated one by one, those with the fewest neighbours first, which keeps the equations sparse.
"""

import heapq
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wdsenv.arrays import Bools, Ints

Indices = NDArray[np.uint32]  # unsigned, which spares compiled code a test for negative ones

# A mesh that needs more than this many updates would take seconds to order, and 20 MB a thread.
MAX_UPDATES = 2_000_000


class Ordering(NamedTuple):
    """An edge joins two nodes: by one link or by several, or through a node already eliminated."""

    ends: Indices  # (links, 2)
    branches: Indices  # (dead-end links, 3): the link, its inner and its outer node; tips first
    looped: Indices  # the other links
    edge_of: Indices  # the edge of each looped link
    nodes: Indices  # those that are not on a branch, in the order of elimination
    first_edge: Indices  # `nodes[k]` has the edges from `first_edge[k]` to `first_edge[k + 1]`
    neighbour: Indices  # the node at each edge's other end, which is eliminated later
    joining: Indices  # for each two edges of each node in turn, the edge between their far ends


def indices(values: ArrayLike) -> Indices:
    """Node or link numbers as compiled code takes them."""
    return np.ascontiguousarray(values, np.uint32)


def order(ends: Ints, anchored: Bools) -> Ordering | None:
    """Split a network into branches and a looped core, and order the core's nodes.

    Args:
        ends: Each link's two nodes, (links, 2).
        anchored: The nodes that must stay in the core: sources, and the ends of valves.

    Returns:
        The ordering, or None if the network is too densely meshed: see `MAX_UPDATES`.
    """
    pairs: list[list[int]] = ends.tolist()
    branches = _branches(pairs, anchored)
    looped = np.setdiff1d(np.arange(len(pairs)), branches[:, 0])
    core = np.setdiff1d(np.arange(len(anchored)), branches[:, 2])
    stars = _eliminate(core.tolist(), ends[looped].tolist())
    if stars is None:
        return None
    edges = [(node, other) for node, star in stars.items() for other in star]
    number = {pair: k for k, (a, b) in enumerate(edges) for pair in ((a, b), (b, a))}
    return Ordering(
        ends=indices(ends),
        branches=branches,
        looped=indices(looped),
        edge_of=indices([number[a, b] for a, b in ends[looped].tolist()]),
        nodes=indices(list(stars)),
        first_edge=indices(np.cumsum([0, *map(len, stars.values())])),
        neighbour=indices([other for _, other in edges]),
        joining=indices([number[two] for star in stars.values() for two in combinations(star, 2)]),
    )


def _branches(pairs: list[list[int]], anchored: Bools) -> Indices:
    """Cut off each node that has one link, again and again."""
    links_at: list[set[int]] = [set() for _ in anchored]
    for link, pair in enumerate(pairs):
        for node in pair:
            links_at[node].add(link)
    branches, waiting = [], list(range(len(anchored)))
    for outer in waiting:
        if len(links_at[outer]) == 1 and not anchored[outer]:
            link = links_at[outer].pop()
            inner = sum(pairs[link]) - outer
            links_at[inner].remove(link)
            branches.append((link, inner, outer))
            waiting.append(inner)
    return indices(branches).reshape(-1, 3)


def _eliminate(nodes: list[int], pairs: list[list[int]]) -> dict[int, list[int]] | None:
    """The nodes by minimum degree, each with the neighbours that it has when its turn comes."""
    neighbours: dict[int, set[int]] = {node: set() for node in nodes}
    for a, b in pairs:
        neighbours[a].add(b)
        neighbours[b].add(a)
    # Among equals, the node that has waited longest goes first: the processor can then start on
    # it before it has finished with the last one.
    changed = dict.fromkeys(nodes, 0)
    queue = sorted((len(neighbours[node]), 0, node) for node in nodes)
    stars: dict[int, list[int]] = {}
    updates = 0
    while queue:
        degree, when, node = heapq.heappop(queue)
        if when != changed[node]:
            continue
        updates += degree * (degree - 1) // 2
        if updates > MAX_UPDATES:
            return None
        stars[node] = sorted(neighbours[node])
        for other in stars[node]:
            neighbours[other] |= neighbours[node]
            neighbours[other] -= {node, other}
            changed[other] = len(stars)
            heapq.heappush(queue, (len(neighbours[other]), len(stars), other))
    return stars
