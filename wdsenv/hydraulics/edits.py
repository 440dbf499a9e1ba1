"""Changes to an input file that span several rows or sections."""

from collections.abc import Collection, Sequence

from wdsenv.hydraulics.inp import InpFile, Row, Token


def set_time(inp: InpFile, keywords: str, seconds: int) -> None:
    clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    inp.set_option("TIMES", keywords, clock)


def pattern(inp: InpFile, id_: str) -> list[float]:
    rows = (row for row in inp.rows("PATTERNS") if row.tokens[0] == id_)
    return [float(token) for row in rows for token in row.tokens[1:]]


def set_pattern(inp: InpFile, id_: str, factors: Sequence[float]) -> None:
    inp.remove("PATTERNS", lambda row: row.tokens[0] == id_)
    for start in range(0, len(factors), 6):
        inp.add("PATTERNS", id_, *factors[start : start + 6])


def add_pattern(inp: InpFile, wish: str, factors: Sequence[float]) -> str:
    id_ = inp.fresh_id(wish, "PATTERNS")
    set_pattern(inp, id_, factors)
    return id_


def add_curve(inp: InpFile, wish: str, points: Sequence[tuple[float, float]]) -> str:
    id_ = inp.fresh_id(wish, "CURVES")
    for x, y in points:
        inp.add("CURVES", id_, x, y)
    return id_


def set_pump(inp: InpFile, pump: str, keyword: str, value: Token | None) -> None:
    """Set or remove HEAD, POWER, SPEED or PATTERN."""
    row = inp.row("PUMPS", pump)
    pairs: dict[str, Token] = {
        row.word(i): row.tokens[i + 1] for i in range(3, len(row.tokens) - 1, 2)
    }
    pairs.pop(keyword, None)
    if value is not None:
        pairs = {keyword: value} | pairs if keyword == "HEAD" else pairs | {keyword: value}
    row.rewrite([*row.tokens[:3], *(token for pair in pairs.items() for token in pair)])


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


def controlled_links(inp: InpFile) -> set[str]:
    actions = (action for rule in _rules(inp) for action in _actions(rule))
    return {row.tokens[1] for row in inp.rows("CONTROLS")} | {row.tokens[2] for row in actions}


def remove_controls(inp: InpFile, links: Collection[str]) -> None:
    """Take these links out of controls and rules. A rule keeps its actions on other links."""
    inp.remove("CONTROLS", lambda row: row.tokens[1] in links)
    doomed: list[Row] = []
    for rule in _rules(inp):
        actions = _actions(rule)
        doomed += [row for row in actions if row.tokens[2] in links]
        split = next((i for i, row in enumerate(actions) if row.starts("ELSE")), len(actions))
        then, otherwise = (
            [row for row in part if row.tokens[2] not in links]
            for part in (actions[:split], actions[split:])
        )
        if not then:
            doomed += rule
        for keyword, rows in (("THEN", then), ("ELSE", otherwise)):
            if rows and not rows[0].starts(keyword):
                rows[0].set(0, keyword)
    identities = {id(row) for row in doomed}
    inp.remove("RULES", lambda row: id(row) in identities)


def _rules(inp: InpFile) -> list[list[Row]]:
    rules: list[list[Row]] = []
    for row in inp.rows("RULES"):
        if row.starts("RULE") or not rules:
            rules.append([])
        rules[-1].append(row)
    return rules


def _actions(rule: list[Row]) -> list[Row]:
    first = next((i for i, row in enumerate(rule) if row.starts("THEN")), len(rule))
    return [row for row in rule[first:] if len(row.tokens) > 2 and not row.starts("PRIORITY")]


def remove_links(inp: InpFile, links: Collection[str]) -> None:
    remove_controls(inp, links)
    for name in ("PIPES", "PUMPS", "VALVES", "STATUS", "VERTICES"):
        inp.remove(name, lambda row: row.tokens[0] in links)
    inp.remove("ENERGY", lambda row: row.starts("PUMP") and row.tokens[1] in links)
