"""Whole searches with screening report only what EPANET has scored."""

from pathlib import Path

import numpy as np
import pytest

import experiments
import wdsenv
from experiments.runs.folder import RunFolder
from experiments.runs.job import Job, Session
from wdsenv.problem.screener import Screener

BUDGET = 3000


def run(problem, agent="nsga2", budget=BUDGET, workers=1):
    session = Session(
        Job.checked(problem, agent, None, 1, budget, workers, screening=True), problem, None
    )
    session.advance(lambda: False)
    assert session.status == "finished", session.checkpoint().trace
    return session.checkpoint().progress


def assert_exact(problem, objectives, X):
    scores = problem.evaluate(X)
    assert len(X)
    assert scores.feasible.all()
    assert np.array_equal(scores.objectives, objectives)


@pytest.mark.parametrize("agent", ["memetic", "nsga2", "spea2"])
@pytest.mark.parametrize("name", ["hanoi", "two-reservoir"])
def test_the_front_is_epanets_and_the_same_for_any_workers(name, agent, builtin):
    problem = builtin(name)
    one, two = run(problem, agent), run(problem, agent, workers=3)
    assert_exact(problem, one.objectives, one.X)
    assert np.array_equal(one.X, two.X)
    assert one.history.records[-1, 2] == one.objectives[0, 0]
    assert np.array_equal(one.history.snapshots(2)[-1], one.objectives)
    assert one.evaluations == BUDGET
    assert len(one.X) <= one.epanet_runs / len(problem.cases) < BUDGET / 2


def test_interruptions_report_confirmed_fronts_and_change_nothing(builtin):
    problem = builtin("hanoi")
    job = Job.checked(problem, "nsga2", None, 1, BUDGET, screening=True)
    folder = RunFolder(Path("run"), job, problem)
    for until in (500, 1400, 2900):
        session = Session(job, problem, folder.load())
        session.advance(lambda s=session, until=until: s.ledger.evaluations >= until)
        checkpoint = session.checkpoint()
        checkpoint.status = "interrupted"
        folder.save(checkpoint)
        so_far = experiments.load_result("run")
        assert_exact(problem, so_far.objectives, so_far.X)
    assert len(so_far.X) > len(checkpoint.progress.X)
    session = Session(job, problem, folder.load())
    session.advance(lambda: False)
    resumed, whole = session.checkpoint().progress, run(problem)
    assert np.array_equal(resumed.X, whole.X)
    assert np.array_equal(resumed.history.fronts, whole.history.fronts)
    assert resumed.epanet_runs == whole.epanet_runs


def test_a_screen_that_flatters_gets_nothing_reported(builtin, monkeypatch):
    evaluate = Screener.evaluate

    def flattering(self, *arguments, **options):
        scores = evaluate(self, *arguments, **options)
        scores.objectives[:, 1] += 1e-3
        scores.violation[scores.violation < 5] = 0
        return scores

    monkeypatch.setattr(Screener, "evaluate", flattering)
    problem = builtin("hanoi")
    progress = run(problem)
    assert_exact(problem, progress.objectives, progress.X)
    assert progress.history.records[-1, 2] == progress.objectives[0, 0]


def test_the_least_violating_design_is_confirmed(builtin):
    problem = builtin("hanoi")
    progress = run(problem, "random", 400)
    scores = problem.evaluate(progress.closest[3:])
    assert not len(progress.X)
    assert progress.closest[:3].tolist() == [scores.violation[0], *scores.objectives[0]]


def test_a_comparison_screens_only_when_asked_and_does_not_mix():
    keys = {"problems": ["two-loop"], "agents": ["random"], "seeds": 1, "budget": 2000}
    (plain,) = experiments.compare(out="plain", **keys)
    (screened,) = experiments.compare(out="screened", screening=True, **keys)
    assert (plain.screened, plain.epanet_runs, screened.screened) == (False, 2000, True)
    assert screened.epanet_runs < 400
    assert screened.front == plain.front
    with pytest.raises(wdsenv.InputError, match="holds a run with screening off"):
        experiments.compare(out="plain", screening=True, **keys)
