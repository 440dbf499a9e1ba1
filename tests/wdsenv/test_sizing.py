"""The twelve sizing problems, against results that others computed."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import wdsenv
from wdsenv.engineering.export import export
from wdsenv.hydraulics.headloss import EXPONENTS, resistance

SIZING = [
    *("two-loop", "hanoi", "goyang", "two-reservoir", "new-york", "fossolo"),
    *("balerma", "bakryan", "blacksburg", "pescara", "modena", "exeter"),
]

WANG = tomllib.loads((Path(__file__).parents[1] / "published" / "wang-2015.toml").read_text())

# Sangroula et al. (2022), tables 5, 8 and 11: diameters, cost, and pressures at the junctions.
# fmt: off
PAPER = {
    "two-loop": (
        [457.2, 254, 406.4, 101.6, 406.4, 254, 254, 25.4],
        419_000,
        [53.25, 30.46, 43.45, 33.81, 30.44, 30.55],
    ),
    "hanoi": (
        [*[1016] * 9, 762, 609.6, 609.6, 508, 406.4, 304.8, 304.8, 406.4, 609.6, 508, 1016, 508,
         304.8, 1016, 762, 762, 508, 304.8, 304.8, 406.4, 304.8, 304.8, 406.4, 406.4, 609.6],
        6_081_115.4,
        [97.14, 61.67, 56.92, 51.02, 44.81, 43.35, 41.61, 40.23, 39.20, 37.64, 34.21, 30.01, 35.52,
         33.72, 31.30, 33.41, 49.93, 55.09, 50.61, 41.26, 36.10, 44.52, 38.93, 35.34, 31.70, 30.76,
         38.94, 30.13, 30.42, 30.70, 33.18],
    ),
    "goyang": (
        [200, 125, 125, 100, *[80] * 26],
        177_010_359,
        # The paper misprints the second as 29.33.
        [15.62, 28.93, 28.73, 26.58, 24.20, 21.51, 27.72, 26.70, 21.20, 16.17, 16.03, 18.16, 17.46,
         15.33, 15.48, 28.31, 26.75, 26.44, 27.36, 26.68, 19.74, 19.36],
    ),
}
# fmt: on


def pressures(problem, x):
    network, trace = problem.network, next(iter(problem.simulate(x).values()))
    return (trace.head_m - network.elevation_m)[0, : network.junction_count]


@pytest.mark.parametrize("name", SIZING)
def test_designs_scored_by_wang_et_al(name, builtin):
    problem = builtin(name)
    for design in WANG[name]:
        pipes = {
            id_: {key: value for key, value in group.items() if key != "ids"}
            for group in design["pipes"]
            for id_ in group["ids"].split()
        }
        scores = problem.evaluate(problem.encode({"pipes": pipes}))
        assert scores.objectives[0, 0] == pytest.approx(design["cost"], rel=1e-4)
        assert scores.objectives[0, 1] == pytest.approx(design["network_resilience"], abs=2e-4)
        assert scores.feasible[0] == design["feasible"]


@pytest.mark.parametrize("name", PAPER)
def test_designs_of_sangroula_et_al(name, builtin):
    problem, (sizes, cost, expected) = builtin(name), PAPER[name]
    pipes = {str(k): {"action": "size", "diameter_mm": d} for k, d in enumerate(sizes, 1)}
    x = problem.encode({"pipes": pipes})
    assert problem.evaluate(x).objectives[0, 0] == pytest.approx(cost, abs=0.01)
    assert problem.evaluate(x).feasible[0]
    assert pressures(problem, x) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("power", "expected"), [("electrical", 0.326195), ("hydraulic", 0.454942)])
def test_pump_power_in_resilience(power, expected):
    problem = wdsenv.load_problem("goyang", changes={"resilience_pump_power": power})
    x = [4, 2, 2, 1, *[0] * 26]
    assert problem.evaluate(x).objectives[0, 1] == pytest.approx(expected, abs=2e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")  # WNTR's remark on Darcy-Weisbach roughness
@pytest.mark.parametrize("name", SIZING)
def test_an_export_gives_the_same_pressures_in_wntr(name, builtin, tmp_path, simulate_in_wntr):
    problem = builtin(name)
    space = problem.space
    x = space.from_unit(np.random.default_rng(0).uniform(0.7, 1, len(space)))
    export(problem, x, tmp_path / "design.inp")
    theirs = simulate_in_wntr(tmp_path / "design.inp").node["pressure"].iloc[0]
    ours = pressures(problem, x)
    assert theirs[problem.network.ids("junction")].to_numpy() == pytest.approx(ours, abs=0.01)


@pytest.mark.parametrize("name", wdsenv.problem_names())
def test_a_score_depends_on_nothing_but_the_design(name, builtin):
    problem, rng = builtin(name), np.random.default_rng(1)
    share = 0.05 if len(problem.space) > 500 else 1
    changed = rng.random((2, len(problem.space))) < share
    a, b = np.where(changed, problem.space.sample(2, rng), problem.space.start)
    alone = wdsenv.load_problem(name).evaluate(a)
    for scores in (problem.evaluate([a, b, a]), problem.evaluate([a, b, a], workers=2)):
        for row in (0, 2):
            assert scores.objectives[row].tobytes() == alone.objectives[0].tobytes()
            assert scores.violation[row] == alone.violation[0]


def test_minor_losses_do_not_drift(town):
    problem = wdsenv.load_problem(town)
    X = problem.space.sample(200, np.random.default_rng(0))
    assert (problem.evaluate(X).objectives == problem.evaluate(X[::-1]).objectives[::-1]).all()


@pytest.mark.parametrize("name", wdsenv.problem_names())
def test_a_solution_survives_json(name, builtin):
    problem = builtin(name)
    for x in problem.space.sample(5, np.random.default_rng(2)):
        solution = json.loads(json.dumps(problem.decode(x)))
        again = problem.encode(solution)
        assert problem.decode(again) == solution
        assert problem.costs(again) == problem.costs(x)
        total = sum(sum(part.values()) for part in problem.costs(x).values())
        assert problem.plan.cost(problem.full(x)[None])[0] == pytest.approx(total)


@pytest.mark.parametrize(
    ("formula", "roughness", "loss_m"),
    [
        ("H-W", 120, 10.667 * 1000 * 0.05**1.852 / (120**1.852 * 0.2**4.871)),
        ("C-M", 0.012, 1000 * (0.012 * 0.05 / (0.031416 * 0.05 ** (2 / 3))) ** 2),
        ("D-W", 0.2, 0.02062 * 1000 / 0.2 * 1.5915**2 / (2 * 9.81)),  # Swamee and Jain's factor
    ],
)
@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_head_loss_by_hand(formula, roughness, loss_m, units, town):
    foot, flow = (0.3048, 0.0630902) if units == "GPM" else (1, 1)
    in_file = roughness / foot if formula == "D-W" else roughness
    (town.parent / "town.inp").write_text(
        f"[JUNCTIONS]\nJ 0 {50 / flow}\n[RESERVOIRS]\nR {100 / foot}\n"
        f"[PIPES]\nP R J {1000 / foot} 1 {in_file}\n[OPTIONS]\nUnits {units}\nHeadloss {formula}\n"
    )
    ours = 100 - pressures(wdsenv.load_problem(town), [2])[0]
    assert ours == pytest.approx(loss_m, rel=0.007)
    assert resistance(formula, 1000, 0.2, roughness, 0.05) * 0.05 ** EXPONENTS[formula] == (
        pytest.approx(ours, rel=0.002)
    )


def test_an_unsolvable_design_is_infeasible_and_the_rest_go_on(town):
    network = town.parent / "town.inp"
    network.write_text(network.read_text().replace(" Units", " Trials 1\n Unbalanced Stop\n Units"))
    scores = wdsenv.load_problem(town).evaluate([[4] * 5, [0] * 5])
    assert not scores.feasible.any()
    assert np.isfinite(scores.objectives).all()
    assert scores.violations[:, 0].min() >= 1e6


def test_limits_on_velocity_and_pressure_by_hand():
    limits = {"max_velocity_m_s": 1, "max_pressure_m": 59}
    problem = wdsenv.load_problem("two-loop", changes={"constraints": limits})
    violations = dict(zip(problem.constraint_names, problem.evaluate([13] * 8).violations[0]))
    assert violations["max_velocity_m_s"] == pytest.approx(1120 / 3600 / 0.29186 - 1, abs=1e-4)
    assert violations["max_pressure_m"] == 0  # 60 m at rest, less 1.66 m in the first pipe
    problem = wdsenv.load_problem("two-loop", changes={"constraints": {"max_head_m": 208}})
    assert problem.evaluate([13] * 8).violations[0, -1] == pytest.approx(0.35, abs=0.03)
