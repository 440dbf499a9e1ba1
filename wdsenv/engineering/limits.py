"""The limits that `init` writes: the usual ones, and no worse than today where today is worse."""

import json
import math
from collections.abc import Mapping

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.engineering.lows import Lows
from wdsenv.engineering.stages import EMPTY_M
from wdsenv.engineering.verdict import MINUTE
from wdsenv.hydraulics.network import Network

USUAL_PRESSURE_M = 20.0
ROUNDING_M = 0.01  # left between today's pressure and a limit, before rounding down to 0.1 m
CUT_OFF_M = -100.0  # EPANET gives such pressures only where no water can reach
TANK_SLACK = 0.1  # of its range: how much lower than today a tank may fall, or refill
NAMED = 3  # places in a warning


def quoted(text: str) -> str:
    """A text as a TOML string.

    Args:
        text: Any text, such as an id.

    Returns:
        It in double quotes, with escapes.
    """
    return json.dumps(text, ensure_ascii=False)


def table(name: str, comment: str, entries: Mapping[str, str]) -> str:
    """A TOML table of values by id.

    Args:
        name: Its heading.
        comment: What it is for.
        entries: Each id's value as TOML, which may end in a comment.

    Returns:
        The table after a blank line, or nothing if it has no entries.
    """
    lines = "".join(f"{quoted(id_)} = {value}\n" for id_, value in entries.items())
    return lines and f"\n[{name}]  # {comment}\n{lines}"


def usual_pressures_m(network: Network, standard_m: float) -> Floats:
    """What each junction is asked for.

    Args:
        network: The network.
        standard_m: The least pressure for consumers.

    Returns:
        That for each consumer, and 0 for the other junctions, whose pipes must only stay full.
    """
    return np.where(network.has_demand, standard_m, 0.0)


def pressure_exceptions(
    parent: str, network: Network, usual_m: Floats, pressure_m: Floats, hours: Floats | None = None
) -> str:
    """The tables that hold each junction below its usual pressure to what it has.

    A pressure below zero is never written. Such a junction is held to its head instead.

    Args:
        parent: "constraints", or "loadings" for the loading that was written last.
        network: The network.
        usual_m: Each junction's usual limit.
        pressure_m: The least pressure that each has.
        hours: When it has that, for the comments.

    Returns:
        Up to two TOML tables.
    """
    pressures, heads = {}, {}
    for node in np.flatnonzero(pressure_m < usual_m + ROUNDING_M).tolist():
        id_, has_m = network.node_ids[node], float(pressure_m[node])
        when = "" if hours is None else f" at hour {round(hours[node], 1):g}"
        head_m = _rounded_down(has_m + network.elevation_m[node])
        if _rounded_down(has_m) >= 0:
            pressures[id_] = f"{_rounded_down(has_m):g}  # {has_m:.2f} m{when}"
        elif has_m > CUT_OFF_M and head_m >= 0:
            heads[id_] = f"{head_m:.1f}  # {abs(has_m):.2f} m below zero pressure{when}"
        else:
            fault = "below zero pressure" if has_m > CUT_OFF_M else "without supply"
            pressures[id_] = f'"none"  # {fault}{when}'
    return table(
        f"{parent}.min_pressure_at_m", "these have less, and may not fall further", pressures
    ) + table(f"{parent}.min_head_at_m", "the same, as a head, where pressure is negative", heads)


def _rounded_down(metres: float) -> float:
    return math.floor(10 * (metres - ROUNDING_M)) / 10


def tank_floors(network: Network, level: Floats) -> Floats:
    """The level that each tank must keep.

    Args:
        network: The network.
        level: Each tank's lowest level today, as a share of its range.

    Returns:
        `TANK_SLACK` less, but at least half of it; 0 for a tank that runs empty today.
    """
    holds = np.isfinite(level) & (level * (network.max_level_m - network.min_level_m) > EMPTY_M)
    return np.where(holds, np.maximum(level - TANK_SLACK, level / 2), 0)


def tank_table(key: str, comment: str, network: Network, shares: Floats) -> str:
    """A table of [constraints] with a level for each tank.

    Args:
        key: Its name there.
        comment: What it is for.
        network: The network.
        shares: Of each tank's range. One that is 0 or less, or infinite, is left out.

    Returns:
        The table, with its values rounded down.
    """
    entries = {}
    for tank, share in zip(network.ids("tank"), shares.tolist()):
        if 0 < share < math.inf:
            digits = 2 if share >= 0.1 else 1 - math.floor(math.log10(share))
            entries[tank] = f"{math.floor(share * 10**digits) / 10**digits:.{digits}f}"
    return table(f"constraints.{key}", comment, entries)


def faults(network: Network, lows: Lows, standard_m: float, subject: str) -> list[str]:
    """Where and when a network fails.

    Args:
        network: The network.
        lows: Its worst moments.
        standard_m: The least pressure for consumers.
        subject: How the sentences begin, such as "As built".

    Returns:
        A sentence for each kind of failure.
    """
    found = []
    low = np.flatnonzero(network.has_demand & (lows.pressure_m < standard_m))
    if len(low):
        places = [
            f"{network.node_ids[j]} has "
            f"{f'{lows.pressure_m[j]:.1f} m' if lows.pressure_m[j] > CUT_OFF_M else 'no supply'} "
            f"at hour {round(lows.pressure_h[j], 1):g}"
            for j in low[np.argsort(lows.pressure_m[low], kind="stable")].tolist()
        ]
        count = "1 consumer falls" if len(low) == 1 else f"{len(low):,} consumers fall"
        found.append(f"{subject}, {count} below {standard_m:g} m: {listed(places)}.")
    empty = np.flatnonzero(np.isfinite(lows.level) & (tank_floors(network, lows.level) == 0))
    if len(empty):
        tanks = [f"{network.ids('tank')[t]} at hour {round(lows.level_h[t], 1):g}" for t in empty]
        count = "a tank is" if len(empty) == 1 else f"{len(empty)} tanks are"
        found.append(f"{subject}, {count} empty at times: {listed(tanks)}.")
    for (stage, loading), hour in list(lows.unsolved.items())[:1]:
        step = " at a one-minute step" if stage == MINUTE else ""
        found.append(
            f"{subject}, EPANET finds no solution at hour {round(hour, 1):g} of {loading!r}{step}. "
            "No design that does the same can be verified."
        )
    return found


def listed(items: list[str]) -> str:
    """The first few of some phrases, for a sentence.

    Args:
        items: The phrases, the most important first.

    Returns:
        Such as "J1, J2, J3, and 7 more".
    """
    rest = [f"and {len(items) - NAMED:,} more"] if len(items) > NAMED else []
    return ", ".join(items[:NAMED] + rest)
