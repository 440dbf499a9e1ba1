"""Moves on pipes: a kick, then repair of the pressures, then the savings that the kick allows.

Candidates are made until the estimate says that one is worth simulating.
"""

import numpy as np
from numba import njit

from agents.memetic import estimate as es
from agents.memetic.chance import below, is_new, kernel, uniform
from agents.memetic.estimate import Net, Weights, Work, change
from agents.memetic.kicks import GRAFT, KICKS, RESIZE, kick, put
from wdsenv.arrays import Floats, Ints

PLAIN, SCREENED, POLISHED = range(3)  # how much the estimate is trusted
MOVES = 3 * len(KICKS)
TRIES = 10
GRAFT_TRIES = 3  # these take longer to make
REPAIRS = 5


@kernel
def _slow_down(net: Net, work: Work, everywhere: bool, weights: Weights) -> float:
    """Where water would be too fast, undo a shrinking or else enlarge the pipe."""
    delta = 0.0
    for e in range(len(net.rungs) if net.max_velocity_m_s < np.inf else 0):
        rung, before = work.ints[es.RUNG, e], work.ints[es.PARENT, e]
        if (everywhere or work.ints[es.TOUCHED, e]) and es.too_fast(net, work, e, rung):
            delta += put(net, work, e, before if rung < before else rung + 1, weights)
    return delta


@kernel
def _repair(
    net: Net, work: Work, count: int, weights: Weights, rounds: int, rng: np.ndarray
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
        delta += put(net, work, chosen, ints[es.RUNG, chosen] + 1, weights)
        worst, least = es.downstream(work, count)
    return delta, max(-least, 0.0)


@kernel
def _harvest(net: Net, work: Work, count: int, weights: Weights, rng: np.ndarray) -> float:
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
        total += put(net, work, chosen, target, weights)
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
        delta = kick(net, work, kind, mate, weights, rng)
        if trust == SCREENED and delta + aim[2] * min(least, headroom, 0.0) >= best:
            continue
        if trust != PLAIN:
            delta += _slow_down(net, work, trust == POLISHED, weights)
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
        kick(net, work, RESIZE, mate, weights, rng)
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
            genome, state = parents[prepared, :width], parents[prepared, width:]
            count = es.prepare(net, work, genome, state, junctions, aims[k, 1] > 0)
            least, headroom = work.node[es.SURPLUS].min(), work.node[es.HEADROOM].min()
        kind, trust, mate, aim = move // 3, move % 3, mates[k], aims[k]
        _propose(net, work, kind, trust, count, least, headroom, mate, aim, seen, rng, children[k])
