"""A network file's controls and rules: who acts on a link, and edits that keep the rest intact."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import count

from wdsenv.hydraulics.inp import InpFile, Row, Token
from wdsenv.hydraulics.units import DAY, HOUR

_SECONDS = {"SEC": 1, "MIN": 60, "HOU": HOUR, "DAY": DAY}
# EPANET's tolerances make each pair exact opposites. BELOW is <, and ABOVE is >.
_OPPOSITE = {"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_OPPOSITE |= {"IS": "NOT", "NOT": "IS", "BELOW": ">=", "ABOVE": "<="}


@dataclass
class Rule:
    """The rows of one rule. An action's link is its third token."""

    head: Row
    premises: list[Row] = field(default_factory=list)
    then: list[Row] = field(default_factory=list)
    otherwise: list[Row] = field(default_factory=list)
    tail: list[Row] = field(default_factory=list)  # PRIORITY and DISABLED

    @property
    def actions(self) -> list[Row]:
        """The THEN and ELSE actions."""
        return self.then + self.otherwise

    @property
    def rows(self) -> list[Row]:
        """All of its rows, in order."""
        return [self.head, *self.premises, *self.actions, *self.tail]


def rules(inp: InpFile) -> list[Rule]:
    """The rules of a file that EPANET accepts."""
    found: list[Rule] = []
    part: list[Row] = []
    for row in inp.rows("RULES"):
        if row.starts("RULE"):
            found.append(Rule(row))
            part = found[-1].premises
            continue
        if row.starts("THEN"):
            part = found[-1].then
        elif row.starts("ELSE"):
            part = found[-1].otherwise
        elif row.starts("PRIORITY") or row.starts("DISABLED"):
            part = found[-1].tail
        part.append(row)
    return found


def acting_on(inp: InpFile, link: str) -> list[Row]:
    """The simple controls of a link, disabled ones too."""
    return [row for row in inp.rows("CONTROLS") if row.tokens[1] == link]


def controlled_links(inp: InpFile) -> set[str]:
    """The links that a control or a rule acts on."""
    by_rules = {action.tokens[2] for rule in rules(inp) for action in rule.actions}
    return {row.tokens[1] for row in inp.rows("CONTROLS")} | by_rules


def remove_controls(inp: InpFile, links: Collection[str]) -> list[str]:
    """Take links out of controls and rules. What a rule does to other links stays as it was.

    Returns:
        Each control and rule action that went, in the file's words.
    """
    gone = [" ".join(row.tokens) for row in inp.rows("CONTROLS") if row.tokens[1] in links]
    inp.remove("CONTROLS", lambda row: row.tokens[1] in links)
    every_rule = rules(inp)
    labels = {rule.head.tokens[1] for rule in every_rule}
    for rule in every_rule:
        lost = [row for row in rule.actions if row.tokens[2] in links]
        if not lost:
            continue
        gone += [f"RULE {rule.head.tokens[1]}: {' '.join(row.tokens)}" for row in lost]
        old_rows = rule.rows
        rule.then = [row for row in rule.then if row.tokens[2] not in links]
        rule.otherwise = [row for row in rule.otherwise if row.tokens[2] not in links]
        if rule.then:
            _lead_with("THEN", rule.then)
            _lead_with("ELSE", rule.otherwise)
            inp.replace("RULES", old_rows, rule.rows)
        else:
            inp.replace("RULES", old_rows, _turned_round(rule, labels) if rule.otherwise else [])
    return gone


def _lead_with(keyword: str, rows: list[Row]) -> None:
    if rows and not rows[0].starts(keyword):
        rows[0].set(0, keyword)


def _turned_round(rule: Rule, labels: set[str]) -> list[Row]:
    """Rules that take the ELSE actions whenever the premises fail: a rule must have a THEN.

    EPANET reads `A OR B AND C` as `(A OR B) AND C`, which fails if either group does. So each
    group gives one rule: `NOT A AND NOT B`, and `NOT C`.
    """
    groups: list[list[Row]] = []
    for premise in rule.premises:
        if not premise.starts("OR"):
            groups.append([])
        groups[-1].append(premise)
    _lead_with("THEN", rule.otherwise)
    rows, name = [], rule.head.tokens[1]
    for k, group in enumerate(groups):
        others = (f"{name[:27]}_{number}" for number in count(2))
        label = next(other for other in others if other not in labels) if k else name
        labels.add(label)
        premises = [row for premise in group for row in _denied(premise)]
        _lead_with("IF", premises)
        ending = [Row.of(*row.tokens) for row in rule.otherwise + rule.tail]
        rows += [Row.of("RULE", label), *premises, *ending]
    return rows


def _denied(premise: Row) -> list[Row]:
    at = 3 if premise.word(1).startswith("SYST") else 4
    subject, value = premise.tokens[1:at], premise.tokens[at + 1 :]
    rows = [Row.of("AND", *subject, _OPPOSITE[premise.word(at)], *value)]
    # These two premises also fail while the tank is not filling, or not draining.
    for variable, relation in (("FILLTIME", "<"), ("DRAINTIME", ">")):
        if premise.word(3).startswith(variable):
            rows.append(Row.of("OR", *subject[:2], "DEMAND", relation, 0))
    return rows


def copy_controls(inp: InpFile, leaders: Mapping[str, str]) -> None:
    """Make links obey the controls and rules of others. `leaders` gives whom each one follows."""
    followers: dict[str, list[str]] = {}
    for follower, leader in leaders.items():
        followers.setdefault(leader, []).append(follower)
    for row in list(inp.rows("CONTROLS")):
        for follower in followers.get(row.tokens[1], ()):
            inp.add("CONTROLS", row.tokens[0], follower, *row.tokens[2:])
    for action in (action for rule in rules(inp) for action in rule.actions):
        for follower in followers.get(action.tokens[2], ()):
            copy = Row.of("AND", action.tokens[1], follower, *action.tokens[3:])
            inp.replace("RULES", [action], [action, copy])


def advance_timers(inp: InpFile, shift_s: int) -> None:
    """Count elapsed time from `shift_s` into the run. Timers that have gone off by then go."""

    def left_s(row: Row, at: int) -> int:
        return _seconds(row.tokens[at], row.word(at + 1)) - shift_s

    def is_timer(row: Row) -> bool:
        return row.word(4).startswith("TIME")

    inp.remove("CONTROLS", lambda row: is_timer(row) and left_s(row, 5) < 0)
    for row in filter(is_timer, inp.rows("CONTROLS")):
        disabled = row.tokens[-1:] if row.tokens[-1].upper().startswith("DISABLED") else []
        row.rewrite([*row.tokens[:5], elapsed(left_s(row, 5)), *disabled])
    for premise in (premise for rule in rules(inp) for premise in rule.premises):
        if premise.word(1).startswith("SYST") and premise.word(2).startswith("TIME"):
            relation, left = premise.word(3), left_s(premise, 4)
            if left < 0:  # it is settled for the rest of the run
                relation = ">=" if relation in (">", ">=", "ABOVE", "<>", "NOT") else "<"
            premise.rewrite([*premise.tokens[:3], relation, elapsed(max(left, 0))])


def _seconds(time: str, unit: str) -> int:
    """A time in a control or premise, cut to whole seconds as by EPANET."""
    parts = [float(part) for part in time.split(":") if part]
    hours = sum(part / 60**k for k, part in enumerate(parts))
    if len(parts) == 1 and unit[:3] in _SECONDS:
        hours = hours * 24 if unit[:3] == "DAY" else hours / (HOUR // _SECONDS[unit[:3]])
    elif unit[:2] in ("AM", "PM"):
        hours = hours % 12 + 12 * (unit[:2] == "PM")
    return int(hours * HOUR)


def elapsed(seconds: int) -> Token:
    """A time for a control or premise, written so that EPANET's rounding down loses no second."""
    clock = f"{seconds // HOUR}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return clock if _seconds(clock, "") == seconds else (seconds + 0.25) / HOUR
