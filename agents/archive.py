"""An unbounded archive of non-dominated points, cheap to add to."""

import numpy as np
from numba import njit

from wdsenv.arrays import Bools, Floats, Ints


@njit(cache=True)
def _no_worse(a: Floats, i: int, b: Floats, j: int) -> bool:
    for k in range(a.shape[1]):  # noqa: SIM110
        if a[i, k] > b[j, k]:
            return False
    return True


@njit(cache=True)
def _covered(losses: Floats, size: int, new: Floats, row: int) -> bool:
    """Whether a member is at least as good in every objective. Members ascend in the first."""
    before = np.searchsorted(losses[:size, 0], new[row, 0], side="right")
    for member in range(before - 1, max(before - 2, -1) if new.shape[1] <= 2 else -1, -1):
        if _no_worse(losses, member, new, row):
            return True
    return False


@njit(cache=True)
def _uncovered(losses: Floats, size: int, new: Floats) -> Bools:
    return np.array([not _covered(losses, size, new, row) for row in range(len(new))])


@njit(cache=True)
def _insert(
    losses: Floats, slots: Ints, size: int, new: Floats, eligible: Bools, given: Ints
) -> int:
    """`slots` lists the members' payload rows, then the free ones."""
    for row in range(len(new)):
        if not eligible[row] or _covered(losses, size, new, row):
            continue
        place = kept = np.searchsorted(losses[:size, 0], new[row, 0])
        for member in range(place, size):
            if not _no_worse(new, row, losses, member):
                if kept == member and new.shape[1] <= 2:  # nothing further on is dominated
                    kept = size
                    break
                for k in range(new.shape[1]):
                    losses[kept, k] = losses[member, k]
                slots[kept], slots[member] = slots[member], slots[kept]
                kept += 1
        given[row], size = slots[kept], kept + 1
        for member in range(kept, place, -1):
            slots[member] = slots[member - 1]
            for k in range(new.shape[1]):
                losses[member, k] = losses[member - 1, k]
        losses[place], slots[place] = new[row], given[row]
    return size


class Archive:
    """Points to be minimised, each with a row of payload. Of equal points the first stays."""

    def __init__(self, objectives: int, width: int) -> None:
        self._losses = np.empty((0, objectives))
        self._slots = np.empty(0, np.int64)
        self._payload = np.empty((0, width))
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def losses(self) -> Floats:
        """In ascending order of the first objective."""
        return self._losses[: self._size]

    def payload(
        self, members: int | Ints | slice = slice(None), width: int | None = None
    ) -> Floats:
        return self._payload[self._slots[: self._size][members], :width]

    def would_enter(self, losses: Floats) -> Bools:
        return _uncovered(self._losses, self._size, losses)

    def add(self, losses: Floats, eligible: Bools, payload: np.ndarray) -> Bools:
        """Offer the eligible points in order. Returns which entered."""
        if (missing := self._size + len(losses) - len(self._slots)) > 0:
            extra = missing + self._size // 2 + 64
            self._slots = np.append(self._slots, len(self._slots) + np.arange(extra))
            self._losses = np.pad(self._losses, ((0, extra), (0, 0)))
            self._payload = np.pad(self._payload, ((0, extra), (0, 0)))
        given = np.full(len(losses), -1)
        self._size = _insert(self._losses, self._slots, self._size, losses, eligible, given)
        entered = given >= 0
        self._payload[given[entered]] = payload[entered]  # of a slot given twice, the last counts
        return entered
