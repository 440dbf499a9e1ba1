"""Anytown, D-Town and the preliminary analysis."""

import math

import numpy as np
import pytest

import wdsenv
from wdsenv.analysis import analyze, balancing_storage_m3
from wdsenv.engineering.diagnosis import failures
from wdsenv.engineering.export import export
from wdsenv.metrics.economics import annuity

TANK = {
    "site": "9",
    "volume_m3": 1000,
    "diameter_to_height": 2,
    "lowest_level_m": 65,
    "emergency_fraction": 0.3,
    "riser_diameter_mm": 304.8,
}


def test_analysis_of_d_town(builtin):
    figures = analyze(builtin("d-town").built)
    assert figures["peak_demand_m3_s"] == pytest.approx(0.379, abs=5e-4)
    assert figures["mean_demand_m3_s"] == pytest.approx(0.264, abs=5e-4)
    assert figures["balancing_storage_m3"] == pytest.approx(2906, abs=1)
    assert figures["max_diameter_mm"] == 406
    table_1 = [
        [3.48, 37.53, 62.53, 63.48],
        [37.53, 71.58, 96.58, 97.53],
        [71.58, 105.63, 130.63, 131.58],
    ]
    assert np.array([list(zone.values()) for zone in figures["zones"]]) == pytest.approx(
        np.array(table_1)
    )
    # Tables 2 and 3: mean flow, storage, tank volume and the head needed.
    rows = {
        "DMA2": (64, 729, 500, 90.63),
        "DMA3": (22, 237, 1000, 60.76),
        "DMA4": (38, 429, 500, 60.05),
        "DMA5": (32, 377, 500, 61),
    }
    for name, row in rows.items():
        own = figures["districts"][name]
        ours = (
            1000 * own["mean_demand_m3_s"],
            own["balancing_storage_m3"],
            own["tank_volume_m3"],
            own["pump_head_needed_m"],
        )
        assert ours == pytest.approx(row, abs=1)


def test_balancing_storage_by_hand():
    assert balancing_storage_m3(np.array([3.0, 0, 1, 4]), 10) == 10 + 20


def test_d_town_has_the_papers_variables_and_constant_cost(builtin):
    problem = builtin("d-town")
    assert len(problem.space) == 863
    for x in problem.space.sample(2, np.random.default_rng(0)):
        parts = {
            name: sum(problem.costs(x)[name].values())
            for name in ("tanks", "pumps", "valves", "generators")
        }
        assert parts == {"tanks": 30_640, "pumps": 4_133, "valves": 323, "generators": 50_540}
        assert sum(parts.values()) == 85_636


@pytest.mark.parametrize(
    ("entry", "cents", "cost", "emissions", "age"),
    [("10_Guidolin", 100, 166_940, 1_423_103, 0), ("11_Wang", 1, 266_418, 2_202_129, 0.084)],
)
def test_competition_entries(entry, cents, cost, emissions, age, data_file, town):
    changes = {
        "network": str(data_file(f"d-town-entries/{entry}.inp")),
        "pipes": None,
        "economics": {"basis": "annual"},
        "energy": {"emissions_kg_per_kwh": 1.04, "runs_per_year": 52, "peak_factor": 1.3},
        "quality": {"age_threshold_h": 48},
    }
    ours = (
        wdsenv.load_problem(town, ["cost", "emissions", "water_age"], changes)
        .evaluate([])
        .objectives[0]
    )
    assert ours[:2] == pytest.approx([cents * cost, emissions], rel=1e-3)
    assert ours[2] == pytest.approx(age, abs=5e-4)


def test_d_towns_tariff_is_the_competitions(builtin, data_file):
    from wdsenv.hydraulics.network import read_network

    theirs = read_network(data_file("d-town-entries/11_Wang.inp").read_bytes(), "entry")
    hours = 3600 * np.arange(168)
    assert builtin("d-town").network.price_per_kwh(hours)[:, 0] == pytest.approx(
        theirs.price_per_kwh(hours)[:, 0]
    )


@pytest.fixture
def two_sources(town):
    """Sources of 30 and 10 L/s feed A, which uses 15 and passes 25 on to B."""
    (town.parent / "town.inp").write_text(
        "[JUNCTIONS]\nA 0 15\nB 0 25\nWell 0 -10\n[RESERVOIRS]\nR 50\n[PIPES]\n"
        "1 R A 100 1000 130\n2 Well A 100 1000 130\n3 A B 100 1000 130\n[OPTIONS]\nUnits LPS\n"
    )
    return town


def test_flow_entropy_by_hand(two_sources):
    def h(*shares):
        return -sum(p * math.log(p) for p in shares)

    problem = wdsenv.load_problem(two_sources, ["flow_entropy"], {"pipes": None})
    expected = h(30 / 40, 10 / 40) + 40 / 40 * h(15 / 40, 25 / 40)
    assert problem.evaluate([]).objectives[0, 0] == pytest.approx(expected, rel=1e-5)


def test_leakage_by_hand(two_sources):
    problem = wdsenv.load_problem(two_sources, ["leakage"], {"pipes": None})
    half_pipes = 3 + 1 + 1  # at A, B and the well
    expected = 1000 * 1e-9 * 50**1.18 * half_pipes * math.pi / 2 * 1 * 100
    assert problem.evaluate([]).objectives[0, 0] == pytest.approx(expected, rel=1e-4)


def test_resilience_with_a_pump_and_a_tank_is_what_friction_leaves(town):
    problem = wdsenv.load_problem(town, ["resilience_index"], {"simulation": {"duration_h": 0}})
    trace, network = problem.simulate([2] * 5)["normal"], problem.network
    head, flow = trace.head_m[0], trace.flow_m3_s[0]
    friction = (flow * (head[network.ends[:, 0]] - head[network.ends[:, 1]]))[network.pipes].sum()
    surplus = trace.demand_m3_s[0, :4] @ (head - network.elevation_m - 20)[:4]
    # The pump's power is EPANET's, with 9.8023 kN/m3, divided by 9.81.
    rounding = flow[-1] * (head[0] - 5) * (1 - 9.8023 / 9.81)
    expected = surplus / (surplus + friction - rounding)
    assert problem.evaluate([2] * 5).objectives[0, 0] == pytest.approx(expected, rel=1e-4)


def test_present_worth_and_annual_cost(town):
    assert annuity(0.12, 20) == pytest.approx(7.4694, abs=1e-4)
    for basis, factor in (("present-worth", 1), ("annual", 1 / 7.46944)):
        changes = {
            "energy": {"price_per_kwh": 0.12},
            "economics": {"basis": basis, "interest_rate": 0.12, "years": 20},
        }
        total, day = (
            wdsenv.load_problem(town, ["cost", "energy_cost"], changes)
            .evaluate([4] * 5)
            .objectives[0]
        )
        assert total == pytest.approx(factor * (80 * 1850 + 7.46944 * 365 * day), rel=1e-5)


def test_a_new_tank_by_hand(builtin):
    problem = builtin("anytown")
    assert len(problem.space) == 60
    solution = problem.decode(problem.space.start) | {
        "new_tanks": {"A": TANK},
        "pumps_running": {"works": [4] + [2] * 7},
    }
    x = problem.encode(solution)
    height = (4 * 1000 / (math.pi * 4)) ** (1 / 3)
    model = wdsenv.to_wntr(problem, x)
    tank = model.get_node("A")
    assert (tank.diameter, tank.min_level, tank.init_level) == pytest.approx(
        (2 * height, 0.3 * height, 0.9 * height)
    )
    assert tank.elevation + tank.min_level == pytest.approx(65)
    assert model.get_link("A_riser").end_node_name == "9"
    assert (model.tank_name_list, model.pump_name_list) == (
        ["41", "42", "A"],
        ["78", "79", "80", "81"],
    )
    price = 325_000 + (1000 / 3.785411784e-3 - 250_000) / 250_000 * 100_000 + 101 * 29.2
    assert problem.costs(x)["new_tanks"] == pytest.approx({"A": price})
    assert problem.costs(x)["pumps_running"] == pytest.approx(
        {"works": 500 * 4000**0.7 * 270**0.4}, abs=1
    )

    traces, network = problem.simulate(x), problem.network
    fire, peak, day = traces["fire at 19"], traces["instantaneous peak"], traces["normal day"]
    assert ((fire.speed[0] > 0).sum(), (peak.speed[0] > 0).sum()) == (3, 4)
    assert fire.level_m[0, :3] == pytest.approx([3.048, 3.048, 0.3 * height])
    gpm = fire.demand_m3_s[0] / 6.30902e-5
    assert gpm[[network.number("node", n) for n in ("19", "17")]] == pytest.approx(
        [2500, 1300], rel=1e-5
    )
    assert day.demand_m3_s[0, 0] / 6.30902e-5 == pytest.approx(1.2 * 500, rel=1e-5)
    assert day.level_m[0, :2] == pytest.approx([10.668] * 2)


@pytest.mark.filterwarnings("ignore::UserWarning")  # WNTR's remark on unused curves
@pytest.mark.parametrize("name", ["anytown", "d-town", "d-town-battle"])
def test_an_export_is_the_network_that_was_scored(name, builtin, tmp_path, simulate_in_wntr):
    problem, rng = builtin(name), np.random.default_rng(4)
    big = np.array(
        [not v.name.startswith("pipe") or rng.random() < 0.1 for v in problem.space.variables]
    )
    x = np.where(big, problem.space.from_unit(rng.uniform(0.3, 1, len(big))), problem.space.start)
    export(problem, x, tmp_path / "design.inp")
    (tmp_path / "plain.toml").write_text('network = "design.inp"\nobjectives = ["energy_cost"]')
    plain = wdsenv.load_problem(tmp_path / "plain.toml")
    junctions = problem.network.ids("junction")
    ours = next(iter(problem.simulate(x).values())).head_m[0, : len(junctions)]
    assert plain.simulate([])["normal"].head_m[0, : len(junctions)] == pytest.approx(ours, abs=0.05)
    theirs = simulate_in_wntr(tmp_path / "design.inp").node["head"].iloc[0]
    assert theirs[junctions].to_numpy() == pytest.approx(ours, abs=0.05)


@pytest.fixture
def outages(town):
    changes = {
        "pipes": None,
        "generators": [
            {"id": "G", "pumps": ["PU"], "catalog": {"power_kw": [30, 100], "cost": [5, 9]}}
        ],
        "loadings": [{"name": "day"}, {"name": "outage", "outage_h": 4, "final": True}],
    }
    return wdsenv.load_problem(town, ["cost"], changes)


def test_an_outage_starts_from_each_hour_of_the_normal_run(outages):
    day, outage = outages.simulate([0]).values()
    assert len(outage.start) == 21
    hours = np.flatnonzero(day.time_s % 3600 == 0)[:21]
    assert outage.level_m[outage.start] == pytest.approx(day.level_m[hours])
    assert outage.demand_m3_s[outage.start, 1] == pytest.approx(day.demand_m3_s[hours, 1])
    assert not outage.power_kw.any()
    assert outages.simulate([1])["outage"].speed.all()


def test_feasible_means_that_the_final_loadings_passed(outages):
    scores = outages.evaluate([[0], [1]])
    assert scores.feasible.tolist() == [False, True]
    assert scores.objectives[:, 0].tolist() == [0, 9]  # the pump needs about 50 kW
    assert {failure.loading for failure in failures(outages, [0])} == {"outage"}


def test_a_thorough_evaluation_sees_the_final_loadings(outages):
    strict = wdsenv.load_problem(outages, changes={"constraints": {"min_pressure_m": 39}})
    env = wdsenv.make(strict).unwrapped
    quick, thorough = (env.evaluate([[0]], details=True, thorough=flag) for flag in (False, True))
    assert 0 < quick.violation[0] < thorough.violation[0]
    heads = [trace.head_m[:, :4].min(axis=0) for trace in strict.simulate([0]).values()]
    limit = strict.cases[0].min_head_m
    assert quick.summary.surplus_m[0] == pytest.approx(heads[0] - limit)
    assert thorough.summary.surplus_m[0] == pytest.approx(np.min(heads, axis=0) - limit)
    assert thorough.state.surplus_m.min() == thorough.summary.surplus_m.min()


def test_a_search_runs_every_outage_only_for_a_design_that_may_be_feasible(outages):
    evaluator, runs = outages.evaluator, []
    for x in (0, 1):
        before = evaluator.epanet_runs
        scores = evaluator.evaluate(
            np.array([[x]], float), finalists=lambda F: np.ones(len(F), bool)
        )
        assert scores.feasible[0] == x
        runs.append(evaluator.epanet_runs - before)
    assert runs[0] <= 1 + 4 < 1 + 21 < runs[1]


def test_the_summary_of_a_day_matches_wntr(town, simulate_in_wntr):
    town.with_suffix(".inp").write_text(
        town.with_suffix(".inp").read_text().replace("[TIMES]", "[TIMES]\n Report Timestep 0:01")
    )
    problem = wdsenv.load_problem(town, changes={"pipes": None})
    summary = problem.evaluate([[]], details=True).summary
    theirs = simulate_in_wntr(town.with_suffix(".inp"))
    head, flow = theirs.node["head"], theirs.link["flowrate"]
    friction_kw = 9.81 * ((head["J2"] - head["J3"]) * flow["P2"]).mean()
    pump_kw = 9.81 * ((head["J1"] - head["R"]) * flow["PU"]).mean() / 0.75
    assert summary.friction_kw[0, [1, 5]] == pytest.approx([friction_kw, 0], rel=0.02)
    assert summary.power_kw[0] == pytest.approx([pump_kw], rel=0.02)
    assert summary.level_gain_m[0] == pytest.approx([head["T"].iloc[-1] - 53], abs=0.05)


@pytest.mark.parametrize("name", wdsenv.problem_names())
def test_no_designs_give_no_scores(name, builtin):
    problem = wdsenv.load_problem(builtin(name), changes={"title": "not yet simulated"})
    scores = problem.evaluate(np.empty((0, len(problem.space))), details=True)
    assert scores.objectives.shape == (0, len(problem.objectives))
    assert len(scores.state.head_m) == 0


def test_bounds_from_the_analysis_shrink_the_search(town):
    tank = {
        "ids": ["N"],
        "sites": ["J2"],
        "costs": {"volume_m3": [100, 500], "cost": [1, 2]},
        "riser_length_m": 10,
        "riser_catalog": "sizes.csv",
        "riser_roughness": 130,
    }
    changes = {"pipes": [{"catalog": "sizes.csv", "useful_velocity_m_s": 3}], "new_tanks": [tank]}
    space = wdsenv.load_problem(town, changes=changes).space
    assert space.upper[0] == 2  # 63 L/s at 3 m/s needs 164 mm, so 200 mm is the largest
    assert (space.lower[7], space.upper[7]) == (15 + 20, 10 + 60)


def test_the_soft_constraint_guides_but_does_not_decide(town):
    changes = {
        "simulation": {"closed": ["PU"], "duration_h": 5},
        "loadings": [{"name": "night", "demands_l_s": {"J2": 0, "J3": 0, "J4": 0}}],
        "constraints": {"riser_closure_penalty": 0.01},
    }
    scores = wdsenv.load_problem(town, ["cost", "riser_closure"], changes).evaluate([4] * 5)
    assert scores.objectives[0] == pytest.approx([80 * 1850, 5])
    assert scores.feasible[0]
    assert scores.losses[0, 0] == pytest.approx(80 * 1850 * 1.05)


def test_a_tank_can_be_insisted_on_and_is_still_absent_as_built(builtin):
    free = builtin("anytown")
    tank = free.source.document["new_tanks"][0] | {"ids": ["A"], "volume_m3": [2000, 3000]}
    forced = wdsenv.load_problem(free, changes={"new_tanks": [tank]})
    solution = forced.decode(forced.space.start)
    assert solution["new_tanks"]["A"]["volume_m3"] == 2000
    for each in (solution, solution | {"new_tanks": {}}):
        scores = (problem.evaluate(problem.encode(each)) for problem in (forced, free))
        assert next(scores).objectives[0, 0] == pytest.approx(
            next(scores).objectives[0, 0], rel=1e-4
        )
    with pytest.raises(wdsenv.InputError, match="volume_m3 must lie"):
        wdsenv.load_problem(free, changes={"new_tanks": [tank | {"volume_m3": [0, 9000]}]})
