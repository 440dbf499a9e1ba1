"""Fires and bursts, each confirmed by plain EPANET on the exported file."""

import warnings
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

import wdsenv
from wdsenv.engineering import incidents
from wdsenv.engineering.export import designed

en = pytest.importorskip("epanet.toolkit")

# A pumped loop with a tank. Behind it lie a dead end (E1, E2), a zone behind a check valve (V)
# and a junction without demand (H). A control holds P4 open, and C has two demands.
VILLAGE = """[JUNCTIONS]
 S 10 0
 A 12 6 day
 B 15 5 day
 C 11 99
 E1 14 2 day
 E2 16 1
 V 9 3
 H 13
[RESERVOIRS]
 R 5
[TANKS]
 T 50 3 0.5 6 9 0
[PIPES]
 P1 S A 500 250 120
 P2 A B 400 200 120 0.5
 P3 A C 450 150 120
 P4 C B 300 150 120
 P5 B T 200 200 120
 P6 C E1 300 150 120
 P7 E1 E2 200 150 120
 P8 A V 250 150 120 0 CV
 P9 B H 350 150 120
[PUMPS]
 PU R S HEAD curve
[DEMANDS]
 C 3 day
 C 1
[TAGS]
 NODE E1 hill
 NODE E2 hill
 LINK P3 High
 LINK P4 High
 LINK P6 Lane
 LINK P7 Lane
[PATTERNS]
 day 0.6 0.8 1.6 1.2 1.0 0.8
[CURVES]
 curve 35 50
[CONTROLS]
 LINK PU OPEN IF NODE T BELOW 2
 LINK PU CLOSED IF NODE T ABOVE 5
 LINK P4 OPEN IF NODE T BELOW 7
[TIMES]
 Duration 0
 Pattern Timestep 4:00
[OPTIONS]
 Units LPS
 Demand Multiplier 1.25
 Accuracy 0.00001
"""
SIZES = {"diameter_mm": [80, 100, 150, 200, 250, 300], "cost_per_m": [15, 20, 31, 45, 60, 80]}
FIRE = {"name": "fire", "fire_flow_l_s": 25, "min_pressure_m": 14}
BURST = {"name": "burst", "breaks": "all", "min_pressure_m": 14}


def village(text=VILLAGE, **changes):
    Path("village.inp").write_text(text)
    Path("village.toml").write_text('network = "village.inp"\nobjectives = ["cost"]\n')
    usual = {"pipes": [{"catalog": SIZES}], "constraints": {"min_pressure_m": 20}}
    return wdsenv.load_problem("village.toml", changes=usual | changes)


@lru_cache(maxsize=1)
def exported(problem, x):
    return designed(problem, x).text()


@contextmanager
def opened(problem, x):
    Path("plain.inp").write_text(exported(problem, tuple(x)))
    project = en.createproject()
    en.open(project, "plain.inp", "plain.rpt", "")
    yield project
    en.deleteproject(project)


def units(project):
    """The file's unit of flow in L/s, and of length in metres."""
    return {en.LPS: (1, 1), en.GPM: (0.0630902, 0.3048)}[en.getflowunits(project)]


def junctions(project):
    count = en.getcount(project, en.NODECOUNT) - en.getcount(project, en.TANKCOUNT)
    return {en.getnodeid(project, k): k for k in range(1, count + 1)}


def lowest(project, code=en.HEAD):
    """Each junction's least value over the run."""
    least = {}
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        numbers = junctions(project)
        while True:
            en.runH(project)
            for id_, k in numbers.items():
                least[id_] = min(least.get(id_, np.inf), en.getnodevalue(project, k, code))
            if not en.nextH(project):
                break
    en.closeH(project)
    return {id_: value * units(project)[code == en.HEAD] for id_, value in least.items()}


def plain_fire(problem, x, hydrant, flow_l_s):
    with opened(problem, x) as project:
        en.addpattern(project, "steady")
        base = flow_l_s / units(project)[0] / en.getoption(project, en.DEMANDMULT)
        en.adddemand(project, en.getnodeindex(project, hydrant), base, "steady", "fire")
        return lowest(project)


def remove_pipe(project, pipe):
    """Take the pipe out of the network, with every junction that is then without a source."""
    en.deletelink(project, en.getlinkindex(project, pipe), en.UNCONDITIONAL)
    own = junctions(project)
    reached = set(range(len(own) + 1, en.getcount(project, en.NODECOUNT) + 1))
    links = [en.getlinknodes(project, k + 1) for k in range(en.getcount(project, en.LINKCOUNT))]
    while more := {n for ends in links if reached & set(ends) for n in ends} - reached:
        reached |= more
    for id_ in [id_ for id_, k in own.items() if k not in reached]:
        en.deletenode(project, en.getnodeindex(project, id_), en.UNCONDITIONAL)


def plain_burst(problem, x, pipe):
    with opened(problem, x) as project:
        remove_pipe(project, pipe)
        return lowest(project)


def cases(problem, x, loading):
    """For each incident, the least head of each junction that is not cut off."""
    found = {}
    for case, trace in problem.evaluator.simulate(problem.space.check(x)[0]):
        for id_, heads in zip(case.incidents * (case.name == loading), trace.least(trace.head_m)):
            pairs = zip(case.network.ids("junction"), heads)
            found[id_] = {junction: head for junction, head in pairs if not np.isnan(head)}
    return found


def confirm(problem, x, flow_l_s, within_m):
    """Hold every fire and burst to plain EPANET, and give their numbers."""
    fires, bursts = cases(problem, x, "fire"), cases(problem, x, "burst")
    for hydrant, heads in fires.items():
        assert heads == pytest.approx(plain_fire(problem, x, hydrant, flow_l_s), abs=within_m)
    for pipe, heads in bursts.items():
        assert heads == pytest.approx(plain_burst(problem, x, pipe), abs=within_m), pipe
    return len(fires), len(bursts)


@pytest.mark.parametrize("hours", [0, 2])
def test_every_case_of_random_designs_is_plain_epanets(hours):
    pipes = [{"catalog": SIZES, "actions": ["leave", "duplicate", "replace"]}]
    problem = village(pipes=pipes, loadings=[FIRE, BURST], simulation={"duration_h": hours})
    for x in problem.space.sample(3, np.random.default_rng(hours)):
        twins = [e for e in problem.decode(x)["pipes"].values() if e["action"] == "duplicate"]
        assert confirm(problem, x, 25, 0.005) == (8, 9 + len(twins))


def test_a_pumped_network_in_us_units():
    changes = {"network": "epyt:asce-tf-wdst/Net1.inp", "simulation": {"duration_h": 2}}
    problem = village(**changes, loadings=[FIRE, BURST])
    assert confirm(problem, problem.space.start, 25, 0.01) == (9, 12)


def test_modena(builtin):
    fire = FIRE | {"fire_flow_l_s": 32}
    problem = wdsenv.load_problem(builtin("modena"), changes={"loadings": [fire, BURST]})
    x = np.random.default_rng(0).integers(3, 7, len(problem.space))
    assert confirm(problem, x, 32, 0.01) == (268, 317)


def test_a_violation_is_each_junctions_worst_over_all_fires():
    problem = village(loadings=[FIRE], constraints={"warnings": False})
    x = problem.encode({"pipes": {"P6": {"diameter_mm": 100}, "P9": {"diameter_mm": 80}}})
    fires = [plain_fire(problem, x, hydrant, 25) for hydrant in problem.network.ids("junction")]
    limits = zip(problem.network.ids("junction"), problem.network.elevation_m + 14)
    short = [max(limit - min(heads[id_] for heads in fires), 0) for id_, limit in limits]
    assert np.count_nonzero(short) == 3
    scores = problem.evaluate([x, problem.space.start, x])
    column = problem.constraint_names.index("min_pressure_m")
    assert scores.violations[:, column] == pytest.approx([sum(short), 0, sum(short)], abs=0.005)
    assert (problem.evaluate([x] * 3, workers=2).violation == scores.violation[0]).all()


def test_a_hydrant_without_demand_keeps_the_limit_while_it_is_drawn_on():
    limits = {"min_pressure_no_demand_m": "none", "warnings": False}
    thin = {"pipes": {"P9": {"diameter_mm": 80}}}
    for loading, feasible in (
        (FIRE, False),
        (FIRE | {"fire_flow_at_l_s": {"H": 5}}, True),
        (FIRE | {"fire_nodes": ["A", "B"]}, True),
    ):
        problem = village(loadings=[loading], constraints=limits)
        assert problem.evaluate(problem.encode(thin)).feasible[0] == feasible


def test_consumers_cut_off_are_reported_and_fail_no_design():
    problem = village(loadings=[BURST])
    x = problem.encode({})
    assert problem.evaluate(x).feasible[0]
    rows = {row["pipe"]: row for row in incidents.bursts(problem, x)}
    lost = {pipe: (row["cut_off"], row["lost_l_s"]) for pipe, row in rows.items() if row["cut_off"]}
    assert lost == {"P6": (2, 1.25 * (2 * 0.6 + 1)), "P7": (1, 1.25), "P8": (1, 1.25 * 3)}
    assert rows["P8"]["served"] == pytest.approx(1 - 3 / (16 * 0.6 + 5), abs=1e-3)
    # The rest of the network is still judged.
    strict = village(loadings=[BURST | {"breaks": ["P6"], "min_pressure_at_m": {"B": 45}}])
    assert not strict.evaluate(x).feasible[0]


def test_a_stopped_pump_and_an_empty_tank_cut_consumers_off_too():
    problem = village(loadings=[BURST | {"breaks": ["P5"], "closed": ["PU"]}])
    (row,) = incidents.bursts(problem, problem.encode({}))
    assert (row["cut_off"], row["served"], row["fails"]) == (6, 0, "")
    problem = village(loadings=[BURST | {"breaks": ["P1"], "duration_h": 6}])
    (row,) = incidents.bursts(problem, problem.encode({}))
    assert row["cut_off"] == 6 and 0.2 < row["served"] < 0.6 and not row["fails"]


def test_a_junction_that_the_design_itself_cuts_off_has_no_excuse():
    pipes = [{"ids": ["P7"], "catalog": SIZES, "actions": ["omit", "size"]}]
    problem = village(pipes=pipes, loadings=[BURST])
    found = cases(problem, problem.encode({"pipes": {"P7": {"action": "omit"}}}), "burst")
    assert "P7" not in found and found["P2"]["E2"] < 0


def test_a_late_fire_goes_on_from_the_designs_own_levels():
    late = {"start_h": 9, "duration_h": 0}
    loadings = [{"name": "day"}, FIRE | late, {"name": "same", "demands_l_s": {"H": 25}} | late]
    problem = village(loadings=loadings, simulation={"duration_h": 24})
    x = problem.encode({})
    expected = dict(zip(problem.network.ids("junction"), problem.simulate(x)["same"].head_m[0]))
    assert cases(problem, x, "fire")["H"] == pytest.approx(expected, abs=1e-3)


def test_the_available_flow_is_the_most_that_keeps_the_limit():
    problem = village(loadings=[FIRE])
    x, network = problem.encode({}), problem.network
    rows = incidents.hydrants(problem, x)
    assert rows[0]["hydrant"] == "E2" and rows[0]["limited_by"] == "min_pressure_m at junction E2"
    for row in rows:
        spare = [
            min(np.subtract([*heads.values()], network.elevation_m[: len(heads)])) - 14
            for more in (0, 0.1)
            for heads in [plain_fire(problem, x, row["hydrant"], row["available_l_s"] + more)]
        ]
        assert spare[0] > -0.002 and spare[1] < 0.002


def test_the_served_share_is_plain_epanets_under_pressure_driven_demand():
    problem = village(objectives=["cost", "served_in_bursts"], constraints={"min_pressure_m": 37})
    X = problem.space.sample(3, np.random.default_rng(1))
    for x, served in zip(X, problem.evaluate(X).objectives[:, 1]):
        shares = []
        for pipe in problem.network.ids("pipe"):
            with opened(problem, x) as project:
                en.setdemandmodel(project, en.PDA, 0, 37, 0.5)
                remove_pipe(project, pipe)
                shares.append(sum(lowest(project, en.DEMAND).values()) / 1.25 / (16 * 0.6 + 5))
        assert served == pytest.approx(np.mean(shares), abs=1e-4)


def test_a_search_skips_cases_only_for_designs_that_it_would_not_keep():
    problem = village(loadings=[FIRE, BURST])
    X, evaluator = problem.space.sample(60, np.random.default_rng(2)).clip(1), problem.evaluator
    whole = problem.evaluate(X)
    wanted = whole.objectives[:, 0] < np.median(whole.objectives[:, 0])
    runs = evaluator.epanet_runs
    searched = evaluator.evaluate(X, finalists=lambda objectives: wanted)
    assert evaluator.epanet_runs - runs < runs / 2
    assert (searched.feasible == whole.feasible)[wanted].all()
    assert whole.feasible[wanted].any() and not whole.feasible[wanted].all()


def test_a_working_set_catches_what_failed():
    problem = village(loadings=[FIRE, BURST])
    X = problem.space.sample(20, np.random.default_rng(3)).clip(1)
    working = incidents.working_set(problem, X[:1])
    assert 0 < len(working["fire"]) < 8 and 0 < len(working["burst"]) < 9
    working = incidents.working_set(problem, X[1:], working)
    narrow = village(loadings=incidents.focus([FIRE, BURST], working))
    assert (narrow.evaluate(X).feasible == problem.evaluate(X).feasible).all()


@pytest.mark.parametrize(
    ("loading", "message"),
    [
        (FIRE | {"breaks": "all"}, "one of fire_flow_l_s, breaks and outage_h"),
        ({"name": "fire", "fire_nodes": ["A"]}, "need fire_flow_l_s"),
        (FIRE | {"fire_nodes": ["T"]}, "loading 'fire'.*junction 'T'"),
        (BURST | {"breaks": ["PU"]}, "loading 'burst'.*pipe 'PU'"),
    ],
)
def test_bad_loadings_are_refused(loading, message):
    with pytest.raises(wdsenv.InputError, match=message):
        village(loadings=[loading])


def test_limits_of_normal_service_hold_in_a_fire_only_if_it_states_them():
    for own, feasible in (({}, True), ({"max_velocity_m_s": 1.2}, False)):  # 25 L/s in 150 mm: 1.4
        problem = village(constraints={"max_velocity_m_s": 1.2}, loadings=[FIRE | own])
        assert problem.evaluate(problem.encode({})).feasible[0] == feasible


def test_pressure_limits_by_tag_and_by_head():
    limits = {"min_pressure_m": 20, "min_pressure_by_tag_psi": {"hill": 50}}
    limits |= {"min_pressure_at_m": {"E1": 5}, "min_head_at_m": {"V": 3}}
    case, fire = village(constraints=limits, loadings=[FIRE]).cases
    assert case.min_head_m == pytest.approx([30, 32, 35, 31, 19, 16 + 35.17, 3, 33], abs=0.01)
    assert fire.min_head_m == pytest.approx(case.network.elevation_m[:8] + 14)
    with pytest.raises(wdsenv.InputError, match="junction tag 'hills'"):
        village(constraints={"min_pressure_by_tag_m": {"hills": 30}})


def test_the_head_loss_gradient_is_hazen_williams():
    problem = village(constraints={"max_headloss_m_km": 3})
    x = problem.encode({"pipes": {"P8": {"diameter_mm": 80}}})
    gradient = 1000 * 10.667 * (1.25 * 0.003 / 120) ** 1.852 / 0.08**4.871
    (case, trace), constraint = next(problem.evaluator.simulate(x)), problem.evaluator.checks
    excess = constraint[case][-1][1].excess(case, trace)[0]
    assert excess[problem.network.number("link", "P8")] == pytest.approx(gradient - 3, rel=1e-3)
    assert not problem.evaluate(x).feasible[0]


def test_a_tank_must_refill_late_in_a_long_run():
    week = {"duration_h": 120}
    limits = {"tank_refill_at": {"T": 0.7}, "warnings": False}
    problem = village(simulation=week, constraints=limits)
    throttled = problem.encode({"pipes": {"P1": {"diameter_mm": 100}}})
    short = problem.evaluate([problem.encode({}), throttled]).violations
    trace = problem.simulate(throttled)["normal"]
    reached = trace.level_m[trace.time_s >= 72 * 3600].max()
    column = problem.constraint_names.index("tank_refill_m")
    assert short[:, column] == pytest.approx([0, 0.5 + 0.7 * 5.5 - reached], abs=1e-4)


@pytest.mark.parametrize(
    ("same_size", "together"),
    [
        ("runs", [{"P6", "P7"}]),
        ("tag", [{"P3", "P4"}, {"P6", "P7"}]),
        (True, [{f"P{k}" for k in range(1, 10)}]),
    ],
)
def test_pipes_share_one_size_and_the_network_as_built_is_still_the_file(same_size, together):
    problem, free = village(pipes=[{"catalog": SIZES, "same_size": same_size}]), village()
    assert len(problem.space) == 9 - sum(len(ids) - 1 for ids in together)
    for x in problem.space.sample(5, np.random.default_rng(4)):
        sizes = problem.decode(x)["pipes"]
        assert all(len({sizes[id_]["diameter_mm"] for id_ in ids}) == 1 for ids in together)
        assert (problem.encode({"pipes": sizes}) == x).all()
        assert (
            problem.evaluate(x).objectives
            == free.evaluate(free.encode({"pipes": sizes})).objectives
        )
    built, file = problem.encode({}), free.encode({})
    assert problem.evaluate(built).objectives == pytest.approx(free.evaluate(file).objectives)
    assert problem.simulate(built)["normal"].head_m == pytest.approx(
        free.simulate(file)["normal"].head_m
    )
    with pytest.raises(wdsenv.InputError, match="share one size"):
        problem.encode({"pipes": {"P6": {"diameter_mm": 80}, "P7": {"diameter_mm": 100}}})


def test_a_run_ends_where_the_size_changes_today():
    text = VILLAGE.replace("E2 200 150", "E2 200 100")
    assert len(village(text, pipes=[{"catalog": SIZES, "same_size": "runs"}]).space) == 9


def test_a_least_diameter_spares_a_pipes_own_size():
    problem = village(pipes=[{"catalog": SIZES, "min_diameter_mm": 250}])
    sizes = problem.decode(problem.space.lower)["pipes"]
    assert [sizes[id_]["diameter_mm"] for id_ in ("P1", "P2", "P3")] == [250, 200, 150]
    assert problem.space.upper[:3].tolist() == [1, 2, 2]
