"""First populations, crossover and mutation, for whole-number, real and mixed variables."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import mut_pm

from wdsenv.arrays import Floats
from wdsenv.decisions.space import Space
from wdsenv.problem.view import View

CREEP = 0.6  # the share of an ordered variable's mutations that step to a neighbouring value
BLEND = 0.5  # the chance that crossover blends a real variable, as in Deb's own code


def known_designs(view: View, given: Floats, seeded: bool) -> list[Floats]:
    """List the designs that a first population must hold, besides the problem's starting design.

    Args:
        view: The problem.
        given: The agent's `initial_designs`.
        seeded: Whether the search starts from what the problem tells it.

    Returns:
        The given designs and, if seeded, the network as it is run today, where that differs from
        the starting design.
    """
    as_built = view.as_built if seeded else None
    if as_built is None or np.array_equal(as_built, view.space.start):
        return list(given)
    return [*given, as_built]


def first_population(
    space: Space, size: int, rng: Generator, seeded: bool = True, known: Sequence[Floats] = ()
) -> Floats:
    """Draw the starting design and variants of it, which range from one change to wholly random.

    In every second variant, each schedule is flat and, unless the starting design leaves them at
    their lowest, all other ordered choices share one level.

    Args:
        space: The variables.
        size: How many designs.
        rng: The source of chance.
        seeded: If false, all designs are random.
        known: Designs that take the places after the first, as far as there is room.

    Returns:
        The designs, (size, variables).
    """
    X = space.sample(size, rng)
    if seeded:
        base = np.tile(space.start, (size, 1))
        level = np.tile(rng.random((size, 1)), len(space))
        flat = space.ordered & space.integer & (space.start > space.lower)
        for columns in space.series:
            level[:, columns], flat[columns] = rng.random((size, 1)), True
        base[1::2, flat] = space.from_unit(level)[1::2][:, flat]
        changed_share = float(len(space)) ** -rng.random((size, 1))
        changed_share[0] = 0
        X = np.where(rng.random(X.shape) < changed_share, X, base)
    for row, design in zip(range(1, size), known):
        X[row] = design
    return X


def cross(space: Space, a: Floats, b: Floats, eta: float, rng: Generator) -> Floats:
    """Cross whole numbers at one point, and reals by simulated binary crossover (Deb 2001).

    Args:
        space: The variables.
        a: The first parents, (pairs, variables).
        b: Their mates.
        eta: The distribution index of reals: the larger, the nearer a child is to its parents.
        rng: The source of chance.

    Returns:
        One child a pair.
    """
    cut = rng.integers(space.integer.sum() + 1, size=(len(a), 1))
    children = np.where(np.cumsum(space.integer) > cut, b, a)
    if (real := ~space.integer).any():
        each = np.ones((len(a), 1))
        children[:, real] = cross_sbx(
            np.stack([a[:, real], b[:, real]]),
            space.lower[real],
            space.upper[real],
            eta=eta * each,
            prob_var=BLEND,
            prob_bin=0.5 * each,  # a blended value lies near either parent equally often
            random_state=rng,
        )[0]
    return children


def mutate(
    space: Space, X: Floats, rate: float, eta: float, revert: float, rng: Generator
) -> Floats:
    """Mutate in place. A whole number steps or is drawn anew; reals get polynomial mutation.

    Args:
        space: The variables.
        X: The designs, (designs, variables).
        rate: The chance that each variable mutates.
        eta: The distribution index of reals: the larger, the smaller a step.
        revert: The chance that a mutation restores a whole number's starting value.
        rng: The source of chance.

    Returns:
        `X`.
    """
    # Few variables mutate, so drawing their places is cheaper than a draw for each.
    whole = np.flatnonzero(space.integer)
    places = len(X) * len(whole)
    chosen = rng.choice(places, rng.binomial(places, rate), replace=False)
    rows, nth = np.divmod(chosen, max(len(whole), 1))
    columns = whole[nth]

    value = X[rows, columns]
    draw, creep_draw, revert_draw = rng.random((3, len(rows)))
    upward = (value == space.lower[columns]) | ((draw < 0.5) & (value < space.upper[columns]))
    creeps = space.ordered[columns] & (creep_draw < CREEP)
    value = np.where(creeps, value + np.where(upward, 1, -1), space.from_unit(draw, columns))
    X[rows, columns] = np.where(revert_draw < revert, space.start[columns], value)

    if (real := ~space.integer).any():
        X[:, real] = mut_pm(
            X[:, real],
            space.lower[real],
            space.upper[real],
            eta=np.full(len(X), float(eta)),
            prob=np.full(len(X), float(rate)),
            at_least_once=False,
            random_state=rng,
        )
    return X
