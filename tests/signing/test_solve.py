"""What `solve` recommends has been verified, and plain EPANET agrees."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import experiments
import wdsenv
from experiments.runs import single
from experiments.runs.search import Search
from tests.signing.replay import faults, replay
from wdsenv.engineering import stages
from wdsenv.engineering.feedback import anticipated, tightened
from wdsenv.engineering.verification import verify

VILLAGE = Path(__file__).parent / "village.inp"
# Sized for one instant, at which the tank is an endless source.
ONE_INSTANT = f"""network = {json.dumps(str(VILLAGE))}
objectives = ["cost", "network_resilience"]
[[pipes]]
start = "built"
catalog = {{ diameter_mm = [80, 100, 150, 200, 250], cost_per_m = [29, 33, 42, 53, 66] }}
[[loadings]]
name = "peak"
start_h = 7
duration_h = 0
tank_levels = "half"
[constraints]
min_pressure_m = 20
min_pressure_no_demand_m = "none"
"""
THIN_MAIN = {"pipes": {"P1": {"action": "size", "diameter_mm": 100}}}
# It refills both of van Zyl's tanks only because EPANET lets an empty tank supply for a step.
PHANTOM = {
    "pmp1": "111100000000010001111111",
    "pmp2": "111111110000000011111111",
    "pmp6": "000000001101111011111111",
}


@pytest.fixture
def instant():
    Path("instant.toml").write_text(ONE_INSTANT)
    return wdsenv.load_problem("instant.toml")


@pytest.fixture
def week(cli):
    assert cli("init", VILLAGE).status == 0
    return wdsenv.load_problem("problem.toml")


def test_margins_places_and_times_are_those_of_plain_epanet(week):
    verdict = verify(week, week.encode({}))
    checks = {(c.stage, c.loading, c.constraint): c for c in verdict.checks}
    for stage, step_s in (("loadings", None), ("one-minute step", 60)):
        plain = replay(VILLAGE, step_s=step_s)
        junction = min(plain.pressure, key=plain.pressure.get)
        check = checks[stage, "week", "min_pressure_m"]
        assert check.place == f"junction {junction}"
        assert check.margin == pytest.approx(plain.pressure[junction] - 20, abs=1e-3)
        assert int(check.time_h % 24) in (6, 7, 8, 17, 18, 19)  # the pattern's two peaks
    assert verdict.levels.level_m.min() == pytest.approx(replay(VILLAGE).water["T1"], abs=0.1)


def test_a_run_in_pieces_is_judged_as_a_whole_one(week, monkeypatch):
    x = week.encode({"pipes": {"P1": {"action": "size", "diameter_mm": 150}}})
    whole = verify(week, x)
    monkeypatch.setattr(stages, "PIECE_VALUES", 9000)
    for one, other in zip(
        *(sorted(v.checks, key=str) for v in (whole, verify(week, x))), strict=True
    ):
        assert (one.passed, one.place, one.time_h) == (other.passed, other.place, other.time_h)
        assert one.margin == pytest.approx(other.margin, abs=0.05 * ("refill" in one.constraint))


def test_a_design_for_one_instant_fails_its_week(instant):
    x = instant.encode(THIN_MAIN)
    verdict = verify(instant, x)
    assert instant.evaluate(x).feasible[0]
    assert "tank_emptied" in {check.constraint for check in verdict.failures}
    working = wdsenv.load_problem(instant, changes=tightened(instant, x, verdict))
    assert working.evaluate([x, instant.encode({})]).feasible.tolist() == [False, True]


def test_the_loop_learns_the_week(instant, cli):
    out = cli("solve", "instant.toml", "--budget", 400, "--out", "run").out
    result = experiments.load_result("run")
    assert result.evaluations == 400
    assert result.rejected
    assert result.verified[0]
    assert result.verified[result.recommended]
    assert result.objectives[0, 0] < 0.9 * result.baseline["objectives"]["cost"]
    assert (instant.evaluate(result.X).objectives == result.objectives).all()
    assert re.search(r"recommended.*today", out)
    for rule in ("cheapest", "balanced"):
        assert cli("export", "run", "--pick", rule).status == 0
        assert faults(replay("design.inp"), replay(VILLAGE), "instant.toml") == []


def test_without_verifying_nothing_is_recommended_or_exported_unchecked(instant, cli):
    out = cli("solve", "instant.toml", "--budget", 300, "--out", "run", "--no-verify").out
    result = experiments.load_result("run")
    assert (result.recommended, any(result.verified), "feasible" in out) == (None, False, False)
    forced = cli("export", "run", "--pick", 0)
    assert "fails verification" in forced.err
    assert "feasible" not in forced.out
    assert faults(replay("design.inp"), replay(VILLAGE), "instant.toml")
    limit = f"cost<={result.objectives[0, 0]}"
    assert "passes verification" in cli("export", "run", "--limit", limit).err


def test_if_nothing_passes_nothing_says_feasible(instant, cli):
    Path("instant.toml").write_text(ONE_INSTANT.replace("100, 150, 200, 250", "85, 90, 95, 100"))
    Path("instant.toml").write_text(
        Path("instant.toml").read_text().replace('start = "built"', 'ids = ["P1"]')
    )
    out = cli("solve", "instant.toml", "--budget", 50, "--out", "run").out
    assert "No design passed verification" in out
    assert "feasible" not in out
    assert json.loads(Path("run/result.json").read_text())["recommended"] is None
    assert not Path("run/solution.json").exists()
    assert cli("export", "run").status == 2


def test_the_first_evaluation_is_no_worse_than_today(week):
    result = experiments.solve(week, "random", 1, verify=True)
    assert result.objectives[result.recommended, 0] <= result.baseline["objectives"]["cost"]
    assert result.baseline["objectives"]["cost"] == pytest.approx(  # by hand, from the catalogue
        1500 * 65.5 + 2200 * 53.3 + 300 * 42.3
    )


def test_a_file_that_may_hold_an_optimum_is_withheld(builtin):
    result = experiments.solve(builtin("fossolo"), "random", 20)
    assert not (result.objectives[:, 0] <= 2 * result.baseline["objectives"]["cost"]).any()


def test_a_run_resumed_at_every_step_is_the_same_run(week, monkeypatch):
    whole = experiments.solve(week, budget=80)
    monkeypatch.setattr(single, "after", lambda *_: lambda: True)
    advance = Search.advance

    monkeypatch.setattr(single, "CHECKPOINT_S", 0)
    steps = iter(range(10**6))
    monkeypatch.setattr(
        Search, "advance", lambda *given: advance(*given) if next(steps) % 4 else 1 / 0
    )
    resumed = None
    while resumed is None:
        try:
            resumed = experiments.solve(week, budget=80, out="run")
        except ZeroDivisionError:  # as if the process were killed
            continue
    assert np.array_equal(resumed.X, whole.X)
    assert (resumed.recommended, resumed.evaluations) == (whole.recommended, 80)


def test_a_schedule_that_fails_at_one_minute_tightens_the_working_problem(builtin):
    problem = builtin("van-zyl")
    x = problem.encode({"pump_speeds": {p: [int(on) for on in day] for p, day in PHANTOM.items()}})
    verdict = verify(problem, x)
    short = next(
        c
        for c in verdict.failures
        if (c.stage, c.constraint) == ("one-minute step", "tank_recovery_m")
    )
    assert sorted(short.shortfalls.values()) == pytest.approx([4.5 - 3.93, 9.5 - 7.53], abs=0.01)
    working = wdsenv.load_problem(problem, changes=tightened(problem, x, verdict))
    assert short.shortfalls == next(
        check.shortfalls
        for check in verify(working, x, minute=False).failures
        if (check.loading, check.constraint) == ("normal, by the minute", "tank_recovery_m")
    )


def test_today_is_shown_beside_an_operation(cli):
    assert cli("init", VILLAGE, "--task", "operation").status == 0
    assert "today" in cli("solve", "problem.toml", "--budget", 60, "--out", "run").out
    baseline = json.loads(Path("run/result.json").read_text())["baseline"]
    today = cli("evaluate", "problem.toml", "--json").json
    assert baseline == {"objectives": today["objectives"], "feasible": today["feasible"]}


def test_evaluate_lists_hydrants_and_criticality(week, cli):
    report = cli("evaluate", "problem.toml", "--hydrants", "--criticality", "--json").json
    assert (len(report["hydrants"]), len(report["criticality"])) == (7, 7)
    assert "available_l_s" in cli("evaluate", "problem.toml", "--hydrants").out
    assert "name a solution" in cli("evaluate", "hanoi").err


def test_room_that_only_the_coarse_step_shows_is_not_offered_to_the_search(cli):
    Path("net.inp").write_text(VILLAGE.read_text().replace("J4 15 5", "J4 38 5"))
    assert cli("init", "net.inp").status == 0
    problem = wdsenv.load_problem("problem.toml")
    coarse, fine = (replay("net.inp", step_s=step).head["J4"] for step in (None, 60))
    limit = anticipated(problem, problem.space.start)["loadings"][1]["min_head_at_m"]["J4"]
    assert fine < coarse - 0.11 < limit < coarse


def test_a_run_that_halts_today_is_no_baseline(builtin):
    """The file stops before a pump has started, which once showed as a day that costs nothing."""
    result = experiments.solve(builtin("richmond-full"), "random", budget=1)
    assert result.baseline is None
    assert any("cannot run today's network to the end" in note for note in result.notes)
