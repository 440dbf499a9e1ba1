"""The network as the moves on pipes see it, with one parent and one candidate child.

It is held in record arrays, which compiled code changes in place. A pipe and its twin are one edge.
"""

from typing import NamedTuple

import numpy as np
from numba import carray, types
from numba.extending import register_jitable

from wdsenv.problem.ladders import Ladders
from wdsenv.problem.view import View

# For functions that only compiled code calls. They compile in a fraction of the time, as they need
# no way in from Python. Dividing by zero gives infinity, as in numpy.
subroutine = register_jitable(error_model="numpy")
Record = np.record  # an entry of one of the arrays below

EDGE = np.dtype(
    [
        # In the network
        ("link", "u4"),
        ("twin", "i4"),  # its duplicate's link, or -1
        ("start", "u4"),  # the link's nodes
        ("end", "u4"),
        ("gene", "u4"),
        ("rungs", "i4"),  # 1 if it has no choice
        ("first", "u4"),  # the edges from `first` to before `stop` share its gene
        ("stop", "u4"),
        # In the parent
        ("up", "u4"),  # the node that the water comes from
        ("down", "u4"),
        ("parent_rung", "i4"),
        ("flow_m3_s", "f8"),
        ("loss_m", "f8"),  # negative in a pump
        ("share", "f8"),  # of the inflow of `down`
        ("resilience_per_m", "f8"),  # that more loss here would cost
        # In the candidate
        ("rung", "i4"),
        ("is_changed", "?"),
        ("extra_loss_m", "f8"),
        ("spare_m", "f8"),  # see `find_spare_losses`
        ("traced", "f8"),  # see `trace_upstream`
    ],
    align=True,
)
NODE = np.dtype(
    [
        # In the network
        ("first", "u4"),  # its edges are `incident[first:stop]`
        ("stop", "u4"),
        ("max_head_m", "f8"),
        # In the parent
        ("head_m", "f8"),
        ("demand_m3_s", "f8"),
        ("inflow_m3_s", "f8"),
        ("surplus_m", "f8"),  # above the minimum; infinite where there is none
        ("resilience", "f8"),  # what it adds to the resilience at a uniformity of 1
        ("resilience_per_m", "f8"),  # what a metre more head would add
        ("parent_uniformity", "f8"),
        ("feeds", "i4"),  # edges that flow into it, while the edges are being ordered
        # In the candidate
        ("is_changed", "?"),  # whether one of its pipes is
        ("uniformity", "f8"),
        ("drop_m", "f8"),  # see `find_drops`
        ("room_m", "f8"),
        ("weight", "f8"),  # see `trace_upstream`
    ],
    align=True,
)
OPTION = np.dtype(
    [
        ("cost", "f8"),
        ("resistance", "f8"),
        ("conveyance", "f8"),  # the flow that loses a metre of head
        ("max_flow_m3_s", "f8"),  # at the limit on velocity
        ("diameter_m", "f8"),
        ("twin_diameter_m", "f8"),
    ]
)
TOTALS = np.dtype(
    [
        ("hash", "u8"),  # of the parent's genome
        ("ordered", "i8"),  # how much of `order` is in use
        ("changed", "i8"),  # how much of `changed` is in use
        ("least_surplus_m", "f8"),  # in the parent
        ("least_headroom_m", "f8"),  # below a maximum, in the parent
        ("available_m4_s", "f8"),  # the denominator of the parent's resilience
    ]
)


class Weights(NamedTuple):
    """Of the sum that a child is to lower, in which resilience counts as a gain."""

    cost: float
    resilience: float
    shortfall: float  # for a metre outside a limit


class Model(NamedTuple):
    """A network, a parent and a candidate. The edges with a choice come first, gene by gene."""

    edges: np.ndarray  # of EDGE
    nodes: np.ndarray  # of NODE
    options: np.ndarray  # of OPTION, (edges, rungs)
    incident: np.ndarray  # the edges at each node
    order: np.ndarray  # the edges that feed a junction, from the sources down
    changed: np.ndarray  # the first edge of each gene that the candidate has changed
    totals: np.ndarray  # one of TOTALS
    pipes: int  # how many edges have a choice
    junctions: int
    exponent: float  # of the flow, in the formula for head loss
    limits_velocity: bool
    weighs_uniformity: bool  # whether resilience counts the likeness of a junction's pipes


@register_jitable(locals={"address": types.voidptr})
def _borrowed(array: np.ndarray) -> np.ndarray:
    address = array.ctypes
    return carray(address, array.shape, array.dtype)


@subroutine
def borrow(model: Model) -> Model:
    """The same `model`, for as long as the caller from Python keeps it alive.

    Its arrays do not own their memory, so numba counts no references to them. Counting takes
    longer than most subroutines that are passed a model.
    """
    return Model(
        _borrowed(model.edges),
        _borrowed(model.nodes),
        _borrowed(model.options),
        _borrowed(model.incident),
        _borrowed(model.order),
        _borrowed(model.changed),
        _borrowed(model.totals),
        model.pipes,
        model.junctions,
        model.exponent,
        model.limits_velocity,
        model.weighs_uniformity,
    )


def build_model(view: View, ladders: Ladders) -> Model:
    """Lay out a network for the estimate.

    Args:
        view: The problem.
        ladders: Its pipes' options.

    Returns:
        A model that awaits `read_parent`.
    """
    graph, limits, count = view.graph, view.limits, len(ladders)
    pipes = np.argsort(ladders.group, kind="stable")
    gene = ladders.group[pipes]
    fixed = np.setdiff1d(np.arange(len(graph.ends)), [*ladders.link, *ladders.twin])

    edges = np.zeros(count + len(fixed), EDGE)
    edges["link"] = np.append(ladders.link[pipes], fixed)
    edges["start"], edges["end"] = graph.ends[edges["link"]].T
    edges["twin"], edges["rungs"] = -1, 1
    free = edges[:count]
    free["twin"], free["rungs"], free["gene"] = ladders.twin[pipes], ladders.rungs[pipes], gene
    free["first"], free["stop"] = (np.searchsorted(gene, gene, side) for side in ("left", "right"))

    options = np.zeros((len(edges), ladders.cost.shape[1]), OPTION)
    options["diameter_m"][count:] = (graph.diameter_m * graph.is_pipe)[fixed, None]
    free, area_m2 = options[:count], ladders.area_m2[pipes]
    free["cost"], free["resistance"] = ladders.cost[pipes], ladders.resistance()[pipes]
    free["conveyance"] = free["resistance"] ** (-1 / ladders.exponent)
    free["max_flow_m3_s"] = limits.max_velocity_m_s * np.where(area_m2 > 0, area_m2, np.inf)
    free["diameter_m"] = ladders.diameter_m[pipes]
    free["twin_diameter_m"] = ladders.twin_diameter_m[pipes]

    nodes = np.zeros(len(graph.elevation_m), NODE)
    ends = graph.ends[edges["link"]].ravel()
    degree = np.bincount(ends, minlength=len(nodes))
    nodes["first"], nodes["stop"] = np.cumsum(degree) - degree, np.cumsum(degree)
    # Without pumps, water does not rise above its sources, so a higher limit needs no checking.
    highest_m = graph.elevation_m[graph.junctions :].max() + graph.max_level_m.max(initial=0)
    can_bind = (limits.max_head_m < highest_m) | (len(graph.pumps) > 0)
    nodes["max_head_m"] = np.inf
    nodes["max_head_m"][: graph.junctions] = np.where(can_bind, limits.max_head_m, np.inf)

    return Model(
        edges=edges,
        nodes=nodes,
        options=options,
        incident=(np.argsort(ends, kind="stable") // 2).astype(np.uint32),
        order=np.zeros(len(edges), np.uint32),
        changed=np.zeros(count, np.uint32),
        totals=np.zeros(1, TOTALS),
        pipes=count,
        junctions=graph.junctions,
        exponent=ladders.exponent,
        limits_velocity=bool(limits.max_velocity_m_s < np.inf),
        weighs_uniformity=any(goal.kind == "uniform resilience" for goal in view.objectives),
    )
