import copy
import pickle
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pytest
from epanet import toolkit

import wdsenv
from wdsenv.control.task import load_task
from wdsenv.envs import env_id
from wdsenv.envs.vector import ControlVectorEnv
from wdsenv.hydraulics.trials import run_bare

TASKS = [name for name in wdsenv.problem_names() if name.endswith("-control")]
TASK = """network = "town.inp"
objectives = ["energy_cost"]
[[schedules]]
[energy]
price_per_kwh = 0.1
[constraints]
min_pressure_m = 20
max_starts = 2
[control]
mean_price_per_kwh = 0.2
"""
EVENTS = ["burst", "pump_failure", "fire"]


@pytest.fixture
def task(town):
    """Loads the town as a control task, with changes to its [control] table or to others."""
    Path("task.toml").write_text(TASK)

    def load(objectives=None, tables=None, **control):
        return load_task("task.toml", objectives, {"control": control} | (tables or {}))

    return load


def run(env, actions):
    """The observations, rewards and infos of some steps."""
    steps = [env.step(action) for action in actions]
    infos = {key: np.array([step[4][key] for step in steps]) for key in steps[0][4]}
    return np.array([step[0] for step in steps]), np.array([step[1] for step in steps]), infos


def shown(env, observation):
    return dict(zip(env.unwrapped.observation_names, np.transpose(observation), strict=True))


def plain_epanet(path, patterns, levels, hours):
    """Each hour's energy and the last levels, with these hourly patterns put into the file."""
    project = toolkit.createproject()
    toolkit.open(project, str(path), "plain.rpt", "")
    for control in range(toolkit.getcount(project, toolkit.CONTROLCOUNT), 0, -1):
        toolkit.deletecontrol(project, control)
    toolkit.settimeparam(project, toolkit.DURATION, hours * 3600)
    toolkit.settimeparam(project, toolkit.PATTERNSTEP, 3600)
    pumps = [toolkit.getlinkindex(project, name[5:]) for name in patterns if name[:5] == "pump_"]
    for name, values in patterns.items():
        if name.startswith("pump_"):
            toolkit.addpattern(project, name)
        index, array = toolkit.getpatternindex(project, name), toolkit.doubleArray(hours)
        for hour, value in enumerate(values):
            array[hour] = float(value)
        toolkit.setpattern(project, index, array, hours)
        if name.startswith("pump_"):
            link = toolkit.getlinkindex(project, name[5:])
            toolkit.setlinkvalue(project, link, toolkit.LINKPATTERN, index)
    tanks = [toolkit.getnodeindex(project, tank) for tank in levels]
    for tank, level in zip(tanks, levels.values()):
        toolkit.setnodevalue(project, tank, toolkit.TANKLEVEL, level)
    toolkit.openH(project)
    toolkit.initH(project, 0)
    energy_kwh, step_s = np.zeros(hours + 1), 1
    while step_s:
        time_s = toolkit.runH(project)
        power_kw = sum(toolkit.getlinkvalue(project, pump, toolkit.ENERGY) for pump in pumps)
        step_s = toolkit.nextH(project)
        energy_kwh[time_s // 3600] += power_kw * step_s / 3600
    ends = [
        toolkit.getnodevalue(project, k, toolkit.HEAD)
        - toolkit.getnodevalue(project, k, toolkit.ELEVATION)
        for k in tanks
    ]
    toolkit.deleteproject(project)
    return energy_kwh[:hours], ends


def hours_of(env):
    first = env.unwrapped.episodes.state.episodes["first_row"][0]
    return slice(first, first + env.unwrapped.periods)


def test_a_week_costs_what_plain_epanet_gives(task):
    env = wdsenv.make(town := task())
    observation, actions = env.reset(seed=1, options={"start_levels_m": [3]})[0], []
    for _ in range(168):  # it must not fill the tank, which plain EPANET overlooks in this file
        actions.append([shown(env, observation)["level T"] < 0.7])
        observation = env.step(actions[-1])[0]
    env.reset(seed=1, options={"start_levels_m": [3]})
    _, rewards, infos = run(env, actions := np.array(actions))
    demand = town.calendar.history["demand"][hours_of(env), 0]  # the file's pattern has a mean of 1
    energy_kwh, (level_m,) = plain_epanet(
        "town.inp", {"day": demand, "pump_PU": actions[:, 0]}, {"T": 3}, 168
    )
    prices = town.calendar.prices[hours_of(env), 0]
    assert infos["pumping_cost"] == pytest.approx(energy_kwh * prices, rel=2e-3)
    worth = (level_m - 3) * np.pi * 9**2 * town.terms.stored_kwh_per_m3 * prices[-24:].mean()
    assert -infos["stored_water_cost"].sum() == pytest.approx(worth, rel=2e-3)
    assert rewards.sum() == pytest.approx(
        worth - energy_kwh @ prices - infos["violation_cost"].sum(), rel=2e-3
    )
    # Lifting water by some 50 m at 75% takes 0.18 kWh a cubic metre.
    assert town.terms.stored_kwh_per_m3 == pytest.approx(9.81 * 50 / 3600 / 0.75, rel=0.1)


@pytest.mark.filterwarnings("ignore:WARNING")
def test_speeds_in_us_units_cost_what_plain_epanet_gives():
    from wdsenv.benchmarks.data import locate

    env = wdsenv.make("net3-control", days=2)
    net3, actions = env.unwrapped.task, np.random.default_rng(0).uniform(-0.8, 0, (48, 2))
    env.reset(seed=0, options={"start_levels_m": [5, 7, 8]})
    infos, speeds = run(env, actions)[2], 0.8 + 0.4 * actions
    demand = 25.67 / 24 * net3.calendar.history["demand"][hours_of(env), 0]  # pattern 1's mean
    patterns = {"1": demand, "pump_10": speeds[:, 0], "pump_335": speeds[:, 1]}
    levels_ft = {"1": 5 / 0.3048, "2": 7 / 0.3048, "3": 8 / 0.3048}
    energy_kwh, ends_ft = plain_epanet(locate("wntr:Net3.inp"), patterns, levels_ft, 48)
    prices = net3.calendar.prices[hours_of(env), 0]
    assert infos["pumping_cost"].sum() == pytest.approx(energy_kwh @ prices, rel=1e-3)
    levels_m = env.unwrapped.episodes.state.tanks["level_m"][0]
    assert levels_m == pytest.approx(np.multiply(ends_ft, 0.3048), abs=1e-3)


def test_violations_are_priced_as_stated_and_never_clipped(task):
    penalties = {
        "violation_per_h": 7,
        "pressure_per_m_h": 1e6,
        "reserve_per_m_h": 100,
        "extra_start": 50,
    }
    env = wdsenv.make(task(penalties=penalties, days=1), scalar=False)
    env.reset(seed=0, options={"start_levels_m": [4]})
    masks = []
    for action in [0, 1, 0, 1, 0, 1]:
        masks.append(env.unwrapped.action_masks().tolist())
        reward = env.step([action])[1]
    assert masks == [[True, True]] * 5 + [[True, False]]
    assert reward[1] == -7 - 50

    _, rewards, infos = run(
        env, [[0]] * 18
    )  # the tank runs dry, and then all junctions are cut off
    assert (infos["reserve_m_h"][-1], infos["pressure_m_h"][-1]) == pytest.approx((0.55, 100))
    assert rewards[-1, 1] == pytest.approx(-7 - 100 * 0.55 - 1e6 * 100)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0])


def test_an_episode_is_truncated_and_starts_are_renewed_at_midnight(task):
    env = wdsenv.make(task(), days=2, flat=True)
    env.reset(seed=0)
    steps = [env.step(hour % 2 if hour < 4 else 0) for hour in range(48)]
    assert [step[2:4] for step in steps] == [(False, False)] * 47 + [(False, True)]
    assert [shown(env, steps[k][0])["pump PU starts left"] for k in (0, 1, 22, 23)] == [
        1,
        0.5,
        0,
        1,
    ]


def test_a_tank_with_a_drop_of_water_supplies_no_more_than_that(task):
    env = wdsenv.make(task())
    env.reset(seed=0, options={"start_levels_m": [0.5 + 1e-5]})
    assert env.step([0])[4]["pressure_m_h"] == pytest.approx(100, rel=1e-3)


def test_a_full_tank_takes_no_more_water(task):
    sensors = [{"kind": "flow", "ids": ["P5"], "noise": 0, "dropout": 0}]
    env = wdsenv.make(task(sensors=sensors))
    env.reset(seed=1, options={"start_levels_m": [3]})
    assert shown(env, run(env, [[1]] * 12)[0])["flow P5"][6:] == pytest.approx(0, abs=1e-4)


def test_chatter_is_cut_short(builtin):
    builtin("richmond-control")
    env = wdsenv.make("richmond-control", days=1).unwrapped
    richmond, actions = env.task, np.ones((24, 7))
    env.reset(seed=0)
    demand = richmond.calendar.history["demand"][hours_of(env)][:, richmond.districts.district_of]
    project, wiring = env.episodes.state.episodes["project"][0], richmond.plant().wiring
    assert run_bare(project, wiring, actions, demand.copy()) > 500  # solutions, in plain EPANET
    env.reset(seed=0)
    arrivals = []
    for action in actions:
        assert not env.step(action)[4]["violation_cost"]
        arrivals.append(env.episodes.state.tanks["arrivals"].max())
    assert max(arrivals) == 2


def write_series(change_after=None):
    """Ten weeks of local time across the change to summer time, with gaps. Returns its keys."""
    rng, demands, prices = (
        np.random.default_rng(0),
        ["time;north (L/s);south (L/s)"],
        ["time,price_per_mwh"],
    )
    for hour in range(24 * 70):
        utc = datetime(2024, 2, 4, 23, tzinfo=UTC) + timedelta(hours=hour)
        local = utc.astimezone(ZoneInfo("Europe/Rome")).replace(tzinfo=None)
        north, south, price = rng.uniform(5, 15, 3) * (
            2 if change_after and local >= change_after else 1
        )
        is_gap = (
            hour % 50 < 2 or local.date() == date(2024, 4, 2) or (local.day, local.hour) == (10, 9)
        )
        cells = f"{'' if is_gap else north};{south}".replace(".", ",")
        demands.append(f"{local:%d.%m.%Y %H:%M};{cells}")
        prices.append(f"{local:%Y-%m-%d %H:%M},{10 * price - 60}")
    Path("demand.csv").write_text("\r\n".join(demands), encoding="utf-8-sig")
    Path("prices.csv").write_text("\n".join(prices))
    districts = [{"tags": ["north"], "column": "north"}, {"column": "south"}]
    return {"demand_file": "demand.csv", "price_file": "prices.csv", "districts": districts}


def test_measured_series_drive_their_districts(task):
    sensors = [{"kind": "flow", "ids": ["P1", "P5"], "noise": 0, "dropout": 0}]
    town = task(**write_series(), sensors=sensors)
    assert town.dates("test") == [date(2024, 4, 1), date(2024, 4, 8)]
    assert town.calendar.dates["training"] == (date(2024, 2, 5), date(2024, 3, 17))
    rows = [
        line.replace(",", ".").split(";")
        for line in Path("demand.csv").read_text().splitlines()[1:]
    ]
    means = [np.mean([float(row[k]) for row in rows[: 42 * 24] if row[k]]) for k in (1, 2)]
    north, south = np.array(next(r[1:] for r in rows if r[0] == "01.04.2024 05:00"), float) / means
    price = next(
        line for line in Path("prices.csv").read_text().splitlines() if "04-01 06:00" in line
    )

    env = wdsenv.make(town)
    env.reset(options={"date": "2024-04-01"})
    seen = shown(env, run(env, [[1]] * 6)[0][-1])
    assert (seen["demand 1 -1"], seen["demand 2 -1"]) == pytest.approx((north, south))
    assert 45 * (seen["flow P1"] - seen["flow P5"]) == pytest.approx(
        20 * north + 25 * south, rel=1e-4
    )
    assert 0.2 * seen["price +0"] == pytest.approx(float(price.split(",")[1]) / 1000)


@pytest.mark.parametrize("hour", [10, 16])  # before and after tomorrow's prices are published
def test_the_future_changes_no_observation_but_published_prices(hour, task):
    observations = []
    for change_after in (None, datetime(2024, 4, 10, hour)):
        env = wdsenv.make(task(**write_series(change_after)), events=EVENTS)
        first = env.reset(seed=3, options={"date": "2024-04-08"})[0]
        observations.append(np.vstack([first, run(env, [[1]] * (48 + hour + 1))[0]]))
    differs, layout = observations[0] != observations[1], env.unwrapped.task.layout
    assert differs[-1, layout.past_demand].any() and differs[-1, layout.forecast].any()
    prices = differs[:, layout.prices].copy()
    differs[:, layout.prices] = False
    assert not differs[:-1].any()
    assert prices.any(axis=1).argmax() == 24 + 13  # at 13:00 on the day before, and no sooner


def test_sensors_have_their_noise_and_dropouts(task):
    exact = {"kind": "level", "ids": ["T"], "noise": 0, "dropout": 0}
    env = wdsenv.make(task(sensors=[exact, exact | {"noise": 0.11, "dropout": 0.2}]), days=60)
    env.reset(seed=0)
    true, noisy, _, missing = run(env, [[1]] * 1440)[0][:, 3:7].T
    assert missing.mean() == pytest.approx(0.2, abs=0.03)
    assert (np.diff(noisy)[missing[1:] == 1] == 0).all()
    assert (5.5 * (noisy - true))[missing == 0].std() == pytest.approx(0.11, rel=0.07)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_and_apart_from_it(duplicate, task):
    env = wdsenv.make(task(["energy_cost", "water_age"]), days=2, events=EVENTS, mismatch=0.1)
    actions = np.arange(48)[:, None] % 7 < 5
    env.reset(seed=0)
    run(env, actions[:20])
    twin, other = duplicate(env), duplicate(env)
    run(other, ~actions[20:])
    ours, theirs = run(env, actions[20:]), run(twin, actions[20:])
    assert (ours[0] == theirs[0]).all() and (ours[1] == theirs[1]).all()
    assert ours[2]["quality_cost"].min() > 0 and shown(env, ours[0][-1])["quality T"] > 0.2


def test_the_vector_environment_equals_single_ones_on_any_threads(task):
    town, options = task(), {"days": 1, "events": EVENTS}
    single = gym.vector.SyncVectorEnv([lambda: wdsenv.make(town, **options)] * 3)
    envs = [single, *(ControlVectorEnv(town, 3, threads, **options) for threads in (1, 2))]
    results = [[env.reset(seed=5)] for env in envs]
    for actions in np.random.default_rng(0).integers(2, size=(30, 3, 1)):  # past the first episode
        for env, own in zip(envs, results):
            own.append(env.step(actions))
    for native in results[1:]:
        for (*expected, their_info), (*found, our_info) in zip(results[0], native):
            assert all(np.allclose(a, b, rtol=1e-12, atol=0) for a, b in zip(expected, found))
            assert our_info.keys() == their_info.keys()
            assert (our_info["violation_cost"] == their_info["violation_cost"]).all()


def test_events_and_wear_act_on_the_plant(task):
    sensors = [{"kind": "flow", "ids": ["PU", "P5"], "noise": 0, "dropout": 0}]
    town = task(sensors=sensors, days=2)

    def flows_l_s(**conditions):
        env = wdsenv.make(town, **conditions)
        env.reset(seed=2, options={"start_levels_m": [2]})
        pumped, stored = 45 * run(env, [[1]] * 48)[0][:, 3:5].T
        return pumped, pumped - stored

    pumped, drawn = flows_l_s()
    for event, hours, extra_l_s in (("burst", 12, 4.5), ("fire", 2, 22.5)):
        extra = np.sort(flows_l_s(events=[event])[1] - drawn)
        assert extra == pytest.approx([0] * (48 - hours) + [extra_l_s] * hours, abs=0.01)
    assert (flows_l_s(events=["pump_failure"])[0] == 0).sum() == 6
    assert 0.8 < flows_l_s(mismatch=0.2)[0][0] / pumped[0] < 0.99
    assert (flows_l_s()[0] == pumped).all()  # nothing is left behind in the reused projects


def test_the_files_own_controls_can_run_the_plant(task):
    env = wdsenv.make(task(), own_controls=True)
    env.reset(seed=0)
    levels_m = 0.5 + 5.5 * shown(env, run(env, [[0]] * 168)[0])["level T"]
    assert 1.9 < levels_m.min() < 2.3 and 4.7 < levels_m.max() < 5.1


def test_valves_and_doses_are_actuators(task):
    text = Path("town.inp").read_text().replace(" J4  11", " J5  5  3  day\n J4  11")
    Path("town.inp").write_text(text.replace("[TAGS]", "[VALVES]\n V J4 J5 100 PRV 30 0\n[TAGS]"))
    sensors = [
        {"kind": kind, "ids": [id_], "noise": 0, "dropout": 0}
        for kind, id_ in (("pressure", "J5"), ("flow", "P4"), ("quality", "J1"))
    ]
    town = task(
        ["energy_cost", "chlorine_penalty"],
        {"doses": [{"nodes": ["R"], "dose_mg_l": [0, 2]}]},
        valves=[{"ids": ["V"], "pressure_m": [20, 40]}, {"ids": ["P4"]}],
        sensors=sensors,
    )
    env = wdsenv.make(town, scalar=False)
    env.reset(seed=0)
    observation, reward, *_ = env.step([1, 0.5, -1, 0.2])
    seen = shown(env, observation)
    assert (50 * seen["pressure J5"], seen["flow P4"]) == pytest.approx((35, 0), abs=1e-3)
    assert seen["quality J1"] == pytest.approx(1.2, rel=1e-3)
    assert len(reward) == 3 and reward[1] < 0
    assert wdsenv.make(town, flat=True).action_space.n == 2 * 9 * 2 * 9

    env = wdsenv.make(
        task(valves=[{"ids": ["V"]}], sensors=sensors[:1])
    )  # on is the file's setting
    env.reset(seed=0)
    closed, reopened = 50 * shown(env, run(env, [[1, 0], [1, 1]])[0])["pressure J5"]
    assert closed < 0 and reopened == pytest.approx(30, abs=1e-3)


def test_a_bypass_follows_its_pump():
    sensors = [{"kind": "flow", "ids": ["330", "335"], "noise": 0, "dropout": 0}]
    changes = {"simulation": {"closed": []}, "schedules": [{}], "control": {"sensors": sensors}}
    env = wdsenv.make("net3-control", changes=changes)
    env.reset(seed=0)
    assert (run(env, [[1, 0], [1, 1]])[0][:, 3:5] > 0.1).tolist() == [[True, False], [False, True]]


def test_the_generator_is_seeded_and_correlated(task):
    town = task(districts=[{"junctions": ["J2"]}, {}])
    noise = np.log(
        town.calendar.history["demand"].reshape(-1, 168, 2) / town.districts.shape
    ).reshape(-1, 2)
    assert noise.std(axis=0) == pytest.approx([0.112] * 2, rel=0.1)
    assert np.corrcoef(noise.T)[0, 1] == pytest.approx(0.5, abs=0.07)
    assert np.corrcoef(noise[1:, 0], noise[:-1, 0])[0, 1] == pytest.approx(0.67, abs=0.05)
    assert town.calendar.prices.mean() == pytest.approx(0.2, rel=0.1)
    assert (task().calendar.prices == town.calendar.prices).all()
    assert (task(seed=1).calendar.prices != town.calendar.prices).all()


@pytest.mark.parametrize("name", TASKS)
def test_a_built_in_task_can_be_met_for_a_week(name, builtin):
    builtin(name)
    env = gym.make_vec(env_id(name), 1, split="test")
    assert isinstance(env, ControlVectorEnv)
    env.reset(seed=0)
    steps = [env.step(np.ones(env.action_space.shape)) for _ in range(168)]
    assert steps[-1][3].all() and not any(step[4]["violation_cost"].any() for step in steps)


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"dais": 7}, "task.toml: control: unknown key 'dais'; the nearest is 'days'"),
        ({"test": ["2023-01-01", "2023-02-01"]}, "give all of training, validation and test"),
        (
            {"districts": [{"junctions": ["J1"]}]},
            "districts #1: none of its junctions has a demand",
        ),
        ({"districts": [{"patterns": ["day"]}, {"tags": ["north"]}]}, "J2 is in another district"),
        ({"districts": [{"patterns": ["dai"]}]}, "unknown demand pattern 'dai'"),
        ({"sensors": [{"kind": "level", "ids": ["J1"]}]}, "unknown tank 'J1'"),
        ({"sensors": [{"kind": "quality", "ids": ["T"]}]}, "needs the objective water_age"),
        ({"valves": [{"ids": ["PU"]}]}, "is no valve"),
        ({"series": "measured"}, "need a demand_file or a price_file"),
        ({"demand_file": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_tasks_are_refused(control, message, task):
    with pytest.raises(wdsenv.InputError, match=message):
        task(**control)


def test_bad_options_and_actions_are_refused(task):
    env = wdsenv.make(task())
    for options, message in [
        ({"day": "2022-05-01"}, "the nearest is 'date'"),
        ({"date": "2030-01-01"}, "from 2022-01-03 to 2023-03-20"),
        ({"start_levels_m": [7]}, "holds 0.5 to 6 m"),
    ]:
        with pytest.raises(wdsenv.InputError, match=message):
            env.reset(options=options)
    env.reset()
    for action, message in (
        ([2], r"pump PU\) must be 0 or 1"),
        ([np.nan], "not nan"),
        ([1, 1], "1 numbers"),
    ):
        with pytest.raises(wdsenv.InputError, match=message):
            env.step(action)
    with pytest.raises(wdsenv.InputError, match="events"):
        wdsenv.make(task(), events=["flood"])
