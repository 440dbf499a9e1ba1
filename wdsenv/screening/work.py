"""What the solver knows of the designs in its lanes."""

from typing import NamedTuple

from wdsenv.hydraulics.units import FOOT
from wdsenv.screening.lanes import LaneArray, Mask, allocate, in_lanes, nowhere
from wdsenv.screening.model import Model

# The least head loss of a link for each m3/s, in m. These are EPANET's own values in SI.
OPEN = 1e-7 / FOOT**2  # keeps a link without flow from having no resistance at all
CLOSED = 1e8 / FOOT**2  # a closed link stays in the equations, and passes next to nothing


class Work(NamedTuple):
    """One thread's memory."""

    # For each link.
    diameter_m: LaneArray  # 0 if it is not built
    resistance: LaneArray
    relative_roughness: LaneArray  # for Darcy-Weisbach
    laminar_m3_s: LaneArray  # for Darcy-Weisbach: the greatest laminar flow
    minor_resistance: LaneArray  # minor loss / flow^2
    least_resistance: LaneArray  # OPEN or CLOSED, if it may close
    flow_m3_s: LaneArray
    # For each step along a main.
    step_loss_m: LaneArray
    step_slope: LaneArray  # of that head loss against flow, in a replay
    # For each main, with its head-loss curve taken as a straight line.
    main_flow_m3_s: LaneArray  # where it starts
    main_loss_m: LaneArray  # at that flow
    conductance: LaneArray  # more flow / more head loss
    # For each node.
    demand_m3_s: LaneArray
    outflow_m3_s: LaneArray  # with that of its branches, and at a hub of the mains that end there
    head_m: LaneArray
    # The linear equations: see `equations.py`.
    supply: LaneArray
    grounding: LaneArray
    coupling: LaneArray
    # For each one-way link.
    one_way_usable: LaneArray  # 0 if the design closes it
    # For each pressure-reducing valve.
    regulating: LaneArray  # 1 while it holds its setting
    regulated_m3_s: LaneArray  # its flow then, and otherwise 0
    regulated_before_m3_s: LaneArray  # the same, an iteration earlier


def work_for(model: Model) -> Work:
    """Memory for solving a model.

    Args:
        model: What will be solved.

    Returns:
        Zeroed arrays. No result depends on what an earlier design left in them.
    """
    skeleton = model.skeleton
    sizes = [len(skeleton.ends)] * 7 + [len(skeleton.steps)] * 2 + [len(skeleton.mains)] * 3
    sizes += [len(model.demand_m3_s)] * 5 + [len(skeleton.neighbour), len(model.one_way)]
    return Work(*map(allocate, sizes + [len(model.reducing)] * 3))


@in_lanes
def is_closed(model: Model, work: Work, link: int) -> Mask:
    """The lanes in which a link is closed just now."""
    return work.least_resistance[link] >= CLOSED if model.may_close[link] else nowhere()
