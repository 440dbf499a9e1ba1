"""The designs evaluated so far, as a hash set that compiled moves can consult.

A design's hash is a sum over its genes, as in Zobrist hashing, so that a move can update its
parent's hash gene by gene. Two of a million designs share one in about 1 run of 20 million.
"""

import numpy as np
from numba.extending import register_jitable

from wdsenv.arrays import Bools, Floats
from wdsenv.jit import compiled

EMPTY = 0  # a free place in the table; no key is 0, since every key is odd
FIRST_SIZE = 1024  # of the table: a power of two, which doubles whenever it is half full

# The constants of SplitMix64 (Steele, Lea and Flood 2014).
GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1, MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Visited:
    """A set of genomes.

    Args:
        keys: What `keys` gave for an earlier set, to go on from.

    Attributes:
        table: The keys, by open addressing, for `is_new`.
    """

    def __init__(self, keys: np.ndarray | None = None) -> None:
        self._rebuild(np.empty(0, np.uint64) if keys is None else keys, 0)

    def _rebuild(self, keys: np.ndarray, more: int) -> None:
        self._count = len(keys)
        size = max(FIRST_SIZE, 1 << (2 * (len(keys) + more)).bit_length())
        self.table = np.zeros(size, np.uint64)
        _insert(self.table, keys)

    def keys(self) -> np.ndarray:
        """The members' hashes."""
        return self.table[self.table != EMPTY]

    def add(self, genomes: Floats) -> Bools:
        """Add `genomes`, a row each, and say which of them were new."""
        if 2 * (self._count + len(genomes)) > len(self.table):
            self._rebuild(self.keys(), len(genomes))
        new = _insert(self.table, _keys(np.ascontiguousarray(genomes)))
        self._count += int(new.sum())
        return new

    def __len__(self) -> int:
        return self._count

    def __contains__(self, genome: Floats) -> bool:
        return _contains(self.table, genome)


@register_jitable
def gene_hash(gene: int, value: float) -> np.uint64:
    """What one gene with this value adds to a design's hash."""
    bits = np.float64(value + 0.0).view(np.uint64)  # adding 0 turns -0.0 into 0.0
    z = (bits ^ (bits >> np.uint64(32))) + np.uint64(gene + 1) * GAMMA
    z = (z ^ (z >> np.uint64(30))) * MIX_1
    z = (z ^ (z >> np.uint64(27))) * MIX_2
    return z ^ (z >> np.uint64(31))


@register_jitable
def genome_hash(genome: Floats) -> np.uint64:
    """The sum of the genes' hashes."""
    total = np.uint64(0)
    for gene in range(len(genome)):
        total += gene_hash(gene, genome[gene])
    return total


@register_jitable
def is_new(table: np.ndarray, hash_: np.uint64) -> bool:
    """Whether the `table` of a `Visited` lacks the design with this hash."""
    return table[_place(table, hash_ | np.uint64(1))] == EMPTY


@register_jitable
def _place(table: np.ndarray, key: np.uint64) -> int:
    at = np.int64(key >> np.uint64(1)) & (len(table) - 1)
    while table[at] != EMPTY and table[at] != key:
        at = (at + 1) & (len(table) - 1)
    return int(at)


@compiled
def _contains(table: np.ndarray, genome: Floats) -> bool:
    return not is_new(table, genome_hash(genome))


@compiled
def _keys(genomes: Floats) -> np.ndarray:
    keys = np.empty(len(genomes), np.uint64)
    for row in range(len(genomes)):
        keys[row] = genome_hash(genomes[row]) | np.uint64(1)
    return keys


@compiled
def _insert(table: np.ndarray, keys: np.ndarray) -> Bools:
    new = np.empty(len(keys), np.bool_)
    for row in range(len(keys)):
        at = _place(table, keys[row])
        new[row], table[at] = table[at] == EMPTY, keys[row]
    return new
