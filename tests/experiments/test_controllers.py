import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3.common.env_util import make_vec_env

import experiments
import wdsenv
from agents import controllers
from agents.controllers.caution import Caution
from agents.controllers.descent import BATCH, Descent
from agents.controllers.safety import SafetyFilter
from experiments.control.contest import hold_contest
from wdsenv.control.task import load_task
from wdsenv.envs.control import ControlEnv

TASK = """network = "town.inp"
objectives = ["energy_cost"]
[[schedules]]
[energy]
price_per_kwh = [
    0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.2, 0.2, 0.2, 0.2, 0.2,
    0.2, 0.1, 0.1, 0.1, 0.1, 0.3, 0.3, 0.3, 0.3, 0.2, 0.05, 0.05,
]
[constraints]
min_pressure_m = 20
max_starts = 3
[control]
days = 2
horizon_h = 24
"""
BRIEF = {"envs": 2, "options": {"n_steps": 16, "batch_size": 32, "n_epochs": 1}}


@pytest.fixture
def task(town):
    Path("task.toml").write_text(TASK)
    return load_task("task.toml")


def figures(task, players, weeks=4, **conditions):
    return hold_contest(task, players, weeks, **conditions).report()["controllers"]


@pytest.mark.parametrize("agent", ["search", "imitation"])
def test_a_policy_learns(agent, task):
    experiments.train(task, agent, Path("policy"), 100_000, settings={"examples": 100})
    trained, untrained = experiments.load_policy("policy"), controllers.create("policy", task)
    rows = figures(task, {"before": untrained, "after": trained.controller}, weeks=20)
    assert rows["after"]["energy_cost"] < 0.95 * rows["before"]["energy_cost"]
    assert rows["after"]["share_without_violation"] >= 0.95


SPEEDS = {"schedules": [{"speed": [0.85, 1.05]}], "constraints": {"max_starts": None}}


def test_the_gradient_is_that_of_the_environments_own_cost(task):
    task = load_task(task, changes=SPEEDS | {"control": {"days": 1}})
    policy, rng = controllers.create("policy", task), np.random.default_rng(0)
    descent, (parameters, spread) = Descent(policy, 100), policy.first_guess()
    parameters[0] += 1  # speeds well inside their range, and a tank far from both its ends
    for n in range(BATCH):
        descent._trials.draw(n, rng)
    descent._trials.start_levels_m[:] = 3

    def cost(values):
        return np.sum(descent._play(descent._trials, values)[2].total_cost)

    gradient = descent.gradient(parameters)
    for direction in 0.05 * spread * rng.standard_normal((3, len(spread))):
        change = (cost(parameters + direction) - cost(parameters - direction)) / 2
        assert gradient @ direction == pytest.approx(change, rel=0.1)


def test_a_policy_for_speeds_learns_by_gradient(task):
    with pytest.raises(wdsenv.InputError, match="range of speeds"):
        experiments.train(task, "gradient", Path("refused"), 100)
    too_slow = load_task(task, changes=SPEEDS | {"schedules": [{"speed": [0.5, 1.1]}]})
    with pytest.raises(wdsenv.InputError, match="PU lifts nothing"):
        experiments.train(too_slow, "gradient", Path("refused"), 100)
    task = load_task(task, changes=SPEEDS)
    experiments.train(task, "gradient", Path("policy"), 30_000)
    trained, untrained = experiments.load_policy("policy"), controllers.create("policy", task)
    rows = figures(task, {"before": untrained, "after": trained.controller}, weeks=20)
    assert rows["after"]["energy_cost"] < 0.9 * rows["before"]["energy_cost"]
    assert rows["after"]["share_without_violation"] >= 0.95


def test_the_search_resumes_to_the_same_policy_on_any_threads(task, monkeypatch):
    from experiments.control.searching import SearchTraining

    experiments.train(task, "search", Path("whole"), 20_000, settings={"threads": 2})
    advance = SearchTraining.advance

    def crash(self, done):
        return advance(self, done) if done < 0.5 else 1 / 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(SearchTraining, "advance", crash)
        experiments.train(task, "search", Path("parts"), 20_000)
    experiments.train(task, "search", Path("parts"), 20_000)
    assert Path("parts/policy.json").read_text() == Path("whole/policy.json").read_text()


def test_hindsight_finds_the_best_of_all_schedules(town):
    Path("task.toml").write_text(TASK)
    task = load_task("task.toml", changes={"simulation": {"period_h": 2}, "control": {"days": 1}})
    row = figures(task, {"hindsight": controllers.create("hindsight", task)}, 1)["hindsight"]
    day = task.dates("test")[len(task.dates("test")) // 2]
    env, costs = wdsenv.make(task), []
    for schedule in np.arange(2**12)[:, None] >> np.arange(12) & 1:
        if 5 <= schedule.sum() <= 10:
            env.reset(seed=day.toordinal(), options={"date": day})
            infos = [env.step([on])[4] for on in schedule]
            if not any(info["violation_cost"] for info in infos):
                costs.append(sum(i["pumping_cost"] + i["stored_water_cost"] for i in infos))
    assert row["energy_cost"] == pytest.approx(min(costs), rel=1e-3)


@pytest.mark.parametrize("speed", [None, [0.85, 1.1]])
def test_mpc_comes_near_hindsight(speed, task):
    task = load_task(task, changes={"schedules": [{"speed": speed} if speed else {}]})
    players = {name: controllers.create(name, task) for name in ("mpc", "triggers", "hindsight")}
    rows = figures(task, players, weeks=2)
    assert (
        rows["mpc"]["share_without_violation"] == rows["hindsight"]["share_without_violation"] == 1
    )
    assert 0 <= rows["mpc"]["above_hindsight"] < min(0.1, rows["triggers"]["above_hindsight"])


def test_the_safety_filter_saves_a_controller_that_never_pumps(task):
    class Idle(controllers.base.Controller):
        def __call__(self, observation):
            return self.task.action(guard(observation, np.zeros(1)))

    task = load_task(task, changes={"constraints": {"max_starts": None}})
    guard = SafetyFilter(task)
    assert figures(task, {"idle": Idle(task)})["idle"]["share_without_violation"] >= 0.75
    guard = lambda observation, commands: commands  # noqa: E731
    assert figures(task, {"idle": Idle(task)})["idle"]["share_without_violation"] == 0


@pytest.mark.parametrize(("mismatch", "is_lowered"), [(0, False), (0.5, True)])
def test_caution_lowers_the_levels_only_if_the_model_is_wrong(mismatch, is_lowered, task):
    env, caution = ControlEnv(task, mismatch=mismatch), Caution(task)
    first = observation = env.reset(seed=0)[0]
    level, lowered = task.observation_names.index("level T"), []
    for _ in range(24):
        change = observation - caution(observation)
        assert not np.delete(change, level).any()
        lowered.append(change[level])
        observation = env.step(task.action([observation[level] < 0.7]))[0]
    assert min(lowered) == 0
    assert (np.mean(lowered) > 0.005) if is_lowered else (max(lowered) < 0.001)
    assert (caution(first) == first).all()  # another episode has begun


def test_the_shipped_policy_keeps_its_reserve_in_a_worn_network():
    task = load_task("net3-control")
    rows = figures(task, {"policy": controllers.create("policy", task)}, weeks=2, mismatch=0.1)
    assert rows["policy"]["share_without_violation"] == 1


def test_rollout_of_a_users_task(task, cli):
    outcome = cli(
        "rollout", "task.toml", "--weeks", 2, "--tuning", 200, "--events", "fire", "--json"
    )
    rows = outcome.json["controllers"]
    assert list(rows) == ["file", "triggers", "schedule", "mpc", "hindsight"]
    for row in rows.values():
        for k, cost in enumerate(row["weekly_energy_cost"]):
            assert (
                row["weekly_days_with_violation"][k]
                or cost >= rows["hindsight"]["weekly_energy_cost"][k]
            )
    assert rows["triggers"]["energy_cost"] < rows["file"]["energy_cost"]
    assert "events: fire" in Path("results/task-rollout/rollout.html").read_text()
    assert "comes with no policy" in cli("rollout", "task.toml", "--controllers", "policy").err
    assert "the nearest is 'mpc'" in cli("rollout", "task.toml", "--controllers", "mcp").err
    assert "the test period has 56" in cli("rollout", "task.toml", "--weeks", 99).err


@pytest.mark.parametrize(
    ("name", "rival"), [("van-zyl-control", "triggers"), ("net3-control", "file")]
)
def test_shipped_policies_also_do_well_on_the_generated_series(name, rival, builtin):
    builtin(name)
    rows = experiments.rollout(name, 2, controllers=["policy", rival])["controllers"]
    assert rows["policy"]["energy_cost"] < rows[rival]["energy_cost"]


@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        ("dqn", {"envs": 2, "options": {"learning_starts": 20}}),
        ("sb3", BRIEF | {"algorithm": "sb3_contrib:MaskablePPO"}),
        ("sb3", BRIEF | {"algorithm": "sb3_contrib:RecurrentPPO", "policy": "MlpLstmPolicy"}),
    ],
)
def test_library_algorithms_train_and_load(agent, settings, task):
    assert experiments.train(task, agent, Path("policy"), 64, settings=settings)
    policy = experiments.load_policy("policy")
    row = experiments.rollout(policy, 2, controllers=["policy"])["controllers"]["policy"]
    assert policy.steps >= 64 and np.isfinite(row["energy_cost"])
    if "Maskable" in policy.algorithm:
        assert row["extra_starts"] == 0


def test_one_policy_over_weights_of_cost_and_age(task):
    aged = load_task(task, ["energy_cost", "water_age"])
    options = {"options": BRIEF["options"] | {"policy_kwargs": {"activation_fn": torch.nn.ReLU}}}
    experiments.train(aged, "ppo", Path("policy"), 64, settings=BRIEF | options)
    policy = experiments.load_policy("policy")
    assert policy.weights.tolist() == [0.5, 0.5]
    assert policy.mean[-2:].sum() == pytest.approx(1, abs=1e-3)  # it saw the weights in training
    assert policy.model.policy.activation_fn is torch.nn.ReLU
    stored = np.load(next(Path("policy").glob("weights-*.npz")))
    assert (
        policy.model.policy.action_net.weight.detach().numpy() == stored["action_net.weight"]
    ).all()


def test_loading_a_policy_imports_nothing_unless_trusted(task, monkeypatch):
    experiments.train(task, "ppo", Path("policy"), 32, settings=BRIEF)
    Path("own_layers.py").write_text("from torch.nn import Tanh\n")
    monkeypatch.syspath_prepend(Path.cwd())
    for name, old, new in [
        ("problem.json", '"energy_cost"', '"own_layers:Tanh"'),
        (
            "policy.json",
            '"policy_kwargs": {}',
            '"policy_kwargs": {"activation_fn": {"$class": "own_layers:Tanh"}}',
        ),
    ]:
        path = Path("policy", name)
        text = path.read_text()
        path.write_text(text.replace(old, new))
        with pytest.raises(wdsenv.InputError, match="importing that runs code"):
            experiments.load_policy("policy")
        assert "own_layers" not in sys.modules
        if name == "problem.json":
            path.write_text(text)
    assert experiments.load_policy("policy", trust=True).model.policy.activation_fn is torch.nn.Tanh
    del sys.modules["own_layers"]

    path.write_text(json.dumps(json.loads(text) | {"mean": [0]}))
    with pytest.raises(wdsenv.InputError, match="its policy is damaged"):
        experiments.load_policy("policy")


def test_stable_baselines_vector_environment_takes_a_task_as_it_is():
    env = make_vec_env("wdsenv/Net3Control-v0", 2, seed=0)
    env.reset()
    _, rewards, _, infos = env.step(np.zeros((2, 2)))
    assert rewards == pytest.approx([info["vector_reward"].sum() for info in infos])
    assert env.render().shape[2] == 3


def test_a_stored_tuned_controller_opens():
    policy = experiments.load_policy(Path(__file__).parents[1] / "stored/format-2/tuned-policy")
    env = policy.make_env()
    assert policy(env.reset(seed=0, options={"start_levels_m": [1.2]})[0]).tolist() == [1]
    assert policy(env.reset(seed=0, options={"start_levels_m": [6]})[0]).tolist() == [0]
