"""The best pipe sizes for a branched network, by dynamic programming from its tips to its sources.

A tree's flows follow from its demands. So the least cost of all that lies beyond a junction depends
only on the head there, and can be tabulated. The time grows in proportion to the number of pipes.
"""

import numpy as np

from agents.hybrid_lp.branched import Branching, Forest
from wdsenv.arrays import Floats, Ints
from wdsenv.jit import compiled

LEVELS = 96  # of head in each junction's table, from the least that will do to the most it can get
TOLERANCE_M = 1e-9  # for rounding, in comparing heads
MOST_LOSS_M = 1e4  # keeps the tables finite where a pipe is not built, or a junction is cut off


def size_forest(
    branching: Branching, forest: Forest, head_value: float, max_velocity_m_s: float
) -> Ints:
    """Size the pipes of a branched layout.

    Args:
        branching: The network.
        forest: The layout.
        head_value: What a metre more of the consumers' mean head is worth, in the pipes' currency.
        max_velocity_m_s: The limit; it may be infinite.

    Returns:
        Each pipe's rung. Pipes outside the layout get the lowest, and those that cannot meet the
        limits the highest.
    """
    ladders, pipe = branching.ladders, branching.item[forest.feeder]
    sized = pipe >= 0
    rung, top = np.arange(ladders.cost.shape[1]), ladders.rungs[pipe, None] - 1
    flow_m3_s = np.abs(forest.flow_m3_s[forest.feeder, None])
    is_slow_enough = flow_m3_s / max_velocity_m_s <= ladders.area_m2[pipe]
    allowed = (rung == top) | ((rung < top) & is_slow_enough & (ladders.area_m2[pipe] > 0))
    cost = np.where(sized[:, None], np.where(allowed, ladders.cost[pipe], np.inf), 0)
    fixed_loss_m = branching.fixed_losses_m(forest)[:, None]
    loss_m = np.where(sized[:, None], branching.pipe_losses_m(forest)[pipe], fixed_loss_m)
    demand = np.maximum(branching.demand_m3_s, 0)
    chosen = _programme(
        forest.order,
        forest.upstream,
        cost,
        np.nan_to_num(loss_m).clip(-MOST_LOSS_M, MOST_LOSS_M),
        np.where(np.isfinite(branching.min_head_m), branching.min_head_m, branching.elevation_m),
        head_value * demand / max(demand.sum(), 1e-12),
        branching.head_m.copy(),
    )
    rungs = np.zeros(len(ladders), int)
    rungs[pipe[sized]] = chosen[sized]
    return rungs


@compiled(error_model="numpy")
def _programme(
    order: Ints,
    upstream: Ints,
    cost: Floats,
    loss_m: Floats,
    min_head_m: Floats,
    value_per_m: Floats,
    head_m: Floats,
) -> Ints:
    """The rung of each junction's feeder. `order` is tips first; `head_m` gives the sources'."""
    junctions, rungs = cost.shape
    least_loss_m, low_m = np.zeros(junctions), np.zeros(junctions)
    for n in order[::-1]:  # the most head that each junction can get
        least_loss_m[n] = np.inf
        for rung in range(rungs):
            if cost[n, rung] < np.inf:
                least_loss_m[n] = min(least_loss_m[n], loss_m[n, rung])
        head_m[n] = head_m[upstream[n]] - least_loss_m[n]
        low_m[n] = min(min_head_m[n], head_m[n])
    for n in order:  # the least that will do for it and for all beyond it
        if upstream[n] < junctions:
            low_m[upstream[n]] = max(low_m[upstream[n]], low_m[n] + least_loss_m[n])
    step_m, beyond = np.zeros(junctions), np.zeros((junctions, LEVELS))
    for n in range(junctions):
        step_m[n] = max(head_m[n] - low_m[n], TOLERANCE_M) / (LEVELS - 1)

    def best_feeder(n: int, upstream_m: float) -> tuple[int, float]:
        best, least = 0, np.inf
        for rung in range(rungs):
            above_m = upstream_m - loss_m[n, rung] - low_m[n]
            if above_m > -2 * TOLERANCE_M:
                place = min(max(above_m, 0.0) / step_m[n], LEVELS - 1.001)
                level = int(place)
                total = beyond[n, level] + (place - level) * (
                    beyond[n, level + 1] - beyond[n, level]
                )
                total += cost[n, rung] - value_per_m[n] * above_m
                if total < least:
                    best, least = rung, total
        return best, least

    for n in order:
        above = upstream[n]
        for level in range(LEVELS if above < junctions else 0):
            beyond[above, level] += best_feeder(n, low_m[above] + level * step_m[above])[1]
    chosen = np.zeros(junctions, np.int64)
    for n in order[::-1]:
        chosen[n] = best_feeder(n, head_m[upstream[n]])[0]
        head_m[n] = max(head_m[upstream[n]] - loss_m[n, chosen[n]], low_m[n])
    return chosen
