"""Moves on everything but pipes. Each changes `child` in place, within some columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.memetic.genome import Genome
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space


class Move(NamedTuple):
    apply: Callable[[Floats, Floats, Ints, Space, Generator], None]  # child, mate, columns, ...
    columns: Ints  # for schedules, (schedules, periods)
    persistent: bool = True  # whether nudges take over where it gives nothing new


def stride(rng: Generator) -> float:
    """A share of a real variable's range, on any scale from fine to coarse."""
    return rng.standard_normal() * 0.3 * 0.02 ** rng.random()


def _nudge(child: Floats, j: int, space: Space, rng: Generator) -> None:
    low, high = space.lower[j], space.upper[j]
    if not space.integer[j]:
        child[j] = (
            child[j] + stride(rng) * (high - low) if rng.random() < 0.9 else rng.uniform(low, high)
        )
    elif space.ordered[j] and rng.random() < 0.8:
        child[j] += 1 if child[j] == low or (child[j] < high and rng.random() < 0.5) else -1
    else:
        child[j] = low + (child[j] - low + rng.integers(1, high - low + 1)) % (high - low + 1)


def nudge(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """One variable, and sometimes a few more."""
    for _ in range(rng.geometric(0.6)):
        _nudge(child, columns.item(int(rng.random() * columns.size)), space, rng)


def borrow(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """A stretch of the mate's variables; for schedules, the same hours of all of them."""
    start, stop = sorted(int(rng.random() * (columns.shape[-1] + 1)) for _ in range(2))
    taken = columns if rng.random() < 0.3 else columns[..., start:stop]
    child[taken] = mate[taken]


def drift(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """All real variables move along the line through the mate, towards it or away."""
    real = columns[~space.integer[columns]]
    child[real] += rng.uniform(-0.5, 1) * (mate[real] - child[real])


def imitate(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """A choice that works in one place is made in one to three places near it in the list."""
    made = np.flatnonzero(child[columns] != space.start[columns])
    at = rng.choice(made) if len(made) else rng.integers(len(columns))
    near = (at + rng.choice([-2, -1, 1, 2], rng.integers(1, 4))).clip(0, len(columns) - 1)
    child[columns[near]] = child[columns[at]]


def revert(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """One variable goes back to its value in the starting design."""
    if len(made := columns[child[columns] != space.start[columns]]):
        j = rng.choice(made)
        child[j] = space.start[j]


def _block(columns: Ints, rng: Generator, length: int = 0) -> Ints:
    """Consecutive periods of one schedule, round the clock."""
    periods = columns.shape[1]
    length = length or int(periods ** (rng.random() ** 2) + rng.random())
    return columns[
        rng.integers(len(columns)), (rng.integers(periods) + np.arange(length)) % periods
    ]


def _step(j: int, space: Space, rng: Generator) -> float:
    return (
        rng.choice([-1, 1]) if space.integer[j] else stride(rng) * (space.upper[j] - space.lower[j])
    )


def lift(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """A block of periods goes up or down together."""
    block = _block(columns, rng)
    child[block] += _step(block[0], space, rng)


def transfer(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """One block goes up and another, as long, goes down."""
    block = _block(columns, rng)
    step = _step(block[0], space, rng)
    child[block] += step
    child[_block(columns, rng, len(block))] -= step


def flatten(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    block = _block(columns, rng, int(rng.integers(2, max(columns.shape[1] // 2, 2) + 1)))
    child[block] = child[block[0]] if space.integer[block[0]] else child[block].mean()


def retime(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """One to three switching times move by a period."""
    for _ in range(rng.integers(1, 4)):
        values, before = child[columns], np.roll(columns, 1, axis=1)
        if len(switches := np.flatnonzero(values != child[before])):
            at = rng.choice(switches)
            a, b = rng.permutation([columns.flat[at], before.flat[at]])
            child[a] = child[b]


def slide(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """A stretch of one schedule, or of all, happens a period earlier or later."""
    periods = columns.shape[1]
    block = _block(columns, rng, int(rng.integers(2, max(periods, 2) + 1)))
    if rng.random() < 0.3:
        block = columns[:, (block - columns[0, 0]) % periods]
    child[block] = np.roll(child[block], rng.choice([-1, 1]), axis=-1)


def hand_over(child: Floats, mate: Floats, columns: Ints, space: Space, rng: Generator) -> None:
    """Two schedules swap a block of periods."""
    block = _block(columns, rng)
    other = columns[rng.integers(len(columns)), (block - columns[0, 0]) % columns.shape[1]]
    child[block], child[other] = child[other], child[block]


def moves_for(genome: Genome) -> list[Move]:
    """The moves that suit each decision's variables, and those across all of them."""
    space, moves = genome.space, []
    for group in genome.groups:
        kinds = [nudge, borrow] + [drift] * (not space.integer[group].all())
        if schedules := [columns for columns in space.series if columns[0] in group]:
            group = np.array(schedules)
            kinds += [lift, transfer, flatten, slide] + [hand_over] * (len(schedules) > 1)
            kinds += [retime] * bool(space.integer[group].all())
        elif space.integer[group].all() and (space.start[group] == space.lower[group]).all():
            kinds += [revert] + [imitate] * (not space.ordered[group].any() and len(group) > 1)
        moves += [Move(kind, group, kind is nudge or bool(schedules)) for kind in kinds]
    everything = np.arange(len(space))
    return [*moves, Move(nudge, everything), Move(borrow, everything)]
