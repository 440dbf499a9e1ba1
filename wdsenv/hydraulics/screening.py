"""What EPANET's parser is shown: checked rows that it needs, and nothing that names a file."""

import math
import re

from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.inp import LINKS, NODES, InpFile, Row
from wdsenv.hydraulics.repairs import MAX_TOKENS, is_number

MAX_NODES = 200_000
MAX_LINKS = 300_000
SPACE = "\x01"  # stands for a space inside a quoted id, which EPANET's tokeniser overruns

_UNUSED = {"", "TITLE", "TAGS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "REPORT", "END"}
_UNUSED |= {"ROUGHNESS"}

# For each section: the fewest tokens in a row, and the positions that must be numbers.
_SHAPES = {
    "JUNCTIONS": (1, range(1, 3)),
    "RESERVOIRS": (2, range(1, 2)),
    "TANKS": (6, range(1, 7)),
    "PIPES": (6, range(3, 6)),
    "PUMPS": (5, range(0)),
    "VALVES": (6, range(3, 4)),
    "DEMANDS": (2, range(1, 2)),
    "EMITTERS": (2, range(1, 2)),
    "LEAKAGE": (3, range(1, 3)),
    "PATTERNS": (1, range(1, MAX_TOKENS)),
    "CURVES": (3, range(1, 3)),
    "STATUS": (2, range(0)),
    "CONTROLS": (6, range(0)),
    "RULES": (2, range(0)),
    "ENERGY": (3, range(0)),
    "QUALITY": (2, range(0)),
    "SOURCES": (2, range(0)),
    "REACTIONS": (3, range(0)),
    "MIXING": (2, range(0)),
    "TIMES": (2, range(0)),
    "OPTIONS": (1, range(0)),
}


def engine_rows(inp: InpFile) -> list[tuple[int, str]]:
    """The lines for EPANET, each with its line number in the user's file."""
    for names, limit, kind in ((NODES, MAX_NODES, "nodes"), (LINKS, MAX_LINKS, "links")):
        count = sum(1 for _ in inp.rows(*names))
        if count > limit:
            raise InputError(f"{inp.name}: has {count:,} {kind}; the limit is {limit:,}")
        if not count:
            raise InputError(f"{inp.name}: has no {kind}; is it an EPANET input file?")
    rows = []
    # Nodes, then links, then the rest: EPANET needs that order and users' files may lack it.
    for section in sorted(inp.sections, key=lambda s: (s.name not in NODES, s.name not in LINKS)):
        if section.name in _UNUSED:
            continue
        if section.name not in _SHAPES:
            error = unknown("section", section.name, [*_SHAPES, *_UNUSED - {""}])
            raise InputError(f"{inp.name}, line {section.rows[0].line}: {error}")
        rows.append((section.rows[0].line, f"[{section.name}]"))
        for row in section.rows[1:]:
            names_a_file = section.name == "OPTIONS" and (row.starts("HYDR") or row.starts("MAP"))
            if row.tokens and not names_a_file:
                row.checked = row.checked or _checked(inp, section.name, row)
                rows.append((row.line, row.checked))
    return rows


def _checked(inp: InpFile, section: str, row: Row) -> str:
    if fault := _fault(section, row):
        place = f"{inp.name}, line {row.line}" if row.line else inp.name
        raise InputError(f"{place}: {fault} in [{section}]")
    return " ".join(token.replace(" ", SPACE).replace('"', "'") or "*" for token in row.tokens)


def _fault(section: str, row: Row) -> str | None:
    fewest, numbers = _SHAPES[section]
    if len(row.tokens) < fewest and not row.starts("DISABLED"):
        return f"{' '.join(row.tokens)[:60]!r} has too few values"
    if len(row.tokens) > MAX_TOKENS or len(" ".join(row.tokens).encode()) > 900:
        return "the line is too long"
    for position, token in enumerate(row.tokens):
        if len(token) > 64:
            return f"{token[:20]!r}... is too long"
        number = is_number(token)
        if position in numbers and not number:
            return f"{token!r} is not a number"
        may_be_id = position not in numbers and re.fullmatch(r"\d+[eE]\d+", token)
        if number and position and not may_be_id and not math.isfinite(float(token)):
            return f"{token!r} is not a finite number"
    return None
