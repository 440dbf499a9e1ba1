import pickle

import moocore
import numpy as np
import pytest

import experiments
import wdsenv
from agents.memetic.genome import Genome
from agents.memetic.remedies import Refill, Renew, Widen, remedies_for
from agents.memetic.scout import RESTART, Scout
from agents.memetic.seeds import plain_seeds
from experiments.runs.job import Job, Session
from experiments.runs.ledger import Ledger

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
