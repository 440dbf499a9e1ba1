"""Mutation and crossover for any kind of variable, chosen by the variables' properties alone.

A move is a function `(child, mate, genes, space, rng)`. It changes `child`, a copy of its parent's
genome, in place and only at `genes`; `mate` is a second genome, `space` has the genes' bounds and
`rng` is the only source of chance. The breeder clips the child to the bounds.

To add a move, write such a function and list it in `moves_for`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.memetic.genome import Genome
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space

LARGEST_STEP, SMALLEST_STEP = 0.3, 0.006  # standard deviations, as shares of a real's range
REAL_RESET, WHOLE_RESET = 0.1, 0.2  # how often a mutation draws anew, to escape a local optimum
LAST_MUTATION = 0.6  # the chance that a mutation is the move's last: 1.7 genes on average
ALL_AT_ONCE = 0.3  # how often a move takes all the genes, or all the schedules, and not a part
BLEND = -0.5, 1.0  # how far towards the mate a blend goes; away from it, the population can spread
MOST_REPEATS = 3  # of a small change within one move, since one alone often breaks a limit


class Move(NamedTuple):
    """A move and the genes that it may change."""

    apply: Callable[[Floats, Floats, Ints, Space, Generator], None]
    columns: Ints  # the genes; for a move on schedules, (schedules, periods)
    persistent: bool = True  # whether mutation takes over where the move gives nothing new

    def with_mate(self, mate: Floats, space: Space, rng: Generator, child: Floats) -> None:
        """Apply the move to `child`, in place."""
        self.apply(child, mate, self.columns, space, rng)


def moves_for(genome: Genome) -> list[Move]:
    """List the moves that suit a problem.

    Args:
        genome: The problem's genes.

    Returns:
        Moves within each kind of decision other than pipes, and two across all the genes.
    """
    space, moves = genome.space, []
    for genes in genome.groups.values():
        timetables = _timetables(genes, space)
        is_whole = space.integer[genes].all()
        crossed = timetables or [genes]
        if sum(part.size for part in crossed) < len(genes):
            crossed = [*crossed, genes]
        moves.append(Move(mutate, genes))
        moves += [Move(crossover, part, persistent=bool(timetables)) for part in crossed]
        if not is_whole:
            moves.append(Move(blend, genes, persistent=bool(timetables)))
        for timetable in timetables:
            moves += [Move(move, timetable) for move in (step_block, transfer, flatten, shift)]
            if len(timetable) > 1:
                moves.append(Move(swap_blocks, timetable))
            if space.integer[timetable].all():
                moves += [Move(move, timetable) for move in (move_switches, join_runs)]
        moves += [Move(redraw, own) for own in _sited_items(genes, space)]
        # Options that the starting design does without, such as new pumps and valves.
        if not timetables and is_whole and (space.start[genes] == space.lower[genes]).all():
            moves.append(Move(revert, genes, persistent=False))
            if len(genes) > 1 and not space.ordered[genes].any():
                moves.append(Move(copy_choice, genes, persistent=False))
    everything = np.arange(len(space))
    return [*moves, Move(mutate, everything), Move(crossover, everything)]


def _timetables(genes: Ints, space: Space) -> list[Ints]:
    """The schedules among these genes, as one (schedules, periods) array for each length."""
    schedules = [schedule for schedule in space.series if schedule[0] in genes]
    lengths = sorted({len(schedule) for schedule in schedules})
    return [np.array([s for s in schedules if len(s) == length]) for length in lengths]


def _sited_items(genes: Ints, space: Space) -> list[Ints]:
    """The genes of each item that has both a free choice and real sizes, such as a new tank."""
    items = np.array([space.variables[j].item for j in genes])
    each = (genes[items == item] for item in np.unique(items) if item)
    return [own for own in each if not (space.ordered[own].all() or space.integer[own].all())]


def real_step(rng: Generator) -> float:
    """A signed share of a real variable's range, on any scale from fine to coarse."""
    return rng.standard_normal() * LARGEST_STEP * (SMALLEST_STEP / LARGEST_STEP) ** rng.random()


def mutate(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """One gene, and sometimes a few more, takes a step or is drawn anew."""
    for _ in range(rng.geometric(LAST_MUTATION)):
        j = genes.item(int(rng.random() * genes.size))
        low, high, chance = space.lower[j], space.upper[j], rng.random()
        if not space.integer[j]:
            stepped = child[j] + real_step(rng) * (high - low)
            child[j] = rng.uniform(low, high) if chance < REAL_RESET else stepped
        elif space.ordered[j] and chance >= WHOLE_RESET:
            child[j] += 1 if child[j] == low or (child[j] < high and rng.random() < 0.5) else -1
        else:  # any other value
            offset = 1 + int(rng.random() * (high - low))
            child[j] = low + (child[j] - low + offset) % (high - low + 1)


def crossover(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """Two-point crossover. Of schedules it takes the same hours of all."""
    start, stop = sorted(int(rng.random() * (genes.shape[-1] + 1)) for _ in range(2))
    taken = genes if rng.random() < ALL_AT_ONCE else genes[..., start:stop]
    child[taken] = mate[taken]


def blend(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """Line recombination: all real genes move along the line through the mate."""
    real = genes[~space.integer[genes]]
    child[real] += rng.uniform(*BLEND) * (mate[real] - child[real])


def redraw(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """One item is drawn anew as a whole. A tank helps only if its site, size and height all fit."""
    child[genes] = space.sample(1, rng)[0, genes]


def copy_choice(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """A choice is repeated in places near it in the list, such as the pumps of one station."""
    made = np.flatnonzero(child[genes] != space.start[genes])
    at = rng.choice(made) if len(made) else rng.integers(len(genes))
    near = at + rng.choice([-2, -1, 1, 2], rng.integers(MOST_REPEATS) + 1)
    child[genes[near.clip(0, len(genes) - 1)]] = child[genes[at]]


def revert(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """One gene goes back to its value in the starting design."""
    if len(made := genes[child[genes] != space.start[genes]]):
        j = rng.choice(made)
        child[j] = space.start[j]


# Moves on schedules: `genes` is (schedules, periods).


def _periods(genes: Ints, length: int, rng: Generator) -> Ints:
    """So many consecutive periods from a random one, round the clock."""
    return (rng.integers(genes.shape[1]) + np.arange(length)) % genes.shape[1]


def _block(genes: Ints, length: int, rng: Generator) -> Ints:
    """The genes of so many consecutive periods of one schedule."""
    return genes[rng.integers(len(genes)), _periods(genes, length, rng)]


def _mostly_short(genes: Ints, rng: Generator) -> int:
    """A number of periods, from one to all."""
    return int(genes.shape[1] ** (rng.random() ** 2) + rng.random())


def _step(j: int, space: Space, rng: Generator) -> float:
    if space.integer[j]:
        return 1 if rng.random() < 0.5 else -1
    return real_step(rng) * (space.upper[j] - space.lower[j])


def step_block(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """A block of periods goes up or down together."""
    block = _block(genes, _mostly_short(genes, rng), rng)
    child[block] += _step(block[0], space, rng)


def transfer(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """One block goes up and another, as long, goes down, which keeps the volume pumped."""
    block = _block(genes, _mostly_short(genes, rng), rng)
    step = _step(block[0], space, rng)
    child[block] += step
    child[_block(genes, len(block), rng)] -= step


def flatten(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """A block of up to half of the periods takes one value."""
    block = _block(genes, int(rng.integers(2, max(genes.shape[1] // 2, 2) + 1)), rng)
    child[block] = child[block[0]] if space.integer[block[0]] else child[block].mean()


def move_switches(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """A few switching times move by a period."""
    before = np.roll(genes, 1, axis=1)
    for _ in range(rng.integers(MOST_REPEATS) + 1):
        if len(switches := np.flatnonzero(child[genes] != child[before])):
            at = rng.choice(switches)
            changed, kept = rng.permutation([genes.flat[at], before.flat[at]])
            child[changed] = child[kept]


def join_runs(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """A pump saves a start: it runs on through a rest, or a run slides up to its neighbour."""
    on = child[genes] > 0
    if not len(stops := np.argwhere(~on & np.roll(on, 1, axis=1))):
        return
    pump, stop = stops[rng.integers(len(stops))]
    own = np.roll(genes[pump], -stop)  # it begins with the rest, and ends with the run before that
    if rng.random() < 0.5:  # or the same backwards, to the run after it
        own = np.roll(own[::-1], int((child[own] > 0).argmax()))
    rest, run = int((child[own] > 0).argmax()), int((child[own[::-1]] == 0).argmax())
    child[own[:rest]] = child[own[rest]]
    child[own[len(own) - run :][: int(rest * min(2 * rng.random(), 1))]] = 0


def shift(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """A stretch of one schedule, or of all, happens a period earlier or later."""
    periods = _periods(genes, int(rng.integers(2, max(genes.shape[1], 2) + 1)), rng)
    schedules = genes if rng.random() < ALL_AT_ONCE else genes[rng.integers(len(genes))]
    block = schedules[..., periods]
    child[block] = np.roll(child[block], rng.choice([-1, 1]), axis=-1)


def swap_blocks(child: Floats, mate: Floats, genes: Ints, space: Space, rng: Generator) -> None:
    """Two schedules swap a block of periods."""
    periods = _periods(genes, _mostly_short(genes, rng), rng)
    first, second = genes[rng.choice(len(genes), 2, replace=False)][:, periods]
    child[first], child[second] = child[second], child[first]
