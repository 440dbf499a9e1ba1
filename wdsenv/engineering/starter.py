"""A first problem file for a user's network."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from wdsenv import analysis
from wdsenv.errors import InputError
from wdsenv.files import parse_toml, read_bytes, write_atomic
from wdsenv.hydraulics.network import Network, read_network
from wdsenv.hydraulics.units import HOUR, INCH
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

USUAL_PRESSURE_M = 20
MAX_EXCEPTIONS = 20
METRIC_MM = (
    80,
    100,
    150,
    200,
    250,
    300,
    350,
    400,
    450,
    500,
    600,
    700,
    800,
    900,
    1000,
    1200,
    1400,
    1600,
    2000,
    2500,
    3000,
    4000,
    5200,
)


def write_starter(
    network_file: Path, task: str, out: Path, catalog: Path | None = None, overwrite: bool = False
) -> None:
    if out.exists() and (not overwrite or out.samefile(network_file)):
        raise InputError(f"{out} exists. Choose another --out, or pass --overwrite")
    network = read_network(read_bytes(network_file), str(network_file))
    figures, home = analysis.analyze(network), out.resolve().parent
    text = (
        "# Paths are relative to this file. A key may end in another unit: _ft, _in, _psi, _gpm.\n"
        f"format = 1\nnetwork = {_quoted(_relative(network_file, home))}\n"
    )

    def trial(**changes: Any) -> Problem:
        return Problem(Source(out.stem, str(out), parse_toml(text), home).with_changes(changes))

    if task == "design":
        text += _design(network, figures, _relative(catalog, home) if catalog else None)
        text += _limits(trial(), "the largest pipes")
    else:
        text += _operation(network, figures)
        text += _limits(trial(schedules=None), "the file's own controls")
        text += "tank_recovery = 0  # each tank ends no lower than it began\n"
        text += "max_starts = 3  # a pump, a day\n"
    trial()
    write_atomic(out, text)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _relative(path: Path, home: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), home)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _design(network: Network, figures: dict[str, Any], catalog: str | None) -> str:
    text = f"""objectives = ["cost", "network_resilience"]

# The analysis gives a peak demand of {1000 * figures["peak_demand_m3_s"]:,.1f} L/s.
# At 3 m/s, one pipe of {figures["max_diameter_mm"]} mm carries it.
# There are {len(figures["zones"])} pressure zone(s).

[[pipes]]  # all pipes; narrow it with ids = [...], tag = "..." or pattern = "P*"
actions = ["size"]  # to reinforce what is built: ["leave", "duplicate", "replace"]
# A table of [catalogs], or a CSV file with the columns diameter_mm and cost_per_m:
catalog = {_quoted(catalog or "placeholder")}
"""
    if not catalog:
        us = network.units.diameter == INCH
        sizes = np.array(analysis.INCHES) * 25.4 if us else np.array(METRIC_MM)
        needed = max(
            1.5 * figures["max_diameter_mm"],
            1000 * np.quantile(network.diameter_m[network.pipes], 0.95),
        )
        sizes = sizes[: max(np.searchsorted(sizes, needed - 1) + 1, 4)]
        text += f"""
[catalogs.placeholder]  # PLACEHOLDER prices: put in your own
diameter_{"in" if us else "mm"} = {np.rint(sizes / (25.4 if us else 1)).astype(int).tolist()}
cost_per_m = {np.rint(20 + 0.02 * sizes**1.4).astype(int).tolist()}
"""
    if network.duration_s:
        peak_s = analysis.demand_periods(network)[analysis.total_demand_m3_s(network).argmax()]
        text += f"""
[[loadings]]  # Remove this table to check the file's whole duration, which is slower.
name = "peak demand"
start_h = {peak_s / HOUR:.10g}
duration_h = 0
"""
    return text


def _operation(network: Network, figures: dict[str, Any]) -> str:
    if not len(network.pumps):
        raise InputError(f"{network.inp.name}: has no pumps to operate; use --task design")
    text = f"""objectives = ["energy_cost", "pump_switches"]

# The analysis asks for {figures["balancing_storage_m3"]:,.0f} m3 of balancing storage.
# The tanks hold {figures["tank_volume_m3"]:,.0f} m3.

[simulation]
duration_h = 24
period_h = 1

[[schedules]]  # every pump, on or off; narrow it with pumps = [...]
# speed = [0.5, 1.0]  # for variable speed
"""
    if not network.price_per_kwh(np.arange(24) * HOUR).any():
        text += f"""
[energy]  # PLACEHOLDER prices, hour by hour from midnight: put in your own
price_per_kwh = {[0.08] * 7 + [0.2] * 16 + [0.08]}
# price_per_kwh = "tariff.csv"  # or a file with the columns hour and price_per_kwh
"""
    return text


def _limits(problem: Problem, means: str) -> str:
    """Limits that the problem's starting design keeps."""
    case, trace = next(problem.evaluator.simulate(problem.space.start))
    network = case.network
    pressure = (trace.head_m.min(axis=0) - network.elevation_m)[: network.junction_count]
    low = np.flatnonzero(network.has_demand & (pressure < USUAL_PRESSURE_M + 1))
    reached = {network.node_ids[node]: math.floor(pressure[node] - 1) for node in low}
    text = "\n[constraints]\n"
    if len(low) > MAX_EXCEPTIONS:
        text += (
            f"# {USUAL_PRESSURE_M} m is usual, but with {means} {len(low):,} junctions have less.\n"
        )
        text += f"min_pressure_m = {min(reached.values())}\n"
    else:
        text += f"min_pressure_m = {USUAL_PRESSURE_M}\n"
    if 0 < len(low) <= MAX_EXCEPTIONS:
        exceptions = ", ".join(f"{_quoted(node)} = {value}" for node, value in reached.items())
        text += (
            f"# With {means}, these junctions have less.\nmin_pressure_at_m = {{ {exceptions} }}\n"
        )
    text += 'min_pressure_no_demand_m = "none"\n# max_velocity_m_s = 3\n'
    if trace.code.any():
        text += f"warnings = false  # EPANET warns even with {means}\n"
    return text
