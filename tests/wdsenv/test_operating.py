"""Trigger levels by band, switching times, bypasses and valve settings, against plain EPANET."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from epanet import toolkit as en

import wdsenv
from wdsenv.decisions.bands import tariff_bands
from wdsenv.engineering.export import export

HOUR, DAY = 3600, 86400
# A booster with a bypass, which the file's controls keep opposite to it, and a reduced zone.
BOOSTED = """[JUNCTIONS]
J0 5 0
J1 5 0
J2 10 15 D
J3 12 10 D
J4 0 0
J5 0 4 D
[RESERVOIRS]
R 44
[TANKS]
T 42 3 0.5 6 14 0
[PIPES]
P0 R J0 800 250 120
P1 J1 J2 600 250 120
P2 J2 J3 500 200 120
P3 J2 T 400 250 120
P4 J4 J5 300 100 120
PB J0 J1 5 300 120 0 Closed
[PUMPS]
PU J0 J1 HEAD C
[VALVES]
V J3 J4 100 PRV 35 0
[CURVES]
C 50 20
[PATTERNS]
D 0.5 0.5 0.6 0.7 0.9 1.2 1.5 1.6 1.3 1.1 1.0 1.0 1.1 1.0 0.9 1.0 1.2 1.5 1.7 1.3 1.0 0.8 0.6 0.5
[CONTROLS]
LINK PU OPEN IF NODE T BELOW 2
LINK PB CLOSED IF NODE T BELOW 2
LINK PU CLOSED IF NODE T ABOVE 4
LINK PB OPEN IF NODE T ABOVE 4
[TIMES]
Duration 24:00
Hydraulic Timestep 1:00
Start ClockTime 5 AM
[OPTIONS]
Units LPS
[END]
"""
NIGHT_RATE = [0.08] * 7 + [0.2] * 16 + [0.08]
TRIGGER = {"link": "PU", "tank": "T", "bypass": "PB"}
FREE = {"resolution_min": 1, "bypasses": {"PU": "PB"}}
VALVE = {"ids": ["V"], "setting_m": [15, 40]}
TABLES = {
    "one pair": {"triggers": [TRIGGER]},
    "by tariff": {"triggers": [TRIGGER | {"bands": "tariff"}]},
    "by hours": {"triggers": [TRIGGER | {"bands": [22, 3.5, 6, 0]}]},
    "valve by tariff": {"triggers": [{"link": "V", "tank": "T", "bands": "tariff"}]},
    "hourly": {"schedules": [{"bypasses": {"PU": "PB"}}]},
    "two days": {"schedules": [{"bypasses": {"PU": "PB"}}], "simulation": {"duration_h": 48}},
    "free times": {"schedules": [FREE]},
    "free for two days": {"schedules": [FREE], "simulation": {"duration_h": 48}},
    "valve by period": {"valve_schedules": [VALVE]},
    "valve at night": {"valve_schedules": [VALVE | {"from_h": [23, 6.25]}]},
}


def boosted(network=BOOSTED, **tables):
    Path("boosted.inp").write_text(network)
    Path("boosted.toml").write_text('network = "boosted.inp"\nobjectives = ["energy_cost"]\n')
    changes = {"energy": {"price_per_kwh": NIGHT_RATE}} | tables
    return wdsenv.load_problem("boosted.toml", changes=changes)


def plain(path, hours=None):
    """Each step of a file in EPANET's own toolkit, in the file's units."""
    project, rows = en.createproject(), []
    en.open(project, str(path), "plain.rpt", "")
    if hours:
        en.settimeparam(project, en.DURATION, hours * HOUR)
    pump, bypass = (en.getlinkindex(project, link) for link in ("PU", "PB"))
    tank, reduced = (en.getnodeindex(project, node) for node in ("T", "J4"))
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while not rows or en.nextH(project):
            time_s = en.runH(project)
            links = [en.getlinkvalue(project, link, en.FLOW) for link in (pump, bypass)]
            nodes = [en.getnodevalue(project, node, en.HEAD) for node in (tank, reduced)]
            rows.append([time_s, *links, *nodes])
    en.deleteproject(project)
    return dict(zip(("time_s", "pump", "bypass", "tank", "reduced"), np.array(rows).T))


def replayed(problem, solution, hours=None):
    export(problem, problem.encode(solution), "answer.inp")
    return plain("answer.inp", hours)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize("name", TABLES)
def test_what_is_scored_is_what_plain_epanet_gives(name, units):
    network = BOOSTED.replace("LPS", units)
    problem = boosted(network, **TABLES[name])
    for x in [problem.encode({}), *problem.space.sample(5, np.random.default_rng(0))]:
        trace, solution = problem.simulate(x)["normal"], problem.decode(x)
        run = replayed(problem, solution)
        assert run["time_s"].tolist() == trace.time_s.tolist()
        heads = np.column_stack([run["tank"], run["reduced"]]) * problem.network.units.length
        nodes = [problem.network.number("node", node) for node in ("T", "J4")]
        assert trace.head_m[:, nodes] == pytest.approx(heads, abs=1e-4)
        assert not ((run["pump"] > 0.01) & (abs(run["bypass"]) > 0.01)).any()


@pytest.mark.parametrize(
    "name", ["by tariff", "by hours", "hourly", "free times", "valve at night"]
)
def test_wntr_runs_the_export_alike(name, simulate_in_wntr):
    problem = boosted(**TABLES[name])
    run = replayed(problem, problem.decode(problem.space.sample(1, np.random.default_rng(3))[0]))
    heads = simulate_in_wntr("answer.inp").node["head"]["T"]
    assert heads.iloc[-1] == pytest.approx(run["tank"][-1], abs=0.05)


def test_levels_follow_the_tariff_all_week():
    problem = boosted(**TABLES["by tariff"])
    solution = {"triggers": {"PU": {"on_below_m": [5, 2.5], "off_above_m": [5.8, 3]}}}
    run = replayed(problem, solution, hours=168)
    hour, level_m = (run["time_s"] / HOUR + 5) % 24, run["tank"] - 42
    cheap, on = (hour >= 23) | (hour < 7), run["pump"] > 0.01
    assert on[cheap & (level_m < 5)].all()
    assert not on[~cheap & (level_m > 3.01)].any()
    assert level_m[(hour == 7) & (run["time_s"] > DAY)].min() > 4.5
    assert "CLOCKTIME" in Path("answer.inp").read_text().split("[RULES]")[1]


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ([0.1], {"day": [(0, 0)]}),
        (NIGHT_RATE, {"cheap": [(23, 7)], "dear": [(7, 23)]}),
        (
            [1] * 6 + [2] * 6 + [5] * 2 + [2] * 10,
            {"cheap": [(0, 6)], "middle": [(6, 12), (14, 0)], "dear": [(12, 14)]},
        ),
        (list(range(24)), {"cheap": [(0, 8)], "middle": [(8, 16)], "dear": [(16, 0)]}),
    ],
)
def test_bands_of_a_tariff(prices, expected):
    bands = tariff_bands(boosted(energy={"price_per_kwh": prices}).network, "PU")
    assert {b.name: [(a / HOUR, z / HOUR) for a, z in b.windows] for b in bands} == expected


def test_triggers_take_a_timetable_that_keeps_to_their_bands():
    cheap_only = {"pump_speeds": {"PU": [int(price < 0.1) for price in np.roll(NIGHT_RATE, -5)]}}
    by_levels, by_hours = boosted(**TABLES["by tariff"]), boosted(**TABLES["hourly"])
    costs = [p.evaluate(p.encode(cheap_only)).objectives[0, 0] for p in (by_levels, by_hours)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)
    with pytest.raises(wdsenv.InputError, match="all 1 or all 0 in each band"):
        by_levels.encode({"pump_speeds": {"PU": [1, 0] * 12}})


@pytest.mark.parametrize(
    "runs",
    [[], [["00:00", "24:00"]], [["05:00", "06:07"], ["22:41", "01:13"]], [["02:00", "05:00"]]],
)
def test_switching_times_repeat_every_day(runs):
    problem, solution = boosted(**TABLES["free times"]), {"pump_times": {"PU": runs}}
    assert problem.decode(problem.encode(solution)) == solution
    run = replayed(problem, solution, hours=72)
    clock = [f"{t // HOUR % 24:02}:{t // 60 % 60:02}" for t in run["time_s"].astype(int) + 5 * HOUR]
    due = [any(a <= t < z if a < z else not z <= t < a for a, z in runs) for t in clock]
    assert (run["pump"] > 0.01).tolist() == due
    assert set(np.ravel(runs)) <= {*clock, "24:00"}


def test_a_valve_holds_its_night_setting():
    problem = boosted(**TABLES["valve at night"])
    run = replayed(problem, {"valve_settings_m": {"V": [20, 30]}}, hours=72)
    hour = (run["time_s"] / HOUR + 5) % 24
    assert run["reduced"] == pytest.approx(np.where((hour >= 23) | (hour < 6.25), 20, 30))


def test_a_bypass_that_is_not_named_gets_a_note():
    assert any("Link PB keeps its own" in note for note in boosted(schedules=[{}]).notes)
    assert not any("keeps its own" in note for note in boosted(**TABLES["hourly"]).notes)


@pytest.mark.parametrize(
    ("runs", "on_h", "off_h"),
    [
        ([["04:00", "06:00"], ["12:00", "15:00"]], 0, 0),  # the first passes the start of the run
        ([["04:30", "05:30"], ["12:00", "12:15"]], 1 + 1.75, 0),
        ([["08:00", "11:00"], ["11:20", "15:00"]], 0, 2 / 3),
        ([["00:00", "24:00"]], 0, 0),
    ],
)
def test_least_on_and_off_times(runs, on_h, off_h):
    problem = boosted(**TABLES["free times"], constraints={"min_on_h": 2, "min_off_h": 1})
    scores = problem.evaluate(problem.encode({"pump_times": {"PU": runs}}))
    excess = dict(zip(problem.constraint_names, scores.violations[0]))
    assert (excess["pump_on_h"], excess["pump_off_h"]) == pytest.approx((on_h, off_h))


def test_water_taken_from_store_is_paid_for():
    energy = {"price_per_kwh": NIGHT_RATE, "stored_kwh_per_m3": {"T": 0.3}}
    problem, never = boosted(**TABLES["free times"], energy=energy), {"pump_times": {"PU": []}}
    drawn_m3 = (45 - replayed(problem, never)["tank"][-1]) * np.pi * 7**2
    assert drawn_m3 > 50
    cost = problem.evaluate(problem.encode(never)).objectives[0, 0]
    assert cost == pytest.approx(drawn_m3 * 0.3 * 0.16, rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "solution", "message"),
    [
        ({"schedules": [{"resolution_min": 7}]}, {}, "must divide a day"),
        ({"schedules": [FREE | {"speed": [0.5, 1]}]}, {}, "cannot have a speed"),
        ({"schedules": [{"bypasses": {"PU": "PU"}}]}, {}, "must be a valve, or a pipe"),
        ({"schedules": [{"bypasses": {"PX": "PB"}}]}, {}, "PX"),
        ({"triggers": [TRIGGER | {"bands": [6, 6]}]}, {}, "bands"),
        (TABLES["free times"], {"pump_times": {"PU": [["7", "25:00"]]}}, "a time of day"),
        ({"schedules": [{"resolution_min": 15}]}, {"pump_times": {"PU": [["7:10", "9:00"]]}}, "15"),
        (
            TABLES["free times"],
            {"pump_times": {"PU": [[f"{h}:00", f"{h}:30"] for h in range(4)]}},
            "4 runs a day; the limit is 3",
        ),
        (
            TABLES["by tariff"],
            {"triggers": {"PU": {"on_below_m": [1, 2, 3], "off_above_m": 5}}},
            "cheap, dear",
        ),
    ],
)
def test_bad_input_is_named(tables, solution, message):
    with pytest.raises(wdsenv.InputError, match=message):
        boosted(**tables).encode(solution)


def started(cli, network):
    Path("mine.inp").write_text(network)
    assert cli("init", "mine.inp", "--task", "operation").status == 0
    return wdsenv.load_problem("problem.toml")


def test_init_gives_tariff_triggers_and_prices_stored_water(cli):
    problem = started(cli, BOOSTED)
    tables = problem.source.document
    assert tables["triggers"] == [TRIGGER | {"bands": "tariff"}]
    # The pump lifts at most 27 m at 75%, and the tank also gets water that it has not pumped.
    assert 0.01 < tables["energy"]["stored_kwh_per_m3"]["T"] < 9.81 * 27 / 0.75 / 3600
    today, week = problem.encode({}), plain("mine.inp", hours=168)
    assert problem.evaluate(today).feasible[0]
    assert problem.simulate(today)["normal"].level_m[:, 0] + 42 == pytest.approx(week["tank"])


def test_init_gives_a_timetable_where_no_level_switches_a_pump(cli):
    timers = "[CONTROLS]\nLINK PU CLOSED AT CLOCKTIME 1 PM\nLINK PB OPEN AT CLOCKTIME 1 PM\n"
    timers += "LINK PU OPEN AT CLOCKTIME 9 PM\nLINK PB CLOSED AT CLOCKTIME 9 PM\n"
    network = BOOSTED.split("[CONTROLS]")[0] + timers + "[TIMES]" + BOOSTED.split("[TIMES]")[1]
    tables = started(cli, network).source.document
    assert tables["schedules"] == [{"bypasses": {"PU": "PB"}}]
    assert tables["constraints"]["tank_recovery"] == 0


def test_init_finds_a_level_in_rules(cli):
    rules = "[RULES]\nRULE 1\nIF TANK T LEVEL BELOW 3\nTHEN PUMP PU STATUS IS OPEN\n"
    rules += "AND PIPE PB STATUS IS CLOSED\nRULE 2\nIF TANK T LEVEL ABOVE 5\n"
    rules += "THEN PUMP PU STATUS IS CLOSED\nAND PIPE PB STATUS IS OPEN\n"
    network = BOOSTED.split("[CONTROLS]")[0] + rules + "[TIMES]" + BOOSTED.split("[TIMES]")[1]
    assert started(cli, network).source.document["triggers"] == [TRIGGER | {"bands": "tariff"}]
