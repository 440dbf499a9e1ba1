"""The branched networks hidden in a looped one, and their design by linear programming."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra

from agents.ladders import CLOSED, Ladders
from wdsenv.arrays import Floats, Ints
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import State

SHORTFALL_PRICE = 1e3  # of a metre of missing head, in costs of the dearest design
SWAP_WORK = 200_000  # nodes visited in trying other branches


@dataclass(frozen=True)
class Forest:
    """Each junction's supply link and the flow in it, and all links' flows."""

    feeder: Ints
    upstream: Ints
    flow_m3_s: Floats  # by link

    def key(self) -> bytes:
        return self.feeder.tobytes()


class Branching:
    """`reference` is one simulated design. It gives the demands, the sources' heads, and the
    head loss, taken as fixed, of links that are not sized."""

    def __init__(self, problem: Problem, ladders: Ladders, reference: State) -> None:
        network = problem.network
        self.ladders, self.ends, self.junctions = ladders, network.ends, network.junction_count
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
        """Equation 5 for n = 1: with no capacities, the least-cost flow follows shortest paths."""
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
        return Forest(np.array(feeder), np.array(upstream), flow)

    def surrogate(self, forest: Forest, exponent: float) -> float:
        """Equation 5."""
        return float(self.length_m @ np.abs(forest.flow_m3_s) ** exponent)

    def improved(self, forest: Forest, exponent: float) -> Forest:
        """A local minimum of equation 5 for n < 1, by moving the cut round each loop."""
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
            node < self.junctions and node not in barred and link != feeder[node] and len(found) < 4
        ):
            (feeder[node], link), (upstream[node], node, other) = (
                (link, feeder[node]),
                (other, upstream[node], node),
            )
            found.append(self._forest(feeder, upstream))
        return found

    def decompositions(self, exponents: list[float]) -> list[Forest]:
        """Section 2.2: the distinct forests for these exponents."""
        forest, found = self.shortest(self.length_m), {}
        for exponent in sorted(exponents, reverse=True) if forest else ():
            assert forest
            forest = forest if exponent == 1 else self.improved(forest, exponent)
            found[forest.key()] = forest
        return list(found.values())

    def design(
        self,
        forest: Forest,
        pressure_ratio: float,
        resilience: float,
        max_velocity_m_s: float | None = None,
    ) -> Floats:
        """Algorithm A2, equations 6 to 9: the share of each pipe's length on each rung.

        Heads are variables, which keeps the programme sparse. Where no design meets the limits,
        it gives the one that comes nearest. Pipes outside the forest get the lowest rung.
        """
        ladders, count = self.ladders, self.junctions
        flow = forest.flow_m3_s[ladders.link]
        drag = ladders.resistance(flow)
        loss = drag * (np.sign(flow) * np.abs(flow) ** ladders.exponent)[:, None]
        fed = np.flatnonzero(self.item[forest.feeder] >= 0)
        items = self.item[forest.feeder[fed]]
        rung, top = np.arange(drag.shape[1]), ladders.rungs[items, None] - 1
        useful = (drag[items] < CLOSED / 2) & (
            np.abs(loss[items]) < 10 * np.ptp([*self.head_m, *self.elevation_m])
        )
        if max_velocity_m_s:
            useful &= np.abs(flow[items, None]) <= max_velocity_m_s * ladders.area_m2[items]
        at, rungs = np.nonzero((useful & (rung <= top)) | (rung == top))
        shares, nodes = np.arange(len(at)), np.arange(count)

        # A junction's head + the loss in its feeder - the head upstream = 0.
        inner = forest.upstream < count
        known = np.where(inner, 0, self.head_m[forest.upstream])
        fixed = self.item[forest.feeder] < 0
        scale = np.abs(forest.flow_m3_s[forest.feeder]) / np.maximum(
            np.abs(self._reference_flow[forest.feeder]), 1e-9
        )
        drop = self.head_m[forest.upstream] - self.head_m[:count]
        known -= fixed * np.where(
            self._is_pipe[forest.feeder], np.abs(drop) * scale.clip(0, 10) ** ladders.exponent, drop
        )
        heads = sparse.eye_array(count) - sparse.coo_array(
            (np.ones(inner.sum()), (nodes[inner], forest.upstream[inner])), (count, count)
        )
        losses = sparse.coo_array((loss[items[at], rungs], (fed[at], shares)), (count, len(at)))
        whole = sparse.coo_array(
            (np.ones(len(at)), (at, shares)), (len(items), len(at))
        )  # equation 7
        slack = sparse.coo_array((count, count + 1))
        equal = sparse.block_array([[losses, heads, slack], [whole, None, None]])

        limited = np.isfinite(self.min_head_m)
        desired = self.elevation_m + pressure_ratio * np.where(
            limited, self.min_head_m - self.elevation_m, 0
        )
        weight = self.demand_m3_s / max(self.demand_m3_s.sum(), 1e-12)
        supplied = (
            forest.flow_m3_s[forest.feeder[~inner]]
            @ self.head_m[forest.upstream[~inner]]
            / max(self.demand_m3_s.sum(), 1e-12)
        )
        needed = weight @ desired + resilience * (supplied - weight @ desired)  # equation 9
        above = sparse.vstack(
            [sparse.eye_array(count), sparse.coo_array(weight[None])]
        )  # equation 8
        limits = sparse.hstack(
            [sparse.coo_array((count + 1, len(at))), above, sparse.eye_array(count + 1)]
        ).tocsr()
        active = np.append(limited, resilience > 0)
        prices = ladders.cost[items[at], rungs] / max(ladders.cost.max(axis=1).sum(), 1e-12)
        solution = linprog(
            np.concatenate(
                [1e3 * prices, np.zeros(count), np.full(count + 1, 1e3 * SHORTFALL_PRICE)]
            ),
            -limits[active],
            -np.append(desired, needed)[active],
            equal,
            np.append(known, np.ones(len(items))),
            [(0, None)] * len(at) + [(None, None)] * count + [(0, None)] * (count + 1),
        )
        result = np.zeros(drag.shape)
        result[:, 0] = 1
        result[items, 0] = 0
        result[items[at], rungs] = (
            solution.x[: len(at)] if solution.success else rungs == top[at, 0]
        )
        return result
