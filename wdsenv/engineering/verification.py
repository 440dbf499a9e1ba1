"""Whether a design can be signed: under every loading, at a one-minute step, and for a week."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Bools, Floats
from wdsenv.engineering.stages import EMPTY_M, WEEK_H, Run, Stages, lasts_a_week
from wdsenv.engineering.verdict import LOADINGS, MINUTE, STAGES, WEEK, Check, TankLevels, Verdict
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.case import Case
from wdsenv.loadings.spec import Limits, Loading
from wdsenv.metrics.base import Constraint
from wdsenv.metrics.storage import REFILL_WINDOW_S, in_use
from wdsenv.problem.problem import Problem

DRIFT_SHARE = 0.05  # of a tank's range: it may settle into a cycle this far below its start
CHART_STEP_S = HOUR // 2  # of the levels that a verdict keeps

# A search verifies many designs of one problem, and opening a large network takes seconds.
_stages = lru_cache(maxsize=2)(Stages)


def verify(problem: Problem, x: ArrayLike, minute: bool = True) -> Verdict:
    """Check a design more strictly than a search can afford to.

    There are three stages. The first runs every loading, with each of its hydrants and bursts. The
    second repeats at a one-minute step those that run over time. The third runs the network for a
    week, if it has tanks and no loading lasts that long. Over a week no tank may run empty that
    does not today, and a tank that must end its day as it began may not drift downwards.

    Args:
        problem: The problem whose limits the design must keep.
        x: The design, which may be `problem.encode({})`, the network as built.
        minute: Whether to run the second stage, which takes longest.

    Returns:
        Each check with its margin, place and time, and the tanks' levels over the week.

    Raises:
        InputError: If `x` is no design of the problem.
    """
    problem, design = problem.narrowed(x)
    stages, checks = _stages(problem), design_checks(problem, design)
    levels = minute_objectives = None
    for run in stages.runs(design, STAGES if minute else (LOADINGS, WEEK)):
        if run.stage != MINUTE and lasts_a_week(run.case) and len(run.case.network.tanks):
            run.constraints.update(_week_constraints(problem, run))
            levels = levels or _levels(run.case, run.trace)
        checks += judge([run])
        if run.stage == MINUTE and run.case.main and stages.minute:
            scores = stages.minute.evaluator.score_run(design[None], run.trace, ended=True)
            minute_objectives = dict(zip(problem.objective_names, scores.objectives[0].tolist()))
    return Verdict(_tightest(checks), levels, minute_objectives)


def judge(runs: Iterable[Run]) -> list[Check]:
    """Check a design's runs against their constraints.

    Args:
        runs: Of one design. A loading may come as several.

    Returns:
        One check for each stage, loading and constraint.
    """
    return _tightest(_check(*named, run) for run in runs for named in run.constraints.items())


def _tightest(checks: Iterable[Check]) -> list[Check]:
    kept: dict[tuple[str, str, str], Check] = {}
    for check in checks:
        key = check.stage, check.loading, check.constraint
        kept[key] = _tighter(kept[key], check) if key in kept else check
    return list(kept.values())


def _check(name: str, constraint: Constraint, run: Run) -> Check:
    """One constraint on one trace, at its tightest place, moment and incident."""
    case, trace = run.case, run.trace
    excess = constraint.excess(case, trace)
    ids = case.network.ids(constraint.places) if constraint.places else [""]
    shortfalls = {id_: e for id_, e in zip(ids, excess.max(axis=0).tolist()) if e > 0}
    check = Check(name, case.name, run.stage, not shortfalls, unit=constraint.unit)
    spare = constraint.margin(case, trace) if constraint.margin else np.full((1, 1), np.inf)
    row, at = np.unravel_index(spare.argmin(), spare.shape)
    time_h = None
    if np.isfinite(spare[row, at]):
        margin, incident = spare[row, at], trace.run[row]
        if case.network.duration_s and not constraint.whole_run:
            time_h = case.loading.start_h + int(trace.time_s[row]) / HOUR
    elif shortfalls:
        incident, at = np.unravel_index(excess.argmax(), excess.shape)
        margin = -excess[incident, at]
    else:
        return check
    return replace(
        check,
        margin=float(margin),
        place=f"{constraint.places} {ids[at]}" if constraint.places else "",
        time_h=time_h,
        case=case.run_label(int(incident)),
        shortfalls=shortfalls,
    )


def _tighter(one: Check, other: Check) -> Check:
    """One check from those on two parts of a loading."""
    tighter = min(one, other, key=lambda c: (c.passed, np.inf if c.margin is None else c.margin))
    both = one.shortfalls, other.shortfalls
    ids = one.shortfalls | other.shortfalls
    return replace(tighter, shortfalls={i: max(part.get(i, 0) for part in both) for i in ids})


def design_checks(problem: Problem, x: Floats) -> list[Check]:
    """Check the limits on a design as a whole, such as on its cost.

    Args:
        problem: The problem.
        x: A design within its space.

    Returns:
        One check for each such limit.
    """
    checks, limits = [], problem.evaluator.design_checks
    violations = problem.evaluate(x).violations[0].tolist() if limits else []
    for k, limit in limits:
        excess = violations[k]
        names = problem.constraint_names[k], problem.cases[0].name, LOADINGS
        found = {"margin": -excess, "shortfalls": {"": excess}} if excess else {}
        checks.append(Check(*names, not excess, unit=limit.unit, **found))
    return checks


def _week_constraints(problem: Problem, run: Run) -> dict[str, Constraint]:
    """What a week must show although the problem does not say so."""
    limits, constraints = run.case.limits, {}
    if not limits.tanks_never_empty:  # else the problem has its own rule
        spare_m = _above_empty_m(problem, run.case, run.trace)
        constraints["tank_emptied"] = _tank_constraint(spare_m, whole_run=False)
    if run.stage == WEEK and not (limits.tank_recovery is limits.tank_closure is None):
        spare_m = _above_drift_m(run.case, run.trace)
        constraints["tank_drift_m"] = _tank_constraint(spare_m, whole_run=True)
    return constraints


def _tank_constraint(spare_m: Floats, whole_run: bool) -> Constraint:
    def given(array: Floats) -> Callable[[Case, Trace], Floats]:
        return lambda case, trace: array

    excess = np.maximum(-spare_m.min(axis=0, keepdims=True), 0)
    return Constraint(
        given(excess), places="tank", whole_run=whole_run, unit="m", margin=given(spare_m)
    )


def _above_empty_m(problem: Problem, case: Case, trace: Trace) -> Floats:
    """Each tank's water at each step; infinite if it is unbuilt, starts empty or empties today."""
    spare_m = trace.level_m - trace.min_level_m[0] - EMPTY_M
    judged = (in_use(case, trace)[0] > 0) & (spare_m[0] > 0)
    if (spare_m[:, judged] < 0).any():
        judged &= ~_empties_today(problem, case)
    return np.where(judged, spare_m, np.inf)


@lru_cache(maxsize=2)
def _empties_today(problem: Problem, case: Case) -> Bools:
    """Which tanks run empty in the file's own week, under the problem's simulation settings."""
    week = Loading(name=WEEK, duration_h=case.network.duration_s / HOUR)
    today = Case(problem.base, week, Limits(), main=True).network
    trace = Simulator(today, []).run(np.empty((1, 0)))
    empty = trace.level_m.min(axis=0) < trace.min_level_m[0] + EMPTY_M
    return np.isin(case.network.ids("tank"), np.array(today.ids("tank"))[empty])


def _above_drift_m(case: Case, trace: Trace) -> Floats:
    """How far each tank rises in the last two days above the level that it must get back to."""
    limits, start_m = case.limits, trace.level_m[0]
    range_m = trace.max_level_m[0] - trace.min_level_m[0]
    slack_m = max(limits.tank_recovery or 0, 0) * range_m + (limits.tank_closure or 0) * start_m
    highest_m = trace.level_m[trace.time_s >= trace.time_s[-1] - REFILL_WINDOW_S].max(axis=0)
    spare_m = highest_m - start_m + slack_m + DRIFT_SHARE * range_m
    return np.where(in_use(case, trace) > 0, spare_m, np.inf)


def _levels(case: Case, trace: Trace) -> TankLevels:
    built = np.flatnonzero(in_use(case, trace)[0])
    time_s = np.arange(0, min(trace.time_s[-1], WEEK_H * HOUR) + 1, CHART_STEP_S)
    columns = [np.interp(time_s, trace.time_s, trace.level_m[:, tank]) for tank in built]
    return TankLevels(
        time_s / HOUR,
        [case.network.ids("tank")[tank] for tank in built],
        np.reshape(columns, (len(built), len(time_s))).T,
        trace.min_level_m[0, built],
        trace.max_level_m[0, built],
    )
