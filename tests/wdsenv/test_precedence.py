"""Decisions, loadings and the file's own controls, each against plain EPANET or by hand."""

import numpy as np
import pytest

import wdsenv
from tests.conftest import TOWN
from tests.laws.plain import Plain
from tests.laws.problems import MODELS
from wdsenv.engineering.export import designed
from wdsenv.problem.source import Source

SIZES = {"diameter_mm": [100, 150, 200], "cost_per_m": [10, 20, 30]}
UNCONTROLLED = TOWN.replace(
    " LINK PU OPEN IF NODE T BELOW 2\n LINK PU CLOSED IF NODE T ABOVE 5\n", ""
)
WITH_VALVE = TOWN.replace(" J4  11  10  day", " J4  11  10  day\n J5  0  5").replace(
    "[TAGS]", "[VALVES]\n V  J4  J5  200  PRV  15  0\n[TAGS]"
)


def plus(text, rows):
    return text.replace("[END]", f"{rows}\n[END]")


def problem_on(text, objectives=("energy_cost",), **tables):
    document = {"network": "n.inp", "objectives": list(objectives), **tables}
    return wdsenv.Problem(Source("n", "n", document, files={"n.inp": text.encode()}))


def replay(text, quality=False):
    with Plain(text) as plain:
        plain.begin(quality)
        return plain.run(plain.duration_s)


def simulate(problem, solution, loading="normal"):
    return problem.simulate(problem.encode(solution))[loading]


def link(problem, trace, id_):
    return trace.flow_m3_s[:, problem.network.number("link", id_)]


def test_a_loading_closes_a_pipe_whatever_its_decision_says():
    pipes = [{"ids": ["P4"], "actions": ["omit", "size"], "catalog": SIZES}]
    loadings = [{"name": "normal"}, {"name": "burst", "closed": ["P4"]}]
    problem = problem_on(TOWN, pipes=pipes, loadings=loadings)
    trace = simulate(problem, {"pipes": {"P4": {"diameter_mm": 200}}}, "burst")
    closed = replay(TOWN.replace("150  120  0  Open", "200  120  0  Closed"))
    assert trace.head_m == pytest.approx(closed["head_m"], abs=1e-3)


@pytest.mark.parametrize(
    "opener",
    [
        "[CONTROLS]\n LINK P4 OPEN AT TIME 0",
        "[CONTROLS]\n LINK P4 OPEN IF NODE J3 BELOW 90 DISABLED",
        "[RULES]\nRULE 1\nIF SYSTEM TIME > 90\nTHEN PIPE P3 STATUS IS OPEN\n"
        "ELSE PIPE P4 STATUS IS OPEN",
    ],
)
def test_an_omitted_pipe_carries_no_water(opener):
    text = plus(TOWN, f"{opener}\n[LEAKAGE]\n P4 5 0")
    problem = problem_on(text, pipes=[{"ids": ["P4"], "actions": ["omit", "leave"]}])
    trace = simulate(problem, {"pipes": {"P4": {"action": "omit"}}})
    without = replay(TOWN.replace(" P4  J4  J3  300  150  120  0  Open\n", ""))
    assert not link(problem, trace, "P4").any()
    assert trace.head_m == pytest.approx(without["head_m"], abs=2e-3)
    assert simulate(problem, {}).leakage_m3_s.any()


def test_a_duplicate_follows_its_originals_controls():
    text = plus(UNCONTROLLED, "[CONTROLS]\n LINK P5 CLOSED IF NODE T ABOVE 4")
    pipes = [{"ids": ["P5"], "actions": ["leave", "duplicate"], "catalog": SIZES}]
    trace = simulate(problem_on(text, pipes=pipes), {"pipes": {"P5": {"diameter_mm": 100}}})
    assert trace.level_m.max() == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(
    "premises",
    [
        "IF TANK T LEVEL ABOVE 3.3",
        "IF SYSTEM CLOCKTIME >= 3 AM\nOR TANK T LEVEL < 2\nAND SYSTEM TIME < 15",
        "IF TANK T FILLTIME > 2",
    ],
)
def test_a_rule_keeps_its_else_when_its_then_is_taken_over(premises):
    def ruled(action):
        return plus(UNCONTROLLED, f"[RULES]\nRULE 1\n{premises}\nTHEN {action}\n{others}")

    others = (
        "ELSE PIPE P4 STATUS IS CLOSED\nPRIORITY 2\n"
        "RULE 2\nIF SYSTEM TIME >= 0\nTHEN PIPE P4 STATUS IS OPEN"
    )
    problem = problem_on(ruled("PUMP PU STATUS IS CLOSED"), schedules=[{}])
    trace = simulate(problem, {"pump_speeds": {"PU": [1] * 24}})
    expected = replay(ruled("PUMP PU STATUS IS OPEN"))
    assert 0 < (link(problem, trace, "P4") == 0).mean() < 1
    assert 1000 * trace.flow_m3_s == pytest.approx(expected["flow_l_s"], abs=0.05)
    assert problem.notes == [
        "Link PU follows its schedule, in place of: RULE 1: THEN PUMP PU STATUS IS CLOSED."
    ]


def test_a_chosen_setting_takes_a_valve_over_and_says_so():
    text = plus(WITH_VALVE, "[STATUS]\n V Open\n[CONTROLS]\n LINK V 30 AT TIME 0")
    problem = problem_on(text, valves=[{"ids": ["V"], "setting_m": [10, 40]}])
    assert simulate(problem, {"valves": {"V": {"setting_m": 22}}}).head_m[:, 4] == pytest.approx(22)
    assert simulate(problem, {}).head_m[:, 4] == pytest.approx(30)
    assert "LINK V 30 AT TIME 0; its fixed status" in problem.notes[0]


def test_a_valve_that_the_file_holds_open_stays_so_as_built():
    text = plus(WITH_VALVE, "[STATUS]\n V Open")
    trace = simulate(problem_on(text, valves=[{"ids": ["V"], "setting_m": [10, 40]}]), {})
    assert trace.head_m == pytest.approx(replay(text)["head_m"])


def test_a_disabled_control_does_not_upset_triggers():
    text = plus(TOWN, "[CONTROLS]\n LINK PU CLOSED AT CLOCKTIME 6 AM DISABLED")
    problem = problem_on(text, triggers=[{"link": "PU", "tank": "T"}])
    assert simulate(problem, {}).head_m == pytest.approx(replay(text)["head_m"])


def test_on_is_the_speed_that_the_file_gives_a_pump():
    problem = problem_on(UNCONTROLLED.replace("HEAD  C", "HEAD  C  SPEED 0.95"), schedules=[{}])
    assert simulate(problem, {"pump_speeds": {"PU": [1] * 24}}).speed == pytest.approx(0.95)


def test_a_tank_keeps_its_least_volume():
    text = plus(TOWN.replace("6  18  0", "6  18  900"), "[OPTIONS]\n Quality Age")
    problem = problem_on(text, ["water_age"], tanks=[{"ids": ["T"], "diameters_m": [18, 36]}])
    assert simulate(problem, {}).quality == pytest.approx(replay(text, True)["quality"], abs=0.01)
    wider = problem.encode({"tanks": {"T": {"diameter_m": 36}}})
    assert designed(problem, wider).row("TANKS", "T").tokens[5:] == ["36", "3600"]


def test_as_built_may_lie_outside_the_search_space():
    problem = problem_on(TOWN, ["cost"], pipes=[{"catalog": SIZES}], schedules=[{}])
    x = problem.encode({})
    by_hand = 500 * 30 * 300 / 200 + (400 + 450) * 30 + 300 * 20 + 200 * 30 * 250 / 200
    assert problem.evaluate([x, problem.space.start]).objectives[0, 0] == pytest.approx(by_hand)
    assert problem.encode(problem.decode(x)).tolist() == x.tolist()
    assert "LINK PU OPEN IF NODE T BELOW 2" in designed(problem, x).text()
    with pytest.raises(wdsenv.InputError, match="pipe P1 is left as built"):
        wdsenv.make(problem).unwrapped.evaluate(x)


@pytest.mark.parametrize("where", ["simulation", "loadings"])
def test_a_late_start_goes_on_from_the_networks_state(where):
    timers = "[CONTROLS]\n LINK PU CLOSED AT TIME 1\n LINK PU OPEN AT TIME 5\n"
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 7\nTHEN PIPE P4 STATUS IS CLOSED"
    text, late = plus(UNCONTROLLED, timers + rule), {"start_h": 3, "duration_h": 6}
    table = late if where == "simulation" else [{"name": "normal", **late}]
    trace = simulate(problem_on(text, **{where: table}), {})
    assert trace.head_m == pytest.approx(replay(text)["head_m"][3:10], abs=1e-3)


def test_a_loading_can_state_its_own_start():
    start = {"start_h": 8, "duration_h": 0, "start_levels_m": {"T": 4.5}}
    problem = problem_on(TOWN, loadings=[{"name": "normal", **start, "statuses": {"PU": 0.9}}])
    trace = simulate(problem, {})
    assert (trace.level_m[0, 0], trace.speed[0, 0]) == pytest.approx((4.5, 0.9))
    assert problem.evaluator.epanet_runs == 1


def test_a_valve_still_regulates_in_an_outage():
    text = plus(WITH_VALVE, "[CONTROLS]\n LINK V CLOSED AT TIME 100")
    problem = problem_on(text, loadings=[{"name": "normal"}, {"name": "cut", "outage_h": 0.25}])
    assert simulate(problem, {}, "cut").head_m[:, 4] == pytest.approx(15)


def test_a_run_ends_at_its_duration():
    trace = simulate(problem_on(TOWN, simulation={"duration_h": 1.5}), {})
    assert trace.time_s.tolist() == [0, 3600, 5400]
    rise_m = trace.demand_m3_s[1, -1] * 1800 / (np.pi * 9**2)
    assert trace.level_m[2, 0] - trace.level_m[1, 0] == pytest.approx(rise_m, rel=1e-3)


def test_a_step_of_seconds_is_safe_with_rules_and_quality():
    text = plus(TOWN, "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 5.5\nTHEN PIPE P4 STATUS IS CLOSED")
    problem = problem_on(text, ["water_age"], simulation={"duration_h": 1, "step_min": 0.1})
    assert 0 < problem.evaluate([[]]).objectives[0, 0] <= 1
    assert len(replay(designed(problem, []).text().replace("1:00:00", "0:10:00"))["time_s"]) == 101


@pytest.mark.parametrize(
    ("energy", "price"),
    [
        ({"price_per_kwh": [0.1] * 7 + [0.3] * 17}, lambda hour: 0.1 if hour % 24 < 7 else 0.3),
        ({"price_per_kwh": [0.2, -0.1], "price_step_min": 30}, lambda h: -0.1 if h % 1 else 0.2),
        ({"price_per_kwh": -0.05}, lambda hour: -0.05),
        ({"price_per_kwh": "dated.csv", "date": "2024-05-02"}, lambda hour: (24 + hour // 1) / 100),
    ],
)
def test_a_tariff_follows_a_clock_that_starts_at_half_past(energy, price, tmp_path):
    rows = (f"2024-05-0{1 + h // 24} {h % 24:02}:00,{h / 100}\n" for h in range(72))
    (tmp_path / "dated.csv").write_text("time,price_per_kwh\n" + "".join(rows))
    problem = problem_on(plus(TOWN, "[TIMES]\n Start ClockTime 6:30"), energy=energy)
    trace = simulate(problem, {})
    prices = [price(6.5 + time_s // 1800 / 2) for time_s in trace.time_s]
    by_hand = trace.power_kw[:, 0] * trace.step_s / 3600 @ prices
    assert problem.evaluate([[]]).objectives[0, 0] == pytest.approx(by_hand)


def test_a_demand_charge_is_paid_by_billing_period():
    def score(objective, **tables):
        text = plus(UNCONTROLLED, "[ENERGY]\n Demand Charge 10")
        problem = problem_on(text, [objective], economics={"basis": "annual"}, **tables)
        return problem.evaluate([[]]).objectives[0, 0] / simulate(problem, {}).power_kw.max()

    assert score("energy_cost") == pytest.approx(10)
    for hours in (0, 24, 168):
        assert score("cost", simulation={"duration_h": hours}) == pytest.approx(120, rel=0.03)
    two_days = {"simulation": {"duration_h": 48}, "energy": {"billing_period_days": 1}}
    assert score("energy_cost", **two_days) == pytest.approx(20, rel=0.03)


def test_multiply_and_ranges_are_read_as_in_epanet_2_2():
    text = plus(TOWN, "[DEMANDS]\n multiply 1.5\n[STATUS]\n P4 P4 Closed")
    problem = problem_on(text)
    trace = simulate(problem, {})
    assert trace.demand_m3_s[0, 1] == pytest.approx(0.020 * 0.6 * 1.5)
    assert not link(problem, trace, "P4").any()


def test_wntr_gets_pressures_in_its_own_unit(tmp_path):
    import wntr

    text = plus(WITH_VALVE, "[OPTIONS]\n Pressure PSI")
    problem = problem_on(text, valves=[{"ids": ["V"], "setting_m": [0, 40]}])
    model = wdsenv.to_wntr(problem, {"valves": {"V": {"setting_m": 33}}})
    heads = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run")).node["head"]
    assert heads["J5"].iloc[0] == pytest.approx(33, abs=0.01)


@pytest.mark.parametrize(
    "table",
    [
        {"schedules": [{"pumps": ["PU"]}]},
        {"schedules": [{"pumps": ["PU"], "resolution_min": 15}]},
        {"triggers": [{"link": "PU", "tank": "T"}]},
        {"triggers": [{"link": "PU", "tank": "T", "bands": [22, 7]}]},
    ],
)
def test_an_added_pump_runs_when_the_one_beside_it_does(table):
    pumps = [{"add": {"NEW": "PU"}, "catalog": MODELS, "models": ["small"], "optional": False}]
    problem = problem_on(TOWN, pumps=pumps, **table)
    for x in problem.space.sample(4, np.random.default_rng(0)):
        trace = problem.simulate(x)["normal"]
        assert (trace.speed[:, 0] == trace.speed[:, 1]).all()
        assert trace.time_s.tolist() == replay(designed(problem, x).text())["time_s"].tolist()


def test_a_closed_pipe_among_all_is_not_duplicated():
    text = TOWN.replace("150  120  0  Open", "150  120  0  Closed")
    problem = problem_on(text, pipes=[{"actions": ["leave", "duplicate"], "catalog": SIZES}])
    assert [variable.item for variable in problem.space.variables] == ["P1", "P2", "P3", "P5"]
