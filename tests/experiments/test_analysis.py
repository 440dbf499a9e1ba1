"""Indicators and statistics, against values worked out by hand."""

import numpy as np
import pytest
from scipy import stats

import experiments
import wdsenv
from experiments.analysis import statistics
from experiments.analysis.choice import balanced, pick
from experiments.analysis.contest import Contest
from experiments.analysis.indicators import Scaling, clearly_dominated, hypervolume, igd_plus
from experiments.analysis.references import reference_for

UNIT = Scaling(np.zeros(2), np.ones(2))


def test_hypervolume():
    assert hypervolume(np.array([[0, 1], [0.5, 0.5], [1, 0]]), UNIT) == pytest.approx(
        0.05 + 0.3 + 0.11
    )
    assert hypervolume(np.array([[2.0, 0]]), UNIT) == 0
    assert hypervolume(np.empty((0, 2)), UNIT) == 0
    assert hypervolume(
        np.array([[15.0, 3, 1]]), Scaling(np.array([10, 2, 0]), np.array([20, 4, 1]))
    ) == pytest.approx(0.036)


def test_igd_plus():
    reference = np.array([[0.0, 1], [1, 0]])
    assert igd_plus(np.array([[0.3, 0.4]]), reference, UNIT) == pytest.approx((0.3 + 0.4) / 2)
    assert igd_plus(np.array([[1.3, 1.4]]), np.ones((1, 2)), UNIT) == pytest.approx(0.5)
    assert igd_plus(np.empty((0, 2)), reference, UNIT) == np.inf


def test_clear_domination_needs_a_margin():
    points = np.array([[1.0, 1], [1.05, 1], [2, 1], [2, 0.9]])
    assert clearly_dominated(points, np.ones((1, 2)), np.full((4, 2), 0.1)) == 1


def test_rank_tests():
    a, b, failed = np.array([1.0, 2, 3]), np.array([4.0, 5, 6]), np.full(3, np.inf)
    (pair,) = statistics.pairwise({"a": a, "b": b})
    assert (pair.a12, pair.p) == pytest.approx((1, 2 / 20))  # 2 of the 20 orders are as extreme
    assert statistics.a12(np.array([1, 3.0]), np.array([2, 3.0])) == (1 + 1 + 0.5) / 4
    assert statistics.pairwise({"a": failed, "b": failed})[0][2:] == (0.5, 1, 1)
    assert statistics.pairwise({"a": failed, "b": b})[0].a12 == 0
    assert statistics.holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_rank_tests_are_exact_with_ties():
    def p(a, b):
        return statistics.pairwise({"a": np.array(a), "b": np.array(b)})[0].p

    assert p([1.0] * 3, [np.inf] * 3) == pytest.approx(2 / 20)
    rng = np.random.default_rng(0)
    for levels in [2, 4, 1000] * 4:
        a, b = (rng.integers(levels, size=rng.integers(2, 7)) for _ in range(2))
        every_split = stats.mannwhitneyu(a, b, method=stats.PermutationMethod(np.inf))
        assert p(a, b) == pytest.approx(every_split.pvalue)
    # With two values it is Fisher's test, at a size whose splits could not be listed.
    fisher = stats.fisher_exact([[20, 10], [11, 19]]).pvalue
    assert p([0] * 20 + [1] * 10, [0] * 11 + [1] * 19) == pytest.approx(fisher)


def test_an_interval_needs_six_seeds():
    assert statistics.median_interval(np.arange(5.0)) == (None, None)
    assert statistics.median_interval(np.array([3, 1, 2, 5, 4, np.inf])) == (1, np.inf)
    # Of 20 values, 5 or fewer lie below the median with chance 2.1%, and 6 or fewer with 5.8%.
    assert statistics.median_interval(np.arange(1.0, 21)) == (6, 15)


def test_mean_ranks_and_intervals():
    ranks = statistics.mean_ranks([{"a": 1, "b": 2, "c": np.inf}, {"a": 5, "b": 5, "c": 1}])
    assert ranks == {"a": (1.75, 2), "c": (2, 2), "b": (2.25, 2)}
    # A resample's median is the lowest of 3 with chance 7/27, and among the 2 lowest of 9 with 3%.
    assert statistics.bootstrap(np.array([1, 2, np.inf])) == (1, np.inf)
    low, high = statistics.bootstrap(np.arange(1.0, 10))
    assert low in (2, 3)
    assert high in (7, 8)


@pytest.mark.parametrize("name", ["hanoi", "goyang", "modena"])
def test_the_published_front_has_a_ratio_of_one(name, builtin, data_file):
    reference = reference_for(builtin(name).source)
    data_file(reference.file)
    assert reference.ratio(reference.front()) == pytest.approx(1, abs=1e-5)


def test_a_changed_problem_has_no_published_result():
    assert reference_for(wdsenv.load_problem("two-loop", ["cost"]).source).best == 419_000
    changed = wdsenv.load_problem("two-loop", changes={"constraints": {"min_pressure_m": 29}})
    assert reference_for(changed.source).best is None


def test_a_run_without_a_feasible_design_is_a_failure():
    contest = Contest(
        [
            experiments.solve("hanoi", agent, 3000, objectives=["cost"])
            for agent in ("random", "memetic")
        ]
    )
    assert list(contest.losses()) == ["memetic", "random"]
    (failed,), (good,) = contest.measures.values()
    assert (failed.hypervolume, failed.best, failed.first_feasible, failed.to_target) == (
        0,
        np.inf,
        np.inf,
        np.inf,
    )
    assert good.first_feasible == 1
    assert contest.target == pytest.approx(1.01 * 6_081_115.4)


def test_the_utopian_point_rule():
    losses = np.array([[0, 100], [3, 40], [6, 10], [10, 0.0]])
    assert balanced(losses, np.ones(2)) == 1  # 0.09 + 0.16 against 0.36 + 0.01
    assert balanced(losses, np.array([1, 3])) == 2


def test_picking_with_limits_and_weights():
    result = experiments.solve("two-loop", budget=2000)
    assert (pick(result, "cheapest") == pick(result, "0")).all()
    assert (pick(result, weights=["cost=0"]) == result.X[-1]).all()
    strong = result.X[result.objectives[:, 1] >= 0.7][0]
    assert (pick(result, "cheapest", ["network_resilience>=0.7"]) == strong).all()
    for arguments, message in (
        (("cheapest", ["cost<=1"]), "no design keeps these limits"),
        (("cheapest", ["cots<=1"]), "the nearest is 'cost'"),
        (("9999",), "numbered from 0"),
        (("chepest",), "the nearest is 'cheapest'"),
    ):
        with pytest.raises(wdsenv.InputError, match=message):
            pick(result, *arguments)
