"""A run that begins in the middle of another takes over its tank levels and link states."""

from typing import Any

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import CLOSED, OPEN, Property, Target, state_target
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.spec import Conditions, Loading


class Handover:
    """What a later run takes from an earlier one: all that its own conditions do not state.

    Args:
        network: Of the earlier run.
        conditions: Of the later one.

    Attributes:
        targets: What is taken over. If there are none, the earlier run is not needed.
    """

    def __init__(self, network: Network, conditions: Conditions) -> None:
        stated, held = conditions.model_fields_set, set(conditions.closed)
        outage = isinstance(conditions, Loading) and conditions.outage_h
        if isinstance(conditions, Loading) and (conditions.all_pumps or outage):
            held |= set(network.ids("pump"))
        self._links = [
            k
            for k, link in enumerate(network.switched)
            if network.link_ids[link] not in held and "statuses" not in stated
        ]
        self._levels = bool(outage or not stated & {"tank_levels", "start_levels_m"})
        self.targets = [state_target(network, network.switched[k]) for k in self._links]
        if self._levels:
            self.targets += [Target(Property.START_LEVEL, tank) for tank in network.ids("tank")]

    def settings(self, trace: Trace, rows: Ints) -> Floats:
        """The values of `targets` at each of these rows of the earlier run."""
        states = trace.link_state[rows][:, self._links]
        return np.hstack([states, trace.level_m[rows]]) if self._levels else states


def frozen_moment(network: Network, trace: Trace, row: int) -> dict[str, Any]:
    """A loading's `start_levels_m` and `statuses` that hold the network as it is at one step."""
    statuses: dict[str, float | str] = {}
    for link, state in zip(network.switched.tolist(), trace.link_state[row].tolist()):
        target = state_target(network, link)
        if target.property == Property.STATUS:
            state = OPEN if state else CLOSED
        per_si = 1000 if network.is_flow_valve[link] else 1
        statuses[target.id] = {OPEN: "open", CLOSED: "closed"}.get(state, state * per_si)
    levels_m = trace.level_m[row].clip(0).tolist()
    return {"start_levels_m": dict(zip(network.ids("tank"), levels_m)), "statuses": statuses}
