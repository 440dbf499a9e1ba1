"""The improvement environment, and the policy that plays it."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import experiments
import wdsenv
from agents.graph_policy import policy
from agents.graph_policy.__main__ import main
from agents.graph_policy.networks import generated_problem
from experiments.runs.job import Job, Session
from wdsenv.envs.downstream import downstream

FOOT_M, GPM_L_S = 0.3048, 0.0630902


def branch(copies=1, us_units=False, price=1.0):
    """A reservoir with `copies` like branches, each of two pipes in a row."""
    metre, litre, mm = (1 / FOOT_M, 1 / GPM_L_S, 1 / 25.4) if us_units else (1, 1, 1)
    junctions = "".join(
        f"A{k} {5 * metre} {30 * litre}\nB{k} {8 * metre} {20 * litre}\n" for k in range(copies)
    )
    pipes = "".join(
        f"a{k} R A{k} {900 * metre} {300 * mm} 120\nb{k} A{k} B{k} {500 * metre} {300 * mm} 120\n"
        for k in range(copies)
    )
    Path("branch.inp").write_text(
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR {40 * metre}\n[PIPES]\n{pipes}"
        f"[OPTIONS]\nUnits {'GPM' if us_units else 'LPS'}\n"
    )
    Path("branch.toml").write_text(
        'network = "branch.inp"\nobjectives = ["cost"]\n[[pipes]]\ncatalog = "sizes"\n'
        "[catalogs.sizes]\ndiameter_mm = [100, 150, 200, 250, 300]\n"
        f"cost_per_m = {[price * cost for cost in (20, 30, 45, 60, 80)]}\n"
        "[constraints]\nmin_pressure_m = 20\n"
    )
    return wdsenv.make("branch.toml", mode="improvement")


def test_features_depend_on_neither_units_nor_currency_nor_size():
    seen = []
    for env in (branch(), branch(us_units=True, price=1000), branch(copies=5)):
        env.reset()
        for _ in range(2):
            observation = env.step(np.zeros(env.action_space.shape))[0]
        seen.append(observation)
    plain, other_units, larger = seen
    assert other_units["pipes"] == pytest.approx(plain["pipes"], abs=2e-3)
    assert other_units["nodes"] == pytest.approx(plain["nodes"], abs=2e-3)
    local = np.array(env.unwrapped.pipe_features) != "demand_share"
    assert larger["pipes"][:2, local] == pytest.approx(plain["pipes"][:, local], abs=2e-3)
    assert larger["nodes"][:2] == pytest.approx(plain["nodes"][:2], abs=2e-3)


def test_the_forecast_of_a_move_is_exact_on_a_branch():
    env = branch()
    observation, _ = env.reset(options={"design": [3, 2]})
    room = observation["pipes"][1, env.unwrapped.pipe_features.index("room")]
    problem = env.unwrapped.problem
    before, after = problem.evaluate([[3, 2], [3, 1]], details=True).state.surplus_m[:, 1]
    assert np.sinh(room) == pytest.approx(before / (before - after), rel=1e-3)


def test_what_lies_downstream_by_hand():
    """Node 3 feeds 0, which feeds 1 and 2. Node 1 feeds 2 as well, and a tank, node 4."""
    ends = np.array([[3, 0], [0, 1], [2, 0], [1, 2], [1, 4]])
    flows, demands = np.array([[12.0, 8, -3, 1, 5]]), np.array([[1.0, 2, 4]])
    found = downstream(ends, flows, demands, np.array([[0, 10, 100.0]]), np.array([[9, 2, 5.0]]))
    assert found.share[0].tolist() == [1, 1, 0.75, 0.25, 0]
    assert found.served_m3_s[0].tolist() == [7, 3, 3, 1, 0]
    assert found.price[0].tolist() == [110, 35, 75, 25, 0]
    assert found.least_surplus_m[0].tolist() == [2, 2, 5, 5, np.inf]


@pytest.mark.filterwarnings("ignore::UserWarning")  # about the vector reward
@pytest.mark.parametrize("name", ["hanoi", "two-reservoir", "anytown"])
def test_an_episode_scores_as_evaluate_does(name, builtin):
    problem = builtin(name)
    env = wdsenv.make(problem, mode="improvement", steps=5).unwrapped
    check_env(wdsenv.ScalarReward(env), skip_render_check=True)
    env.reset(seed=0)
    env.action_space.seed(0)
    for step in range(5):
        observation, _, ended, cut, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert (ended, cut) == (False, step == 4)
    assert list(info["objectives"].values()) == problem.evaluate(env.x).objectives[0].tolist()
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_moves_stop_at_the_ends_of_the_catalogue():
    env = branch().unwrapped
    env.reset(options={"design": [4, 1]})
    reward = env.step([2, 0])[1] + env.step([2, 0])[1]
    assert env.x.tolist() == [4, 0]
    assert reward[0] == pytest.approx(500 * (30 - 20) / (1400 * 80))
    assert env.action_masks().tolist() == [True, True, False, False, True, True]


def test_bad_input_is_refused():
    env = branch()
    env.reset()
    for attempt, message in [
        (lambda: env.step([1, 3]), r"action\[1\] must be 0, 1 or 2, not 3"),
        (lambda: env.step([1]), "an action is 2 numbers"),
        (lambda: env.reset(options={"design": [9, 9]}), "options design"),
        (lambda: env.reset(options={"desing": [1, 1]}), "desing"),
        (lambda: wdsenv.make("hanoi", mode="improve"), "the nearest is 'improvement'"),
        (lambda: wdsenv.make("hanoi", mode="improvement", steps=0), "steps"),
        (lambda: wdsenv.make("net3-age", mode="improvement"), "no pipe"),
        (lambda: experiments.solve("net3-age", "graph-policy"), "it sizes pipes"),
    ]:
        with pytest.raises(wdsenv.InputError, match=message):
            attempt()


def test_the_shipped_policy_sizes_hanoi_without_pytorch():
    """Hanoi's least known cost is 6,081,115."""
    script = (
        "import sys, experiments; sys.modules['torch'] = None\n"
        "print(experiments.solve('hanoi', 'graph-policy', 300).objectives[:, 0].min())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(done.stdout) < 1.1 * 6_081_115


def test_training_has_improved_on_the_rule_and_on_sizing_by_velocity():
    policy.write_weights(Path("untrained.json"), np.zeros(policy.NETWORK.size), "")
    rng = np.random.default_rng(7)
    problems = [wdsenv.load_problem(generated_problem(rng, 80), ["cost"]) for _ in range(5)]
    trained, untrained, velocity = (
        sum(np.log(experiments.solve(p, agent, 100, settings=given).objectives) for p in problems)
        for agent, given in [
            ("graph-policy", {}),
            ("graph-policy", {"policy_file": "untrained.json"}),
            ("velocity-rule", {}),
        ]
    )
    assert trained < untrained < velocity


def test_an_optional_pipe_is_built_only_where_it_is_needed():
    """Alone, old pipe a loses 28 m where 10 m may be lost, and old pipe b loses 1 m."""
    Path("two.inp").write_text(
        "[JUNCTIONS]\nA 0 35\nB 0 5\n[RESERVOIRS]\nR 30\n[OPTIONS]\nUnits LPS\n[PIPES]\n"
        "a R A 1000 150 120\nb R B 1000 150 120\nnew-a R A 1000 100 120\nnew-b R B 1000 100 120\n"
    )
    Path("two.toml").write_text(
        'network = "two.inp"\nobjectives = ["cost"]\n[constraints]\nmin_pressure_m = 20\n'
        '[[pipes]]\nids = ["new-a", "new-b"]\nactions = ["omit", "size"]\ncatalog = "sizes"\n'
        "[catalogs.sizes]\ndiameter_mm = [100, 150, 200]\ncost_per_m = [20, 30, 45]\n"
    )
    problem = wdsenv.load_problem("two.toml")
    for start in (problem.space.lower, problem.space.upper):
        session = Session(Job.checked(problem, "graph-policy", {}, 0, 60), problem, None, start)
        session.advance(lambda: False)
        assert session.checkpoint().progress.objectives.tolist() == [[30_000]]


def test_more_weight_buys_more_resilience():
    fronts = [
        experiments.solve("two-loop", "graph-policy", 100, settings={"weight": weight}).objectives
        for weight in (0, 0.5)
    ]
    at_a_half = [(np.log(front[:, 0]) - 4 * front[:, 1]).min() for front in fronts]
    assert at_a_half[1] < at_a_half[0]
    assert fronts[0][:, 0].min() < fronts[1][:, 0].min()


def test_the_training_command_gives_one_policy_for_a_seed(monkeypatch):
    monkeypatch.setattr("agents.graph_policy.networks.JUNCTIONS", (10, 20))
    for name in ("a.json", "b.json"):
        main(Path(name), networks=2, seed=3)
    first, second = (policy.read_weights(Path(name)) for name in ("a.json", "b.json"))
    assert (first == second).all()
    assert first[-policy.NETWORK.outputs :].any()  # the last biases begin at 0


@pytest.mark.parametrize("change", [{"format": 2}, {"parameters": [1, 2]}, {"parameters": "x"}])
def test_a_bad_policy_file_is_refused(change):
    Path("bad.json").write_text(json.dumps(json.loads(policy.SHIPPED.read_text()) | change))
    with pytest.raises(wdsenv.InputError, match=r"bad\.json: not the weights"):
        experiments.solve("hanoi", "graph-policy", settings={"policy_file": "bad.json"})


def test_a_stored_policy_file_still_opens():
    stored = Path(__file__).parent.parent / "stored" / "format-2" / "graph-policy.json"
    assert json.loads(stored.read_text())["inputs"] == list(policy.INPUTS)
    assert policy.read_weights(stored).any()
