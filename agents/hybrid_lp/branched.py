"""The branched networks hidden in a looped one, and their design by linear programming."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from agents.hybrid_lp.programme import Programme
from wdsenv.arrays import Floats, Ints
from wdsenv.problem.ladders import CLOSED, Ladders
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import State
from wdsenv.problem.view import View

SWAP_WORK = 200_000  # nodes visited in trying other branches, which bounds the time
MOST_REVERSED = 4  # junctions whose supply one swap turns round
MOST_FLOW_RATIO = 10  # a fixed pipe's loss is scaled up to this many times its simulated flow
HOPELESS = 10  # an option that loses this many times the network's range of heads is left out


@dataclass(frozen=True)
class Forest:
    """A branched layout: one tree for each source."""

    feeder: Ints  # the link that supplies each junction
    upstream: Ints  # the node at its other end
    flow_m3_s: Floats  # of each link, away from the source
    order: Ints  # the junctions, each before the one that supplies it

    def key(self) -> bytes:
        """Equal for equal layouts."""
        return self.feeder.tobytes()


class Branching:
    """A looped network, to be cut into trees. Equations are those of Creaco and Franchini (2014).

    Args:
        problem: The problem, or its view.
        ladders: Its pipes' options.
        reference: One simulated design. It gives the demands, the sources' heads, and the head
            loss of the links that are not sized.

    Attributes:
        item: Each link's place in `ladders`, or -1.
        links: Those that a layout may use.
    """

    def __init__(self, problem: Problem | View, ladders: Ladders, reference: State) -> None:
        network = View.of(problem).graph
        self.ladders, self.ends, self.junctions = ladders, network.ends, network.junctions
        self.head_m, self.demand_m3_s = (
            reference.head_m[0],
            reference.demand_m3_s[0, : self.junctions],
        )
        self.min_head_m = self.head_m[: self.junctions] - reference.surplus_m[0]
        self.elevation_m = network.elevation_m[: self.junctions]
        self.length_m = np.maximum(network.length_m, 1e-3)
        self.item = np.full(len(self.ends), -1)
        self.item[ladders.link] = np.arange(len(ladders))
        self._reference_flow = reference.flow_m3_s[0]
        self._is_pipe = network.is_pipe
        usable = (
            (self._reference_flow != 0) | (network.is_pipe & network.starts_open) | (self.item >= 0)
        )
        self.links = np.setdiff1d(np.flatnonzero(usable), ladders.twin)

    def shortest(self, weights: Floats) -> Forest | None:
        """Equation 5 for n = 1: with no capacities, the least-cost flow follows shortest paths.

        Args:
            weights: The length of each link.

        Returns:
            The layout, or None if some junction cannot be reached.
        """
        links = self.links[np.argsort(-weights[self.links], kind="stable")]
        between = {
            (min(a, b), max(a, b)): k
            for k, (a, b) in zip(links.tolist(), self.ends[links].tolist())
        }
        nodes, pairs = len(self.head_m), np.array(list(between), dtype=np.int32).T
        graph = sparse.csr_array((weights[list(between.values())], pairs), (nodes, nodes))
        sources = np.arange(self.junctions, nodes)
        _, upstream, _ = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
        upstream = upstream[: self.junctions].astype(int)
        if (upstream < 0).any():
            return None
        return self._forest(
            [between[min(n, u), max(n, u)] for n, u in enumerate(upstream.tolist())],
            upstream.tolist(),
        )

    def _forest(self, feeder: list[int], upstream: list[int]) -> Forest:
        through, waiting = (
            self.demand_m3_s.tolist(),
            np.bincount(upstream, minlength=len(self.head_m)).tolist(),
        )
        ready = [node for node in range(self.junctions) if not waiting[node]]
        for node in ready:
            if (above := upstream[node]) < self.junctions:
                through[above] += through[node]
                waiting[above] -= 1
                if not waiting[above]:
                    ready.append(above)
        flow = np.zeros(len(self.ends))
        flow[feeder] = through
        return Forest(np.array(feeder), np.array(upstream), flow, np.array(ready))

    def surrogate(self, forest: Forest, exponent: float) -> float:
        """Equation 5, which stands in for the cost of a layout.

        Args:
            forest: The layout.
            exponent: Of the flow, from 0 to 1.

        Returns:
            The sum of length x flow^exponent.
        """
        return float(self.length_m @ np.abs(forest.flow_m3_s) ** exponent)

    def improved(self, forest: Forest, exponent: float) -> Forest:
        """Find a local minimum of equation 5, by moving the cut round each loop.

        Args:
            forest: The layout to start from.
            exponent: Of the flow, below 1.

        Returns:
            A layout that is no worse.
        """
        best, tries, better = self.surrogate(forest, exponent), SWAP_WORK // self.junctions, True
        while better:
            better = False
            for link in np.setdiff1d(self.links, forest.feeder).tolist():
                for node, other in (self.ends[link].tolist(), self.ends[link, ::-1].tolist()):
                    for rival in self._refed(forest, link, node, other):
                        if (tries := tries - 1) < 0:
                            return forest
                        if (value := self.surrogate(rival, exponent)) < best * (1 - 1e-12):
                            forest, best, better = rival, value, True
        return forest

    def _refed(self, forest: Forest, link: int, node: int, other: int) -> list[Forest]:
        """Feed `node` from `other` through `link`, and with it the next few junctions upstream."""
        feeder, upstream, found = forest.feeder.tolist(), forest.upstream.tolist(), list[Forest]()
        above, barred = other, set()
        while above < self.junctions:
            barred.add(above)
            above = upstream[above]
        while (
            node < self.junctions
            and node not in barred
            and link != feeder[node]
            and len(found) < MOST_REVERSED
        ):
            (feeder[node], link), (upstream[node], node, other) = (
                (link, feeder[node]),
                (other, upstream[node], node),
            )
            found.append(self._forest(feeder, upstream))
        return found

    def decompositions(self, exponents: list[float]) -> list[Forest]:
        """Section 2.2: cut the network into trees.

        Args:
            exponents: Of the flow in equation 5.

        Returns:
            The distinct layouts; none if some junction cannot be reached.
        """
        forest, found = self.shortest(self.length_m), {}
        for exponent in sorted(exponents, reverse=True) if forest else ():
            assert forest
            forest = forest if exponent == 1 else self.improved(forest, exponent)
            found[forest.key()] = forest
        return list(found.values())

    def pipe_losses_m(self, forest: Forest) -> Floats:
        """Find the head losses in the sized pipes.

        Args:
            forest: The layout, which gives the flows.

        Returns:
            Metres, (pipes, rungs).
        """
        flow = forest.flow_m3_s[self.ladders.link]
        signed_power = np.sign(flow) * np.abs(flow) ** self.ladders.exponent
        return self.ladders.resistance(flow) * signed_power[:, None]

    def fixed_losses_m(self, forest: Forest) -> Floats:
        """The head loss in each junction's feeder in a `forest`; 0 where that is a sized pipe.

        A pipe's simulated loss is scaled to its new flow. A pump or a valve keeps its own.
        """
        feeder = forest.feeder
        simulated = np.maximum(np.abs(self._reference_flow[feeder]), 1e-9)
        ratio = np.minimum(np.abs(forest.flow_m3_s[feeder]) / simulated, MOST_FLOW_RATIO)
        drop_m = self.head_m[forest.upstream] - self.head_m[: self.junctions]
        scaled_m = np.abs(drop_m) * ratio**self.ladders.exponent
        return (self.item[feeder] < 0) * np.where(self._is_pipe[feeder], scaled_m, drop_m)

    def design(
        self,
        forest: Forest,
        pressure_ratio: float,
        resilience: float,
        max_velocity_m_s: float | None = None,
    ) -> Floats:
        """Algorithm A2, equations 6 to 9: the cheapest design of a layout.

        Args:
            forest: The layout.
            pressure_ratio: The pressure to give each junction, as a share of its minimum.
            resilience: The least resilience index, or 0 for none.
            max_velocity_m_s: The limit, if there is one.

        Returns:
            The share of each pipe's length on each rung. Pipes outside the layout get the lowest.
            Where no design meets the limits, it is the one that comes nearest.
        """
        ladders, loss_m = self.ladders, self.pipe_losses_m(forest)
        fed = np.flatnonzero(self.item[forest.feeder] >= 0)
        pipes = self.item[forest.feeder[fed]]
        flow = forest.flow_m3_s[ladders.link]
        rung, top = np.arange(loss_m.shape[1]), ladders.rungs[:, None] - 1
        useful = (ladders.resistance(flow) < CLOSED / 2) & (rung <= top)
        useful &= np.abs(loss_m) < HOPELESS * np.ptp([*self.head_m, *self.elevation_m])
        if max_velocity_m_s:
            useful &= np.abs(flow[:, None]) <= max_velocity_m_s * ladders.area_m2
        at, rungs = np.nonzero((useful | (rung == top))[pipes])

        limited = np.isfinite(self.min_head_m)
        min_pressure_m = np.where(limited, self.min_head_m - self.elevation_m, 0)
        desired_m = self.elevation_m + pressure_ratio * min_pressure_m
        total_m3_s = max(self.demand_m3_s.sum(), 1e-12)
        weight = self.demand_m3_s / total_m3_s
        at_source = forest.upstream >= self.junctions
        source_m = np.where(at_source, self.head_m[forest.upstream], 0)
        supplied_m = forest.flow_m3_s[forest.feeder] @ source_m / total_m3_s
        mean_m = weight @ desired_m + resilience * (supplied_m - weight @ desired_m)  # equation 9
        lengths = Programme(
            junction=fed[at],
            price=ladders.cost[pipes[at], rungs] / max(ladders.cost.max(axis=1).sum(), 1e-12),
            loss_m=loss_m[pipes[at], rungs],
            upstream=forest.upstream,
            known_m=source_m - self.fixed_losses_m(forest),
            min_head_m=np.where(limited, desired_m, -np.inf),
            weight=weight,
            min_mean_head_m=float(mean_m) if resilience > 0 else -np.inf,
        ).solve()

        shares = np.zeros(loss_m.shape)
        shares[:, 0] = 1
        shares[pipes, 0] = 0
        shares[pipes[at], rungs] = rungs == top[pipes[at], 0] if lengths is None else lengths
        return shares
