"""Wear on pumps."""

import math

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint, Outcome


def starts(trace: Trace) -> Floats:
    """How often each pump starts: (runs, pumps). A finished run is counted round the clock."""
    on = trace.speed > 0
    ended = trace.step_s[trace.end] == 0
    on[trace.end[ended]] = on[trace.start[ended]]
    started = np.zeros_like(on)
    started[1:] = on[1:] > on[:-1]
    started[trace.start] = False
    return trace.total(started)


def pump_switches(outcome: Outcome) -> Floats:
    """The starts of all pumps."""
    return starts(outcome.trace).sum(axis=1)


def allowed_starts(case: Case) -> int:
    return (case.limits.max_starts or 0) * math.ceil(case.network.duration_s / DAY)


STARTS = Constraint(
    lambda case, trace: np.maximum(starts(trace) - allowed_starts(case), 0),
    lambda case: case.main and case.limits.max_starts is not None,
    "pump",
    weight=0.5,
)
