import itertools
import pickle
from types import SimpleNamespace

import moocore
import numpy as np
import pytest

import agents
import experiments
import wdsenv
from agents.archive import Archive
from agents.hybrid_lp.branched import Branching
from agents.ladders import Ladders
from agents.memetic import elimination, estimate, sensitivity
from agents.memetic.genome import Genome
from agents.memetic.model import build_model
from agents.memetic.moves import join_runs, moves_for, redraw
from agents.memetic.remedies import Refill, Renew, Widen, remedies_for
from agents.memetic.scout import RESTART, Scout
from agents.memetic.seeds import plain_seeds
from agents.memetic.trees import size_forest
from experiments.analysis.references import reference_for
from experiments.runs.job import Job, Session
from experiments.runs.ledger import Ledger
from wdsenv.decisions.base import Variable
from wdsenv.decisions.space import Space
from wdsenv.problem.view import View

PUMPS = {
    "model": ["small", "same", "large"],
    "flow_l_s": [[20], [70], [150]],
    "head_m": [[55], [55], [55]],
    "power_kw": [15, 50, 110],
    "cost": [1, 2, 3],
}


@pytest.mark.parametrize("name", ["two-reservoir", "blacksburg", "anytown", "d-town"])
def test_a_genome_means_one_design(name, builtin):
    problem = builtin(name)
    genome = Genome(problem)
    genomes = genome.space.sample(3, np.random.default_rng(0))
    X = problem.space.check(genome.designs(genomes))
    assert (genome.ladders.read(X) == genomes[:, : genome.pipes]).all()
    assert problem.decode(genome.designs(genome.space.start[None])) == problem.decode(
        problem.space.start
    )


def test_memetic_finds_the_optimum_and_repeats_no_design(builtin, monkeypatch):
    designs, record = [], Ledger.record
    monkeypatch.setattr(
        Ledger, "record", lambda self, X, scores: designs.append(X) or record(self, X, scores)
    )
    result = experiments.solve(builtin("two-loop"), budget=10_000, objectives=["cost"])
    assert result.objectives.tolist() == [[419_000]]
    assert len(np.unique(np.vstack(designs), axis=0)) == 10_000


def test_memetic_stops_when_every_design_is_known(town):
    problem = wdsenv.load_problem(
        town, changes={"pipes": [{"ids": ["P1", "P2"], "catalog": "sizes.csv"}]}
    )
    result, scores = (
        experiments.solve(problem, budget=1000),
        problem.evaluate(list(np.ndindex(5, 5))),
    )
    assert result.evaluations == 25
    assert len(result.X) == moocore.is_nondominated(scores.losses[scores.feasible]).sum()


@pytest.fixture
def upgrade(town):
    """As built it costs nothing, and its tank ends the day low."""
    changes = {
        "pipes": [{"catalog": "sizes.csv", "actions": ["leave", "duplicate"], "roughness": 120}],
        "pumps": [{"replace": ["PU"], "catalog": PUMPS}],
        "triggers": [{"link": "PU", "tank": "T"}],
        "constraints": {"tank_recovery": 0, "min_pressure_m": 38.5},
    }
    return wdsenv.load_problem(town, ["cost"], changes)


def children(problem, kind, friction_kw=(0,) * 5, level_gain_m=0):
    """200 children of the starting design by one remedy, as solutions."""
    genome, rng = Genome(problem), np.random.default_rng(0)
    (move,) = (move for move in remedies_for(problem, genome) if isinstance(move.apply, kind))
    summary = np.zeros(len(problem.network.link_ids) + 2)
    summary[[problem.network.number("link", f"P{k}") for k in range(1, 6)]] = friction_kw
    summary[-2:] = 40, level_gain_m
    genomes = np.tile(genome.space.start, (200, 1))
    for child in genomes:
        move.apply(child, summary, move.columns, genome.space, rng)
    genomes = genomes.clip(genome.space.lower, genome.space.upper)
    return [problem.decode(x) for x in genome.designs(genomes)]


def test_widening_goes_where_the_friction_is(upgrade):
    widened = [set(child["pipes"]) for child in children(upgrade, Widen, (0, 0, 9, 0.01, 0))]
    assert {frozenset(pipes) for pipes in widened} == {frozenset(["P3"]), frozenset(["P3", "P4"])}


def test_renewal_prefers_a_model_of_like_power(upgrade):
    models = [child["pumps"]["PU"]["model"] for child in children(upgrade, Renew)]
    assert models.count("same") > 190


def test_a_tank_that_ends_low_only_gets_higher_triggers(upgrade):
    low, recovered = (
        np.array(
            [
                child["triggers"]["PU"]["on_below_m"]
                for child in children(upgrade, Refill, level_gain_m=gain)
            ]
        )
        for gain in (-1, 1)
    )
    assert low.min() >= 2 < np.median(low)
    assert recovered.min() < 2 < recovered.max()


def test_seeds_start_pumps_above_the_level_to_recover(upgrade):
    genome = Genome(upgrade)
    seeds = genome.designs(plain_seeds(upgrade, genome, 20, False, np.random.default_rng(0)))
    levels = [upgrade.decode(x)["triggers"]["PU"]["on_below_m"] for x in seeds]
    assert levels[0] == pytest.approx(3 + (2 - 0.5) / 5.5 * 3)
    assert min(levels) >= 3


def test_a_stuck_scout_sets_out_from_the_next_seed(upgrade):
    rows, losses, rng = np.arange(3.0)[:, None], np.zeros((3, 1)), np.random.default_rng(0)
    scout, visited = Scout(upgrade, rows, losses, np.array([3.0, 1, 2])), []
    for _ in range(3 * RESTART):
        visited.append(scout.parents(rows[:1]).rows.item())
        scout.offer(rows[:1] + 9, losses[:1], np.array([1e6]), rng)
    assert visited == [1] * RESTART + [2] * RESTART + [0] * RESTART


@pytest.mark.parametrize("seed", [101, 102, 105])
def test_the_scout_finds_a_feasible_day_and_survives_pickling(seed, builtin):
    problem = builtin("anytown")
    job = Job.checked(problem, "memetic", None, seed, 20_000)
    first = Session(job, problem, None)
    first.advance(lambda: first.ledger.evaluations > 50)
    second = Session(job, problem, pickle.loads(pickle.dumps(first.checkpoint())))
    for session in (first, second):
        session.advance(lambda ledger=session.ledger: ledger.evaluations > 1000)
    assert len(first.ledger.progress().X)
    assert np.array_equal(first.ledger.progress().X, second.ledger.progress().X)


def test_a_problem_that_costs_nothing_as_built_is_cured(upgrade):
    assert not upgrade.evaluate(upgrade.space.start).feasible[0]
    assert len(experiments.solve(upgrade, budget=150, seed=101).X)


@pytest.mark.parametrize(
    ("name", "budget", "ratio", "cost"),
    [("hanoi", 5000, 0.98, 6.4e6), ("balerma", 1500, 0.96, 2.05e6)],
)
def test_the_front_comes_near_the_published_one(name, budget, ratio, cost, builtin):
    """NSGA-II reaches 0.975 on Hanoi in 100,000 evaluations, and 0.863 on Balerma in 200,000."""
    result = experiments.solve(builtin(name), budget=budget, seed=101)
    assert reference_for(builtin(name).source).ratio(result.objectives * (1, -1)) > ratio
    assert result.objectives[:, 0].min() < cost


def test_exeter_is_feasible_soon_although_its_largest_pipes_are_not(builtin):
    problem = builtin("exeter")
    assert not problem.evaluate(problem.space.upper).feasible[0]
    assert len(experiments.solve(problem, budget=200, seed=101).X)


@pytest.mark.parametrize(
    ("name", "agent", "settings", "pause", "budget"),
    [
        ("hanoi", "memetic", None, 700, 1500),
        ("balerma", "memetic", None, 200, 400),
        ("anytown", "memetic", None, 30, 400),  # before any design is feasible
        ("two-loop", "hybrid-lp", {"population": 8}, 30, 100),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(name, agent, settings, pause, budget, builtin):
    problem = builtin(name)
    job = Job.checked(problem, agent, settings, 101, budget)
    unbroken = Session(job, problem, None)
    unbroken.advance(lambda: unbroken.ledger.evaluations > pause)
    stored = unbroken.checkpoint()
    assert "state" in stored.agent
    resumed = Session(job, problem, stored)
    for session in (unbroken, resumed):
        session.advance(lambda: False)
        assert session.status == "finished"
    expected, found = unbroken.ledger.progress(), resumed.ledger.progress()
    assert np.array_equal(found.X, expected.X)
    assert np.array_equal(found.closest, expected.closest)
    assert not np.array_equal(found.X, stored.progress.X) or not len(found.X)


def test_a_restored_archive_goes_on_alike():
    points, everyone = np.random.default_rng(0).random((400, 3)), np.ones(200, bool)
    first, second = Archive(3, 3), Archive(3, 3)
    first.add(points[:200], everyone, points[:200])
    second.restore(first.state())
    entered = [archive.add(points[200:], everyone, points[200:]) for archive in (first, second)]
    assert np.array_equal(*entered)
    assert np.array_equal(second.payload(), first.losses)


def test_the_start_todays_schedule_and_the_callers_designs_come_first(builtin, monkeypatch):
    problem, designs = builtin("van-zyl"), []
    env, agent = wdsenv.make(problem).unwrapped, agents.create("memetic")
    evaluate = env.evaluate
    monkeypatch.setattr(env, "evaluate", lambda X, **kw: designs.append(X) or evaluate(X, **kw))
    agent.initial_designs = problem.space.sample(2, np.random.default_rng(0))
    agent.start(env, 100, 0)
    expected = [problem.space.start, problem.encode({}), *agent.initial_designs]
    assert np.array_equal(designs[0][:4], expected)


def test_the_view_withholds_a_published_optimum_in_the_network_file(builtin):
    problem = builtin("balerma")
    assert problem.evaluate(problem.encode({})).objectives[0, 0] == pytest.approx(1_923_426)
    assert np.array_equal(View(problem).as_built, problem.space.upper)


@pytest.mark.parametrize("seed", range(5))
def test_elimination_agrees_with_a_dense_inverse(seed):
    rng, junctions = np.random.default_rng(seed), 20
    tree = [(n, rng.integers(n + 1, junctions + 2)) for n in range(junctions)]
    ends = np.array(tree + [rng.choice(junctions + 2, 2, replace=False) for _ in range(15)])
    conductance, inflow = rng.lognormal(0, 2, len(ends)), rng.normal(size=junctions)
    incidence = np.zeros((len(ends), junctions + 2))
    incidence[np.arange(len(ends))[:, None], ends] = 1, -1
    incidence = incidence[:, :junctions]
    inverse = np.linalg.inv(incidence.T * conductance @ incidence)
    pattern = elimination.plan_elimination(ends, junctions)
    factors, rise = elimination.factorise(pattern, conductance), inflow.copy()
    elimination.solve(pattern, factors, rise)
    assert rise == pytest.approx(inverse @ inflow)
    assert elimination.resistances(pattern, factors) == pytest.approx(
        np.diag(incidence @ inverse @ incidence.T)
    )


def test_sensitivities_foretell_epanets_resilience_with_several_sources():
    problem = wdsenv.load_problem("balerma", ["cost", "resilience_index"])
    view, genome = View(problem), Genome(problem)
    x = np.full((1, len(problem.space)), 6.0)
    before = problem.evaluate(x, details=True)
    model = build_model(view, genome.ladders)
    estimate.read_parent(model, genome.individuals(x, before).rows[0], genome.layout)
    pattern = elimination.plan_elimination(view.graph.ends[model.edges["link"]], model.junctions)
    named = {name: getattr(model, name).view(np.recarray) for name in ("edges", "nodes", "totals")}
    linear = sensitivity.linearise(model._replace(**named), pattern)
    foretold, options = [], model.options.view(np.recarray)
    for e, edge in enumerate(named["edges"]):
        given = linear.conductance[e], linear.resistance[e], model.exponent
        diverted, _ = sensitivity.divert(edge, options[e, 6], options[e, 7], *given)
        foretold.append(diverted * (linear.resilience[edge.down] - linear.resilience[edge.up]))
    found = problem.evaluate(x + np.eye(x.size)).objectives[:, 1] - before.objectives[0, 1]
    assert np.abs(foretold - found).sum() < 0.1 * np.abs(found).sum()


def test_a_tree_gets_the_cheapest_sizes_that_epanet_accepts(town):
    (town.parent / "town.inp").write_text(
        "[JUNCTIONS]\nA 0 10\nB 5 20\nC 0 5\nD 8 15\n[RESERVOIRS]\nR 50\n[PIPES]\n"
        "1 R A 900 1 120\n2 A B 700 1 120\n3 A C 1200 1 120\n4 B D 500 1 120\n"
        "[OPTIONS]\nUnits LPS\n"
    )
    problem = wdsenv.load_problem(town, ["cost"])
    every = problem.evaluate(list(itertools.product(range(5), repeat=4)))
    largest = problem.evaluate(problem.space.upper, details=True).state
    branching = Branching(problem, Ladders(problem), largest)
    found = problem.evaluate(size_forest(branching, *branching.decompositions([1]), 0, np.inf))
    assert found.feasible[0]
    assert found.objectives[0, 0] == every.objectives[every.feasible, 0].min()
    assert found.objectives[0, 0] > every.objectives[:, 0].min()


@pytest.mark.parametrize("agent", ["memetic", "hybrid-lp"])
def test_pipes_that_share_a_size_are_one_gene(agent, town):
    groups = [
        {"ids": ["P1", "P3", "P4"], "catalog": "sizes.csv", "same_size": True},
        {"ids": ["P2", "P5"], "catalog": "sizes.csv"},
    ]
    changes = {"pipes": groups, "simulation": {"duration_h": 0}}
    problem = wdsenv.load_problem(town, ["cost"], changes)
    every = problem.evaluate(list(np.ndindex(5, 5, 5)))
    result = experiments.solve(problem, agent, 100, seed=101)
    assert Genome(problem).pipes == 3
    assert result.objectives[0, 0] == every.objectives[every.feasible, 0].min()


def test_a_real_network_over_a_day_gets_cheaper_within_a_few_evaluations(data_file, town):
    changes = {
        "network": str(data_file("CTOWN.INP")),
        "simulation": {"duration_h": 6},
        "pipes": [{"catalog": "wide", "start": "built", "same_size": "runs"}],
        "catalogs": {
            "wide": {
                "diameter_mm": [51, 76, 102, 152, 203, 254, 305, 406, 508, 610],
                "cost_per_m": [30, 40, 50, 70, 95, 120, 150, 220, 300, 390],
            }
        },
        "constraints": {"min_pressure_m": 2, "tanks_never_empty": True},
    }
    problem = wdsenv.load_problem(town, ["cost"], changes)
    built = problem.evaluate(problem.space.start)
    assert built.feasible[0]
    result = experiments.solve(problem, "memetic", 100, seed=101)
    assert result.objectives[0, 0] < 0.8 * built.objectives[0, 0]


def test_an_unknown_kind_of_variable_gets_moves_from_its_properties():
    """Two schedules of different lengths and a real number, all in one kind of decision."""
    variables = [Variable(f"a{k}", 0, 3, 0, series="a", period=k) for k in range(4)]
    variables += [Variable(f"b{k}", 0, 1, 0.5, False, series="b", period=k) for k in range(6)]
    space = Space([*variables, Variable("c", -1, 1, 0, integer=False)])
    rng, reached = np.random.default_rng(0), np.zeros(11, bool)
    for move in moves_for(SimpleNamespace(space=space, groups={"novel": np.arange(11)})):
        parents, mates = space.sample(20, rng), space.sample(20, rng)
        children = parents.copy()
        for child, mate in zip(children, mates):
            move.with_mate(mate, space, rng, child)
        changed = (space.check(children.clip(space.lower, space.upper)) != parents).any(axis=0)
        assert changed.any()
        assert set(np.flatnonzero(changed)) <= set(move.columns.ravel())
        reached |= changed
    assert reached.all()


def test_junctions_that_a_burst_cuts_off_do_not_mislead_the_moves():
    loadings = [{"name": "normal"}, {"name": "burst", "breaks": ["1", "4", "10"]}]
    problem = wdsenv.load_problem("balerma", ["cost"], {"loadings": loadings})
    largest = problem.evaluate(problem.space.upper)
    result = experiments.solve(problem, "memetic", 300, seed=101)
    assert result.objectives[0, 0] < 0.15 * largest.objectives[0, 0]


def test_joining_runs_saves_one_start():
    rng, genes = np.random.default_rng(0), np.arange(24).reshape(2, 12)

    def starts(genome):
        return (genome[genes] > np.roll(genome[genes], 1, axis=1)).sum()

    for parent in 1.0 * (rng.random((200, 24)) < 0.5):
        child = parent.copy()
        join_runs(child, parent, genes, None, rng)
        assert starts(parent) - starts(child) in (0, 1)
        assert child.sum() >= parent.sum()
        assert (
            starts(child) < starts(parent) or (np.diff(parent[genes]) != 0).sum(axis=1).min() <= 2
        )


def test_a_failed_run_reports_the_quality_that_its_search_skipped(builtin):
    problem = wdsenv.load_problem(
        builtin("net3-age"), changes={"constraints": {"min_pressure_m": 500}}
    )
    result = experiments.solve(problem, "memetic", 60)
    closest = result.least_violating
    expected = problem.evaluate(closest["x"]).objectives[0]
    assert list(closest["objectives"].values()) == expected.tolist()


def test_each_new_tank_can_be_drawn_anew_as_a_whole(builtin):
    genome, rng = Genome(builtin("anytown")), np.random.default_rng(0)
    changed = []
    for move in (move for move in moves_for(genome) if move.apply is redraw):
        child = genome.space.start.copy()
        move.with_mate(child, genome.space, rng, child)
        moved = [genome.space.variables[j] for j in np.flatnonzero(child != genome.space.start)]
        assert sum(not variable.integer for variable in moved) == 4
        changed.append({variable.item for variable in moved})
    assert changed == [{"A"}, {"B"}]
