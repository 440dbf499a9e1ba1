"""A solution's entries as instructions that an operator can read."""

from itertools import groupby
from typing import Any

from wdsenv.decisions.triggers import Triggers
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.problem.problem import Problem
from wdsenv.problem.spec import read_spec

_UNITS = {"_mg_l": "mg/L", "_mm": "mm", "_m3": "m³", "_m": "m", "_kw": "kW"}  # by a key's ending


def clock(time_s: float) -> str:
    """The time of day.

    Args:
        time_s: Seconds since some midnight.

    Returns:
        Such as "07:30".
    """
    minutes = round(time_s % DAY / 60)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def words(key: str, value: str = "") -> str:
    """A key of a solution in words.

    Args:
        key: Such as "diameter_mm".
        value: Its value, if that is to be given too.

    Returns:
        Such as "diameter (mm)", or "diameter 150 mm".
    """
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    name, unit = key.removesuffix(ending).replace("_", " "), _UNITS.get(ending, "")
    return f"{name} {value} {unit}".strip() if value else f"{name} ({unit})" if unit else name


def setting(problem: Problem, section: str, id_: str, entry: Any) -> str:
    """One entry of a solution in words.

    Args:
        problem: The problem that it solves.
        section: Such as "triggers".
        id_: The element.
        entry: What the element becomes.

    Returns:
        The instructions, with semicolons between those for different times.
    """
    if section == "triggers" and isinstance(entry, dict):
        return _trigger_levels(problem, id_, entry)
    if not isinstance(entry, list):
        return _worded(entry)
    if section == "pump_times":
        return "; ".join(f"on {start} to {stop}" for start, stop in entry) or "off"
    if section == "valve_settings_m":
        tables = read_spec(problem.source.document)[1]["valve_schedules"]
        if hours := next(table.from_h for table in tables if id_ in table.ids):
            return "; ".join(
                f"{m:.1f} from {clock(h * HOUR)}" for h, m in sorted(zip(hours, entry))
            )
    return _timetable(problem, entry, is_pump=section == "pump_speeds")


def _trigger_levels(problem: Problem, id_: str, entry: dict[str, Any]) -> str:
    triggers, network = problem.plan.find(Triggers), problem.network
    assert triggers
    link = next(link for link in triggers.links if link.id == id_)
    tank, floor_m = network.ids("tank")[link.tank], network.min_level_m[link.tank]
    if not link.bands:
        return f"by the level of {tank}: {_worded(entry)}"
    rules = []
    for band, low, high in zip(link.bands, entry["on_below_m"], entry["off_above_m"]):
        when = " and ".join(f"{clock(begin)} to {clock(end)}" for begin, end in band.windows)
        levels = f"on below {low:.2f} m, off above {high:.2f} m" if high > floor_m else "off"
        rules.append(f"{when} {levels}")
    return f"by the level of {tank}: {'; '.join(rules)}"


def _timetable(problem: Problem, values: list[float], is_pump: bool) -> str:
    """One value a period, with equal neighbours joined. A pump's stops are left out."""
    period_s, start_s = problem.period_s, problem.network.clock_start_s
    spans, ends_s = [], 0
    for value, same in groupby(round(value, 2) for value in values):
        begins_s, ends_s = ends_s, ends_s + period_s * len(list(same))
        when = f"{clock(start_s + begins_s)} to {clock(start_s + ends_s)}"
        if len(values) * period_s > DAY:
            when = f"in hours {begins_s / HOUR:g} to {ends_s / HOUR:g}"
        elif ends_s - begins_s == DAY:
            when = "all day"
        if not is_pump:
            spans.append(f"{value:g} {when}")
        elif value:
            spans.append(f"{'on' if value == 1 else f'at {value:.0%}'} {when}")
    return "; ".join(spans) or "off"


def _worded(entry: object) -> str:
    if isinstance(entry, dict):
        return ", ".join(words(key, _worded(value)) for key, value in entry.items())
    if isinstance(entry, list):
        return " and ".join(map(_worded, entry))
    if isinstance(entry, bool):
        return "yes" if entry else "no"
    return f"{round(entry, 2):,g}" if isinstance(entry, float) else str(entry)
