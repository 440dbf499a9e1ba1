"""Perturbations: the first, random change of a move on pipes.

Each changes the model's candidate through `set_rung`, and returns the sum of what that estimates.
To add one, write such a function, name it in `Perturbation` and call it from `perturb`.
"""

from enum import IntEnum

import numpy as np
from numpy.random import Generator

from agents.memetic.estimate import set_rung
from agents.memetic.model import Model, Weights, subroutine
from wdsenv.arrays import Floats, Ints

NEXT_RUNG, LOWEST_RUNG = 0.8, 0.07  # how often one pipe goes there; otherwise two or three rungs
REDRAWS = 2  # of a pipe on its lowest rung: in a cheap design most are, and should stay there
PARTNER_REACH = 12  # pipes along the route, at most, between the two of a pair
ANY_PARTNER = 0.25  # how often the second of a pair is any pipe
PATH_LENGTH, ROUTE_LENGTH = 20, 8  # pipes at most, after the first
PATCH_SIZE = 24  # pipes at most
WHOLE_PATCH = 0.7  # how often crossover takes all of a connected patch in which the mates differ
MOST_RIVALS = 30  # in the tournament for the worst bottleneck


class Perturbation(IntEnum):
    """The kinds of perturbation."""

    ONE_PIPE = 0
    PAIR = 1
    PATH = 2
    REROUTE = 3
    PATCH = 4
    PATCH_CROSSOVER = 5
    BOTTLENECK = 6


@subroutine
def perturb(model: Model, kind: int, mate: Floats, weights: Weights, rng: Generator) -> float:
    """Perturb the candidate.

    Args:
        model: Holds the candidate.
        kind: A `Perturbation`.
        mate: A second genome, for crossover.
        weights: Of the objectives.
        rng: The source of chance.

    Returns:
        The estimated change of the weighted objectives.
    """
    e = _any_pipe(model, rng)
    edge = model.edges[e]
    step = 1 if edge.rung == 0 or (edge.rung < edge.rungs - 1 and rng.random() < 0.5) else -1
    if kind == Perturbation.ONE_PIPE:
        return _one_pipe(model, e, step, weights, rng)
    if kind == Perturbation.PAIR:
        return _pair(model, e, step, weights, rng)
    if kind == Perturbation.PATH:
        return _path(model, e, step, rng.random() < 0.5, _up_to(PATH_LENGTH, rng), weights, rng)
    if kind == Perturbation.REROUTE:
        return _reroute(model, e, step, weights, rng)
    if kind == Perturbation.PATCH:
        return _patch(model, e, step, weights, rng)
    if kind == Perturbation.PATCH_CROSSOVER:
        return _patch_crossover(model, e, mate, weights, rng)
    return _bottleneck(model, weights, rng)


@subroutine
def _one_pipe(model: Model, e: int, step: int, weights: Weights, rng: Generator) -> float:
    """One pipe goes up or down."""
    chance, rung = rng.random(), model.edges[e].rung
    if chance < NEXT_RUNG:
        rung += step
    elif chance < NEXT_RUNG + LOWEST_RUNG:
        rung = 0
    else:
        rung += step * (2 + _below(2, rng))
    return set_rung(model, e, rung, weights)


@subroutine
def _pair(model: Model, e: int, step: int, weights: Weights, rng: Generator) -> float:
    """One pipe goes up and another, mostly on the same route, goes down."""
    other, downstream = e, rng.random() < 0.5
    for _ in range(_up_to(PARTNER_REACH, rng)):
        further = _next_on_route(model, other, downstream, rng)
        if further < 0:
            break
        other = further
    if other == e or rng.random() < ANY_PARTNER:
        other = _any_pipe(model, rng)
    change = set_rung(model, e, model.edges[e].rung + step, weights)
    if not model.edges[other].is_changed:
        change += set_rung(model, other, model.edges[other].rung - step, weights)
    return change


@subroutine
def _path(
    model: Model, e: int, step: int, downstream: bool, more: int, weights: Weights, rng: Generator
) -> float:
    """A pipe, and `more` that follow it on a route, all go up or down."""
    change = 0.0
    for _ in range(1 + more):
        if not model.edges[e].is_changed:
            change += set_rung(model, e, model.edges[e].rung + step, weights)
        e = _next_on_route(model, e, downstream, rng)
        if e < 0:
            break
    return change


@subroutine
def _reroute(model: Model, e: int, step: int, weights: Weights, rng: Generator) -> float:
    """Of two routes that meet at a node, one goes up and the other down."""
    downstream = rng.random() < 0.5
    change = _path(model, e, step, downstream, _up_to(ROUTE_LENGTH, rng), weights, rng)
    n = model.edges[e].up if downstream else model.edges[e].down
    node = model.nodes[n]
    rival = np.int64(model.incident[node.first + _below(node.stop - node.first, rng)])
    if not model.edges[rival].is_changed:
        away = model.edges[rival].up == n
        change += _path(model, int(rival), -step, away, _up_to(ROUTE_LENGTH, rng), weights, rng)
    return change


@subroutine
def _patch(model: Model, e: int, step: int, weights: Weights, rng: Generator) -> float:
    """Connected pipes of one size all go up or down, which keeps their junctions uniform."""
    wanted, rung = np.empty(model.pipes, np.int64), model.edges[e].rung
    for k in range(model.pipes):
        wanted[k] = model.edges[k].rung + (step if model.edges[k].rung == rung else 0)
    return _spread(model, e, wanted, 1 + _up_to(PATCH_SIZE, rng), weights)


@subroutine
def _patch_crossover(model: Model, e: int, mate: Floats, weights: Weights, rng: Generator) -> float:
    """Connected pipes in which the mate differs take its sizes, as in partition crossover."""
    wanted = np.empty(model.pipes, np.int64)
    for k in range(model.pipes):
        wanted[k] = mate[model.edges[k].gene]
    for _ in range(model.pipes):
        if model.edges[e].rung != wanted[e]:
            break
        e = e + 1 if e + 1 < model.pipes else 0
    size = model.pipes if rng.random() < WHOLE_PATCH else 1 + _up_to(PATCH_SIZE, rng)
    return _spread(model, e, wanted, size, weights)


@subroutine
def _spread(model: Model, e: int, wanted: Ints, size: int, weights: Weights) -> float:
    """Put pipes on their `wanted` rungs, breadth first from `e`, up to `size` genes."""
    totals = model.totals[0]
    change, done = set_rung(model, e, wanted[e], weights), 0
    while done < totals.changed < size:
        leader = model.edges[model.changed[done]]
        done += 1
        for k in range(leader.first, leader.stop):
            for n in (model.edges[k].up, model.edges[k].down):
                for at in range(model.nodes[n].first, model.nodes[n].stop):
                    other = np.int64(model.incident[at])
                    if other < model.pipes and totals.changed < size:
                        change += set_rung(model, int(other), wanted[other], weights)
    return change


@subroutine
def _bottleneck(model: Model, weights: Weights, rng: Generator) -> float:
    """Of a few pipes, the one that dissipates most for the price of its next rung is enlarged."""
    chosen, best = 0, -1.0
    for _ in range(2 + _below(MOST_RIVALS, rng)):
        e = _below(model.pipes, rng)
        edge, worth = model.edges[e], 0.0
        if edge.rung + 1 < edge.rungs:
            price = model.options[e, edge.rung + 1].cost - model.options[e, edge.rung].cost
            worth = edge.flow_m3_s * max(edge.loss_m, 0.0) / max(price, 1e-9)
        if worth > best:
            chosen, best = e, worth
    edge = model.edges[chosen]
    rung = min(edge.rung + _up_to(edge.rungs, rng), edge.rungs - 1)
    return set_rung(model, chosen, rung, weights)


@subroutine
def _below(count: int, rng: Generator) -> int:
    """A whole number from 0 to `count` - 1."""
    return int(rng.random() * count)


@subroutine
def _up_to(limit: int, rng: Generator) -> int:
    """A whole number from 1 to below `limit`, log-uniform, so that small changes are usual."""
    return int(limit ** rng.random())


@subroutine
def _any_pipe(model: Model, rng: Generator) -> int:
    e = _below(model.pipes, rng)
    for _ in range(REDRAWS):
        if model.edges[e].rung == 0:
            e = _below(model.pipes, rng)
    return e


@subroutine
def _next_on_route(model: Model, e: int, downstream: bool, rng: Generator) -> int:
    """An edge that follows `e` with the flow or against it, by the square of its flow; or -1."""
    n = model.edges[e].down if downstream else model.edges[e].up
    chosen, total = -1, 0.0
    for k in range(model.nodes[n].first, model.nodes[n].stop):
        other = model.edges[model.incident[k]]
        if (other.up if downstream else other.down) == n:
            total += other.flow_m3_s**2
            if rng.random() * total < other.flow_m3_s**2:
                chosen = model.incident[k]
    return chosen
