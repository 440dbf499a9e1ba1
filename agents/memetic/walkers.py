"""Walkers: each anneals its own weighted sum of the objectives, with a penalty that adapts."""

import numpy as np
from numpy.random import Generator

from wdsenv.arrays import Bools, Floats, Ints

import os
P=lambda k,d: float(os.environ.get(k,d))
HOT, COLD = P("HOT",0.2), P("COLD",0.01)  # temperatures, in typical changes of the weighted sum
FEASIBLE_SHARE = P("FS",0.5)  # of the time, which the penalty steers towards
CORNER_SHARE = P("CORNER",0.2)  # of the walkers, which mind the first objective alone


def spread_weights(count: int, objectives: int, rng: Generator) -> Floats:
    """Neighbours in the list have similar weights."""
    if objectives == 1:
        return np.ones((count, 1))
    corner = max(1, round(CORNER_SHARE * count))
    weights = rng.dirichlet(np.full(objectives, 0.7), count - corner)
    if objectives == 2:
        odds = 10 ** np.interp(np.arange(count - corner) + rng.random(), (0, count - corner), (P("WLO",-1.3), P("WHI",2.5)))
        weights = np.column_stack([1 / (1 + odds), odds / (1 + odds)])
    return np.vstack([np.tile(np.eye(objectives)[0], (corner, 1)), weights[np.argsort(-weights[:, 0])]])


class Walkers:
    """A row is a genome followed by its hydraulic state. `weights` apply to raw losses."""

    def __init__(self, weights: Floats, rows: Floats, losses: Floats, violation: Floats, steps: float) -> None:
        self.weights, count = weights, len(weights)
        self._growth = 1 + np.clip(20 / steps, 0.02, 0.2)  # of the penalty: quicker in a short run
        self.unit = np.maximum(np.abs(losses).mean(axis=0) @ weights.T / 100, 1e-12)
        self.penalty = np.full(count, P("PEN",3))  # in units, for a unit of violation
        self.rows, self.losses, self.violation = np.empty((count, rows.shape[1])), np.empty((count, losses.shape[1])), np.empty(count)
        self.scatter(rows, losses, violation)

    def scatter(self, rows: Floats, losses: Floats, violation: Floats) -> None:
        """Give each walker its best design that no other has, while there are any."""
        taken = np.zeros(len(rows))
        for k in range(len(self.weights)):
            at = np.lexsort((self.energy(k, losses, violation), taken))[0]
            taken[at] += 1
            self.place(k, rows[at], losses[at], violation[at])

    def place(self, k: Ints | int, rows: Floats, losses: Floats, violation: Floats | float) -> None:
        self.rows[k], self.losses[k], self.violation[k] = rows, losses, violation

    def energy(self, k: Ints | int, losses: Floats, violation: Floats | float) -> Floats:
        return (self.weights[k] * losses).sum(axis=-1) + self.penalty[k] * self.unit[k] * violation

    def temperature(self, progress: float) -> Floats:
        return self.unit * HOT * (COLD / HOT) ** progress

    def offer(self, k: Ints, allowance: Floats, typical: Bools, rows: Floats, losses: Floats, violation: Floats) -> Floats:
        """Accept the children that are worse by less than the allowance. Returns the gains, in units."""
        gain = self.energy(k, self.losses[k], self.violation[k]) - self.energy(k, losses, violation)
        size = np.abs((self.weights[k] * (losses - self.losses[k])).sum(axis=1))
        typical = typical & (size > 0)
        self.unit[k[typical]] *= np.where(size[typical] > self.unit[k[typical]], 1.05, 1 / 1.05)  # tracks the median
        accepted = np.flatnonzero(gain > -allowance)
        accepted = accepted[np.argsort(gain[accepted], kind="stable")]  # a walker keeps the last: its best
        self.place(k[accepted], rows[accepted], losses[accepted], violation[accepted])
        steer = np.where(self.violation[k] > 0, FEASIBLE_SHARE, FEASIBLE_SHARE - 1)
        self.penalty[k] = (self.penalty[k] * self._growth ** (2 * steer)).clip(P("PMIN",1), 1e6)
        return gain / self.unit[k]

    def select(self, temperature: Floats, rng: Generator) -> None:
        """One walker takes over another's design if that serves its own weights much better."""
        k, other = rng.integers(len(self.weights), size=2)
        own, theirs = self.energy(k, self.losses[[k, other]], self.violation[[k, other]])
        if theirs < own - temperature[k]:
            self.place(k, self.rows[other], self.losses[other], self.violation[other])
