"""The quality of a front. All functions take losses: objectives to be minimised."""

from dataclasses import dataclass

import moocore
import numpy as np

from wdsenv.arrays import Floats

REFERENCE_POINT = 1.1


@dataclass(frozen=True)
class Scaling:
    """Maps each objective's best to 0 and its worst to 1."""

    best: Floats
    worst: Floats

    @classmethod
    def of(cls, front: Floats) -> "Scaling":
        """The front's range. An objective that does not vary is scaled by its own size."""
        best, span = front.min(axis=0), np.ptp(front, axis=0)
        return cls(best, best + np.where(span > 0, span, np.where(best != 0, np.abs(best), 1)))

    def __call__(self, losses: Floats) -> Floats:
        return (losses - self.best) / (self.worst - self.best)


def non_dominated(losses: Floats) -> Floats:
    if losses.shape[1] == 1 or not len(losses):
        return np.sort(losses, axis=0)[:1]
    return moocore.filter_dominated(losses)


def hypervolume(losses: Floats, scaling: Scaling) -> float:
    """Up to 1.1 in every scaled objective; 0 for an empty front."""
    if not len(losses):
        return 0.0
    if losses.shape[1] == 1:
        return max(0.0, REFERENCE_POINT - float(scaling(losses).min()))
    return float(moocore.hypervolume(scaling(losses), ref=[REFERENCE_POINT] * losses.shape[1]))


def igd_plus(losses: Floats, reference: Floats, scaling: Scaling) -> float:
    """Ishibuchi et al. (2015), in scaled objectives; infinite for an empty front."""
    if not len(losses):
        return np.inf
    if losses.shape[1] == 1:
        return max(0.0, float(scaling(losses).min() - scaling(reference).min()))
    return float(moocore.igd_plus(scaling(losses), ref=scaling(reference)))


def clearly_dominated(points: Floats, losses: Floats, margins: Floats) -> int:
    """How many points some member of `losses` matches in every objective and beats by a margin."""
    return sum(
        bool(((losses <= point).all(axis=1) & (losses < point - margin).any(axis=1)).any())
        for point, margin in zip(points, margins)
    )
