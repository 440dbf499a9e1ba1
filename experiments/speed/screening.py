"""`screen` against `evaluate`, side by side on the same designs."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from experiments.report.tables import Cell, Table
from experiments.runs.job import Job, Session
from experiments.speed.timing import seconds
from wdsenv.arrays import Floats
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.problem.scores import Scores

PROBLEMS = ("hanoi", "fossolo", "pescara", "modena", "balerma", "kl", "exeter")
SEARCH_BUDGET = 10_000  # evaluations; fewer on a large network, so as to solve at most
SEARCH_LINKS = 4_000_000  # this many links in all
TIMED_LINKS = 400_000  # designs x links in one timing, which takes EPANET about 0.2 s
POPULATION = 64  # the designs in a call, as an agent sends them


def searched_designs(problem: Problem, count: int) -> Floats:
    """Run `memetic`, and keep designs that it asks to have scored.

    Args:
        problem: One that can be screened.
        count: How many designs to keep, at most.

    Returns:
        The designs in their order, spread evenly over the whole search.
    """
    asked, screen = [], problem.screener.evaluate

    def recorded(X: Floats, *arguments: Any, **options: Any) -> Scores:
        asked.append(X.copy())
        return screen(X, *arguments, **options)

    budget = min(SEARCH_BUDGET, SEARCH_LINKS // len(problem.network.link_ids))
    job = Job.checked(problem, "memetic", None, 0, budget, 1, screening=True)
    with mock.patch.object(problem.screener, "evaluate", recorded):
        Session(job, problem, None).advance(lambda: False)
    X = np.vstack(asked)
    return X[np.linspace(0, len(X) - 1, min(count, len(X))).astype(int)]


def _row(problem: Problem, kind: str, X: Floats) -> list[Cell]:
    before = problem.screener.epanet_runs
    screened, exact = problem.screen(X, details=True), problem.evaluate(X, details=True)
    left_to_epanet = (problem.screener.epanet_runs - before) / len(X)
    assert screened.state and exact.state
    error_m = np.abs(screened.state.head_m - exact.state.head_m).max()

    def by_population() -> None:
        for first in range(0, len(X), POPULATION):
            problem.screen(X[first : first + POPULATION])

    evaluate, one, two, small = seconds(
        partial(problem.evaluate, X),
        partial(problem.screen, X),
        partial(problem.screen, X, 2),
        by_population,
        repeats=5,
    )
    return [
        problem.name,
        kind,
        *(float(f"{1e6 * taken / len(X):.3g}") for taken in (evaluate, one)),
        *(round(ratio, 1) for ratio in (evaluate / one, evaluate / small)),
        round(one / two, 2),
        round(100 * left_to_epanet, 2),
        round(float(error_m), 3),
        int((screened.feasible != exact.feasible).sum()),
    ]


def side_by_side() -> Table:
    """Time `screen` and `evaluate` on random designs and on those of a real search.

    Returns:
        For each problem and kind of design: both times, the gains, and how far the two agree.
    """
    rows = []
    for problem in map(load_problem, PROBLEMS):
        count = TIMED_LINKS // len(problem.network.link_ids) // POPULATION * POPULATION
        rows.append(_row(problem, "search", searched_designs(problem, count)))
        rows.append(_row(problem, "random", problem.space.sample(count, np.random.default_rng(0))))
    times = ["evaluate", "screen", "gain", f"gain, {POPULATION} a call", "speed-up of 2 threads"]
    agreement = ["% left to EPANET", "most head difference (m)", "other verdicts"]
    return Table(
        "Screening: microseconds for one design, with objectives and constraints",
        ["problem", "designs", *times, *agreement],
        rows,
    )
