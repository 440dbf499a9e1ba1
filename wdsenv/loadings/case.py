"""A loading made ready to simulate: its network, its limits as arrays, and its incidents."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics.demands import with_hydrants
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.handover import Handover
from wdsenv.loadings.scenario import loaded
from wdsenv.loadings.spec import Limits, Loading, PressureLimits

# A loading that states one of these limits drops the exceptions that [constraints] makes to it.
EXCEPTIONS = {
    "min_pressure_m": ("min_pressure_by_tag_m", "min_pressure_at_m", "min_head_at_m"),
    "max_pressure_m": ("max_pressure_by_tag_m",),
    "min_tank_level": ("min_tank_level_at",),
}
# Limits of normal service, which hold in a fire or a burst only if its loading states them. Water
# may then run fast, a tank's reserve is there to be used, and a burst makes dead ends, where water
# stands still at the full head of its source whatever the sizes.
NOT_IN_INCIDENTS: dict[str, Any] = {
    "max_velocity_m_s": None,
    "max_headloss_m_km": None,
    "min_velocity_m_s": None,
    "max_pressure_m": None,
    "max_pressure_by_tag_m": {},
    "max_head_m": None,
    "max_head_at_m": {},
    "min_tank_level": 0,
    "min_tank_level_at": {},
    "tank_refill_at": {},
    "tanks_never_empty": False,
    "tanks_never_full": False,
}
USUAL_PRESSURE_M = 20  # gives full supply under pressure-driven demand, where no limit is set
LEAST_PRESSURE_M = 0.1  # EPANET refuses a lower pressure for full supply


class Case:
    """One loading of a problem.

    A loading of fires or bursts has one run for each of its incidents. These are simulated some
    at a time, as a `part` of the loading, which compares equal to the whole.

    Args:
        network: With every candidate added.
        loading: The loading's table.
        limits: Those of [constraints].
        main: Whether it is the first loading, whose energy, quality and tank cycle count.
        repeats_main: Whether it is that run again at another step.

    Attributes:
        is_normal: Whether it is either. Limits on tank cycles and pump starts then hold.
        network: With every candidate added, under this loading.
        limits: Those of [constraints], with the loading's own in their place.
        lead_in: For a loading that starts late, the run up to then; None if it needs none.
        handover: What it takes over from that run.
        min_head_m: The least head of each junction; -inf where there is none.
        whole: The loading that this is a part of, or else itself.
        elements: The junction that burns, or the link that bursts, in each incident.
        positions: Each incident's place among those of the whole loading.
        fire_m3_s: The fire flow of each incident; 0 for a burst.

    Raises:
        InputError: If the loading or a limit names an element or a tag that the network lacks.
    """

    def __init__(
        self,
        network: Network,
        loading: Loading,
        limits: Limits,
        main: bool,
        repeats_main: bool = False,
    ) -> None:
        self.loading, self.name, self.main = loading, loading.name, main
        self.is_normal = main or repeats_main
        self.whole, self._unloaded, self._usual_limits = self, network, limits
        self.handover, self.lead_in = Handover(network, loading), None
        if loading.start_h and self.handover.targets and not loading.outage_h:
            before = Loading(
                name=f"before {loading.name}", duration_h=loading.start_h, step_min=loading.step_min
            )
            self.lead_in = Case(network, before, limits, main=False)
        self.network = loaded(network, loading)
        with located(f"loading {self.name!r}"):
            self._read_incidents()
        own = _own_limits(loading, limits)
        inherited = NOT_IN_INCIDENTS if loading.has_incidents else {}
        self.limits = limits.model_copy(update=inherited | own)
        with located(f"loading {self.name!r}" if own else "constraints"):
            self._read_limits()

    def __hash__(self) -> int:
        return id(self.whole)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and other.whole is self.whole

    def _read_limits(self) -> None:
        network, limits = self.network, self.limits
        elevation = network.elevation_m[: network.junction_count]
        drawing = self._by_tag(_limit(limits.min_pressure_m), limits.min_pressure_by_tag_m)
        least = drawing.copy()
        if limits.min_pressure_no_demand_m is not None:
            least[~network.has_demand] = _limit(limits.min_pressure_no_demand_m)
        self.min_head_m, self._hydrant_head_m = (
            self._with(
                elevation + self._with(usual, limits.min_pressure_at_m), limits.min_head_at_m
            )
            for usual in (least, drawing)
        )
        hydrants = self._hydrant_head_m[self.elements[self.fire_m3_s > 0]]
        self.has_min_pressure = bool(np.isfinite([*self.min_head_m, *hydrants]).any())
        highest = np.full(len(elevation), _limit(limits.max_head_m, math.inf))
        self.max_head_m = self._with(highest, limits.max_head_at_m)
        self.max_pressure_head_m = elevation + self._by_tag(
            _limit(limits.max_pressure_m, math.inf), limits.max_pressure_by_tag_m, math.inf
        )
        # For resilience, a junction that is excused from the limit still needs the usual pressure.
        usual = elevation + (limits.min_pressure_m or 0)
        self.required_head_m = np.where(np.isfinite(self.min_head_m), self.min_head_m, usual)
        self.min_tank_level = np.full(len(network.tanks), limits.min_tank_level, dtype=float)
        self.tank_refill = np.zeros(len(network.tanks))
        self._with(self.min_tank_level, limits.min_tank_level_at, "tank")
        self._with(self.tank_refill, limits.tank_refill_at, "tank")

    def _with(
        self, values: Floats, exceptions: Mapping[str, float | str], kind: str = "junction"
    ) -> Floats:
        for id_, value in exceptions.items():
            values[self.network.number(kind, id_)] = _limit(value)
        return values

    def _by_tag(
        self, usual: float, by_tag: Mapping[str, float | str], none: float = -math.inf
    ) -> Floats:
        values = np.full(self.network.junction_count, usual, dtype=float)
        if by_tag:
            tagged = self.network.tags("node")
            tags = np.array([tagged.get(id_, "") for id_ in self.network.ids("junction")])
            for tag, value in by_tag.items():
                if not tag or tag not in tags:
                    raise unknown("junction tag", tag, filter(None, tags.tolist()))
                values[tags == tag] = _limit(value, none)
        return values

    def _read_incidents(self) -> None:
        network, loading = self.network, self.loading
        kind, named = (
            ("pipe", loading.breaks) if loading.breaks else ("junction", loading.fire_nodes)
        )
        ids = named if isinstance(named, list) else network.ids(kind) * loading.has_incidents
        if loading.has_incidents and not ids:
            raise InputError(f"the network has no {kind}s")
        elements = [network.number(kind, id_) for id_ in ids]
        if loading.breaks and isinstance(named, list):
            elements = _with_parallel_pipes(network, elements)
        self.elements: Ints = np.array(list(dict.fromkeys(elements)), dtype=np.int64)
        self.positions: Ints = np.arange(len(self.elements))
        self.fire_m3_s = np.zeros(len(self.elements))
        if loading.breaks and network.duration_s:
            # Once nothing flows anywhere, EPANET's relative error cannot converge.
            inp = network.inp.copy()
            if not any(row.starts("UNBA", "CONT") for row in inp.rows("OPTIONS")):
                inp.set_option("OPTIONS", "Unbalanced", "Continue")
                self.network = Network(inp)
        if loading.fire_flow_l_s:
            flows_l_s = np.full(network.junction_count, float(loading.fire_flow_l_s))
            self.fire_m3_s = self._with(flows_l_s, loading.fire_flow_at_l_s)[self.elements] / 1000
            self.network = with_hydrants(network, self.incidents)

    @property
    def incidents(self) -> list[str]:
        """The id of each hydrant or bursting pipe; none for other loadings."""
        ids = self.network.link_ids if self.loading.breaks else self.network.node_ids
        return [ids[element] for element in self.elements.tolist()]

    @property
    def notes(self) -> list[str]:
        """What the user should know about this loading, in sentences."""
        loading, hours = self.loading, self.network.duration_s / HOUR
        if not loading.has_incidents or not hours or loading.duration_h is not None:
            return []
        return [
            f"In loading {self.name!r}, each {'burst' if loading.breaks else 'fire'} lasts the "
            f"whole simulation of {hours:g} h. Give it start_h and duration_h (0 for one moment)."
        ]

    def run_label(self, run: int) -> str:
        """What happens in one run of this loading's trace.

        Args:
            run: Its number.

        Returns:
            Such as "fire at J3" or "burst of P7"; empty for a loading without incidents.
        """
        if not self.loading.has_incidents:
            return ""
        if self.loading.breaks:
            return f"burst of {self.network.link_ids[self.elements[run]]}"
        return f"fire at {self.network.node_ids[self.elements[run]]}"

    def part(self, which: Ints, fire_m3_s: Floats | None = None) -> "Case":
        """The same loading with only some of its incidents.

        Args:
            which: Their places among this case's. They may repeat.
            fire_m3_s: A flow for each, in place of the loading's own.

        Returns:
            A case that shares its network and limits with this one.
        """
        part = copy.copy(self)
        part.elements, part.positions = self.elements[which], self.positions[which]
        part.fire_m3_s = self.fire_m3_s[which] if fire_m3_s is None else fire_m3_s
        return part

    def lowest_heads_m(self, trace: Trace) -> Floats:
        """The least head of each junction, which for a hydrant depends on whether it is drawn on.

        Args:
            trace: Runs of this loading.

        Returns:
            A row for each step, or one row for all: (rows or 1, junctions).
        """
        if not self.loading.fire_flow_l_s or self.limits.min_pressure_no_demand_m is None:
            return self.min_head_m[None]
        draws = trace.required_m3_s[:, : len(self.min_head_m)] > 0
        return np.where(draws, self._hydrant_head_m, self.min_head_m)

    @cached_property
    def pressure_driven(self) -> "Case":
        """This loading's bursts under pressure-driven demand: the file's own, or else with full
        supply at the usual least pressure. A loading without bursts has every one at its start."""
        loading = self.loading
        if not loading.breaks:
            loading = loading.model_copy(update={"breaks": "all", "duration_h": 0})
        case = Case(self._unloaded, loading, self._usual_limits, main=False)
        if not case.network.is_pressure_driven:
            usual_m = self._usual_limits.min_pressure_m or 0
            full_m = usual_m if usual_m > LEAST_PRESSURE_M else USUAL_PRESSURE_M
            inp = case.network.inp.copy()
            inp.set_option("OPTIONS", "Demand Model", "PDA")
            inp.set_option("OPTIONS", "Minimum Pressure", 0)
            inp.set_option("OPTIONS", "Required Pressure", full_m / case.network.units.pressure)
            inp.set_option("OPTIONS", "Pressure Exponent", 0.5)
            case.network = Network(inp)
        return case


def _own_limits(loading: Loading, usual: Limits) -> dict[str, Any]:
    own = loading.model_dump(include=loading.model_fields_set & set(PressureLimits.model_fields))
    for limit, exceptions in EXCEPTIONS.items():
        if limit in own:
            own = {name: {} for name in exceptions} | own
    if named := own.get("min_pressure_at_m"):
        heads = {id_: head for id_, head in usual.min_head_at_m.items() if id_ not in named}
        own.setdefault("min_head_at_m", heads)
    return own


def _limit(value: float | str | None, none: float = -math.inf) -> float:
    return none if value is None or isinstance(value, str) else value


def _with_parallel_pipes(network: Network, pipes: list[int]) -> list[int]:
    """Each pipe, followed by any duplicate that a design may lay beside it."""
    ids, ends = network.link_ids, network.ends
    beside: dict[tuple[int, ...], list[int]] = {}
    for link in network.pipes.tolist():
        beside.setdefault(tuple(ends[link]), []).append(link)
    return [
        link
        for pipe in pipes
        for link in beside[tuple(ends[pipe])]
        if link == pipe or ids[link].startswith(f"{ids[pipe]}_dup")
    ]
