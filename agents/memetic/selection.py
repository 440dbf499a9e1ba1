"""Parents, and their selection from the archive, which fills in and pushes out the front."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.archive import Archive
from wdsenv.arrays import Floats, Ints

PENALTY = 1e3  # for a unit of violation: prohibitive, since only a feasible child can enter
OVERHANG = 0.02  # of the front's length is added at each end, so that the ends are drawn more often
CHORD = 0.01  # the front's slope at a member is taken over this share of the members either side
SLOPE_NOISE = 0.3  # the standard deviation of a weight's logarithm
MATE_REACH = 0.25  # of the archive: how far away a mate may be; near ones are more likely


class Parents(NamedTuple):
    """The parents of a generation, and what each child is to aim at.

    `rows` has an entry for each parent, and the other fields have one for each child.
    """

    rows: Floats
    of: Ints  # its parent, in `rows`
    mates: Floats  # a second genome, for crossover
    weights: Floats  # of the objectives, in the sum that it should lower
    penalty: Floats  # added to that sum for a unit of violation
    threshold: Floats  # it is accepted if its sum exceeds its parent's by less than this

    def join(self, others: "Parents") -> "Parents":
        """Append other parents.

        Args:
            others: The parents of further children.

        Returns:
            These, followed by the others.
        """
        shifted = others._replace(of=others.of + len(self.rows))
        return Parents._make(map(np.concatenate, zip(self, shifted)))


def select_from_archive(
    archive: Archive, spans: Floats, children: int, siblings: int, genes: int, rng: Generator
) -> Parents:
    """Draw members as parents, each with a mate from nearby on the front.

    Args:
        archive: Of two or more individuals.
        spans: The scale of each objective.
        children: How many are wanted.
        siblings: How many children share a parent, which saves reading its hydraulics again.
        genes: The length of a genome.
        rng: The source of chance.

    Returns:
        The parents. With two objectives their weights are normal to the front, and otherwise
        random.
    """
    last = len(archive) - 1
    members = rng.integers(len(archive), size=-(-children // siblings))
    if len(spans) == 2:
        members[::2] = _by_length(archive.losses, spans, len(members[::2]), rng)
        weights = _normals(archive.losses, spans, members)
        weights *= rng.lognormal(0, SLOPE_NOISE, weights.shape)
        weights /= weights.sum(axis=1, keepdims=True)
    else:
        weights = rng.dirichlet(np.ones(len(spans)), len(members))
    of = np.arange(children) // siblings
    distance = ((MATE_REACH * last + 1) ** rng.random(children)).astype(int)
    mates = members[of] + np.where(rng.random(children) < 0.5, distance, -distance)
    return Parents(
        rows=archive.payload(members),
        of=of,
        mates=archive.payload(np.minimum(np.abs(mates), last), genes),
        weights=weights[of] / spans,
        penalty=np.full(children, PENALTY),
        threshold=np.zeros(children),
    )


def _by_length(losses: Floats, spans: Floats, count: int, rng: Generator) -> Ints:
    """Members drawn evenly along a two-objective front, which favours those beside its gaps."""
    along = losses @ (1 / spans[0], -1 / spans[1])
    places = along[0] + rng.uniform(-OVERHANG, 1 + OVERHANG, count) * (along[-1] - along[0])
    after = np.searchsorted(along, places).clip(1, len(along) - 1)
    return after - (places - along[after - 1] < along[after] - places)


def _normals(losses: Floats, spans: Floats, members: Ints) -> Floats:
    """The weights for which each member is about the best of a two-objective front."""
    last = len(losses) - 1
    reach = 1 + int(CHORD * last)
    chord = losses[np.minimum(members + reach, last)] - losses[np.maximum(members - reach, 0)]
    return np.abs(chord / spans)[:, ::-1]
