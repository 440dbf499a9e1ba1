"""Walkers: each anneals its own weighted sum of the objectives, with a penalty that adapts.

Amounts are in a walker's units: the median change of its sum under a plain small move.
"""

import numpy as np
from numpy.random import Generator

from agents.archive import Archive
from agents.memetic.breeder import Parents
from wdsenv.arrays import Bools, Floats, Ints

HOT, COLD = 0.2, 0.01
LAG = 3  # a walker this far behind the archive jumps to it
CORNER_SHARE = 0.2  # of the walkers, which mind the first objective alone
NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])


def spread_weights(count: int, objectives: int, rng: Generator) -> Floats:
    """Neighbours in the list have similar weights."""
    if objectives == 1:
        return np.ones((count, 1))
    corner = max(1, round(CORNER_SHARE * count))
    weights = rng.dirichlet(np.full(objectives, 0.7), count - corner)
    if len(weights) == 1:
        weights[:] = 1 / objectives
    elif objectives == 2:
        odds = 10 ** np.interp(
            np.arange(len(weights)) + rng.random(), (0, len(weights)), (-1.3, 2.5)
        )
        weights = np.column_stack([np.ones(len(odds)), odds]) / (1 + odds[:, None])
    return np.vstack(
        [np.tile(np.eye(objectives)[0], (corner, 1)), weights[np.argsort(-weights[:, 0])]]
    )


class Walkers:
    def __init__(
        self,
        count: int,
        spans: Floats,
        steps: float,
        seeds: tuple[Floats, Floats, Floats],
        rng: Generator,
    ) -> None:
        """`seeds` are rows, losses and violations. `spans` scale the objectives."""
        self._directions, self.spans = spread_weights(count, len(spans), rng), spans
        self._weights = self._directions / spans
        self._unit = np.maximum(self._weights @ np.abs(seeds[1]).mean(axis=0) / 100, 1e-12)
        self._penalty = np.full(count, 3.0)
        self._growth = 1 + np.clip(20 / steps, 0.02, 0.2)  # of the penalty: quicker in a short run
        self._rows, self._losses, self._violation = (np.empty((count, *a.shape[1:])) for a in seeds)
        self.scatter(*seeds)

    def __len__(self) -> int:
        return len(self._weights)

    def _place(
        self, k: Ints | int, rows: Floats, losses: Floats, violation: Floats | float
    ) -> None:
        self._rows[k], self._losses[k], self._violation[k] = rows, losses, violation

    def _energy(self, k: Ints | int, losses: Floats, violation: Floats | float) -> Floats:
        return (self._weights[k] * losses).sum(axis=-1) + self._penalty[k] * self._unit[
            k
        ] * violation

    def scatter(self, rows: Floats, losses: Floats, violation: Floats) -> None:
        """Give each walker its best design that no other has, while there are any."""
        taken = np.zeros(len(rows))
        for k in range(len(self)):
            at = np.lexsort((self._energy(k, losses, violation), taken))[0]
            taken[at] += 1
            self._place(k, rows[at], losses[at], violation[at])

    def review(self, spans: Floats, archive: Archive) -> None:
        """Rescale, and catch up with the archive. Those on the first objective stay independent."""
        self.spans, self._weights = spans, self._directions / spans
        for k in np.flatnonzero(self._directions[:, 0] < 1).tolist():
            energies = self._energy(k, archive.losses, 0)
            best = int(energies.argmin())
            if (
                self._energy(k, self._losses[k], self._violation[k])
                > energies[best] + LAG * self._unit[k]
            ):
                self._place(k, archive.payload(best), archive.losses[best], 0)

    def cool(self, phase: float) -> None:
        self._temperature = self._unit * HOT * (COLD / HOT) ** phase

    def select(self, rng: Generator) -> None:
        """One walker takes over another's design if that serves its own weights better."""
        k, other = pair = rng.integers(len(self), size=2)
        own, theirs = self._energy(k, self._losses[pair], self._violation[pair])
        if theirs < own - self._temperature[k]:
            self._place(k, self._rows[other], self._losses[other], self._violation[other])

    def parents(self, litter: int, width: int, rng: Generator) -> Parents:
        """Metropolis's test is drawn now, as an allowance, so that moves can aim at it."""
        of, last = np.repeat(np.arange(len(self)), litter), len(self) - 1
        near = last - np.abs(
            last - np.abs(of + NEIGHBOURS[rng.integers(len(NEIGHBOURS), size=len(of))])
        )
        allowance = self._temperature[of] * rng.exponential(size=len(of))
        return Parents(
            self._rows,
            of,
            self._rows[near, :width],
            self._weights[of],
            (self._penalty * self._unit)[of],
            allowance,
        )

    def offer(
        self,
        k: Ints,
        allowance: Floats,
        plain: Bools,
        rows: Floats,
        losses: Floats,
        violation: Floats,
    ) -> Floats:
        """Accept children that are worse by less than their allowance. Returns their gains."""
        gain = self._energy(k, self._losses[k], self._violation[k]) - self._energy(
            k, losses, violation
        )
        size = np.abs((self._weights[k] * (losses - self._losses[k])).sum(axis=1))
        plain = plain & (size > 0)
        self._unit[k[plain]] *= np.where(size[plain] > self._unit[k[plain]], 1.05, 1 / 1.05)
        accepted = np.flatnonzero(gain > -allowance)
        accepted = accepted[np.argsort(gain[accepted], kind="stable")]  # the last, and best, stays
        self._place(k[accepted], rows[accepted], losses[accepted], violation[accepted])
        # The penalty keeps a walker feasible about half of the time.
        steer = np.where(self._violation[k] > 0, self._growth, 1 / self._growth)
        self._penalty[k] = (self._penalty[k] * steer).clip(1, 1e6)
        return gain / self._unit[k]
