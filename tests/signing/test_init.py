"""What `init` writes, held against plain EPANET."""

import re
import tomllib
from pathlib import Path

import pytest

import wdsenv
from tests.signing.replay import faults, replay
from wdsenv.engineering.verification import verify

HERE = Path(__file__).parent
VILLAGE = (HERE / "village.inp").read_text()
TOO_WEAK = VILLAGE.replace("C1 35 48", "C1 8 48").replace("0 5 12 0", "0 5 6 0")


def init(cli, network, *words):
    Path("net.inp").write_text(network)
    outcome = cli("init", "net.inp", "--overwrite", *words)
    assert outcome.status == 0, outcome.err
    return tomllib.loads(Path("problem.toml").read_text()), outcome.err


def today_passes():
    problem = wdsenv.load_problem("problem.toml")
    return verify(problem, problem.encode({})).passed


def test_the_peak_comes_from_the_patterns_even_without_a_duration(cli):
    document, _ = init(cli, VILLAGE.replace("Duration 72:00", "Duration 0"))
    peak, week = document["loadings"]
    assert (peak["start_h"], week["duration_h"]) == (7, 168)
    assert "37.8 L/s" in Path("problem.toml").read_text()  # 21 L/s x 1.8


def test_at_the_peak_a_timer_has_started_the_pump(cli):
    init(cli, (HERE / "timers.inp").read_text())
    problem = wdsenv.load_problem("problem.toml")
    peak = problem.simulate(problem.encode({}))["peak demand"]
    flow_l_s = 1000 * peak.flow_m3_s[0, problem.network.link_ids.index("PU1")]
    assert flow_l_s == pytest.approx(51.81, abs=0.05)  # plain EPANET at hour 18


def test_a_junction_that_fails_today_is_held_to_no_worse(cli):
    document, warnings = init(cli, VILLAGE.replace("J4 15 5", "J4 38 5"))
    today_m = min(replay("net.inp", step_s=step).pressure["J4"] for step in (None, 60))
    assert today_m - 0.11 < document["constraints"]["min_pressure_at_m"]["J4"] < today_m < 20
    assert re.search(rf"warning: .*J4 has {today_m:.1f} m at hour \d", warnings)
    assert today_passes()


def test_negative_pressure_today_is_held_as_a_head(cli):
    document, _ = init(cli, VILLAGE.replace("J4 15 5", "J4 56 5"))
    today = replay("net.inp", step_s=60)
    assert today.pressure["J4"] < 0
    assert document["constraints"]["min_head_at_m"]["J4"] == pytest.approx(
        today.head["J4"], abs=0.11
    )
    assert today_passes()


@pytest.mark.parametrize("task", ["design", "reinforce", "operation"])
def test_no_limit_is_negative_where_the_network_runs_dry(task, cli):
    _, warnings = init(cli, TOO_WEAK, "--task", task)
    assert not re.search(r"= -\d", Path("problem.toml").read_text())
    assert re.search(r"a tank is empty at times: T1 at hour \d", warnings)


def test_reinforcing_for_growth_and_a_higher_standard(cli):
    narrow = VILLAGE.replace("P7 J7 J6 300 150 120", "P7 J7 J6 900 70 90")
    words = "--task", "reinforce", "--growth", "1.3", "--min-pressure-m", "30"
    document, _ = init(cli, narrow, *words)
    assert document["pipes"][0]["actions"] == ["leave", "clean", "duplicate", "replace"]
    assert replay("net.inp", 1.3).pressure["J6"] < 30
    assert cli("solve", "problem.toml", "--budget", 60, "--out", "run").status == 0
    assert cli("export", "run").status == 0
    grown = replay("design.inp", 1.3)
    assert min(grown.pressure.values()) >= 30
    assert faults(grown, replay("net.inp"), "problem.toml") == []
    changed = [line.split(",")[1] for line in Path("design-changes.csv").read_text().splitlines()]
    assert changed[1:-1] == ["P7"]


def test_growth_by_tag(cli, town):
    assert cli("init", "town.inp", "--task", "reinforce", "--growth", "north=2").status == 0
    problem = wdsenv.load_problem("problem.toml")
    demand = problem.simulate(problem.encode({}))["peak demand"].demand_m3_s[0, :4]
    assert 1000 * demand == pytest.approx([0, 2 * 28, 21, 14])


def test_a_fire_that_no_pipe_can_feed_is_made_smaller(cli):
    high = VILLAGE.replace("J4 15 5", "J4 42 5")
    document, warnings = init(cli, high, "--task", "reinforce", "--fire-flow", 40)
    fire = document["loadings"][-1]
    assert (fire["fire_flow_l_s"], fire["start_h"], fire["fire_flow_at_l_s"]) == (40, 7, {"J4": 0})
    assert "J4 gets 0 L/s" in warnings


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--growth lots", "should read like 1.3"),
        ("--growth -1", "--growth"),
        ("--growth nan", "--growth"),
        ("--growth 1.1 --growth 1.2", "given twice"),
        ("--growth south=2", "south"),
        ("--fire-flow 0", "--fire-flow"),
        ("--min-pressure-m -5", "--min-pressure-m"),
        ("--task operation --growth 1.3", "are for --task design"),
    ],
)
def test_a_mistake_writes_nothing(words, message, cli, town):
    outcome = cli("init", "town.inp", *words.split())
    assert (outcome.status, Path("problem.toml").exists()) == (2, False)
    assert message in outcome.err
