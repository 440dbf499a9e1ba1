"""Whether a design can be signed: under every loading, at a one-minute step, and for a week."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Bools, Floats
from wdsenv.engineering.verdict import LOADINGS, MINUTE, WEEK, Check, TankLevels, Verdict
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint
from wdsenv.metrics.storage import in_use
from wdsenv.problem.problem import Problem, load_problem

WEEK_H = 168
MINUTE_S = 60
EMPTY_M = 0.001  # a tank this near its lowest level counts as empty
DRIFT_WINDOW_S = 2 * DAY  # long enough to hold a whole cycle of a tank on level controls
DRIFT_SHARE = 0.05  # of a tank's range: it may settle into a cycle this far below its start
CHART_STEP_S = HOUR // 2  # of the levels that a verdict keeps
# The first loading alone answers for the tanks' daily cycle. This one takes its place for free.
STAND_IN = {"name": "first moment", "duration_h": 0}


def verify(problem: Problem, x: ArrayLike) -> Verdict:
    """Check a design more strictly than a search can afford to.

    There are three stages. The first runs every loading, with each of its hydrants and bursts. The
    second repeats at a one-minute step those that run over time. The third runs the network for a
    week, if it has tanks and no loading lasts that long.

    Args:
        problem: The problem whose limits the design must keep.
        x: The design, which may be `problem.encode({})`, the network as built.

    Returns:
        Each check with its margin, place and time, and the tanks' levels over the week.

    Raises:
        InputError: If `x` is no design of the problem.
    """
    return _verifier(problem).verify(problem.space.check(x)[0])


def has_more_stages(problem: Problem) -> bool:
    """Whether `verify` asks more of a design than `problem.evaluate` does.

    Args:
        problem: Any problem.

    Returns:
        False for steady states of a network without tanks, and True otherwise.
    """
    return bool(len(problem.network.tanks)) or any(c.network.duration_s for c in problem.cases)


def loading_tables(problem: Problem) -> list[dict[str, Any]]:
    """The problem's `[[loadings]]`, to be changed and loaded again.

    Args:
        problem: Any problem.

    Returns:
        A new table for each loading, with the keys that it states, in SI units.
    """
    return [
        {"name": loading.name} | loading.model_dump(exclude_unset=True)
        for loading in problem.spec.loadings
    ]


def week_loading(problem: Problem) -> dict[str, Any] | None:
    """The loading that runs a design for a week.

    Args:
        problem: Any problem.

    Returns:
        The first loading made longer or, if that is a steady state, the exported file as it
        stands. None if the network has no tanks, or if a loading lasts a week already.
    """
    if not len(problem.network.tanks) or any(map(_lasts_a_week, problem.cases)):
        return None
    name, taken = WEEK, {case.name for case in problem.cases}
    while name in taken:
        name = f"whole {name}"
    first = loading_tables(problem)[0] if problem.cases[0].network.duration_s else {}
    return first | {"name": name, "duration_h": WEEK_H}


def _lasts_a_week(case: Case) -> bool:
    return case.network.duration_s >= WEEK_H * HOUR


class _Verifier:
    """The variants of one problem that the stages run, kept open from design to design."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._empty_today: dict[str, set[str]] = {}

    @cached_property
    def _stages(self) -> dict[str, Problem]:
        problem, stages = self._problem, {LOADINGS: self._problem}
        tables = loading_tables(problem)
        timed = [t for t, case in zip(tables, problem.cases) if case.network.duration_s]
        if timed and problem.network.step_s > MINUTE_S:
            loadings = tables if problem.cases[0].network.duration_s else [STAND_IN, *timed]
            changes = {"simulation": {"step_min": 1}, "loadings": loadings}
            stages[MINUTE] = load_problem(problem, changes=changes)
        if week := week_loading(problem):
            stages[WEEK] = load_problem(problem, changes={"loadings": [STAND_IN, week]})
        return stages

    def verify(self, x: Floats) -> Verdict:
        checks: list[Check] = []
        levels = minute_objectives = None
        for stage, variant in self._stages.items():
            for case, trace in variant.evaluator.simulate(x):
                if variant is not self._problem and case.name == STAND_IN["name"]:
                    continue
                for k, constraint in variant.evaluator.checks[case]:
                    checks.append(
                        _check(variant.constraint_names[k], constraint, case, trace, stage)
                    )
                if _lasts_a_week(case) and len(case.network.tanks) and stage != MINUTE:
                    checks += self._tank_checks(case, trace, stage)
                    levels = levels or _levels(case, trace)
                if stage == MINUTE and case.main:
                    scores = variant.evaluator.score_run(x[None], trace, ended=True)
                    minute_objectives = dict(
                        zip(variant.objective_names, scores.objectives[0].tolist())
                    )
        return Verdict(checks, levels, minute_objectives)

    def _tank_checks(self, case: Case, trace: Trace, stage: str) -> Iterator[Check]:
        """What a week must show although the problem does not say so."""
        limits, built = case.limits, in_use(case, trace)[0] > 0
        if not limits.tanks_never_empty:  # else the problem has its own rule
            spare = trace.level_m - trace.min_level_m[0] - EMPTY_M
            judged = built & (spare[0] > 0)
            if (spare[:, judged] < 0).any():
                judged &= ~self._empties_today(case)
            yield from _tank_check(
                "tank_emptied", np.where(judged, spare, np.inf), case, trace, stage
            )
        if stage == WEEK and (limits.tank_recovery is not None or limits.tank_closure is not None):
            start, span = trace.level_m[0], trace.max_level_m[0] - trace.min_level_m[0]
            slack = max(limits.tank_recovery or 0, 0) * span + (limits.tank_closure or 0) * start
            late = trace.level_m[trace.time_s >= trace.time_s[-1] - DRIFT_WINDOW_S].max(axis=0)
            spare = np.where(built, late - start + slack + DRIFT_SHARE * span, np.inf)
            yield from _tank_check("tank_drift_m", spare[None], case, trace, stage)

    def _empties_today(self, case: Case) -> Bools:
        """Which tanks run empty under this loading with no design in place."""
        if case.name not in self._empty_today:
            today = Case(self._problem.base, case.loading, case.limits, main=False).network
            trace = Simulator(today, []).run(np.empty((1, 0)))
            empty = trace.level_m.min(axis=0) < trace.min_level_m[0] + EMPTY_M
            self._empty_today[case.name] = {t for t, e in zip(today.ids("tank"), empty) if e}
        return np.array([tank in self._empty_today[case.name] for tank in case.network.ids("tank")])


# A search verifies many designs of one problem, and opening a large network takes seconds.
_verifier = lru_cache(maxsize=1)(_Verifier)


def _check(name: str, constraint: Constraint, case: Case, trace: Trace, stage: str) -> Check:
    excess = constraint.excess(case, trace)
    ids = case.network.ids(constraint.places) if constraint.places else [""]
    shortfalls = {id_: float(e) for id_, e in zip(ids, excess.max(axis=0)) if e > 0}
    if not shortfalls:
        return Check(name, case.name, stage, True)
    worst = max(shortfalls, key=shortfalls.__getitem__)
    place = f"{constraint.places} {worst}" if worst else ""
    return Check(name, case.name, stage, False, -shortfalls[worst], "", place, None, "", shortfalls)


def _tank_check(
    name: str, spare_m: Floats, case: Case, trace: Trace, stage: str
) -> Iterator[Check]:
    """A check from what each tank has to spare: a row a step, or one row for the whole run."""
    if np.isinf(spare_m).all():
        return
    ids, least = case.network.ids("tank"), spare_m.min(axis=0)
    tank = int(least.argmin())
    time_h = float(trace.time_s[spare_m[:, tank].argmin()] / HOUR) if len(spare_m) > 1 else None
    shortfalls = {id_: float(-spare) for id_, spare in zip(ids, least) if spare < 0}
    found = float(least[tank]), "m", f"tank {ids[tank]}", time_h
    yield Check(name, case.name, stage, not shortfalls, *found, shortfalls=shortfalls)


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
