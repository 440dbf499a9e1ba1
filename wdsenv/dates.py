"""Dates and clock times as people write them. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from wdsenv.cells import Cell
from wdsenv.errors import InputError
from wdsenv.hydraulics.units import HOUR

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_DATES = [
    re.compile(rf"{_WEEKDAY}{form}(?!\d)[,:T ]*(?P<rest>.*)", re.I | re.S)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",  # 2024-03-31
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",  # 20240331
        rf"{_DAY}[-/. ]*{_MONTH}[-/., ]*{_YEAR}",  # 31mar2024, 31 March 2024
        rf"{_MONTH}[. ]+{_DAY}[, ]+{_YEAR}",  # March 31, 2024
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",  # points always have the day first
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}",  # 31/03/2024 or 03/31/2024
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d{1,4})(?=[:h]|\s*[ap]\.?m)"
    r"(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?|h)?"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?",
    re.I,
)
_UNTIL = re.compile(r"\s*(?:[-\u2013]|to)\s*", re.I)
# What may follow a time: its zone, or the end of its period.
_AFTER_TIME = re.compile(r"\s*(?:\(?[A-Z]{1,5}\)?)?\s*(?:(?:[-+\u2013]|to).*)?", re.S)


def clock_period(content: str | float) -> tuple[int, int | None] | None:
    """Seconds from midnight of "7:30" or "7 pm", or of both ends of "07:00-07:30".

    Returns:
        The start and the end, which is None for a single time. None for any other cell.
    """
    times = [_CLOCK.fullmatch(part) for part in _UNTIL.split(str(content))]
    seconds = [_seconds(time) for time in times if time]
    if len(seconds) < len(times) or len(times) > 2:
        return None
    return seconds[0], seconds[1] if len(seconds) == 2 else None


def is_date(content: str | float) -> bool:
    """Whether a cell starts with a date."""
    return _match_date(content) is not None


def read_dates(cells: Sequence[Cell], day_first: bool | None = None) -> list[datetime]:
    """The clock times that a column of dates shows. A time zone after a time is passed over.

    Args:
        cells: Dates, each with or without a time. Of a period, the start is taken.
        day_first: Whether 01/02/2024 is in February. By default some other date must prove it.

    Raises:
        InputError: A cell is no date, or the order of day and month is not proven.
    """
    matches = []
    for cell in cells:
        if not (match := _match_date(cell.content)):
            raise _no_date(cell)
        matches.append(match.groupdict())
    if day_first is None:
        day_first = _prove_order(cells, matches)
    return [_moment(cell, parts, day_first) for cell, parts in zip(cells, matches)]


def _match_date(content: str | float) -> re.Match[str] | None:
    text = f"{content:.12g}" if isinstance(content, float) else content
    return next((match for form in _DATES if (match := form.fullmatch(text))), None)


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return hour * HOUR + 60 * int(clock["minute"] or 0) + int(clock["second"] or 0)


def _prove_order(cells: Sequence[Cell], matches: list[dict[str, str]]) -> bool:
    """A number above 12 cannot be a month."""
    doubtful = None
    for cell, parts in zip(cells, matches):
        if "first" in parts:
            first, second = int(parts["first"]), int(parts["second"])
            if max(first, second) > 12:
                return first > 12
            if first != second:
                doubtful = doubtful or cell
    if doubtful:
        raise InputError(
            f"line {doubtful.line}: {doubtful.content!r} could have the day or the month first; "
            "write dates as 2024-03-31, or name the order in the heading, as in Date (DD/MM/YYYY)"
        )
    return True


def _moment(cell: Cell, parts: dict[str, str], day_first: bool) -> datetime:
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if day_first else -1]
    else:
        day, month = parts["day"], parts["month"]
    clock = _CLOCK.match(parts["rest"])
    seconds = _seconds(clock) if clock else 0
    if seconds > 24 * HOUR or not _AFTER_TIME.fullmatch(
        parts["rest"][clock.end() if clock else 0 :]
    ):
        raise _no_date(cell)
    year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1
        return datetime(year, number, int(day)) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        raise _no_date(cell) from None


def _no_date(cell: Cell) -> InputError:
    return InputError(
        f"line {cell.line}: {str(cell.content)[:40]!r} is not a date like the others, "
        "such as 2024-03-31 14:30"
    )
