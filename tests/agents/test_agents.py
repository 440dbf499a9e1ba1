import itertools
import pickle

import moocore
import numpy as np
import pytest

import agents
import experiments
import wdsenv
from agents.archive import Archive
from agents.coding import Coding, cross
from agents.evolutionary import SPEA2
from agents.ga import penalty, rank_probabilities
from agents.hybrid_lp.agent import make_uniform, node_uniformity
from agents.hybrid_lp.branched import Branching
from agents.ladders import Ladders
from agents.steady_ga import paper_settings, pareto_ranks
from experiments.runs.job import Job, Session
from wdsenv.decisions.base import Variable
from wdsenv.decisions.space import Space
from wdsenv.hydraulics import simulator

SETTINGS = {
    "pymoo": {"algorithm": "pymoo.algorithms.moo.sms:SMSEMOA"},
    "sb3": {"algorithm": "stable_baselines3:A2C"},
    "hybrid-lp": {"population": 20},
}


@pytest.mark.parametrize("agent", agents.AGENTS)
def test_a_seed_gives_one_front_within_the_budget(agent, builtin, monkeypatch):
    problem, simulated = builtin("two-loop"), []
    run = simulator.Simulator.run
    monkeypatch.setattr(
        simulator.Simulator,
        "run",
        lambda self, values: simulated.append(len(values)) or run(self, values),
    )
    one = experiments.solve(problem, agent, 1111, 1, settings=SETTINGS.get(agent))
    assert one.evaluations == 1111
    assert 1111 <= sum(simulated) <= 1111 + 2  # an environment scores its starting design once
    two = experiments.solve(problem, agent, 1111, 1, settings=SETTINGS.get(agent), workers=2)
    assert (one.front, one.least_violating) == (two.front, two.least_violating)
    other = experiments.solve(problem, agent, 1111, 2, settings=SETTINGS.get(agent))
    assert (one.front, one.least_violating) != (other.front, other.least_violating)
    if len(one.X):
        scores = problem.evaluate(one.X)
        assert scores.feasible.all()
        assert (scores.objectives == one.objectives).all()
        assert moocore.is_nondominated(scores.losses).all()


@pytest.mark.parametrize(
    "agent", ["memetic", "hybrid-lp", "ga", "steady-ga", "nsga2", "spea2", "random", "ppo", "dqn"]
)
def test_a_run_pickled_at_every_step_is_the_same_run(agent, builtin):
    problem = builtin("two-loop")
    job = Job.checked(
        problem,
        agent,
        SETTINGS.get(agent),
        1,
        7000 if agent == "ppo" else 2200 if agent == "dqn" else 700,
    )
    whole, checkpoint = Session(job, problem, None), None
    whole.advance(lambda: False)
    while not checkpoint or checkpoint.status == "running":
        session = Session(job, problem, pickle.loads(pickle.dumps(checkpoint)))
        session.advance(lambda: True)
        checkpoint = session.checkpoint()
        assert checkpoint.agent or checkpoint.status == "finished", checkpoint.trace
    assert np.array_equal(checkpoint.progress.X, whole.ledger.progress().X)


@pytest.mark.parametrize("name", ["two-reservoir", "anytown", "net3-chlorine"])
@pytest.mark.parametrize("agent", ["memetic", "ga", "steady-ga", "nsga2", "spea2", "ppo", "sac"])
def test_agents_serve_mixed_problems(agent, name, builtin):
    budget = 40 if agent in ("ppo", "sac") else 320
    assert experiments.solve(builtin(name), agent, budget).evaluations == budget


@pytest.mark.parametrize(
    ("agent", "name", "settings", "message"),
    [
        ("hybrid-lp", "new-york", {}, "hybrid-lp cannot solve new-york: .*duplicate"),
        ("hybrid-lp", "net3-age", {}, "steady state"),
        ("dqn", "net3-age", {}, "one list of actions"),
        ("nsga", "hanoi", {}, "unknown agent 'nsga'; the nearest is 'nsga2'"),
        ("nsga2", "hanoi", {"populaton": 10}, "the nearest is 'population'"),
        ("nsga2", "hanoi", {"crossover": "2"}, "crossover: .*less than or equal to 1"),
        ("pymoo", "hanoi", {}, "algorithm is required"),
        ("json:loads", "hanoi", {}, "is not a subclass of Agent"),
    ],
)
def test_an_agent_says_why_not_before_it_starts(agent, name, settings, message, builtin):
    with pytest.raises(wdsenv.InputError, match=message):
        experiments.solve(builtin(name), agent, settings=settings)


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_the_archive_is_the_non_dominated_set(objectives):
    rng = np.random.default_rng(objectives)
    points = rng.integers(12, size=(600, objectives)).astype(float)
    points[:, -1] += 12 * objectives - points[:, :-1].sum(axis=1)
    eligible, archive = rng.random(600) < 0.7, Archive(objectives, objectives)
    for rows in np.array_split(np.arange(600), 37):
        archive.add(points[rows], eligible[rows], points[rows])
    unique = np.unique(points[eligible], axis=0)
    expected = unique[pareto_ranks(unique) == 0]
    assert np.array_equal(np.unique(archive.losses, axis=0), expected)
    assert len(archive) == len(expected)
    assert np.array_equal(archive.payload(), archive.losses)
    assert not archive.would_enter(points[eligible]).any()


def test_gray_code_of_sangroulas_table_2():
    coding = Coding(Space([Variable("pipe", 0, 7, 0)] * 6), gray=True)
    genome = np.array([[c == "1" for c in "101110011001000111"]])
    sizes = np.array([8, 10, 12, 14, 16, 18, 20, 24])
    assert sizes[coding.decode(genome).astype(int)].tolist() == [[20, 16, 12, 10, 8, 18]]
    assert (coding.encode(coding.decode(genome)) == genome).all()


def test_redundant_codes_favour_the_largest_size_twofold():
    coding = Coding(Space([Variable("pipe", 0, 4, 0)] * 4000), gray=True)
    coding.assign_redundant(np.random.default_rng(0))
    assert (coding.meaning[:, :5] == np.arange(5)).all()
    counts = np.bincount(coding.meaning[:, 5:].ravel())
    assert counts[4] / counts[0] == pytest.approx(2, rel=0.1)


def test_crossover_has_the_asked_number_of_points():
    zeros = np.zeros((50, 18), dtype=bool)
    children = cross(zeros, ~zeros, 5, 1, np.random.default_rng(0))
    assert (np.diff(children, axis=1).sum(axis=1) == 5).all()
    assert (children[:50] != children[50:]).all()


def test_the_papers_formulas_by_hand():
    assert rank_probabilities(3, 1) == pytest.approx([6 / 11, 3 / 11, 2 / 11])
    assert penalty(np.array([[5.0, -2.0]]), 0.02, 1.9) == pytest.approx([1 + 0.1 + 3.8])
    assert pareto_ranks(np.array([[1, 1], [2, 2], [3, 3], [0, 4], [1, 1]])).tolist() == [
        0,
        2,
        3,
        0,
        0,
    ]
    assert [paper_settings(n) for n in (20, 863, 5000)] == [
        (50, 500, 0.01),
        (863, 8630, 1 / 863),
        (1000, 10_000, 0.001),
    ]
    assert node_uniformity(np.array([-1.0, 1, 3]), 0.5, 2) == pytest.approx([-0.5, 0.5, 1.5])
    assert (SPEA2().population, SPEA2().archive, SPEA2().crossover_eta) == (300, 200, 1.5)


def test_spea2_copes_with_a_constant_objective(builtin):
    problem = wdsenv.load_problem("two-loop", ["cost", "network_resilience", "pump_switches"])
    assert len(experiments.solve(problem, "spea2", 3000).X) > 20


def branching(problem):
    ladders = Ladders(problem)
    return ladders, Branching(
        problem, ladders, problem.evaluate(problem.space.upper, details=True).state
    )


@pytest.mark.parametrize("exponent", [1, 0.7])
def test_the_decomposition_is_the_best_spanning_tree(exponent, builtin):
    problem = builtin("two-loop")
    _, branched = branching(problem)
    incidence = np.zeros((7, 8))
    incidence[problem.network.ends.T, np.arange(8)] = [[-1], [1]]
    trees = [incidence[:6, list(links)] for links in itertools.combinations(range(8), 6)]
    flows = [
        np.linalg.solve(tree, branched.demand_m3_s)
        for tree in trees
        if abs(np.linalg.det(tree)) > 0.5
    ]
    best = min(1000 * (np.abs(flow) ** exponent).sum() for flow in flows)
    assert branched.surrogate(branched.decompositions([exponent])[0], exponent) == pytest.approx(
        best
    )


def test_the_linear_programme_by_hand(town):
    (town.parent / "town.inp").write_text(
        "[JUNCTIONS]\nJ 0 50\n[RESERVOIRS]\nR 30\n[PIPES]\nP R J 1000 1 120\n[OPTIONS]\nUnits LPS\n"
    )
    _, branched = branching(wdsenv.load_problem(town))
    (forest,) = branched.decompositions([1])
    at_200, at_250 = (10.667 * 1000 * 0.05**1.852 / (120**1.852 * d**4.871) for d in (0.2, 0.25))
    for resilience, loss in ((0, 10), (0.4, 6)):
        share = (loss - at_250) / (at_200 - at_250)
        assert branched.design(forest, 1, resilience)[0] == pytest.approx(
            [0, 0, share, 1 - share, 0], abs=1e-3
        )


def test_uniformity_meets_equation_10(builtin):
    problem = builtin("hanoi")
    ladders, ends = Ladders(problem), problem.network.ends
    before = np.random.default_rng(0).integers(6, size=34)
    after = make_uniform(before, ladders, np.ones(34), ends, np.full(32, 0.8))
    sizes = ladders.diameter_m[np.arange(34), after]
    assert (after >= before).all()
    assert after.min() < 5
    for node in range(32):
        own = sizes[(ends == node).any(axis=1)]
        assert own.min() >= 0.8 * own.mean() - 1e-9


def test_hybrid_lp_repairs_velocities(builtin):
    result = experiments.solve(
        builtin("fossolo"), "hybrid-lp", 10_000, settings={"generations": 2, "population": 20}
    )
    assert result.evaluations > 1 + 2 * 2 * 20
    assert result.objectives[0, 0] < 60_000


def test_a_package_can_offer_an_agent(tmp_path, monkeypatch):
    (tmp_path / "offer-1.dist-info").mkdir()
    (tmp_path / "offer-1.dist-info" / "METADATA").write_text("Name: offer\nVersion: 1\n")
    entry = "[wdsenv.agents]\nlottery = agents.random_search:RandomSearch\n"
    (tmp_path / "offer-1.dist-info" / "entry_points.txt").write_text(entry)
    monkeypatch.syspath_prepend(tmp_path)
    assert experiments.solve("two-loop", "lottery", 50).evaluations == 50


def test_without_the_rl_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("agents.rl.agent.find_spec", lambda name: None)
    with pytest.raises(wdsenv.InputError, match=r'pip install ".\[rl\]"'):
        experiments.solve("two-loop", "ppo")
