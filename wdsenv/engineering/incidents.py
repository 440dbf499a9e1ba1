"""What fires and bursts do to a design: the cases that a search must watch, and lists of all."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Floats
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.bursts import lost_m3_s, served_share
from wdsenv.metrics.service import spare_pressure_m
from wdsenv.problem.problem import Problem, load_problem

FAILING_KEPT = 6  # of one design's failing cases under one loading; one cure often mends many
TIGHTEST_KEPT = 2  # of its cases that pass, which are the next to fail as a search saves money
# A usual fire in a residential area: 500 US gallons a minute, with 20 psi left.
USUAL_FIRE = {"name": "usual fire", "fire_flow_l_s": 32, "min_pressure_m": 14}
EVERY_BURST = {"name": "any burst", "breaks": "all"}
MOST_FLOW = 16  # times the flow that is asked for: the search for an available flow ends there
FLOW_STEPS_PER_L_S = 10  # an available flow is rounded down to a tenth of a litre a second

WorkingSet = dict[str, list[str]]  # by loading, the hydrants or pipes to watch, the worst first


def working_set(
    problem: Problem, X: ArrayLike, known: Mapping[str, Sequence[str]] = {}
) -> WorkingSet:
    """The few fires and bursts that decide whether designs like these pass.

    Args:
        problem: The whole problem. Every one of its cases is run on each design.
        X: A few designs, a row each.
        known: An earlier working set, all of which is kept.

    Returns:
        For each loading of fires or bursts, the ids of the designs' worst failing cases, then the
        known ones, then their tightest passing cases. Bursts are left out where the objective
        `served_in_bursts` needs them all.
    """
    working = {}
    for case in problem.evaluator.incident_cases:
        if case.loading.breaks and "served_in_bursts" in problem.objective_names:
            continue
        failing, tight = [], []
        for x in problem.space.check(X):
            ranked, failures = problem.evaluator.worst_incidents(case, x)
            ids = case.part(ranked).incidents
            failing += ids[: min(failures, FAILING_KEPT)]
            tight += ids[failures : failures + TIGHTEST_KEPT]
        working[case.name] = list(dict.fromkeys([*failing, *known.get(case.name, ()), *tight]))
    return working


def focus(
    loadings: Sequence[Mapping[str, Any]], working: Mapping[str, Sequence[str]]
) -> list[dict[str, Any]]:
    """Narrow a problem's loadings to a working set.

    Args:
        loadings: Its `[[loadings]]` tables.
        working: What `working_set` gave.

    Returns:
        New tables, for `load_problem(problem, changes={"loadings": ...})`.
    """
    tables = [dict(table) for table in loadings]
    for table in tables:
        if ids := working.get(table["name"]):
            table["breaks" if table.get("breaks") else "fire_nodes"] = list(ids)
    return tables


def hydrants(problem: Problem, x: ArrayLike, weakest: int | None = None) -> list[dict[str, Any]]:
    """The flow that each hydrant can give, on top of the demand, within its loading's limits.

    A problem without fires is tried with a usual one at the start of its first loading.

    Args:
        problem: Any problem.
        x: One of its designs.
        weakest: List only this many of each loading: those whose fires leave the least to spare.

    Returns:
        A row for each hydrant of each fire loading, the weakest first. It has the `loading`, the
        `hydrant`, its `required_l_s` and `available_l_s`, its `pressure_m` at the required flow,
        and the constraint and place that the available flow is `limited_by`. That is empty for a
        hydrant that gives at least 16 times what is required.
    """
    problem, design = _with_loading(problem, x, USUAL_FIRE, "fire_flow_l_s")
    rows = []
    for case in (c for c in problem.evaluator.incident_cases if c.loading.fire_flow_l_s):
        if weakest:
            case = case.part(problem.evaluator.worst_incidents(case, design)[0][:weakest])
        pressure_m = [
            trace.least(trace.head_m)[np.arange(len(part.elements)), part.elements]
            - case.network.elevation_m[part.elements]
            for part, trace in problem.evaluator.simulate(design, [case])
        ]
        figures = (
            1000 * case.fire_m3_s,
            *_available(problem, case, design),
            np.concatenate(pressure_m),
        )
        rows += [
            {
                "loading": case.name,
                "hydrant": id_,
                "required_l_s": round(float(required), 3),
                "available_l_s": float(available),
                "pressure_m": round(float(pressure), 2),
                "limited_by": limit,
            }
            for id_, required, available, limit, pressure in zip(case.incidents, *figures)
        ]
    return sorted(rows, key=lambda row: row["available_l_s"] - row["required_l_s"])


def _available(problem: Problem, case: Case, x: Floats) -> tuple[Floats, list[str]]:
    """Bisect for all hydrants at once, in whole steps of flow. `low` passes and `high` fails."""
    per_m3_s = 1000 * FLOW_STEPS_PER_L_S
    trial = np.ceil(case.fire_m3_s * per_m3_s - 1e-6).clip(1)
    most = (
        MOST_FLOW
        * np.maximum(trial, FLOW_STEPS_PER_L_S * (case.loading.fire_flow_l_s or 0)).round()
    )
    low, high = np.zeros(len(trial)), most + 1
    limits = np.full(len(trial), "", dtype=object)
    while len(open_ := np.flatnonzero(high - low > 1)):
        tried = case.part(open_, trial[open_] / per_m3_s)
        runs = problem.evaluator.simulate(x, [tried])
        failures = np.array([text for run in runs for text in _failures(problem, *run)])
        passed, failed = open_[failures == ""], open_[failures != ""]
        low[passed], high[failed], limits[failed] = (
            trial[passed],
            trial[failed],
            failures[failures != ""],
        )
        trial = np.where(high > most, np.minimum(2 * low, most), (low + high) // 2)
    return low / FLOW_STEPS_PER_L_S, limits.tolist()


def cut_offs(runs: Iterable[tuple[Case, Trace]]) -> list[dict[str, Any]]:
    """The bursts that leave consumers without any source, which no pipe size can cure.

    Args:
        runs: One design's, as `problem.evaluator.simulate` yields them.

    Returns:
        A row for each such burst, the worst first, with its `loading`, the `pipe`, the number of
        consumers `cut_off` and their demand `lost_l_s`, as a mean over the run.
    """
    rows = [row for run in runs if run[0].loading.breaks for row in _losses(*run) if row["cut_off"]]
    return sorted(rows, key=lambda row: -row["lost_l_s"])


def _losses(case: Case, trace: Trace) -> list[dict[str, Any]]:
    dry = np.isnan(trace.most(trace.head_m)[:, : case.network.junction_count])
    counts = (dry & case.network.has_demand).sum(axis=1).tolist()
    lost_l_s = (1000 * lost_m3_s(case, trace)).round(3).tolist()
    return [
        {"loading": case.name, "pipe": pipe, "cut_off": count, "lost_l_s": lost}
        for pipe, count, lost in zip(case.incidents, counts, lost_l_s)
    ]


def bursts(problem: Problem, x: ArrayLike) -> list[dict[str, Any]]:
    """How critical each pipe is: what its burst costs the consumers.

    A problem without bursts is tried with every one at the start of its first loading.

    Args:
        problem: Any problem.
        x: One of its designs.

    Returns:
        A row for each built pipe of each burst loading, the most critical first. It has the
        `loading`, the `pipe`, the number of consumers `cut_off`, their mean demand `lost_l_s`, the
        share of all demand that is `served` if demand depends on pressure, the least `spare_m` of
        pressure at the other junctions (None without a limit), and the constraint that `fails`.
    """
    problem, design = _with_loading(problem, x, EVERY_BURST, "breaks")
    evaluator, rows = problem.evaluator, []
    for case in (case for case in evaluator.incident_cases if case.loading.breaks):
        driven = evaluator.simulate(design, [case.pressure_driven])
        served = iter([share for run in driven for share in served_share(*run).round(4).tolist()])
        for run in evaluator.simulate(design, [case]):
            spare_m = run[1].least(spare_pressure_m(*run)).min(axis=1).round(2).tolist()
            rows += [
                row
                | {
                    "served": next(served),
                    "spare_m": spare if spare < np.inf else None,
                    "fails": fails,
                }
                for row, spare, fails in zip(_losses(*run), spare_m, _failures(problem, *run))
            ]
    return sorted(rows, key=lambda row: (row["served"], row["spare_m"] or 0))


def _with_loading(
    problem: Problem, x: ArrayLike, usual: dict[str, Any], key: str
) -> tuple[Problem, Floats]:
    """The problem, with a usual loading added if none has this key, and the design in it."""
    if not any(getattr(loading, key) for loading in problem.spec.loadings):
        first = problem.spec.loadings[0].model_dump(exclude_unset=True)
        added = first | {"duration_h": 0} | usual
        problem = load_problem(problem, changes={"loadings": [first, added]})
    problem, design = problem.narrowed(x)
    return problem, problem.space.check(design)[0]


def _failures(problem: Problem, case: Case, trace: Trace) -> list[str]:
    """For each run, a constraint that it breaks and where, or "". Warnings are named last."""
    found = [""] * len(trace.start)
    for k, constraint in problem.evaluator.checks[case][::-1]:
        excess = constraint.excess(case, trace)
        ids = case.network.ids(constraint.places) if constraint.places else None
        for run in np.flatnonzero(excess.any(axis=1)):
            where = f" at {constraint.places} {ids[excess[run].argmax()]}" if ids else ""
            found[run] = found[run] or problem.constraint_names[k] + where
    return found
