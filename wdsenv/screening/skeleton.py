"""A network's skeleton, and the order in which its equations are solved. Both are found once.

Dead-end *branches* need no iteration, since the demands fix their flows. The other links form
*mains*: pipes in series, whose flows all follow from that of the first. Only the *hubs*, where
mains meet, have equations. They are eliminated one by one, those with the fewest neighbours
first, which keeps the equations sparse.
"""

import heapq
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wdsenv.arrays import Bools, Floats, Ints

Indices = NDArray[np.uint32]  # unsigned, which spares compiled code a test for negative ones
Step = tuple[int, int]  # a link, and the node that it leads to

# A mesh that needs more than this many updates would take seconds to order, and 20 MB a thread.
MAX_UPDATES = 2_000_000


class Skeleton(NamedTuple):
    """An *edge* joins two hubs: by one main or several, or through a hub already eliminated."""

    ends: Indices  # of each link
    branches: Indices  # (dead-end links, 3): the link, its inner and its outer node; tips first
    mains: Indices  # (mains, 3): the hub where each starts, the hub where it ends, and its edge
    first_step: Indices  # main m takes the steps from `first_step[m]` to `first_step[m + 1]`
    steps: Indices  # (links in mains, 2): the link, and the node that it leads to
    sense: Floats  # of each step: 1 if its link points that way, or else -1
    main_of: Indices  # each link that is no branch
    hubs: Indices  # in the order of elimination
    first_edge: Indices  # `hubs[k]` has the edges from `first_edge[k]` to `first_edge[k + 1]`
    neighbour: Indices  # the hub at each edge's other end, which is eliminated later
    joining: Indices  # for each two edges of each hub in turn, the edge between their far ends


def indices(values: ArrayLike) -> Indices:
    """Node or link numbers as compiled code takes them."""
    return np.ascontiguousarray(values, np.uint32)


def skeleton_of(ends: Ints, anchored: Bools) -> Skeleton | None:
    """Split a network into branches, mains and hubs, and order the hubs.

    Args:
        ends: Each link's two nodes, (links, 2).
        anchored: The nodes that must be hubs: sources, and the ends of links that switch.

    Returns:
        The skeleton, or None if the network is too densely meshed: see `MAX_UPDATES`.
    """
    links_at: list[dict[int, int]] = [{} for _ in anchored]  # each with the node at its other end
    for link, (start, end) in enumerate(ends.tolist()):
        links_at[start][link], links_at[end][link] = end, start
    branches = _cut_branches(links_at, anchored)
    is_hub = anchored | np.array([len(links) != 2 for links in links_at])
    is_hub[branches[:, 2]] = False
    mains = _trace_mains(links_at, is_hub)
    pairs = [(start, steps[-1][1]) for start, steps in mains]
    stars = _eliminate(np.flatnonzero(is_hub).tolist(), pairs)
    if stars is None:
        return None
    edges = [(hub, other) for hub, star in stars.items() for other in star]
    number = {pair: k for k, (a, b) in enumerate(edges) for pair in ((a, b), (b, a))}
    steps = indices([step for _, own in mains for step in own]).reshape(-1, 2)
    lengths, main_of = [len(own) for _, own in mains], np.zeros(len(ends))
    main_of[steps[:, 0]] = np.repeat(np.arange(len(mains)), lengths)
    return Skeleton(
        ends=indices(ends),
        branches=branches,
        mains=indices([(*pair, number[pair]) for pair in pairs]).reshape(-1, 3),
        first_step=indices(np.cumsum([0, *lengths])),
        steps=steps,
        sense=np.where(ends[steps[:, 0], 1] == steps[:, 1], 1.0, -1.0),
        main_of=indices(main_of),
        hubs=indices(list(stars)),
        first_edge=indices(np.cumsum([0, *map(len, stars.values())])),
        neighbour=indices([other for _, other in edges]),
        joining=indices([number[two] for star in stars.values() for two in combinations(star, 2)]),
    )


def _cut_branches(links_at: list[dict[int, int]], anchored: Bools) -> Indices:
    """Take away each node that has one link, again and again."""
    branches, waiting = [], list(range(len(anchored)))
    for outer in waiting:
        if len(links_at[outer]) == 1 and not anchored[outer]:
            link, inner = links_at[outer].popitem()
            del links_at[inner][link]
            branches.append((link, inner, outer))
            waiting.append(inner)
    return indices(branches).reshape(-1, 3)


def _trace_mains(links_at: list[dict[int, int]], is_hub: Bools) -> list[tuple[int, list[Step]]]:
    """Walk from hub to hub, using the links up. A ring gets a hub more, so that its ends differ."""
    mains = []
    for start in np.argsort(~is_hub, kind="stable").tolist():  # last come rings without any hub
        while links_at[start]:
            is_hub[start], node = True, start
            steps: list[Step] = []
            while not (steps and is_hub[node]):
                link, node = links_at[node].popitem()
                del links_at[node][link]
                steps.append((link, node))
            if node == start:
                start_of_rest = steps[0][1]
                is_hub[start_of_rest] = True
                mains += [(start, steps[:1]), (start_of_rest, steps[1:])]
            else:
                mains.append((start, steps))
    # Mains of equal length go together, so that the processor can foresee where each ends.
    return sorted(mains, key=lambda main: len(main[1]))


def _eliminate(nodes: list[int], pairs: list[tuple[int, int]]) -> dict[int, list[int]] | None:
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
