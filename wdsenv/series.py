"""Tariffs and measured series, from CSV files and workbooks.

Times are those of the clock, which tariffs and consumers follow, so every day has 24 hours: the
hour that summer time skips is filled in, and the one that it repeats gets the mean of its values.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.cells import (
    decimal_mark,
    number_in,
    quantity_in,
    spells,
    split_quantity,
    unit_factor,
    words_of,
)
from wdsenv.dates import clock_period
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.timetables import Timetable, is_missing, read_timetable

MAX_STEPS = 2_000_000  # of one series, gaps included: a mistyped year must not fill the memory
SHORT_GAP_S = 3 * HOUR  # over which a value can be told from its neighbours
# A price above this, under a heading without a unit, is probably per MWh or in cents.
MAX_BARE_PRICE = 3.0

_PRICE = "price_per_kwh"
_PRICE_WORDS = {"price", "prices", "cost", "rate", "tariff"}


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Values at a regular step. Each holds from its time until the next.

    Attributes:
        values: One value a step, none of them missing.
        step_s: The length of a step.
        start: The clock time of the first value, or None for a series that covers whole days
            and repeats from midnight.
        filled: For each step, whether the file lacked its value. None if it lacked none.
    """

    values: Floats
    step_s: int
    start: datetime | None = None
    filled: Bools | None = None

    @property
    def duration_s(self) -> int:
        """The time from the start of the first step to the end of the last."""
        return len(self.values) * self.step_s

    def at(self, time_s: ArrayLike) -> Floats:
        """The values at these seconds after the start. Past its end, the series repeats."""
        return self.values[(np.asarray(time_s) // self.step_s).astype(int) % len(self.values)]


def read_tariff(data: bytes, name: str) -> TimeSeries:
    """Electricity prices, by hour, by clock time or by date.

    Each price holds from its time until the next one's, and may be negative. The heading or the
    cells say whether prices are per kWh or per MWh.

    Args:
        data: The content of a CSV file or an .xlsx workbook.
        name: What messages call the file.

    Returns:
        Prices per kWh, at a step of an hour or the longest that meets every change of price.

    Raises:
        InputError: A column is missing, a cell or unit could be read in two ways, times repeat,
            dated prices have a gap of more than three hours, or the file is past a limit.
    """
    with located(name):
        table = read_timetable(data)
        prices, mark = _prices(table)
        if table.date is None or _counts_hours(table, mark):
            return _repeating_tariff(table, prices, mark)
        midnight, time_s = table.dated_s(mark, day_first=None)
        return _dated_tariff(*table.merged(time_s, prices, midnight), midnight)


def read_series(
    data: bytes, name: str, columns: Sequence[str] | None = None, day_first: bool | None = None
) -> dict[str, TimeSeries]:
    """Dated measurements, such as the demands of several districts.

    Rows may come in any order. A gap of up to three hours is bridged by a straight line. A
    longer one takes the values of the nearest week that has them, or else of the nearest day.

    Args:
        data: The content of a CSV file or an .xlsx workbook.
        name: What messages call the file.
        columns: Headings, in any letter case and with or without a unit in brackets. By default,
            every column of numbers.
        day_first: Whether 01/02/2024 is in February. By default the file must prove it.

    Returns:
        A series for each of `columns`, or for each heading, in the file's own unit. All have the
        same start and length, and the step that is the most common in the file.

    Raises:
        InputError: A column is missing, a date or number could be read in two ways, a time has
            two values or is off the step, or the file is past a limit.
    """
    with located(name):
        table = read_timetable(data)
        if table.date is None:
            raise InputError("has no column of dates, such as 2024-03-31 14:30")
        cells = {key: table.cells(k) for key, k in _positions(table, columns).items()}
        mark = decimal_mark((cell for own in cells.values() for cell in own), table.delimiter)
        midnight, time_s = table.dated_s(mark, day_first)
        time_s, step_s = _on_a_step(table, time_s)
        measured = {}
        for key, own in cells.items():
            if len({split_quantity(c.content)[1] for c in own if not is_missing(c.content)}) > 1:
                raise InputError(f"{key}: the cells are not all numbers in one unit")
            values = [np.nan if is_missing(c.content) else number_in(c, mark, True) for c in own]
            times, measured[key] = table.merged(time_s, np.array(values), midnight)
            if np.isnan(measured[key]).all():
                raise InputError(f"{key} has no values")
        known = ~np.isnan(list(measured.values())).all(axis=0)
        times = times[known]
        start = midnight + timedelta(seconds=int(times[0]))
        return {
            key: _without_gaps(times - times[0], values[known], step_s, start)
            for key, values in measured.items()
        }


def _prices(table: Timetable) -> tuple[Floats, str]:
    """Each row's price per kWh, NaN where it is missing, and the table's decimal mark."""
    position, factor = _price_column(table)
    cells = table.cells(position, _PRICE)
    mark = decimal_mark([*table.clock_cells(), *cells], table.delimiter)
    prices = np.array(
        [
            np.nan if is_missing(c.content) else quantity_in(c, mark, factor or 1, True)
            for c in cells
        ]
    )
    bare = [not (factor or split_quantity(cell.content)[1]) for cell in cells] & ~np.isnan(prices)
    if bare.any() and np.median(abs(prices[bare])) > MAX_BARE_PRICE:
        raise InputError(
            f"the heading {table.headings[position]!r} must state its unit, "
            "as price_per_kwh, price_per_mwh and Price (ct/kWh) do"
        )
    return prices, mark


def _price_column(table: Timetable) -> tuple[int, float | None]:
    """The position of the prices, and the factor for the unit that their heading states."""
    numbers = table.number_columns()
    words = {k: words_of(heading) for k, heading in enumerate(table.headings)}
    # A heading such as "Day-ahead price [EUR/MWh]" has its unit somewhere among its words.
    units = {k: re.search(r"(cent )?per [km]wh", " ".join(own)) for k, own in words.items()}
    for candidates in (
        [k for k in words if spells(table.headings[k], _PRICE)],
        [k for k in numbers if units[k]],
        [k for k in numbers if _PRICE_WORDS.intersection(words[k])],
    ):
        if len(candidates) > 1:
            headings = " and ".join(repr(table.headings[k]) for k in candidates)
            raise InputError(f"{headings} could each be the price; head one {_PRICE}")
        for k in candidates:
            unit = units[k]
            factor = unit_factor(unit[0].split(), _PRICE) if unit else None
            if factor is None and {"per", "cent", "mwh"}.intersection(words[k]):
                raise InputError(f"{table.headings[k]!r} must be per kWh or per MWh")
            return k, factor
    raise InputError(f"no column {_PRICE}; a heading must state its unit")


def _counts_hours(table: Timetable, mark: str) -> bool:
    """Whether a column `hour` numbers the rows from 0, so that dates beside it are only notes."""
    if table.clock is None or words_of(table.headings[table.clock]) != ["hour"]:
        return False
    time_s = table.clock_s(mark)
    return time_s.min() == 0 and len(set(time_s)) == len(time_s)


def _repeating_tariff(table: Timetable, prices: Floats, mark: str) -> TimeSeries:
    time_s = table.clock_s(mark)
    order = np.argsort(time_s, kind="stable")
    cells = table.clock_cells()
    duration_s = DAY * (time_s.max() // DAY + 1)
    # Clock times may start in the morning: the evening's price then holds over midnight.
    by_clock = duration_s == DAY and all(clock_period(cell.content) for cell in cells)
    if time_s.min() > 0 and not by_clock:
        raise InputError(
            f"line {cells[order[0]].line}: hours must start at 0, "
            "so that each is the start of its period"
        )
    for row, following in zip(order, np.roll(order, -1)):
        line, period = cells[row].line, clock_period(cells[row].content)
        if np.isnan(prices[row]):
            raise InputError(f"line {line}: {_PRICE} must be a number, and is missing")
        if row != following and time_s[row] == time_s[following]:
            raise InputError(f"lines {line} and {cells[following].line}: hours must not repeat")
        # A period may also be written as ending a minute early, as in "07:00-22:59".
        if period and period[1] is not None and (time_s[following] - period[1]) % DAY > 60:
            raise InputError(f"line {line}: {cells[row].content!r} must end where the next starts")
    step_s = int(np.gcd.reduce([HOUR, *time_s]))
    latest = np.searchsorted(time_s[order], _steps(duration_s, step_s), "right") - 1
    return TimeSeries(prices[order][latest], step_s)


def _dated_tariff(time_s: Ints, prices: Floats, midnight: datetime) -> TimeSeries:
    known = np.flatnonzero(~np.isnan(prices))
    if len(known) < 2:
        raise InputError("a dated tariff needs at least two prices")
    rows = slice(known[0], known[-1] + 1)
    start = midnight + timedelta(seconds=int(time_s[known[0]]))
    time_s, prices = time_s[rows] - time_s[known[0]], prices[rows]
    intervals = np.diff(time_s)
    usual_s = _most_common(intervals)
    # In a list of every period a missing row is a gap. In a list of changes it is not.
    every_period = np.mean(intervals == usual_s) > 0.75 and usual_s <= HOUR
    end_s = time_s[-1] + (usual_s if every_period else DAY - (time_s[-1] + _clock_s(start)) % DAY)
    step_s = int(np.gcd.reduce([HOUR, end_s, *time_s]))
    steps = _steps(end_s, step_s)
    row = np.searchsorted(time_s, steps, "right") - 1
    priced = np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))[row]
    age_s = steps - time_s[priced]
    filled = (priced != row) | (every_period & (age_s >= HOUR))
    if (too_old := filled & (age_s >= SHORT_GAP_S + HOUR)).any():
        last = start + timedelta(seconds=int(time_s[priced[too_old.argmax()]]))
        raise InputError(
            f"prices are missing for more than {SHORT_GAP_S // HOUR} hours after "
            f"{last:%Y-%m-%d %H:%M}; fill the gap, or keep only the rows on one side of it"
        )
    return TimeSeries(prices[priced], step_s, start, filled if filled.any() else None)


def _positions(table: Timetable, columns: Sequence[str] | None) -> dict[str, int]:
    """The position of each column that is asked for."""
    numbers = {k: table.headings[k] for k in table.number_columns() if table.headings[k]}
    if not numbers:
        raise InputError("has no column of numbers")
    positions = {}
    for column in columns or numbers.values():
        found = [k for k, heading in numbers.items() if heading == column] or [
            k
            for k, heading in numbers.items()
            if re.fullmatch(rf"{re.escape(column)}\s*([(\[].*)?", heading, re.I)
        ]
        if not found:
            raise unknown("column", column, numbers.values())
        if len(found) > 1:
            raise InputError(f"two columns are headed {column!r}")
        positions[column] = found[0]
    return positions


def _on_a_step(table: Timetable, time_s: Ints) -> tuple[Ints, int]:
    """The times moved onto the most common step, since a logger's clock wanders by seconds."""
    minutes_s = (time_s + 30) // 60 * 60
    intervals = np.diff(np.unique(minutes_s)).astype(np.int64)
    if not len(intervals):
        raise InputError("a series needs at least two times, a minute or more apart")
    step_s = _most_common(intervals)
    off_s = (minutes_s - _most_common(minutes_s % step_s) + step_s // 2) % step_s - step_s // 2
    if (stray := abs(off_s) > step_s / 10).any():
        raise InputError(
            f"line {table.rows[stray.argmax()].line}: the time is off the step of "
            f"{step_s / 60:g} minutes that the other rows keep"
        )
    return minutes_s - off_s, step_s


def _without_gaps(time_s: Ints, measured: Floats, step_s: int, start: datetime) -> TimeSeries:
    steps = _steps(time_s[-1] + step_s, step_s)
    values = np.full(len(steps), np.nan)
    values[time_s // step_s] = measured
    missing = np.isnan(values)
    known = np.flatnonzero(~missing)
    gap = np.cumsum(~missing)  # the steps of one gap share a number
    long_gap = missing & (np.bincount(gap, weights=missing)[gap] * step_s > SHORT_GAP_S)
    result = np.interp(steps, steps[known], values[known])
    for period_s in (DAY, 7 * DAY):  # the week comes last, so that it wins
        if period_s % step_s == 0 and long_gap.any():
            alike = _nearest_at_the_same_phase(values, period_s // step_s)
            result = np.where(long_gap & ~np.isnan(alike), alike, result)
    return TimeSeries(result, step_s, start, missing if missing.any() else None)


def _nearest_at_the_same_phase(values: Floats, period: int) -> Floats:
    """For each step, the nearest value that is a whole number of periods away; NaN if none."""
    padded = np.append(values, np.full(-len(values) % period, np.nan)).reshape(-1, period)
    cycles = np.arange(len(padded))[:, None]
    before = np.maximum.accumulate(np.where(np.isnan(padded), -np.inf, cycles))
    after = np.minimum.accumulate(np.where(np.isnan(padded), np.inf, cycles)[::-1])[::-1]
    nearest = np.where(cycles - before <= after - cycles, before, after)
    nearest = np.where(np.isfinite(nearest), nearest, cycles).astype(int)
    return np.take_along_axis(padded, nearest, axis=0).ravel()[: len(values)]


def _steps(duration_s: int, step_s: int) -> Ints:
    if duration_s // step_s > MAX_STEPS:
        raise InputError(
            f"{duration_s / DAY:,.0f} days at a step of {step_s} s are more than the limit of "
            f"{MAX_STEPS:,} steps"
        )
    return np.arange(0, duration_s, step_s)


def _most_common(numbers: Ints) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def _clock_s(moment: datetime) -> int:
    return moment.hour * HOUR + moment.minute * 60 + moment.second
