"""Tables of quantities, such as catalogues, as spreadsheets save them."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple, TypeVar

from wdsenv.cells import (
    Cell,
    decimal_mark,
    quantity_in,
    spells,
    split_quantity,
    unit_factor,
    words_of,
)
from wdsenv.errors import InputError, located
from wdsenv.sheets import Row, Sheet, read_sheets, split_text

MAX_ROWS = 10_000
MAX_TITLE_ROWS = 200  # a header is looked for in this many rows, to keep a refusal quick

_SYNONYMS = {"cost": ("price",), "price": ("cost", "rate", "tariff"), "diameter": ("dia", "diam")}
_QUALIFIERS = {"pipe", "valve", "tank", "unit", "internal", "inner", "inside", "nominal"}

T = TypeVar("T")


class Column(NamedTuple):
    """Where a quantity stands, and the factor for its heading's unit: None if cells state it."""

    position: int
    factor: float | None


def read_columns(
    data: bytes, name: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, list[float]]:
    """Columns of numbers from a CSV file or an .xlsx workbook. Other columns are passed over.

    A unit stands in the heading, in a row under the header, or in each cell.

    Args:
        data: The file's content.
        name: What messages call the file.
        required: The columns that it must have, each named with its unit, as `diameter_mm` is.
        optional: The columns that it may have.

    Returns:
        Each column that was found, in the unit of its name and the order of the rows.

    Raises:
        InputError: A column or a unit is missing, a cell is not a number of 0 or more, a number
            could be read in two ways, or the file is past a limit.
    """
    with located(name):
        return _read(read_sheets(data, MAX_ROWS), required, optional)


def read_table(
    text: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, list[float]]:
    """As `read_columns`, for the text of a CSV file."""
    return _read(split_text(text, MAX_ROWS), required, optional)


def find_table(sheets: Iterable[Sheet], find: Callable[[Sheet], T | None]) -> T | None:
    """What `find` makes of the one sheet in which it finds its table; None if there is none.

    Raises:
        InputError: Several sheets of a workbook hold such a table.
    """
    found = {}
    for sheet in sheets:
        if (table := find(sheet)) is not None:
            if sheet.delimiter:
                return table
            found[sheet.title] = table
    if len(found) > 1:
        titles = " and ".join(map(repr, found))
        raise InputError(f"the sheets {titles} each hold such a table; hide or remove all but one")
    return next(iter(found.values()), None)


def is_units_row(row: Row) -> bool:
    """Whether a row under a header holds units, such as "mm" and "m3", and no values."""
    return not any(re.search(r"(?<![A-Za-z])\d", str(cell)) for cell in row.cells)


def _read(
    sheets: Iterable[Sheet], required: Collection[str], optional: Collection[str]
) -> dict[str, list[float]]:
    near_misses = [(1, list(required))]  # a line, and the columns that it lacks

    def find(sheet: Sheet) -> dict[str, list[float]] | None:
        for at, header in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
            columns, has_units = _columns(header, sheet.rows[at + 1 : at + 3], required, optional)
            if missing := [key for key in required if key not in columns]:
                near_misses.append((header.line, missing))
                continue
            rows = sheet.rows_below(header)[has_units:]
            return _values(rows, columns, optional, sheet.delimiter)
        return None

    table = find_table(sheets, find)
    if table is None:
        line, missing = min(near_misses, key=lambda miss: len(miss[1]))
        raise InputError(
            f"line {line}: no column {' and '.join(missing)}; a heading must state its unit"
        )
    return table


def _columns(
    header: Row, below: list[Row], required: Collection[str], optional: Collection[str]
) -> tuple[dict[str, Column], bool]:
    """The columns that a row heads, and whether a row of units follows it."""
    has_units = len(below) > 1 and is_units_row(below[0])
    headings = [words_of(str(cell)) for cell in header.cells]
    columns, repeated = {}, False
    for key in (*required, *optional):
        # A heading that is the key itself wins, so that a further column cannot displace it.
        matches = [k for k, cell in enumerate(header.cells) if spells(str(cell), key)]
        units = {k: headings[k][1:] for k in matches}
        if not matches:
            units = {k: u for k, w in enumerate(headings) if (u := _unit(w, key)) is not None}
        found = []
        for k, unit in units.items():
            if has_units and "_" in key and not unit:
                unit = words_of(str(below[0].cell(k)))
            factor = unit_factor(unit, key)
            if key == "roughness" and unit in (["mm"], ["cent"], ["n"]):  # "(C)" reads as cents
                factor = 1
            in_cells = not unit and below and split_quantity(below[has_units].cell(k))[1]
            if factor is not None or in_cells:
                found.append(Column(k, factor))
        if found:
            columns[key], repeated = found[0], repeated or len(found) > 1
    if repeated and columns.keys() >= set(required):
        raise InputError(f"line {header.line}: a quantity has two columns")
    return columns, has_units


def _unit(heading: list[str], key: str) -> list[str] | None:
    """The words after the quantity's own, or None if the heading is about something else."""
    quantity = key.partition("_")[0]
    words = [word for word in heading if word not in _QUALIFIERS]
    if not words or words[0] not in (quantity, *_SYNONYMS.get(quantity, ())):
        return None
    return words[2:] if words[1:2] == ["in"] and words[2:] else words[1:]  # "diameter in mm"


def _values(
    rows: list[Row], columns: dict[str, Column], optional: Collection[str], delimiter: str
) -> dict[str, list[float]]:
    if not rows:
        raise InputError("there are no rows below the header")
    cells = {
        key: [Cell(row.line, key, row.cell(column.position)) for row in rows]
        for key, column in columns.items()
        if key not in optional or any(row.cell(column.position) != "" for row in rows)
    }
    mark = decimal_mark((cell for column in cells.values() for cell in column), delimiter)
    return {
        key: [quantity_in(cell, mark, columns[key].factor) for cell in column]
        for key, column in cells.items()
    }
