"""What a change of pipe sizes would do if the flows stayed as EPANET found them.

This guides moves and scores nothing. A pipe's head loss scales with its resistance, and the head
at a junction is the flow-weighted mean over the pipes that feed it. The flows order the network
from the sources down, so one pass gives every junction's change of head.

`read_parent` fills the model, `set_rung` changes the candidate and `undo` takes that back.
"""

import numpy as np

from agents.memetic.genome import Layout
from agents.memetic.model import Model, Record, Weights, borrow, subroutine
from agents.memetic.visited import gene_hash, genome_hash
from wdsenv.arrays import Floats
from wdsenv.jit import compiled

EASING = 0.5  # how readily flow changes over to the other pipes that feed a junction
SOLE_FEED = 0.999  # an edge with this share of a junction's inflow has nothing to change over to
MOST_RATIO = 1e6  # between two resistances, so that one that is not built stays finite


@compiled(error_model="numpy")
def read_parent(model: Model, row: Floats, layout: Layout) -> None:
    """Make an individual the parent, and the candidate equal to it.

    Args:
        model: What to fill.
        row: The individual's genes and hydraulics.
        layout: Of the row.
    """
    model = borrow(model)
    edges, nodes, totals = model.edges, model.nodes, model.totals[0]
    totals.hash, totals.changed = genome_hash(row[: layout.head_m]), 0
    totals.least_surplus_m = totals.least_headroom_m = np.inf
    for n in range(len(nodes)):
        node = nodes[n]
        head_m = row[layout.head_m + n]
        node.head_m = 0.0 if np.isnan(head_m) else head_m  # a burst may have cut it off
        node.surplus_m = row[layout.surplus_m + n] if n < model.junctions else np.inf
        node.demand_m3_s = node.inflow_m3_s = node.drop_m = 0.0
        node.feeds, node.is_changed = 0, False
        totals.least_surplus_m = min(totals.least_surplus_m, node.surplus_m)
        totals.least_headroom_m = min(totals.least_headroom_m, node.max_head_m - node.head_m)
    for e in range(len(edges)):
        edge = edges[e]
        flow = row[layout.flow_m3_s + edge.link]
        flow += row[layout.flow_m3_s + edge.twin] if edge.twin >= 0 else 0.0
        fall_m = nodes[edge.start].head_m - nodes[edge.end].head_m
        if flow > 0 or (flow == 0 and fall_m >= 0):
            edge.up, edge.down, edge.loss_m = edge.start, edge.end, fall_m
        else:
            edge.up, edge.down, edge.loss_m = edge.end, edge.start, -fall_m
        edge.flow_m3_s, edge.is_changed = abs(flow), False
        edge.rung = edge.parent_rung = int(row[edge.gene]) if e < model.pipes else 0
        edge.share = edge.extra_loss_m = edge.traced = 0.0
        edge.spare_m = np.inf
        nodes[edge.up].demand_m3_s -= abs(flow)
        nodes[edge.down].demand_m3_s += abs(flow)
        if edge.down < model.junctions and flow != 0:
            nodes[edge.down].inflow_m3_s += abs(flow)
            nodes[edge.down].feeds += 1
    _order_edges(model)
    _price_resilience(model)


@subroutine
def _order_edges(model: Model) -> None:
    """Kahn's topological sort: a node's outflows follow once all its inflows are listed."""
    edges, nodes = model.edges, model.nodes
    ready, found, count = np.empty(len(nodes), np.uint32), 0, 0
    for n in range(len(nodes)):
        if nodes[n].feeds == 0:
            ready[found] = n
            found += 1
    done = 0
    while done < found:
        n = ready[done]
        done += 1
        for k in range(nodes[n].first, nodes[n].stop):
            edge = edges[model.incident[k]]
            if edge.down != n and edge.down < model.junctions and edge.flow_m3_s > 0:
                below = nodes[edge.down]
                model.order[count] = model.incident[k]
                count += 1
                edge.share = edge.flow_m3_s / below.inflow_m3_s
                below.feeds -= 1
                if below.feeds == 0:
                    ready[found] = edge.down
                    found += 1
    model.totals[0].ordered = count


@subroutine
def _price_resilience(model: Model) -> None:
    """Resilience is the sum of uniformity x demand x surplus, over the power available for it."""
    nodes, available = model.nodes, 0.0
    for node in nodes:
        is_consumer = node.demand_m3_s > 0 and node.surplus_m < np.inf
        available -= node.demand_m3_s * (node.head_m - (node.surplus_m if is_consumer else 0.0))
    for edge in model.edges:  # what the pumps add
        available -= edge.flow_m3_s * min(edge.loss_m, 0.0)
    model.totals[0].available_m4_s = available = max(available, 1e-9)
    for n in range(len(nodes)):
        node = nodes[n]
        node.resilience = node.resilience_per_m = 0.0
        node.uniformity = node.parent_uniformity = _uniformity(model, np.uint32(n))
        if node.demand_m3_s > 0 and node.surplus_m < np.inf:
            node.resilience = node.demand_m3_s * node.surplus_m / available
            node.resilience_per_m = node.uniformity * node.demand_m3_s / available
        node.weight = node.resilience_per_m
    trace_upstream(model)
    for edge in model.edges:
        edge.resilience_per_m = edge.traced


@subroutine
def _uniformity(model: Model, n: np.uint32) -> float:
    """The mean diameter of the candidate's pipes at node `n` over their largest; 1 if unweighed."""
    if not model.weighs_uniformity:
        return 1.0
    total_m, largest_m, count = 0.0, 0.0, 0
    for k in range(model.nodes[n].first, model.nodes[n].stop):
        e = model.incident[k]
        option = model.options[e, model.edges[e].rung]
        total_m += option.diameter_m + option.twin_diameter_m
        largest_m = max(largest_m, max(option.diameter_m, option.twin_diameter_m))
        count += (option.diameter_m > 0) + (option.twin_diameter_m > 0)
    return total_m / (count * largest_m) if count else 1.0


@subroutine
def trace_upstream(model: Model) -> None:
    """Trace the nodes' `weight` up the flows. An edge's `traced` is the part that passes it."""
    for k in range(model.totals[0].ordered - 1, -1, -1):
        edge = model.edges[model.order[k]]
        edge.traced = edge.share * model.nodes[edge.down].weight
        model.nodes[edge.up].weight += edge.traced


@subroutine
def find_drops(model: Model) -> tuple[int, float]:
    """Set each node's `drop_m`: how much lower its head is in the candidate than in the parent.

    Returns:
        The junction with the least surplus left, and that surplus in metres.
    """
    nodes = model.nodes
    for node in nodes:
        node.drop_m = 0.0
    for k in range(model.totals[0].ordered):
        edge = model.edges[model.order[k]]
        nodes[edge.down].drop_m += edge.share * (nodes[edge.up].drop_m + edge.extra_loss_m)
    worst, least_m = 0, np.inf
    for n in range(model.junctions):
        if nodes[n].surplus_m - nodes[n].drop_m < least_m:
            worst, least_m = n, nodes[n].surplus_m - nodes[n].drop_m
    return worst, least_m


@subroutine
def added_excess_m(model: Model) -> float:
    """After `find_drops`: how much further the heads are above their maxima, in all."""
    total_m = 0.0
    for node in model.nodes:
        excess_m = node.head_m - node.max_head_m
        total_m += max(excess_m - node.drop_m, 0.0) - max(excess_m, 0.0)
    return total_m


@subroutine
def find_spare_losses(model: Model) -> None:
    """After `find_drops`: set `spare_m`, the loss an edge can add before a junction falls short."""
    nodes = model.nodes
    for node in nodes:
        node.room_m = node.surplus_m - node.drop_m
    for k in range(model.totals[0].ordered - 1, -1, -1):
        edge = model.edges[model.order[k]]
        edge.spare_m = nodes[edge.down].room_m / edge.share
        nodes[edge.up].room_m = min(nodes[edge.up].room_m, edge.spare_m)


@subroutine
def respond(edge: Record, before: Record, after: Record) -> tuple[float, float]:
    """How an edge responds to another option. Part of its flow changes over to any other feeds.

    Args:
        edge: The edge.
        before: Its option in the parent.
        after: The other option.

    Returns:
        Its extra loss in metres, and its flow in m3/s.
    """
    ratio, loss_m = after.resistance / before.resistance, max(edge.loss_m, 0.0)
    if edge.share > SOLE_FEED:
        return loss_m * (min(ratio, MOST_RATIO) - 1), edge.flow_m3_s
    # Two quadratic resistances side by side: this edge, and the other feeds taken together.
    capacity = np.sqrt(min(1 / ratio, MOST_RATIO))
    own = 1 - EASING * (1 - edge.share)
    together = 1 - own + own * capacity
    return loss_m * (1 / together**2 - 1), edge.flow_m3_s * capacity / together


@subroutine
def is_too_fast(edge: Record, before: Record, after: Record) -> bool:
    """Whether an edge would break the limit on velocity with another option; see `respond`."""
    return after.max_flow_m3_s < np.inf and respond(edge, before, after)[1] > after.max_flow_m3_s


@subroutine
def put_on_rung(model: Model, e: int, rung: int, weights: Weights) -> float:
    """Put the gene of edge `e` on a rung without noting the change, as for a trial.

    Returns:
        The estimated change of the weighted objectives.
    """
    cost = resilience = 0.0
    for k in range(model.edges[e].first, model.edges[e].stop):
        edge = model.edges[k]
        option = model.options[k, rung]
        cost += option.cost - model.options[k, edge.rung].cost
        extra_loss_m, _ = respond(edge, model.options[k, edge.parent_rung], option)
        resilience -= edge.resilience_per_m * (extra_loss_m - edge.extra_loss_m)
        edge.rung, edge.extra_loss_m = rung, extra_loss_m
        if weights.resilience > 0:
            resilience += update_uniformity(model, edge)
    return weights.cost * cost - weights.resilience * resilience


@subroutine
def update_uniformity(model: Model, edge: Record) -> float:
    """Bring the uniformity at both ends of an `edge` up to date. Returns the gain in resilience."""
    gain = 0.0
    for n in (edge.up, edge.down):
        node, uniformity = model.nodes[n], _uniformity(model, n)
        gain += node.resilience * (uniformity - node.uniformity)
        node.uniformity = uniformity
    return gain


@subroutine
def set_rung(model: Model, e: int, rung: int, weights: Weights) -> float:
    """Change the gene of edge `e` in the candidate, if it has such a rung.

    Returns:
        The estimated change of the weighted objectives.
    """
    edge, totals = model.edges[e], model.totals[0]
    if not 0 <= rung < edge.rungs or rung == edge.rung:
        return 0.0
    if not edge.is_changed:
        model.changed[totals.changed] = edge.first
        totals.changed += 1
        for k in range(edge.first, edge.stop):
            member = model.edges[k]
            member.is_changed = True
            model.nodes[member.up].is_changed = model.nodes[member.down].is_changed = True
    return put_on_rung(model, e, rung, weights)


@subroutine
def undo(model: Model) -> None:
    """Make the candidate equal to the parent."""
    for k in range(model.totals[0].changed):
        leader = model.edges[model.changed[k]]
        for e in range(leader.first, leader.stop):
            edge = model.edges[e]
            edge.rung, edge.is_changed, edge.extra_loss_m = edge.parent_rung, False, 0.0
            for node in (model.nodes[edge.up], model.nodes[edge.down]):
                node.uniformity, node.is_changed = node.parent_uniformity, False
    model.totals[0].changed = 0


@subroutine
def candidate_hash(model: Model) -> np.uint64:
    """The hash of the candidate's genome."""
    total = model.totals[0].hash
    for k in range(model.totals[0].changed):
        edge = model.edges[model.changed[k]]
        total += gene_hash(edge.gene, edge.rung) - gene_hash(edge.gene, edge.parent_rung)
    return total


@subroutine
def write_candidate(model: Model, child: Floats) -> None:
    """Copy the candidate's rungs into a genome."""
    for e in range(model.pipes):
        child[model.edges[e].gene] = model.edges[e].rung
