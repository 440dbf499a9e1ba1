"""Settings reach EPANET's memory as a table of toolkit calls, which compiled code works through.

settings.py says which calls each property needs. Here they are only carried out.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum, unique
from math import inf
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import library as en
from wdsenv.jit import compiled

_set_then_action = c._function("setthenaction", "iiiid")
_set_else_action = c._function("setelseaction", "iiiid")
_set_base_demand = c._function("setbasedemand", "iid")
_set_premise = c._function("setpremisevalue", "iid")

LEVEL_NUDGE = 1e-9  # rounding may put a level just outside its tank


@unique
class Function(IntEnum):
    """What a `Call` does with its value."""

    DIAMETER = 0  # of link `index`, whose minor loss coefficient is `setting`
    PATTERN = 1  # factor `code` of pattern `index`
    LINK = 2  # property `code` of link `index`
    BUILT = 3  # notes for the trace whether link `index` is built
    # With `code` 1, the tank has its file's fault: see full_tanks.py.
    TANK = 4  # five settings of node `index`; `setting` x diameter^2 is its least volume
    START_LEVEL = 5  # of node `index`
    CONTROL = 6  # the level or time of control `index`, of type `code`
    ENABLE_CONTROL = 7
    THEN_ACTION = 8  # the setting of action `node` of rule `index`, with the status `code`
    ELSE_ACTION = 9
    PREMISE = 10  # the value of premise `code` of rule `index`
    TIME = 11  # time parameter `code`
    START_TIME = 12  # how far into the file's own time the run begins
    END_NODE = 13  # of link `index`, which starts at `node`
    LINK_TYPE = 14
    CONTROL_SETTING = 15  # what control `index` sets; `setting` is its level or time
    BASE_DEMAND = 16  # of demand category `code` of node `index`


class Call(NamedTuple):
    """One toolkit call, whose value is `scale` x a design's setting + `offset`.

    Indices are EPANET's, from 1. A setting of NaN is in no range, so it leaves EPANET alone.
    """

    function: Function
    index: int  # type: ignore[assignment]  # hides tuple.index
    code: int = 0
    link: int = 0
    node: int = 0
    setting: float = 0
    scale: float = 1
    offset: float = 0
    when: tuple[float, float] = (-inf, inf)  # the settings for which it is made
    remembered: bool = False  # skipped while the setting is the last run's: nothing else undoes it
    reopens: bool = False  # it takes effect only when the solver is opened anew
    last: bool = False  # made after all others
    derived: Callable[[Floats], Floats] | None = None  # its setting, from all of each design's


_INTEGERS = ("function", "index", "code", "link", "node", "remembered", "reopens")
_REALS = ("setting", "scale", "offset")
RECORD = np.dtype(
    [(name, np.int32) for name in (*_INTEGERS, "column")]
    + [(name, np.float64) for name in (*_REALS, "lowest", "highest", "previous")],
    align=True,
)


class CallTable:
    """The calls for each column of a design's settings, as records for `make_calls`."""

    def __init__(self, calls_by_column: Sequence[Sequence[Call]]) -> None:
        self._derived: list[Callable[[Floats], Floats]] = []
        records = []
        listed = [(j, call) for j, calls in enumerate(calls_by_column) for call in calls]
        for column, call in sorted(listed, key=lambda pair: pair[1].last):
            if call.derived:
                column = len(calls_by_column) + len(self._derived)
                self._derived.append(call.derived)
            integers = [getattr(call, name) for name in _INTEGERS]
            reals = [getattr(call, name) for name in _REALS]
            records.append((*integers, column, *reals, *call.when, np.nan))
        self.records = np.array(records, RECORD)

    def completed(self, settings: Floats) -> Floats:
        """Add the columns that are derived from others.

        Args:
            settings: Designs' settings, a row each.

        Returns:
            Rows for `make_calls`.
        """
        if not self._derived:
            return settings
        return np.column_stack([settings, *(derive(settings) for derive in self._derived)])


@compiled
def make_calls(
    project: int,
    calls: np.ndarray,
    settings: Floats,
    diameter_m: Floats,
    built: Floats,
    quality: bool,
    mid_run: bool,
) -> int:
    """Write one design's settings into EPANET.

    Args:
        project: EPANET's handle.
        calls: The records of a `CallTable`.
        settings: One completed row.
        diameter_m: Each link's, kept up to date here.
        built: 1 or 0 for each link, likewise.
        quality: Whether the quality solver is open.
        mid_run: Whether a run is going on, in which only patterns can change.

    Returns:
        How many seconds into the file's own time the run begins.
    """
    start_s, closed = 0, False
    for k in range(len(calls)):
        call = calls[k]
        setting = settings[call.column]
        if call.remembered and setting == call.previous:
            continue
        if mid_run and call.function != Function.PATTERN:
            continue
        call.previous = setting
        if not call.lowest <= setting <= call.highest:
            continue
        value = setting * call.scale + call.offset
        if call.function == Function.DIAMETER:
            c.set_link(project, call.index, en.DIAMETER, value)
            if call.setting > 0:  # EPANET rescales the minor loss, and rounding would accumulate
                c.set_link(project, call.index, en.MINOR_LOSS, call.setting)
            diameter_m[call.index - 1] = setting
        elif call.function == Function.BUILT:
            built[call.index - 1] = setting
        elif call.function == Function.START_TIME:
            start_s = int(value)
        else:
            if call.reopens and not closed:
                c.close_q(project)
                c.close_h(project)
                closed = True
            _make_call(project, call, value, settings)
    if closed:
        c.open_h(project)
        if quality:
            c.open_q(project)
    return start_s


@compiled
def _make_call(project: int, call: np.record, value: float, settings: Floats) -> int:
    """The result means nothing. It keeps a buffer alive while EPANET reads it."""
    function, index = call["function"], call["index"]
    code, link, node = call["code"], call["link"], call["node"]
    if function == Function.PATTERN:
        c.set_pattern(project, index, code, value)
    elif function == Function.LINK:
        if code == en.START_SETTING and call["scale"]:
            value = _as_written(settings[call["column"]], call["scale"])
        c.set_link(project, index, code, value)
    elif function == Function.CONTROL:
        c.set_control(project, index, code, link, call["setting"], node, value)
    elif function == Function.CONTROL_SETTING:
        c.set_control(project, index, code, link, value, node, call["setting"])
    elif function == Function.ENABLE_CONTROL:
        c.enable_control(project, index, int(value))
    elif function == Function.THEN_ACTION:
        _set_then_action(project, index, node, link, code, value)
    elif function == Function.ELSE_ACTION:
        _set_else_action(project, index, node, link, code, value)
    elif function == Function.PREMISE:
        _set_premise(project, index, code, value)
    elif function == Function.BASE_DEMAND:
        _set_base_demand(project, index, code, value)
    elif function == Function.TIME:
        c.set_time(project, code, int(value))
    elif function == Function.END_NODE:
        c.set_link_nodes(project, index, node, int(value))
    elif function == Function.START_LEVEL:
        _set_start_level(project, index, value)
    elif function == Function.LINK_TYPE:
        pointer = np.empty(1, np.int32)
        pointer[0] = index
        c.set_link_type(project, pointer.ctypes.data, int(value), 0)
        return pointer[0]
    elif function == Function.TANK:
        return _set_tank(project, call, settings)
    return 0


@compiled
def _as_written(si: float, scale: float) -> float:
    """A value in the file's unit. It loses a bit on its way through SI, which is undone: EPANET
    compares levels and settings exactly, and in some networks that changes its solution."""
    value = si * scale
    written = np.floor(value * 1e9 + 0.5) / 1e9
    return written if scale != 1 and abs(written - value) < 1e-11 else value


@compiled
def _set_tank(project: int, call: np.record, settings: Floats) -> int:
    """The result means nothing. It keeps a buffer alive while EPANET reads it."""
    tank, last, scale = call["index"], call["column"], call["scale"]
    bottom, start = _as_written(settings[last - 4], scale), _as_written(settings[last - 3], scale)
    low, high = _as_written(settings[last - 2], scale), _as_written(settings[last - 1], scale)
    diameter, no_curve = _as_written(settings[last], scale), np.empty(1, np.int32)
    no_curve[0] = 0
    # Lowering the least level afterwards leaves the volumes alone, so the tank is never quite full.
    lowest = low + LEVEL_NUDGE * call["code"]
    volume = call["setting"] * diameter * diameter
    empty = start < low + LEVEL_NUDGE
    start = lowest if empty else high if start > high - LEVEL_NUDGE else start  # to the last bit
    c.set_tank(project, tank, bottom, start, lowest, high, diameter, volume, no_curve.ctypes.data)
    if call["code"]:
        c.set_node(project, tank, en.MIN_LEVEL, low)
        if empty:
            _set_start_level(project, tank, low)
    return no_curve[0]


@compiled
def _set_start_level(project: int, tank: int, level: float) -> None:
    """Keep a full tank full and an empty one empty, to the last bit: EPANET has no tolerance."""
    bounds = np.empty(2)
    c.get_node(project, tank, en.MIN_LEVEL, bounds.ctypes.data)
    c.get_node(project, tank, en.MAX_LEVEL, bounds[1:].ctypes.data)
    low, high = bounds[0], bounds[1]
    level = low if level < low + LEVEL_NUDGE else high if level > high - LEVEL_NUDGE else level
    if c.set_node(project, tank, en.START_LEVEL, level):  # refused, so the last run's would stay
        c.set_node(
            project, tank, en.START_LEVEL, min(max(level, low + LEVEL_NUDGE), high - LEVEL_NUDGE)
        )
