"""A move on many pipes at once: one step of sequential linearisation.

On the linearised network, the best sizes for a random share of the pipes are a knapsack problem
with a constraint for each junction. Lagrangian relaxation solves it roughly. Each junction puts a
price on its head, each pipe takes its own best size at those prices, and the prices rise where a
limit is broken and fall where it is not.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.memetic import elimination, estimate
from agents.memetic.elimination import Pattern
from agents.memetic.genome import Layout
from agents.memetic.model import Model, Record, Weights, borrow, subroutine
from agents.memetic.pipe_moves import Orders
from agents.memetic.sensitivity import Linearised, divert, linearise
from wdsenv.arrays import Floats, Ints
from wdsenv.jit import compiled
from wdsenv.problem.ladders import CLOSED

ROUNDS = 16  # of the prices
FIRST_STEP, LAST_STEP = 3.0, 0.2  # a price changes by a factor of at most 1 + this in a round
FIRST_PRICE = 0.03  # of a metre at a junction, as a share of what a typical change is worth
MOST_CAUTION = 0.5  # losses of head are overrated, and gains underrated, by up to this share
COST_NOISE = 0.2  # each gene's cost is scaled by up to this share either way, so that children vary
LEAST_FRICTION_WORTH = (
    0.003  # all friction is worth from this share of the pipes' cost to all of it
)
LEAST_TRUST_M, MOST_TRUST_M = 0.3, 100.0  # the bounds of the loss that one gene may add
TOO_FAST_M = 10.0  # breaking the limit on velocity by 100% counts as so many metres of shortfall


class Knapsack(NamedTuple):
    """The options of the genes that may change."""

    leaders: Ints  # each gene's first edge
    lowest: Ints  # the rungs that each may take are from this one ...
    stop: Ints  # ... to before this one
    change: Floats  # of the weighted objectives, (genes, rungs)
    diverted_m3_s: Floats  # (edges, rungs)


@compiled(error_model="numpy")
def make_children(
    model: Model,
    pattern: Pattern,
    orders: Orders,
    shares: Floats,
    parents: Floats,
    layout: Layout,
    rng: Generator,
    children: Floats,
) -> None:
    """Resize many pipes of each child.

    Args:
        model: The network.
        pattern: Of its edges.
        orders: Which children to make, and what for.
        shares: For each order, the chance that a gene may change.
        parents: The parents' rows.
        layout: Of a row.
        rng: The source of chance.
        children: Copies of their parents' genomes, which are changed in place.
    """
    model = borrow(model)
    for k in range(len(shares)):
        estimate.read_parent(model, parents[orders.parent[k]], layout)
        linear = linearise(model, pattern)
        weights = Weights(orders.weights[k, 0], orders.weights[k, 1], orders.weights[k, 2])
        knapsack = _list_options(model, linear, shares[k], weights, rng)
        if layout.end > layout.summary:
            friction_kw = parents[orders.parent[k]][layout.summary :]
            _price_friction(model, knapsack, friction_kw, weights, rng)
        rungs = _relax(model, pattern, linear, knapsack, weights.shortfall)
        for i in range(len(rungs)):
            children[orders.child[k], model.edges[knapsack.leaders[i]].gene] = rungs[i]


@subroutine
def _list_options(
    model: Model, linear: Linearised, share: float, weights: Weights, rng: Generator
) -> Knapsack:
    """Draw the genes that may change, and find what each of their rungs would do by itself."""
    leaders, count = np.empty(model.pipes, np.int64), 0
    for e in range(model.pipes):
        if model.edges[e].first == e and rng.random() < share:
            leaders[count] = e
            count += 1
    rungs = model.options.shape[1]
    lowest, stop = np.zeros(count, np.int64), np.zeros(count, np.int64)
    change, diverted = np.empty((count, rungs)), np.empty((model.pipes, rungs))
    # The trust region: how many rungs a pipe may go, and how much loss it may add at its flow.
    reach = int(rungs ** rng.random())
    most_loss_m = LEAST_TRUST_M * (MOST_TRUST_M / LEAST_TRUST_M) ** rng.random()
    caution = 1 + MOST_CAUTION * rng.random()
    counts_uniformity = weights.resilience > 0 and model.weighs_uniformity
    for i in range(count):
        leader = model.edges[leaders[i]]
        on_cost = weights.cost * (1 + COST_NOISE * (2 * rng.random() - 1))
        now, by_uniformity = leader.parent_rung, 0.0
        is_weakest = now == 0  # then it may be unbuilt, and only a large size would do any good
        lowest[i] = now
        while lowest[i] > max(now - reach, 0):
            if _added_loss_m(model, leader, lowest[i] - 1) > most_loss_m:
                break
            lowest[i] -= 1
        stop[i] = leader.rungs if is_weakest else min(now + reach + 1, leader.rungs)
        for rung in range(lowest[i], stop[i]):
            cost = resilience = too_fast = 0.0
            for e in range(leader.first, leader.stop):
                edge, before, after = model.edges[e], model.options[e, now], model.options[e, rung]
                flow, own_flow = divert(
                    edge, before, after, linear.conductance[e], linear.resistance[e], model.exponent
                )
                diverted[e, rung] = flow * caution if flow < 0 else flow / caution
                cost += after.cost - before.cost
                resilience += flow * (linear.resilience[edge.down] - linear.resilience[edge.up])
                too_fast += max(own_flow / after.max_flow_m3_s - 1, 0.0)
                edge.rung = rung
                by_uniformity += estimate.update_uniformity(model, edge) if counts_uniformity else 0
            change[i, rung] = on_cost * cost - weights.resilience * (resilience + by_uniformity)
            change[i, rung] += weights.shortfall * TOO_FAST_M * too_fast
        for e in range(leader.first, leader.stop):
            model.edges[e].rung = now
            estimate.update_uniformity(model, model.edges[e])
    return Knapsack(leaders[:count], lowest, stop, change, diverted)


@subroutine
def _added_loss_m(model: Model, leader: Record, rung: int) -> float:
    """What a gene's pipes would lose besides if no water went round them; 0 if they are omitted.

    The linearised network finds a way round each pipe by itself, but that way may shrink too.
    """
    total_m = 0.0
    for e in range(leader.first, leader.stop):
        before, after = model.options[e, leader.parent_rung], model.options[e, rung]
        if after.resistance < CLOSED / 2:
            total_m += model.edges[e].loss_m * (after.resistance / before.resistance - 1)
    return total_m


@subroutine
def _price_friction(
    model: Model, knapsack: Knapsack, friction_kw: Floats, weights: Weights, rng: Generator
) -> None:
    """Charge each option for the friction that it would add over the parent's extended run.

    The linearised network is of one moment. A main that fills a tank at night may be idle then.
    """
    total_kw = total_cost = 0.0
    for e in range(model.pipes):
        edge = model.edges[e]
        total_kw += friction_kw[edge.link]
        total_cost += model.options[e, edge.parent_rung].cost
    worth = LEAST_FRICTION_WORTH ** rng.random() * weights.cost * total_cost
    for i in range(len(knapsack.leaders)):
        leader = model.edges[knapsack.leaders[i]]
        for e in range(leader.first, leader.stop):
            price = worth * friction_kw[model.edges[e].link] / max(total_kw, 1e-9)
            now = model.options[e, leader.parent_rung].resistance
            for rung in range(knapsack.lowest[i], knapsack.stop[i]):
                knapsack.change[i, rung] += price * (model.options[e, rung].resistance / now - 1)


@subroutine
def _relax(
    model: Model, pattern: Pattern, linear: Linearised, knapsack: Knapsack, penalty_per_m: float
) -> Ints:
    """Adjust the prices for some rounds. Returns the best rungs of any round."""
    nodes, genes = model.nodes, len(knapsack.leaders)
    price = np.zeros(len(nodes))  # of a metre of head: negative where it is above its maximum
    potential, rise_m = np.zeros(len(nodes)), np.zeros(len(nodes))
    best, best_rungs, first_price = np.inf, np.zeros(genes, np.int64), 0.0
    for round_ in range(ROUNDS):
        rungs, change = _best_rungs(model, knapsack, potential, rise_m)
        elimination.solve(pattern, linear.factors, rise_m)
        worst_m = total_m = 0.0
        for n in range(model.junctions):
            outside_m = max(_shortfall_m(nodes[n], rise_m[n]), _excess_m(nodes[n], rise_m[n]))
            worst_m, total_m = max(worst_m, outside_m), total_m + max(outside_m, 0.0)
        if change + penalty_per_m * total_m < best:
            best, best_rungs = change + penalty_per_m * total_m, rungs
        if round_ == 0:
            if total_m == 0:
                break
            first_price = FIRST_PRICE * _typical_change(knapsack)

        step = FIRST_STEP * (LAST_STEP / FIRST_STEP) ** (round_ / (ROUNDS - 1))
        for n in range(model.junctions):
            shortfall_m, excess_m = (
                _shortfall_m(nodes[n], rise_m[n]),
                _excess_m(nodes[n], rise_m[n]),
            )
            if price[n] != 0:
                outside = (shortfall_m if price[n] > 0 else excess_m) / max(worst_m, 1e-9)
                factor = 1 + step * min(abs(outside), 1.0)
                price[n] = price[n] * factor if outside > 0 else price[n] / factor
            elif max(shortfall_m, excess_m) > 0:
                price[n] = first_price * (shortfall_m if shortfall_m > 0 else -excess_m) / worst_m
            potential[n] = price[n] = min(max(price[n], -penalty_per_m), penalty_per_m)
        elimination.solve(pattern, linear.factors, potential)
    return best_rungs


@subroutine
def _shortfall_m(node: Record, rise_m: float) -> float:
    return -node.surplus_m - rise_m


@subroutine
def _excess_m(node: Record, rise_m: float) -> float:
    return node.head_m + rise_m - node.max_head_m


@subroutine
def _typical_change(knapsack: Knapsack) -> float:
    """The mean size of the change that an option makes."""
    total, count = 0.0, 0
    for i in range(len(knapsack.leaders)):
        for rung in range(knapsack.lowest[i], knapsack.stop[i]):
            total, count = total + abs(knapsack.change[i, rung]), count + 1
    return max(total / max(count, 1), 1e-12)


@subroutine
def _best_rungs(
    model: Model, knapsack: Knapsack, potential: Floats, inflow_m3_s: Floats
) -> tuple[Ints, float]:
    """Each gene's best rung at the prices that have this `potential`, and the objectives' change.

    `inflow_m3_s` is set to what those rungs divert into each node.
    """
    for n in range(len(inflow_m3_s)):
        inflow_m3_s[n] = 0.0
    rungs, total = np.zeros(len(knapsack.leaders), np.int64), 0.0
    edges, diverted = model.edges, knapsack.diverted_m3_s
    for i in range(len(rungs)):
        leader = edges[knapsack.leaders[i]]
        first_worth = potential[leader.down] - potential[leader.up]
        best, least = 0, np.inf
        for rung in range(knapsack.lowest[i], knapsack.stop[i]):
            priced = knapsack.change[i, rung] - first_worth * diverted[leader.first, rung]
            for e in range(leader.first + 1, leader.stop):
                priced -= (potential[edges[e].down] - potential[edges[e].up]) * diverted[e, rung]
            if priced < least or (priced == least and rung == leader.parent_rung):
                best, least = rung, priced
        rungs[i] = best
        total += knapsack.change[i, best]
        for e in range(leader.first, leader.stop):
            inflow_m3_s[edges[e].up] -= diverted[e, best]
            inflow_m3_s[edges[e].down] += diverted[e, best]
    return rungs, total
