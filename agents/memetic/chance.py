"""Random numbers and a set of designs, both usable from compiled code and picklable."""

import numpy as np
from numba import njit

from wdsenv.arrays import Bools, Floats

# For code that allocates nothing: without reference counts, passing tuples of arrays is free.
kernel = njit(cache=True, error_model="numpy", _nrt=False)

_GOLDEN, _MIX1, _MIX2 = (
    np.uint64(k) for k in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@kernel
def _mix(z: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele et al. 2014)."""
    z = (z ^ (z >> np.uint64(30))) * _MIX1
    z = (z ^ (z >> np.uint64(27))) * _MIX2
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(state: np.ndarray) -> float:
    state[0] += _GOLDEN
    return float(_mix(state[0]) >> np.uint64(11)) / 2.0**53


@kernel
def below(state: np.ndarray, count: int) -> int:
    return int(uniform(state) * count)


@kernel
def _key(genome: Floats) -> np.uint64:
    key, column = np.uint64(0), np.uint64(0)
    for value in genome:
        column += _GOLDEN
        bits = np.float64(value).view(np.uint64)
        key += _mix((bits ^ (bits >> np.uint64(32))) + column)
    return key | np.uint64(1)


@kernel
def _place(table: np.ndarray, key: np.uint64) -> int:
    at = int(key >> np.uint64(8)) & (len(table) - 1)
    while table[at] != 0 and table[at] != key:
        at = (at + 1) & (len(table) - 1)
    return at


@kernel
def is_new(table: np.ndarray, genome: Floats) -> bool:
    return table[_place(table, _key(genome))] == 0


@njit(cache=True)
def _add(table: np.ndarray, genomes: Floats) -> Bools:
    new = np.empty(len(genomes), np.bool_)
    for row in range(len(genomes)):
        key = _key(genomes[row])
        at = _place(table, key)
        new[row], table[at] = table[at] == 0, key
    return new


@njit(cache=True)
def _doubled(table: np.ndarray) -> np.ndarray:
    larger = np.zeros(2 * len(table), np.uint64)
    for key in table[table != 0]:
        larger[_place(larger, key)] = key
    return larger


class Seen:
    """The 64-bit hashes of the designs simulated so far."""

    def __init__(self) -> None:
        self.table, self._count = np.zeros(1024, np.uint64), 0

    def add(self, genomes: Floats) -> Bools:
        """Which designs were new."""
        while 2 * (self._count + len(genomes)) > len(self.table):
            self.table = _doubled(self.table)
        new = _add(self.table, genomes)
        self._count += int(new.sum())
        return new

    def lacks(self, genome: Floats) -> bool:
        return is_new(self.table, genome)
