"""The programme on cases worked by hand, the two agents, and the screen of timetables."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import wdsenv
from agents.scheduling.annealing import Flips, neighbours
from agents.scheduling.model import Effects, find_modes, linearise
from agents.scheduling.programme import Rules, cheapest_schedule
from experiments.runs.job import Job, Session

PRICES = np.array([1.0, 5, 2, 6, 1.5, 7])
NIGHT_RATE = [0.08] * 7 + [0.2] * 16 + [0.08]
LIMITS = Rules(start_m=np.array([2.0]), low_m=np.array([0.5]), high_m=np.array([5.0]), end_low_m=2)


def one_tank(speeds, levels_m):
    """A pump that lifts its tank by 2 m a period, against a demand of 1 m."""
    return Effects(2 * speeds - 1, speeds * PRICES[:, None], levels_m + np.inf)


def model_of(probe, ladders):
    levels_m = np.full((len(PRICES), 1), 2.0)
    speeds = np.ones((len(PRICES), len(ladders)))
    modes = find_modes(probe, ladders, levels_m)
    return linearise(probe, modes, speeds, levels_m, np.zeros(1), np.full(1, 6.0))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"max_starts": 1},
        {"min_on": 2},
        {"min_off": 2},
        {"low_m": np.array([1.5])},
        {"start_cost": 3},
    ],
)
def test_the_programme_finds_what_enumeration_finds(changes):
    rules = replace(LIMITS, may_fill=False, **changes)

    def cost(on):
        levels_m, starts = 2 + np.cumsum(2 * on - 1), on > np.roll(on, 1)
        stops = on < np.roll(on, 1)
        kept = (
            rules.low_m <= levels_m.min() <= levels_m.max() <= 5
            and levels_m[-1] >= 2
            and starts.sum() <= (rules.max_starts or 9)
            and all(np.roll(on, -k)[starts].all() for k in range(rules.min_on))
            and not any(np.roll(on, -k)[stops].any() for k in range(rules.min_off))
        )
        return on @ PRICES + rules.start_cost * starts.sum() if kept else np.inf

    found = cheapest_schedule(model_of(one_tank, [[0, 1]]), rules, whole=True)
    assert cost(found.speeds[:, 0]) == min(
        map(cost, np.array([*itertools.product((0, 1), repeat=6)]))
    )
    assert found.levels_m[1:, 0] == pytest.approx(2 + np.cumsum(2 * found.speeds[:, 0] - 1))


def test_speeds_even_out_a_cubic_cost():
    """At the optimum of sum(price x speed^3) for a given volume, price x speed^2 is constant."""

    def probe(speeds, levels_m):
        return Effects(0.2 * speeds - 0.1, speeds**3 * PRICES[:, None], levels_m + np.inf)

    found = cheapest_schedule(model_of(probe, [np.linspace(0, 1, 41).tolist()]), LIMITS)
    expected = 3 * PRICES**-0.5 / (PRICES**-0.5).sum()
    assert found.speeds[:, 0] == pytest.approx(expected, abs=0.025)


def test_limits_that_cannot_be_met_are_reported():
    rules = replace(LIMITS, high_m=np.array([20.0]), end_low_m=10)
    assert cheapest_schedule(model_of(one_tank, [[0, 1]]), rules).shortfall_m == pytest.approx(2)


def test_pumps_in_parallel_share_a_station():
    def probe(speeds, levels_m):
        power = speeds.copy()
        power[:, :, :2] *= 1 - 0.2 * speeds[:, :, 1::-1]
        return Effects(power.sum(axis=2, keepdims=True), power, levels_m)

    modes = model_of(probe, [[0, 1]] * 3).modes
    assert modes.station_of_pump.tolist() == [0, 0, 1]
    assert len(modes.speeds) == 4 + 2


def test_moves_keep_the_limit_on_starts():
    rng = np.random.default_rng(0)
    flips = Flips(rng.random((50, 3)) < 0.5, rng.integers(25, size=(50, 3, 4)))
    for _ in range(20):
        flips = neighbours(flips, 24, rng)
        running = flips.running(24)
        assert (running > np.roll(running, 1, axis=2)).sum(axis=2).max() <= 2
        assert (Flips.of(running, 2).running(24) == running).all()


def operated(town, **tables):
    common = {"pipes": None, "energy": {"price_per_kwh": NIGHT_RATE}}
    return wdsenv.load_problem(town, ["energy_cost"], common | tables)


DAILY = {"constraints": {"tank_recovery": 0, "max_starts": 2}}
KINDS = {
    "hourly": ("programme", {"schedules": [{}]} | DAILY),
    "free times": ("programme", {"schedules": [{"resolution_min": 10}]} | DAILY),
    "speeds": ("programme", {"schedules": [{"speed": [0.85, 1.1]}]} | DAILY),
    "triggers": (
        "trigger-search",
        {
            "triggers": [{"link": "PU", "tank": "T", "bands": "tariff"}],
            "simulation": {"duration_h": 72},
            "constraints": {"min_tank_level": 0.1},
        },
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_agent_beats_random_search_and_resumes(kind, town):
    agent, tables = KINDS[kind]
    problem = operated(town, **tables)
    job = Job.checked(problem, agent, {}, 0, 250)
    whole, parts = Session(job, problem, None), Session(job, problem, None)
    whole.advance(lambda: False)
    for steps in (2, 9):
        parts.advance(itertools.chain([False] * steps, itertools.repeat(True)).__next__)
        parts = Session(job, problem, parts.checkpoint())
    parts.advance(lambda: False)
    found = whole.ledger.progress()
    assert (whole.status, found.X.tolist()) == ("finished", parts.ledger.progress().X.tolist())
    scores = problem.evaluate(problem.space.sample(250, np.random.default_rng(0)))
    assert found.objectives[0, 0] < scores.objectives[scores.feasible, 0].min(initial=np.inf)


def test_probes_are_charged_for(town):
    problem = operated(town, schedules=[{}])
    session = Session(Job.checked(problem, "programme", {}, 0, 1000), problem, None)
    session.advance(lambda: True)
    progress = session.ledger.progress()
    # The starting design; then a day with the pump on and a day with it off.
    assert (progress.evaluations, progress.epanet_runs) == (3, 1 + 2 * 24)


def test_the_programme_beats_local_search_on_seven_pumps(builtin):
    """Local search reached 13,964 in 1,000 evaluations, at the best of three seeds."""
    problem = builtin("richmond")
    session = Session(Job.checked(problem, "programme", {}, 0, 400, screening=True), problem, None)
    session.advance(lambda: False)
    assert session.ledger.progress().objectives[0, 0] < 13_000


@pytest.mark.parametrize("group", [{}, {"resolution_min": 1}])
def test_the_screen_follows_epanet_and_forgets_its_past(group, town):
    problem = operated(town, schedules=[group], **DAILY)
    X = problem.space.sample(40, np.random.default_rng(0))
    X[:20] = np.where(
        np.random.default_rng(1).random(X[:20].shape) < 0.7, problem.space.start, X[:20]
    )
    exact, screened = problem.evaluate(X, details=True), problem.screen(X, details=True)
    sound = exact.violations[:, :3].sum(axis=1) == 0  # no tank has run dry
    assert problem.why_not_screened is None
    assert sound.sum() > 10
    assert screened.objectives[sound] == pytest.approx(exact.objectives[sound], rel=2e-3)
    gains_m = screened.summary.level_gain_m[sound], exact.summary.level_gain_m[sound]
    assert gains_m[0] == pytest.approx(gains_m[1], abs=0.01)
    fresh = operated(town, schedules=[group], **DAILY)
    assert fresh.screen(X[::-1]).objectives[::-1].tolist() == screened.objectives.tolist()


def test_speeds_and_controls_are_not_screened(town):
    for _, tables in (KINDS["speeds"], KINDS["triggers"]):
        assert operated(town, **tables).why_not_screened
