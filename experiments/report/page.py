"""The report on a comparison: one file that needs no network."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.analysis.contest import Contest
from experiments.report.figures import INDICATORS, best_known, colours
from experiments.report.tables import Table
from experiments.report.templates import render
from wdsenv.arrays import Floats
from wdsenv.hydraulics.simulator import run_size
from wdsenv.hydraulics.units import HOUR
from wdsenv.problem.drawing import drawing, layout
from wdsenv.problem.problem import Problem

DESIGN_VALUES = 2_500_000  # numbers in all of a page's designs, at about 4 bytes each
SIMULATED_BYTES = (
    3e8  # of results for one problem's designs, which bounds the time to simulate them
)
MAX_POINTS = 200
MAX_STEPS = 200

Curves = dict[str, dict[str, dict[str, Floats]]]  # by agent, indicator and axis


def _listed(values: Floats, digits: int = 8) -> Any:
    """For JSON: rounded, and with None for what is not finite."""
    if values.ndim > 1:
        return [_listed(row, digits) for row in values]
    return [
        float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values.tolist()
    ]


def _design(problem: Problem, x: Floats) -> dict[str, Any]:
    view, network = drawing(problem, x), problem.network
    moved = np.flatnonzero(
        (view.ends != network.ends).any(axis=1)
        | (view.places != layout(problem.base, network))[view.ends[:, 0]].any(axis=1)
    )
    design = {
        "diameters": np.where(view.built, np.rint(1000 * view.diameter_m), -1).astype(int).tolist(),
        "pressures": np.rint(10 * view.pressure_m).astype(int).tolist(),
        "risers": [
            [int(k), int(view.ends[k, 1]), *_listed(view.places[view.ends[k, 0]], 6)] for k in moved
        ],
    }
    if network.duration_s:
        trace = view.trace
        rows = _thinned(len(trace.time_s), MAX_STEPS)
        tanks = np.isin(network.tanks, view.ends[view.built])
        design["hours"] = _listed(trace.time_s[rows] / HOUR, 5)
        design["levels"] = [
            _listed(level, 3) if built else None
            for level, built in zip(trace.level_m[rows].T, tanks)
        ]
        design["speeds"] = _listed(trace.speed[rows].T, 3)
    return design


def _thinned(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _problem(contest: Contest, curves: Curves, values: float) -> dict[str, Any]:
    problem = contest.first.load_problem()
    network = problem.network
    steps, width = run_size(network)
    size = (
        len(network.node_ids)
        + len(network.link_ids)
        + min(2 * steps, MAX_STEPS) * (len(network.tanks) + len(network.pumps) + 1)
    )
    most = int(
        np.clip(
            min(values / size, SIMULATED_BYTES / steps / width) / len(contest.runs), 2, MAX_POINTS
        )
    )
    agents = []
    for label, colour in colours(contest).items():
        run = contest.typical(label)
        points = _thinned(len(run.X), most)
        agents.append(
            {
                "label": label,
                "colour": colour,
                "seed": run.seed,
                "index": points.tolist(),
                "points": _listed(run.objectives[points]),
                "designs": [_design(problem, x) for x in run.X[points]],
                "curves": {
                    name: {axis: _listed(band, 6) for axis, band in axes.items()}
                    for name, axes in curves[label].items()
                },
            }
        )
    return {
        "name": contest.name,
        "objectives": problem.objective_names,
        "note": contest.scale_note() if contest.several else "",
        "assumptions": problem.spec.assumptions,
        "known": _listed(best_known(contest)),
        "knownIsFront": contest.published is not None,
        "agents": agents,
        "network": {
            "places": _listed(layout(problem.base, network), 6),
            "ends": network.ends.tolist(),
            **{f"{kind}s": network.ids(kind) for kind in ("node", "link", "tank", "pump")},
        },
    }


def page(
    title: str, contests: Sequence[Contest], curves: Sequence[Curves], tables: Mapping[str, Table]
) -> str:
    """Report on a comparison.

    Args:
        title: The page's heading.
        contests: The runs on each problem.
        curves: For each problem, what `Contest.curves` gives for each agent.
        tables: The ranking, summary, tests and runs, by those names.

    Returns:
        The page's HTML.
    """
    problems = [
        _problem(contest, own, DESIGN_VALUES / len(contests))
        for contest, own in zip(contests, curves)
    ]
    return render(
        "page.html",
        ["page.js"],
        title=title,
        tables=tables,
        data={"problems": problems, "indicators": INDICATORS},
        versions=contests[0].first.versions,
    )
