"""The population: each walker anneals its own weighted sum of the objectives.

This is decomposition, as in MOEA/D, with simulated annealing in each direction. A walker's energy
is its weighted sum plus a penalty on the violation. Temperature and penalty are measured in the
walker's `unit`, the median change of its sum under a small random move, so that one set of
constants suits problems of any scale.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.random import Generator

from agents.archive import Archive
from agents.base import State
from agents.memetic.genome import Individuals
from agents.memetic.selection import Parents
from wdsenv.arrays import Bools, Floats, Ints

HOT, COLD = 0.2, 0.01  # the temperature at the start and at the end of a cycle, in units
FIRST_UNIT = 0.01  # of the seeds' mean weighted sum, until moves have been seen
UNIT_STEP = 1.05  # the factor by which the unit follows each observed change, towards the median
FIRST_PENALTY, LEAST_PENALTY, MOST_PENALTY = 3.0, 1.0, 1e6  # units for a unit of violation
PENALTY_E_FOLDS = 20  # the penalty can grow e-fold this many times in a run ...
PENALTY_RATES = 0.02, 0.2  # ... but changes by no less and no more than this in a generation
URGENT_STEP = 1.15  # a further factor on the penalty in a generation, while nothing is feasible
LAG = 3  # units: a walker this far behind the archive's best for its weights jumps to that
STRANDED = 30  # units: a penalty this high has long failed to make its walker feasible
NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])  # the walkers that may be mates, by their place

CORNER_SHARE = 0.2  # of the walkers mind the first objective alone, whose optimum is hardest
ODDS = -1.3, 2.5  # log10 of the second weight over the first: fronts flatten at their dear end
CONCENTRATION = 0.7  # of random weights for three or more objectives; below 1 favours the edges


def spread_directions(count: int, objectives: int, rng: Generator) -> Floats:
    """Choose the walkers' weights, for objectives that are scaled to a range of 1.

    Args:
        count: The number of walkers.
        objectives: The number of objectives.
        rng: The source of chance.

    Returns:
        (walkers, objectives), each row adding up to 1. Neighbouring rows are similar.
    """
    if objectives == 1:
        return np.ones((count, 1))
    corner = max(1, round(CORNER_SHARE * count))
    rest = count - corner
    if rest == 1:
        weights = np.full((1, objectives), 1 / objectives)
    elif objectives == 2:
        odds = 10 ** np.interp(np.arange(rest) + rng.random(), (0, rest), ODDS)
        weights = np.column_stack([np.ones(rest), odds]) / (1 + odds[:, None])
    else:
        weights = rng.dirichlet(np.full(objectives, CONCENTRATION), rest)
    first_alone = np.tile(np.eye(objectives)[0], (corner, 1))
    return np.vstack([first_alone, weights[np.argsort(-weights[:, 0])]])


@dataclass
class Walkers:
    """The walkers. Every array but `spans` has an entry for each."""

    rows: Floats  # with `losses` and `violation`, the individual that it stands on
    losses: Floats
    violation: Floats
    directions: Floats  # its weights, for scaled objectives
    spans: Floats  # the scale of each objective
    unit: Floats
    penalty: Floats
    penalty_step: float  # the factor by which a penalty rises or falls in a generation

    @classmethod
    def from_seeds(
        cls, seeds: Individuals, count: int, spans: Floats, generations: float, rng: Generator
    ) -> "Walkers":
        """Set out from the best seeds.

        Args:
            seeds: The individuals to choose from.
            count: The number of walkers.
            spans: The scale of each objective.
            generations: About how many the run will have. In a short one penalties adapt faster.
            rng: The source of chance.

        Returns:
            The walkers.
        """
        directions = spread_directions(count, len(spans), rng)
        typical_sum = directions / spans @ np.abs(seeds.losses).mean(axis=0)
        walkers = cls(
            *seeds.take(np.zeros(count, int)),
            directions=directions,
            spans=spans,
            unit=np.maximum(FIRST_UNIT * typical_sum, 1e-12),
            penalty=np.full(count, FIRST_PENALTY),
            penalty_step=1 + float(np.clip(PENALTY_E_FOLDS / generations, *PENALTY_RATES)),
        )
        walkers.restart(seeds)
        return walkers

    def __len__(self) -> int:
        return len(self.directions)

    def state(self) -> State:
        """The fields, from which the constructor makes the same walkers again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def restart(self, seeds: Individuals) -> None:
        """Give each walker its best seed that no other has, while there are any.

        Args:
            seeds: The individuals to choose from.
        """
        taken = np.zeros(len(seeds.rows))
        for k in range(len(self)):
            best = np.lexsort((self._energy(k, seeds.losses, seeds.violation), taken))[0]
            taken[best] += 1
            self._move(k, *seeds.take(best))

    def catch_up(self, archive: Archive) -> None:
        """Move the walkers that lag far behind the archive to their best member of it.

        Those on the first objective alone stay independent, so that they search several basins,
        unless they are stranded outside the limits.

        Args:
            archive: Of one or more individuals.
        """
        is_stranded = self.penalty * self.violation > STRANDED
        for k in np.flatnonzero((self.directions[:, 0] < 1) | is_stranded).tolist():
            sums = archive.losses @ (self.directions[k] / self.spans)
            best = int(sums.argmin())
            if self._energy(k, self.losses[k], self.violation[k]) > sums[best] + LAG * self.unit[k]:
                self._move(k, archive.payload(best), archive.losses[best], 0)

    def raise_penalties(self) -> None:
        """Press harder for feasibility, as befits a run that has not found it yet."""
        self.penalty = np.minimum(self.penalty * URGENT_STEP, MOST_PENALTY)

    def tournament(self, phase: float, rng: Generator) -> None:
        """A random walker copies another's design, if that is clearly better for its own weights.

        Args:
            phase: How far the cycle of annealing has come, from 0 to 1.
            rng: The source of chance.
        """
        k, other = pair = rng.integers(len(self), size=2)
        own, theirs = self._energy(k, self.losses[pair], self.violation[pair])
        if theirs < own - self._temperature(phase)[k]:
            self._move(k, self.rows[other], self.losses[other], self.violation[other])

    def parents(self, siblings: int, genes: int, phase: float, rng: Generator) -> Parents:
        """Make every walker a parent.

        Metropolis's test is drawn now, as a threshold, so that moves can aim to pass it.

        Args:
            siblings: How many children each has.
            genes: The length of a genome.
            phase: How far the cycle of annealing has come, from 0 to 1.
            rng: The source of chance.

        Returns:
            The parents, in the walkers' order.
        """
        of, last = np.repeat(np.arange(len(self)), siblings), len(self) - 1
        beside = of + NEIGHBOURS[rng.integers(len(NEIGHBOURS), size=len(of))]
        mates = last - np.abs(last - np.abs(beside))  # reflected at both ends of the list
        return Parents(
            rows=self.rows,
            of=of,
            mates=self.rows[mates, :genes],
            weights=self.directions[of] / self.spans,
            penalty=(self.penalty * self.unit)[of],
            threshold=self._temperature(phase)[of] * rng.exponential(size=len(of)),
        )

    def accept(self, k: Ints, children: Individuals, threshold: Floats, is_small: Bools) -> Floats:
        """Move each walker to its best child that passes the threshold, and adapt.

        Args:
            k: Each child's walker.
            children: The evaluated children.
            threshold: Each child's, from `parents`.
            is_small: Which children came from a small random move. They set the unit.

        Returns:
            How much lower each child's energy is than its parent's, in units.
        """
        weighted_change = (
            self.directions[k] / self.spans * (children.losses - self.losses[k])
        ).sum(1)
        more_violation = children.violation - self.violation[k]
        gain = -weighted_change - self.penalty[k] * self.unit[k] * more_violation

        accepted = np.flatnonzero(gain > -threshold)
        accepted = accepted[np.argsort(gain[accepted], kind="stable")]
        self._move(k[accepted], *children.take(accepted))  # of siblings the last, and best, stays

        sample = is_small & (weighted_change != 0)
        is_larger = np.abs(weighted_change[sample]) > self.unit[k[sample]]
        self.unit[k[sample]] *= np.where(is_larger, UNIT_STEP, 1 / UNIT_STEP)
        # The penalty keeps a walker feasible about half of the time, as optima lie at limits.
        step = np.where(self.violation[k] > 0, self.penalty_step, 1 / self.penalty_step)
        self.penalty[k] = (self.penalty[k] * step).clip(LEAST_PENALTY, MOST_PENALTY)
        return gain / self.unit[k]

    def _temperature(self, phase: float) -> Floats:
        return self.unit * HOT * (COLD / HOT) ** phase

    def _energy(self, k: int, losses: Floats, violation: Floats | float) -> Floats:
        weighted_sum = losses @ (self.directions[k] / self.spans)
        return weighted_sum + self.penalty[k] * self.unit[k] * violation

    def _move(self, k: Ints | int, rows: Floats, losses: Floats, violation: Floats | float) -> None:
        self.rows[k], self.losses[k], self.violation[k] = rows, losses, violation
