"""What a map of a design shows, for any plotting library."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.settings import Property
from wdsenv.hydraulics.trace import Trace
from wdsenv.problem.problem import Problem

PIVOTS = 50


@dataclass(frozen=True)
class Drawing:
    """One design on the map, with its pressures under the first loading."""

    places: Floats  # (nodes, 2)
    ends: Ints  # (links, 2)
    built: Bools
    diameter_m: Floats
    pressure_m: Floats  # each junction's lowest under the first loading
    short: Bools  # whether that is below its limit
    trace: Trace


def drawing(problem: Problem, x: Floats) -> Drawing:
    """Simulate a design under the first loading, and place it on the map.

    Args:
        problem: The problem.
        x: A design within its space.

    Returns:
        What to draw. A new tank stands beside its site.
    """
    network = problem.network
    case, trace = next(problem.evaluator.simulate(x))
    places, ends = layout(problem.base, network).copy(), network.ends.copy()
    built = (trace.diameter_m[0] > 0) | ~network.is_pipe
    settings = problem.plan.settings(problem.full(x)[None], case.loading)[0]
    for target, value in zip(problem.plan.targets, settings):
        if target.property == Property.END_NODE:  # a new tank stands beside its site
            link = network.number("link", target.id)
            ends[link, 1] = network.number("node", target.choices[int(value)])
            places[ends[link, 0]] = places[ends[link, 1]] + np.ptp(places) / 30
    head = trace.head_m[:, : network.junction_count].min(axis=0)
    pressure = head - network.elevation_m[: network.junction_count]
    return Drawing(
        places, ends, built, trace.diameter_m[0], pressure, head < case.min_head_m, trace
    )


@lru_cache(maxsize=8)
def layout(base: Network, network: Network) -> Floats:
    """The file's coordinates, moved to the origin. Missing ones are filled in from the graph.

    Args:
        base: The network without candidates.
        network: The same with them.

    Returns:
        (nodes, 2).
    """
    places = network.coordinates.copy()
    if np.isnan(base.coordinates).mean() > 0.5:
        places = _by_distance(network)
    while (missing := np.isnan(places[:, 0])).any():
        sides = np.vstack([network.ends, network.ends[:, ::-1]])
        node, known = sides[missing[sides[:, 0]] & ~missing[sides[:, 1]]].T
        places[node if len(node) else missing] = (
            places[known] if len(node) else np.nanmean(places, axis=0)
        )
    return places - places.min(axis=0)


def _by_distance(network: Network) -> Floats:
    """Pivot multidimensional scaling (Brandes and Pich 2007) of the distances in links."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    count = len(network.node_ids)
    graph = coo_array((np.ones(len(network.ends)), network.ends.T.astype(np.int32)), (count, count))
    pivots = np.unique(np.linspace(0, count - 1, PIVOTS).astype(int))
    hops = shortest_path(graph.tocsr(), directed=False, unweighted=True, indices=pivots).T
    squared = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1) ** 2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return vectors[:, :2] * np.sqrt(sizes[:2])
