"""Decisions in which each item takes one of a list of options."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.base import AS_BUILT, Decision, Entries, Variable, check_ids, once_each
from wdsenv.errors import InputError, keyword, located, unknown
from wdsenv.hydraulics.settings import Target
from wdsenv.jit import compiled
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Spec, validate

TOLERANCE = 0.005  # how far a solution's number may be from the option that it means
SAME = 1e-6  # and how far an option may be from the file's own value, to count as that


@dataclass(frozen=True)
class Option:
    """One thing that an item can become."""

    entry: dict[str, Any]  # in a solution
    values: tuple[float, ...]  # of the item's targets
    cost: float = 0
    emissions: float = 0
    changes: bool = True  # whether a solution needs to name it


@dataclass(frozen=True)
class Item:
    """A pipe, tank, pump or connection, with its options.

    `as_built` is the option that leaves it as it is, if any, and `start` the one to search from.
    """

    id: str
    targets: list[Target]
    options: list[Option]
    as_built: int | None
    start: int


@compiled
def _gather(picks: Floats, table: Floats, item_of: Ints) -> Floats:
    values = np.empty((len(picks), len(item_of)))
    for row in range(len(picks)):
        for j in range(len(item_of)):  # unsigned indices spare numba a test for negative ones
            values[row, j] = table[j, np.uint32(picks[row, np.uint32(item_of[j])])]
    return values


@compiled
def _total(picks: Floats, table: Floats) -> Floats:
    totals = np.zeros(len(picks))
    for row in range(len(picks)):
        total = 0.0
        for item in range(len(table)):
            total += table[item, np.uint32(picks[row, item])]
        totals[row] = total
    return totals


class Choices(Decision):
    """A decision with one variable for each item: the position of its option."""

    entry: ClassVar[type[Spec]]
    noun: ClassVar[str]
    ordered: ClassVar[bool] = True

    def offer(self, items: Sequence[Item]) -> None:
        """Make the variables, targets and price tables of these items."""
        once_each(self.noun, (item.id for item in items))
        self.items = items
        self.targets = [target for item in items for target in item.targets]
        self.variables = [
            Variable(
                f"{self.noun} {i.id}",
                0,
                len(i.options) - 1,
                i.start,
                ordered=self.ordered,
                item=i.id,
            )
            for i in items
        ]
        self._item_of = np.repeat(np.arange(len(items)), [len(item.targets) for item in items])
        columns = (zip(*(option.values for option in item.options)) for item in items)
        self._values = self.table([column for item in columns for column in item])
        self.cost_table = self.table([[o.cost for o in item.options] for item in items])
        self.emission_table = self.table([[o.emissions for o in item.options] for item in items])

    def table(self, rows: Sequence[Sequence[float]]) -> Floats:
        """Rows of one value an option, padded to one length."""
        table = np.zeros((len(rows), max((len(item.options) for item in self.items), default=1)))
        for at, row in enumerate(rows):
            table[at, : len(row)] = row
        return table

    def picks(self, X: Floats) -> Floats:
        """Each item's option: (designs, items)."""
        return np.ascontiguousarray(X[:, self.span])

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return _gather(self.picks(X), self._values, self._item_of)

    def cost(self, X: Floats) -> Floats:
        return _total(self.picks(X), self.cost_table)

    def emissions(self, X: Floats) -> Floats:
        return _total(self.picks(X), self.emission_table)

    def _chosen(self, x: Floats) -> list[tuple[Item, Option]]:
        return [(i, i.options[int(pick)]) for i, pick in zip(self.items, self.picks(x[None])[0])]

    def costs(self, x: Floats) -> dict[str, float]:
        return {item.id: option.cost for item, option in self._chosen(x) if option.cost}

    def decode(self, x: Floats) -> Entries:
        return {item.id: dict(option.entry) for item, option in self._chosen(x) if option.changes}

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, self.noun, (item.id for item in self.items))
        picks: list[float] = []
        for item in self.items:
            with located(item.id):
                if item.id in entries:
                    entry = validate(self.entry, entries[item.id]).model_dump(exclude_none=True)
                    picks.append(match(entry, [option.entry for option in item.options]))
                elif item.as_built is None and len(item.options) > 1:
                    picks.append(AS_BUILT)
                else:
                    picks.append(item.as_built or 0)
        return picks


def match(entry: dict[str, Any], options: Sequence[dict[str, Any]]) -> int:
    """The option that a solution's entry means."""
    left = list(range(len(options)))
    for key, value in entry.items():
        left = [i for i in left if key in options[i]]
        if not left:
            raise InputError(f"{key} does not apply here")
        offered = [options[i][key] for i in left]
        if key == "action":
            value = keyword(key, value, offered)
        elif isinstance(value, str):
            if value not in offered:
                raise unknown(key, value, offered)
        else:
            nearest = min(offered, key=lambda number: abs(number - value))
            if abs(nearest - value) > TOLERANCE * nearest:
                raise InputError(f"{key} {value:g} is not offered; the nearest is {nearest:g}")
            value = nearest
        left = [i for i in left if options[i][key] == value]
    if len(left) > 1:
        missing = dict.fromkeys(key for i in left for key in options[i] if key not in entry)
        raise InputError(f"{' and '.join(missing)} must be given")
    return left[0]
