"""The controls and rules by which a design operates pumps and valves.

The functions write them into a problem's network once, with placeholders for what a design
chooses. The classes then set those, in EPANET's memory and in an exported file alike.
"""

from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics import controls, edits
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.calls import Call, Function
from wdsenv.hydraulics.editor import Editor
from wdsenv.hydraulics.inp import InpFile, Token
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.settings import CHANGES, Change, Memory, Text
from wdsenv.hydraulics.targets import CLOSED, OPEN, Property, Target, state_target
from wdsenv.hydraulics.units import DAY

UNUSED = -1  # in place of a control's time: the design does not need it
WEEK_S = 7 * DAY  # a timetable that is not a day long is written out to cover at least this
RULE_STEP_S = 60  # how often rules are checked; EPANET's own six minutes let a small tank overshoot
Window = tuple[int, int]  # from and until, in seconds after midnight; it may pass midnight


def time_of_day(seconds: int) -> Token:
    """A time for a control or a premise, on the 24-hour clock.

    Args:
        seconds: After midnight.

    Returns:
        A token that EPANET reads as exactly that second.
    """
    return controls.elapsed(seconds % DAY)


def add_timers(
    editor: Editor, link: str, times_s: Sequence[int], cycle_s: int
) -> list[list[Target]]:
    """Give a link a control at each of some times in a repeating cycle.

    Args:
        editor: Of the problem's network. The link must have been taken over.
        link: A pipe or a valve.
        times_s: Ascending, from the start of the run.
        cycle_s: The cycle's length. A day goes by the clock, and so repeats for ever.

    Returns:
        For each time, the targets that take the link's setting, or OPEN or CLOSED, from then on.
    """
    network = editor.network
    cycles = 1 if cycle_s == DAY else -(-max(WEEK_S, network.duration_s) // cycle_s)
    for time_s in (lap * cycle_s + time_s for lap in range(cycles) for time_s in times_s):
        if cycle_s == DAY:
            when = "CLOCKTIME", time_of_day(network.clock_start_s + time_s)
        else:
            when = "TIME", controls.elapsed(time_s)
        editor.inp.add("CONTROLS", "LINK", link, "CLOSED", "AT", *when)
    # Counted from the last, since a loading that starts late loses the first ones.
    count = cycles * len(times_s)
    return [
        [Target(Property.CONTROL_SETTING, link, part) for part in range(k - count, 0, len(times_s))]
        for k in range(len(times_s))
    ]


def add_daily_switches(editor: Editor, link: str, actions: Sequence[Token]) -> list[Target]:
    """Give a link controls whose times of day a design chooses.

    Args:
        editor: Of the problem's network. The link must have been taken over.
        link: Its id.
        actions: What each control does: "OPEN", "CLOSED" or a speed.

    Returns:
        A target for each, which takes seconds after midnight, or UNUSED.
    """
    for action in actions:
        editor.inp.add("CONTROLS", "LINK", link, action, "AT", "CLOCKTIME", time_of_day(0))
    return [Target(Property.CONTROL_TIME, link, part) for part in range(len(actions))]


def add_level_rules(
    editor: Editor,
    name: str,
    tank: str,
    window: Window,
    below: dict[str, Token],
    above: dict[str, Token],
) -> list[Target]:
    """Add two rules that act during part of each day, below one level and above another.

    Args:
        editor: Of the problem's network.
        name: What their labels begin with.
        tank: Whose level they test.
        window: When they act; all day if its two times are the same.
        below: What each link is told below the lower level: "OPEN", "CLOSED" or a setting.
        above: Likewise above the upper level.

    Returns:
        The targets that take the two levels.
    """
    inp, (begin_s, end_s) = editor.inp, window
    if not controls.rules(inp):
        edits.set_time(inp, "Rule Timestep", RULE_STEP_S)
    clock = [(">=", begin_s)] * (begin_s > 0) + [("<", end_s)] * (end_s > 0)
    targets = []
    for wish, side, actions in ((f"{name}_on", "BELOW", below), (f"{name}_off", "ABOVE", above)):
        label = _fresh_label(inp, wish)
        inp.add("RULES", "RULE", label)
        # EPANET reads `A OR B AND C` as `(A OR B) AND C`.
        keyword = "IF"
        for relation, time_s in clock if begin_s != end_s else ():
            inp.add("RULES", keyword, "SYSTEM", "CLOCKTIME", relation, time_of_day(time_s))
            keyword = "OR" if relation == ">=" and 0 < end_s < begin_s else "AND"
        inp.add("RULES", keyword, "TANK", tank, "LEVEL", side, 0)
        for k, (link, action) in enumerate(actions.items()):
            kind = (
                "PUMP"
                if inp.find("PUMPS", link)
                else "PIPE"
                if inp.find("PIPES", link)
                else "VALVE"
            )
            what = "STATUS" if str(action).isalpha() else "SETTING"
            inp.add("RULES", "AND" if k else "THEN", kind, link, what, "IS", action)
        targets.append(Target(Property.RULE_LEVEL, label))
    return targets


def _fresh_label(inp: InpFile, wish: str) -> str:
    taken = {rule.head.tokens[1] for rule in controls.rules(inp)}
    stem = inp.fresh_id(wish)
    return next(label for k in range(len(taken) + 1) if (label := f"{stem}{k or ''}") not in taken)


def add_opposite_controls(editor: Editor, bypass: str, link: str, tank: str) -> list[Target]:
    """Close a bypass below one level of a tank and open it above another.

    Args:
        editor: Of the problem's network. The bypass must have been taken over.
        bypass: Its id.
        link: The link that does the opposite, and so starts in the opposite state.
        tank: Whose level they follow.

    Returns:
        The targets that take the two levels.
    """
    network = editor.network
    running = link in editor.candidates or network.starts_open[network.number("link", link)]
    edits.set_status(editor.inp, bypass, "Closed" if running else "Open")
    for action, side in (("CLOSED", "BELOW"), ("OPEN", "ABOVE")):
        editor.inp.add("CONTROLS", "LINK", bypass, action, "IF", "NODE", tank, side, 0)
    return [Target(Property.TRIGGER, bypass, side) for side in (en.LOW_LEVEL, en.HIGH_LEVEL)]


def start_states(network: Network, link: str, opened: Token) -> tuple[Target, tuple[float, float]]:
    """How to start a run with a link closed or at work.

    Args:
        network: The link's.
        link: Its id.
        opened: What a control says to put it to work: "OPEN", or a setting in the file's units.

    Returns:
        The target, and its values for closed and for at work.
    """
    number = network.number("link", link)
    target, fully = state_target(network, number), str(opened).isalpha()
    if target.property == Property.VALVE:
        return target, (CLOSED, OPEN if fully else float(opened) * network.setting_unit[number])
    return target, (0, 1 if fully or target.property == Property.STATUS else float(opened))


def bypass_state(target: Target, speed: Floats) -> Floats:
    """Open a bypass while its pump is off, and close it while the pump runs.

    Args:
        target: The bypass's starting state, or one of its controls' settings.
        speed: The pump's.

    Returns:
        The target's values, in the shape of `speed`.
    """
    closed, opened = (0.0, 1.0) if target.property == Property.STATUS else (CLOSED, OPEN)
    return np.where(speed > 0, closed, opened)


def find_bypass(network: Network, pump: str) -> str | None:
    """The pipe or valve that the file closes whenever it starts a pump, and opens when it stops it.

    Args:
        network: As its file has it.
        pump: The pump's id.

    Returns:
        The link's id, or None.
    """
    inp = network.inp
    orders: dict[str, set[tuple[tuple[str, ...], bool]]] = {}  # (condition, whether it closes)

    def note(link: str, condition: Sequence[str], action: str) -> None:
        words = tuple(word.upper() for word in condition)
        orders.setdefault(link, set()).add((words, edits.closes(inp, link, action)))

    for row in inp.rows("CONTROLS"):
        note(row.tokens[1], row.tokens[3:], row.tokens[2])
    for rule in controls.rules(inp):
        premises = [token for row in rule.premises for token in row.tokens]
        for branch, actions in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            for row in actions:
                note(row.tokens[2], [*premises, branch], row.tokens[-1])
    opposite = {(condition, not closes) for condition, closes in orders.get(pump, ())}
    mirrors = (link for link, own in orders.items() if own == opposite)
    return next((link for link in mirrors if not inp.find("PUMPS", link)), None)


class _ControlTime(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        own = memory.controls.get(memory.link(target), [])[target.part : target.part + 1]
        timed = [control.call()._replace(scale=1, offset=0, when=(0, DAY)) for control in own]
        # Disabled, or a step would still end at the time that the last design gave it.
        unused = (Call(Function.ENABLE_CONTROL, control.number, scale=0) for control in own)
        return timed + [call._replace(when=(UNUSED, UNUSED)) for call in unused]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        placeholders = controls.acting_on(text.network.inp, target.id)
        if target.part == 0:  # the controls that the design uses take the placeholders' place
            text.inp.remove("CONTROLS", lambda row: row.tokens[1] == target.id)
        if placeholders and value != UNUSED:
            tokens = placeholders[target.part].tokens[:5]
            text.inp.add("CONTROLS", *tokens, time_of_day(round(value)))


class _ControlSetting(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        own = memory.controls.get(memory.link(target), [])
        if -target.part > len(own):
            return []
        control = own[target.part]
        call = Call(
            Function.CONTROL_SETTING, control.number, control.kind, control.link, 0, control.level
        )
        return [
            call._replace(scale=memory.scale(target), when=(CLOSED / 2, OPEN / 2)),
            call._replace(when=(OPEN, OPEN)),
            call._replace(when=(CLOSED, CLOSED)),
        ]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        own = controls.acting_on(text.inp, target.id)
        if -target.part <= len(own):
            own[target.part].set(2, {OPEN: "OPEN", CLOSED: "CLOSED"}.get(value, value))


class _RuleLevel(Change):
    """The level is a rule's last premise. A loading that closes its links has removed the rule."""

    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        return [
            Call(Function.PREMISE, number, len(rule.premises), scale=memory.scale(target))
            for number, rule in enumerate(controls.rules(memory.network.inp), 1)
            if rule.head.tokens[1] == target.id
        ]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        for rule in controls.rules(text.inp):
            if rule.head.tokens[1] == target.id:
                rule.premises[-1].set(5, value)


CHANGES.update(
    {
        Property.CONTROL_TIME: _ControlTime(),
        Property.CONTROL_SETTING: _ControlSetting(),
        Property.RULE_LEVEL: _RuleLevel(),
    }
)
