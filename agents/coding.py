"""Designs as strings of bits."""

import numpy as np
from numpy.random import Generator

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.space import Space

REAL_BITS = 8  # 256 levels, so a real variable is resolved to 0.4% of its range


class Coding:
    """Each variable takes the fewest bits that tell its values apart; a real one takes 8.

    Args:
        space: The variables.
        gray: Whether to use the Gray code, in which neighbouring values differ by one bit.

    Attributes:
        length: How many bits a genome has.
        meaning: The level that each code of each variable stands for, (variables, codes).
    """

    def __init__(self, space: Space, gray: bool) -> None:
        self.space, self.gray = space, gray
        values = space.upper - space.lower + 1
        self.levels = np.where(space.integer, values, 2**REAL_BITS).astype(int)
        self.bits = np.ceil(np.log2(self.levels)).astype(int)
        self.length = int(self.bits.sum())
        self._starts = np.cumsum(self.bits) - self.bits
        self._variable = np.repeat(np.arange(len(space)), self.bits)
        self._shift = (self._starts + self.bits - 1)[self._variable] - np.arange(self.length)
        # The level that each code means: spread evenly, until `assign_redundant` says otherwise.
        codes = np.arange(2 ** self.bits.max())
        self.meaning: Ints = codes * self.levels[:, None] >> self.bits[:, None]

    def assign_redundant(self, rng: Generator) -> None:
        """Give spare codes levels, the largest twice as often (Sangroula et al. 2022, 2.4.1).

        Args:
            rng: The source of chance.
        """
        for row, levels, bits in zip(self.meaning, self.levels, self.bits):
            chance = np.linspace(1, 2, levels)
            row[:levels] = np.arange(levels)
            row[levels : 2**bits] = rng.choice(levels, 2**bits - levels, p=chance / chance.sum())

    def decode(self, genomes: Bools) -> Floats:
        """Turn genomes into designs.

        Args:
            genomes: Bits, (designs, length).

        Returns:
            The designs, (designs, variables).
        """
        codes = np.add.reduceat(genomes << self._shift, self._starts, axis=1)
        for shift in (1, 2, 4, 8) if self.gray else ():
            codes ^= codes >> shift
        level = self.meaning[np.arange(len(self.space)), codes]
        lower, upper = self.space.lower, self.space.upper
        return np.minimum(lower + level * ((upper - lower) / (self.levels - 1)), upper)

    def encode(self, X: Floats) -> Bools:
        """Turn designs into genomes. A real variable takes its nearest level.

        Args:
            X: The designs, (designs, variables).

        Returns:
            Bits, (designs, length).
        """
        lower, upper = self.space.lower, self.space.upper
        level = np.rint((X - lower) / (upper - lower) * (self.levels - 1))
        codes = np.column_stack(
            [(row == at[:, None]).argmax(axis=1) for row, at in zip(self.meaning, level.T)]
        )
        if self.gray:
            codes ^= codes >> 1
        return (codes[:, self._variable] >> self._shift & 1).astype(bool)


def cross(a: Bools, b: Bools, points: int, probability: float, rng: Generator) -> Bools:
    """Cross pairs of genomes at distinct random points.

    Args:
        a: The first parents, (pairs, length).
        b: Their mates.
        points: How often a child changes from one parent to the other.
        probability: The chance that a pair is crossed at all.
        rng: The source of chance.

    Returns:
        Two children a pair: all the first, then all the second.
    """
    cuts = np.zeros(a.shape, dtype=bool)
    chosen = rng.random((len(a), a.shape[1] - 1)).argsort(axis=1)[:, :points] + 1
    np.put_along_axis(cuts, chosen, rng.random((len(a), 1)) < probability, axis=1)
    swapped = np.logical_xor.accumulate(cuts, axis=1)
    return np.vstack([np.where(swapped, b, a), np.where(swapped, a, b)])
