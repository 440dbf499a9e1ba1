"""What the solver knows of the designs in its lanes."""

from typing import NamedTuple

from wdsenv.screening.lanes import LaneArray, allocate
from wdsenv.screening.model import Model

# The least head loss of a link for each m3/s, in m. These are EPANET's own values in SI.
OPEN = 1e-7 / 0.3048**2  # keeps a link without flow from having no resistance at all
CLOSED = 1e8 / 0.3048**2  # a closed link stays in the equations, and passes next to nothing


class Work(NamedTuple):
    """One thread's memory."""

    # For each link.
    diameter_m: LaneArray
    resistance: LaneArray
    relative_roughness: LaneArray  # for Darcy-Weisbach
    laminar_m3_s: LaneArray  # for Darcy-Weisbach: the greatest laminar flow
    minor_resistance: LaneArray  # minor loss / flow^2
    least_resistance: LaneArray  # OPEN or CLOSED
    flow_m3_s: LaneArray
    # Each link as a straight line: flow = base flow + conductance x fall in head.
    base_flow_m3_s: LaneArray
    conductance: LaneArray
    # For each node.
    demand_m3_s: LaneArray
    outflow_m3_s: LaneArray  # its demand and that of the branches that it feeds
    head_m: LaneArray
    # The linear equations: see `equations.py`.
    supply: LaneArray
    grounding: LaneArray
    coupling: LaneArray
    # For each one-way link, and for each pressure-reducing valve.
    one_way_usable: LaneArray  # 0 if the design closes it
    regulating: LaneArray  # 1 while it holds its setting
    regulated_m3_s: LaneArray  # its flow then, and otherwise 0


def work_for(model: Model) -> Work:
    """Memory for solving a model.

    Args:
        model: What will be solved.

    Returns:
        Zeroed arrays. No result depends on what an earlier design left in them.
    """
    links, nodes = len(model.length_m), len(model.demand_m3_s) + len(model.source_head_m)
    others = len(model.ordering.neighbour), len(model.one_way), *[len(model.reducing)] * 2
    return Work(*map(allocate, [*[links] * 9, *[nodes] * 5, *others]))
