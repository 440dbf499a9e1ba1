"""What `init --task operation` writes.

A file that runs its pumps by tank levels gets levels that change with the tariff, judged over a
week. Any other gets a timetable for a day. Both price the water left in the tanks, so that today's
operation and an answer compare like with like.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wdsenv.arrays import Floats
from wdsenv.engineering.drafting import Draft, quoted
from wdsenv.errors import InputError
from wdsenv.hydraulics import controls
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.operating import find_bypass
from wdsenv.hydraulics.snapshots import Snapshots
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.metrics.pumping import starts

OBJECTIVES = 'objectives = ["energy_cost", "pump_switches"]\n'
TWO_RATES = [0.08] * 7 + [0.2] * 16 + [0.08]  # a kWh, from midnight
USUAL_STARTS = 3  # a pump, a day
TO_TANKS = 0.5  # a pump can follow a level if this share of its flow changes the tanks' inflow


def operation_tables(draft: Draft) -> str:
    """The tables of a problem that runs a network's pumps more cheaply.

    Args:
        draft: The network, and the problem file so far.

    Returns:
        The problem file after its header.

    Raises:
        InputError: If the network has no pumps.
    """
    network, figures = draft.network, draft.figures
    pumps = network.ids("pump")
    if not pumps:
        raise InputError(f"{network.inp.name}: has no pumps to operate; use --task design")
    followed = _tanks_followed(network)
    by_levels = any(pump in followed for pump in pumps)
    hours = 168 if by_levels else 24
    simulation = f"\n[simulation]\nduration_h = {hours}\n"
    problem = draft.problem(OBJECTIVES + simulation)
    today = problem.simulate(problem.space.start)["normal"]
    bypasses = {pump: link for pump in pumps if (link := find_bypass(network, pump))}

    assumptions, energy = _tariff(draft)
    text = f"""{OBJECTIVES}{assumptions}
# The analysis asks for {figures["balancing_storage_m3"]:,.0f} m3 of balancing storage.
# The tanks hold {figures["tank_volume_m3"]:,.0f} m3.
{simulation}"""
    if by_levels:
        followed |= _tanks_filled(network, today, [p for p in pumps if p not in followed])
        text += _triggers(network, followed, bypasses)
    else:
        text += "period_h = 1\n" + _timetable(bypasses)
    text += energy + _stored_water(network, today)

    most_starts = max(USUAL_STARTS, math.ceil(starts(today).max() * DAY / (hours * HOUR)))
    limits = f"max_starts = {most_starts}  # a pump, a day\n"
    limits += "# min_on_h = 1  # the least time that a pump runs; min_off_h is the least rest\n"
    if not by_levels:
        limits += "tank_recovery = 0  # each tank ends no lower than it began\n"
    text += "\n[control]  # for wdsenv train and wdsenv rollout; see docs/control.md\ndays = 7\n"
    return text + draft.constraints(text, limits)


def _tanks_followed(network: Network) -> dict[str, str]:
    """The tank of each link that the file switches by one tank's level, and by no other node."""
    inp = network.inp
    nodes: dict[str, set[str]] = {}
    for row in inp.rows("CONTROLS"):
        if row.word(3) == "IF" and row.word(len(row.tokens) - 1) != "DISABLED":
            nodes.setdefault(row.tokens[1], set()).add(row.tokens[5])
    for rule in controls.rules(inp):
        tested = {
            row.tokens[2] for row in rule.premises if row.word(1)[:4] in ("TANK", "NODE", "JUNC")
        }
        for action in rule.actions:
            nodes.setdefault(action.tokens[2], set()).update(tested)
    tanks = set(network.ids("tank"))
    return {link: min(own) for link, own in nodes.items() if len(own) == 1 and own <= tanks}


def _tanks_filled(network: Network, today: Trace, pumps: list[str]) -> dict[str, str]:
    """For those of these pumps that run today and fill tanks, the tank that each fills most."""
    every = network.ids("pump")
    snapshots, tanks = Snapshots(network, every, {}), {}
    middle_m = np.tile((network.min_level_m + network.max_level_m) / 2, (2, 1))
    for pump in pumps:
        k = every.index(pump)
        flow_m3_s = today.flow_m3_s[:, network.pumps[k]]
        if flow_m3_s.max() <= 0:
            continue
        row = flow_m3_s.argmax()
        speeds = np.array([today.speed[row]] * 2)
        speeds[1, k] = 0
        trace = snapshots.solve(today.time_s[[row, row]], speeds, middle_m)
        gain_m3_s = np.subtract(*trace.demand_m3_s[:, network.tanks])
        needed = trace.code[1] > trace.code[0]  # for pressure, whatever the level
        if gain_m3_s.sum() > TO_TANKS * trace.flow_m3_s[0, network.pumps[k]] > 0 and not needed:
            tanks[pump] = network.ids("tank")[gain_m3_s.argmax()]
    return tanks


def _triggers(network: Network, followed: dict[str, str], bypasses: dict[str, str]) -> str:
    text = """
# Each of these links opens below one level of its tank and closes above another. The levels change
# with the tariff, and are exported as rules. For hours of your own, write bands = [23, 7].
"""
    following = {link for pump, link in bypasses.items() if pump in followed}
    for link in (link for link in network.link_ids if link in followed.keys() - following):
        text += f"\n[[triggers]]\nlink = {quoted(link)}\ntank = {quoted(followed[link])}\n"
        text += 'bands = "tariff"\n'
        if link in bypasses:
            text += f"bypass = {quoted(bypasses[link])}  # open while the pump is off\n"
    if others := [quoted(pump) for pump in network.ids("pump") if pump not in followed]:
        text += f"\n# These pumps stay as the file runs them: {', '.join(others)}.\n"
    text += "\n# Or a timetable, with duration_h = 24 and tank_recovery = 0:\n"
    return text + "".join(f"# {line}\n" for line in _timetable(bypasses).strip().split("\n"))


def _timetable(bypasses: dict[str, str]) -> str:
    text = """
[[schedules]]  # every pump, on or off; narrow it with pumps = [...]
# speed = [0.5, 1.0]  # for variable speed
# resolution_min = 5  # for free switching times, in place of one value a period
"""
    if bypasses:
        pairs = ", ".join(f"{quoted(pump)} = {quoted(link)}" for pump, link in bypasses.items())
        text += f"bypasses = {{ {pairs} }}  # each is open while its pump is off\n"
    return text


def _tariff(draft: Draft) -> tuple[str, str]:
    """The problem's assumptions and its [energy] table, where the file's own prices need one."""
    network = draft.network
    prices = network.price_per_kwh(np.arange(0, 7 * DAY, network.pattern_step_s))
    from_a_file = '# price_per_kwh = "tariff.csv"  # or a file with times and prices\n'
    if not prices.any():
        table = "\n[energy]  # PLACEHOLDER prices, hour by hour from midnight: put in your own\n"
        table += f"price_per_kwh = {TWO_RATES}\n{from_a_file}"
        return 'assumptions = ["The tariff is a placeholder."]\n', table
    if np.ptp(prices, axis=0).any():
        return "", ""
    draft.warn(
        "The file has one price at all hours, so little can be saved by pumping at other times. "
        "If your tariff has several rates, put it under [energy]."
    )
    table = (
        "\n# [energy]  # prices hour by hour from midnight, in place of the file's single price\n"
    )
    return "", f"{table}# price_per_kwh = {TWO_RATES}\n{from_a_file}"


def _stored_water(network: Network, today: Trace) -> str:
    if not len(network.tanks) or (today.code > ERRORS).any():
        return ""
    text = """
# The energy that a cubic metre has taken today by the time it reaches each tank. A run pays for
# the water that it takes out of store, and is paid for what it adds, at the tariff's mean price.
[energy.stored_kwh_per_m3]
"""
    rows = zip(network.ids("tank"), _energy_kwh_per_m3(network, today)[network.tanks])
    return text + "".join(f"{quoted(tank)} = {max(kwh, 0):.4f}\n" for tank, kwh in rows)


def _energy_kwh_per_m3(network: Network, trace: Trace) -> Floats:
    """The pumping energy in the water at each node, if all that reaches it in a run mixes.

    e[node] x all its inflow = sum over inflows of (volume x e[upstream]) + its pumps' energy
    """
    nodes, (start, end) = len(network.node_ids), network.ends.T
    forward_m3, backward_m3 = (trace.step_s @ (sign * trace.flow_m3_s).clip(0) for sign in (1, -1))
    volumes_m3, into = np.r_[forward_m3, backward_m3], np.r_[end, start]
    volumes_m3[np.isin(into, network.reservoirs)] = 0
    inflow_m3 = sparse.csr_array((volumes_m3, (into, np.r_[start, end])), shape=(nodes, nodes))
    pumped_kwh = np.bincount(end[network.pumps], trace.step_s @ trace.power_kw / HOUR, nodes)
    pumped_kwh[network.reservoirs] = 0
    # The added cubic metre gives a node that nothing reaches an answer too.
    return spsolve(sparse.diags_array(inflow_m3.sum(axis=1) + 1) - inflow_m3, pumped_kwh)
