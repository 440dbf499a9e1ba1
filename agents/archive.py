"""An unbounded archive of non-dominated points, cheap to add to."""

import numpy as np

from agents.base import State
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.jit import compiled

SPARE_ROWS = 64  # allocated beyond the need, so that a small archive does not grow at every offer


class Archive:
    """Points to be minimised, each with a row of payload. Of equal points the first stays.

    The members are kept in ascending order of the first objective. With two objectives they then
    descend in the second, so that a point needs comparing with its neighbours only. Payloads,
    which may be long, stay in the slot that they were given.

    Args:
        objectives: The length of a point.
        width: The length of a payload.
    """

    def __init__(self, objectives: int, width: int) -> None:
        self._losses = np.empty((0, objectives))
        self._slots = np.empty(0, np.int64)  # the members' payload rows, then the free ones
        self._payload = np.empty((0, width))
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def losses(self) -> Floats:
        """The members, (members, objectives), in ascending order of the first objective."""
        return self._losses[: self._size]

    def payload(
        self, members: int | Ints | slice = slice(None), width: int | None = None
    ) -> Floats:
        """What was stored with some members.

        Args:
            members: Their places in `losses`; by default all.
            width: How much of each payload is wanted; by default all.

        Returns:
            A row for each member.
        """
        return self._payload[self._slots[: self._size][members], :width]

    def would_enter(self, losses: Floats) -> Bools:
        """Compare points with the members, without adding them.

        Args:
            losses: The points, (points, objectives).

        Returns:
            For each, whether every member is worse in some objective.
        """
        return _uncovered(self._losses, self._size, np.ascontiguousarray(losses, float))

    def add(self, losses: Floats, eligible: Bools, payload: np.ndarray) -> Bools:
        """Offer points in order. Those that enter remove the members that they dominate.

        Args:
            losses: The points, (points, objectives).
            eligible: Which of them may enter.
            payload: A row for each point.

        Returns:
            Which points entered, even if a later one removed them.
        """
        self._reserve(self._size + len(losses))
        given = np.full(len(losses), -1)
        points = np.ascontiguousarray(losses, float)
        self._size = _insert(self._losses, self._slots, self._size, points, eligible, given)
        entered = given >= 0
        self._payload[given[entered]] = payload[entered]  # of a slot given twice, the last counts
        return entered

    def state(self) -> State:
        """The members and their payloads, for `restore`."""
        return {"losses": self.losses, "payload": self.payload()}

    def restore(self, state: State) -> None:
        """Replace the members.

        Args:
            state: What `state` returned.
        """
        self._losses, self._payload = np.array(state["losses"]), np.array(state["payload"])
        self._size = len(self._losses)
        self._slots = np.arange(self._size)

    def _reserve(self, rows: int) -> None:
        capacity = len(self._slots)
        if rows <= capacity:
            return
        rows += self._size + SPARE_ROWS
        self._slots = np.append(self._slots, np.arange(capacity, rows))
        losses, payload = self._losses, self._payload
        self._losses = np.empty((rows, losses.shape[1]))
        self._payload = np.empty((rows, payload.shape[1]))
        self._losses[:capacity], self._payload[:capacity] = losses, payload


@compiled
def _no_worse(a: Floats, i: int, b: Floats, j: int) -> bool:
    for k in range(a.shape[1]):  # noqa: SIM110
        if a[i, k] > b[j, k]:
            return False
    return True


@compiled
def _place(losses: Floats, size: int, new: Floats, row: int) -> int:
    """Where a point belongs among the members, or -1 if one is as good in every objective."""
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        if losses[middle, 0] <= new[row, 0]:
            low = middle + 1
        else:
            high = middle
    farthest = max(low - 1, 0) if new.shape[1] <= 2 else 0
    for member in range(low - 1, farthest - 1, -1):
        if _no_worse(losses, member, new, row):
            return -1
    while low > 0 and losses[low - 1, 0] == new[row, 0]:
        low -= 1
    return low


@compiled
def _uncovered(losses: Floats, size: int, new: Floats) -> Bools:
    uncovered = np.empty(len(new), np.bool_)
    for row in range(len(new)):
        uncovered[row] = _place(losses, size, new, row) >= 0
    return uncovered


@compiled
def _insert(
    losses: Floats, slots: Ints, size: int, new: Floats, eligible: Bools, given: Ints
) -> int:
    """Add points, noting in `given` the slot of each that enters. Returns the new size."""
    objectives = new.shape[1]
    for row in range(len(new)):
        place = _place(losses, size, new, row) if eligible[row] else -1
        if place < 0:
            continue
        # The members before the first dominated one move up, into its place or a free one.
        gap = place
        while gap < size and not _no_worse(new, row, losses, gap):
            gap = size if objectives <= 2 else gap + 1
        given[row] = slots[gap]
        _move_up(slots, place, gap, 1)
        _move_up(losses.reshape(losses.size), place * objectives, gap * objectives, objectives)
        slots[place] = given[row]
        for k in range(objectives):
            losses[place, k] = new[row, k]
        # The members after it close ranks over any others that are dominated.
        kept = gap + 1
        for member in range(gap + 1, size):
            if _no_worse(new, row, losses, member):
                continue
            if kept == member and objectives <= 2:
                kept = size
                break
            for k in range(objectives):
                losses[kept, k] = losses[member, k]
            slots[kept], slots[member] = slots[member], slots[kept]
            kept += 1
        size = kept
    return size


@compiled
def _move_up(values: np.ndarray, start: int, stop: int, by: int) -> None:
    source, target = values[start:stop].copy(), values[start + by : stop + by]
    for k in range(len(source)):
        target[k] = source[k]
