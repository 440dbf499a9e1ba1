"""Legacy and sloppy input, rewritten so that EPANET 2.2, EPANET 2.3 and WNTR read it alike."""

import re

from wdsenv.hydraulics import edits
from wdsenv.hydraulics.inp import LINKS, NODES, InpFile, Row

MAX_TOKENS = 40  # EPANET drops the rest of a line without a word


def is_number(token: str) -> bool:
    """Whether EPANET would read the token as a number."""
    try:
        float(token)
    except ValueError:
        return False
    return "_" not in token and token.isascii()


def repair(inp: InpFile) -> None:
    """Rewrite a file in place, keeping what it means."""
    _options(inp)
    _legacy_pumps(inp)
    _legacy_reservoirs(inp)
    _legacy_multiplier(inp)
    _ranges(inp)
    _long_patterns(inp)
    _stray_references(inp)
    _defaults_of_version_2_3(inp)


def _options(inp: InpFile) -> None:
    for row in inp.rows("OPTIONS"):
        if row.starts("UNIT") and row.word(1) in ("SI", "US"):
            row.set(1, "LPS" if row.word(1) == "SI" else "GPM")
        if row.starts("QUAL") and row.word(1) != "TRACE" and row.word(2) in ("MG/L", "UG/L"):
            row.set(2, row.word(2)[:2].lower() + "/L")
    if not any(row.starts("UNIT") for row in inp.rows("OPTIONS")):
        inp.add("OPTIONS", "Units", "GPM")
    for row in inp.rows("TIMES"):
        if row.starts("START") and row.word(2) in ("0", "0:00") and row.word(3) == "AM":
            row.set(2, "12")


def _legacy_pumps(inp: InpFile) -> None:
    """Version 1 gave a power, or points of a curve, as bare numbers."""
    for row in inp.rows("PUMPS"):
        ends, rest = row.tokens[:3], row.tokens[3:]
        if not rest or not all(is_number(token) for token in rest):
            continue
        numbers = [float(token) for token in rest]
        if len(numbers) == 1:
            row.rewrite([*ends, "POWER", rest[0]])
        elif len(numbers) in (2, 5, 6):
            heads_and_flows = numbers if len(numbers) == 2 else [numbers[0], 0.0, *numbers[1:5]]
            points = list(zip(heads_and_flows[1::2], heads_and_flows[::2]))
            row.rewrite([*ends, "HEAD", edits.add_curve(inp, f"{ends[0]}_curve", points)])


def _legacy_reservoirs(inp: InpFile) -> None:
    def fixed_head(row: Row) -> bool:
        return len(row.tokens) in (2, 3) and is_number(row.tokens[1])

    for row in filter(fixed_head, list(inp.rows("TANKS"))):
        inp.add("RESERVOIRS", *row.tokens)
    inp.remove("TANKS", fixed_head)


def _legacy_multiplier(inp: InpFile) -> None:
    """Up to version 2.2, `MULTIPLY` in [DEMANDS] set the demand multiplier. The last one holds."""

    def is_legacy(row: Row) -> bool:
        named = inp.find("JUNCTIONS", row.tokens[0])
        return row.starts("MULT") and not named and is_number(row.word(1))

    legacy = [row for row in inp.rows("DEMANDS") if is_legacy(row)]
    if legacy:
        options = [row for row in inp.rows("OPTIONS") if row.starts("DEMA", "MULT")]
        last = max(legacy + options, key=lambda row: row.line)
        inp.remove("DEMANDS", is_legacy)
        inp.set_option("OPTIONS", "Demand Multiplier", last.tokens[-1 if last in options else 1])


def _ranges(inp: InpFile) -> None:
    """A row may name a range of links. Name each, so that one can be changed or duplicated."""
    links = [row.tokens[0] for row in inp.rows(*LINKS)]
    for section, at in (("STATUS", 0), ("REACTIONS", 1)):
        for row in list(inp.rows(section)):
            if len(row.tokens) == at + 3 and (not at or row.word(0)[:4] in ("BULK", "WALL")):
                first, last, value = row.tokens[at:]
                key = _leading_number if _leading_number(first) and _leading_number(last) else str
                members = [id_ for id_ in links if key(first) <= key(id_) <= key(last)]  # type: ignore[operator]
                checked = {r.tokens[0] for r in inp.rows("PIPES") if r.tokens[-1].upper() == "CV"}
                rows = [
                    Row.of(*row.tokens[:at], id_, value)
                    for id_ in members
                    if at or id_ not in checked
                ]
                inp.replace(section, [row], rows)


def _leading_number(id_: str) -> int:
    digits = re.match(r"\d+", id_)
    return int(digits.group()) if digits else 0


def _long_patterns(inp: InpFile) -> None:
    for id_ in {row.tokens[0]: 0 for row in inp.rows("PATTERNS") if len(row.tokens) > MAX_TOKENS}:
        rows = [row for row in inp.rows("PATTERNS") if row.tokens[0] == id_]
        if all(is_number(token) for row in rows for token in row.tokens[1:]):
            edits.set_pattern(inp, id_, edits.pattern(inp, id_))


def _stray_references(inp: InpFile) -> None:
    """Drop what EPANET passes over and WNTR refuses: rows about things that do not exist."""

    def exists(id_: str, names: tuple[str, ...]) -> bool:
        return any(inp.find(name, id_) for name in names)

    inp.remove("COORDINATES", lambda row: not exists(row.tokens[0], NODES))
    inp.remove("VERTICES", lambda row: not exists(row.tokens[0], LINKS))
    for row in inp.rows("OPTIONS"):
        named = row.starts("PATT") and len(row.tokens) > 1
        if named and row.tokens[1] != "1" and not inp.find("PATTERNS", row.tokens[1]):
            edits.set_pattern(inp, row.tokens[1], [1.0])


def _defaults_of_version_2_3(inp: InpFile) -> None:
    inp.remove("OPTIONS", lambda row: row.starts("BACKFLOW", "ALLOWED", "YES"))
    if not any(inp.rows("LEAKAGE")):
        inp.sections = [section for section in inp.sections if section.name != "LEAKAGE"]
