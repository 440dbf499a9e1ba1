"""What users stored with a release opens in every later one. Never regenerate these samples."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import experiments
import wdsenv
from experiments.runs import snapshot
from experiments.runs.checkpoint import read_checkpoint

STORED = Path(__file__).parent / "stored"
FORMATS = sorted(folder.name for folder in STORED.iterdir())
INTERRUPTED = [
    path.parent.relative_to(STORED).as_posix() for path in sorted(STORED.glob("*/*/checkpoint.npz"))
]


def unpack(name):
    shutil.copytree(STORED / name, Path(), dirs_exist_ok=True)


@pytest.mark.parametrize("name", FORMATS)
def test_a_finished_run_with_its_problem_and_solution(name, cli):
    unpack(name)
    result = experiments.load_result("finished")
    scores = wdsenv.load_problem("town.toml").evaluate(result.X)
    assert scores.objectives == pytest.approx(result.objectives)
    assert cli("evaluate", "town.toml", "finished/solution.json", "--json").json["feasible"]
    assert cli("export", "finished").status == cli("report", "finished").status == 0


@pytest.mark.parametrize("sample", INTERRUPTED)
def test_a_checkpoint_goes_on(sample):
    name, folder = sample.split("/")
    unpack(name)
    before = experiments.load_result(folder)
    after = experiments.solve(
        before.load_problem(), before.agent, before.budget, settings=before.settings, out=folder
    )
    assert (before.status, after.status) == ("interrupted", "finished")
    assert after.evaluations == before.budget or before.agent == "hybrid-lp"
    assert after.evaluations > before.evaluations
    assert (after.history.marks[: len(before.history.marks)] == before.history.marks).all()
    for point in before.objectives * before.signs:
        assert (after.objectives * after.signs <= point).all(axis=1).any()


@pytest.mark.parametrize("agent", ["nsga2", "spea2"])
def test_a_migrated_population_has_its_scores(agent):
    unpack("format-1")
    state = snapshot.unpack(read_checkpoint(Path(agent, "checkpoint.npz"))[0].agent)
    scores = wdsenv.load_problem("town.toml").evaluate(state["designs"])
    assert len(state["designs"]) == {"nsga2": 100, "spea2": 12}[agent]
    assert scores.losses == pytest.approx(state["losses"])
    assert scores.violation == pytest.approx(state["violation"])


@pytest.mark.parametrize(("agent", "population"), [("memetic", 4), ("pymoo", 20)])
def test_an_agent_that_starts_anew_gets_its_population_and_the_front(agent, population):
    unpack("format-1")
    checkpoint = read_checkpoint(Path(agent, "checkpoint.npz"))[0]
    designs = wdsenv.load_problem("town.toml").space.check(checkpoint.initial_designs)
    assert np.array_equal(designs[population:], checkpoint.progress.X)


@pytest.mark.parametrize("sample", ["format-1/policy", "format-2/policy", "format-2/tuned-policy"])
def test_a_policy(sample):
    name, folder = sample.split("/")
    unpack(name)
    policy = experiments.load_policy(folder)
    env = policy.make_env()
    assert env.action_space.contains(policy(env.reset(seed=0)[0]))
