"""The quality of a front. All functions take losses: objectives to be minimised."""

from dataclasses import dataclass

import moocore
import numpy as np

from wdsenv.arrays import Floats

REFERENCE_POINT = 1.1  # just beyond the worst, so that a front's two ends add volume too


@dataclass(frozen=True)
class Scaling:
    """Maps each objective's best to 0 and its worst to 1.

    Attributes:
        best: One loss an objective.
        worst: The same.
    """

    best: Floats
    worst: Floats

    @classmethod
    def of(cls, front: Floats) -> "Scaling":
        """Scale to a front's range. An objective that does not vary is scaled by its own size.

        Args:
            front: Losses, (points, objectives).

        Returns:
            The scaling.
        """
        best, span = front.min(axis=0), np.ptp(front, axis=0)
        return cls(best, best + np.where(span > 0, span, np.where(best != 0, np.abs(best), 1)))

    def __call__(self, losses: Floats) -> Floats:
        """Scale losses, (points, objectives)."""
        return (losses - self.best) / (self.worst - self.best)


def non_dominated(losses: Floats) -> Floats:
    """Keep the points that no other beats.

    Args:
        losses: (points, objectives).

    Returns:
        Those points, each once.
    """
    if losses.shape[1] == 1 or not len(losses):
        return np.sort(losses, axis=0)[:1]
    return moocore.filter_dominated(losses)


def hypervolume(losses: Floats, scaling: Scaling) -> float:
    """Measure the volume that a front dominates, up to 1.1 in every scaled objective.

    Args:
        losses: The front, (points, objectives).
        scaling: The objectives' scale.

    Returns:
        The volume; 0 for an empty front.
    """
    if not len(losses):
        return 0.0
    if losses.shape[1] == 1:
        return max(0.0, REFERENCE_POINT - float(scaling(losses).min()))
    return float(moocore.hypervolume(scaling(losses), ref=[REFERENCE_POINT] * losses.shape[1]))


def igd_plus(losses: Floats, reference: Floats, scaling: Scaling) -> float:
    """Measure how far a front lags behind another, by the IGD+ of Ishibuchi et al. (2015).

    It is the mean, over reference points z, of the least |max(a - z, 0)| over the front's points a.

    Args:
        losses: The front, (points, objectives).
        reference: The front to be matched.
        scaling: The objectives' scale.

    Returns:
        The distance in scaled objectives; infinite for an empty front.
    """
    if not len(losses):
        return np.inf
    if losses.shape[1] == 1:
        return max(0.0, float(scaling(losses).min() - scaling(reference).min()))
    return float(moocore.igd_plus(scaling(losses), ref=scaling(reference)))


def clearly_dominated(points: Floats, losses: Floats, margins: Floats) -> int:
    """Count the points that a front matches in every objective, and beats in one by a margin.

    Args:
        points: Losses, (points, objectives).
        losses: The front.
        margins: In the shape of `points`.

    Returns:
        The count.
    """
    return sum(
        bool(((losses <= point).all(axis=1) & (losses < point - margin).any(axis=1)).any())
        for point, margin in zip(points, margins)
    )
