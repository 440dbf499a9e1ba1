"""Numbers and units as people write them in a table. Neither is ever guessed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from wdsenv.errors import InputError
from wdsenv.hydraulics.units import to_key

_CURRENCY_SIGNS = "$€£¥₩₹"
_CURRENCY_WORDS = {
    *("eur", "euro", "usd", "us", "gbp", "aud", "cad", "nzd", "chf", "cny", "rmb", "jpy", "krw"),
    *("inr", "npr", "rs", "brl", "mxn", "zar", "sek", "nok", "dkk", "kr", "pln", "czk"),
}
_SPELLINGS = {
    **dict.fromkeys(["inch", "inches"], "in"),
    **dict.fromkeys(["foot", "feet", "lf"], "ft"),
    **dict.fromkeys(["metre", "metres", "meter", "meters"], "m"),
    **dict.fromkeys(["millimetre", "millimetres", "millimeter", "millimeters"], "mm"),
    **dict.fromkeys(["c", "ct", "cents", "p", "pence"], "cent"),
    "gallons": "gal",
}
# Units that only tables use: the unit, the one that a key ends in, and the factor between them.
_TABLE_UNITS = {
    ("m", "mm"): 1000.0,
    ("cm", "mm"): 10.0,
    ("cent_per_kwh", "per_kwh"): 0.01,
    ("kwh", "per_kwh"): 1.0,
    ("mwh", "per_kwh"): 0.001,
}
# Minus signs and dashes, and the full-width characters of East Asian keyboards.
_PLAIN = {0x2212: "-", 0x2013: "-", **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}}

_GROUPING = " \u00a0\u2009\u202f'\u2019"
_SIGNS_AND_SPACES = f"[{_CURRENCY_SIGNS}{_GROUPING}]*"
_QUANTITY = re.compile(
    rf"{_SIGNS_AND_SPACES}(?P<sign>[-+]?){_SIGNS_AND_SPACES}"
    rf"(?P<digits>[\d.,][\d.,{_GROUPING}]*(?:[eE][-+]?\d\d?)?){_SIGNS_AND_SPACES}(?P<unit>.*)",
    re.S,
)
_LONGEST_QUANTITY = 100  # characters
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=.?\d)(\d*|\d{{1,3}}([{group}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Cell(NamedTuple):
    """A cell, with its line and the name of its column for messages."""

    line: int
    column: str
    content: str | float


def words_of(heading: str) -> list[str]:
    """The words of a heading or unit, in one spelling: "Cost (EUR/metre)" is cost, per, m."""
    return [word for word in _all_words(heading) if word not in _CURRENCY_WORDS]


def spells(heading: str, key: str) -> bool:
    """Whether a heading is this key and no more, in any unit, as "Cost ($/ft)" is `cost_per_m`."""
    return to_key("_".join(_all_words(heading)), [key])[0] is not None


def _all_words(heading: str) -> list[str]:
    text = unicodedata.normalize("NFKC", heading).lower().replace("/", " per ")
    words = re.findall("[a-z0-9]+", text.replace("¢", " cent "))
    return [_SPELLINGS.get(word, word) for word in words]


def unit_factor(unit: Iterable[str], key: str) -> float | None:
    """What one `unit` is in the unit that a key ends in.

    Args:
        unit: The unit's words, from `words_of`.
        key: A quantity's word and then its unit, such as `cost_per_m`.

    Returns:
        The factor, or None if the unit is of another kind.
    """
    quantity, _, own = key.partition("_")
    name, factor = to_key("_".join([quantity, *unit]), [key])
    return factor if name else _TABLE_UNITS.get(("_".join(unit), own))


@lru_cache(maxsize=1024)
def split_quantity(content: str | float) -> tuple[str, tuple[str, ...]]:
    """A cell's number, as written, and the words of its unit. Both are empty for other text."""
    if isinstance(content, float):
        return repr(content), ()
    text = content.translate(_PLAIN)
    if negative := re.fullmatch(r"\((.*)\)|(.*\d)-", text):  # as accountants write it
        text = f"-{negative[1] or negative[2]}"
    code = re.match(r"[A-Za-z]+", text)
    if code and code[0].lower() in _CURRENCY_WORDS:
        text = text[code.end() :]
    text = re.sub("(\"|\u201d|\u2033|'')$", " in", text)
    found = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST_QUANTITY else None
    if not found:
        return "", ()
    unit = tuple(words_of(found["unit"]))
    only_money = found["unit"].lower() in ("", *_CURRENCY_WORDS)
    if not only_money and not (unit and re.match(r"[^\W\d]|[/¢]", found["unit"])):
        return "", ()  # such as "5%", "100-150" or "7:30"
    return found["sign"] + re.sub(f"[{_GROUPING}]", "", found["digits"]), unit


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """The decimal mark that the cells prove; "1,234" alone proves nothing.

    Args:
        cells: All the numbers of a table.
        delimiter: What separates them. Between commas, "1.234" is a decimal.

    Returns:
        "." or ",".

    Raises:
        InputError: The cells prove both marks, or prove none and one could be read both ways.
    """
    proven: dict[str, Cell] = {}
    doubtful = None
    for cell in cells:
        if isinstance(cell.content, float):
            continue
        text = split_quantity(cell.content)[0]
        marks = re.findall("[.,]", text)
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
            if marks != ["."] or delimiter != ",":
                doubtful = doubtful or cell
        elif len(marks) > 1 and len(set(marks)) == 1:
            proven.setdefault("." if marks[0] == "," else ",", cell)
        elif marks:
            proven.setdefault(marks[-1], cell)
    if len(proven) == 2:
        one, other = proven.values()
        raise InputError(
            f"line {one.line} has {one.content!r} and line {other.line} {other.content!r}; "
            "use one decimal mark"
        )
    if doubtful and not proven:
        raise InputError(
            f"line {doubtful.line}: {doubtful.column} {doubtful.content!r} could be a decimal or "
            "thousands; write it without a thousands mark, or with another number of decimals"
        )
    return next(iter(proven), ".")


def number_in(cell: Cell, mark: str, signed: bool = False) -> float:
    """The number in a cell, without regard to a unit after it.

    Args:
        cell: The cell.
        mark: The table's decimal mark.
        signed: Whether the number may be negative.

    Raises:
        InputError: The cell holds no such number.
    """
    value = math.nan
    if isinstance(cell.content, float):
        value = cell.content
    elif _NUMBER[mark].fullmatch(text := split_quantity(cell.content)[0]):
        value = float(text.replace("," if mark == "." else ".", "").replace(mark, "."))
    if not math.isfinite(value) or (value < 0 and not signed):
        kind = "a number" if signed else "a number of 0 or more"
        raise InputError(
            f"line {cell.line}: {cell.column} must be {kind}, not {str(cell.content)[:40]!r}"
        )
    return value


def quantity_in(cell: Cell, mark: str, factor: float | None, signed: bool = False) -> float:
    """The number in a cell, in the unit that the cell's column name ends in.

    Args:
        cell: The cell. A unit of its own, as in "4 in", wins over its heading's.
        mark: The table's decimal mark.
        factor: For the unit that the heading states; None if it states none.
        signed: Whether the number may be negative.

    Raises:
        InputError: The cell holds no such number, or its unit is missing or of another kind.
    """
    value, unit = number_in(cell, mark, signed), split_quantity(cell.content)[1]
    if unit:
        factor = unit_factor(unit, cell.column)
    if factor is None:
        fault = "is in a unit that does not fit" if unit else "has no unit, nor has its heading"
        raise InputError(f"line {cell.line}: {cell.column} {str(cell.content)[:40]!r} {fault}")
    return float(f"{value * factor:.12g}")  # so that 4 in is 101.6 mm and not 101.59999999999999
