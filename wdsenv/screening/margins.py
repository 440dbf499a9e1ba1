"""Which designs are so near a limit that only EPANET can say whether they keep it.

EPANET stops iterating early, so its heads and flows differ a little from the exact ones. A design
is on the edge if it is within a margin of some limit, and beyond the margin of none. The margins
are wide for the exact solution, and narrow for a replay of EPANET's own iterations.
"""

import math
from typing import NamedTuple

from wdsenv.arrays import Floats
from wdsenv.screening.lanes import Mask, full, in_lanes, larger, nowhere, smaller, where
from wdsenv.screening.model import Model
from wdsenv.screening.work import Work


class Margins(NamedTuple):
    """How far EPANET's heads and velocities may be from those in the lanes."""

    head_share: float  # of the head that is lost between a design's highest node and a junction
    low_head_m: float  # on top of that, for a least head
    high_head_m: float  # narrower, since a greatest head is often that of a source close by
    high_velocity_m_s: float
    low_velocity_m_s: float  # wider, since EPANET is slowest to settle flows that are near 0


REPLAY_MARGINS = Margins(2e-7, 1e-5, 1e-5, 1e-4, 1e-3)  # these cover rounding, in EPANET and here
_LEAST_ACCURACY = 2e-4  # below it, the solver's own error is the greater


def margins_for(accuracy: float) -> Margins:
    """The margins round the exact solution.

    Args:
        accuracy: The network's Accuracy option, which is 0.001 by default.

    Returns:
        Margins that covered EPANET's error at the critical junction or pipe with room to spare,
        in searches on the sizing benchmarks. At the default, 50 m of head loss gives 0.1 m.
    """
    accuracy = max(accuracy, _LEAST_ACCURACY)
    return Margins(*(factor * accuracy for factor in (2, 2, 0.02, 20, 100)))


class Bounds(NamedTuple):
    """A loading's limits. Each array has a value a junction, which is infinite for no limit."""

    elevation_m: Floats  # below this head, EPANET warns of a junction that draws water
    min_head_m: Floats
    min_head_drawing_m: Floats  # while the junction draws water
    max_head_m: Floats
    min_velocity_m_s: float
    max_velocity_m_s: float
    margins: Margins
    excuses: bool  # whether a junction may be excused later, as one that a burst cuts off is


@in_lanes
def judge(model: Model, bounds: Bounds, work: Work, replay: bool) -> tuple[Mask, Mask, Mask]:
    """The lanes whose heads are numbers, those with a negative pressure, and those on the edge."""
    margins = REPLAY_MARGINS if replay else bounds.margins
    top_m, sound = full(-math.inf), ~nowhere()
    for node in range(len(model.demand_m3_s)):
        top_m = larger(top_m, work.head_m[node])
        sound &= abs(work.head_m[node]) < math.inf

    negative = near = broken = nowhere()
    for node, elevation_m in enumerate(bounds.elevation_m):
        head_m, draws = work.head_m[node], work.demand_m3_s[node] > 0.0
        negative |= draws & (head_m < elevation_m)
        least_m = where(draws, bounds.min_head_drawing_m[node], bounds.min_head_m[node])
        above_m, below_m = head_m - least_m, bounds.max_head_m[node] - head_m
        margin_m = margins.head_share * (top_m - head_m)
        low_m, high_m = margin_m + margins.low_head_m, margin_m + margins.high_head_m
        near |= (above_m < low_m) | (below_m < high_m)
        beyond = (above_m < -low_m) | (below_m < -high_m)
        broken |= beyond & draws if bounds.excuses else beyond

    if math.isfinite(bounds.min_velocity_m_s) or math.isfinite(bounds.max_velocity_m_s):
        for link, length_m in enumerate(model.length_m):
            area_m2 = math.pi / 4 * work.diameter_m[link] * work.diameter_m[link]
            is_built_pipe = length_m * area_m2 > 0.0
            velocity_m_s = abs(work.flow_m3_s[link]) / area_m2
            spare = smaller(  # in margins
                (velocity_m_s - bounds.min_velocity_m_s) * (1 / margins.low_velocity_m_s),
                (bounds.max_velocity_m_s - velocity_m_s) * (1 / margins.high_velocity_m_s),
            )
            near |= is_built_pipe & (spare < 1.0)
            broken |= is_built_pipe & (spare < -1.0)
    return sound, negative, near & ~broken
