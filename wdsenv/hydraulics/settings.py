"""The one place that applies a design's settings.

A decision states a `Target` and a value in SI. Each property's `Change` applies that to EPANET's
memory and to an input file, side by side, so that what is scored is what is exported.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from math import inf, isclose, isnan

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics import codes, controls, edits
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.calls import Call, CallTable, Function
from wdsenv.hydraulics.full_tanks import closes_when_full, make_it_close
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.targets import CLOSED, OPEN, Property, Target, tank_targets, unit_of

__all__ = ["CLOSED", "OPEN", "Property", "Target", "tank_targets", "unit_of", "write_settings"]

SAME = 1e-9  # a number this near the file's, relatively, leaves its row alone
# Ranges of a setting, for `Call.when`.
_ZERO, _POSITIVE, _NUMBER = (0, 0), (1e-300, inf), (CLOSED / 2, OPEN / 2)


class Memory:
    """A network that is open in EPANET, and all the targets that will be set in it."""

    def __init__(self, network: Network, project: Project, targets: Sequence[Target]) -> None:
        self.network, self.project = network, project
        self.column = {target: j for j, target in enumerate(targets)}
        self.controls, self.actions = project.simple_controls(), project.rule_actions()

    def link(self, target: Target) -> int:
        """EPANET's index of the target's link."""
        return self.network.number("link", target.id) + 1

    def scale(self, target: Target) -> float:
        """The factor from SI to the file's unit."""
        return 1 / unit_of(target, self.network)

    @cached_property
    def wall_correlation(self) -> tuple[float, set[str]]:
        """The factor from roughness to wall reaction, and the pipes that state their own."""
        rows = list(self.network.inp.rows("REACTIONS"))
        factors = [0.0] + [float(row.tokens[-1]) for row in rows if row.starts("ROUG")]
        return factors[-1], {row.tokens[1] for row in rows if row.starts("WALL")}


class Text:
    """A copy of a network's file. Edits that are quicker in bulk wait for `finish`."""

    def __init__(self, network: Network) -> None:
        self.network, self.inp = network, network.inp.copy()
        self.factors: dict[str, dict[int, float]] = {}  # by pattern and position
        self.unbuilt: list[str] = []

    def set_number(self, section: str, id_: str, position: int, value: float) -> None:
        """Set a token, unless it says that number already."""
        row = self.inp.row(section, id_)
        if not isclose(float(row.tokens[position]), value, rel_tol=SAME):
            row.set(position, value)

    def finish(self) -> InpFile:
        """The file with all its changes."""
        for id_, changed in self.factors.items():
            factors = edits.pattern(self.inp, id_)
            edits.set_pattern(self.inp, id_, [changed.get(k, old) for k, old in enumerate(factors)])
        edits.close_links(self.inp, self.unbuilt)
        unbuilt = set(self.unbuilt)
        self.inp.remove("LEAKAGE", lambda row: row.tokens[0] in unbuilt)
        return self.inp


class Change(ABC):
    """How one property is set."""

    @abstractmethod
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        """The toolkit calls that set it before each run."""

    @abstractmethod
    def to_text(self, text: Text, target: Target, value: float) -> None:
        """Write a value, which is in the file's units."""


def _constant(function: Function, index: int, value: float, **fields: object) -> Call:
    return Call(function, index, scale=0, offset=value, **fields)  # type: ignore[arg-type]


class _Diameter(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        link, scale = memory.link(target), memory.scale(target)
        minor_loss = memory.network.minor_loss[link - 1]
        call = Call(Function.DIAMETER, link, setting=minor_loss, scale=scale, remembered=True)
        return [call, *_wall_reaction(memory, target)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        section, position = ("PIPES", 4) if text.inp.find("PIPES", target.id) else ("VALVES", 3)
        text.set_number(section, target.id, position, value)


class _Roughness(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        link, scale = memory.link(target), memory.scale(target)
        call = Call(Function.LINK, link, en.ROUGHNESS, scale=scale, remembered=True)
        return [call, *_wall_reaction(memory, target)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        text.set_number("PIPES", target.id, 5, value)


def _wall_reaction(memory: Memory, target: Target) -> list[Call]:
    """EPANET derives a wall coefficient from roughness and diameter only as it reads a file."""
    network, link = memory.network, memory.link(target)
    factor, stated = memory.wall_correlation
    if not factor or target.id in stated or not network.is_pipe[link - 1]:
        return []

    def in_file_units(settings: Floats, kind: Property, as_built: Floats) -> Floats:
        own = Target(kind, target.id)
        column = memory.column.get(own)
        si = np.full(len(settings), as_built[link - 1]) if column is None else settings[:, column]
        return si * memory.scale(own)

    def coefficient(settings: Floats) -> Floats:
        roughness = in_file_units(settings, Property.ROUGHNESS, network.roughness)
        if network.formula == "D-W":
            diameter = in_file_units(settings, Property.DIAMETER, network.diameter_m)
            return factor / np.abs(np.log(roughness / diameter))
        return factor / roughness if network.formula == "H-W" else factor * roughness

    return [Call(Function.LINK, link, codes.WALL_COEFFICIENT, derived=coefficient)]


class _Built(Change):
    """An unbuilt link is closed, does not leak, and no control, rule or pattern can open it."""

    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        link, project = memory.link(target), memory.project
        kind = memory.network.link_kinds[link - 1]
        calls = [Call(Function.BUILT, link, remembered=True)]

        def switch(built: Call, unbuilt: Call) -> None:
            calls.extend([built._replace(when=_POSITIVE), unbuilt._replace(when=_ZERO, last=True)])

        def zero_unless_built(code: int, **fields: object) -> None:
            if value := project.real("getlinkvalue", link, code):
                own = _constant(Function.LINK, link, value, code=code, **fields)
                switch(own, own._replace(offset=0))

        if kind == en.CHECK_PIPE:  # which cannot be closed, so it becomes a plain pipe
            checked = _constant(Function.LINK_TYPE, link, kind, remembered=True, reopens=True)
            switch(checked, checked._replace(offset=en.PIPE))
        opened = float(memory.network.starts_open[link - 1])
        status = _constant(Function.LINK, link, opened, code=en.START_STATUS)
        switch(status, status._replace(offset=0))
        if kind == en.PUMP:
            zero_unless_built(en.START_SETTING)
            zero_unless_built(en.SPEED_PATTERN)
        else:
            zero_unless_built(codes.LEAK_AREA, remembered=True, reopens=True)
            zero_unless_built(codes.LEAK_EXPANSION, remembered=True, reopens=True)
        for control in memory.controls.get(link, ()):
            # Without a link too, since EPANET obeys a disabled control on a junction's pressure.
            own = control.call()
            switch(own, own._replace(link=0))
            enabled = _constant(Function.ENABLE_CONTROL, control.number, control.enabled)
            switch(enabled, enabled._replace(offset=0))
        for action in memory.actions.get(link, ()):
            switch(action, action._replace(code=codes.RULE_CLOSES, offset=codes.NO_SETTING))
        return calls

    def to_text(self, text: Text, target: Target, value: float) -> None:
        if not value:
            text.unbuilt.append(target.id)


class _Status(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        return [Call(Function.LINK, memory.link(target), en.START_STATUS)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        if bool(value) != text.network.starts_open[text.network.number("link", target.id)]:
            edits.set_status(text.inp, target.id, "Open" if value else "Closed")


class _Speed(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        link = memory.link(target)
        return [
            Call(Function.LINK, link, en.START_SETTING),
            _constant(Function.LINK, link, 1, code=en.START_STATUS, when=_POSITIVE),
            _constant(Function.LINK, link, 0, code=en.START_STATUS, when=_ZERO),
        ]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        link = text.network.number("link", target.id)
        if value != text.network.setting[link] * text.network.starts_open[link]:
            edits.set_status(text.inp, target.id, value or "Closed")


class _Valve(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        link = memory.link(target)
        return [
            Call(Function.LINK, link, en.START_SETTING, scale=memory.scale(target), when=_NUMBER),
            _constant(Function.LINK, link, 1, code=en.START_STATUS, when=(OPEN, OPEN)),
            _constant(Function.LINK, link, 0, code=en.START_STATUS, when=(CLOSED, CLOSED)),
        ]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        status = {OPEN: "Open", CLOSED: "Closed"}.get(value)
        edits.set_status(text.inp, target.id, status)
        if status is None:
            text.set_number("VALVES", target.id, 5, value)


class _Trigger(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        return [
            control.call()._replace(scale=memory.scale(target), offset=0)
            for control in memory.controls.get(memory.link(target), ())
            if control.kind == target.part
        ]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        side = "BELOW" if target.part == en.LOW_LEVEL else "ABOVE"
        for row in controls.acting_on(text.inp, target.id):
            if row.word(6) == side:
                row.set(7, value)


class _Pattern(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        pattern = memory.project.index("pattern", target.id)
        return [Call(Function.PATTERN, pattern, target.part + 1, remembered=True)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        text.factors.setdefault(target.id, {})[target.part] = value


def _choice(memory: Memory, target: Target, of: str, call: Call) -> list[Call]:
    """A call whose value is EPANET's index of the chosen "node" or "curve"."""
    indices = np.array([memory.project.index(of, id_) if id_ else 0 for id_ in target.choices])
    column = memory.column[target]
    return [call._replace(remembered=True, derived=lambda s: indices[s[:, column].astype(int)])]


class _HeadCurve(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        call = Call(Function.LINK, memory.link(target), en.HEAD_CURVE, reopens=True)
        return _choice(memory, target, "curve", call)

    def to_text(self, text: Text, target: Target, value: float) -> None:
        curve = target.choices[int(value)]
        if curve != text.network.head_curve[text.network.number("pump", target.id)]:
            edits.set_pump(text.inp, target.id, "HEAD", curve)


class _EfficiencyCurve(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        call = Call(Function.LINK, memory.link(target), en.EFFICIENCY_CURVE)
        return _choice(memory, target, "curve", call)

    def to_text(self, text: Text, target: Target, value: float) -> None:
        curve = target.choices[int(value)]
        if curve != text.network.efficiency_curve[text.network.number("pump", target.id)]:
            edits.set_pump_energy(text.inp, target.id, "Efficiency", curve or None)


class _EndNode(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        link = memory.link(target)
        start = memory.network.ends[link - 1, 0] + 1
        call = Call(Function.END_NODE, link, node=start, reopens=True)
        return _choice(memory, target, "node", call)

    def to_text(self, text: Text, target: Target, value: float) -> None:
        text.inp.row("PIPES", target.id).set(2, target.choices[int(value)])


class _TankShape(Change):
    """A least volume that the file states grows with the tank's floor area."""

    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        if target.property != Property.TANK_DIAMETER:  # the last of the five sets them all
            return []
        network = memory.network
        node, dead = network.number("node", target.id) + 1, _dead_volume(network, target.id)
        call = Call(Function.TANK, node, setting=dead, scale=memory.scale(target))
        row = network.inp.row("TANKS", target.id)
        if closes_when_full(row, network.units.length):
            return [call]
        in_file_m = float(row.tokens[5]) * network.units.length
        return [call, call._replace(code=1, when=(in_file_m * (1 - SAME), in_file_m * (1 + SAME)))]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        text.set_number("TANKS", target.id, 1 + target.property - Property.TANK_BOTTOM, value)
        dead = _dead_volume(text.network, target.id)
        if target.property == Property.TANK_DIAMETER and dead:
            text.set_number("TANKS", target.id, 6, dead * value**2)
        row, as_built = (inp.row("TANKS", target.id) for inp in (text.inp, text.network.inp))
        if target.property == Property.TANK_DIAMETER and row.tokens != as_built.tokens:
            make_it_close(row, text.network.units.length)


def _dead_volume(network: Network, tank: str) -> float:
    """The least volume that a tank's row states, over its diameter squared; 0 if none."""
    row = network.inp.row("TANKS", tank)
    return float(row.word(6) or 0) / float(row.tokens[5]) ** 2


class _StartLevel(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        node = memory.network.number("node", target.id) + 1
        return [Call(Function.START_LEVEL, node, scale=memory.scale(target))]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        edits.set_start_level(text.inp, target.id, value)


class _PatternStart(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        return [Call(Function.TIME, 0, en.PATTERN_START)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        edits.set_time(text.inp, "Pattern Start", int(value))


class _StartTime(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        return [Call(Function.START_TIME, 0)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        network = text.network
        edits.start_later(text.inp, int(value), network.pattern_start_s, network.clock_start_s)


CHANGES: dict[Property, Change] = {
    Property.DIAMETER: _Diameter(),
    Property.ROUGHNESS: _Roughness(),
    Property.BUILT: _Built(),
    Property.CHECK_VALVE_BUILT: _Built(),
    Property.STATUS: _Status(),
    Property.SPEED: _Speed(),
    Property.VALVE: _Valve(),
    Property.TRIGGER: _Trigger(),
    Property.PATTERN: _Pattern(),
    Property.HEAD_CURVE: _HeadCurve(),
    Property.EFFICIENCY_CURVE: _EfficiencyCurve(),
    Property.END_NODE: _EndNode(),
    **{target.property: _TankShape() for target in tank_targets("")},
    Property.START_LEVEL: _StartLevel(),
    Property.PATTERN_START: _PatternStart(),
    Property.START_TIME: _StartTime(),
}


def call_table(network: Network, project: Project, targets: Sequence[Target]) -> CallTable:
    """The calls that set these targets in an open project. Of equal targets, the last holds."""
    memory = Memory(network, project, targets)
    return CallTable(
        [
            CHANGES[target.property].to_memory(memory, target) if memory.column[target] == j else []
            for j, target in enumerate(targets)
        ]
    )


def write_settings(network: Network, targets: Sequence[Target], values: Floats) -> InpFile:
    """The network's file with these settings. A row that they do not change is not touched."""
    text = Text(network)
    for target, si in zip(targets, values.tolist()):
        if not isnan(si):
            value = si if abs(si) == OPEN else si / unit_of(target, network)
            CHANGES[target.property].to_text(text, target, value)
    return text.finish()
