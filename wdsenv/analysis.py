"""The engineer's preliminary analysis: Batchabani and Fuamba (2015), equations 1 to 7."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.pumps import duty_point
from wdsenv.hydraulics.network import Network
from wdsenv.schema import Number, Positive, Spec

ZONE_HEIGHT_M = 30.48
INCHES = (
    4,
    6,
    8,
    10,
    12,
    14,
    16,
    18,
    20,
    24,
    28,
    30,
    36,
    42,
    48,
    54,
    60,
    72,
    84,
    96,
    120,
    144,
    204,
)
COMMERCIAL_MM = [round(25.4 * size) for size in INCHES]
MAX_PERIODS = 10_000


class Criteria(Spec):
    """The service that the analysis aims at."""

    min_pressure_m: Number = 25
    max_pressure_m: Number = 60
    max_velocity_m_s: Positive = 3


def useful_diameter_mm(peak_m3_s: float, velocity_m_s: float) -> float:
    """Equation 1, before rounding up to a commercial size."""
    return 1000 * math.sqrt(4 * peak_m3_s / (math.pi * velocity_m_s))


def zones(elevation_m: Floats, criteria: Criteria) -> list[dict[str, float]]:
    """Equations 2 to 4: pressure zones of equal height, and where a tank's bottom may stand."""
    low, high = elevation_m.min(), elevation_m.max()
    edges = np.linspace(
        low, high, int(np.clip(round((high - low) / ZONE_HEIGHT_M), 1, 100)) + 1
    ).tolist()
    return [
        {
            "min_elevation_m": bottom,
            "max_elevation_m": top,
            "min_tank_elevation_m": top + criteria.min_pressure_m,
            "max_tank_elevation_m": bottom + criteria.max_pressure_m,
        }
        for bottom, top in pairwise(edges)
    ]


def balancing_storage_m3(demand_m3_s: Floats, period_s: float) -> float:
    """Equations 5 and 6: the storage that lets pumps run at the mean demand."""
    stored = np.cumsum(demand_m3_s - demand_m3_s.mean()) * period_s
    return float(stored.max() + abs(stored.min()))


def demand_periods(network: Network) -> Ints:
    """The start of each pattern period: over the duration, or for a steady state its only one."""
    return np.arange(0, max(network.duration_s, 1), network.pattern_step_s)[:MAX_PERIODS]


def total_demand_m3_s(network: Network, members: Bools | slice = slice(None)) -> Floats:
    """The demand of these junctions in each pattern period, inflows aside."""
    chunks = np.array_split(times := demand_periods(network), len(times) // 100 + 1)
    return np.concatenate([network.demand_m3_s(t)[:, members].clip(0).sum(axis=1) for t in chunks])


def tank_elevations_m(
    network: Network, sites: Iterable[str], criteria: Criteria
) -> tuple[float, float]:
    """The bounds of equations 3 and 4 over the zones of these junctions."""
    heights = network.elevation_m[[network.number("junction", site) for site in sites]]
    bounds = [
        zone[name]
        for zone in zones(network.elevation_m[: network.junction_count], criteria)
        if ((heights >= zone["min_elevation_m"]) & (heights <= zone["max_elevation_m"])).any()
        for name in ("min_tank_elevation_m", "max_tank_elevation_m")
    ]
    return min(bounds), max(bounds)


def nearest(network: Network, labels: dict[int, str]) -> dict[int, str]:
    """Give each node the label that is fewest links away, never passing through a pump."""
    neighbours: list[list[int]] = [[] for _ in network.node_ids]
    for a, b in np.delete(network.ends, network.pumps, axis=0).tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    spread, queue = dict(labels), deque(labels)
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if other not in spread:
                spread[other] = spread[node]
                queue.append(other)
    return spread


def analyze(network: Network, criteria: Criteria | None = None) -> dict[str, Any]:
    """The figures of the whole network, and under "districts" those of each junction tag."""
    criteria = criteria or Criteria()
    tags = network.tags("node")
    junction_tags = np.array([tags.get(id_, "") for id_ in network.ids("junction")])
    tagged = {node: tags[id_] for node, id_ in enumerate(network.node_ids) if id_ in tags}
    # Only consumers mark a district: a station's own nodes may carry either side's tag.
    district = nearest(
        network,
        {n: t for n, t in tagged.items() if n < len(junction_tags) and network.has_demand[n]},
    )
    reservoir = nearest(network, {int(node): network.node_ids[node] for node in network.reservoirs})
    suction, delivery = network.ends[network.pumps].T.tolist()
    lowest_head_m = network.elevation_m.copy()
    lowest_head_m[network.reservoirs] = network.reservoir_head_m(demand_periods(network)).min(
        axis=0
    )
    source_m = lowest_head_m[
        [network.number("node", reservoir[n]) if n in reservoir else n for n in suction]
    ]

    def figures(members: Bools, tanks: list[int], pumps: list[int]) -> dict[str, Any]:
        demand = total_demand_m3_s(network, members)
        elevation = network.elevation_m[: network.junction_count][members]
        useful = useful_diameter_mm(demand.max(), criteria.max_velocity_m_s)
        duty = np.array([duty_point(network, p) for p in pumps if network.head_curve[p]]).reshape(
            -1, 2
        )
        needed = (
            elevation.max() + criteria.min_pressure_m - source_m[pumps].min() if pumps else None
        )
        return {
            "peak_demand_m3_s": float(demand.max()),
            "mean_demand_m3_s": float(demand.mean()),
            "max_diameter_mm": next((d for d in COMMERCIAL_MM if d >= useful), math.ceil(useful)),
            "zones": zones(elevation, criteria),
            "balancing_storage_m3": balancing_storage_m3(demand, network.pattern_step_s),
            "tanks": [network.node_ids[network.tanks[k]] for k in tanks],
            "tank_volume_m3": float(network.max_volume_m3[tanks].sum()),
            "pumps": [network.link_ids[network.pumps[p]] for p in pumps],
            "pump_flow_needed_m3_s": float(demand.mean()) if pumps else None,
            "pump_flow_installed_m3_s": float(duty[:, 0].sum()) if len(duty) else None,
            "pump_head_needed_m": None if needed is None else float(needed),  # equation 7
            "pump_head_installed_m": float(duty[:, 1].max()) if len(duty) else None,
        }

    districts = {
        name: figures(
            junction_tags == name,
            [k for k, node in enumerate(network.tanks.tolist()) if district.get(node) == name],
            [p for p, node in enumerate(delivery) if district.get(node) == name],
        )
        for name in sorted(set(junction_tags.tolist()) - {""})
    }
    everyone = np.ones(network.junction_count, dtype=bool)
    at_sources = [p for p, node in enumerate(suction) if node in reservoir]
    return figures(everyone, [*range(len(network.tanks))], at_sources) | {"districts": districts}
