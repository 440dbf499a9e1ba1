"""Moves on a few pipes: a perturbation, and then more or less local search on the estimate.

A move is a pair of a `Perturbation` and a `Refinement`. The estimate is good on some networks and
poor on others, so the breeder learns how far to trust it.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.memetic import estimate
from agents.memetic.estimate import is_too_fast, put_on_rung, respond, set_rung
from agents.memetic.genome import Layout
from agents.memetic.model import Model, Weights, borrow, subroutine
from agents.memetic.perturbations import Perturbation, perturb
from agents.memetic.visited import is_new
from wdsenv.arrays import Floats, Ints
from wdsenv.jit import compiled

# Candidates for one child, at most. More pay where an evaluation takes longer: in an extended run.
STEADY_TRIES, EXTENDED_TRIES = 6, 10
CROSSOVER_COST = 3  # a candidate by crossover changes many pipes, and counts as so many
MOST_STEPS_ON = 10  # away from the parent, where all its near designs are known
MOST_REPAIRS = 5  # pipes enlarged in one repair
MOST_SAVINGS = 4  # steps of descent after it
LEAST_NOISE = 0.6  # a greedy choice scales each merit by 0.6 to 1.6, so that it varies


class Refinement(IntEnum):
    """How far a move trusts the estimate."""

    NONE = 0  # the first new candidate is the child
    PRESELECTION = 1  # candidates are drawn until one is estimated to pass the threshold
    LOCAL_SEARCH = (
        2  # one candidate's pressures are repaired, and then it takes what savings it can
    )


class Orders(NamedTuple):
    """The children that compiled moves are to make: an entry for each."""

    child: Ints  # its row in the generation
    parent: Ints  # its parent's row; siblings follow each other
    weights: Floats  # the fields of `Weights`, (children, 3)
    threshold: Floats  # the change of the weighted sum that it should stay below


@compiled(error_model="numpy")
def make_children(
    model: Model,
    orders: Orders,
    moves: Ints,
    parents: Floats,
    layout: Layout,
    mates: Floats,
    visited: np.ndarray,
    rng: Generator,
    children: Floats,
) -> None:
    """Apply moves on pipes.

    Args:
        model: The network.
        orders: Which children to make, and what for.
        moves: Each order's `Perturbation` and `Refinement`, (orders, 2).
        parents: The parents' rows.
        layout: Of a row.
        mates: A second genome for each child of the generation.
        visited: The table of evaluated designs.
        rng: The source of chance.
        children: Copies of their parents' genomes, which are changed in place.
    """
    model = borrow(model)
    for k in range(len(moves)):
        if k == 0 or orders.parent[k] != orders.parent[k - 1]:
            estimate.read_parent(model, parents[orders.parent[k]], layout)
        perturbation, refinement = moves[k, 0], moves[k, 1]
        weights = Weights(orders.weights[k, 0], orders.weights[k, 1], orders.weights[k, 2])
        weights = Weights(0.0, 0.0, 0.0) if refinement == Refinement.NONE else weights
        child, mate = children[orders.child[k]], mates[orders.child[k]]
        tries = EXTENDED_TRIES if layout.end > layout.summary else STEADY_TRIES
        tries //= CROSSOVER_COST if perturbation == Perturbation.PATCH_CROSSOVER else 1
        tries = 1 if refinement == Refinement.LOCAL_SEARCH else tries

        best = np.inf
        for attempt in range(tries + MOST_STEPS_ON):
            if attempt < tries:
                estimate.undo(model)
            elif best < np.inf:
                break
            else:  # every candidate so far is known: walk on from the last until one is not
                perturbation, refinement = Perturbation.ONE_PIPE.value, Refinement.NONE.value
            change = perturb(model, perturbation, mate, weights, rng)
            if refinement == Refinement.PRESELECTION:
                change += _judge_limits(model, weights, best - change)
            elif refinement == Refinement.LOCAL_SEARCH:
                change += _local_search(model, weights, rng)
            if change < best and is_new(visited, estimate.candidate_hash(model)):
                best = change
                estimate.write_candidate(model, child)
                if refinement == Refinement.NONE or change < orders.threshold[k]:
                    break


@subroutine
def _judge_limits(model: Model, weights: Weights, to_beat: float) -> float:
    """Mend the changed pipes' velocities, and estimate the change of the penalty on pressures.

    A candidate that cannot come below `to_beat` gets infinity, which saves the pass for its heads.
    """
    totals = model.totals[0]
    if (
        weights.shortfall * min(0.0, min(totals.least_surplus_m, totals.least_headroom_m))
        >= to_beat
    ):
        return np.inf
    change = most_drop_m = most_rise_m = 0.0
    for k in range(totals.changed):
        leader = model.edges[model.changed[k]]
        for e in range(leader.first, leader.stop):
            if model.limits_velocity:
                change += _limit_velocity(model, e, weights)
            most_drop_m += max(model.edges[e].extra_loss_m, 0.0)
            most_rise_m -= min(model.edges[e].extra_loss_m, 0.0)
    if most_drop_m > totals.least_surplus_m or most_rise_m > totals.least_headroom_m:
        change += weights.shortfall * _added_violation_m(model, estimate.find_drops(model)[1])
    return change


@subroutine
def _added_violation_m(model: Model, least_surplus_m: float) -> float:
    """After `find_drops`: how much further the candidate is outside the limits than its parent."""
    totals = model.totals[0]
    added_m = max(-least_surplus_m, 0.0) - max(-totals.least_surplus_m, 0.0)
    return added_m + (estimate.added_excess_m(model) if totals.least_headroom_m < np.inf else 0.0)


@subroutine
def _limit_velocity(model: Model, e: int, weights: Weights) -> float:
    """If the water in edge `e` would be too fast, undo its shrinking or else enlarge it."""
    edge = model.edges[e]
    if not is_too_fast(edge, model.options[e, edge.parent_rung], model.options[e, edge.rung]):
        return 0.0
    return set_rung(model, e, max(edge.rung + 1, edge.parent_rung), weights)


@subroutine
def _local_search(model: Model, weights: Weights, rng: Generator) -> float:
    """Repair the candidate greedily, and then descend. Returns the change, penalty included."""
    change = 0.0
    for e in range(model.pipes if model.limits_velocity else 0):
        edge = model.edges[e]
        if edge.is_changed or edge.flow_m3_s > model.options[e, edge.rung].max_flow_m3_s:
            change += _limit_velocity(model, e, weights)

    worst, least_m = estimate.find_drops(model)
    for _ in range(MOST_REPAIRS):
        e = _best_repair(model, worst, -least_m, rng) if least_m < 0 else -1
        if e < 0:
            break
        change += set_rung(model, e, model.edges[e].rung + 1, weights)
        worst, least_m = estimate.find_drops(model)
    change += weights.shortfall * _added_violation_m(model, least_m)

    for step in range(1 + int(rng.random() * MOST_SAVINGS) if least_m >= 0 else 0):
        if step:
            estimate.find_drops(model)
        e, rung = _best_saving(model, weights, rng)
        if e < 0:
            break
        change += set_rung(model, e, rung, weights)
    return change


@subroutine
def _best_repair(model: Model, junction: int, shortfall_m: float, rng: Generator) -> int:
    """The edge whose next rung lifts a junction most for its price, or -1. None that shrank."""
    for node in model.nodes:
        node.weight = 0.0
    model.nodes[junction].weight = 1.0
    estimate.trace_upstream(model)
    chosen, best = -1, 0.0
    for e in range(model.pipes):
        edge = model.edges[e]
        if edge.traced == 0 or not edge.parent_rung <= edge.rung < edge.rungs - 1:
            continue
        lift_m = price = 0.0
        for k in range(edge.first, edge.stop):
            member, larger = model.edges[k], model.options[k, edge.rung + 1]
            extra_loss_m, _ = respond(member, model.options[k, edge.parent_rung], larger)
            lift_m += member.traced * (member.extra_loss_m - extra_loss_m)
            price += larger.cost - model.options[k, edge.rung].cost
        merit = min(lift_m, shortfall_m) / max(price, 1e-9) * (LEAST_NOISE + rng.random())
        if merit > best:
            chosen, best = e, merit
    return chosen


@subroutine
def _best_saving(model: Model, weights: Weights, rng: Generator) -> tuple[int, int]:
    """The best step of one rung that the changes so far have made possible: its edge, or -1.

    A pipe may shrink where heads have risen. For resilience, one beside a changed pipe may also go
    either way, to even out their junction.
    """
    estimate.find_spare_losses(model)
    chosen, chosen_rung, best = -1, 0, 0.0
    for e in range(model.pipes):
        edge = model.edges[e]
        up, down = model.nodes[edge.up], model.nodes[edge.down]
        is_beside = weights.resilience > 0 and (up.is_changed or down.is_changed)
        if edge.is_changed or not (is_beside or down.drop_m < 0):
            continue
        for rung in range(max(edge.rung - 1, 0), min(edge.rung + 1 + is_beside, edge.rungs)):
            if rung == edge.rung:
                continue
            change, spare_used, present = 0.0, 0.0, np.int64(edge.rung)
            for k in range(edge.first, edge.stop):
                member, now = model.edges[k], model.options[k, present]
                option = model.options[k, rung]
                extra_loss_m, flow_m3_s = respond(member, now, option)
                change += weights.cost * (option.cost - now.cost)
                change += weights.resilience * member.resilience_per_m * extra_loss_m
                spare_used += extra_loss_m / member.spare_m
                spare_used += np.inf if flow_m3_s > option.max_flow_m3_s else 0.0
            if rung < present and spare_used > 1:
                continue
            if is_beside:  # a trial, which counts uniformity too
                change = put_on_rung(model, e, rung, weights)
                put_on_rung(model, e, int(present), weights)
            if change < 0:
                change *= LEAST_NOISE + rng.random()
            if change < best:
                chosen, chosen_rung, best = e, rung, change
    return chosen, chosen_rung
