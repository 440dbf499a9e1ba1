"""The designs of a front that a user is offered: the cheapest and the balanced one."""

from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Floats


def cost_column(names: Sequence[str]) -> int:
    """Which objective decides what is cheapest.

    Args:
        names: The objectives.

    Returns:
        The place of the first that is a cost, or else 0.
    """
    return next((k for k, name in enumerate(names) if "cost" in name), 0)


def balanced(losses: Floats, weights: Floats) -> int:
    """Kurek and Ostfeld (2013), equations 15 to 17: the point nearest to the utopian one.

    Args:
        losses: Objectives to be minimised, (designs, objectives). Each is scaled to its range.
        weights: The importance of each objective.

    Returns:
        The design's row.
    """
    span = np.ptp(losses, axis=0)
    scaled = (losses - losses.min(axis=0)) / np.where(span > 0, span, 1)
    return int((weights * scaled**2).sum(axis=1).argmin())
