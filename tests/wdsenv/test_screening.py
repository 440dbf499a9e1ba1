"""The screening solver, against plain EPANET and against `evaluate`."""

import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from epanet import toolkit

import wdsenv
from wdsenv.engineering.export import designed
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.problem.scores import Scores
from wdsenv.screening import simulator
from wdsenv.screening.margins import Margins

# Each flow unit: how many of it make 1 L/s, roughly. The first five go with feet and inches.
FLOW_UNITS = {
    "CFS": 0.0353, "GPM": 15.85, "MGD": 0.0228, "IMGD": 0.019, "AFD": 0.07,
    "LPS": 1, "LPM": 60, "MLD": 0.0864, "CMH": 3.6, "CMD": 86.4, "CMS": 0.001,
}  # fmt: skip
ROUGHNESS = {"H-W": (80, 150), "D-W": (0.01, 2), "C-M": (0.009, 0.015)}


def generated_problem(seed):
    """A random tree with extra pipes, and some of everything that the lanes model."""
    rng = np.random.default_rng(seed)
    unit, formula = rng.choice(list(FLOW_UNITS)), rng.choice(list(ROUGHNESS), p=[0.4, 0.5, 0.1])
    metre, mm = (1 / 0.3048, 1 / 25.4) if list(FLOW_UNITS).index(unit) < 5 else (1, 1)
    count = int(rng.integers(2, 40))
    demand = FLOW_UNITS[unit] * 10 ** rng.uniform(-1, 2.3) / count  # low ones give laminar flow
    rows = ["[JUNCTIONS]"]
    for j in range(count):
        factor = rng.choice([1, 0, -0.3], p=[0.8, 0.15, 0.05]) if j else 1
        drawn = demand * factor * rng.uniform(0.2, 2)
        rows.append(f"j{j} {metre * rng.uniform(0, 30):.2f} {drawn:.6g} {rng.choice(['', 'day'])}")
    sources = [f"r{k}" for k in range(rng.integers(1, 4))]
    rows.append("[RESERVOIRS]")
    rows += [f"{r} {metre * rng.uniform(60, 70):.2f} {rng.choice(['', 'tide'])}" for r in sources]
    rows.append("[TANKS]")
    for k in range(rng.integers(3)):
        sources.append(f"t{k}")
        level, overflows = rng.choice([1, 3, 3, 6]), rng.choice(["NO", "NO", "YES"])
        rows.append(f"t{k} {metre * rng.uniform(55, 65):.2f} {level} 1 6 20 0 * {overflows}")

    needed = [(f"j{rng.integers(j)}", f"j{j}") for j in range(1, count)]
    needed += [(source, f"j{rng.integers(count)}") for source in sources]
    spare = [
        tuple(f"j{j}" for j in rng.choice(count, 2, False)) for _ in range(rng.integers(count))
    ]
    rows.append("[PIPES]")
    groups = {"sized": [], "doubled": [], "optional": [], "fixed": []}
    for k, pair in enumerate(needed + spare):
        status = (
            rng.choice(["Open", "Closed", "CV"], p=[0.7, 0.15, 0.15])
            if k >= len(needed)
            else "Open"
        )
        kinds = ["sized", "sized", "doubled", "fixed"] + ["optional"] * (k >= len(needed))
        groups["sized" if not k else rng.choice(kinds) if status == "Open" else "fixed"].append(
            f"p{k}"
        )
        size = f"{metre * rng.uniform(5, 1000):.1f} {mm * rng.choice([100, 200, 400]):.3f}"
        friction = f"{rng.uniform(*ROUGHNESS[formula]):.4g} {rng.choice([0, 0, 0.5, 12])}"
        rows.append(f"p{k} {' '.join(rng.permutation(pair))} {size} {friction} {status}")
    rows.append("[VALVES]")
    start, end = rng.choice(count, 2, False)
    if rng.random() < 0.3:
        rows.append(f"throttle j{start} j{end} {mm * 150:.3f} TCV {rng.uniform(0, 200):.1f} 1")
    if rng.random() < 0.3:  # a zone of its own, with or without a long way round the valve
        setting = rng.uniform(20, 80) * (1 if metre == 1 else 1.42)
        rows.append(f"reducer j{start} zone {mm * 150:.3f} PRV {setting:.1f} {rng.choice([0, 3])}")
        rows.insert(1, f"zone 0 {demand:.6g}")
        if rng.random() < 0.5:
            bypass = f"bypass zone j{end} {metre * 3000} {mm * 50:.3f} {ROUGHNESS[formula][0]}"
            rows.insert(rows.index("[VALVES]"), bypass)
    rows += ["[PATTERNS]", "day 0.6 1.4 1", "tide 1 1.05 0.95"]
    rows += ["[TIMES]", f"Pattern Start {rng.integers(3)}:00"]
    rows += ["[OPTIONS]", f"Units {unit}", f"Headloss {formula}", "Trials 200"]
    rows += [f"Viscosity {rng.choice([1, 0.7, 1.5])}", f"Demand Multiplier {rng.choice([1, 1.3])}"]
    Path("generated.inp").write_text("\n".join(rows) + "\n")

    actions = {"sized": ["size"], "doubled": ["leave", "duplicate"], "optional": ["omit", "size"]}
    text = 'network = "generated.inp"\nobjectives = ["cost", "network_resilience"]\n'
    for kind in (kind for kind in actions if groups[kind]):
        text += f'[[pipes]]\nids = {groups[kind]}\nactions = {actions[kind]}\ncatalog = "sizes"\n'
    text += "[catalogs.sizes]\ndiameter_mm = [80, 150, 300, 600]\ncost_per_m = [1, 2, 4, 9]\n"
    text += f"roughness = {rng.uniform(*ROUGHNESS[formula], 4).round(4).tolist()}\n"
    Path("generated.toml").write_text(text + "[constraints]\nmin_pressure_m = 25.25\n")
    return wdsenv.load_problem("generated.toml"), metre


def tight_epanet_heads(problem, x):
    """Each node's head in the file's unit, from plain EPANET; None if that does not converge."""
    Path("design.inp").write_text(designed(problem, x).text())
    project = toolkit.createproject()
    toolkit.open(project, "design.inp", "design.rpt", "")
    toolkit.setoption(project, toolkit.ACCURACY, 1e-6)
    toolkit.setoption(project, toolkit.HEADERROR, 1e-5)
    toolkit.openH(project)
    toolkit.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):  # of negative pressures
        toolkit.runH(project)
    converged = toolkit.getstatistic(project, toolkit.ITERATIONS) <= 200
    nodes = (toolkit.getnodeindex(project, node) for node in problem.network.node_ids)
    heads = np.array([toolkit.getnodevalue(project, node, toolkit.HEAD) for node in nodes])
    toolkit.close(project)
    toolkit.deleteproject(project)
    return heads if converged else None


@pytest.fixture
def epanet_rows(monkeypatch):
    """The rows of settings that have gone to EPANET."""
    rows, run = [], Simulator.run

    def recorded(self, values, *others):
        rows.extend(values)
        return run(self, values, *others)

    monkeypatch.setattr(Simulator, "run", recorded)
    return rows


def head_errors_m(seed, epanet_rows):
    """The greatest error of each of a few designs that the lanes solve by themselves."""
    problem, metre = generated_problem(seed)
    assert problem.why_not_screened is None
    for x in problem.space.sample(3, np.random.default_rng(seed)):
        epanet_rows.clear()
        head_m = problem.screen(x, details=True).state.head_m[0]
        if not epanet_rows and (exact := tight_epanet_heads(problem, x)) is not None:
            yield np.abs(head_m - exact / metre).max()


def test_heads_are_within_a_centimetre_of_a_tight_epanet(epanet_rows):
    errors_m = {seed: list(head_errors_m(seed, epanet_rows)) for seed in range(60)}
    assert {seed: e for seed, e in errors_m.items() if max(e, default=0) > 0.01} == {}
    assert sum(map(len, errors_m.values())) > 0.9 * 3 * len(errors_m)


def assert_alike(screened, exact):
    assert (screened.feasible == exact.feasible).all()
    assert screened.objectives == pytest.approx(exact.objectives, rel=2e-3, abs=2e-3)
    assert screened.violations == pytest.approx(exact.violations, rel=2e-3, abs=0.1)


def assert_identical(a, b):
    for one, other in zip([a.losses, a.violations, *a.state], [b.losses, b.violations, *b.state]):
        assert one.tobytes() == other.tobytes()


def upper_half(problem, count):
    """Random designs with the larger options, of which a good share is feasible."""
    shares = np.random.default_rng(0).uniform(0.4, 1, (count, len(problem.space)))
    return problem.space.from_unit(shares)


@pytest.mark.parametrize(
    "name", ["hanoi", "new-york", "two-reservoir", "fossolo", "balerma", "modena", "kl", "exeter"]
)
def test_built_in_problems_score_as_in_epanet(name, builtin):
    problem = builtin(name)
    X = upper_half(problem, 20)
    before = problem.screener.epanet_runs
    screened, exact = problem.screen(X, details=True), problem.evaluate(X, details=True)
    assert problem.screener.epanet_runs - before <= 2
    assert_alike(screened, exact)
    assert (screened.state.diameter_m == exact.state.diameter_m).all()
    assert screened.state.head_m == pytest.approx(exact.state.head_m, abs=0.05)
    for flows in ("flow_m3_s", "demand_m3_s"):
        ours, theirs = getattr(screened.state, flows), getattr(exact.state, flows)
        assert ours == pytest.approx(theirs, abs=0.01 * np.abs(theirs).max())


@pytest.mark.parametrize("seed", range(6))
def test_a_result_depends_on_nothing_but_the_design(seed):
    problem, _ = generated_problem(seed)
    X = problem.space.sample(1500, np.random.default_rng(seed))
    together = problem.screen(X, details=True)
    assert_identical(problem.screen(X, workers=3, details=True), together)
    assert (problem.screen(X[::-1]).losses[::-1] == together.losses).all()
    alone = Scores.join([problem.screen(x, details=True) for x in X[:20]])
    assert_identical(alone, problem.screen(X[:20], details=True))
    assert (alone.losses == together.losses[:20]).all()


def tightest_limits(problem, x):
    """The limits that a design keeps with nothing to spare, each with the sign that tightens it."""
    network, state = problem.network, problem.evaluate(x, details=True).state
    pressure_m = (state.head_m[0] - network.elevation_m)[: network.junction_count]
    built = network.is_pipe & (state.diameter_m[0] > 0)
    velocity_m_s = np.abs(state.flow_m3_s[0, built]) / (np.pi / 4 * state.diameter_m[0, built] ** 2)
    gradient = 1000 * np.abs(np.subtract(*state.head_m[0, network.ends.T])) / network.length_m
    return [
        ("min_pressure_m", pressure_m.min(), 1),
        ("max_pressure_m", pressure_m.max(), -1),
        ("max_velocity_m_s", velocity_m_s.max(), -1),
        ("min_velocity_m_s", velocity_m_s.min(), 1),
        ("max_headloss_m_km", gradient.max(), -1),
    ]


@pytest.mark.parametrize("name", ["hanoi", "fossolo"])
def test_on_the_edge_of_a_limit_the_verdict_is_epanets(name):
    loose = {"min_pressure_m": -1e4, "max_velocity_m_s": 100, "warnings": False}
    problem = wdsenv.load_problem(name, changes={"constraints": loose})
    x = upper_half(problem, 1)
    for key, value, sign in tightest_limits(problem, x):
        for step in (-1e-4, -1e-9, 1e-9, 1e-4):
            limit = {key: float(value + sign * step)}
            edgy = wdsenv.load_problem(problem, changes={"constraints": limit})
            assert edgy.screen(x).feasible[0] == (step < 0), (key, step)
            assert edgy.screener.epanet_runs == 1 or abs(step) > 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_a_replay_makes_epanets_own_errors(seed, monkeypatch):
    """With margins so wide that every design is replayed, valves and all."""
    monkeypatch.setattr(simulator, "margins_for", lambda _: Margins(0.0, 1e30, 0.0, 1.0, 1.0))
    problem, _ = generated_problem(seed)
    X = upper_half(problem, 16)
    replayed, exact = problem.screen(X, details=True), problem.evaluate(X, details=True)
    assert problem.screener.epanet_runs <= 2
    assert replayed.state.head_m == pytest.approx(exact.state.head_m, abs=2e-5)


RING = """
[JUNCTIONS]
a 10 5
b 10 8
c 12 4
d 15 2
e 15 0
[RESERVOIRS]
r 60
[PIPES]
in r a 500 200 120
ab a b 400 150 120
bc b c 400 150 120
ca c a 400 150 120
cd c d 300 100 120
de d e 100 100 120
[OPTIONS]
Units LPS
"""
SIZES = """
network = "ring.inp"
objectives = ["cost", "network_resilience"]
[constraints]
min_pressure_m = 30
[[pipes]]
catalog = {diameter_mm = [80, 100, 150, 250], cost_per_m = [1, 2, 3, 4]}
"""


def ring(network="", problem=""):
    Path("ring.inp").write_text(RING + network)
    Path("ring.toml").write_text(SIZES + problem)
    return wdsenv.load_problem("ring.toml")


@pytest.mark.parametrize(
    ("addition", "reason"),
    [
        ("[TIMES]\nDuration 2", "extended period"),
        ("[PUMPS]\nu r b POWER 1", "pumps"),
        ("[VALVES]\nv a d 100 FCV 1", "valves other than"),
        ("[CONTROLS]\nLINK ab CLOSED IF NODE b ABOVE 40", "controls"),
        ("Demand Model PDA\nRequired Pressure 45", "depends on pressure"),
        ("[EMITTERS]\nb 0.5", "emitters"),
        ("[LEAKAGE]\nab 1 0.1", "leakage"),
    ],
)
def test_what_the_lanes_do_not_model_goes_to_epanet(addition, reason):
    problem = ring(addition)
    assert reason in problem.why_not_screened
    X = upper_half(problem, 5)
    assert_identical(problem.screen(X, details=True), problem.evaluate(X, details=True))


def test_a_design_that_cuts_a_consumer_off_goes_to_epanet():
    problem = ring(problem='actions = ["omit", "size"]')
    #          in ab bc ca cd de
    supplied = [[4, 0, 3, 3, 2, 2], [4, 3, 3, 3, 2, 0]]
    cut_off = [[4, 3, 3, 3, 0, 2], [4, 0, 0, 3, 2, 2], [4, 0, 3, 0, 2, 2], [0, 3, 3, 3, 2, 2]]
    assert_alike(problem.screen(supplied), problem.evaluate(supplied))
    assert problem.screener.epanet_runs == 0
    assert_identical(problem.screen(cut_off, details=True), problem.evaluate(cut_off, details=True))


@pytest.mark.parametrize(
    "loading",
    [
        "demand_factor = 1.6",
        'closed = ["ab"]',
        "fire_flow_l_s = 15\nmin_pressure_m = 14",
        'breaks = "all"',
    ],
)
def test_other_loadings_fill_the_lanes_too(loading):
    daily = "Demand Multiplier 1.2\nPattern day\n[PATTERNS]\nday 1.3 0.5"
    problem = ring(daily, f'[[loadings]]\nname = "normal"\n[[loadings]]\nname = "other"\n{loading}')
    X = problem.space.sample(60, np.random.default_rng(0))
    exact = problem.evaluate(X)
    assert 0 < exact.feasible.sum() < ring(daily).evaluate(X).feasible.sum()
    assert_alike(problem.screen(X), exact)
    assert problem.screener.epanet_runs <= 0.02 * problem.evaluator.epanet_runs


def test_one_loading_may_be_screened_while_another_is_not():
    day = '[[loadings]]\nname = "peak"\n[[loadings]]\nname = "day"\nduration_h = 3'
    problem = ring(problem=day)
    X = upper_half(problem, 10)
    assert problem.why_not_screened is None
    assert_alike(problem.screen(X), problem.evaluate(X))
    assert problem.screener.epanet_runs == len(X)


def test_a_users_own_objective_and_constraint(monkeypatch):
    X = upper_half(ring(), 8)
    limit_m3_s = float(ring().evaluate(X, details=True).state.flow_m3_s[0, 1]) - 1e-12
    Path("own_rules.py").write_text(
        "import wdsenv\n"
        "mean_head = wdsenv.Objective(lambda outcome: outcome.trace.head_m.mean(axis=1))\n"
        f"gentle = wdsenv.Constraint(lambda case, trace: trace.flow_m3_s[:, 1] - {limit_m3_s!r})\n"
    )
    monkeypatch.syspath_prepend(".")
    changes = {"constraints": {"custom": ["own_rules:gentle"]}}
    problem = wdsenv.load_problem(ring(), ["own_rules:mean_head"], changes)
    screened, exact = problem.screen(X), problem.evaluate(X)
    assert_alike(screened, exact)
    assert screened.violation[0] == exact.violation[0] > 0
    assert 1 <= problem.screener.epanet_runs < len(X)


def test_no_designs():
    assert ring().screen(np.empty((0, 6))).objectives.shape == (0, 2)


def test_it_is_right_without_vector_extensions():
    """On a plain x86-64 or ARM processor. Only the solver is compiled for it, which is quicker."""
    check = """
import pickle, sys
import numpy as np
from wdsenv.screening.batch import Results, solve_all
from wdsenv.screening.work import work_for
for model, bounds, values, head_m in pickle.load(sys.stdin.buffer):
    runs, links = len(values), len(model.length_m)
    widths = 1, links, head_m.shape[1], head_m.shape[1], links
    results = Results(*(np.zeros((runs, width)) for width in widths))
    solve_all(model, bounds, work_for(model), values, np.arange(runs), results)
    assert (results.code >= 0).all() and np.abs(results.head_m - head_m).max() < 0.01
"""
    jobs = []
    for problem in map(wdsenv.load_problem, ["hanoi", "balerma"]):
        X, case = upper_half(problem, 20), problem.cases[0]
        model, bounds, _ = problem.screener._simulations.open(case)._fixed
        head_m = problem.evaluate(X, details=True).state.head_m
        jobs.append((model, bounds, problem.plan.settings(X, case.loading), head_m))
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", check], input=pickle.dumps(jobs), env=plain, check=True)
