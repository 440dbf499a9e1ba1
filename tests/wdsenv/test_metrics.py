"""Objectives and constraints, against hand calculations on networks small enough for them."""

import numpy as np
import pytest

import wdsenv
from tests.conftest import TOWN
from tests.wdsenv.test_precedence import UNCONTROLLED, plus, problem_on, simulate
from wdsenv.analysis import analyze
from wdsenv.hydraulics.network import read_network

ONE_PIPE = "[JUNCTIONS]\n A 0 50\n[RESERVOIRS]\n R 60\n[PIPES]\n P R A 1000 200 120\n"
ONE_PIPE += "[OPTIONS]\n Units LPS\n[END]\n"
# Hazen-Williams for 50 L/s in that pipe.
LOSS_M = 10.6668 * 1000 * 0.05**1.852 / (120**1.852 * 0.2**4.871)
DRAINED = {"simulation": {"closed": ["PU"], "duration_h": 12}}


def violations(text, constraints, **tables):
    problem = problem_on(text, ["cost"], constraints=constraints, **tables)
    scores = problem.evaluate(problem.encode({}))
    return dict(zip(problem.constraint_names, scores.violations[0].tolist()))


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ({"max_pressure_m": 40}, 60 - LOSS_M - 40),
        ({"max_pressure_m": 50}, 0),
        ({"min_velocity_m_s": 2}, 2 - 0.05 / (np.pi * 0.01)),
        ({"min_velocity_m_s": 1.5}, 0),
    ],
)
def test_limits_on_one_pipe(constraints, expected):
    assert violations(ONE_PIPE, constraints)[next(iter(constraints))] == pytest.approx(
        expected, abs=1e-3
    )


def test_max_cost():
    pipes = [{"catalog": {"diameter_mm": [200, 300], "cost_per_m": [3, 5]}}]
    assert violations(ONE_PIPE, {"max_cost": 2000}, pipes=pipes)["max_cost"] == pytest.approx(0.5)
    assert violations(ONE_PIPE, {"max_cost": 3000}, pipes=pipes)["max_cost"] == 0


def test_a_tank_that_runs_dry():
    # It holds 636 m3. The town draws 389 m3 in four hours, and the rest in 1.9 more.
    limits = {"tanks_never_empty": True, "min_tank_level": 0.2, "tank_unused": 0}
    found = violations(TOWN, limits, **DRAINED)
    assert found["tank_empty_steps"] == 12 - 6
    assert found["tank_level_m"] == pytest.approx(0.2 * 5.5, abs=1e-3)
    assert found["tank_unused_fraction"] == 0


def test_a_tank_that_is_hardly_used():
    limits = {"tanks_never_empty": True, "tank_unused": 0.1, "tanks_never_full": True}
    found = violations(TOWN, limits)  # its pump starts at 2 m
    assert found["tank_unused_fraction"] == pytest.approx((2 - 0.5) / 5.5 - 0.1, abs=0.03)
    assert found["tank_empty_steps"] == found["tank_full_steps"] == 0
    assert violations(UNCONTROLLED, limits)["tank_full_steps"] > 0


def test_an_empty_tank_gives_no_water():
    # With a third of a second of water left, EPANET draws on the tank for the whole hour.
    text = TOWN.replace("T  50  3  0.5", "T  50  0.50003  0.5")
    hour = {"duration_h": 1, "closed": ["PU"]}
    found = violations(text, {}, loadings=[{"name": "first", **hour}])
    assert found["tank_mass_balance_m3"] == pytest.approx(0.045 * 0.6 * 3600, rel=1e-3)
    problem = problem_on(text, loadings=[{"name": "normal"}, {"name": "later", **hour}])
    trace = simulate(problem, {}, "later")
    assert -trace.demand_m3_s[:, -1] @ trace.step_s < 0.1


def test_a_shortfall_under_pressure_driven_demand_is_a_violation():
    text = plus(ONE_PIPE, " Demand Model PDA\n Minimum Pressure 0\n Required Pressure 58")
    trace = simulate(problem_on(text), {})
    served = (trace.head_m[0, 0] / 58) ** 0.5
    assert trace.consumed_m3_s[0, 0] == pytest.approx(0.05 * served, rel=1e-3)
    assert violations(text, {})["min_served"] == pytest.approx(1 - served, abs=1e-3)
    assert violations(text, {"min_served": 0.85})["min_served"] == 0
    assert violations(text.replace("58", "30"), {})["min_served"] == 0


@pytest.mark.parametrize("losses", ["[EMITTERS]\n A 2", "[LEAKAGE]\n P 30 0"])
def test_lost_water_is_no_demand(losses):
    objectives = ["resilience_index", "leakage", "flow_entropy"]
    problem = problem_on(plus(ONE_PIPE, losses), objectives, constraints={"min_pressure_m": 10})
    trace = simulate(problem, {})
    head, supply = trace.head_m[0, 0], trace.flow_m3_s[0, 0]
    by_hand = 0.05 * (head - 10) / (supply * 60 - 0.05 * 10), 1000 * supply - 50, 0
    assert by_hand[1] > 3
    assert problem.evaluate([[]]).objectives[0] == pytest.approx(by_hand, abs=2e-3)


def test_leaks_add_no_entropy():
    forked = ONE_PIPE.replace("[RES", " B 0 25\n[RES").replace("[OPT", " Q A B 10 200 120\n[OPT")
    problem = problem_on(plus(forked, "[EMITTERS]\n B 3"), ["flow_entropy"])
    by_hand = -(2 / 3 * np.log(2 / 3) + 1 / 3 * np.log(1 / 3))
    assert problem.evaluate([[]]).objectives[0, 0] == pytest.approx(by_hand, abs=1e-4)


def test_the_leakage_estimate_warns_when_it_is_implausible():
    by_hand = 1000 * 1e-9 * (60 - LOSS_M) ** 1.18 * np.pi * 0.2 * 1000 / 2
    estimate = problem_on(ONE_PIPE, ["leakage"]).evaluate([[]]).objectives[0, 0]
    assert estimate == pytest.approx(by_hand, rel=1e-3)
    with pytest.warns(UserWarning, match="more than all the demand"):
        problem_on(ONE_PIPE, ["leakage"], leakage={"coefficient": 1e-5}).evaluate([[]])


@pytest.mark.parametrize("extra", [{}, {"doses": [{"nodes": ["R"], "dose_mg_l": 0.5}]}])
def test_concentrations_follow_the_files_unit(extra):
    def penalty(unit, start):
        text = plus(TOWN, f"[OPTIONS]\n Quality Chlorine {unit}\n[QUALITY]\n R {start}")
        quality = {"start_chlorine_mg_l": 0.1, "decay_per_day": 1} if extra else {}
        problem = problem_on(text, ["chlorine_penalty"], quality=quality, **extra)
        return problem.evaluate([[]]).objectives[0, 0]

    assert penalty("ug/L", 400) == pytest.approx(penalty("mg/L", 0.4), rel=0.02)


def test_the_analysis_follows_a_head_pattern():
    text = plus(TOWN.replace(" R  5", " R  1  lake"), "[PATTERNS]\n lake 10 8")
    assert analyze(read_network(text.encode(), "n"))["pump_head_needed_m"] == 15 + 25 - 8


def test_a_users_constraint_is_checked_like_any_other(tmp_path, monkeypatch):
    (tmp_path / "own_limits.py").write_text(
        "import wdsenv\n"
        "FLOW = wdsenv.Constraint(lambda case, t: 1000 * t.most(t.flow_m3_s) - 20, places='link')\n"
        "SHAPE = wdsenv.Constraint(lambda case, trace: [1, 2, 3])\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert violations(ONE_PIPE, {"custom": ["own_limits:FLOW"]})[
        "own_limits:FLOW"
    ] == pytest.approx(30)
    with pytest.raises(wdsenv.InputError, match="own_limits:SHAPE: must give a number"):
        violations(ONE_PIPE, {"custom": ["own_limits:SHAPE"]})
