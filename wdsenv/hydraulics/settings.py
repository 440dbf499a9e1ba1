"""The properties that a design can set, in EPANET's memory and in an input file alike."""

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics import edits
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.network import Network


class Property(IntEnum):
    """Values are SI."""

    DIAMETER = 0
    ROUGHNESS = 1
    BUILT = 2  # a pipe: 1 or 0
    PATTERN = 3  # the factor at `Target.part`
    SPEED = 4  # a pump's starting speed; 0 is off
    EFFICIENCY_CURVE = 5  # a position in `Target.choices`
    VALVE = 6  # a pressure setting, or library.OPEN or library.CLOSED
    TRIGGER = 7  # the level of a link's low or high (`part`) control; library.CLOSED disables it
    PATTERN_START = 8
    STATUS = 9  # a link's starting status: 1 or 0
    # These need the solver opened anew.
    HEAD_CURVE = 10  # a position in `Target.choices`
    END_NODE = 11  # a position in `Target.choices`
    CHECK_VALVE_BUILT = 12
    # These are set for every run. A tank's five come together, in this order.
    TANK_BOTTOM = 13
    TANK_START = 14
    TANK_MIN = 15
    TANK_MAX = 16
    TANK_DIAMETER = 17
    START_LEVEL = 18  # NaN leaves it


class Target(NamedTuple):
    """A property of the node, link or pattern `id`."""

    property: Property
    id: str = ""
    part: int = 0
    choices: tuple[str, ...] = ()


def tank_targets(tank: str) -> list[Target]:
    properties = range(Property.TANK_BOTTOM, Property.TANK_DIAMETER + 1)
    return [Target(Property(number), tank) for number in properties]


def unit_of(target: Target, network: Network) -> float:
    """What one of the file's units is in SI."""
    if target.property == Property.TRIGGER or target.property >= Property.TANK_BOTTOM:
        return network.units.length
    return {
        Property.DIAMETER: network.units.diameter,
        Property.ROUGHNESS: network.units.roughness,
        Property.VALVE: network.units.pressure,
    }.get(target.property, 1.0)


def write_settings(network: Network, targets: Sequence[Target], values: Floats) -> InpFile:
    """The network's file with these settings. A row that they do not change is not touched."""
    inp = network.inp.copy()
    patterns: dict[str, dict[int, float]] = defaultdict(dict)
    for target, si in zip(targets, values.tolist()):
        kind, id_, value = target.property, target.id, si / unit_of(target, network)
        if kind == Property.PATTERN:
            patterns[id_][target.part] = value
        elif kind == Property.DIAMETER:
            _set_number(inp, "PIPES" if inp.find("PIPES", id_) else "VALVES", id_, 3, value)
        elif kind == Property.ROUGHNESS:
            _set_number(inp, "PIPES", id_, 5, value)
        elif kind >= Property.TANK_BOTTOM:
            if _set_number(inp, "TANKS", id_, 1 + kind - Property.TANK_BOTTOM, value):
                inp.row("TANKS", id_).set(6, 0)  # the least volume follows from the shape
        elif kind == Property.VALVE:
            state = {en.OPEN: "Open", en.CLOSED: "Closed"}.get(si)
            edits.set_status(inp, id_, state)
            if state is None:
                _set_number(inp, "VALVES", id_, 5, value)
        elif kind == Property.TRIGGER:
            side = "BELOW" if target.part == en.LOW_LEVEL else "ABOVE"
            for row in inp.rows("CONTROLS"):
                if row.tokens[1] == id_ and row.word(6) == side:
                    row.set(7, value)
        elif kind in (Property.HEAD_CURVE, Property.EFFICIENCY_CURVE, Property.END_NODE):
            _set_choice(inp, network, target, target.choices[int(value)])
        elif bool(value) != network.starts_open[network.number("link", id_)]:
            opened = "CV" if kind == Property.CHECK_VALVE_BUILT else "Open"
            edits.set_status(inp, id_, opened if value else "Closed")
    for id_, changes in patterns.items():
        factors = edits.pattern(inp, id_)
        edits.set_pattern(inp, id_, [changes.get(i, old) for i, old in enumerate(factors)])
    return inp


def _set_number(inp: InpFile, section: str, id_: str, position: int, value: float) -> bool:
    row = inp.row(section, id_)
    position += section == "PIPES" and position == 3  # a pipe's length comes before its diameter
    changed = not np.isclose(float(row.tokens[position]), value, rtol=1e-9, atol=0)
    if changed:
        row.set(position, value)
    return changed


def _set_choice(inp: InpFile, network: Network, target: Target, choice: str) -> None:
    if target.property == Property.END_NODE:
        inp.row("PIPES", target.id).set(2, choice)
        return
    pump = network.number("pump", target.id)
    if target.property == Property.HEAD_CURVE and choice != network.head_curve[pump]:
        edits.set_pump(inp, target.id, "HEAD", choice)
    if target.property == Property.EFFICIENCY_CURVE and choice != network.efficiency_curve[pump]:
        edits.set_pump_energy(inp, target.id, "Efficiency", choice or None)
