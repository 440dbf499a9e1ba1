"""A problem's simulation settings and loadings, written into its network file."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics import edits
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.loadings.spec import Conditions, Energy, Loading, Quality, Simulation, TankLevels

Level = TypeVar("Level", float, Floats)
HourlyPrices = Callable[[list[float] | str], list[float]]
MAX_PATTERN_VALUES = 2_000_000


def edited(network: Network, inp: InpFile) -> Network:
    return network if inp.text() == network.inp.text() else Network(inp)


def start_levels(mode: TankLevels, start: Level, low: Level, high: Level) -> tuple[Level, Level]:
    """A tank's starting and lowest level. From "lowest" it may draw its emergency volume."""
    levels = {"file": start, "full": high, "half": (low + high) / 2, "lowest": low}
    return levels[mode], low * (mode != "lowest")


def simulated(network: Network, spec: Simulation, grid_s: int) -> Network:
    """The network under [simulation]. Patterns and steps are refined to fit `grid_s`, if not 0."""
    inp = network.inp.copy()
    if not spec.controls:
        inp.remove("CONTROLS")
        inp.remove("RULES")
    if spec.step_min is not None:
        set_step(inp, round(spec.step_min * 60))
    _conditions(inp, network, spec)
    if spec.clock_h is not None:
        _set_clock(inp, round(spec.clock_h * HOUR))
    network = edited(network, inp)
    return _on_grid(network, grid_s) if grid_s else network


def set_step(inp: InpFile, seconds: int) -> None:
    edits.set_time(inp, "Hydraulic Timestep", seconds)


def _set_clock(inp: InpFile, seconds: int) -> None:
    hours, half = seconds // HOUR % 12 or 12, "AM" if seconds % DAY < DAY / 2 else "PM"
    inp.set_option("TIMES", "Start ClockTime", f"{hours}:{seconds // 60 % 60:02}", half)


def _conditions(inp: InpFile, network: Network, spec: Conditions) -> None:
    if spec.duration_h is not None:
        edits.set_time(inp, "Duration", round(spec.duration_h * HOUR))
    if shift := round(spec.start_h * HOUR):
        edits.set_time(inp, "Pattern Start", network.pattern_start_s + shift)
        _set_clock(inp, network.clock_start_s + shift)
    if spec.tank_levels != "file":
        for row in (inp.row("TANKS", tank) for tank in network.ids("tank")):
            start, low = start_levels(spec.tank_levels, *map(float, row.tokens[2:5]))
            row.set(2, start)
            if spec.tank_levels == "lowest":
                row.set(3, low)
                row.set(6, 0)
    for link in spec.closed:
        if network.number("link", link) in network.pumps:
            edits.set_pump(inp, link, "PATTERN", None)
        edits.set_status(inp, link, "Closed")
    edits.remove_controls(inp, spec.closed)


def _on_grid(network: Network, grid_s: int) -> Network:
    inp = network.inp.copy()
    step = math.gcd(network.pattern_step_s, network.pattern_start_s, grid_s)
    if (repeats := network.pattern_step_s // step) > 1:
        if repeats * sum(len(row.tokens) for row in inp.rows("PATTERNS")) > MAX_PATTERN_VALUES:
            raise InputError(f"the period and the pattern step share only {step} s; align them")
        for id_ in dict.fromkeys(row.tokens[0] for row in inp.rows("PATTERNS")):
            edits.set_pattern(inp, id_, np.repeat(edits.pattern(inp, id_), repeats).tolist())
        edits.set_time(inp, "Pattern Timestep", step)
    # EPANET stops at report times whatever the pattern start; at pattern changes it may not.
    if step % network.report_step_s:
        edits.set_time(inp, "Report Timestep", math.gcd(step, network.report_step_s))
    if any(row.starts("REPO", "STAR") and row.word(2).strip("0:.") for row in inp.rows("TIMES")):
        edits.set_time(inp, "Report Start", 0)
    return edited(network, inp)


def as_pattern(network: Network, values: list[float], step_s: int, begins_s: int = 0) -> Floats:
    """A repeating series whose first value holds `begins_s` into the run, as pattern factors."""
    factors = np.repeat(values, step_s // network.pattern_step_s)
    return np.roll(factors, (network.pattern_start_s + begins_s) // network.pattern_step_s)


def set_energy(inp: InpFile, network: Network, spec: Energy, hourly: HourlyPrices) -> None:
    def price(series: list[float] | str, name: str) -> tuple[float, str | None]:
        prices = hourly(series)
        if len(prices) == 1:
            return prices[0], None
        factors = as_pattern(network, prices, HOUR, -network.clock_start_s)
        return 1.0, edits.add_pattern(inp, name, factors.tolist())

    def existing(pattern: str) -> str:
        if not inp.find("PATTERNS", pattern):
            raise unknown("pattern", pattern, (row.tokens[0] for row in inp.rows("PATTERNS")))
        return pattern

    if spec.efficiency_percent is not None:
        inp.set_option("ENERGY", "Global Efficiency", spec.efficiency_percent)
    if spec.price_per_kwh is not None:
        inp.remove("ENERGY", lambda row: row.word(len(row.tokens) - 2)[:4] in ("PRIC", "PATT"))
        base, pattern = price(spec.price_per_kwh, "tariff")
        inp.add("ENERGY", "Global", "Price", base)
        if pattern:
            inp.add("ENERGY", "Global", "Pattern", pattern)
    if spec.price_pattern is not None:
        inp.set_option("ENERGY", "Global Pattern", existing(spec.price_pattern))
    for pump, tariff in spec.pumps.items():
        network.number("pump", pump)
        pattern = tariff.price_pattern and existing(tariff.price_pattern)
        if tariff.price_per_kwh is not None:
            base, pattern = price(tariff.price_per_kwh, f"tariff_{pump}")
            edits.set_pump_energy(inp, pump, "Price", 1)
            pattern = pattern or edits.add_pattern(inp, f"tariff_{pump}", [base])
        if pattern:
            edits.set_pump_energy(inp, pump, "Pattern", pattern)


def set_quality(inp: InpFile, network: Network, spec: Quality, kind: str) -> None:
    """Simulate "age" or "chlorine". What the file says of another substance is dropped."""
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
            inp.add("QUALITY", node, start)
    if kind == "chlorine" and spec.decay_per_day is not None:
        inp.set_option("REACTIONS", "Order Bulk", 1)
        inp.set_option("REACTIONS", "Order Tank", 1)
        inp.set_option("REACTIONS", "Global Bulk", -spec.decay_per_day)


def loaded(network: Network, loading: Loading) -> Network:
    """The network under one loading."""
    inp = network.inp.copy()
    if loading.all_pumps or loading.outage_h:
        edits.remove_controls(inp, network.ids("pump"))
        for pump in network.ids("pump"):
            edits.set_pump(inp, pump, "PATTERN", None)
            edits.set_status(inp, pump, None)
    if loading.outage_h:
        edits.set_time(inp, "Duration", round(loading.outage_h * HOUR))
        inp.remove("CONTROLS", lambda row: row.word(3) == "AT")
    with located(f"loading {loading.name!r}"):
        _conditions(inp, network, loading)
        _demands(inp, network, loading)
    return edited(network, inp)


def _demands(inp: InpFile, network: Network, loading: Loading) -> None:
    factor = network.demand_factor * loading.demand_factor
    if loading.demand_factor != 1:
        inp.set_option("OPTIONS", "Demand Multiplier", factor)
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
