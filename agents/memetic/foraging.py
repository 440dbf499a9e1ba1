"""Parents from the archive, whose children fill in and push out the front."""

import numpy as np
from numpy.random import Generator

from agents.archive import Archive
from agents.memetic.breeder import Parents
from wdsenv.arrays import Floats

PENALTY = 1e3  # only a feasible child can enter


def forage(
    archive: Archive, spans: Floats, count: int, litter: int, width: int, rng: Generator
) -> Parents:
    """Members for `count` children, `litter` each, with near mates and the front's own slope."""
    losses, last = archive.losses, len(archive) - 1
    members = rng.integers(last + 1, size=-(-count // litter))
    weights = rng.dirichlet(np.ones(len(spans)), len(members))
    if len(spans) == 2:  # half are drawn by the front's length, which favours its gaps and ends
        along = (losses[:, 0] - losses[0, 0]) / spans[0] + (losses[0, 1] - losses[:, 1]) / spans[1]
        places = rng.uniform(-0.02, 1.02, len(members[::2])) * along[-1]
        members[::2] = np.searchsorted((along[1:] + along[:-1]) / 2, places)
        reach = 1 + last // 100
        chord = losses[np.minimum(members + reach, last)] - losses[np.maximum(members - reach, 0)]
        weights = np.abs(chord / spans)[:, ::-1] * rng.lognormal(0, 0.3, weights.shape)
        weights /= weights.sum(axis=1, keepdims=True)
    of = np.arange(count) // litter
    offsets = (2 * rng.integers(2, size=count) - 1) * ((last / 4 + 1) ** rng.random(count)).astype(
        int
    )
    mates = archive.payload(np.minimum(np.abs(members[of] + offsets), last), width)
    return Parents(
        archive.payload(members),
        of,
        mates,
        weights[of] / spans,
        np.full(count, PENALTY),
        np.zeros(count),
    )
