"""Changes to an input file that span several rows or sections."""

from collections.abc import Collection, Sequence

from wdsenv.hydraulics.controls import advance_timers
from wdsenv.hydraulics.controls import controlled_links as controlled_links
from wdsenv.hydraulics.controls import remove_controls as remove_controls
from wdsenv.hydraulics.inp import InpFile, Row, Token
from wdsenv.hydraulics.units import DAY, HOUR


def set_time(inp: InpFile, keywords: str, seconds: int) -> None:
    """Set a row of [TIMES], such as "Duration" in seconds."""
    clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    inp.set_option("TIMES", keywords, clock)


def set_clock(inp: InpFile, seconds: int) -> None:
    """Set the time of day at which the run starts."""
    hours, half = seconds // HOUR % 12 or 12, "AM" if seconds % DAY < DAY / 2 else "PM"
    clock = f"{hours}:{seconds // 60 % 60:02}" + f":{seconds % 60:02}" * bool(seconds % 60)
    inp.set_option("TIMES", "Start ClockTime", clock, half)


def start_later(inp: InpFile, shift_s: int, pattern_start_s: int, clock_start_s: int) -> None:
    """Move the start of patterns, clock and timers on from where they are."""
    set_time(inp, "Pattern Start", pattern_start_s + shift_s)
    set_clock(inp, clock_start_s + shift_s)
    advance_timers(inp, shift_s)


def pattern(inp: InpFile, id_: str) -> list[float]:
    """A pattern's factors."""
    rows = (row for row in inp.rows("PATTERNS") if row.tokens[0] == id_)
    return [float(token) for row in rows for token in row.tokens[1:]]


def set_pattern(inp: InpFile, id_: str, factors: Sequence[float]) -> None:
    """Write a pattern anew."""
    inp.remove("PATTERNS", lambda row: row.tokens[0] == id_)
    for start in range(0, len(factors), 6):
        inp.add("PATTERNS", id_, *factors[start : start + 6])


def add_pattern(inp: InpFile, wish: str, factors: Sequence[float]) -> str:
    """Add a pattern, and give its id, which is `wish` unless that is taken."""
    id_ = inp.fresh_id(wish, "PATTERNS")
    set_pattern(inp, id_, factors)
    return id_


def add_curve(inp: InpFile, wish: str, points: Sequence[tuple[float, float]]) -> str:
    """Add a curve, and give its id, which is `wish` unless that is taken."""
    id_ = inp.fresh_id(wish, "CURVES")
    for x, y in points:
        inp.add("CURVES", id_, x, y)
    return id_


def set_pump(inp: InpFile, pump: str, keyword: str, value: Token | None) -> None:
    """Set or remove HEAD, POWER, SPEED or PATTERN."""
    row = inp.row("PUMPS", pump)
    pairs: dict[str, Token] = {
        row.word(i): row.tokens[i + 1]
        for i in range(3, len(row.tokens) - 1, 2)
        if not row.word(i).startswith(keyword[:4])
    }
    if value is not None:
        pairs = {keyword: value} | pairs if keyword == "HEAD" else pairs | {keyword: value}
    row.rewrite([*row.tokens[:3], *(token for pair in pairs.items() for token in pair)])


def pump_pattern(inp: InpFile, pump: str) -> str | None:
    """The id of a pump's speed pattern."""
    row = inp.row("PUMPS", pump)
    named = [i for i in range(3, len(row.tokens) - 1, 2) if row.word(i).startswith("PATT")]
    return row.tokens[named[-1] + 1] if named else None


def set_pump_speed(inp: InpFile, pump: str, speed: float) -> None:
    """Start a pump at a speed, without a pattern."""
    set_pump(inp, pump, "PATTERN", None)
    set_pump(inp, pump, "SPEED", None if speed == 1 else speed)
    set_status(inp, pump, None)


def _is_energy_of(row: Row, pump: str) -> bool:
    return row.starts("PUMP") and row.tokens[1] == pump


def set_pump_energy(inp: InpFile, pump: str, keyword: str, value: Token | None) -> None:
    """Set or remove a pump's Efficiency, Price or Pattern."""
    stem = keyword[:4].upper()
    inp.remove("ENERGY", lambda row: _is_energy_of(row, pump) and row.word(2).startswith(stem))
    if value is not None:
        inp.add("ENERGY", "Pump", pump, keyword, value)


def copy_pump(inp: InpFile, pump: str, twin: str) -> None:
    """Add a pump like another, beside it."""
    inp.add("PUMPS", twin, *inp.row("PUMPS", pump).tokens[1:])
    for row in list(inp.rows("ENERGY")):
        if _is_energy_of(row, pump):
            inp.add("ENERGY", "Pump", twin, *row.tokens[2:])


def set_status(inp: InpFile, link: str, status: Token | None) -> None:
    """Set a link's starting status or speed; None leaves it to the link's own row."""
    if inp.find("STATUS", link):
        inp.remove("STATUS", lambda row: row.tokens[0] == link)
    pipe = inp.find("PIPES", link)
    if pipe and status is not None:
        if len(pipe.tokens) == 7 and pipe.word(6).isalpha():
            pipe.set(6, 0)
        pipe.set(7, status)
    elif status is not None:
        inp.add("STATUS", link, status)


def copy_status(inp: InpFile, link: str, twin: str) -> None:
    """Start a pipe or pump like another, and give a pump the other's speed pattern."""
    status = [row.tokens[1] for row in inp.rows("STATUS") if row.tokens[0] == link]
    if inp.find("PUMPS", link):
        set_pump(inp, twin, "PATTERN", pump_pattern(inp, link))
    if status:
        inp.add("STATUS", twin, status[-1])


def closes(inp: InpFile, link: str, action: str) -> bool:
    """Whether a control's action stops a link. For a valve, 0 is a setting like any other."""
    stopped = not action.strip("0.") and not inp.find("VALVES", link)
    return stopped or action.upper().startswith("CLOSED")


def close_links(inp: InpFile, links: Collection[str]) -> None:
    """Close links for good: they lose their controls, rule actions and speed patterns."""
    for link in links:
        if inp.find("PUMPS", link):
            set_pump(inp, link, "PATTERN", None)
        set_status(inp, link, "Closed")
    remove_controls(inp, set(links))


def set_start_level(inp: InpFile, tank: str, level: float) -> None:
    """Set a tank's starting level, in the file's unit, within the tank's own range."""
    row = inp.row("TANKS", tank)
    row.set(2, min(max(level, float(row.tokens[3])), float(row.tokens[4])))


def remove_links(inp: InpFile, links: Collection[str]) -> None:
    """Remove links, and every row about them."""
    remove_controls(inp, links)
    for name in ("PIPES", "PUMPS", "VALVES", "STATUS", "VERTICES", "LEAKAGE"):
        inp.remove(name, lambda row: row.tokens[0] in links)
    inp.remove("ENERGY", lambda row: row.starts("PUMP") and row.tokens[1] in links)
    inp.remove("REACTIONS", lambda row: row.word(0) in ("BULK", "WALL") and row.tokens[1] in links)
