"""What a design can set: a `Target` is one property of one element. settings.py applies it."""

from enum import IntEnum
from typing import NamedTuple

from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.network import Network

OPEN, CLOSED = en.OPEN, en.CLOSED  # a valve held fully open or shut, in place of a setting


class Property(IntEnum):
    """What can be set. Values are SI, and NaN leaves the property as the file has it."""

    DIAMETER = 0
    ROUGHNESS = 1
    BUILT = 2  # a pipe or pump: 1 as its file has it, or 0, when nothing can open it
    PATTERN = 3  # the factor at `Target.part`
    SPEED = 4  # a pump's starting speed; 0 is off
    EFFICIENCY_CURVE = 5  # a position in `Target.choices`
    VALVE = 6  # a valve's setting, or OPEN or CLOSED
    TRIGGER = 7  # the level of a link's low (`part` 0) or high (1) control
    PATTERN_START = 8
    STATUS = 9  # a pipe's starting status: 1 or 0
    HEAD_CURVE = 10  # a position in `Target.choices`
    END_NODE = 11  # a position in `Target.choices`
    CHECK_VALVE_BUILT = 12  # the same as BUILT
    # A tank's five come together, in this order.
    TANK_BOTTOM = 13
    TANK_START = 14
    TANK_MIN = 15
    TANK_MAX = 16
    TANK_DIAMETER = 17
    START_LEVEL = 18
    START_TIME = 19  # the run begins this far into the file's patterns, clock and timers
    CONTROL_TIME = 20  # the time of day of a link's control `part`; a negative one drops it
    CONTROL_SETTING = 21  # what a link's timed control `part` sets
    RULE_LEVEL = 22  # the tank level that rule `id` tests
    BASE_DEMAND = 23  # of a junction's demand category `part`


# The properties that say when a link is at work, and not what it is.
COMMANDS = (
    Property.STATUS,
    Property.SPEED,
    Property.TRIGGER,
    Property.CONTROL_TIME,
    Property.CONTROL_SETTING,
)


class Target(NamedTuple):
    """A property of the node, link or pattern `id`."""

    property: Property
    id: str = ""
    part: int = 0
    choices: tuple[str, ...] = ()


def tank_targets(tank: str) -> list[Target]:
    """A tank's bottom elevation, its starting, lowest and highest level, and its diameter."""
    properties = range(Property.TANK_BOTTOM, Property.TANK_DIAMETER + 1)
    return [Target(Property(number), tank) for number in properties]


def state_target(network: Network, link: int) -> Target:
    """The target that starts a link in a state of `Trace.link_state`."""
    kind = Property.VALVE if network.can_regulate[link] else Property.STATUS
    return Target(Property.SPEED if link in network.pumps else kind, network.link_ids[link])


def unit_of(target: Target, network: Network) -> float:
    """What one of the file's units is in SI."""
    kind = target.property
    of_a_tank = Property.TANK_BOTTOM <= kind <= Property.START_LEVEL
    if of_a_tank or kind in (Property.TRIGGER, Property.RULE_LEVEL):
        return network.units.length
    if kind in (Property.VALVE, Property.CONTROL_SETTING):
        return float(network.setting_unit[network.number("link", target.id)])
    if kind == Property.BASE_DEMAND:
        return network.units.flow
    units = {Property.DIAMETER: network.units.diameter, Property.ROUGHNESS: network.units.roughness}
    return units.get(kind, 1.0)
