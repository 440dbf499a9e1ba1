"""Flow tracing: which pipes the water that reaches a node has lost its head in.

Where streams meet they mix in proportion to their flows. A node's head is then the mean head of its
sources less the sum over the pipes of (share of its water that passed the pipe) x (head loss).
"""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.jit import compiled

STILL_M3_S = 1e-7  # a smaller flow is EPANET's rounding, and has no direction
LEVEL_M = 1e-3  # still water in an open pipe has the same head at both ends, to within this
LEAST_SHARE = 0.002  # a path that carries less of a node's water is not followed further


class Streams(NamedTuple):
    """The links that carry water at one moment, each after all those that feed it."""

    link: Ints
    upstream: Ints
    downstream: Ints
    share: Floats  # of the downstream node's inflow


@compiled
def _directed(ends: Ints, flow_m3_s: Floats, head_m: Floats, junctions: int) -> Floats:
    """The flows, with a trickle into each dead end, whose head follows that of its neighbour."""
    flow = np.where(np.abs(flow_m3_s) > STILL_M3_S, flow_m3_s, 0.0)
    wet = np.arange(len(head_m)) >= junctions
    for link in np.flatnonzero(flow):
        wet[ends[link, 0]] = wet[ends[link, 1]] = True
    still, spreading = np.flatnonzero(flow == 0), True
    while spreading:
        spreading = False
        for link in still:
            a, b = ends[link, 0], ends[link, 1]
            if wet[a] != wet[b] and abs(head_m[a] - head_m[b]) < LEVEL_M:
                flow[link] = STILL_M3_S if wet[a] else -STILL_M3_S
                wet[a] = wet[b] = spreading = True
    return flow


@compiled
def streams(ends: Ints, flow_m3_s: Floats, head_m: Floats, junctions: int) -> Streams:
    """Sort the links from the sources to the consumers, by Kahn's method.

    Args:
        ends: Each link's nodes, (links, 2).
        flow_m3_s: Each link's flow, from its first node to its second.
        head_m: Each node's head.
        junctions: The number of junctions. The other nodes are sources to the links they feed.

    Returns:
        The links that carry water.
    """
    flow, nodes = _directed(ends, flow_m3_s, head_m, junctions), len(head_m)
    up = np.where(flow > 0, ends[:, 0], ends[:, 1])
    down = np.where(flow > 0, ends[:, 1], ends[:, 0])
    inflow, waiting = np.zeros(nodes), np.zeros(nodes, np.int64)
    first_out, next_out = np.full(nodes, -1), np.full(len(flow), -1)  # linked lists of links
    for link in np.flatnonzero(flow):
        inflow[down[link]] += abs(flow[link])
        if down[link] < junctions:
            waiting[down[link]] += 1
        next_out[link], first_out[up[link]] = first_out[up[link]], link
    ready, order = list(np.flatnonzero(waiting == 0)), np.empty(np.count_nonzero(flow), np.int64)
    count = 0
    while count < len(order):
        if not ready:  # water circles through a pump: cut the loop at its highest head
            stuck = np.flatnonzero(waiting > 0)
            ready.append(stuck[head_m[stuck].argmax()])
            waiting[ready[0]] = 0
        link = first_out[ready.pop()]
        while link >= 0:
            order[count] = link
            count += 1
            waiting[down[link]] -= 1
            if waiting[down[link]] == 0:
                ready.append(down[link])
            link = next_out[link]
    return Streams(order, up[order], down[order], np.abs(flow[order]) / inflow[down[order]])


@compiled
def lost_on_the_way(flows: Streams, loss_m: Floats, passes: Bools, nodes: int) -> Floats:
    """The head that the water at each node has lost.

    Args:
        flows: One moment's streams.
        loss_m: Each link's head loss, or 0 for one that does not count.
        passes: For each stream, whether losses upstream of it are felt downstream.
        nodes: The number of nodes.

    Returns:
        Metres for each node.
    """
    lost = np.zeros(nodes)
    for k, link in enumerate(flows.link):
        before = lost[flows.upstream[k]] if passes[k] else 0.0
        lost[flows.downstream[k]] += flows.share[k] * (before + loss_m[link])
    return lost


@compiled
def losses_by_group(
    flows: Streams, loss_m: Floats, passes: Bools, nodes: int, targets: Ints, group: Ints
) -> tuple[Ints, Ints, Floats]:
    """`lost_on_the_way` for some nodes, split among groups of links.

    Args:
        flows: One moment's streams.
        loss_m: Each link's head loss, or 0 for one that does not count.
        passes: For each stream, whether losses upstream of it are felt downstream.
        nodes: The number of nodes.
        targets: The nodes to trace back from.
        group: Each link's group.

    Returns:
        The entries of a sparse matrix: places in `targets`, groups, and metres. Entries in the
        same place add up.
    """
    rows, groups, metres = [0], [0], [0.0]
    for row, target in enumerate(targets):
        share = np.zeros(nodes)
        share[target] = 1.0
        for k in range(len(flows.link) - 1, -1, -1):
            through, link = share[flows.downstream[k]] * flows.share[k], flows.link[k]
            if through > LEAST_SHARE:
                if passes[k]:
                    share[flows.upstream[k]] += through
                if loss_m[link] > 0:
                    rows.append(row)
                    groups.append(group[link])
                    metres.append(through * loss_m[link])
    return np.array(rows)[1:], np.array(groups)[1:], np.array(metres)[1:]
