"""A task's actuators, limits and sensors, from its problem file."""

import math
from collections import Counter

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.codepages import respelled
from wdsenv.control.spec import Control, SensorGroup
from wdsenv.control.state import SENSOR
from wdsenv.errors import InputError
from wdsenv.hydraulics.operating import find_bypass
from wdsenv.hydraulics.plant import Actuator, Limits, Plant
from wdsenv.hydraulics.stepping import GAUGE
from wdsenv.problem.problem import Problem
from wdsenv.problem.spec import read_spec
from wdsenv.schema import validate

DEFAULT_RESERVE = 0.1  # of a tank's range, where the problem has no `min_tank_level`
WATCHED_JUNCTIONS = 3  # get a pressure sensor by default
# The noise of an ordinary instrument. That of a flow or a quality is a share of its scale.
LEVEL_NOISE_M, PRESSURE_NOISE_M, RELATIVE_NOISE = 0.01, 0.3, 0.01
# What is shown as 1. A flow of 1 is the network's mean demand, and chlorine is in mg/L.
PRESSURE_SCALE_M, AGE_SCALE_H = 50.0, 48.0


def quality_of(problem: Problem) -> str | None:
    """What the problem's objectives have EPANET simulate: "age", "chlorine" or None."""
    return next((each.quality for each in problem.objectives if each.quality), None)


def actuators(problem: Problem, spec: Control) -> list[Actuator]:
    """The links of `[[schedules]]` and `[[triggers]]`, or else all pumps; then valves and doses.

    Args:
        problem: The task's problem.
        spec: Its `[control]` table.

    Returns:
        The actuators, in the order of an action.

    Raises:
        InputError: If there are none, or one is named twice.
    """

    document = respelled(problem.source.document, problem.source.read(problem.spec.network))
    tables = read_spec(document)[1]

    network, found = problem.base, []
    pumps = network.ids("pump")
    for group in tables.get("schedules", []):
        listed = pumps if group.pumps is None else group.pumps
        found += [Actuator("pump", pump, group.speed, group.bypasses.get(pump)) for pump in listed]
    for trigger in tables.get("triggers", []):
        found.append(
            Actuator(
                "pump" if trigger.link in pumps else "valve", trigger.link, None, trigger.bypass
            )
        )
    found = found or [Actuator("pump", pump) for pump in pumps]
    for k, each in enumerate(found):
        if each.kind == "pump" and not each.bypass:
            bypass = find_bypass(problem.built, each.id)
            found[k] = each._replace(
                bypass=None if bypass in problem.spec.simulation.closed else bypass
            )
    for valves in spec.valves:
        flow_m3_s = valves.flow_l_s and (valves.flow_l_s[0] / 1000, valves.flow_l_s[1] / 1000)
        bounds = valves.pressure_m or flow_m3_s or valves.setting
        found += [Actuator("valve", id_, bounds) for id_ in valves.ids]
    if quality_of(problem) == "chlorine":
        found += [
            Actuator("dose", n, doses.dose_mg_l)
            for doses in tables.get("doses", [])
            for n in doses.nodes
        ]
    if not found:
        raise InputError("there are no pumps, valves or doses to control")
    name, count = Counter(each.name for each in found).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name} is named twice")
    return found


def limits(problem: Problem) -> Limits:
    """The least pressures, the tanks' reserves and the band of quality.

    Args:
        problem: The task's problem. Its first loading sets the limits. A consumer for whom it sets
            none needs a pressure of 0.

    Returns:
        The limits, for the network without any new pipes or tanks.
    """
    network, case, quality = problem.base, problem.cases[0], problem.spec.quality
    min_head_m = case.min_head_m[
        [case.network.number("junction", j) for j in network.ids("junction")]
    ]
    if problem.spec.constraints.min_pressure_m is None:
        unlimited = network.has_demand & ~np.isfinite(min_head_m)
        min_head_m[unlimited] = network.elevation_m[: network.junction_count][unlimited]
    usual = case.limits.min_tank_level or DEFAULT_RESERVE
    shares = np.array([case.limits.min_tank_level_at.get(t, usual) for t in network.ids("tank")])
    reserve_m = network.min_level_m + shares * (network.max_level_m - network.min_level_m)
    bands = {"age": (-math.inf, quality.age_threshold_h), "chlorine": quality.chlorine_mg_l}
    return Limits(min_head_m, reserve_m, bands.get(quality_of(problem) or ""))


def default_sensors(plant: Plant, spare_m: Floats) -> list[SensorGroup]:
    """Each tank's level, the tightest pressures, each pump's flow and, if it is simulated, the
    quality in each tank and at those junctions.

    Args:
        plant: The network.
        spare_m: The spare pressure at each of its limits, at a demanding moment.

    Returns:
        The tables that would ask for these.
    """
    network, tightest = plant.network, np.argsort(spare_m.round(3), kind="stable")
    junctions = [network.node_ids[n - 1] for n in plant.wiring.limits["node"][tightest]]
    tanks, junctions = network.ids("tank"), junctions[:WATCHED_JUNCTIONS]
    places = {"level": tanks, "pressure": junctions, "flow": network.ids("pump")}
    places["quality"] = tanks + junctions if plant.wiring.quality_unit else []
    return [validate(SensorGroup, {"kind": k, "ids": ids}) for k, ids in places.items() if ids]


def sensors(
    groups: list[SensorGroup], plant: Plant, quality: str | None, mean_m3_s: float
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Wire up the sensors.

    Args:
        groups: The tables of the task file.
        plant: The network.
        quality: What is simulated.
        mean_m3_s: The network's mean demand.

    Returns:
        Their names, a `GAUGE` for each and a `SENSOR` for each.

    Raises:
        InputError: If an element does not exist, or quality is not simulated.
    """
    names, gauges, rows = [], [], []
    for group in groups:
        if group.kind == "quality" and not quality:
            raise InputError("sensors: quality needs the objective water_age or chlorine_penalty")
        for id_ in group.ids:
            names.append(f"{group.kind} {id_}")
            gauges.append(plant.gauge(group.kind, id_))
            offset, scale, noise = 0.0, PRESSURE_SCALE_M, PRESSURE_NOISE_M
            if group.kind == "level":
                tank = plant.wiring.tanks[plant.network.number("tank", id_)]
                offset, scale = tank["low_m"], max(tank["high_m"] - tank["low_m"], 1e-9)
                noise = LEVEL_NOISE_M
            elif group.kind != "pressure":
                scale = (
                    mean_m3_s if group.kind == "flow" else AGE_SCALE_H if quality == "age" else 1
                )
                noise = RELATIVE_NOISE * scale
            if group.noise is not None:
                noise = group.noise / 1000 if group.kind == "flow" else group.noise
            rows.append((offset, scale, noise, group.dropout))
    return names, np.array(gauges, GAUGE), np.array(rows, SENSOR)
