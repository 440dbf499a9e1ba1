"""Which designs are so near a limit that only EPANET can say whether they keep it.

EPANET stops iterating early, so its heads and flows differ a little from the exact ones. A design
is on the edge if it is within a margin of some limit, and beyond the margin of none. The margins
are wide for the exact solution, and narrow for a replay of EPANET's own iterations.
"""

import math
from typing import NamedTuple

from wdsenv.arrays import Floats
from wdsenv.screening.lanes import Mask, in_lanes, nowhere, smaller, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import Work

# A margin is a share: of the head that is lost between the highest source and a junction, and of
# this velocity. The share is the network's Accuracy option, which is 0.001 by default.
VELOCITY_SCALE_M_S = 10.0
LEAST_SHARE = 3e-4  # covers the solver's own error, where EPANET's is less
REPLAY_SHARE = 1e-6  # covers rounding, in EPANET and here
LEAST_MARGIN_M = 1e-7


class Bounds(NamedTuple):
    """A loading's limits. Each array has a value a junction, which is infinite for no limit."""

    elevation_m: Floats  # below this head, EPANET warns of a junction that draws water
    min_head_m: Floats
    min_head_drawing_m: Floats  # while the junction draws water
    max_head_m: Floats
    min_velocity_m_s: float
    max_velocity_m_s: float
    excuses: bool  # whether a junction may be excused later, as one that a burst cuts off is


@in_lanes
def judge(model: Model, bounds: Bounds, work: Work, replay: bool) -> tuple[Mask, Mask, Mask]:
    """The lanes whose heads are numbers, those with a negative pressure, and those on the edge."""
    share = REPLAY_SHARE if replay else max(model.accuracy, LEAST_SHARE)
    negative = near = broken = nowhere()
    sound = ~nowhere()
    for node, elevation_m in enumerate(bounds.elevation_m):
        head_m, draws = work.head_m[node], work.demand_m3_s[node] > 0.0
        sound &= abs(head_m) < math.inf
        negative |= draws & (head_m < elevation_m)
        least_m = where(draws, bounds.min_head_drawing_m[node], bounds.min_head_m[node])
        spare_m = smaller(head_m - least_m, bounds.max_head_m[node] - head_m)
        margin_m = share * abs(model.top_head_m - head_m) + LEAST_MARGIN_M
        near |= spare_m < margin_m
        broken |= (spare_m < -margin_m) & draws if bounds.excuses else spare_m < -margin_m
    if math.isfinite(bounds.min_velocity_m_s) or math.isfinite(bounds.max_velocity_m_s):
        for link, length_m in enumerate(model.length_m):
            area_m2 = math.pi / 4 * work.diameter_m[link] * work.diameter_m[link]
            flow_m3_s = abs(work.flow_m3_s[link])
            spare_m3_s = smaller(
                flow_m3_s - bounds.min_velocity_m_s * area_m2,
                bounds.max_velocity_m_s * area_m2 - flow_m3_s,
            )
            limited = length_m * area_m2 > 0.0  # a pipe that is built
            near |= limited & (spare_m3_s < share * VELOCITY_SCALE_M_S * area_m2)
            broken |= limited & (spare_m3_s < -share * VELOCITY_SCALE_M_S * area_m2)
    return sound, negative, near & ~broken
