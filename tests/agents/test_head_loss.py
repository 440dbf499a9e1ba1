"""Sizing by traced head losses."""

import numpy as np
import pytest

import experiments
import wdsenv
from agents.sizing.model import LossModel
from agents.sizing.options import Options
from agents.sizing.tracing import lost_on_the_way, streams
from wdsenv.problem.moments import critical_moments
from wdsenv.problem.view import View


@pytest.mark.parametrize("seed", range(5))
def test_traced_losses_add_up_to_the_fall_in_head(seed, builtin):
    problem = builtin("hanoi")
    trace = problem.simulate(problem.space.sample(1, np.random.default_rng(seed)))["normal"]
    head, ends = trace.head_m[0], problem.network.ends
    flows = streams(ends, trace.flow_m3_s[0], head, problem.network.junction_count)
    loss = np.abs(head[ends[:, 0]] - head[ends[:, 1]])
    lost = lost_on_the_way(flows, loss, np.ones(len(flows.link), bool), len(head))
    assert lost == pytest.approx(100 - head, rel=1e-4)  # the reservoir stands at 100 m


def test_water_that_circles_through_a_pump_is_still_traced():
    ends = np.array([[3, 0], [0, 1], [1, 0], [1, 2]])  # source, pump, bypass, outlet
    flows = streams(ends, np.array([1.0, 3, 2, 1]), np.array([9.0, 30, 29, 10]), 3)
    assert sorted(flows.link) == [0, 1, 2, 3]


def test_the_model_is_exact_for_the_only_main(builtin):
    problem = builtin("hanoi")
    view = View(problem)
    options = Options(view)
    before, after = options.strongest, options.strongest.copy()
    after[0] -= 1  # all water passes the first pipe, so no flow changes
    moments, changed = (
        critical_moments(problem.evaluator.simulate(options.design(ranks)))
        for ranks in (before, after)
    )
    added = LossModel(view.graph, options, before, moments).added_m(after)[:-1]
    assert added == pytest.approx((moments.surplus_m - changed.surplus_m)[0], rel=5e-3)


@pytest.mark.parametrize(("name", "published"), [("hanoi", 6_081_000), ("new-york", 38_640_000)])
def test_it_nears_the_published_cost_in_a_hundred_runs(name, published, builtin):
    result = experiments.solve(builtin(name), "head-loss", 100, objectives=["cost"])
    assert result.objectives[0, 0] < 1.15 * published


def test_it_refuses_other_decisions(builtin):
    with pytest.raises(wdsenv.InputError, match="sizes pipes, and nothing else"):
        experiments.solve(builtin("net3-age"), "head-loss")
