"""A design by its problem's own rules: its scores, and why it fails."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Floats
from wdsenv.decisions.pipes import Pipes
from wdsenv.engineering.incidents import cut_offs
from wdsenv.engineering.stages import Run, constraints_of
from wdsenv.engineering.verdict import LOADINGS, Check
from wdsenv.engineering.verification import design_checks, judge
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Outcome
from wdsenv.metrics.storage import in_use, riser_closure
from wdsenv.problem.problem import Problem, load_problem

AUDIT_STEP_MIN = 1
CAPACITY_EXPONENT = 2.63  # Hazen-Williams: at one head loss, flow grows as the diameter to this


@dataclass(frozen=True)
class Failure:
    """One constraint under one loading, at the place where it fails by most.

    Attributes:
        constraint: Its name.
        loading: The loading's name.
        place: Such as "junction J3".
        amount: By how much it fails there, in the constraint's unit.
        places: How many places fail.
        total: The sum of their amounts.
        sentence: All that in words, with the hour and the hydrant or burst.
    """

    constraint: str
    loading: str
    place: str
    amount: float
    places: int
    total: float
    sentence: str = ""

    def __str__(self) -> str:
        return self.sentence or f"{self.constraint} fails by {self.amount:.4g} at {self.place}"


def failures(problem: Problem, x: ArrayLike) -> list[Failure]:
    """What fails under every loading, the final ones included.

    Args:
        problem: The problem.
        x: One of its designs.

    Returns:
        One failure for each constraint and loading; none for a feasible design.
    """
    problem, design = problem.narrowed(x)
    return _failures(problem, design, problem.evaluator.simulate(design))


def _failures(problem: Problem, x: Floats, runs: Iterable[tuple[Case, Trace]]) -> list[Failure]:
    judged = (Run(LOADINGS, case, trace, constraints_of(problem, case)) for case, trace in runs)
    return [_failure(c) for c in (*judge(judged), *design_checks(problem, x)) if not c.passed]


def _failure(check: Check) -> Failure:
    amounts = check.shortfalls.values()
    figures = max(amounts), len(amounts), sum(amounts)
    return Failure(check.constraint, check.loading, check.place, *figures, str(check))


def assess(problem: Problem, x: ArrayLike) -> dict[str, Any]:
    """Score one design under every loading.

    Args:
        problem: The problem.
        x: One of its designs, which may be `problem.encode({})`.

    Returns:
        For JSON: its `objectives`, whether it is `feasible`, its `violations` by constraint, and
        its `failures` in sentences. Where they apply, also `end_levels_m`, `soft_violations` and
        `cut_off`, the bursts that leave consumers without a source.
    """
    problem, design = problem.narrowed(x)
    scores, runs = problem.evaluator.inspect(design)
    (case, trace), found = runs[0], _failures(problem, design, runs)
    report = {
        "objectives": dict(zip(problem.objective_names, scores.objectives[0].tolist())),
        "feasible": not found,
        "violations": {
            name: sum((f.total for f in found if f.constraint == name), 0.0)
            for name in problem.constraint_names
        },
        "failures": [str(failure) for failure in found],
    }
    if case.network.duration_s:
        tanks = zip(case.network.ids("tank"), trace.level_m[-1].tolist(), in_use(case, trace)[0])
        report["end_levels_m"] = {tank: level for tank, level, built in tanks if built}
    if case.limits.riser_closure_penalty is not None:
        outcome = Outcome(problem.full(design)[None], problem.plan, problem.spec, [(case, trace)])
        report["soft_violations"] = {"riser_closure_h": float(riser_closure(outcome)[0])}
    if any(case.loading.breaks for case in problem.cases):
        report["cut_off"] = cut_offs(runs)
    return report


def audit(problem: Problem, x: ArrayLike) -> dict[str, Any] | None:
    """Score one design at a one-minute step.

    Args:
        problem: The problem.
        x: One of its designs.

    Returns:
        What `assess` gives at that step, or None for a problem of steady states.
    """
    if not any(case.network.duration_s for case in problem.cases):
        return None
    problem, design = problem.narrowed(x)
    step_min = min(AUDIT_STEP_MIN, problem.network.step_s / 60)
    return assess(load_problem(problem, changes={"simulation": {"step_min": step_min}}), design)


def largest_pipes(problem: Problem) -> Floats:
    """The design that gives each pipe its greatest capacity.

    Args:
        problem: A problem whose only decisions are pipes.

    Returns:
        The design.
    """
    pipes = problem.plan.find(Pipes)
    assert pipes
    capacity = pipes.diameter_m**CAPACITY_EXPONENT + pipes.twin_diameter_m**CAPACITY_EXPONENT
    return pipes.variables_for(np.argmax(capacity, axis=1)[None])[0, problem.plan.free]


def out_of_reach(problem: Problem) -> list[Failure]:
    """The minimum pressures that even the largest pipes miss.

    Args:
        problem: Any problem.

    Returns:
        Their failures; none unless pipes are all that can change.
    """
    if not problem.plan.find(Pipes) or len(problem.plan.decisions) > 1:
        return []
    found = failures(problem, largest_pipes(problem))
    return [failure for failure in found if failure.constraint == "min_pressure_m"]
