"""What a problem may change: variables, their effect on the network, and their price."""

from typing import Any

from wdsenv.decisions.base import Decision
from wdsenv.decisions.connections import Connections
from wdsenv.decisions.generators import Generators
from wdsenv.decisions.new_tanks import NewTanks
from wdsenv.decisions.pipes import Pipes
from wdsenv.decisions.pumps import Pumps
from wdsenv.decisions.schedules import Doses, Schedules
from wdsenv.decisions.stations import Stations
from wdsenv.decisions.switching_times import SwitchingTimes
from wdsenv.decisions.tanks import Tanks
from wdsenv.decisions.triggers import Triggers
from wdsenv.decisions.valve_schedules import ValveSchedules
from wdsenv.decisions.valves import Valves
from wdsenv.errors import InputError

# A problem file's tables, in the order of their variables. A later one overrides an earlier one.
DECISIONS: dict[str, type[Decision]] = {
    "pipes": Pipes,
    "tanks": Tanks,
    "new_tanks": NewTanks,
    "pumps": Pumps,
    "valves": Valves,
    "connections": Connections,
    "generators": Generators,
    "triggers": Triggers,
    "stations": Stations,
    "schedules": Schedules,
    "switching_times": SwitchingTimes,
    "valve_schedules": ValveSchedules,
    "doses": Doses,
}


def routed(tables: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Hand [[schedules]] with a `resolution_min` to the decision that has free switching times.

    Args:
        tables: A problem file's checked tables of decisions, by name.

    Returns:
        The same, by their names in `DECISIONS`.

    Raises:
        InputError: If only some of the schedules have a resolution.
    """
    free = [bool(group.resolution_min) for group in tables.get("schedules", ())]
    if not any(free):
        return tables
    if not all(free):
        raise InputError("schedules: give resolution_min in all of them or in none")
    others = {name: own for name, own in tables.items() if name != "schedules"}
    return others | {"switching_times": tables["schedules"] + tables.get("switching_times", [])}
