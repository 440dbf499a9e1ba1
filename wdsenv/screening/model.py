"""A steady loading as the arrays that the solver reads, and what the solver cannot model."""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.settings import Property, Target
from wdsenv.screening.headloss import Formula, formula_of
from wdsenv.screening.ordering import Indices, Ordering, indices, order

# Codes of epanet2_enums.h.
_TCV, _EMITTER, _CAN_OVERFLOW, _LEAK_AREA, _LEAK_EXPANSION, _VISCOSITY = 7, 3, 26, 26, 27, 13
_ACTIVE = 2  # the starting status of a valve that follows its setting

_SETTABLE = {Property.DIAMETER, Property.ROUGHNESS, Property.BUILT, Property.STATUS}


class NotModelled(Exception):
    """The lanes cannot solve this loading. The message says why, such as "it has pumps"."""


class Setting(NamedTuple):
    """One property of every link or node: the column of a design's values that sets it."""

    column: Ints  # -1 where no design changes it
    default: Floats


class Model(NamedTuple):
    """Nodes and links are numbered as in the network, junctions first."""

    ordering: Ordering
    formula: Formula
    demand_m3_s: Floats  # of each junction
    source_head_m: Floats  # of each reservoir and tank
    source_links: Indices  # the links that end at one
    tank_volume_m3: Floats
    length_m: Floats  # 0 for a valve
    minor_loss: Floats  # the coefficient K, which for a throttle valve is its setting
    diameter_m: Setting
    roughness: Setting
    built: Setting
    open: Setting
    one_way: Indices  # check valves, and links of tanks that are full or empty
    direction: Floats  # in which each of those lets water pass: 1 from its start to its end, or -1
    reducing: Indices  # pressure-reducing valves
    reduced_head_m: Floats  # the head that each of those holds downstream


def model_of(network: Network, targets: Sequence[Target]) -> Model:
    """Read a network for the solver.

    Args:
        network: The network under one loading.
        targets: What each column of a design's values sets.

    Returns:
        The arrays that the solver reads.

    Raises:
        NotModelled: If the network or a target needs EPANET.
    """
    project = Project(network.inp)
    if reason := _obstacle(network, project, targets):
        raise NotModelled(reason)
    # EPANET applies patterns and multipliers itself. Whether it can solve the file is no matter.
    project.call("initH", en.FRESH_FLOWS)
    en.lib.EN_runH(project.handle, ctypes.byref(ctypes.c_int64()))
    junctions, units = network.junction_count, network.units
    source_head_m = project.values("node", en.HEAD)[junctions:] * units.length

    active = project.values("link", en.START_STATUS) == _ACTIVE
    reducing = np.flatnonzero(active & (network.link_kinds == en.PRV))
    throttling = active & (network.link_kinds == _TCV)
    forward, backward = _ways_allowed(network, project)
    one_way = np.flatnonzero(forward != backward)
    anchored = np.arange(len(network.node_ids)) >= junctions
    anchored[network.ends[[*one_way, *reducing]]] = True
    ordering = order(network.ends, anchored)
    if ordering is None:
        raise NotModelled("it is too densely meshed")

    def setting(kind: Property, default: np.ndarray) -> Setting:
        columns = np.full(len(default), -1)
        for column, target in enumerate(targets):
            if target.property == kind:
                columns[network.number("link", target.id)] = column
        return Setting(columns, default.astype(float))

    built = setting(Property.BUILT, np.ones(len(forward)))
    downstream_m = network.elevation_m[network.ends[reducing, 1]]
    return Model(
        ordering=ordering,
        formula=formula_of(network.formula, units.flow, project.real("getoption", _VISCOSITY)),
        demand_m3_s=project.values("node", en.DEMAND)[:junctions] * units.flow,
        source_head_m=source_head_m,
        source_links=indices(np.flatnonzero(network.ends.max(axis=1) >= junctions)),
        tank_volume_m3=project.values("node", en.VOLUME)[network.tanks] * units.length**3,
        length_m=network.length_m * network.is_pipe,
        minor_loss=np.where(throttling, network.setting, network.minor_loss),
        diameter_m=setting(Property.DIAMETER, network.diameter_m),
        roughness=setting(Property.ROUGHNESS, np.where(network.is_pipe, network.roughness, 1)),
        built=built,
        open=setting(
            Property.STATUS, (network.starts_open | (built.column >= 0)) & (forward | backward)
        ),
        one_way=indices(one_way),
        direction=np.where(forward[one_way], 1.0, -1.0),
        reducing=indices(reducing),
        reduced_head_m=downstream_m + network.setting[reducing] * units.pressure,
    )


def _obstacle(network: Network, project: Project, targets: Sequence[Target]) -> str | None:
    """The first thing that only EPANET can simulate."""
    pressure_driven, unused = ctypes.c_int(), ctypes.c_double()
    project.call("getdemandmodel", ctypes.byref(pressure_driven), *[ctypes.byref(unused)] * 3)
    leaks = (project.values("link", code).any() for code in (_LEAK_AREA, _LEAK_EXPANSION))
    obstacles = {
        "it runs over an extended period": network.duration_s,
        "it has pumps": len(network.pumps),
        "it has valves other than PRVs and TCVs": set(network.link_kinds[network.valves])
        - {en.PRV, _TCV},
        "it has controls": project.integer("getcount", en.CONTROL_COUNT),
        "its demand depends on pressure": pressure_driven.value,
        "it has emitters": project.values("node", _EMITTER).any(),
        "it has leakage": any(leaks),
        "its decisions change more than pipes": {t.property for t in targets} - _SETTABLE,
    }
    return next((reason for reason, found in obstacles.items() if found), None)


def _ways_allowed(network: Network, project: Project) -> tuple[np.ndarray, np.ndarray]:
    """Whether each link may carry water from its start to its end, and the other way."""
    takes, gives = np.ones((2, len(network.node_ids)), bool)
    tanks = network.tanks
    level, lowest, highest, overflows = (
        project.values("node", code)[tanks]
        for code in (en.START_LEVEL, en.MIN_LEVEL, en.MAX_LEVEL, _CAN_OVERFLOW)
    )
    takes[tanks], gives[tanks] = (level < highest) | (overflows > 0), level > lowest
    start, end = network.ends.T
    checked = network.link_kinds == en.CHECK_PIPE
    return gives[start] & takes[end], gives[end] & takes[start] & ~checked
