"""Limits on pressure and velocity, each at its worst moment, and EPANET's own warnings."""

from collections.abc import Callable

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.library import ERRORS, UNBALANCED
from wdsenv.jit import compiled
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint

UNSOLVED = 1_000_000  # a run that EPANET cannot solve counts as this many warnings


@compiled
def warnings(first: Ints, code: Ints, strict: bool) -> Floats:
    """Kurek and Ostfeld (2013), equation 10. An unbalanced step counts even if not `strict`."""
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
    """How far each junction goes above its limit, or below it with a `sign` of -1."""
    worst = np.zeros((len(first) - 1, len(limit_m)))
    for run in range(len(worst)):
        for row in range(first[run], first[run + 1]):
            for node in range(len(limit_m)):
                worst[run, node] = max(worst[run, node], sign * (head_m[row, node] - limit_m[node]))
    return worst


@compiled
def velocity_excess(
    first: Ints,
    flow_m3_s: Floats,
    diameter_m: Floats,
    is_pipe: Bools,
    limit_m_s: float,
    sign: float,
) -> Floats:
    """How far each built pipe goes above the limit, or below it with a `sign` of -1."""
    worst = np.zeros(diameter_m.shape)
    for run in range(len(worst)):
        for row in range(first[run], first[run + 1]):
            for link in range(len(is_pipe)):
                if is_pipe[link] and diameter_m[run, link] > 0:
                    velocity = abs(flow_m3_s[row, link]) / (np.pi / 4 * diameter_m[run, link] ** 2)
                    worst[run, link] = max(worst[run, link], sign * (velocity - limit_m_s))
    return worst


def _head(limit: Callable[[Case], Floats], sign: float) -> Constraint:
    return Constraint(
        lambda case, trace: head_excess(trace.first, trace.head_m, limit(case), sign),
        lambda case: np.isfinite(limit(case)).any(),
        "junction",
        weight=0.1,
    )


def _velocity(limit: Callable[[Case], float | None], sign: float) -> Constraint:
    return Constraint(
        lambda case, trace: velocity_excess(
            trace.first, trace.flow_m3_s, trace.diameter_m, case.network.is_pipe, limit(case), sign
        ),
        limit,
        "link",
    )


WARNINGS = Constraint(
    lambda case, trace: warnings(trace.first, trace.code, case.limits.warnings),
    lambda case: True,
    weight=0.2,
)
MIN_PRESSURE = _head(lambda case: case.min_head_m, -1.0)
MAX_PRESSURE = _head(lambda case: case.max_pressure_head_m, 1.0)
MAX_HEAD = _head(lambda case: case.max_head_m, 1.0)
MAX_VELOCITY = _velocity(lambda case: case.limits.max_velocity_m_s, 1.0)
MIN_VELOCITY = _velocity(lambda case: case.limits.min_velocity_m_s, -1.0)
