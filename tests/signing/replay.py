"""A network's week in plain EPANET. Nothing here comes from wdsenv."""

import math
import os
import tomllib
import warnings
from pathlib import Path
from typing import NamedTuple

from epanet import toolkit as tk

WEEK_S = 168 * 3600
FOOT_M = 0.3048
EMPTY_M = 0.001
TOLERANCE_M = 0.01  # an export's numbers are rounded


class Week(NamedTuple):
    """The least that each consumer and tank has, in metres."""

    pressure: dict[str, float]
    head: dict[str, float]
    water: dict[str, float]  # above the tank's lowest level
    finished: bool


def replay(path, demand_factor=1.0, step_s=None, duration_s=WEEK_S):
    project = tk.createproject()
    tk.open(project, str(path), os.devnull, "")
    tk.settimeparam(project, tk.DURATION, duration_s)
    if step_s:
        tk.settimeparam(project, tk.HYDSTEP, step_s)
    tk.setoption(project, tk.DEMANDMULT, demand_factor * tk.getoption(project, tk.DEMANDMULT))
    metres = FOOT_M if tk.getflowunits(project) <= tk.AFD else 1.0
    count = tk.getcount(project, tk.NODECOUNT)
    lowest, heads, time_s = [math.inf] * count, tk.doubleArray(count), 0
    watched = [i for i in range(count) if _is_tank(project, i + 1) or _consumes(project, i + 1)]
    tk.openH(project)
    tk.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        try:
            while True:
                time_s = tk.runH(project)
                tk.getnodevalues(project, tk.HEAD, heads)
                for i in watched:
                    lowest[i] = min(lowest[i], heads[i])
                if tk.nextH(project) <= 0:
                    break
        except Exception:  # the toolkit raises nothing more specific
            time_s = -1
    week = Week({}, {}, {}, time_s >= duration_s)
    for i in watched:
        id_, above = tk.getnodeid(project, i + 1), lowest[i] - _value(project, i, tk.ELEVATION)
        if _is_tank(project, i + 1):
            week.water[id_] = metres * (above - _value(project, i, tk.MINLEVEL))
        else:
            week.pressure[id_], week.head[id_] = metres * above, metres * lowest[i]
    tk.deleteproject(project)
    return week


def _value(project, i, code):
    return tk.getnodevalue(project, i + 1, code)


def _is_tank(project, node):
    return tk.getnodetype(project, node) == tk.TANK


def _consumes(project, node):
    if tk.getnodetype(project, node) != tk.JUNCTION:
        return False
    categories = range(1, tk.getnumdemands(project, node) + 1)
    return sum(tk.getbasedemand(project, node, k) for k in categories) > 0


def faults(design, today, problem_file):
    """What an export's week breaks of the limits that `init` wrote, given today's week."""
    limits = tomllib.loads(Path(problem_file).read_text(encoding="utf-8"))["constraints"]
    pressures, heads = limits.get("min_pressure_at_m", {}), limits.get("min_head_at_m", {})
    found = [] if design.finished else ["EPANET stops before the week is over"]
    for id_, pressure in design.pressure.items():
        limit = heads.get(id_, pressures.get(id_, limits["min_pressure_m"]))
        has = design.head[id_] if id_ in heads else pressure
        if limit != "none" and has < limit - TOLERANCE_M:
            found.append(f"junction {id_} has {has:.2f} m of {limit}")
    emptied = (t for t, water in design.water.items() if water < EMPTY_M <= today.water[t])
    return found + [f"tank {tank} runs empty" for tank in emptied]
