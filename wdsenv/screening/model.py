"""A steady loading as the arrays that the solver reads, and what the solver cannot model."""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics import codes
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.screening.headloss import Formula, formula_of
from wdsenv.screening.skeleton import Indices, Skeleton, indices, skeleton_of

# Codes of epanet2_enums.h.
_TRIALS, _ACCURACY, _HEAD_ERROR, _FLOW_CHANGE, _VISCOSITY, _DAMP_LIMIT = 0, 1, 5, 6, 13, 17
_CHECK_FREQUENCY, _MAX_CHECK, _CAN_OVERFLOW = 15, 16, 26

MAX_ITERATIONS = 30  # most designs need four to six
_BUILDS = (Property.BUILT, Property.CHECK_VALVE_BUILT)
_SETTABLE = {Property.DIAMETER, Property.ROUGHNESS, Property.STATUS, Property.BASE_DEMAND, *_BUILDS}


class NotModelled(Exception):
    """The lanes cannot solve this loading. The message says why, such as "it has pumps"."""


class Setting(NamedTuple):
    """One property of every link."""

    column: Ints  # of a design's values; -1 where no design changes it
    default: Floats


class SetDemands(NamedTuple):
    """The base demands that a row of values sets, as it does for a fire."""

    column: Ints
    node: Indices
    factor: Floats  # from the demand's pattern and the file's multiplier


class Model(NamedTuple):
    """Nodes and links are numbered as in the network: junctions come before sources."""

    skeleton: Skeleton
    formula: Formula
    accuracy: float  # the file's option, at which EPANET stops iterating
    check_every: float  # so many iterations, EPANET looks at one-way links
    last_check: float  # after this iteration, it does so only when it has converged
    replayable: bool  # whether `newton.solve` can follow EPANET's iterations
    demand_m3_s: Floats  # of each node, without `set_demands`; 0 for a source
    set_demands: SetDemands
    source_head_m: Floats  # of each reservoir and tank
    source_links: Indices  # the links that end at a source
    tank_volume_m3: Floats
    length_m: Floats  # 0 for a valve
    minor_loss: Floats  # the coefficient K, which for a throttle valve is its setting
    diameter_m: Setting
    roughness: Setting
    built: Setting
    open: Setting
    may_close: Bools  # whether a link is closed in any design, or can close by itself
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
    _check(network, targets)
    project, junctions, units = Project(network.inp), network.junction_count, network.units
    set_demands = _take_out_demands(network, project, targets)
    # EPANET applies patterns and multipliers itself. Whether it can solve the file is no matter.
    project.call("initH", en.FRESH_FLOWS)
    en.lib.EN_runH(project.handle, ctypes.byref(ctypes.c_int64()))
    is_source = np.arange(len(network.node_ids)) >= junctions
    source_head_m = project.values("node", en.HEAD)[is_source] * units.length
    demand_m3_s = np.where(is_source, 0, project.values("node", codes.REQUIRED_FLOW) * units.flow)

    reducing = np.flatnonzero(network.has_setting & (network.link_kinds == en.PRV))
    throttling = network.has_setting & (network.link_kinds == codes.TCV)
    forward, backward = _ways_allowed(network, project)
    one_way = np.flatnonzero(forward != backward)
    anchored = is_source.copy()
    anchored[network.ends[[*one_way, *reducing]]] = True
    skeleton = skeleton_of(network.ends, anchored)
    if skeleton is None:
        raise NotModelled("it is too densely meshed")

    def setting(default: np.ndarray, *kinds: Property) -> Setting:
        columns = np.full(len(default), -1)
        for column, target in enumerate(targets):
            if target.property in kinds:
                columns[network.number("link", target.id)] = column
        return Setting(columns, default.astype(float))

    def option(code: int) -> float:
        return project.real("getoption", code)

    opened = setting(network.starts_open & (forward | backward), Property.STATUS)
    opened.column[~(forward | backward)] = -1
    built = setting(np.ones(len(forward)), *_BUILDS)
    may_close = (built.column >= 0) | (opened.column >= 0) | (opened.default == 0)
    may_close[[*one_way, *reducing]] = True
    stops_as_usual = not any(map(option, (_HEAD_ERROR, _FLOW_CHANGE, _DAMP_LIMIT)))
    downstream_m = network.elevation_m[network.ends[reducing, 1]]
    return Model(
        skeleton=skeleton,
        formula=formula_of(network.formula, units.flow, option(_VISCOSITY)),
        accuracy=option(_ACCURACY),
        check_every=option(_CHECK_FREQUENCY),
        last_check=option(_MAX_CHECK),
        replayable=stops_as_usual
        and option(_TRIALS) >= MAX_ITERATIONS
        and bool((forward | backward).all()),
        demand_m3_s=demand_m3_s,
        set_demands=set_demands,
        source_head_m=source_head_m,
        source_links=indices(np.flatnonzero(is_source[network.ends].any(axis=1))),
        tank_volume_m3=project.values("node", en.VOLUME)[network.tanks] * units.length**3,
        length_m=network.length_m * network.is_pipe,
        minor_loss=np.where(throttling, network.setting, network.minor_loss),
        diameter_m=setting(network.diameter_m, Property.DIAMETER),
        roughness=setting(np.where(network.is_pipe, network.roughness, 1), Property.ROUGHNESS),
        built=built,
        open=opened,
        may_close=may_close,
        one_way=indices(one_way),
        direction=np.where(forward[one_way], 1.0, -1.0),
        reducing=indices(reducing),
        reduced_head_m=downstream_m + network.setting[reducing] * units.pressure,
    )


def _check(network: Network, targets: Sequence[Target]) -> None:
    """Raise `NotModelled` for the first thing that only EPANET can simulate."""
    valves = network.link_kinds[network.valves]
    valve_ids = set(network.ids("valve"))
    obstacles = {
        "it runs over an extended period": network.duration_s,
        "it has pumps": len(network.pumps),
        "it has valves other than PRVs and TCVs": not np.isin(valves, (en.PRV, codes.TCV)).all(),
        "it has controls": any(network.inp.rows("CONTROLS")),
        "its demand depends on pressure": network.is_pressure_driven,
        "it has emitters or leakage": network.loses_water,
        "its valves, tanks or patterns change from design to design": any(
            t.property not in _SETTABLE
            or (t.property != Property.BASE_DEMAND and t.id in valve_ids)
            for t in targets
        ),
    }
    for reason, found in obstacles.items():
        if found:
            raise NotModelled(reason)


def _take_out_demands(network: Network, project: Project, targets: Sequence[Target]) -> SetDemands:
    """Set the base demands that are targets to 0 in the project, and describe them."""
    period = network.pattern_start_s // network.pattern_step_s
    usual_pattern = int(project.real("getoption", en.DEFAULT_PATTERN))
    columns, nodes, factors = [], [], []
    for column, target in enumerate(targets):
        if target.property == Property.BASE_DEMAND:
            node, factor = network.number("junction", target.id), network.demand_factor
            project.call("setbasedemand", node + 1, target.part + 1, 0.0)
            pattern = (
                project.integer("getdemandpattern", node + 1, target.part + 1) or usual_pattern
            )
            if pattern and (length := project.integer("getpatternlen", pattern)):
                factor *= project.real("getpatternvalue", pattern, period % length + 1)
            columns.append(column)
            nodes.append(node)
            factors.append(factor)
    return SetDemands(np.array(columns, np.int64), indices(nodes), np.array(factors, float))


def _ways_allowed(network: Network, project: Project) -> tuple[Bools, Bools]:
    """Whether each link may carry water from its start to its end, and the other way."""
    takes, gives = np.ones((2, len(network.node_ids)), bool)
    tanks = network.tanks
    level, lowest, highest, overflows = (
        project.values("node", code)[tanks]
        for code in (en.START_LEVEL, en.MIN_LEVEL, en.MAX_LEVEL, _CAN_OVERFLOW)
    )
    takes[tanks], gives[tanks] = (level < highest) | (overflows > 0), level > lowest
    start, end = network.ends.T
    return gives[start] & takes[end], gives[end] & takes[start] & ~network.is_check_valve
