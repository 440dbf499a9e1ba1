"""Tables whose rows are times: finding them in a file, and reading the times and the numbers."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.cells import Cell, number_in, split_quantity, words_of
from wdsenv.dates import clock_period, is_date, read_dates
from wdsenv.errors import InputError
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.sheets import Row, Sheet, read_sheets
from wdsenv.tables import MAX_TITLE_ROWS, find_table, is_units_row

MAX_SERIES_ROWS = 500_000  # fourteen years of quarter hours

_MISSING = {"", "-", "--", ".", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"}
_HOUR_WORDS = {"hour", "hours", "hr", "h"}
_CLOCK_WORDS = _HOUR_WORDS | {"time", "from", "start", "period", "clock"}
_TIME_WORDS = {"hour", "time", "date", "datetime", "timestamp", "from", "start", "period"}
_TOTAL_WORDS = {"total", "totals", "sum", "average", "mean"}
_SAMPLE_ROWS = 50  # enough to tell what a column holds


@dataclass(frozen=True)
class Timetable:
    """A table with a column of dates, one of hours or clock times, or both.

    Attributes:
        headings: Each column's heading, followed by its cell in a row of units.
        rows: The rows of values.
        delimiter: What separates the cells; "" in a workbook.
        date: The position of the column of dates.
        clock: The position of the column of hours or clock times.
    """

    headings: list[str]
    rows: list[Row]
    delimiter: str
    date: int | None
    clock: int | None

    def cells(self, position: int, name: str = "") -> list[Cell]:
        """A column's cells, which messages call by `name` or else by the heading."""
        name = name or self.headings[position]
        return [Cell(row.line, name, row.cell(position)) for row in self.rows]

    def number_columns(self) -> list[int]:
        """The positions of the columns that hold numbers, apart from the times."""
        found = []
        for k in range(len(self.headings)):
            given = (row.cell(k) for row in self.rows if not is_missing(row.cell(k)))
            sample = [cell for _, cell in zip(range(_SAMPLE_ROWS), given)]
            numbers = [cell for cell in sample if split_quantity(cell)[0] and not is_date(cell)]
            if k not in (self.date, self.clock) and 2 * len(numbers) >= len(sample) > 0:
                found.append(k)
        return found

    def clock_cells(self) -> list[Cell]:
        """The column of hours or clock times; empty if there is none."""
        return [] if self.clock is None else self.cells(self.clock)

    def clock_s(self, mark: str) -> Ints:
        """The column of hours or clock times, in seconds. Hours are rounded to minutes."""
        seconds = []
        for cell in self.clock_cells():
            if period := clock_period(cell.content):
                seconds.append(period[0])
                continue
            hours = number_in(cell, mark)
            if hours >= 24 * 366 or split_quantity(cell.content)[1]:
                raise InputError(f"line {cell.line}: {cell.content!r} is no hour within a year")
            minutes = round(60 * hours)
            if minutes % 5:  # 7.30 may well mean half past seven
                raise InputError(
                    f"line {cell.line}: {cell.content!r} hours are not a multiple of five "
                    "minutes; write a clock time, such as 7:30"
                )
            seconds.append(60 * minutes)
        return np.array(seconds, dtype=np.int64)

    def dated_s(self, mark: str, day_first: bool | None) -> tuple[datetime, Ints]:
        """The midnight before the first row, and each row's seconds since then by the clock."""
        assert self.date is not None
        stated = re.search(r"(dd?)\W(mm?)\Wyy|mm?\Wdd?\Wyy", self.headings[self.date], re.I)
        if day_first is None and stated:
            day_first = bool(stated[1])
        moments = read_dates(self.cells(self.date), day_first)
        midnight = min(moments).replace(hour=0, minute=0, second=0)
        seconds = np.array([(moment - midnight) // timedelta(seconds=1) for moment in moments])
        if self.clock is not None and not (seconds % DAY).any():
            clock_s = self.clock_s(mark)
            if clock_s.max() >= DAY:
                raise InputError(
                    f"line {self.rows[clock_s.argmax()].line}: hours must run from 0 to 23, "
                    "so that each is the start of its period"
                )
            seconds += clock_s
        return midnight, seconds

    def merged(self, time_s: Ints, values: Floats, midnight: datetime) -> tuple[Ints, Floats]:
        """One value for each time, in order. The hour that comes twice in autumn gets its mean.

        Args:
            time_s: Each row's time since `midnight`.
            values: Each row's value, NaN where it is missing.
            midnight: The origin of the times.

        Raises:
            InputError: Any other time has two different values.
        """
        times, group = np.unique(time_s, return_inverse=True)
        low, high = np.full((2, len(times)), np.nan)
        np.fmin.at(low, group, values)
        np.fmax.at(high, group, values)
        for k in np.flatnonzero(low < high):
            moment = midnight + timedelta(seconds=int(times[k]))
            lines = [self.rows[at].line for at in np.flatnonzero(group == k)]
            if len(lines) > 2 or not _may_repeat(moment):
                raise InputError(
                    f"lines {lines[0]} and {lines[-1]} give different values for "
                    f"{moment:%Y-%m-%d %H:%M}"
                )
        return times, (low + high) / 2


def is_missing(content: str | float) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for a missing value."""
    return isinstance(content, str) and content.lower() in _MISSING


def read_timetable(data: bytes) -> Timetable:
    """The table of times in a CSV file or an .xlsx workbook.

    Raises:
        InputError: There is none, a workbook has several, or the file is past a limit.
    """
    table = find_table(read_sheets(data, MAX_SERIES_ROWS), _find)
    if table is None:
        raise InputError(
            "line 1: no column hour or time; a header must stand above a column of hours, "
            "clock times or dates such as 2024-03-31 14:30, and one of numbers"
        )
    return table


def _find(sheet: Sheet) -> Timetable | None:
    """The header is the last row of names before the times begin."""
    for at, header in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
        below = sheet.rows[at + 1 : at + 1 + _SAMPLE_ROWS]
        headings = [f"{cell:g}" if isinstance(cell, float) else cell for cell in header.cells]
        is_split_wrongly = sheet.delimiter == "," and re.search("[;\t|]", "".join(headings[:2]))
        if len(headings) < 2 or not below or is_split_wrongly or _has_time(header):
            continue
        if any(_is_header(row) and row.cells != header.cells for row in below):
            continue
        has_units = len(below) > 1 and is_units_row(below[0])
        if has_units:
            units = (str(below[0].cell(k)).strip("()[]-") for k in range(len(headings)))
            headings = [f"{text} ({unit})" if unit else text for text, unit in zip(headings, units)]
        first = [below[has_units].cell(k) for k in range(len(headings))]
        date = next((k for k, cell in enumerate(first) if is_date(cell)), None)
        clock = _clock_column(headings, first)
        times = date if clock is None else clock
        if times is not None:
            rows = sheet.rows_below(header)[has_units:]
            rows = [row for row in rows if str(row.cell(times)).lower() not in _TOTAL_WORDS]
            return Timetable(headings, rows, sheet.delimiter, date, clock) if rows else None
    return None


def _has_time(row: Row) -> bool:
    return any(is_date(cell) or clock_period(cell) for cell in row.cells)


def _is_header(row: Row) -> bool:
    """Whether a row names a time and something else, and holds no values."""
    cells = [cell for cell in row.cells if cell != ""]
    if len(cells) < 2 or _has_time(row) or any(split_quantity(cell)[0] for cell in cells):
        return False
    return any(_TIME_WORDS.intersection(words_of(str(cell))) for cell in cells)


def _clock_column(headings: list[str], first: list[str | float]) -> int | None:
    """Plain numbers count as hours only under a heading that says so."""
    words = [words_of(heading) for heading in headings]
    hours = [k for k, own in enumerate(words) if _HOUR_WORDS & set(own) and own[0] in _CLOCK_WORDS]
    clocks = [k for k, cell in enumerate(first) if clock_period(cell)]
    exact = [k for k in hours if words[k] == ["hour"]]
    return next(iter(exact + clocks + hours), None)


def _may_repeat(moment: datetime) -> bool:
    """Summer time ends at night: in autumn north of the equator, and by April south of it."""
    at_night = (moment + timedelta(seconds=HOUR)).hour < 5  # from 23:00 to 04:00
    return at_night and moment.month in (2, 3, 4, 9, 10, 11)
