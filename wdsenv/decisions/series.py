"""Decisions that take one value a period and act through EPANET patterns."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.decisions.base import AS_BUILT, Decision, Draft, Entries, Variable, check_ids, within
from wdsenv.errors import InputError, located
from wdsenv.loadings.scenario import as_pattern
from wdsenv.schema import Number, validate

MAX_PERIODS = 10_000


def count_periods(draft: Draft) -> int:
    """How many periods a run has.

    Args:
        draft: With the run's duration and the period's length.

    Returns:
        Their number.

    Raises:
        InputError: If they do not fill the run, or are too many.
    """
    duration = draft.network.duration_s
    periods, rest = divmod(duration, draft.period_s)
    if rest or not 0 < periods <= MAX_PERIODS:
        raise InputError(
            f"the duration ({duration / 3600:g} h) must be 1 to {MAX_PERIODS:,} whole periods "
            f"({draft.period_s / 3600:g} h); set duration_h or period_h in [simulation]"
        )
    return periods


class Series(Decision):
    """Items with one variable for each period. `noun` is what messages call an item."""

    scheduled = True
    noun: str

    def begin(self, draft: Draft) -> None:
        """Count the periods. Call it before `add_series`."""
        self.periods = count_periods(draft)
        # The period that each of a pattern's factors falls in.
        self.period_of = as_pattern(draft.network, [*range(self.periods)], draft.period_s).astype(
            int
        )
        self.variables, self.targets = [], []
        self._as_built: dict[str, list[float] | None] = {}

    def add_series(
        self,
        id_: str,
        bounds: tuple[float, float],
        start: float,
        integer: bool,
        as_built: list[float] | None,
    ) -> None:
        """Add a variable for each period. `as_built` is None if no values match the file."""
        if id_ in self._as_built:
            raise InputError(f"{self.noun} {id_!r} is named twice")
        self._as_built[id_] = as_built
        name = f"{self.noun} {id_}"
        self.variables += [
            Variable(
                f"{name} period {k + 1}", *bounds, start, integer, series=name, period=k, item=id_
            )
            for k in range(self.periods)
        ]

    def series(self, X: Floats) -> Floats:
        """The variables of whole designs, as (designs, series, periods)."""
        return X[:, self.span].reshape(len(X), len(self.variables) // self.periods, self.periods)

    def factors(self, series: Floats) -> Floats:
        """Values by period as the factors of their patterns, a row for each design."""
        width = series.shape[1] * len(self.period_of)
        return np.ascontiguousarray(series[:, :, self.period_of].reshape(len(series), width))

    def decode(self, x: Floats) -> Entries:
        rows = zip(self._as_built, self.series(x[None])[0], self.variables[:: self.periods])
        return {id_: row.astype(int if v.integer else float).tolist() for id_, row, v in rows}

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, self.noun, self._as_built)
        x: list[float] = []
        for id_, as_built in self._as_built.items():
            with located(id_):
                values = validate(list[Number], entries[id_]) if id_ in entries else as_built
                if values is None:
                    x += [AS_BUILT] * self.periods
                    continue
                if len(values) != self.periods:
                    raise InputError(f"needs {self.periods} values, not {len(values)}")
            x += [within(value, v) for value, v in zip(values, self.variables[len(x) :])]
        return x
