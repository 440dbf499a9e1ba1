"""The evolutionary agents, held to pymoo's own survival, and pymoo's algorithms as agents."""

import numpy as np
import pytest
from pymoo.algorithms.moo.spea2 import SPEA2Survival
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

import experiments
import wdsenv
from agents import operators, survival
from agents.evolutionary import NSGA2, SPEA2
from wdsenv.decisions.base import Variable
from wdsenv.decisions.space import Space

MOO = "pymoo.algorithms.moo."


def cloud(seed, objectives):
    """Points near a front, scaled to the unit cube. The seed also sets how near."""
    rng = np.random.default_rng(seed)
    points = rng.dirichlet(np.ones(objectives), 80) + 0.04 * seed**2 * rng.random((80, 1))
    return (points - points.min(axis=0)) / np.ptp(points, axis=0)


def pymoo_survivors(rule, losses, count):
    people = Population.new(X=np.arange(len(losses)), F=losses)
    return rule.do(Problem(n_obj=losses.shape[1]), people, n_survive=count)


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_survival_chooses_as_pymoo_does(seed, objectives):
    losses = cloud(seed, objectives)
    theirs = pymoo_survivors(SPEA2Survival(), losses, 30)
    by_fitness = theirs.get("X")[np.argsort(theirs.get("SPEA_F"))]
    ours = survival.strength_and_density(losses, 30)
    fitness = dict(zip(theirs.get("X"), theirs.get("SPEA_F")))
    assert set(ours) == set(by_fitness)
    assert [fitness[k] for k in ours] == pytest.approx([fitness[k] for k in by_fitness])

    people = Population.new(X=np.arange(80), F=losses)
    theirs = RankAndCrowding().do(Problem(n_obj=objectives), people, n_survive=80)
    merit = dict(zip(theirs.get("X"), zip(theirs.get("rank"), -theirs.get("crowding"))))
    ours = survival.rank_and_crowding(losses, 30)
    assert [merit[k][0] for k in ours] == [rank for rank, _ in sorted(merit.values())[:30]]
    assert [merit[k] for k in ours if merit[k][0] == 0] == [
        pair for pair in sorted(merit.values())[:30] if pair[0] == 0
    ]


def test_operators_keep_mixed_designs_valid_and_mutate_at_the_asked_rate():
    space = Space([Variable("size", 0, 9, 0), Variable("speed", 0.4, 1.2, 1, integer=False)] * 5)
    rng = np.random.default_rng(0)
    a, b = space.sample(4000, rng), space.sample(4000, rng)
    children = space.check(operators.cross(space, a, b, 15, rng))
    assert ((children == a) | (children == b))[:, space.integer].all()
    changed = space.check(operators.mutate(space, a.copy(), 0.1, 20, 0, rng)) != a
    assert changed[:, ~space.integer].mean() == pytest.approx(0.1, abs=0.01)
    # Two in five mutations draw anew, and one draw in ten gives the same size.
    assert changed[:, space.integer].mean() == pytest.approx(0.096, abs=0.01)


@pytest.mark.parametrize("algorithm", ["nsga3:NSGA3", "moead:MOEAD", "sms:SMSEMOA"])
@pytest.mark.parametrize("tailored", [False, True])
def test_pymoo_algorithms_search_and_obey_the_seed(algorithm, tailored, builtin):
    options = {"ref_dirs": [[k / 19, 1 - k / 19] for k in range(20)]}
    settings = {
        "algorithm": MOO + algorithm,
        "options": {"pop_size": 20} if "sms" in algorithm else options,
        "tailored": tailored,
    }
    one, two = (
        experiments.solve(builtin("two-loop"), "pymoo", 400, 3, settings=settings) for _ in "12"
    )
    assert one.evaluations == 400
    assert one.front == two.front
    assert len(one.X) > len(experiments.solve(builtin("two-loop"), "random", 400, 3).X)


@pytest.mark.parametrize("algorithm", ["nsga3:NSGA3", "unsga3:UNSGA3"])
def test_ties_between_infeasible_designs_are_broken_by_the_seed(algorithm, town):
    town.write_text(
        'network = "town.inp"\nobjectives = ["energy_cost", "pump_switches"]\n'
        "[[schedules]]\n[energy]\nprice_per_kwh = 0.1\n[constraints]\nmax_starts = 2\n"
    )
    options = {"ref_dirs": np.array([[0, 1], [0.5, 0.5], [1, 0]]), "pop_size": 40}
    settings = {"algorithm": MOO + algorithm, "options": options}
    one, two = (experiments.solve(town, "pymoo", 400, 3, settings=settings) for _ in "12")
    assert (one.front, one.least_violating) == (two.front, two.least_violating)


def test_reference_directions_are_supplied_or_checked(builtin):
    settings = {"algorithm": MOO + "moead:MOEAD"}
    assert len(experiments.solve(builtin("two-loop"), "pymoo", 150, settings=settings).X)
    with pytest.raises(wdsenv.InputError, match="each of ref_dirs must have 2 numbers"):
        experiments.solve(
            builtin("two-loop"), "pymoo", settings=settings | {"options": {"ref_dirs": [[1, 0, 0]]}}
        )


@pytest.mark.parametrize("base", [NSGA2, SPEA2])
def test_a_subclass_may_change_the_pymoo_algorithm(base, builtin):
    class Mine(base):
        def build(self, space, rng):
            algorithm = super().build(space, rng)
            algorithm.n_offsprings = 7
            return algorithm

    agent, env = Mine(population=20, seeded=False), wdsenv.make(builtin("two-loop")).unwrapped
    agent.start(env, 100, 0)
    for _ in range(4):
        agent.step(env)
    assert agent.search.algorithm.evaluator.n_eval == 20 + 3 * 7


def test_offspring_are_new_until_the_space_is_used_up():
    space = Space([Variable("pipe", 0, 3, 0)] * 3)
    rng, every = np.random.default_rng(0), np.array([*np.ndindex(4, 4, 4)], dtype=float)
    mating = NSGA2(mutation=1).mating(space)
    children = mating.offspring(every[:40], every[:40], 100, rng)
    assert sorted(children.tolist()) == every[40:].tolist()
