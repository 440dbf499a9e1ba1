"""Variation of whole populations, for whole-number, real and mixed variables."""

import numpy as np
from numpy.random import Generator

from wdsenv.arrays import Floats
from wdsenv.decisions.space import Space


def first_population(space: Space, size: int, rng: Generator, seeded: bool = True) -> Floats:
    """The starting design, then variants of it that range from one change to wholly random.

    In every second variant, each schedule is flat and, unless the starting design leaves them at
    their lowest, all other ordered choices share one level. Without `seeded`, all are random.
    """
    X = space.sample(size, rng)
    if not seeded:
        return X
    base = np.tile(space.start, (size, 1))
    level = np.tile(rng.random((size, 1)), len(space))
    flat = space.ordered & space.integer & (space.start > space.lower)
    for columns in space.series:
        level[:, columns], flat[columns] = rng.random((size, 1)), True
    base[1::2, flat] = space.from_unit(level)[1::2][:, flat]
    share = float(len(space)) ** -rng.random((size, 1))
    share[0] = 0
    return np.where(rng.random(X.shape) < share, X, base)


def cross(space: Space, a: Floats, b: Floats, eta: float, rng: Generator) -> Floats:
    """One child a pair: simulated binary crossover (Deb 2001) of reals, one point of the others."""
    child = a.copy()
    whole, real = np.flatnonzero(space.integer), np.flatnonzero(~space.integer)
    tail = np.arange(len(whole)) >= rng.integers(len(whole) + 1, size=(len(a), 1))
    child[:, whole] = np.where(tail, b[:, whole], a[:, whole])
    u = rng.random((len(a), len(real)))
    spread = np.where(u <= 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (eta + 1))
    spread *= rng.choice([-1, 1], u.shape)
    blended = (a[:, real] + b[:, real] + spread * (a[:, real] - b[:, real])) / 2
    child[:, real] = np.where(rng.random(u.shape) < 0.5, blended, a[:, real])
    return child.clip(space.lower, space.upper)


def mutate(
    space: Space, X: Floats, rate: float, eta: float, revert: float, rng: Generator
) -> Floats:
    """Polynomial mutation of reals. A whole number steps to a neighbour, or is drawn anew."""
    rows, j = np.nonzero(rng.random(X.shape) < rate)
    value, lower, upper, u = X[rows, j], space.lower[j], space.upper[j], rng.random(len(j))
    shift = np.sign(u - 0.5) * (1 - (1 - np.abs(2 * u - 1)) ** (1 / (eta + 1)))
    step = np.where((value == lower) | ((u < 0.5) & (value < upper)), 1, -1)
    creep = space.ordered[j] & (rng.random(len(j)) < 0.6)
    whole = np.where(creep, value + step, space.from_unit(u, j))
    if revert:
        whole = np.where(rng.random(len(j)) < revert, space.start[j], whole)
    X[rows, j] = np.where(
        space.integer[j], whole, (value + shift * (upper - lower)).clip(lower, upper)
    )
    return X
