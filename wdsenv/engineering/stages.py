"""The runs that verify a design: every loading, then a one-minute step, then a week."""

from collections.abc import Collection, Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.engineering.verdict import LOADINGS, MINUTE, STAGES, WEEK
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint
from wdsenv.metrics.storage import MASS_BALANCE
from wdsenv.problem.problem import Problem, load_problem

WEEK_H = 168
MINUTE_S = 60
EMPTY_M = 0.001  # a tank this near its lowest level counts as empty
PIECE_VALUES = 2_000_000  # steps x links: a longer run is judged in pieces, to spare memory
OUTLINE_STEP_S = 900  # of the steps that are kept of such a run, for limits on all of it
PER_RUN = (
    "first",
    "diameter_m",
    "min_level_m",
    "max_level_m",
)  # a trace's other arrays are per step
# The first loading alone answers for the tanks' daily cycle. This one takes its place for free.
STAND_IN = {"name": "(first moment)", "duration_h": 0}


class Run(NamedTuple):
    """A design's trace under one loading, or a piece of it, with the constraints to judge on it."""

    stage: str
    case: Case
    trace: Trace
    constraints: dict[str, Constraint]
    complete: bool = True  # whether the trace reaches from the start to the end


def has_more_stages(problem: Problem) -> bool:
    """Whether verifying asks more of a design than `problem.evaluate` does.

    Args:
        problem: Any problem.

    Returns:
        False for steady states of a network without tanks, and True otherwise.
    """
    return bool(len(problem.network.tanks)) or any(c.network.duration_s for c in problem.cases)


def lasts_a_week(case: Case) -> bool:
    """Whether a loading is one run of a week or more.

    Args:
        case: The loading.

    Returns:
        False for a shorter one, and for fires, bursts and outages.
    """
    return case.network.duration_s >= WEEK_H * HOUR and is_one_run(case)


def is_one_run(case: Case) -> bool:
    """Whether a loading is a single run, which fires, bursts and outages are not."""
    return not (case.loading.has_incidents or case.loading.outage_h)


def constraints_of(problem: Problem, case: Case) -> dict[str, Constraint]:
    """What a problem asks under one of its loadings.

    Args:
        problem: Any problem.
        case: The loading.

    Returns:
        The constraints, by name.
    """
    return {problem.constraint_names[k]: c for k, c in problem.evaluator.checks[case]}


def loading_tables(problem: Problem) -> list[dict[str, Any]]:
    """The problem's `[[loadings]]`, to be changed and loaded again.

    Args:
        problem: Any problem.

    Returns:
        A new table for each loading, with the keys that it states, in SI units.
    """
    return [loading.model_dump(exclude_unset=True) for loading in problem.spec.loadings]


def week_loading(problem: Problem) -> dict[str, Any] | None:
    """The loading that runs a design for a week.

    Args:
        problem: Any problem.

    Returns:
        The first loading made longer or, if that is a steady state, the exported file as it
        stands. None if the network has no tanks, or if a loading lasts a week already.
    """
    if not len(problem.network.tanks) or any(map(lasts_a_week, problem.cases)):
        return None
    name, taken = WEEK, {case.name for case in problem.cases}
    while name in taken:
        name = f"whole {name}"
    first = loading_tables(problem)[0] if problem.cases[0].network.duration_s else {}
    return first | {"name": name, "duration_h": WEEK_H}


class Stages:
    """The variants of one problem that verification runs, kept open from design to design.

    Args:
        problem: The problem.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def minute(self) -> Problem | None:
        """The problem at a one-minute step; None if it has no longer steps."""
        problem, tables = self.problem, loading_tables(self.problem)
        timed = [table for table, case in zip(tables, problem.cases) if case.network.duration_s]
        if not timed or all(case.network.step_s <= MINUTE_S for case in problem.cases):
            return None
        for table in tables:
            if table.get("step_min"):
                table["step_min"] = min(table["step_min"], 1)
        loadings = tables if problem.cases[0].network.duration_s else [STAND_IN, *timed]
        return load_problem(problem, changes={"simulation": {"step_min": 1}, "loadings": loadings})

    @cached_property
    def week(self) -> Problem | None:
        """The problem with `week_loading` alone; None if it needs none."""
        week = week_loading(self.problem)
        return load_problem(self.problem, changes={"loadings": [STAND_IN, week]}) if week else None

    def runs(self, x: Floats, stages: Collection[str] = STAGES) -> Iterator[Run]:
        """Simulate a design, stage by stage.

        Args:
            x: A design within the problem's space.
            stages: Which to run. The one-minute step takes longest.

        Yields:
            Runs, each valid until the next is asked for. A loading may come as several.
        """
        if LOADINGS in stages:
            yield from _runs(LOADINGS, self.problem, x)
        if MINUTE in stages and self.minute:
            yield from _runs(MINUTE, self.minute, x)
        if WEEK in stages and self.week:
            yield from _runs(WEEK, self.week, x)


def _runs(stage: str, problem: Problem, x: Floats) -> Iterator[Run]:
    # EPANET lets an empty tank supply for a step. Loadings after the first step round that fault.
    # Their mass balance is judged once, at their own step: a finer one adds only rounding, and a
    # replay in plain EPANET, as an engineer will make it, has the fault.
    def constraints(case: Case, balance: bool) -> dict[str, Constraint]:
        own = constraints_of(problem, case)
        return {name: c for name, c in own.items() if balance or c is not MASS_BALANCE}

    cases = [case for case in problem.cases if case.name != STAND_IN["name"]]
    long = [case for case in cases if stage == MINUTE and _is_too_long(case)]
    for case, trace in problem.evaluator.simulate(x, [c for c in cases if c not in long]):
        yield Run(stage, case, trace, constraints(case, case.main or stage != MINUTE))
        if stage != MINUTE and _differs_from_plain(case, trace):
            settings = problem.plan.settings(problem.full(x)[None], case.loading)
            plain = Simulator(case.network, problem.plan.targets).run(settings)
            yield Run(WEEK, case, plain, constraints(case, balance=False))
    for case in long:
        both = constraints(case, balance=False)
        whole = {name: c for name, c in both.items() if c.whole_run}
        stepwise = {name: c for name, c in both.items() if not c.whole_run}
        outline = []
        for piece in problem.evaluator.pieces(case, x, _piece_steps(case)):
            yield Run(stage, case, piece, stepwise, complete=False)
            outline.append(_outline(piece))
        yield Run(stage, case, _joined(outline), whole)


def _piece_steps(case: Case) -> int:
    return max(PIECE_VALUES // len(case.network.link_ids), 2)


def _is_too_long(case: Case) -> bool:
    steps = case.network.duration_s // case.network.step_s
    return steps > _piece_steps(case) and not case.main and is_one_run(case)


def _differs_from_plain(case: Case, trace: Trace) -> bool:
    if case.main or case.lead_in or not lasts_a_week(case):
        return False
    return bool((trace.level_m[1:] < trace.min_level_m + EMPTY_M).any())


def _outline(piece: Trace) -> Trace:
    """A copy of a piece's first step, its last, and those on the quarter hours."""
    kept = piece.time_s % OUTLINE_STEP_S == 0
    kept[[0, -1]] = True
    arrays = {field.name: getattr(piece, field.name) for field in fields(piece)}
    return Trace(
        **{n: a.copy() if n in PER_RUN or not len(a) else a[kept] for n, a in arrays.items()}
    )


def _joined(pieces: list[Trace]) -> Trace:
    names = [field.name for field in fields(Trace) if field.name not in PER_RUN]
    arrays = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in names}
    time_s = arrays["time_s"]
    arrays["step_s"] = np.diff(time_s, append=time_s[-1])
    return replace(pieces[0], first=np.array([0, len(time_s)]), **arrays)
