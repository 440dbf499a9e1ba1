"""Catalogues and tariffs as spreadsheets save them. A unit or a number is never guessed."""

import csv
import io
import re
from collections.abc import Collection

from wdsenv.errors import InputError
from wdsenv.hydraulics.units import to_key

MAX_ROWS = 10_000

_WORDS = {"inch": "in", "inches": "in", "feet": "ft", "foot": "ft", "metre": "m", "meter": "m"}
_CURRENCY = "$€£¥₩"
_GROUPING = " \u00a0\u202f'\u2019"

Cell = tuple[int, str, str]  # line, column, text


def read_table(
    text: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, list[float]]:
    """The named columns, in the units of their names. Other columns are passed over."""
    wanted = [*required, *optional]
    delimiter, rows, header = _find_header(text, required, wanted)
    cells: dict[str, list[Cell]] = {name: [] for name, _ in header.values()}
    for line, row in rows:
        if not any(cell.strip() for cell in row):
            continue
        for column, (name, _) in header.items():
            cells[name].append((line, name, row[column].strip() if column < len(row) else ""))
    for name in optional:
        if name in cells and not any(cell for _, _, cell in cells[name]):
            del cells[name]
    if not any(cells.values()):
        raise InputError("there are no rows below the header")
    mark = _decimal_mark([cell for column in cells.values() for cell in column], delimiter)
    factors = dict(header.values())
    return {
        name: [float(f"{_number(cell, mark) * factors[name]:.12g}") for cell in column]
        for name, column in cells.items()
    }


def _column_name(heading: str) -> str:
    heading = re.sub(f"[{_CURRENCY}]", "", heading.lower()).replace("/", " per ")
    return "_".join(_WORDS.get(word, word) for word in re.findall("[a-z0-9]+", heading))


def _find_header(
    text: str, required: Collection[str], wanted: list[str]
) -> tuple[str, list[tuple[int, list[str]]], dict[int, tuple[str, float]]]:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows")
    closest: tuple[int, set[str]] = (1, set())
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        for at, (line, row) in enumerate(rows):
            keys = enumerate(to_key(_column_name(cell), wanted) for cell in row)
            header = {column: (name, factor) for column, (name, factor) in keys if name}
            names = {name for name, _ in header.values()}
            if names >= set(required):
                if len(names) < len(header):
                    raise InputError(f"line {line}: a quantity has two columns")
                for number, cells in rows[at + 1 :]:
                    if any(cell.strip() for cell in cells[len(row) :]):
                        raise InputError(f"line {number}: has more cells than the header")
                return delimiter, [r for r in rows[at + 1 :] if r[1] != row], header
            if len(names) > len(closest[1]):
                closest = (line, names)
    missing = " and ".join(name for name in required if name not in closest[1])
    raise InputError(f"line {closest[0]}: no column {missing}; a heading must state its unit")


def _bare(text: str) -> str:
    return re.sub(f"[{_GROUPING}]", "", text.strip(_CURRENCY + _GROUPING))


def _decimal_mark(cells: list[Cell], delimiter: str) -> str:
    """The decimal mark that the cells prove; "1,234" alone proves nothing."""
    proven: dict[str, Cell] = {}
    doubtful = None
    for cell in cells:
        text = _bare(cell[2])
        marks = re.findall("[.,]", text)
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
            if marks != ["."] or delimiter != ",":
                doubtful = doubtful or cell
        elif len(marks) > 1 and len(set(marks)) == 1:
            proven.setdefault("." if marks[0] == "," else ",", cell)
        elif marks:
            proven.setdefault(marks[-1], cell)
    if len(proven) == 2:
        (line, _, one), (other_line, _, other) = proven.values()
        raise InputError(
            f"line {line} has {one!r} and line {other_line} {other!r}; use one decimal mark"
        )
    if doubtful and not proven:
        line, name, text = doubtful
        raise InputError(
            f"line {line}: {name} {text!r} could be a decimal or thousands; "
            "write it without a thousands mark, or with another number of decimals"
        )
    return next(iter(proven), ".")


def _number(cell: Cell, mark: str) -> float:
    line, name, text = cell
    group = "," if mark == "." else "."
    whole = rf"(\d*|\d{{1,3}}([{group}]\d{{3}})+)"
    bare = _bare(text)
    if name == "hour":
        bare = re.sub("(:00)+$", "", bare)
    if not re.fullmatch(rf"\+?(?=.?\d){whole}([{mark}]\d*)?([eE][-+]?\d\d?)?", bare):
        raise InputError(f"line {line}: {name} must be a number of 0 or more, not {text[:40]!r}")
    return float(bare.replace(group, "").replace(mark, "."))
