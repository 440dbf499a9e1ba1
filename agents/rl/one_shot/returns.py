"""Returns as ranks, so that neither a problem's units nor its worst designs sway the learning."""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats

# How much more a design's rank in violation counts than its rank in the objectives. Above 1, a
# policy is drawn to feasible designs; near 1, it may keep to the edge, where the best ones are.
VIOLATION_WEIGHT = 1.25
LOST_WEIGHT = 4.0  # in its place if no design is feasible, since the edge is then out of sight


class Batch(NamedTuple):
    """Episodes of one step."""

    weights: Floats  # (designs, objectives): the trade-off that each was made for
    positions: Floats  # (designs, dials): the actions
    losses: Floats  # (designs, objectives)
    violation: Floats  # (designs,)


def ranks(values: Floats) -> Floats:
    """Rank values.

    Args:
        values: Any numbers.

    Returns:
        From about -1 for the least to about 1 for the greatest. Equal values share a rank.
    """
    ordered = np.sort(values)
    places = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    return places / len(values) - 1


def advantages(batch: Batch, prices: Floats) -> Floats:
    """Say how much better each design is than the others of its batch.

    The ranks in the objectives and in violation are added, as in the global competitive ranking of
    Runarsson and Yao (2002), so no penalty has to be fitted to the problem.

    Args:
        batch: The designs' scores.
        prices: What a unit of each objective counts for.

    Returns:
        From about -1 for the worst design to about 1 for the best.
    """
    weight = LOST_WEIGHT if batch.violation.all() else VIOLATION_WEIGHT
    return -ranks(ranks(batch.losses @ prices) + weight * ranks(batch.violation))
