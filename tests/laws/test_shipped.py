"""Law 1 for every kind of decision, on the networks that EPyT and WNTR ship.

A few small ones are tried by default, and all of them if WDSENV_ALL_NETWORKS is set.
"""

import os
import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import wdsenv
from tests.laws.checks import compare
from tests.laws.plain import Plain, Unsound
from tests.laws.problems import MODELS, SIZES
from wdsenv.hydraulics.network import read_network
from wdsenv.problem.source import Source

FOLDERS = [
    Path(find_spec("epyt").origin).parent / "networks",
    Path(find_spec("wntr").origin).parent / "library" / "networks",
]
QUICK = {"Net1.inp", "Net3.inp", "BWSN_Network_1.inp", "Richmond_skeleton.inp"}
FILES = {
    path.name: path
    for folder in FOLDERS
    for path in sorted(folder.rglob("*"))
    if path.suffix.lower() == ".inp" and path.name in QUICK
}
if os.environ.get("WDSENV_ALL_NETWORKS"):
    FILES = {
        f"{folder.parent.name}/{path.relative_to(folder)}": path
        for folder in FOLDERS
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() == ".inp"
    }
LONGEST_H = 24


def decisions(network):
    """Each kind that the network has elements for."""
    pumps, tanks = network.ids("pump"), network.ids("tank")
    round_tanks = [tank for tank, curve in zip(tanks, network.has_volume_curve) if not curve]
    curved = [pump for pump, curve in zip(pumps, network.head_curve) if curve]
    valves = [network.link_ids[link] for link in network.valves if network.holds_pressure[link]]
    laid = network.pipes[(network.in_service & (network.diameter_m > 0.001))[network.pipes]]
    pipes = [network.link_ids[link] for link in laid[:: len(laid) // 40 + 1]]
    sizes = sorted({round(1000 * size, 3) for size in network.diameter_m[laid[:2]]})
    whole_hours = network.duration_s and network.duration_s % 3600 == 0
    offers = {
        "pipes": [{"actions": ["size"], "catalog": SIZES}],
        "pipes ": pipes
        and [{"ids": pipes, "actions": ["omit", "leave", "duplicate"], "catalog": SIZES}],
        "tanks": round_tanks
        and [{"ids": round_tanks, "added_volumes": {"volume_m3": [500], "cost": [1]}}],
        "new_tanks": [
            {
                "ids": ["new_tank"],
                "sites": network.ids("junction")[:2],
                "costs": {"volume_m3": [500, 900], "cost": [1, 2]},
                "lowest_level_m": [10, 20],
                "riser_length_m": 30,
                "riser_catalog": SIZES,
                "riser_roughness": float(network.roughness[network.pipes].mean()),
            }
        ],
        "pumps": curved
        and [{"replace": curved, "add": {"new_pump": curved[0]}, "catalog": MODELS}],
        "valves": valves and [{"ids": valves, "setting_m": [0, 200], "optional": True}],
        "connections": len(laid) > 1
        and [
            {
                "id": "link",
                "options": [{"name": str(k), "pipes": [network.link_ids[k]]} for k in laid[:2]],
                "catalog": {"diameter_mm": sizes, "cost_per_m": [1] * len(sizes)},
            }
        ],
        "generators": pumps
        and [{"id": "G", "pumps": pumps, "catalog": {"power_kw": [900], "cost": [1]}}],
        "triggers": tanks and [{"link": pump, "tank": tanks[0]} for pump in pumps],
        "stations": whole_hours and pumps and [{"id": "S", "pumps": pumps, "add": ["new_pump"]}],
        "schedules": whole_hours and pumps and [{}],
        "schedules ": whole_hours and pumps and [{"speed": [0, 1.2]}],
        "doses": whole_hours and [{"nodes": network.ids("node")[-1:], "dose_mg_l": [0, 1]}],
    }
    return [{name.strip(): tables} for name, tables in offers.items() if tables]


@pytest.mark.parametrize("name", FILES)
def test_as_built_is_the_file(name):
    data = FILES[name].read_bytes()
    try:
        with Plain(data) as plain:
            too_long = plain.duration_s > LONGEST_H * 3600
            plain.begin()
    except Exception as error:
        pytest.skip(f"plain EPANET does not open it: {error}")
    if too_long:
        data = re.sub(rb"(?im)^\s*duration\s+\d.*$", b" Duration %d" % LONGEST_H, data)
    network = read_network(data, name)
    if network.misreads_power:
        pytest.skip("plain EPANET 2.3.5 makes its constant-power pumps too strong")
    with Plain(data) as plain:
        plain.begin()
        try:
            steps = plain.run(plain.duration_s, most_steps=4000)
        except Unsound as reason:
            pytest.skip(f"plain EPANET does not solve it: {reason}")
        if np.abs(steps["head_m"]).max() > 1e7:
            pytest.skip("plain EPANET does not solve it: its pipes are yet to be sized")
        floating = cut_off(network, steps)
        for tables in decisions(network):
            print(list(tables))
            document = {"network": "n.inp", "objectives": ["energy_cost"], **tables}
            problem = wdsenv.Problem(Source(name, name, document, files={"n.inp": data}))
            check(*problem.narrowed(problem.encode({})), plain, steps, floating)


def cut_off(network, steps):
    """(steps, nodes): whether no flowing link leads to a source, so that its head means nothing."""
    count, floating = len(network.node_ids), []
    for flow in steps["flow_l_s"]:
        ends = network.ends[np.abs(flow) > 0.01].T.astype(np.int32)
        _, part = connected_components(coo_array((np.ones(ends.shape[1]), ends), (count, count)))
        floating.append(~np.isin(part, part[network.junction_count :]))
    return np.array(floating)


def check(problem, x, plain, steps, floating):
    scores, [(_, trace)] = problem.evaluator.inspect(x)
    nodes = [problem.network.number("node", id_) for id_ in plain.nodes]
    if not problem.plan.candidates:
        heads = np.where(floating, trace.head_m[:, nodes], steps["head_m"])
        compare(problem.network, trace, 0, plain, steps | {"head_m": heads})
        assert scores.objectives[0, 0] == pytest.approx(plain.energy_cost(steps), rel=1e-4)
        return
    # EPANET gives a closed link a trace of flow, so an unbuilt candidate moves its answer within
    # the file's accuracy, and moves later switching times by some seconds.
    tanks = [problem.network.number("tank", id_) for id_ in plain.tanks]
    assert np.abs(trace.head_m[0, nodes] - steps["head_m"][0])[~floating[0]].max() < 0.05
    _, ours, theirs = np.intersect1d(trace.time_s, steps["time_s"], return_indices=True)
    assert trace.level_m[np.ix_(ours, tanks)] == pytest.approx(steps["level_m"][theirs], abs=0.05)
    assert scores.objectives[0, 0] == pytest.approx(plain.energy_cost(steps), rel=5e-3)
