"""The compiled control step: set pumps, valves and doses, and run EPANET for one period.

Nothing is recorded, so a period costs the same however long the run has lasted. The results are
plain EPANET's, except in two cases where those are known to be wrong:

- *Chatter.* Two full tanks can open and close each other every second. Here a tank that fills,
  or empties, twice within one hydraulic step stays shut for the rest of that step.
- *The empty tank that supplies water.* EPANET overlooks a tank that is less than half a second
  from empty or full, and uses it for a whole step. Here such a tank is put at its end.
"""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.jit import compiled

SOURCE_QUALITY, STATUS = 5, 11  # codes of epanet2_enums.h
KEEP_FLOWS = 0  # for EN_initH: the last solution is the first guess

WEEK = 7 * DAY
CHATTER_ARRIVALS = 2  # at a tank's top or bottom within one hydraulic step
AT_END_M = 1e-7  # a level this near to a tank's end is at it, but for rounding
OVERLOOKED_S = 1.0  # EPANET rounds the time until a tank fills or empties to whole seconds
CUT_OFF_M = 100.0  # EPANET gives a junction without any source a pressure of millions of metres

# What an actuator sets: a pump's speed or a valve's setting; a link's status; a valve's one
# setting, or else that it is closed; or a source.
SETS_SETTING, SETS_STATUS, SETS_SETTING_OR_CLOSES, SETS_DOSE = range(4)

# `index`, `node` and `bypass` count from 1, as EPANET does. Values without a unit are the file's.
ACTUATOR = np.dtype(
    [("sets", "i8"), ("index", "i8"), ("low", "f8"), ("high", "f8"), ("bypass", "i8")]
)
TANK = np.dtype(
    [("node", "i8")]
    + [(name, "f8") for name in ("bottom_m", "low_m", "high_m", "reserve_m", "area_m2")]
    + [("low", "f8"), ("high", "f8")]  # as written: only these give EPANET's own limits exactly
)
LIMIT = np.dtype([("node", "i8"), ("head_m", "f8")])
GAUGE = np.dtype(
    [("on_link", "i8"), ("index", "i8"), ("code", "i8"), ("to_si", "f8"), ("datum", "f8")]
)
# `end` is 1 for a tank that was last full, and -1 for one that was last empty.
TANK_STATE = np.dtype([("level_m", "f8"), ("arrivals", "i8"), ("end", "i8")])
PUMP_STATE = np.dtype([("speed", "f8"), ("starts", "i8"), ("power_kw", "f8"), ("energy_kwh", "f8")])


# Without Python's checks for a division by zero, numba can drop most of its reference counting.
compiled_step = compiled(error_model="numpy")
inlined = compiled(error_model="numpy", inline="always")


class Wiring(NamedTuple):
    """Where things are in EPANET's memory, and the limits that a period is measured against."""

    period_s: int
    step_s: int  # the hydraulic step
    midnight_s: int  # how far into the file's patterns their first midnight comes
    first_pattern: int  # of those that carry the demand; the others follow it
    flow_unit: float  # what one of the file's units is in SI
    length_unit: float
    quality_unit: float  # in hours or mg/L; 0 where quality is not simulated
    least_quality: float
    most_quality: float
    actuators: np.ndarray  # of ACTUATOR
    tanks: np.ndarray  # of TANK
    limits: np.ndarray  # of LIMIT
    pumps: Ints  # link indices
    consumers: Ints  # node indices
    controls: Ints  # the link that each of the file's simple controls acts on; 0 if disabled


class Period(NamedTuple):
    """How far one period fell short."""

    pressure_m_h: float  # below the least pressure, at the worst junction
    reserve_m_h: float  # below the reserve, summed over the tanks
    quality_m3: float  # water consumed, times its distance from the band in hours or mg/L
    solved: bool


@inlined
def node_value(project: int, index: int, code: int, answer: Floats) -> float:
    """A node's property in the file's unit. `answer` is room for one number."""
    c.get_node(project, index, code, answer.ctypes.data)
    return answer[0]


@inlined
def link_value(project: int, index: int, code: int, answer: Floats) -> float:
    """A link's property in the file's unit. `answer` is room for one number."""
    c.get_link(project, index, code, answer.ctypes.data)
    return answer[0]


@inlined
def read_gauge(project: int, gauge: np.void, answer: Floats) -> float:
    """A `GAUGE`'s value in SI, from the latest solution. `answer` is room for one number."""
    if gauge["on_link"]:
        return link_value(project, gauge["index"], gauge["code"], answer) * gauge["to_si"]
    return (
        node_value(project, gauge["index"], gauge["code"], answer) * gauge["to_si"] - gauge["datum"]
    )


@inlined
def stored_m3(project: int, wiring: Wiring, answer: Floats) -> float:
    """The water in all tanks now. `answer` is room for one number."""
    volume = 0.0
    for tank in wiring.tanks:
        volume += node_value(project, tank["node"], en.VOLUME, answer)
    return volume * wiring.length_unit**3


@inlined
def set_level(project: int, tank: np.void, level_m: float, length_unit: float) -> None:
    """Put a `TANK` at a level, or at its nearer end."""
    level = min(max(level_m / length_unit, tank["low"]), tank["high"])
    c.set_node(project, tank["node"], en.START_LEVEL, level)


@compiled_step
def restart(project: int, wiring: Wiring, tanks: np.ndarray, week_s: int, fresh: bool) -> None:
    """Go back to time 0, with the file's statuses.

    Args:
        project: EPANET's handle.
        wiring: The network.
        tanks: A `TANK_STATE` for each tank, whose levels are set.
        week_s: The clock, in seconds since Monday's midnight.
        fresh: Whether to forget the last run's flows, so that the results cannot depend on it.
    """
    for k, tank in enumerate(wiring.tanks):
        set_level(project, tank, tanks[k]["level_m"], wiring.length_unit)
    c.set_time(project, en.PATTERN_START, wiring.midnight_s + week_s)
    c.set_time(project, en.CLOCK_START, week_s % DAY)
    c.init_h(project, en.FRESH_FLOWS if fresh else KEEP_FLOWS)
    if wiring.quality_unit:
        c.init_q(project, 0)


@inlined
def operate(project: int, actuators: np.ndarray, commands: Floats) -> None:
    """Set each actuator to a share of its range, from 0 to 1. NaN leaves it as it is."""
    for k, actuator in enumerate(actuators):
        if np.isnan(commands[k]):
            continue
        value = actuator["low"] + commands[k] * (actuator["high"] - actuator["low"])
        if actuator["sets"] == SETS_DOSE:
            c.set_node(project, actuator["index"], SOURCE_QUALITY, value)
        else:
            closes = actuator["sets"] == SETS_SETTING_OR_CLOSES and not commands[k]
            code = STATUS if closes or actuator["sets"] == SETS_STATUS else en.SETTING
            c.set_link(project, actuator["index"], code, value)
        if actuator["bypass"]:
            c.set_link(project, actuator["bypass"], STATUS, 0.0 if value else 1.0)


@inlined
def set_demand(project: int, first_pattern: int, factors: Floats) -> None:
    """Set the factor of each pattern that carries demand."""
    for k in range(len(factors)):
        c.set_pattern(project, first_pattern + k, 1, factors[k])


@compiled_step
def solve(project: int, wiring: Wiring, pumps: np.ndarray, clock: Ints, answer: Floats) -> None:
    """Solve the network as it stands, without moving on, and note each pump's speed."""
    c.run_h(project, clock.ctypes.data)
    for k, link in enumerate(wiring.pumps):
        pumps[k]["speed"] = link_value(project, link, en.SETTING, answer)


@inlined
def _put_overlooked_tanks_at_their_ends(
    project: int, wiring: Wiring, tanks: np.ndarray, answer: Floats
) -> bool:
    moved = False
    for k, tank in enumerate(wiring.tanks):
        inflow_m3_s = node_value(project, tank["node"], en.DEMAND, answer) * wiring.flow_unit
        end = 1 if inflow_m3_s > 0 else -1
        end_m = tank["high_m"] if end > 0 else tank["low_m"]
        room_m3 = end * (end_m - tanks[k]["level_m"]) * tank["area_m2"]
        if tanks[k]["level_m"] != end_m and room_m3 < abs(inflow_m3_s) * OVERLOOKED_S:
            set_level(project, tank, end * np.inf, wiring.length_unit)
            tanks[k]["level_m"], tanks[k]["end"], moved = end_m, end, True
            tanks[k]["arrivals"] += 1
    return moved


@inlined
def _follow_tank(tank: np.void, state: np.void, level_m: float) -> None:
    """Note a tank's new level, and whether it has just filled or emptied."""
    for end, end_m in ((1, tank["high_m"]), (-1, tank["low_m"])):
        if abs(level_m - end_m) < AT_END_M <= abs(state["level_m"] - end_m):
            state["arrivals"] += 1
            state["end"] = end
    state["level_m"] = level_m


@compiled_step
def _quality_m3_s(project: int, wiring: Wiring, answer: Floats) -> float:
    excess = 0.0
    for node in wiring.consumers:
        value = node_value(project, node, en.QUALITY, answer) * wiring.quality_unit
        outside = max(wiring.least_quality - value, value - wiring.most_quality, 0.0)
        excess += outside * max(node_value(project, node, en.DEMAND, answer), 0.0)
    return excess * wiring.flow_unit


@compiled_step
def run_period(
    project: int, wiring: Wiring, tanks: np.ndarray, pumps: np.ndarray, clock: Ints, answer: Floats
) -> Period:
    """Run one period, from where the last one ended.

    Args:
        project: EPANET's handle.
        wiring: The network.
        tanks: A `TANK_STATE` for each tank, which is brought up to date.
        pumps: A `PUMP_STATE` for each pump. It gets this period's energy, and its starts added.
        clock: Room for one whole number.
        answer: Room for one real number.

    Returns:
        The shortfalls. If EPANET could not solve the period, call `restart` before the next.
    """
    pressure_m_h = reserve_m_h = quality_m3 = 0.0
    for pump in pumps:
        pump["energy_kwh"] = 0.0
    elapsed_s = 0
    while elapsed_s < wiring.period_s:
        for k, tank in enumerate(wiring.tanks):
            if elapsed_s % wiring.step_s == 0:
                tanks[k]["arrivals"] = 0
            if tanks[k]["arrivals"] >= CHATTER_ARRIVALS:  # EPANET shuts a tank at its end
                set_level(project, tank, tanks[k]["end"] * np.inf, wiring.length_unit)
        code = c.run_h(project, clock.ctypes.data)
        for _ in range(len(tanks)):
            if not _put_overlooked_tanks_at_their_ends(project, wiring, tanks, answer):
                break
            code = c.run_h(project, clock.ctypes.data)
        if code > en.ERRORS or not np.isfinite(node_value(project, 1, en.HEAD, answer)):
            return Period(pressure_m_h, reserve_m_h, quality_m3, False)

        short_m = 0.0
        for limit in wiring.limits:
            head_m = node_value(project, limit["node"], en.HEAD, answer) * wiring.length_unit
            short_m = max(short_m, limit["head_m"] - head_m)
        for k, link in enumerate(wiring.pumps):
            speed = link_value(project, link, en.SETTING, answer)
            pumps[k]["starts"] += speed > 0 and pumps[k]["speed"] == 0
            pumps[k]["speed"] = speed
            pumps[k]["power_kw"] = link_value(project, link, en.POWER, answer) if speed else 0.0
        for k, tank in enumerate(wiring.tanks):
            if tanks[k]["arrivals"] >= CHATTER_ARRIVALS:  # its water is still counted truly
                set_level(project, tank, tanks[k]["level_m"], wiring.length_unit)

        if wiring.quality_unit:
            c.run_q(project, clock.ctypes.data)
        c.next_h(project, clock.ctypes.data)
        step_s = clock[0]
        if step_s <= 0:
            return Period(pressure_m_h, reserve_m_h, quality_m3, False)
        if wiring.quality_unit:
            c.next_q(project, clock.ctypes.data)
            quality_m3 += _quality_m3_s(project, wiring, answer) * step_s

        elapsed_s, hours = elapsed_s + step_s, step_s / HOUR
        pressure_m_h += min(short_m, CUT_OFF_M) * hours
        for pump in pumps:
            pump["energy_kwh"] += pump["power_kw"] * hours
        for k, tank in enumerate(wiring.tanks):
            head_m = node_value(project, tank["node"], en.HEAD, answer) * wiring.length_unit
            _follow_tank(tank, tanks[k], head_m - tank["bottom_m"])
            reserve_m_h += max(tank["reserve_m"] - tanks[k]["level_m"] - AT_END_M, 0.0) * hours
    return Period(pressure_m_h, reserve_m_h, quality_m3, True)
