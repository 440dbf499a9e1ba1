"""A loading made ready to simulate: its network and its limits as arrays."""

import math
from collections.abc import Mapping

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import located
from wdsenv.hydraulics.network import Network
from wdsenv.loadings.handover import Handover
from wdsenv.loadings.scenario import loaded
from wdsenv.loadings.spec import Limits, Loading, PressureLimits


class Case:
    """One loading of a problem.

    Attributes:
        network: With every candidate added, under this loading.
        limits: Those of [constraints], with the loading's own in their place.
        main: Whether it is the first loading, whose energy, quality and tank cycle count.
        lead_in: For a loading that starts late, the run up to then; None if it needs none.
        handover: What it takes over from that run.
    """

    def __init__(self, network: Network, loading: Loading, limits: Limits, main: bool) -> None:
        self.loading, self.name, self.main = loading, loading.name, main
        self.handover, self.lead_in = Handover(network, loading), None
        if loading.start_h and self.handover.targets and not loading.outage_h:
            before = Loading(name=f"before {loading.name}", duration_h=loading.start_h)
            self.lead_in = Case(network, before, limits, main=False)
        self.network = network = loaded(network, loading)
        own = loading.model_dump(
            include=loading.model_fields_set & set(PressureLimits.model_fields)
        )
        if "min_pressure_m" in own:
            own.setdefault("min_pressure_at_m", {})
        if "min_tank_level" in own:
            own.setdefault("min_tank_level_at", {})
        self.limits = limits = limits.model_copy(update=own)

        elevation = network.elevation_m[: network.junction_count]
        least = np.full(len(elevation), _limit(limits.min_pressure_m, -math.inf))
        if limits.min_pressure_no_demand_m is not None:
            least[~network.has_demand] = _limit(limits.min_pressure_no_demand_m, -math.inf)
        highest = np.full(len(elevation), _limit(limits.max_head_m, math.inf))
        with located(f"loading {self.name!r}" if own else "constraints"):
            self.min_head_m = elevation + self._with(least, limits.min_pressure_at_m)
            self.max_head_m = self._with(highest, limits.max_head_at_m)
            self.min_tank_level = np.full(len(network.tanks), limits.min_tank_level, dtype=float)
            for tank, share in limits.min_tank_level_at.items():
                self.min_tank_level[network.number("tank", tank)] = share
        self.max_pressure_head_m = elevation + _limit(limits.max_pressure_m, math.inf)
        # For resilience, a junction that is excused from the limit still needs the usual pressure.
        usual = elevation + (limits.min_pressure_m or 0)
        self.required_head_m = np.where(np.isfinite(self.min_head_m), self.min_head_m, usual)

    def _with(self, values: Floats, exceptions: Mapping[str, float | str]) -> Floats:
        for node, value in exceptions.items():
            values[self.network.number("junction", node)] = _limit(value, -math.inf)
        return values


def _limit(value: float | str | None, none: float) -> float:
    return none if value is None or isinstance(value, str) else value
