"""What a problem may change: variables, their effect on the network, and their price."""

from wdsenv.decisions.base import Decision
from wdsenv.decisions.connections import Connections
from wdsenv.decisions.generators import Generators
from wdsenv.decisions.new_tanks import NewTanks
from wdsenv.decisions.pipes import Pipes
from wdsenv.decisions.pumps import Pumps
from wdsenv.decisions.schedules import Doses, Schedules
from wdsenv.decisions.stations import Stations
from wdsenv.decisions.tanks import Tanks
from wdsenv.decisions.triggers import Triggers
from wdsenv.decisions.valves import Valves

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
    "doses": Doses,
}
