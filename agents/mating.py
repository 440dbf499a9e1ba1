"""How NSGA-II and SPEA2 breed a generation's offspring."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.core.population import Population

from agents import operators
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space
from wdsenv.jit import compiled

ROUNDS = 20  # of mating, within which a generation must find its new designs
SPARE_CHILDREN = 10  # bred in each round, since some will be duplicates
MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd and irregular (2^64 / golden ratio): it scatters bits


@dataclass
class Mating:
    """Binary tournaments, crossover and mutation, without duplicates.

    Attributes:
        space: The variables.
        merits: For `do`: what pymoo's survival notes of an individual, the first deciding, each
            with 1 if low is good and -1 if high is.
        crossover: This and the other attributes are the settings of `NSGA2`.
    """

    space: Space
    merits: dict[str, int]
    crossover: float
    mutation: float | None
    crossover_eta: float
    mutation_eta: float
    neighbours: int
    revert: float

    def offspring(self, designs: Floats, losses: Floats, count: int, rng: Generator) -> Floats:
        """Breed children that differ from each other and from the whole population.

        Args:
            designs: The population in order of merit, so that the earlier wins a tournament.
            losses: Its objectives, (designs, objectives).
            count: How many children are wanted.
            rng: The source of chance.

        Returns:
            That many children, or fewer if the population can give no more that are new.
        """
        seen, broods = _fingerprints(designs), []
        for _ in range(ROUNDS):
            brood = self._brood(designs, losses, count + SPARE_CHILDREN, rng)
            prints = np.concatenate([seen, _fingerprints(brood)])
            firsts = np.sort(np.unique(prints, return_index=True)[1]) - len(seen)
            broods.append(brood[firsts[firsts >= 0][:count]])
            seen, count = prints, count - len(broods[-1])
            if not count:
                break
        return np.concatenate(broods)

    def _brood(self, designs: Floats, losses: Floats, count: int, rng: Generator) -> Floats:
        parents, mates = rng.integers(len(designs), size=(2, 2, count)).min(axis=0)
        if self.neighbours:
            mates = self._near(parents, losses, rng)
        mates = np.where(rng.random(count) < self.crossover, mates, parents)
        space, rate = self.space, 1 / len(self.space) if self.mutation is None else self.mutation
        children = operators.cross(space, designs[parents], designs[mates], self.crossover_eta, rng)
        return operators.mutate(space, children, rate, self.mutation_eta, self.revert, rng)

    def _near(self, parents: Ints, losses: Floats, rng: Generator) -> Ints:
        """For each parent, a mate from those next to it in the first objective."""
        order = np.argsort(losses[:, 0], kind="stable")
        steps = rng.integers(1, self.neighbours + 1, len(parents))
        steps *= rng.choice([-1, 1], len(parents))
        return order[np.abs(np.argsort(order)[parents] + steps).clip(max=len(order) - 1)]

    def do(
        self, problem: object, pop: Population, count: int, random_state: Generator, **_: Any
    ) -> Population:
        """Breed `count` offspring for a pymoo algorithm, which calls this as its `mating`."""
        merits = self.merits.items()
        ranked = sorted(
            pop, key=lambda one: (one.CV[0], *(s * (one.data.get(k) or 0) for k, s in merits))
        )
        designs, losses = np.array([one.X for one in ranked]), np.array([one.F for one in ranked])
        return Population.new(X=self.offspring(designs, losses, count, random_state))


@compiled
def _fingerprints(designs: Floats) -> np.ndarray:
    """A 64-bit hash of each design. Comparing these is much faster than comparing designs."""
    bits = np.ascontiguousarray(designs).view(np.uint64)
    prints = np.zeros(len(bits), np.uint64)
    for row in range(len(bits)):
        mixed = np.uint64(0)
        for value in bits[row]:
            mixed = (mixed ^ value) * MIXER
            mixed ^= mixed >> np.uint64(32)
        prints[row] = mixed
    return prints
