"""Simulated annealing of switching times, with many chains side by side.

A pump's timetable is its state before the run, and an even number of times at which that flips.
So it never has too many starts, and a small move is a small change. Times are whole ticks: periods,
or the minutes of a free timetable.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.jit import compiled

DRAWS = 18  # random numbers that one move may need
# Temperatures and penalties are shares of the cost.
HOT, COLD = 1e-2, 1e-4
COLD_TICK = 0.02  # over the number of ticks: a coarse timetable has frozen by this temperature
PENALTY_RANGE = 0.02, 20  # for one unit of violation, such as a metre of level
FEASIBLE_SHARE = 0.25  # the penalty adapts so that this share of the chains is feasible
PENALTY_STEP = 1.03
# The chance at the last step that a chain meets another, and copies it if that is better. A coarse
# timetable has many separate optima, so its chains explore on their own until late. A fine one
# needs many small steps, so its chains pool their effort from the start.
RESAMPLING = 0.03


class Flips(NamedTuple):
    """Several timetables."""

    first: Bools  # (timetables, pumps): whether each pump runs before its first flip
    times: Ints  # (timetables, pumps, flips): from 0 to the number of ticks, in any order

    def running(self, ticks: int) -> Bools:
        """Whether each pump runs in each tick: (timetables, pumps, ticks)."""
        passed = (self.times[..., None] <= np.arange(ticks)).sum(axis=2)
        return self.first[..., None] ^ (passed % 2 == 1)

    @classmethod
    def of(cls, running: Bools, runs: int) -> "Flips":
        """The inverse of `running`, with room for `runs` runs. Later ones are dropped."""
        ticks = running.shape[2]
        flipped = np.where(running != np.roll(running, 1, axis=2), np.arange(ticks), ticks)
        padded = np.pad(np.sort(flipped), ((0, 0), (0, 0), (0, 2 * runs)), constant_values=ticks)
        return cls(running[:, :, -1], padded[:, :, : 2 * runs])


def neighbours(flips: Flips, ticks: int, rng: Generator) -> Flips:
    """One random change to each timetable.

    Args:
        flips: The timetables.
        ticks: The length of the run.
        rng: The source of chance.

    Returns:
        New timetables.
    """
    first, times = flips.first.copy(), np.sort(flips.times)
    _change(first, times, ticks, rng.random((len(times), DRAWS)))
    # A flip that passes an end of the run comes round at the other.
    first ^= ((times < 0) | (times > ticks)).sum(axis=2) % 2 == 1
    return Flips(first, np.where(times == ticks, ticks, times % ticks))


@compiled
def _change(first: Bools, times: Ints, ticks: int, draws: Floats) -> None:
    """Change each timetable in place, by its own row of uniform random numbers."""
    _, pumps, each = times.shape
    for k in range(len(times)):
        own, kind, u = times[k], draws[k, 0], draws[k, 1:]
        pump, other = int(u[0] * pumps), int(u[1] * pumps)
        stride = int((ticks / 4) ** u[2] ** 1.5 + u[3]) * (1 if u[4] < 0.5 else -1)
        if kind < 0.65:  # one to four flips move, each by the same stride one way or the other
            for move in range(1 + (kind > 0.2) + (kind > 0.5) + (kind > 0.6)):
                pump = int(u[5 + 3 * move] * pumps)
                at = _some_flip(own[pump], u[6 + 3 * move])
                own[pump, at] += stride if u[7 + 3 * move] < 0.5 else -stride
        elif kind < 0.85:  # a short run or rest moves elsewhere, or a new one opens
            at = int(u[5] * (each - 1))
            for rival in (int(u[6] * (each - 1)), int(u[7] * (each - 1)), int(u[8] * (each - 1))):
                if own[pump, rival + 1] - own[pump, rival] < own[pump, at + 1] - own[pump, at]:
                    at = rival
            length = own[pump, at + 1] - own[pump, at]
            if length == 0:  # and another flip makes up for it
                own[other, _some_flip(own[other], u[9])] += stride
            own[pump, at] = int(u[10] * ticks)
            own[pump, at + 1] = own[pump, at] + (length or abs(stride))
        elif kind < 0.9:  # a flip moves to the time of another
            own[pump, _some_flip(own[pump], u[5])] = own[other, int(u[6] * each)]
        elif kind < 0.98:  # two pumps exchange a flip or two, which in parallel may free a start
            count = 1 + (u[7] < 0.5)
            at, to = int(u[5] * (each + 1 - count)), int(u[6] * (each + 1 - count))
            for n in range(count):
                own[pump, at + n], own[other, to + n] = own[other, to + n], own[pump, at + n]
        else:  # two pumps exchange their timetables
            first[k, pump], first[k, other] = first[k, other], first[k, pump]
            for at in range(each):
                own[pump, at], own[other, at] = own[other, at], own[pump, at]


@compiled
def _some_flip(times: Ints, draw: float) -> int:
    """One of a pump's flips; if possible, one that no other cancels."""
    for offset in range(len(times)):
        at, equal = (int(draw * len(times)) + offset) % len(times), 0
        for time in times:
            equal += time == times[at]
        if equal % 2:
            break
    return at


class Chains(NamedTuple):
    """Where the chains stand."""

    first: Bools
    times: Ints
    cost: Floats
    violation: Floats
    penalty: Floats  # one number

    def accept(
        self, new: Flips, cost: Floats, violation: Floats, phase: float, ticks: int, rng: Generator
    ) -> None:
        """Metropolis's test for each chain's neighbour, and then some chains copy better ones.

        Args:
            new: One neighbour for each chain.
            cost: Of each.
            violation: Of each.
            phase: How far the cooling has gone, from 0 to 1.
            ticks: The length of the run.
            rng: The source of chance.
        """
        count, scale = len(cost), max(np.median(np.abs(self.cost)), 1e-9)
        temperature = HOT * (max(COLD, COLD_TICK / ticks) / HOT) ** phase**1.5

        def energy(cost: Floats, violation: Floats) -> Floats:
            return cost / scale + self.penalty * violation * (1 + violation)

        worse = energy(cost, violation) - energy(self.cost, self.violation)
        taken = worse < temperature * rng.exponential(size=count)
        for old, value in zip(self[:4], (*new, cost, violation)):
            old[taken] = value[taken]

        now, met = energy(self.cost, self.violation), rng.integers(count, size=count)
        chance = RESAMPLING * phase ** (6 if COLD_TICK / ticks > COLD else 1)
        copied = (rng.random(count) < chance) & (now[met] < now - temperature)
        for array in self[:4]:
            array[copied] = array[met[copied]]
        too_few = (self.violation == 0).mean() < FEASIBLE_SHARE
        self.penalty[:] = np.clip(
            self.penalty * PENALTY_STEP ** (1 if too_few else -1), *PENALTY_RANGE
        )
