"""A model of a network's head losses near one design, with the flows held as they are."""

import heapq
from collections.abc import Callable

import numpy as np
from scipy import sparse

from agents.sizing.options import Options
from agents.sizing.tracing import Streams, losses_by_group, lost_on_the_way, streams
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.problem.moments import Moments
from wdsenv.problem.view import Graph

THROTTLING_M = 0.5  # a valve that burns more head than this shields the nodes behind it
TINY_M = 1e-6  # keeps a ratio finite where nothing is lost, or nothing is left

Move = tuple[float, int]  # its merit, and the rank that it leads to


class LossModel:
    """The head lost on the way to each critical place, split among the groups of pipes.

    A place is a junction at one of its critical moments, a tank while it fills, or, in the last
    row, the mean of all water. If a group's resistance grows by some factor, so does its part of
    each loss. In a loop that overstates the change, as the flow would move aside.

    Args:
        graph: The network.
        options: The pipes' options.
        ranks: The design.
        moments: What EPANET computed for it.

    Attributes:
        loss_m: The sparse matrix of losses, (places, groups).
        surplus_m: What each place may lose besides; inf for tanks and the mean.
        tank: Each place's tank, or -1.
        relative: Each option's resistance over that of the design's own, (groups, ranks).
        headroom: The largest `relative` at which each group keeps its velocity and gradient.
    """

    def __init__(self, graph: Graph, options: Options, ranks: Ints, moments: Moments) -> None:
        self._graph, self._options, self.ranks = graph, options, ranks
        self.relative = options.relative_resistance(ranks)
        sized = options.group >= 0
        self.headroom = np.full(len(ranks), np.inf)
        np.minimum.at(self.headroom, options.group[sized], moments.headroom[sized])

        drop_m = np.abs(moments.head_m[:, graph.ends[:, 0]] - moments.head_m[:, graph.ends[:, 1]])
        drop_m = np.nan_to_num(drop_m) * (moments.flow_m3_s != 0)
        loss_m, nodes = drop_m * sized, len(graph.elevation_m)
        surplus_m = np.pad(moments.surplus_m, ((0, 0), (0, nodes - graph.junctions)))
        surplus_m[:, graph.junctions :] = np.inf
        paths = [
            self._paths(*moment)
            for moment in zip(moments.flow_m3_s, moments.head_m, drop_m, surplus_m)
        ]
        lost_m = np.array(
            [lost_on_the_way(f, loss, passes, nodes) for (f, passes), loss in zip(paths, loss_m)]
        )
        chosen = _critical(surplus_m, lost_m)
        filling = np.flatnonzero(moments.filling >= 0)
        chosen[filling, graph.tanks[moments.filling[filling]]] = True

        entries, places = [], 0
        for (flows, passes), loss, targets in zip(paths, loss_m, map(np.flatnonzero, chosen)):
            rows, *rest = losses_by_group(flows, loss, passes, nodes, targets, options.group)
            entries.append((rows + places, *rest))
            places += len(targets)
        flow = np.abs(np.nan_to_num(moments.flow_m3_s))
        mean_m = (flow * loss_m).sum(axis=0) / max(flow.max(axis=1).sum(), TINY_M)
        entries.append((np.full(sized.sum(), places), options.group[sized], mean_m[sized]))
        rows, groups, metres = map(np.concatenate, zip(*entries))
        self.loss_m = sparse.csc_array((metres, (rows, groups)), (places + 1, len(ranks)))
        self.surplus_m = np.append(surplus_m[chosen], np.inf)
        tank_at = np.full(nodes, -1)
        tank_at[graph.tanks] = np.arange(len(graph.tanks))
        self.tank = np.append(tank_at[np.nonzero(chosen)[1]], -1)

    def _paths(
        self, flow_m3_s: Floats, head_m: Floats, drop_m: Floats, surplus_m: Floats
    ) -> tuple[Streams, Bools]:
        """One moment's streams. A valve's inlet may lose what the valve burns, in `surplus_m`."""
        graph = self._graph
        flows = streams(graph.ends, flow_m3_s, head_m, graph.junctions)
        throttles = ~graph.is_pipe & (drop_m > THROTTLING_M)
        throttles[graph.pumps] = False
        shields, from_junction = throttles[flows.link], flows.upstream < graph.junctions
        inlets = shields & from_junction
        np.minimum.at(surplus_m, flows.upstream[inlets], drop_m[flows.link[inlets]])
        return flows, from_junction & ~shields

    def added_m(self, ranks: Ints) -> Floats:
        """What each place would lose besides under another design.

        Args:
            ranks: That design.

        Returns:
            Metres for each place; negative where it gains head.
        """
        return self.loss_m @ (self.relative[np.arange(len(ranks)), ranks] - 1)

    def lost_m(self) -> Floats:
        """What each place loses under the model's own design."""
        return self.loss_m @ np.ones(len(self.ranks))

    def weakened(self, ranks: Ints, slack_m: Floats, floor: Ints) -> Ints:
        """Take the steps down that save most for the slack that they use, while any fits.

        Args:
            ranks: The design to begin with.
            slack_m: What each place may lose beyond its loss under the model's own design.
            floor: The lowest rank that each group may take.

        Returns:
            The cheaper design.
        """
        cost, useful = self._options.cost, self._options.useful
        ranks, left_m = ranks.copy(), np.maximum(slack_m - self.added_m(ranks), 0) + TINY_M

        def best_move(group: int) -> Move | None:
            now, relative = ranks[group], self.relative[group]
            lower = next((k for k in range(now - 1, floor[group] - 1, -1) if useful[group, k]), -1)
            if lower < 0 or not relative[lower] <= min(self.headroom[group], 1 / TINY_M):
                return None
            places, loss_m = self._column(group)
            used = loss_m * (relative[lower] - relative[now]) / left_m[places]
            if len(used) and used.max() >= 1:
                return None
            return (cost[group, now] - cost[group, lower]) / (used.sum() + TINY_M), lower

        self._greedily(best_move, ranks, left_m)
        return ranks

    def strengthened(self, ranks: Ints, slack_m: Floats, ceiling: Ints) -> Ints:
        """Take the steps up that cure most for their price, until no place is short of head.

        Args:
            ranks: The design to begin with.
            slack_m: What each place may lose beyond its loss under the model's own design.
                A negative value is head that it must gain.
            ceiling: The highest rank that each group may take.

        Returns:
            The stronger design, which cures as much as the ceiling allows.
        """
        cost = self._options.cost
        fitting = (self.relative <= self.headroom[:, None]) & self._options.useful
        least = np.where(fitting.any(axis=1), fitting.argmax(axis=1), ceiling)
        ranks = np.where(self.headroom < 1, np.clip(least, ranks, ceiling), ranks)
        left_m = slack_m - self.added_m(ranks)

        def best_move(group: int) -> Move | None:
            now, (places, loss_m) = ranks[group], self._column(group)
            short = left_m[places] < 0
            if now >= ceiling[group] or not short.any():
                return None
            higher = np.arange(now + 1, ceiling[group] + 1)
            gain = self.relative[group, now] - self.relative[group, higher]
            cured = np.minimum(gain[:, None] * loss_m[short], -left_m[places[short]]).sum(axis=1)
            merit = cured / np.maximum(cost[group, higher] - cost[group, now], TINY_M)
            return (merit.max(), higher[merit.argmax()]) if cured.max() > TINY_M else None

        self._greedily(best_move, ranks, left_m)
        return ranks

    def exchanged(self, slack_m: Floats, overdraft_m: float, floor: Ints) -> Ints:
        """Shrink too far, then make up for it where that is cheapest: one trunk for many branches.

        Args:
            slack_m: What each place may lose beyond its loss under the model's own design.
            overdraft_m: By how much the first step may go beyond that.
            floor: The lowest rank that each group may take.

        Returns:
            A design that keeps to `slack_m`, which need not be cheaper.
        """
        ranks = self.weakened(self.ranks, slack_m + overdraft_m, floor)
        ranks = self.strengthened(ranks, slack_m, self._options.strongest)
        return self.weakened(ranks, slack_m, floor)

    def _column(self, group: int) -> tuple[Ints, Floats]:
        span = slice(*self.loss_m.indptr[group : group + 2])
        return self.loss_m.indices[span], self.loss_m.data[span]

    def _greedily(
        self, best_move: Callable[[int], Move | None], ranks: Ints, left_m: Floats
    ) -> None:
        """Make the best move again and again, changing `ranks` and `left_m`.

        A move only loses merit as others are made, so just the one in front is judged afresh.
        """
        queue = [(-np.inf, group) for group in range(len(ranks))]
        while queue:
            group = heapq.heappop(queue)[1]
            if not (move := best_move(group)):
                continue
            merit, rank = move
            if not queue or merit >= -queue[0][0]:
                places, loss_m = self._column(group)
                change = self.relative[group, rank] - self.relative[group, ranks[group]]
                left_m[places] -= loss_m * change
                ranks[group] = rank
            heapq.heappush(queue, (-merit, group))


def _critical(surplus_m: Floats, lost_m: Floats) -> Bools:
    """Which nodes to watch at which moments, (moments, nodes).

    Each node with a limit is watched when it has least to spare, and when it would first run out
    if all losses grew alike. Each moment, such as a fire, also has its own tightest node.
    """
    strain = (lost_m + TINY_M) / np.maximum(surplus_m, TINY_M)
    chosen = np.zeros(surplus_m.shape, bool)
    moments, nodes = map(np.arange, surplus_m.shape)
    chosen[surplus_m.argmin(axis=0), nodes] = chosen[strain.argmax(axis=0), nodes] = True
    chosen[moments, strain.argmax(axis=1)] = True
    return chosen & np.isfinite(surplus_m)
