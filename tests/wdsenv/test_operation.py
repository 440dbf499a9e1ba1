"""Extended periods: energy, tanks and water quality."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import wdsenv
from wdsenv.engineering.diagnosis import assess, audit
from wdsenv.engineering.export import export

RECORDS = Path(__file__).parents[2] / "docs" / "records"
FALSE_RECORD = "111100000000010001111111", "111111110000000011111111", "000000001101111011111111"
TRUE_RECORD = "111100000111000001111111", "111111111110000001111111", "000000000000010111111111"


def schedule(problem, rows):
    speeds = {pump: [int(c) for c in row] for pump, row in zip(("pmp1", "pmp2", "pmp6"), rows)}
    return problem.encode({"pump_speeds": speeds})


def moderate(problem, seed=0):
    """Speeds at which Net3's tanks neither fill nor empty."""
    rng = np.random.default_rng(seed)
    x = problem.space.sample(1, rng)[0]
    for columns in problem.space.series[:2]:
        x[columns] = rng.uniform(0.5, 0.6, len(columns))
    return x


def test_water_from_nowhere_is_a_violation(builtin):
    problem = builtin("van-zyl")
    x = schedule(problem, FALSE_RECORD)
    report = assess(problem, x)
    assert report["objectives"]["energy_cost"] == pytest.approx(301.24, abs=0.005)
    assert [name for name, v in report["violations"].items() if v] == ["tank_mass_balance_m3"]
    assert not problem.evaluate(x).feasible[0]
    assert audit(problem, x)["end_levels_m"] == pytest.approx({"t5": 3.93, "t6": 7.53}, abs=0.005)


def test_modified_anytown_gives_the_published_optimum_its_published_cost(builtin):
    """The schedule and its $3,575.54 are from github.com/michaelsouza/epanet-bb."""
    pumps = "011000000011100000000100", "000000000001101110000110", "111111110011101111000000"
    scores = builtin("anytown-modified").evaluate([int(on) for on in "".join(pumps)])
    assert scores.feasible[0]
    assert scores.objectives[0].tolist() == pytest.approx([357_554, 9], abs=0.5)


def test_the_screen_does_not_offer_water_from_nowhere(builtin):
    problem = builtin("van-zyl")
    scores = problem.screen([schedule(problem, rows) for rows in (FALSE_RECORD, TRUE_RECORD)])
    balance = problem.constraint_names.index("tank_mass_balance_m3")
    assert (scores.violations[:, balance] > 0).tolist() == [True, False]


@pytest.mark.parametrize("repeat", [{"step_min": 1}, {"duration_h": 168}])
def test_the_screen_repeats_the_day_by_the_minute_and_for_a_week(repeat, builtin):
    loadings = [{"name": "day"}, {"name": "again"} | repeat]
    problem = wdsenv.load_problem(builtin("van-zyl"), changes={"loadings": loadings})
    x = schedule(problem, ["1" * 20 + "0000", "1" * 12 + "0" * 12, "0" * 14 + "1" * 10])
    exact, (_, (_, screened)) = problem.simulate(x)["again"], problem.screener.simulate(x)
    assert screened.level_m[-1].tolist() != exact.level_m[-1].tolist()  # so it is not EPANET's
    assert screened.time_s[-1] == exact.time_s[-1]
    assert screened.level_m[-1] == pytest.approx(exact.level_m[-1], abs=0.02)


def test_a_loading_at_a_step_of_its_own_answers_for_the_tanks_cycle(builtin):
    loadings = [{"name": "day"}, {"name": "by the minute", "step_min": 1}]
    problem = wdsenv.load_problem(builtin("van-zyl"), changes={"loadings": loadings})
    false, true = (schedule(problem, rows) for rows in (FALSE_RECORD, TRUE_RECORD))
    short_m = assess(problem, false)["violations"]["tank_recovery_m"]
    assert short_m == pytest.approx(4.5 - 3.93 + 9.5 - 7.53, abs=0.01)
    assert problem.evaluate(true).feasible[0]
    assert problem.evaluate(true).objectives[0, 0] == pytest.approx(323.18, abs=0.005)


def test_only_designs_that_fail_are_spared_their_water_quality(builtin):
    problem = builtin("net3-age")
    record = json.loads((RECORDS / "net3-age.json").read_text())
    X = [problem.encode(record), problem.space.upper]
    whole = problem.evaluate(X)
    spared = wdsenv.make(problem).unwrapped.evaluate(X, skip_quality=True)
    assert whole.feasible.tolist() == [True, False]
    assert spared.violations.tolist() == whole.violations.tolist()
    whole.objectives[1, problem.objective_names.index("water_age")] = np.nan
    assert np.array_equal(spared.objectives, whole.objectives, equal_nan=True)


def test_the_true_record_holds_at_a_fine_step(builtin):
    problem = builtin("van-zyl")
    x = schedule(problem, TRUE_RECORD)
    for report, cost in ((assess(problem, x), 323.18), (audit(problem, x), 324.48)):
        assert report["feasible"]
        assert report["objectives"] == pytest.approx(
            {"energy_cost": cost, "pump_switches": 5}, abs=0.005
        )


def test_starts_are_counted_round_the_clock(builtin):
    problem = builtin("van-zyl")
    x = schedule(problem, ["1010101" + "0" * 17, "1" + "0" * 22 + "1", "0" * 24])
    report = assess(problem, x)
    assert report["objectives"]["pump_switches"] == 5
    assert report["violations"]["pump_starts"] == 1


@pytest.mark.parametrize("name", ["van-zyl", "richmond", "net3-age"])
@pytest.mark.filterwarnings("ignore")  # the toolkit passes on EPANET's warnings
def test_energy_cost_agrees_with_epanets_report(name, builtin, tmp_path):
    from epanet import toolkit

    problem = builtin(name)
    x = problem.space.sample(1, np.random.default_rng(3))[0]
    export(problem, x, tmp_path / "day.inp")
    project = toolkit.createproject()
    toolkit.open(project, "day.inp", "day.rpt", "day.out")
    toolkit.setreport(project, "ENERGY YES")
    for stage in (
        toolkit.solveH,
        toolkit.solveQ,
        toolkit.report,
        toolkit.close,
        toolkit.deleteproject,
    ):
        stage(project)
    theirs = float(re.search(r"Total Cost: +(\S+)", (tmp_path / "day.rpt").read_text())[1])
    assert problem.evaluate(x).objectives[0, 0] == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize(("name", "unit"), [("net3-age", 3600), ("net3-chlorine", 1e-3)])
def test_levels_and_quality_agree_with_wntr(name, unit, builtin, tmp_path, simulate_in_wntr):
    problem = builtin(name)
    x, network = moderate(problem), problem.network
    export(problem, x, tmp_path / "day.inp")
    theirs, trace = simulate_in_wntr(tmp_path / "day.inp").node, problem.simulate(x)["normal"]
    hours = trace.time_s % 3600 == 0
    assert theirs["pressure"][network.ids("tank")].to_numpy() == pytest.approx(
        trace.level_m[hours], abs=0.005
    )
    quality = theirs["quality"][network.node_ids].to_numpy()[1:] / unit
    assert np.abs(quality - trace.quality[hours][1:]).mean() < 0.005 * quality.mean()

    if name == "net3-age":  # equation 6, from WNTR's results
        demand = theirs["demand"][network.ids("junction")].to_numpy()[1:]
        age = quality[:, : network.junction_count]
        expected = (demand * age * (age >= 12)).sum() / demand.sum()
    else:  # equation 5
        c = np.delete(quality, network.reservoirs, axis=1)
        expected = ((0.2 - c).clip(0) / 0.2 + (c - 0.6).clip(0) / 1.4).sum()
    assert problem.evaluate(x).objectives[0, 1] == pytest.approx(expected, rel=0.03)


def test_a_dose_of_zero_stops_the_chlorine(builtin):
    problem = builtin("net3-chlorine")
    solution = problem.decode(moderate(problem))
    solution["doses_mg_l"]["River"] = [2] * 12 + [0] * 12
    trace = problem.simulate(problem.encode(solution))["normal"]
    assert trace.quality[-1, problem.network.number("node", "60")] < 0.001


@pytest.mark.parametrize(
    ("feet", "cost"),
    [  # Kurek and Ostfeld (2013), tables 2 and 3
        ((90, 35, 125), 151.92),
        ((80, 35, 155), 188.82),
        ((60, 35, 185), 231.42),
        ((50, 40, 140), 162.5),
        ((70, 50, 140), 187.7),
        ((50, 30, 185), 221.62),
    ],
)
def test_tank_costs_of_the_paper(feet, cost, builtin):
    problem = builtin("net3-age")
    solution = problem.decode(problem.space.start)
    solution["tanks"] = {tank: {"diameter_m": 0.3048 * d} for tank, d in zip("123", feet)}
    assert problem.evaluate(problem.encode(solution)).objectives[0, 2] == pytest.approx(
        cost, abs=0.006
    )


def test_storage_and_closure_by_hand(builtin):
    problem = builtin("net3-age")
    x = moderate(problem)
    x[:3] = 0
    trace, network = problem.simulate(x)["normal"], problem.network
    levels = trace.level_m[trace.time_s % 3600 == 0]
    stored = levels @ (np.pi / 4 * (0.3048 * np.array([50, 25, 80])) ** 2)
    hourly = 3600 * network.demand_m3_s(3600 * np.arange(24)).sum(axis=1)
    needed = [np.roll(hourly, -k)[:6].sum() for k in range(25)]
    violations = assess(problem, x)["violations"]
    assert violations["storage_m3"] == pytest.approx((needed - stored).max(), rel=1e-4)
    drift = np.abs(levels[-1] - levels[0]) - 0.1 * levels[0]
    assert violations["tank_closure_m"] == pytest.approx(drift.clip(0).sum(), abs=1e-4)
    assert violations["tank_closure_m"] > 0


def test_a_tariff_follows_the_clock_and_a_schedule_the_run(town):
    (town.parent / "tariff.csv").write_text("hour;price_per_kwh\n7;0,3\n0;0,1\n")
    changes = {
        "pipes": None,
        "schedules": [{}],
        "simulation": {"start_h": 5},
        "energy": {"price_per_kwh": "tariff.csv"},
    }
    problem = wdsenv.load_problem(town, ["energy_cost"], changes)
    x = [0, 1, 1] + [0] * 21
    trace = problem.simulate(x)["normal"]
    assert trace.time_s[trace.power_kw[:, 0] > 0].tolist() == [3600, 7200]
    expected = 0.1 * trace.power_kw[1, 0] + 0.3 * trace.power_kw[2, 0]  # 06:00 and 07:00
    assert problem.evaluate(x).objectives[0, 0] == pytest.approx(expected)
    assert trace.demand_m3_s[[2, 3], 1] == pytest.approx([0.02 * 0.8, 0.02 * 1.4])
