"""Which designs are so near a limit that only EPANET can say whether they keep it.

EPANET stops iterating early, so its heads and flows differ a little from the exact ones. The
margins here cover that difference. A design that clearly breaks one limit is not on the edge.
"""

import math
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.loadings.case import Case
from wdsenv.screening.lanes import Mask, full, in_lanes, smaller
from wdsenv.screening.model import Model
from wdsenv.screening.work import Work

HEAD_MARGIN = 2e-4  # a share of the head that is lost between the highest source and the junction
VELOCITY_MARGIN_M_S = 0.002


class Bounds(NamedTuple):
    """A loading's limits. Each array has a value a junction, which is infinite for no limit."""

    warning_head_m: Floats  # below this, EPANET warns of negative pressure
    min_head_m: Floats
    max_head_m: Floats
    min_velocity_m_s: float
    max_velocity_m_s: float


def bounds_of(case: Case, model: Model) -> Bounds:
    """Gather the limits on heads and velocities.

    Args:
        case: A loading.
        model: That loading's model.

    Returns:
        The tightest limit of each kind. Where a warning is a violation, it is one of them.
    """
    limits, elevation_m = case.limits, case.network.elevation_m[: len(model.demand_m3_s)]
    warning_head_m = np.where(model.demand_m3_s > 0, elevation_m, -math.inf)
    return Bounds(
        warning_head_m,
        np.maximum(case.min_head_m, warning_head_m if limits.warnings else -math.inf),
        np.minimum(case.max_head_m, case.max_pressure_head_m),
        float(limits.min_velocity_m_s or -math.inf),
        float(limits.max_velocity_m_s or math.inf),
    )


@in_lanes
def negative_pressure(bounds: Bounds, work: Work) -> Mask:
    """The lanes of which EPANET would warn: a junction with demand has a negative pressure."""
    negative = full(0.0) > 0.0
    for node, head_m in enumerate(bounds.warning_head_m):
        negative |= work.head_m[node] < head_m
    return negative


@in_lanes
def on_the_edge(model: Model, bounds: Bounds, work: Work) -> Mask:
    """The lanes that are within a margin of some limit, and beyond the margin of none."""
    near = broken = full(0.0) > 0.0
    top_m = -math.inf
    for head_m in model.source_head_m:
        top_m = max(top_m, head_m)
    for node in range(len(bounds.min_head_m)):
        head_m = work.head_m[node]
        spare_m = smaller(head_m - bounds.min_head_m[node], bounds.max_head_m[node] - head_m)
        margin_m = HEAD_MARGIN * abs(top_m - head_m) + 1e-9
        near |= spare_m < margin_m
        broken |= spare_m < -margin_m
    if math.isfinite(bounds.min_velocity_m_s) or math.isfinite(bounds.max_velocity_m_s):
        for link, length_m in enumerate(model.length_m):
            if length_m:
                area_m2 = math.pi / 4 * work.diameter_m[link] * work.diameter_m[link]
                flow_m3_s = abs(work.flow_m3_s[link])
                spare_m3_s = smaller(
                    flow_m3_s - bounds.min_velocity_m_s * area_m2,
                    bounds.max_velocity_m_s * area_m2 - flow_m3_s,
                )
                built = area_m2 > 0.0
                near |= built & (spare_m3_s < VELOCITY_MARGIN_M_S * area_m2)
                broken |= built & (spare_m3_s < -VELOCITY_MARGIN_M_S * area_m2)
    return near & ~broken
