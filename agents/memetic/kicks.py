"""Kicks: the first, random change of a move on pipes. Each returns its estimated effect."""

import numpy as np

from agents.memetic import estimate as es
from agents.memetic.chance import below, kernel, uniform
from agents.memetic.estimate import Net, Weights, Work, change
from wdsenv.arrays import Floats

RESIZE, PAIR, PATH, LEVEL, GRAFT, RELIEVE, REROUTE = KICKS = range(7)


@kernel
def put(net: Net, work: Work, e: int, rung: int, weights: Weights) -> float:
    if e >= len(net.rungs) or not 0 <= rung < net.rungs[e] or rung == work.ints[es.RUNG, e]:
        return 0.0
    work.ints[es.TOUCHED, e] = 1
    return change(net, work, e, rung, weights[0], weights[1])


@kernel
def _neighbour(net: Net, node: int, rng: np.ndarray) -> int:
    return net.around[net.first[node] + below(rng, net.first[node + 1] - net.first[node])]


@kernel
def _direction(net: Net, work: Work, e: int, rng: np.ndarray) -> int:
    rung = work.ints[es.RUNG, e]
    return 1 if rung == 0 or (rung < net.rungs[e] - 1 and uniform(rng) < 0.5) else -1


@kernel
def _pick(net: Net, work: Work, rng: np.ndarray) -> int:
    """Any pipe, but those at the foot of their ladder less often."""
    e = below(rng, len(net.rungs))
    for _ in range(2):
        if work.ints[es.RUNG, e] == 0:
            e = below(rng, len(net.rungs))
    return e


@kernel
def _walk(net: Net, work: Work, e: int, side: int, rng: np.ndarray) -> int:
    """The next edge with the flow (`side` DOWN) or against it, by the size of the flows; or -1."""
    node, chosen, total = work.ints[side, e], -1, 0.0
    for k in range(net.first[node], net.first[node + 1]):
        other = net.around[k]
        if work.ints[side, other] != node:
            total += work.edge[es.FLOW, other] ** 2
            if uniform(rng) * total < work.edge[es.FLOW, other] ** 2:
                chosen = other
    return chosen


@kernel
def _partner(net: Net, work: Work, e: int, side: int, rng: np.ndarray) -> int:
    """Mostly an edge further along the same route, and otherwise any."""
    other = e
    for _ in range(int(12 ** uniform(rng))):
        further = _walk(net, work, other, side, rng)
        if further < 0:
            break
        other = further
    return _pick(net, work, rng) if other == e or uniform(rng) < 0.25 else other


@kernel
def _follow(
    net: Net,
    work: Work,
    e: int,
    side: int,
    step: int,
    most: int,
    weights: Weights,
    rng: np.ndarray,
) -> float:
    """Move the next few pipes along a route by one rung."""
    delta = 0.0
    for _ in range(int(most ** uniform(rng))):
        e = _walk(net, work, e, side, rng)
        if e < 0 or work.ints[es.TOUCHED, e]:
            break
        delta += put(net, work, e, work.ints[es.RUNG, e] + step, weights)
    return delta


@kernel
def _spread(
    net: Net,
    work: Work,
    e: int,
    mate: Floats,
    graft: bool,
    weights: Weights,
    rng: np.ndarray,
) -> float:
    """Change a connected patch: to the mate's sizes, or from one size to the next."""
    rung, queue = work.ints[es.RUNG], work.ints[es.QUEUE]
    size, target = rung[e], rung[e] + _direction(net, work, e, rng)
    limit = len(net.rungs) if graft and uniform(rng) < 0.7 else int(2 * 12 ** uniform(rng))
    delta, queue[0], queued, at = (
        put(net, work, e, int(mate[e]) if graft else target, weights),
        e,
        1,
        0,
    )
    while at < queued:
        for side in (es.UP, es.DOWN):
            node = work.ints[side, queue[at]]
            for k in range(net.first[node], net.first[node + 1]):
                other = net.around[k]
                if other >= len(net.rungs) or work.ints[es.TOUCHED, other] or queued >= limit:
                    continue
                if rung[other] != int(mate[other]) if graft else rung[other] == size:
                    delta += put(net, work, other, int(mate[other]) if graft else target, weights)
                    work.ints[es.TOUCHED, other], queue[queued] = 1, other
                    queued += 1
        at += 1
    return delta


@kernel
def kick(net: Net, work: Work, kind: int, mate: Floats, weights: Weights, rng: np.ndarray) -> float:
    rung, count = work.ints[es.RUNG], len(net.rungs)
    e = _pick(net, work, rng)
    if kind == GRAFT:
        for _ in range(count):
            if rung[e] != mate[e]:
                break
            e = e + 1 if e + 1 < count else 0
    if kind in (GRAFT, LEVEL):
        return _spread(net, work, e, mate, kind == GRAFT, weights, rng)
    if kind == RELIEVE:  # of a few pipes, the one that dissipates most for what a rung costs
        best = -1.0
        for _ in range(2 + below(rng, 30)):
            other = below(rng, count)
            up = min(rung[other] + 1, net.rungs[other] - 1)
            price = net.table[other, up, es.COST] - net.table[other, rung[other], es.COST]
            worth = (
                work.edge[es.FLOW, other]
                * work.edge[es.LOSS, other]
                / max(price, 1e-9)
                * (up > rung[other])
            )
            if worth > best:
                e, best = other, worth
        return put(
            net,
            work,
            e,
            min(rung[e] + int(net.rungs[e] ** uniform(rng)), net.rungs[e] - 1),
            weights,
        )
    step = _direction(net, work, e, rng)
    if kind == RESIZE:
        far = uniform(rng)
        target = (
            rung[e] + step
            if far < 0.8
            else 0
            if far < 0.87
            else rung[e] + step * (2 + below(rng, 2))
        )
        return put(net, work, e, target, weights)
    delta = put(net, work, e, rung[e] + step, weights)
    side = below(rng, 2)  # UP or DOWN
    if kind == PAIR:  # another pipe goes the other way
        partner = _partner(net, work, e, side, rng)
        return delta + (
            put(net, work, partner, rung[partner] - step, weights) if partner != e else 0.0
        )
    delta += _follow(net, work, e, side, step, 20 if kind == PATH else 8, weights, rng)
    if kind == REROUTE:  # a second route that meets the first goes the other way
        node = work.ints[es.UP if side == es.DOWN else es.DOWN, e]
        rival = _neighbour(net, node, rng)
        if not work.ints[es.TOUCHED, rival]:
            away = es.DOWN if work.ints[es.UP, rival] == node else es.UP
            delta += put(net, work, rival, rung[rival] - step, weights)
            delta += _follow(net, work, rival, away, -step, 8, weights, rng)
    return delta
