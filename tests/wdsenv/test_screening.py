"""The screening solver, against plain EPANET and against `evaluate`."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from epanet import toolkit

import wdsenv
from wdsenv.engineering.export import designed
from wdsenv.hydraulics.simulator import Simulator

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
    Path("generated.toml").write_text(text + "[constraints]\nmin_pressure_m = 25\n")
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
