"""What users stored with a release opens in every later one. Never regenerate these samples."""

import shutil
from pathlib import Path

import pytest

import experiments
import wdsenv

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.fixture(autouse=True)
def samples(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


def test_a_finished_run_with_its_problem_and_solution(cli):
    result = experiments.load_result("finished")
    scores = wdsenv.load_problem("town.toml").evaluate(result.X)
    assert scores.objectives == pytest.approx(result.objectives)
    assert cli("evaluate", "town.toml", "finished/solution.json", "--json").json["feasible"]
    assert cli("export", "finished").status == cli("report", "finished").status == 0


@pytest.mark.parametrize("agent", ["memetic", "nsga2"])
def test_a_checkpoint_goes_on(agent):
    before = experiments.load_result(agent)
    after = experiments.solve("town.toml", agent, 400, out=agent)
    assert (before.status, after.status, after.evaluations) == ("interrupted", "finished", 400)
    assert (after.history.marks[: len(before.history.marks)] == before.history.marks).all()


def test_a_policy():
    policy = experiments.load_policy("policy")
    env = policy.make_env()
    assert env.action_space.contains(policy(env.reset(seed=0)[0]))
