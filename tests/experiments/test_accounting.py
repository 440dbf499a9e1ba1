"""What a run is charged for, what it stores, and what it does with a checkpoint it cannot read."""

import copy
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import experiments
import wdsenv
from experiments.runs import snapshot
from experiments.runs.folder import RunFolder
from experiments.runs.job import Job, Session
from experiments.runs.storage import read_arrays, write_arrays


def on_a_thread(env, X):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(env.problem.evaluate, X))


def by_steps(env, X):
    stepped = gym.Wrapper(wdsenv.make(env.problem, mode="one-shot"))
    for x in X:
        stepped.reset()
        stepped.step(x)


ROUTES = {
    "env": lambda env, X: env.evaluate(X),
    "problem": lambda env, X: env.problem.evaluate(X),
    "evaluator": lambda env, X: env.problem.evaluator.evaluate(X),
    "simulate": lambda env, X: [env.problem.simulate(x) for x in X],
    "screen": lambda env, X: env.problem.screen(X),
    "inspect": lambda env, X: [env.inspect(x) for x in X],
    "deep copy": lambda env, X: copy.deepcopy(env).evaluate(X),
    "pickle": lambda env, X: pickle.loads(pickle.dumps(env)).evaluate(X),
    "loaded again": lambda env, X: wdsenv.load_problem("two-loop").evaluate(X),
    "variant": lambda env, X: wdsenv.load_problem(env.problem, ["cost"]).evaluate(X),
    "thread": on_a_thread,
    "new environment": by_steps,
}


@pytest.fixture
def use(monkeypatch):
    """Registers a class as the agent "mine"."""

    def register(kind):
        find = agents.find
        monkeypatch.setattr(agents, "find", lambda name: kind if name == "mine" else find(name))

    return register


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_to_a_simulation_is_charged(route, use, builtin):
    steps = []

    class Sly(agents.Agent):
        def start(self, env, budget, seed):
            self.rng = np.random.default_rng(seed)

        def step(self, env):
            steps.append(env.monitor.evaluations)
            ROUTES[route](env, env.problem.space.sample(7, self.rng))

    use(Sly)
    problem = builtin("two-loop")
    session = Session(Job.checked(problem, "mine", None, 0, 30), problem, None)
    session.advance(lambda: False)
    progress = session.checkpoint().progress
    assert progress.evaluations == 30
    assert 30 <= progress.epanet_runs <= 35  # a new environment scores its starting design
    assert bool(len(progress.X)) == (route not in ("simulate", "variant"))
    assert steps == [0, 7, 14, 21, 28]
    assert len(problem.evaluate(np.zeros((40, 8))).violation) == 40  # the caller's is not metered


def test_initial_designs_are_scored_and_searched_from(builtin):
    problem = builtin("two-loop")
    best = [10, 6, 9, 3, 9, 6, 6, 0]  # Alperovits and Shamir's network at 419,000
    session = Session(Job.checked(problem, "nsga2", None, 0, 500), problem, None, [best])
    session.advance(lambda: True)
    assert session.ledger.progress().objectives[:, 0].tolist() == [419_000]
    assert best in snapshot.unpack(session.checkpoint().agent)["designs"].tolist()


SETTINGS = {
    "nsga2": {"population": 20, "tolerance": 1, "neighbours": 2},
    "spea2": {"population": 20, "archive": 10},
    "ga": {"population": 20},
    "steady-ga": {"population": 40},
    "memetic": {},
    "hybrid-lp": {"population": 20},
    "random": {"batch": 30},
    "pymoo": {"algorithm": "pymoo.algorithms.moo.sms:SMSEMOA", "options": {"pop_size": 30}},
}


@pytest.mark.parametrize("agent", SETTINGS)
def test_a_run_stored_as_data_at_every_step_is_the_same_run(agent, builtin):
    problem = builtin("two-loop")
    job = Job.checked(problem, agent, SETTINGS[agent], 1, 160)
    whole, folder = Session(job, problem, None), RunFolder(Path("run"), job, problem)
    whole.advance(lambda: False)
    while not folder.check():
        session = Session(job, problem, folder.load())
        session.advance(lambda: True)
        folder.save(session.checkpoint())
        assert "pickle" not in session.checkpoint().agent
    assert np.array_equal(experiments.load_result("run").X, whole.ledger.progress().X)


def test_a_state_that_is_not_data_fails_the_run_by_name():
    with pytest.raises(TypeError, match="state/team/1 is a set"):
        snapshot.pack({"team": [np.zeros(2), {1}]})


@pytest.mark.parametrize("damage", ["cut short", "no population", "bad pickle"])
def test_an_unreadable_checkpoint_is_reported_and_kept(damage, town):
    problem, path = wdsenv.load_problem(town), Path("run/checkpoint.npz")
    job = Job.checked(problem, "nsga2", None, 0, 300)
    session = Session(job, problem, None)
    session.advance(lambda: session.ledger.evaluations > 0)
    RunFolder(path.parent, job, problem).save(session.checkpoint())
    arrays = read_arrays(path)
    if damage == "cut short":
        path.write_bytes(path.read_bytes()[:2000])
    elif damage == "no population":
        write_arrays(path, **{k: v for k, v in arrays.items() if not k.endswith("/designs")})
    else:
        gone = pickle.dumps(Path()).replace(b"pathlib", b"nothing")
        write_arrays(path, **arrays, **{"agent/pickle": np.frombuffer(gone, np.uint8)})
    kept = path.read_bytes()
    with pytest.raises(wdsenv.InputError, match=r"checkpoint\.npz: .* It is kept"):
        experiments.solve(town, "nsga2", 300, out="run")
    assert path.read_bytes() == kept
    assert not Path("run/result.json").exists()


def test_the_users_folders_may_be_called_agents_and_experiments():
    for name in ("agents", "experiments"):
        Path(name).mkdir()
        Path(name, "__init__.py").write_text("raise SystemExit('the wrong package')")
    Path("agents/mine.py").write_text(
        "from agents.random_search import RandomSearch\nclass Mine(RandomSearch): ...\n"
    )
    words = "compare --problems two-loop --agents agents.mine:Mine --seeds 1 --budget 600"
    done = subprocess.run(
        [sys.executable, "-m", "wdsenv", *words.split(), "--checkpoint-s=0", "--out=experiments/a"],
        env=os.environ | {"PYTHONPATH": "."},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_an_action_rescaled_in_float32_may_touch_its_bounds(builtin):
    env = wdsenv.make(builtin("net3-age"))
    rescaled = gym.wrappers.RescaleAction(env, np.float32(0.4), np.float32(1.2))
    rescaled.reset(seed=0)
    rescaled.step(rescaled.action_space.high)
    rescaled.step(rescaled.action_space.low)
    space = env.unwrapped.problem.space
    assert env.unwrapped.x[space.series[0][:2]] == pytest.approx([1.2, 0.4])
    with pytest.raises(wdsenv.InputError, match=r"from -1 to 1, not 1\.001"):
        env.step(np.full(env.action_space.shape, 1.001))
