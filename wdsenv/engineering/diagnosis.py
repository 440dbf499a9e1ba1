"""Why a design fails, and whether its score survives a finer time step."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.decisions.pipes import Pipes
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Outcome
from wdsenv.metrics.service import UNSOLVED
from wdsenv.metrics.storage import in_use, riser_closure
from wdsenv.problem.problem import Problem, load_problem

AUDIT_STEP_MIN = 1


@dataclass(frozen=True)
class Failure:
    """One constraint under one loading, at the place where it fails by most."""

    constraint: str
    loading: str
    place: str
    amount: float
    places: int  # how many fail
    total: float

    def __str__(self) -> str:
        if self.amount >= UNSOLVED and not self.place:
            return (
                f"EPANET cannot solve loading {self.loading!r}, or only in thousands of tiny steps"
            )
        where = f" at {self.place}" if self.place else ""
        others = f", and at {self.places - 1} more" if self.places > 1 else ""
        what = f"{self.constraint} fails by {self.amount:.4g}"
        return f"{what}{where}{others} (loading {self.loading!r})"


def failures(problem: Problem, x: ArrayLike) -> list[Failure]:
    """What fails under every loading, the final ones included."""
    return _failures(problem, problem.evaluator.simulate(problem.space.check(x)[0]))


def _failures(problem: Problem, runs: Iterable[tuple[Case, Trace]]) -> list[Failure]:
    found = []
    for case, trace in runs:
        for k, constraint in problem.evaluator.checks[case]:
            excess = constraint.excess(case, trace).max(axis=0)
            if excess.any():
                kind, at = constraint.places, int(excess.argmax())
                place = f"{kind} {case.network.ids(kind)[at]}" if kind else ""
                amounts = float(excess[at]), int((excess > 0).sum()), float(excess.sum())
                found.append(Failure(problem.constraint_names[k], case.name, place, *amounts))
    return found


def assess(problem: Problem, x: ArrayLike) -> dict[str, Any]:
    """One design's objectives, violations and tank levels, ready for JSON."""
    runs = problem.evaluator.simulate(problem.space.check(x)[0])
    case, trace = main = next(runs)
    found, scores = _failures(problem, chain([main], runs)), problem.evaluate(x)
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
        outcome = Outcome(problem.full(x)[None], problem.plan, problem.spec, [(case, trace)])
        report["soft_violations"] = {"riser_closure_h": float(riser_closure(outcome)[0])}
    return report


def audit(problem: Problem, x: ArrayLike) -> dict[str, Any] | None:
    """`assess` at a one-minute step, or None for a problem of steady states."""
    if not any(case.network.duration_s for case in problem.cases):
        return None
    step_min = min(AUDIT_STEP_MIN, problem.network.step_s / 60)
    return assess(load_problem(problem, changes={"simulation": {"step_min": step_min}}), x)


def out_of_reach(problem: Problem) -> list[Failure]:
    """Minimum pressures that even the largest pipes miss, where pipes are all that can change."""
    pipes = problem.plan.find(Pipes)
    if not pipes or len(problem.plan.decisions) > 1:
        return []
    capacity = pipes.diameter_m**2.63 + pipes.twin_diameter_m**2.63
    x = pipes.variables_for(np.argmax(capacity, axis=1)[None])[0, problem.plan.free]
    return [failure for failure in failures(problem, x) if failure.constraint == "min_pressure_m"]
