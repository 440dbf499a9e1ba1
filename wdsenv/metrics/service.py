"""Limits on pressure, velocity and head loss, each at its worst moment, and EPANET's warnings.

A junction that a burst has cut off has a head of NaN, and breaks no limit.
"""

from collections.abc import Callable

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.library import ERRORS, UNBALANCED
from wdsenv.hydraulics.trace import Trace
from wdsenv.jit import compiled
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint

UNSOLVED = 1_000_000  # a run that EPANET cannot solve counts as this many warnings
BELOW, ABOVE = -1.0, 1.0  # the side of a limit on which it is broken


@compiled
def warnings(first: Ints, code: Ints, strict: bool) -> Floats:
    """The steps with a warning in each run: Kurek and Ostfeld (2013), equation 10.

    Args:
        first: Each run's first row, and the number of rows.
        code: EPANET's warning or error at each row.
        strict: Whether every warning counts. An unbalanced step always does.

    Returns:
        (runs, 1), with `UNSOLVED` for each error.
    """
    count = np.zeros((len(first) - 1, 1))
    for run in range(len(count)):
        for row in range(first[run], first[run + 1]):
            if code[row] > ERRORS:
                count[run, 0] += UNSOLVED
            elif code[row] == UNBALANCED or (strict and code[row]):
                count[run, 0] += 1
    return count


@compiled
def head_excess(first: Ints, head_m: Floats, limit_m: Floats, sign: float) -> Floats:
    """How far each junction goes past its limit in each run.

    Args:
        first: Each run's first row, and the number of rows.
        head_m: (rows, nodes).
        limit_m: (junctions,), or a row of them for each row of heads.
        sign: 1 for a greatest head, -1 for a least one.

    Returns:
        (runs, junctions) in metres, and 0 where the limit holds.
    """
    limits = np.atleast_2d(limit_m)
    worst = np.zeros((len(first) - 1, limits.shape[1]))
    for run in range(len(worst)):
        for row in range(first[run], first[run + 1]):
            limit = limits[row % len(limits)]
            for node in range(len(limit)):
                excess = sign * (head_m[row, node] - limit[node])
                worst[run, node] = excess if excess > worst[run, node] else worst[run, node]
    return worst


@compiled(error_model="numpy")
def velocity_excess(
    first: Ints,
    flow_m3_s: Floats,
    diameter_m: Floats,
    is_pipe: Bools,
    limit_m_s: float,
    sign: float,
) -> Floats:
    """How far each built pipe's velocity, |Q| / (pi D^2 / 4), goes past the limit in each run.

    Args:
        first: Each run's first row, and the number of rows.
        flow_m3_s: (rows, links).
        diameter_m: (runs, links); 0 for a pipe that is not built.
        is_pipe: (links,).
        limit_m_s: The limit.
        sign: 1 for a greatest velocity, -1 for a least one.

    Returns:
        (runs, links) in m/s, and 0 where the limit holds.
    """
    worst = np.zeros(diameter_m.shape)
    for run in range(len(worst)):
        for row in range(first[run], first[run + 1]):
            for link in range(len(is_pipe)):  # without branches, so that it is vectorised
                velocity = abs(flow_m3_s[row, link]) / (np.pi / 4 * diameter_m[run, link] ** 2)
                excess = sign * (velocity - limit_m_s)
                counts = is_pipe[link] & (diameter_m[run, link] > 0) & (excess > worst[run, link])
                worst[run, link] = excess if counts else worst[run, link]
    return worst


def _spare_m(trace: Trace, limit_m: Floats, sign: float) -> Floats:
    spare_m = sign * (limit_m - trace.head_m[:, : limit_m.shape[-1]])
    spare_m[np.isnan(spare_m)] = np.inf
    return spare_m


def spare_pressure_m(case: Case, trace: Trace) -> Floats:
    """Each junction's pressure above its least allowed one.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (rows, junctions); infinite for a junction that has no limit or is cut off.
    """
    return _spare_m(trace, case.lowest_heads_m(trace), BELOW)


def _max_head(limit_m: Callable[[Case], Floats]) -> Constraint:
    return Constraint(
        lambda case, trace: head_excess(trace.first, trace.head_m, limit_m(case)[None], ABOVE),
        lambda case: np.isfinite(limit_m(case)).any(),
        "junction",
        weight=0.1,
        unit="m",
        margin=lambda case, trace: _spare_m(trace, limit_m(case), ABOVE),
    )


def _velocity(limit: Callable[[Case], float | None], sign: float) -> Constraint:
    def margin(case: Case, trace: Trace) -> Floats:
        area_m2 = (np.pi / 4 * trace.diameter_m**2 * case.network.is_pipe)[trace.run]
        velocity = np.abs(trace.flow_m3_s) / np.where(area_m2 > 0, area_m2, 1)
        return np.where(area_m2 > 0, sign * ((limit(case) or 0) - velocity), np.inf)

    return Constraint(
        lambda case, trace: velocity_excess(
            trace.first, trace.flow_m3_s, trace.diameter_m, case.network.is_pipe, limit(case), sign
        ),
        limit,
        "link",
        unit="m/s",
        margin=margin,
    )


def spare_gradient_m_km(case: Case, trace: Trace) -> Floats:
    """The limit on a pipe's head-loss gradient, less the gradient, 1000 |H1 - H2| / L.

    The loss includes the pipe's minor losses, as in EPANET's "unit headloss".

    Args:
        case: A loading with `max_headloss_m_km`.
        trace: Its runs.

    Returns:
        (rows, links); infinite for pumps, valves, and pipes that are closed or cut off.
    """
    network = case.network
    loss_m = np.abs(trace.head_m[:, network.ends[:, 0]] - trace.head_m[:, network.ends[:, 1]])
    flowing = network.is_pipe & (trace.flow_m3_s != 0) & ~np.isnan(loss_m)
    gradient = 1000 * loss_m / np.where(network.is_pipe, network.length_m, 1)
    return np.where(flowing, (case.limits.max_headloss_m_km or 0) - gradient, np.inf)


WARNINGS = Constraint(
    lambda case, trace: warnings(trace.first, trace.code, case.limits.warnings), weight=0.2
)
MIN_PRESSURE = Constraint(
    lambda case, trace: head_excess(trace.first, trace.head_m, case.lowest_heads_m(trace), BELOW),
    lambda case: case.has_min_pressure,
    "junction",
    weight=0.1,
    unit="m",
    margin=spare_pressure_m,
)
MAX_PRESSURE = _max_head(lambda case: case.max_pressure_head_m)
MAX_HEAD = _max_head(lambda case: case.max_head_m)
MAX_VELOCITY = _velocity(lambda case: case.limits.max_velocity_m_s, ABOVE)
MIN_VELOCITY = _velocity(lambda case: case.limits.min_velocity_m_s, BELOW)
MAX_GRADIENT = Constraint(
    lambda case, trace: np.maximum(-trace.least(spare_gradient_m_km(case, trace)), 0),
    lambda case: case.limits.max_headloss_m_km,
    "link",
    weight=0.1,
    unit="m/km",
    margin=spare_gradient_m_km,
)
