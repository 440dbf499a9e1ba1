"""Holds what wdsenv scores against the checker's replay."""

import numpy as np

from tests.laws.plain import Plain, Unsound
from wdsenv.engineering.export import designed

HEAD_M, FLOW_L_S, POWER_KW, QUALITY = 0.01, 0.05, 0.05, 0.01
TAGGED = {"J3": "east", "J4": "east"}


def sound(steps):
    """Refuse, on plain EPANET's evidence alone, a run whose result turns on rounding."""
    if steps["trials"].max() > 25:
        raise Unsound("its statuses cycle")
    if np.abs(steps["head_m"]).max() > 500 or steps["head_m"].min() < 0:
        raise Unsound("a junction is cut off")
    if (np.diff(steps["time_s"]) < 5).any():
        raise Unsound("it chatters")
    return steps


def compare(network, trace, run, plain, steps, quality=False):
    """One run of a trace, on the network that was scored, against the replay's steps."""
    rows = slice(*trace.first[run : run + 2])
    time_s = trace.time_s[rows]
    assert len(time_s) == len(steps["time_s"]), f"steps at {time_s} and {steps['time_s']}"
    np.testing.assert_allclose(time_s, steps["time_s"], atol=2, err_msg="time")
    nodes = [network.number("node", id_) for id_ in plain.nodes]
    links = [network.number("link", id_) for id_ in plain.links]
    junctions = len(plain.junctions)
    pairs = {
        "level_m": (
            trace.level_m[rows][:, [network.number("tank", t) for t in plain.tanks]],
            HEAD_M,
        ),
        "flow_l_s": (1000 * trace.flow_m3_s[rows][:, links], FLOW_L_S),
        "demand_l_s": (1000 * trace.demand_m3_s[rows][:, nodes], FLOW_L_S),
        "consumed_l_s": (1000 * trace.consumed_m3_s[rows][:, nodes[:junctions]], FLOW_L_S),
        "power_kw": (
            trace.power_kw[rows][:, [network.number("pump", u) for u in plain.pumps]],
            POWER_KW,
        ),
    }
    # Where nothing flows, EPANET averages the quality of all pipes, closed ones too, and a head
    # behind a shut valve is whatever the last solution left.
    passing = np.zeros((len(network.node_ids), len(time_s)))
    for end in network.ends[links].T:
        np.add.at(passing, end, np.abs(steps["flow_l_s"]).T)
    passing = passing[nodes].T
    still = (passing < FLOW_L_S) & (np.arange(len(nodes)) < junctions)
    pairs["head_m"] = np.where(still, steps["head_m"], trace.head_m[rows][:, nodes]), HEAD_M
    if quality:
        stale = np.maximum.accumulate(passing < FLOW_L_S)
        if len(links) < len(network.link_ids):  # it takes that average when a rule shuts an inlet
            stale |= steps["ruled"][:, None]
        pairs["quality"] = np.where(stale, steps["quality"], trace.quality[rows][:, nodes]), QUALITY
    for name, (scored, tolerance) in pairs.items():
        replayed = steps[name][:, : scored.shape[1]]
        np.testing.assert_allclose(scored, replayed, rtol=1e-4, atol=tolerance, err_msg=name)
    unbuilt = np.delete(trace.flow_m3_s[rows], links, axis=1)
    assert not unbuilt.any(), "a link that is not built carries water"


def check_first_loading(problem, x, text):
    """Heads, flows, levels, quality and energy, against plain EPANET on `text`."""
    quality = any(objective.quality for objective in problem.objectives)
    with Plain(text) as plain:
        plain.begin(quality)
        steps = sound(plain.run(plain.duration_s))
        trace = next(iter(problem.simulate(x).values()))
        compare(problem.narrowed(x)[0].network, trace, 0, plain, steps, quality)
        cost = problem.evaluate(x).objectives[0, problem.objective_names.index("energy_cost")]
        np.testing.assert_allclose(cost, plain.energy_cost(steps), rtol=1e-3, atol=0.02)


def check_loading(problem, x, loading, trace):
    """A later loading, or each hour of an outage, against the export."""
    text, network = designed(problem, x).text(), problem.network
    if "outage_h" not in loading:
        return _replay(problem, x, text, loading, trace, 0, round(loading.get("start_h", 0) * 3600))
    hours = max(network.duration_s - round(loading["outage_h"] * 3600), 0) // 3600 + 1
    assert len(trace.start) == hours
    for hour in sorted({0, hours // 2, hours - 1}):
        _replay(problem, x, text, loading, trace, hour, 3600 * hour)


def _replay(problem, x, text, loading, trace, run, start_s):
    backed = problem.decode(x).get("generators", {}).get("G", {"pumps": []})["pumps"]
    with Plain(text) as plain:
        closed = [link for link in loading.get("closed", ()) if link in plain.links]
        for link in closed:
            if start_s and problem.network.is_check_valve[problem.network.number("link", link)]:
                raise Unsound("the toolkit cannot close a check valve in mid-run")
            plain.uncheck(link)
        levels, duration_s = plain.start_levels(), plain.duration_s
        plain.begin()
        before = sound(plain.run(start_s)) if start_s or "outage_h" in loading else None
        if before and plain.overfills(before):
            raise Unsound("a full tank takes water")
        if "tank_levels" in loading:
            plain.fill_tanks(loading["tank_levels"], levels)
        for pump in plain.pumps if loading.get("all_pumps") or "outage_h" in loading else ():
            running = "outage_h" not in loading or pump in backed
            plain.command(pump, running * problem.network.running_speed(pump))
        for link in closed:
            plain.command(link, 0)
        plain.set_demands(loading, TAGGED)
        hours = loading.get("outage_h", loading.get("duration_h", duration_s / 3600))
        steps = sound(plain.run(start_s + round(hours * 3600)))
        # Such a control acts on the solver's way to a solution, which depends on where it set out.
        watched = plain.switched_by_pressure()
        shut = [
            part["flow_l_s"][k, watched] == 0 for part, k in ((before or steps, -1), (steps, 0))
        ]
        if before and (shut[0] != shut[1]).any():
            raise Unsound("a pressure control acts as the loading begins")
        if plain.overdraws(steps):
            raise Unsound("an empty tank gives water")
        compare(problem.network, trace, run, plain, steps)
