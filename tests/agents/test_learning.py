"""The learners: that they learn, that they say when they have not, and that they resume."""

from dataclasses import dataclass

import numpy as np
import pytest

import agents
import experiments
import wdsenv
from agents.rl.agent import PPO
from agents.rl.network import Adam, Network
from agents.rl.one_shot.dials import Dials
from agents.rl.one_shot.returns import Batch, advantages
from experiments.runs import snapshot
from experiments.runs.job import Job, Session

SMALL = {"policy_kwargs": {"net_arch": [8]}}
ON_POLICY = {"n_steps": 53, "batch_size": 106, "n_epochs": 2} | SMALL  # ends in mid-episode
OFF_POLICY = {"buffer_size": 150, "batch_size": 16, "train_freq": 13} | SMALL


@dataclass(kw_only=True)
class UsersPPO(PPO):
    """It has no `state` of its own, so it is pickled."""


def run(problem, agent, settings, budget, cut=False):
    """The last checkpoint that holds the agent, and the run's end."""
    job = Job.checked(problem, agent, settings, 1, budget)
    session = Session(job, problem, None)
    while session.status == "running":
        last = session.checkpoint()
        session = Session(job, problem, last) if cut else session
        session.advance(lambda: True)
    assert session.status == "finished", session.checkpoint().trace
    return last, session.checkpoint()


@pytest.mark.parametrize(
    ("agent", "settings", "budget"),
    [
        ("ppo", {}, 9000),  # long enough for a second policy
        ("sac", {}, 600),
        ("dqn", {}, 600),
        ("graph-policy", {}, 2300),
        ("velocity-rule", {}, 60),
        ("ppo", {"envs": 2, "learning_rate": 0.03, "options": ON_POLICY}, 500),
        ("sac", {"envs": 2, "options": OFF_POLICY}, 500),
        ("dqn", {"envs": 2, "options": OFF_POLICY}, 500),
        ("ppo", {"envs": 2, "mode": "one-shot", "options": ON_POLICY}, 500),
        ("users:UsersPPO", {"envs": 2, "learning_rate": 0.03, "options": ON_POLICY}, 500),
    ],
)
def test_a_resumed_run_is_the_unbroken_run(agent, settings, budget, monkeypatch):
    monkeypatch.setattr("agents.rl.agent.CHUNK_STEPS", 100)
    agent = agent.replace("users", __name__)
    problem = wdsenv.load_problem("two-loop", ["cost"] if budget > 5000 else None)
    (stored, whole), (again, cut) = (run(problem, agent, settings, budget, c) for c in (0, 1))
    assert np.array_equal(whole.progress.X, cut.progress.X)
    assert np.array_equal(whole.progress.history.fronts, cut.progress.history.fronts)
    assert whole.progress.epanet_runs == cut.progress.epanet_runs
    assert ("pickle" in stored.agent) == (":" in agent)
    for name in stored.agent.keys() - {"pickle"}:  # every weight, and the optimisers' averages
        assert np.array_equal(stored.agent[name], again.agent[name]), name


def test_a_recurrent_policy_resumes_in_the_middle_of_a_day():
    pytest.importorskip("sb3_contrib")
    options = {"n_steps": 5, "batch_size": 5, "n_epochs": 1}
    options["policy_kwargs"] = {"lstm_hidden_size": 4, "net_arch": []}
    settings = {"algorithm": "sb3_contrib:RecurrentPPO", "policy": "MlpLstmPolicy", "envs": 1}
    agent = agents.create("sb3", settings | {"options": options})
    env = wdsenv.make("net3-age").unwrapped
    first, second = agent.learner(env, 0), agent.learner(env, 0)
    first.learn(30, 0.01, 0)
    second.restore(snapshot.unpack(snapshot.pack(first.state())))
    for learner in (first, second):
        learner.learn(10, 0.01, 0.5)
    for name, weights in first.state()["weights"].items():
        assert np.array_equal(weights, second.state()["weights"][name])


@pytest.mark.parametrize(("agent", "most"), [("ppo", 6.7e6), ("sac", 7.6e6), ("dqn", 7.6e6)])
def test_a_policy_learns(agent, most):
    """Hanoi's least known cost is 6.08M, and the largest pipes cost 10.97M."""
    result = experiments.solve("hanoi", agent, 5000, objectives=["cost"])
    assert result.objectives[0, 0] < most
    frozen = {"learning_rate": 0}
    result = experiments.solve("hanoi", agent, 5000, objectives=["cost"], settings=frozen)
    assert not (result.objectives < 8e6).any()


@pytest.mark.parametrize(
    ("settings", "budget", "learns"),
    [
        ({}, 40, True),
        ({}, 3, False),
        ({"learning_rate": 0}, 40, False),
        ({"mode": "sequential"}, 200, True),  # the usual rollout is 3,072 steps
        ({"options": {"n_steps": 96}}, 200, False),
    ],
)
def test_a_run_learns_or_says_that_it_did_not(settings, budget, learns, builtin):
    notes = run(builtin("two-loop"), "ppo", settings, budget)[1].notes
    assert ["learnt nothing" in note for note in notes] == ([] if learns else [True])


def test_gradients_agree_with_finite_differences():
    rng, network = np.random.default_rng(0), Network(3, 4, 2)
    parameters, inputs, slope = (rng.normal(size=n) for n in (network.size, (5, 3), (5, 2)))
    hidden = network.forward(parameters, inputs)[1]
    by_parameter, by_input = network.backward(parameters, inputs, hidden, slope)
    nudge, shove = rng.normal(0, 1e-7, network.size), rng.normal(0, 1e-7, inputs.shape)
    change = network.forward(parameters + nudge, inputs + shove)[0]
    change -= network.forward(parameters, inputs)[0]
    expected = by_parameter @ nudge + (by_input * shove).sum()
    assert (slope * change).sum() == pytest.approx(expected, rel=1e-4)


def test_adam_steps_as_pytorchs_does():
    torch = pytest.importorskip("torch")
    ours, theirs = Adam(np.zeros(4)), torch.zeros(4)
    optimiser = torch.optim.Adam([theirs], 0.1, maximize=True)
    for gradient in np.random.default_rng(0).standard_normal((20, 4), np.float32):
        ours.climb(gradient, 0.1)
        theirs.grad = torch.tensor(gradient)
        optimiser.step()
    assert ours.parameters == pytest.approx(theirs.numpy(), abs=1e-5)


def test_returns_depend_on_order_alone():
    cost, violation = np.array([[3.0], [1], [2], [4]]), np.array([0, 0, 0, 5.0])
    plain = advantages(Batch(None, None, cost, violation), np.ones(1))
    assert plain.tolist() == [-0.25, 0.75, 0.25, -0.75]
    assert (advantages(Batch(None, None, 10**cost, 99 * violation), np.ones(1)) == plain).all()


@pytest.mark.parametrize("name", ["two-reservoir", "new-york", "anytown", "net3-age"])
def test_dials_give_valid_designs_and_read_them_back(name, builtin):
    problem = builtin(name)
    dials = Dials(wdsenv.View(problem))
    X = problem.space.check(dials.designs(np.random.default_rng(0).normal(0.5, 1, (9, len(dials)))))
    assert dials.designs(np.array([dials.positions(x) for x in X])) == pytest.approx(X)
