"""What a change of pipe sizes would do if the flows stayed as EPANET found them.

This guides moves and scores nothing. Head losses scale with resistance, and a junction's head is
the flow-weighted mean over the pipes that feed it. A pipe and its twin are one edge.
"""

from typing import NamedTuple

import numpy as np

from agents.ladders import Ladders
from agents.memetic.chance import kernel
from wdsenv.arrays import Floats, Ints
from wdsenv.problem.problem import Problem

COST, DRAG, DIAMETER, TWIN, AREA = range(5)  # the last index of `Net.table`
# Rows of `Work.edge`: the parent's flow and loss, and the edge's share of what feeds its junction;
# the resilience that a metre of loss costs; the loss added so far, and what more it can take; and
# its part in feeding the worst junction.
FLOW, LOSS, SHARE, PRICE, EXTRA, SPARE, PULL = range(7)
# Rows of `Work.node`: the room below the limit and above the minimum; the resilience that a
# unit of evenness gains; its inflow; the head lost so far; and two for tracing along the flows.
HEADROOM, SURPLUS, POWER, INFLOW, DROP, WEIGHT, ROOM = range(7)
# Rows of `Work.ints`: an edge's nodes by its flow; edges from the sources down; each edge's rung
# now and in the parent, and whether it was changed; and two for searching the graph.
UP, DOWN, ORDER, RUNG, PARENT, TOUCHED, WAITING, QUEUE = range(8)
EASING = 0.5  # how readily flow changes over to the other pipes that feed a junction

Weights = tuple[float, float]  # of cost and of resilience


class Net(NamedTuple):
    """Edges are the pipes with a choice, then the other links."""

    table: Floats  # (edges, rungs, 5)
    rungs: Ints  # of the pipes with a choice
    links: Ints  # (edges, 4): the link, its twin or -1, and its two nodes
    first: Ints  # node n has the edges `around[first[n]:first[n + 1]]`
    around: Ints
    max_head_m: Floats  # of the junctions
    max_velocity_m_s: float
    uniformity: bool


class Work(NamedTuple):
    edge: Floats
    node: Floats
    ints: Ints


def net_of(problem: Problem, ladders: Ladders) -> tuple[Net, Work]:
    network, count = problem.network, len(ladders)
    others = np.setdiff1d(np.arange(len(network.ends)), [*ladders.link, *ladders.twin])
    link = np.append(ladders.link, others)
    links = np.column_stack(
        [link, np.append(ladders.twin, np.full(len(others), -1)), network.ends[link]]
    )
    table = np.zeros((len(link), ladders.cost.shape[1], 5))

    table[:count] = np.dstack(
        [
            ladders.cost,
            ladders.resistance(),
            ladders.diameter_m,
            ladders.twin_diameter_m,
            ladders.area_m2,
        ]
    )
    table[count:, :, DIAMETER] = (network.diameter_m * network.is_pipe)[others, None]
    nodes, ends = len(network.node_ids), links[:, 2:].ravel()
    first = np.append(0, np.cumsum(np.bincount(ends, minlength=nodes)))
    limit = float(problem.spec.constraints.max_velocity_m_s or np.inf)
    ceiling = np.minimum(problem.cases[0].max_head_m, problem.cases[0].max_pressure_head_m)
    if not len(network.pumps):  # water does not rise above its sources
        ceiling[
            ceiling
            >= network.elevation_m[network.junction_count :].max()
            + network.max_level_m.max(initial=0)
        ] = np.inf
    net = Net(
        table,
        ladders.rungs,
        links,
        first,
        np.argsort(ends, kind="stable") // 2,
        ceiling,
        limit,
        "network_resilience" in problem.objective_names,
    )
    return net, Work(
        np.zeros((7, len(link))),
        np.zeros((7, nodes)),
        np.zeros((8, max(nodes, len(link))), np.int64),
    )


@kernel
def evenness(net: Net, rung: Ints, node: int) -> float:
    if not net.uniformity:
        return 1.0
    total, largest, count = 0.0, 0.0, 0
    for k in range(net.first[node], net.first[node + 1]):
        edge = net.around[k]
        main, twin = net.table[edge, rung[edge], DIAMETER], net.table[edge, rung[edge], TWIN]
        total, largest, count = (
            total + main + twin,
            max(largest, main, twin),
            count + (main > 0) + (twin > 0),
        )
    return total / (count * largest) if count else 1.0


@kernel
def prepare(
    net: Net, work: Work, genome: Floats, state: Floats, junctions: int, resilient: bool
) -> int:
    """Read a parent's heads and flows. Returns the length of `ORDER`."""
    edge, node, ints = work
    nodes, edges = node.shape[1], edge.shape[1]
    flows = 2 * nodes + junctions
    node[INFLOW] = 0.0
    ints[WAITING, :nodes] = 0
    for e in range(edges):
        link, twin, a, b = net.links[e, 0], net.links[e, 1], net.links[e, 2], net.links[e, 3]
        flow = state[flows + link] + (state[flows + twin] if twin >= 0 else 0.0)
        if flow < 0 or (flow == 0 and state[a] < state[b]):
            a, b = b, a
        ints[UP, e], ints[DOWN, e], ints[TOUCHED, e] = a, b, 0
        ints[RUNG, e] = ints[PARENT, e] = int(genome[e]) if e < len(net.rungs) else 0
        edge[FLOW, e], edge[LOSS, e], edge[EXTRA, e] = abs(flow), max(state[a] - state[b], 0.0), 0.0
        edge[PRICE, e] = edge[SHARE, e] = edge[PULL, e] = 0.0
        if b < junctions and flow != 0:
            node[INFLOW, b] += abs(flow)
            ints[WAITING, b] += 1
    queued, available = 0, 0.0
    for n in range(nodes):
        demand, surplus = state[nodes + n], state[2 * nodes + n] if n < junctions else np.inf
        node[SURPLUS, n], node[DROP, n] = surplus, 0.0
        node[HEADROOM, n] = net.max_head_m[n] - state[n] if n < junctions else np.inf
        served = demand > 0 and surplus < np.inf
        available -= demand * (state[n] - (surplus if served else 0.0))
        node[POWER, n] = demand * surplus if served else 0.0
        node[WEIGHT, n] = demand * evenness(net, ints[RUNG], n) if served and resilient else 0.0
        if ints[WAITING, n] == 0:
            ints[QUEUE, queued] = n
            queued += 1
    count, at = 0, 0
    while at < queued:
        n = ints[QUEUE, at]
        at += 1
        for k in range(net.first[n], net.first[n + 1]):
            e = net.around[k]
            b = ints[DOWN, e]
            if b != n and b < junctions and edge[FLOW, e] > 0:
                ints[ORDER, count], edge[SHARE, e] = e, edge[FLOW, e] / node[INFLOW, b]
                count += 1
                ints[WAITING, b] -= 1
                if ints[WAITING, b] == 0:
                    ints[QUEUE, queued] = b
                    queued += 1
    if resilient:
        for n in range(junctions):
            node[POWER, n] /= max(available, 1e-9)
            node[WEIGHT, n] /= max(available, 1e-9)
        upstream(work, count, PRICE)
    return count


@kernel
def upstream(work: Work, count: int, row: int) -> None:
    """Trace the junctions' `WEIGHT` up the flows: an edge gets the part that passes through it."""
    edge, node, ints = work
    for k in range(count - 1, -1, -1):
        e = ints[ORDER, k]
        edge[row, e] = edge[SHARE, e] * node[WEIGHT, ints[DOWN, e]]
        node[WEIGHT, ints[UP, e]] += edge[row, e]


@kernel
def downstream(work: Work, count: int) -> tuple[int, float]:
    """Set each junction's `DROP` in head. Returns the one with least to spare, and how much."""
    edge, node, ints = work
    node[DROP] = 0.0
    for k in range(count):
        e = ints[ORDER, k]
        node[DROP, ints[DOWN, e]] += edge[SHARE, e] * (node[DROP, ints[UP, e]] + edge[EXTRA, e])
    worst, least = 0, np.inf
    for n in range(node.shape[1]):
        node[ROOM, n] = node[SURPLUS, n] - node[DROP, n]
        if node[ROOM, n] < least:
            worst, least = n, node[ROOM, n]
    return worst, least


@kernel
def too_high(work: Work) -> float:
    """After `downstream`: the change in how far heads are above their limits."""
    total = 0.0
    for n in range(work.node.shape[1]):
        room = work.node[HEADROOM, n]
        total += max(-room - work.node[DROP, n], 0.0) - max(-room, 0.0)
    return total


@kernel
def spare(work: Work, count: int) -> None:
    """After `downstream`: the extra loss that each edge can take before a junction falls short."""
    edge, node, ints = work
    edge[SPARE] = np.inf
    for k in range(count - 1, -1, -1):
        e = ints[ORDER, k]
        edge[SPARE, e] = node[ROOM, ints[DOWN, e]] / edge[SHARE, e]
        node[ROOM, ints[UP, e]] = min(node[ROOM, ints[UP, e]], edge[SPARE, e])


@kernel
def extra_loss(net: Net, work: Work, e: int, rung: int) -> tuple[float, float]:
    """The change in an edge's loss on another rung, and the factor on its flow.

    Where other pipes feed the same junction, part of the flow changes over to them.
    """
    ratio = net.table[e, rung, DRAG] / net.table[e, work.ints[PARENT, e], DRAG]
    share = work.edge[SHARE, e]
    if share > 0.999:
        return work.edge[LOSS, e] * (min(ratio, 1e6) - 1), 1.0
    easier = min(1 / np.sqrt(ratio), 1e3)
    give = 1 - EASING * (1 - share)
    factor = 1 / (1 - give + give * easier)  # on the square root of the loss
    return work.edge[LOSS, e] * (factor * factor - 1), easier * factor


@kernel
def too_fast(net: Net, work: Work, e: int, rung: int) -> bool:
    if net.max_velocity_m_s == np.inf or net.table[e, rung, AREA] == 0:
        return False
    return (
        work.edge[FLOW, e] * extra_loss(net, work, e, rung)[1]
        > net.max_velocity_m_s * net.table[e, rung, AREA]
    )


@kernel
def change(net: Net, work: Work, e: int, rung: int, on_cost: float, on_resilience: float) -> float:
    """Put an edge on a rung. Returns the estimated change of the weighted objectives."""
    edge, node, ints = work
    old, extra = ints[RUNG, e], extra_loss(net, work, e, rung)[0]
    gain = -edge[PRICE, e] * (extra - edge[EXTRA, e])
    if on_resilience > 0 and net.uniformity:
        a, b = ints[UP, e], ints[DOWN, e]
        gain -= node[POWER, a] * evenness(net, ints[RUNG], a) + node[POWER, b] * evenness(
            net, ints[RUNG], b
        )
        ints[RUNG, e] = rung
        gain += node[POWER, a] * evenness(net, ints[RUNG], a) + node[POWER, b] * evenness(
            net, ints[RUNG], b
        )
    ints[RUNG, e], edge[EXTRA, e] = rung, extra
    return on_cost * (net.table[e, rung, COST] - net.table[e, old, COST]) - on_resilience * gain
