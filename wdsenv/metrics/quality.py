"""Water quality, sampled on the hour after the start."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.metrics.base import Outcome
from wdsenv.metrics.storage import in_use


def _samples(trace: Trace) -> Ints:
    return np.flatnonzero((trace.time_s % HOUR == 0) & (trace.time_s > 0))


def _total(trace: Trace, rows: Ints, values: Floats) -> Floats:
    return np.bincount(trace.run[rows], values.sum(axis=1), len(trace.start)).astype(float)


def water_age(outcome: Outcome) -> Floats:
    """The age of the water that consumers get, in hours, counting only what is too old.

        sum of (q x age, where age >= age_threshold_h) / sum of q

    over junctions and hours, where q is without emitters and leaks. This is equation 6 of Kurek
    and Ostfeld (2013), and equation 8 of Batchabani and Fuamba (2015).
    """
    trace, junctions = outcome.trace, outcome.network.junction_count
    rows = _samples(trace)
    age_h = trace.quality[rows, :junctions]
    demand = np.maximum(trace.consumed_m3_s[rows, :junctions], 0)
    too_old = age_h >= outcome.parameters.quality.age_threshold_h
    return _total(trace, rows, too_old * demand * age_h) / np.maximum(
        _total(trace, rows, demand), 1e-300
    )


def chlorine_penalty(outcome: Outcome) -> Floats:
    """How far chlorine strays from its band, added up over junctions, tanks and hours.

    Each sample counts 0 within `chlorine_mg_l`, rising in a straight line to 1 at no chlorine and
    at `worst_chlorine_mg_l` (Kurek and Ostfeld 2013, equation 5).
    """
    trace, spec = outcome.trace, outcome.parameters.quality
    rows = _samples(trace)
    network, chlorine = outcome.network, trace.quality[rows]
    penalty = np.interp(chlorine, [0, *spec.chlorine_mg_l, spec.worst_chlorine_mg_l], [1, 0, 0, 1])
    penalty[:, network.tanks] *= in_use(*outcome.runs[0])[trace.run[rows]]
    return _total(trace, rows, np.delete(penalty, network.reservoirs, axis=1))
