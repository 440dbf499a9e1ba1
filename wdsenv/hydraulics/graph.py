"""Questions about a network's layout that need no simulation."""

import numpy as np

from wdsenv.arrays import Bools, Ints
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.network import Network
from wdsenv.jit import compiled


class Paths:
    """The ways that water can take from the reservoirs and tanks to the junctions.

    Pumps and check valves pass water forwards only. Every other link passes it both ways.

    Args:
        network: The network, with every link that a design may build.
    """

    def __init__(self, network: Network) -> None:
        links = np.arange(len(network.link_ids))
        two_way = links[~np.isin(network.link_kinds, (en.CHECK_PIPE, en.PUMP))]
        tail, head = np.vstack([network.ends, network.ends[two_way, ::-1]]).T
        order = np.argsort(tail, kind="stable")
        self._first = np.searchsorted(tail[order], np.arange(len(network.node_ids) + 1))
        self._head, self._link = head[order], np.concatenate([links, two_way])[order]
        self._junctions = network.junction_count

    def unreached(self, is_open: Bools) -> Bools:
        """The junctions that no reservoir or tank can supply.

        Args:
            is_open: Which links may carry water, (states, links).

        Returns:
            True for each junction without a supply, (states, junctions).
        """
        return _unreached(self._first, self._head, self._link, self._junctions, is_open)


@compiled
def _unreached(first: Ints, head: Ints, link: Ints, junctions: int, is_open: Bools) -> Bools:
    """A depth-first search from all sources. Node `n` has the arcs `first[n]` to `first[n + 1]`."""
    nodes = len(first) - 1
    dry = np.ones((len(is_open), junctions), np.bool_)
    stack = np.empty(nodes, np.int64)
    for state in range(len(is_open)):
        size = nodes - junctions
        stack[:size] = np.arange(junctions, nodes)
        while size:
            size -= 1
            node = stack[size]
            for arc in range(first[node], first[node + 1]):
                if head[arc] < junctions and dry[state, head[arc]] and is_open[state, link[arc]]:
                    dry[state, head[arc]] = False
                    stack[size] = head[arc]
                    size += 1
    return dry


def runs_in_series(network: Network, pipes: Ints) -> Ints:
    """Join pipes that follow one another without a branch and have one diameter today.

    Args:
        network: The network as built.
        pipes: The link numbers of the pipes that may be joined.

    Returns:
        For each of `pipes`, the number of its run.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links_at = np.bincount(network.ends.ravel(), minlength=len(network.node_ids))
    met: dict[int, int] = {}  # for a junction of two links, the first of `pipes` that ends there
    joints = []
    for k, link in enumerate(pipes.tolist()):
        for node in network.ends[link].tolist():
            if node < network.junction_count and links_at[node] == 2:
                other = met.setdefault(node, k)
                if network.diameter_m[pipes[other]] == network.diameter_m[link]:
                    joints.append((other, k))
    pairs = np.array(joints, dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(joints)), pairs), (len(pipes), len(pipes)))
    return connected_components(graph, directed=False)[1].astype(np.int64)
