"""Water quality, sampled on the hour after the start."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.metrics.base import Outcome


def _samples(trace: Trace) -> Ints:
    return np.flatnonzero((trace.time_s % HOUR == 0) & (trace.time_s > 0))


def _total(trace: Trace, rows: Ints, values: Floats) -> Floats:
    return np.bincount(trace.run[rows], values.sum(axis=1), len(trace.start)).astype(float)


def water_age(outcome: Outcome) -> Floats:
    """Kurek and Ostfeld (2013), equation 6; Batchabani and Fuamba (2015), equation 8."""
    trace, junctions = outcome.trace, outcome.network.junction_count
    rows = _samples(trace)
    age_h = trace.quality[rows, :junctions]
    demand = np.maximum(trace.demand_m3_s[rows, :junctions], 0)
    too_old = age_h >= outcome.parameters.quality.age_threshold_h
    return _total(trace, rows, too_old * demand * age_h) / np.maximum(
        _total(trace, rows, demand), 1e-300
    )


def chlorine_penalty(outcome: Outcome) -> Floats:
    """Kurek and Ostfeld (2013), equation 5, over junctions and tanks."""
    trace, spec = outcome.trace, outcome.parameters.quality
    rows = _samples(trace)
    chlorine = np.delete(trace.quality[rows], outcome.network.reservoirs, axis=1)
    penalty = np.interp(chlorine, [0, *spec.chlorine_mg_l, spec.worst_chlorine_mg_l], [1, 0, 0, 1])
    return _total(trace, rows, penalty)
