"""A problem's simulation settings and loadings, written into its network file."""

import math
from typing import TypeVar

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics import edits
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.settings import write_settings
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.handover import Handover
from wdsenv.loadings.spec import Conditions, Loading, Quality, Simulation, TankLevels

Level = TypeVar("Level", float, Floats)
MAX_PATTERN_VALUES = 2_000_000


def edited(network: Network, inp: InpFile) -> Network:
    """The network of `inp`, which is an edited copy of this one's file.

    Args:
        network: The network so far.
        inp: The edited copy.

    Returns:
        `network` itself if the text is the same.
    """
    return network if inp.text() == network.inp.text() else Network(inp)


def start_levels(mode: TankLevels, start: Level, low: Level, high: Level) -> tuple[Level, Level]:
    """A tank's starting and lowest level. From "lowest" it may draw its emergency volume.

    Args:
        mode: A loading's `tank_levels`.
        start: Its starting level in the file.
        low: Its lowest level.
        high: Its highest level.

    Returns:
        The two levels, in the unit of those given.
    """
    levels = {"file": start, "full": high, "half": (low + high) / 2, "lowest": low}
    return levels[mode], low * (mode != "lowest")


def simulated(network: Network, spec: Simulation, grid_s: int = 0) -> Network:
    """The network under [simulation]. Patterns and steps are refined to fit `grid_s`, if not 0.

    Args:
        network: The network so far.
        spec: The [simulation] table.
        grid_s: How often patterns must be able to change.

    Returns:
        The new network.

    Raises:
        InputError: If the table names an element that the network lacks.
    """
    inp = network.inp.copy()
    if not spec.controls:
        inp.remove("CONTROLS")
        inp.remove("RULES")
    if spec.step_min is not None:
        set_step(inp, round(spec.step_min * 60))
    if spec.start_h:
        network = edited(network, inp)
        inp = _as_found(network, spec)
    _conditions(inp, network, spec)
    if spec.clock_h is not None:
        edits.set_clock(inp, round(spec.clock_h * HOUR))
    return on_grid(edited(network, inp), grid_s)


def _as_found(network: Network, spec: Simulation) -> InpFile:
    """The file with the tank levels and link states that it has reached by `start_h`."""
    handover = Handover(network, spec)
    if not handover.targets:
        return network.inp.copy()
    lead_in = loaded(network, Loading(name="lead-in", duration_h=spec.start_h))
    trace = Simulator(lead_in, []).run(np.empty((1, 0)))
    if trace.code[-1] > ERRORS:
        raise InputError(f"start_h: EPANET cannot solve the network up to hour {spec.start_h:g}")
    return write_settings(network, handover.targets, handover.settings(trace, trace.end)[0])


def set_step(inp: InpFile, seconds: int) -> None:
    """Set the hydraulic step.

    Args:
        inp: A copy of the network's file, which is changed.
        seconds: The step.
    """
    edits.set_time(inp, "Hydraulic Timestep", seconds)


def _conditions(inp: InpFile, network: Network, spec: Conditions) -> None:
    duration_s = network.duration_s if spec.duration_h is None else round(spec.duration_h * HOUR)
    if spec.duration_h is not None:
        edits.set_time(inp, "Duration", duration_s)
    if shift_s := round(spec.start_h * HOUR):
        edits.start_later(inp, shift_s, network.pattern_start_s, network.clock_start_s)
        if duration_s and (not network.pattern_start_s or shift_s % network.pattern_step_s):
            _stop_every(inp, network, math.gcd(network.pattern_step_s, shift_s))
    if spec.tank_levels != "file":
        for tank in network.ids("tank"):
            _fill(inp, tank, spec.tank_levels)
    for tank, level_m in spec.start_levels_m.items():
        network.number("tank", tank)
        edits.set_start_level(inp, tank, level_m / network.units.length)
    for link, status in spec.statuses.items():
        _start_as(inp, network, link, status)
    for link in spec.closed:
        network.number("link", link)
    edits.close_links(inp, spec.closed)


def _fill(inp: InpFile, tank: str, mode: TankLevels) -> None:
    row = inp.row("TANKS", tank)
    start, low = start_levels(mode, *map(float, row.tokens[2:5]))
    row.set(2, start)
    if mode == "lowest":
        curve = inp.find("CURVES", row.tokens[7]) if len(row.tokens) > 7 else None
        row.set(3, max(low, float(curve.tokens[1])) if curve else low)
        row.set(6, 0)


def _start_as(inp: InpFile, network: Network, link: str, status: str | float) -> None:
    number = network.number("link", link)
    if network.is_check_valve[number]:
        raise InputError(f"statuses: pipe {link!r} has a check valve, so it takes no status")
    if isinstance(status, str):
        edits.set_status(inp, link, status.capitalize())
    elif network.can_regulate[number] or number in network.pumps:
        si = status / 1000 if network.is_flow_valve[number] else status
        edits.set_status(inp, link, si / network.setting_unit[number])
    else:
        raise InputError(f'statuses: link {link!r} is "open" or "closed", not {status:g}')


def on_grid(network: Network, grid_s: int, sample_s: int = 0) -> Network:
    """Refine the patterns and the steps of a network.

    Args:
        network: The network so far.
        grid_s: How often patterns must be able to change; 0 for no demand.
        sample_s: How often a step must end; 0 for no demand.

    Returns:
        The refined network.

    Raises:
        InputError: If the patterns would become too long.
    """
    if not (grid_s or sample_s):
        return network
    inp = network.inp.copy()
    step = math.gcd(network.pattern_step_s, network.pattern_start_s, grid_s) if grid_s else 0
    if step and (repeats := network.pattern_step_s // step) > 1:
        if repeats * sum(len(row.tokens) for row in inp.rows("PATTERNS")) > MAX_PATTERN_VALUES:
            raise InputError(f"the period and the pattern step share only {step} s; align them")
        for id_ in dict.fromkeys(row.tokens[0] for row in inp.rows("PATTERNS")):
            edits.set_pattern(inp, id_, np.repeat(edits.pattern(inp, id_), repeats).tolist())
        edits.set_time(inp, "Pattern Timestep", step)
    _stop_every(inp, network, math.gcd(step, sample_s))
    return edited(network, inp)


def _stop_every(inp: InpFile, network: Network, seconds: int) -> None:
    """EPANET stops at report times whatever the pattern start; at pattern changes it may not."""
    if seconds % network.report_step_s:
        edits.set_time(inp, "Report Timestep", math.gcd(seconds, network.report_step_s))
    if any(row.starts("REPO", "STAR") and row.word(2).strip("0:.") for row in inp.rows("TIMES")):
        edits.set_time(inp, "Report Start", 0)


def as_pattern(network: Network, values: list[float], step_s: int, begins_s: int = 0) -> Floats:
    """A repeating series whose first value holds `begins_s` into the run, as pattern factors.

    Args:
        network: The network so far.
        values: The series.
        step_s: How long each value holds.
        begins_s: When the first does.

    Returns:
        A factor for each pattern step.
    """
    factors = np.repeat(values, step_s // network.pattern_step_s)
    return np.roll(factors, (network.pattern_start_s + begins_s) // network.pattern_step_s)


def set_quality(inp: InpFile, network: Network, spec: Quality, kind: str) -> None:
    """Simulate "age" or "chlorine". What the file says of another substance is dropped.

    Args:
        inp: A copy of the network's file, which is changed.
        network: The network so far.
        spec: The [quality] table.
        kind: "age" or "chlorine".
    """
    option = next((row.word(1) for row in inp.rows("OPTIONS") if row.starts("QUAL")), "NONE")
    present = {"AGE": "age", "NONE": None, "TRACE": None}.get(option, "chlorine")
    if present != kind:
        inp.set_option("OPTIONS", "Quality", *(["Age"] if kind == "age" else ["Chlorine", "mg/L"]))
        inp.remove("QUALITY")
        inp.remove("SOURCES")
    start = spec.start_age_h if kind == "age" else spec.start_chlorine_mg_l
    if start is not None:
        inp.remove("QUALITY")
        for node in network.node_ids if start else ():
            inp.add("QUALITY", node, start / (network.quality_unit if present == kind else 1))
    if kind == "chlorine" and spec.decay_per_day is not None:
        inp.set_option("REACTIONS", "Order Bulk", 1)
        inp.set_option("REACTIONS", "Order Tank", 1)
        inp.set_option("REACTIONS", "Global Bulk", -spec.decay_per_day)


def loaded(network: Network, loading: Loading) -> Network:
    """The network under one loading.

    Args:
        network: The network so far.
        loading: Its table.

    Returns:
        `network` itself if the loading changes nothing.

    Raises:
        InputError: If the loading names an element or a tag that the network lacks.
    """
    inp = network.inp.copy()
    if loading.all_pumps or loading.outage_h:
        edits.remove_controls(inp, network.ids("pump"))
        for pump in network.ids("pump"):
            edits.set_pump_speed(inp, pump, network.running_speed(pump))
    if loading.outage_h:
        edits.set_time(inp, "Duration", round(loading.outage_h * HOUR))
    if loading.step_min is not None:
        set_step(inp, round(loading.step_min * 60))
    with located(f"loading {loading.name!r}"):
        _conditions(inp, network, loading)
        _demands(inp, network, loading)
    return edited(network, inp)


def _demands(inp: InpFile, network: Network, loading: Loading) -> None:
    factor = network.demand_factor * loading.demand_factor
    if loading.demand_factor != 1:
        inp.set_option("OPTIONS", "Demand Multiplier", factor)
    if loading.demand_factor_by_tag:
        _scale_by_tag(inp, network, loading)
    if not (loading.flat_demand or loading.demands_l_s):
        return
    flat = edits.add_pattern(inp, "flat", [1.0])
    if loading.flat_demand:
        for section, position in (("JUNCTIONS", 3), ("DEMANDS", 2)):
            for row in inp.rows(section):
                row.set(position, flat)
    inp.remove("DEMANDS", lambda row: row.tokens[0] in loading.demands_l_s)
    for node, demand in loading.demands_l_s.items():
        network.number("junction", node)
        inp.row("JUNCTIONS", node).set(2, demand / 1000 / network.units.flow / factor)
        inp.row("JUNCTIONS", node).set(3, flat)


def _scale_by_tag(inp: InpFile, network: Network, loading: Loading) -> None:
    tags = network.tags("node")
    for tag in loading.demand_factor_by_tag:
        if tag not in tags.values():
            raise unknown("junction tag", tag, tags.values())
    for section, position in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for row in inp.rows(section):
            factor = loading.demand_factor_by_tag.get(tags.get(row.tokens[0], ""))
            if factor is not None and row.word(position):
                row.set(position, float(row.tokens[position]) * factor / loading.demand_factor)
