"""A first problem file for a user's network."""

from pathlib import Path
from typing import Any

import numpy as np

from wdsenv import analysis
from wdsenv.engineering.drafting import Draft, quoted
from wdsenv.engineering.operation_starter import operation_tables
from wdsenv.errors import InputError
from wdsenv.files import write_atomic
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.units import HOUR, INCH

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
    draft = Draft(network_file, out)
    if task == "design":
        text = _design(draft.network, draft.figures, draft.relative(catalog) if catalog else None)
        text += draft.constraints(text)
    else:
        text = operation_tables(draft)
    draft.problem(text)
    write_atomic(out, draft.header + text)


def _design(network: Network, figures: dict[str, Any], catalog: str | None) -> str:
    text = f"""objectives = ["cost", "network_resilience"]

# The analysis gives a peak demand of {1000 * figures["peak_demand_m3_s"]:,.1f} L/s.
# At 3 m/s, one pipe of {figures["max_diameter_mm"]} mm carries it.
# There are {len(figures["zones"])} pressure zone(s).

[[pipes]]  # all pipes; narrow it with ids = [...], tag = "..." or pattern = "P*"
actions = ["size"]  # to reinforce what is built: ["leave", "duplicate", "replace"]
# A table of [catalogs], or a CSV file with the columns diameter_mm and cost_per_m:
catalog = {quoted(catalog or "placeholder")}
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
