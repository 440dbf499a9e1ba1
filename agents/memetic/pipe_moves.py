"""Moves on pipes: a kick, then repair of the pressures, then the savings that the kick allows.

Candidates are made until the estimate says that one is worth simulating.
"""

import numpy as np
from numba import njit

from agents.memetic import estimate as es
from agents.memetic.chance import below, is_new, kernel, uniform
from agents.memetic.estimate import Net, Work, change
from wdsenv.arrays import Floats, Ints

KICKS = ("resize", "pair", "path", "level", "graft", "relieve", "reroute")
RESIZE, PAIR, PATH, LEVEL, GRAFT, RELIEVE, REROUTE = range(len(KICKS))
PLAIN, SCREENED, POLISHED = range(3)  # how much the estimate is trusted
MOVES = 3 * len(KICKS)
TRIES = 10
GRAFT_TRIES = 3  # these take longer to make
REPAIRS = 5


@kernel
def _put(net: Net, work: Work, e: int, rung: int, weights: tuple[float, float]) -> float:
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
    weights: tuple[float, float],
    rng: np.ndarray,
) -> float:
    """Move the next few pipes along a route by one rung."""
    delta = 0.0
    for _ in range(int(most ** uniform(rng))):
        e = _walk(net, work, e, side, rng)
        if e < 0 or work.ints[es.TOUCHED, e]:
            break
        delta += _put(net, work, e, work.ints[es.RUNG, e] + step, weights)
    return delta


@kernel
def _spread(
    net: Net,
    work: Work,
    e: int,
    mate: Floats,
    graft: bool,
    weights: tuple[float, float],
    rng: np.ndarray,
) -> float:
    """Change a connected patch: to the mate's sizes, or from one size to the next."""
    rung, queue = work.ints[es.RUNG], work.ints[es.QUEUE]
    size, target = rung[e], rung[e] + _direction(net, work, e, rng)
    limit = len(net.rungs) if graft and uniform(rng) < 0.7 else int(2 * 12 ** uniform(rng))
    delta, queue[0], queued, at = (
        _put(net, work, e, int(mate[e]) if graft else target, weights),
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
                    delta += _put(net, work, other, int(mate[other]) if graft else target, weights)
                    work.ints[es.TOUCHED, other], queue[queued] = 1, other
                    queued += 1
        at += 1
    return delta


@kernel
def _kick(
    net: Net, work: Work, kind: int, mate: Floats, weights: tuple[float, float], rng: np.ndarray
) -> float:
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
        return _put(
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
        return _put(net, work, e, target, weights)
    delta = _put(net, work, e, rung[e] + step, weights)
    side = below(rng, 2)  # UP or DOWN
    if kind == PAIR:  # another pipe goes the other way
        partner = _partner(net, work, e, side, rng)
        return delta + (
            _put(net, work, partner, rung[partner] - step, weights) if partner != e else 0.0
        )
    delta += _follow(net, work, e, side, step, 20 if kind == PATH else 8, weights, rng)
    if kind == REROUTE:  # a second route that meets the first goes the other way
        node = work.ints[es.UP if side == es.DOWN else es.DOWN, e]
        rival = _neighbour(net, node, rng)
        if not work.ints[es.TOUCHED, rival]:
            away = es.DOWN if work.ints[es.UP, rival] == node else es.UP
            delta += _put(net, work, rival, rung[rival] - step, weights)
            delta += _follow(net, work, rival, away, -step, 8, weights, rng)
    return delta


@kernel
def _repair(
    net: Net, work: Work, count: int, weights: tuple[float, float], rounds: int, rng: np.ndarray
) -> tuple[float, float]:
    """Enlarge the pipes that lift the worst junction most cheaply. Also gives the shortfall."""
    edge, node, ints = work
    delta = 0.0
    worst, least = es.downstream(work, count)
    for _ in range(rounds):
        if least >= 0:
            break
        node[es.WEIGHT] = 0.0
        node[es.WEIGHT, worst] = 1.0
        es.upstream(work, count, es.PULL)
        chosen, best = -1, 0.0
        for e in range(len(net.rungs)):
            up = ints[es.RUNG, e] + 1
            if (
                edge[es.PULL, e] > 0
                and up < net.rungs[e]
                and ints[es.RUNG, e] >= ints[es.PARENT, e]
            ):
                lift = edge[es.PULL, e] * (edge[es.EXTRA, e] - es.extra_loss(net, work, e, up)[0])
                price = net.table[e, up, es.COST] - net.table[e, up - 1, es.COST]
                worth = min(lift, -least) / max(price, 1e-9) * (0.6 + uniform(rng))
                if worth > best:
                    chosen, best = e, worth
        if chosen < 0:
            break
        delta += _put(net, work, chosen, ints[es.RUNG, chosen] + 1, weights)
        worst, least = es.downstream(work, count)
    return delta, max(-least, 0.0)


@kernel
def _harvest(
    net: Net, work: Work, count: int, weights: tuple[float, float], rng: np.ndarray
) -> float:
    """Shrink pipes whose junctions now have pressure to spare; with resilience, also even out."""
    edge, _, ints = work
    total = 0.0
    for _ in range(1 + below(rng, 4)):
        es.spare(work, count)
        chosen, target, best = -1, 0, 0.0
        for e in range(len(net.rungs)):
            if ints[es.TOUCHED, e]:
                continue
            rung, a, b = ints[es.RUNG, e], ints[es.UP, e], ints[es.DOWN, e]
            beside = False
            if weights[1] > 0:
                for node in (a, b):
                    for k in range(net.first[node], net.first[node + 1]):
                        beside |= ints[es.TOUCHED, net.around[k]] > 0
            if not beside and work.node[es.DROP, b] >= 0:
                continue
            for other in (rung - 1, rung + 1):
                if not 0 <= other < net.rungs[e] or (other > rung and not beside):
                    continue
                extra = es.extra_loss(net, work, e, other)[0]
                if other < rung and (extra > edge[es.SPARE, e] or es.too_fast(net, work, e, other)):
                    continue
                delta = weights[0] * (net.table[e, other, es.COST] - net.table[e, rung, es.COST])
                delta += weights[1] * edge[es.PRICE, e] * extra
                if beside:
                    delta = change(net, work, e, other, weights[0], weights[1])
                    change(net, work, e, rung, 0.0, 0.0)
                delta *= 0.6 + uniform(rng)
                if delta < best:
                    chosen, target, best = e, other, delta
        if chosen < 0:
            break
        total += _put(net, work, chosen, target, weights)
        es.downstream(work, count)
    return total


@kernel
def _undo(work: Work, pipes: int) -> None:
    for e in range(pipes):
        if work.ints[es.TOUCHED, e]:
            work.ints[es.RUNG, e], work.ints[es.TOUCHED, e] = work.ints[es.PARENT, e], 0
            work.edge[es.EXTRA, e] = 0.0


@kernel
def _extremes(work: Work, pipes: int) -> tuple[float, float]:
    """The most that any head can have dropped, and risen."""
    drop = rise = 0.0
    for e in range(pipes):
        if work.ints[es.TOUCHED, e]:
            drop += max(work.edge[es.EXTRA, e], 0.0)
            rise -= min(work.edge[es.EXTRA, e], 0.0)
    return drop, rise


@njit(cache=True)
def _propose(
    net: Net,
    work: Work,
    kind: int,
    trust: int,
    count: int,
    least: float,
    headroom: float,
    mate: Floats,
    aim: Floats,
    seen: np.ndarray,
    rng: np.ndarray,
    child: Floats,
) -> None:
    """`aim` is the weights of cost, of resilience and of a metre short, and the change to beat."""
    weights, pipes, ints = (aim[0], aim[1]), len(net.rungs), work.ints
    candidate, best = child.copy(), np.inf
    for _ in range(1 if trust == POLISHED else GRAFT_TRIES if kind == GRAFT else TRIES):
        _undo(work, pipes)
        delta = _kick(net, work, kind, mate, weights, rng)
        if trust == SCREENED and delta + aim[2] * min(least, headroom, 0.0) >= best:
            continue
        if trust != PLAIN:
            if net.max_velocity_m_s < np.inf:
                for e in range(pipes):
                    if (ints[es.TOUCHED, e] or trust == POLISHED) and es.too_fast(
                        net, work, e, ints[es.RUNG, e]
                    ):
                        undone = ints[es.RUNG, e] < ints[es.PARENT, e]
                        delta += _put(
                            net,
                            work,
                            e,
                            ints[es.PARENT, e] if undone else ints[es.RUNG, e] + 1,
                            weights,
                        )
            spent, short = 0.0, 0.0
            drop, rise = _extremes(work, pipes)
            if trust == POLISHED or drop > least or rise > headroom:
                spent, short = _repair(
                    net, work, count, weights, REPAIRS if trust == POLISHED else 0, rng
                )
                spent += aim[2] * es.too_high(work) if headroom < np.inf else 0.0
            delta += spent + aim[2] * (short + min(least, 0.0))
            if trust == POLISHED and short == 0:
                delta += _harvest(net, work, count, weights, rng)
        if delta >= best:
            continue
        for e in range(pipes):
            candidate[e] = ints[es.RUNG, e]
        if is_new(seen, candidate):
            child[:], best = candidate, delta
            if trust == PLAIN or delta < aim[3]:
                return
    for _ in range(TRIES if best == np.inf else 0):  # all near designs are known: go further
        _kick(net, work, RESIZE, mate, weights, rng)
        for e in range(pipes):
            child[e] = ints[es.RUNG, e]
        if is_new(seen, child):
            return


@njit(cache=True)
def propose(
    net: Net,
    work: Work,
    moves: Ints,
    parents: Floats,
    parent: Ints,
    mates: Floats,
    aims: Floats,
    junctions: int,
    seen: np.ndarray,
    rng: np.ndarray,
    children: Floats,
) -> None:
    """Change the children whose move is on pipes. A parent's row is its genome, then its state."""
    width, prepared, count, least, headroom = children.shape[1], -1, 0, 0.0, 0.0
    for k, move in enumerate(moves):
        if move >= MOVES:
            continue
        if parent[k] != prepared:
            prepared = parent[k]
            count = es.prepare(
                net,
                work,
                parents[prepared, :width],
                parents[prepared, width:],
                junctions,
                aims[k, 1] > 0,
            )
            least, headroom = work.node[es.SURPLUS].min(), work.node[es.HEADROOM].min()
        _propose(
            net,
            work,
            move // 3,
            move % 3,
            count,
            least,
            headroom,
            mates[k],
            aims[k],
            seen,
            rng,
            children[k],
        )
