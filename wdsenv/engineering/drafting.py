"""A problem file in the making: what every task of `init` starts from."""

import json
import math
import os
from pathlib import Path

import numpy as np

from wdsenv import analysis
from wdsenv.files import parse_toml, read_bytes
from wdsenv.hydraulics.network import read_network
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

USUAL_PRESSURE_M = 20
MAX_EXCEPTIONS = 20


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


class Draft:
    def __init__(self, network_file: Path, out: Path) -> None:
        self._out, self._home = out, out.resolve().parent
        self.network = read_network(read_bytes(network_file), str(network_file))
        self.figures = analysis.analyze(self.network)
        self.warnings: list[str] = []
        self.header = (
            "# Paths are relative to this file. A key may end in another unit: "
            "_ft, _in, _psi, _gpm.\n"
            f"format = 1\nnetwork = {quoted(self.relative(network_file))}\n"
        )

    def relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path.resolve(), self._home)).as_posix()
        except ValueError:  # on another drive
            return path.resolve().as_posix()

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)

    def problem(self, text: str) -> Problem:
        document = parse_toml(self.header + text)
        return Problem(Source(self._out.stem, str(self._out), document, self._home))

    def constraints(self, text: str, extra: str = "") -> str:
        source = self.problem(text).source.with_changes({"schedules": None})
        return _limits(Problem(source), "the starting design") + extra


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
        exceptions = ", ".join(f"{quoted(node)} = {value}" for node, value in reached.items())
        text += (
            f"# With {means}, these junctions have less.\nmin_pressure_at_m = {{ {exceptions} }}\n"
        )
    text += 'min_pressure_no_demand_m = "none"\n# max_velocity_m_s = 3\n'
    if trace.code.any():
        text += f"warnings = false  # EPANET warns even with {means}\n"
    return text
