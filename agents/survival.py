"""Which feasible designs survive a generation, under NSGA-II and under SPEA2.

Both work on arrays. They choose as pymoo's do, which keep an object for each individual and so take
longer than the hydraulics of most networks.
"""

import moocore
import numpy as np
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from scipy.spatial.distance import cdist

from wdsenv.arrays import Floats, Ints
from wdsenv.jit import compiled


def rank_and_crowding(losses: Floats, count: int) -> Ints:
    """Select as NSGA-II does (Deb et al. 2002): front by front, the least crowded first.

    Args:
        losses: The objectives to be minimised, (designs, objectives).
        count: How many designs may survive.

    Returns:
        The survivors' rows, the best first.
    """
    if losses.shape[1] == 1:
        return np.argsort(losses[:, 0], kind="stable")[:count]
    ranks, survivors = moocore.pareto_rank(losses), list[int]()
    for rank in np.unique(ranks):
        front = np.flatnonzero(ranks == rank)
        if len(front) > 2:  # of two, both are ends
            front = front[np.argsort(-calc_crowding_distance(losses[front]), kind="stable")]
        survivors += front.tolist()
        if len(survivors) >= count:
            break
    return np.array(survivors[:count], dtype=int)


def strength_and_density(losses: Floats, count: int) -> Ints:
    """Select as SPEA2 does (Zitzler et al. 2001, sections 3.1 and 3.2).

    A design's fitness is R + 1 / (d + 2). R sums, over the designs that dominate it, how many each
    dominates. d is the distance to its k-th neighbour, with k the square root of their number
    and each objective scaled to its range.

    Args:
        losses: The objectives to be minimised, (designs, objectives).
        count: How many designs may survive.

    Returns:
        The survivors' rows, the fittest first.
    """
    if len(losses) < 2:
        return np.arange(len(losses))
    span = np.ptp(losses, axis=0)
    scaled = (losses - losses.min(axis=0)) / np.where(span > 0, span, 1)
    raw = _raw_fitness(np.ascontiguousarray(losses.T))
    # The density is below 1 and R is whole, so only these can survive.
    contenders = np.flatnonzero(raw <= np.sort(raw)[:count][-1])
    if len(contenders) > count and not raw[contenders].any():
        contenders = contenders[_truncated(cdist(scaled[contenders], scaled[contenders]), count)]
    k = min(int(np.sqrt(len(losses))) + 1, len(losses) - 1)  # the 0th is the design itself
    squares = cdist(scaled[contenders], scaled, "sqeuclidean")
    squares.partition(k)
    fitness = raw[contenders] + 1 / (np.sqrt(squares[:, k]) + 2)
    return contenders[np.argsort(fitness, kind="stable")[:count]]


@compiled
def _raw_fitness(objectives: Floats) -> Ints:
    """SPEA2's R. The losses come transposed, so that the inner loops run along rows."""
    size = objectives.shape[1]
    raw = np.zeros(size, np.int64)
    no_worse, better = np.empty(size, np.bool_), np.empty(size, np.bool_)
    for design in range(size):
        no_worse[:], better[:] = True, False
        for values in objectives:
            own = values[design]
            for other in range(size):
                no_worse[other] &= own <= values[other]
                better[other] |= own < values[other]
        strength = 0
        for other in range(size):
            strength += no_worse[other] & better[other]
        for other in range(size):
            raw[other] += strength * (no_worse[other] & better[other])
    return raw


@compiled
def _truncated(distances: Floats, count: int) -> Ints:
    """Drop the design nearest to another, until `count` are left. This changes `distances`."""
    size = len(distances)
    alive, nearest = np.ones(size, np.bool_), np.empty(size)
    for design in range(size):
        distances[design, design] = np.inf
        nearest[design] = distances[design].min()
    for _ in range(size - count):
        tied = np.flatnonzero(nearest == nearest.min())
        dropped = tied[0]
        for rival in tied[1:]:
            if _more_crowded(distances[rival], distances[dropped]):
                dropped = rival
        alive[dropped], nearest[dropped] = False, np.inf
        for design in range(size):
            was_nearest = distances[design, dropped] == nearest[design]
            distances[design, dropped] = np.inf
            if was_nearest and alive[design]:
                nearest[design] = distances[design].min()
    return np.flatnonzero(alive)


@compiled
def _more_crowded(own: Floats, rivals: Floats) -> bool:
    """Compare two designs' distances to their nearest neighbour, then the second, and so on."""
    level = -1.0
    while level < np.inf:
        following, surplus = np.inf, 0
        for k in range(len(own)):
            for distance in (own[k], rivals[k]):
                if level < distance < following:
                    following = distance
        for k in range(len(own)):
            surplus += int(own[k] == following) - int(rivals[k] == following)
        if surplus:
            return surplus > 0
        level = following
    return False
