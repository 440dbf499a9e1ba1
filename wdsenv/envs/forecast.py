"""What a larger or smaller size would do for each pipe, if the flows stayed as they are."""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.envs.downstream import Downstream, downstream
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.scores import State
from wdsenv.problem.view import Graph

TINY = 1e-12  # stands in for 0 under a logarithm or a division


class Forecast(NamedTuple):
    """Tables of (designs, pipes). A pipe and its twin count as one."""

    flow_m3_s: Floats
    drop_m: Floats  # of the head, from its first node to its second
    share: Floats  # these four are those of `Downstream`
    served_m3_s: Floats
    price: Floats
    least_surplus_m: Floats
    gain: Floats  # ln(the share of its head loss that a larger size saves / what that costs)
    waste: Floats  # ln(the share that a smaller size adds / what that saves)
    extra: Floats  # the share that the next smaller size adds


class Forecaster:
    """Makes forecasts for one network.

    Args:
        graph: The network.
        ladders: Its pipes' options.
    """

    def __init__(self, graph: Graph, ladders: Ladders) -> None:
        self._graph, self._ladders, self._ends = graph, ladders, graph.ends[ladders.link]
        self._twinned = np.flatnonzero(ladders.twin >= 0)
        self._optional = ladders.area_m2[:, 0] == 0  # its lowest rung is not to build it
        self._drag = drag = ladders.resistance()

        # A catalogue may have a size that is a poor bargain, so each rung looks past the next one.
        change = np.abs(drag[:, None] / drag[:, :, None] - 1)  # (pipes, from rung, to rung)
        price_gap = np.abs(ladders.cost[:, None] - ladders.cost[:, :, None])
        per_cost = change / np.maximum(price_gap, TINY)
        higher = np.triu(np.ones(per_cost.shape[1:], bool), 1)
        gain = np.log(np.where(higher, per_cost, 0).max(axis=2) + TINY**2)
        waste = np.log(np.where(higher.T, per_cost, np.inf).min(axis=2) + TINY**2)
        below = np.maximum(np.arange(drag.shape[1]) - 1, 0)
        self._tables = np.array([gain, waste, drag[:, below] / drag - 1])

    def forecast(self, state: State, rungs: Ints, price: Floats, surplus_m: Floats) -> Forecast:
        """Forecast every pipe's moves.

        Args:
            state: The designs' hydraulics.
            rungs: Their sizes, (designs, pipes).
            price: What a metre of head is worth at each junction, (designs, junctions).
            surplus_m: What each junction has to spare, in the same shape.

        Returns:
            The forecasts.
        """
        demand = state.demand_m3_s[:, : self._graph.junctions].clip(0)
        found = downstream(self._graph.ends, state.flow_m3_s, demand, price, surplus_m)
        forecast = Forecast(
            self._with_twins(np.abs(state.flow_m3_s)),
            state.head_m[:, self._ends[:, 0]] - state.head_m[:, self._ends[:, 1]],
            self._with_twins(found.share),
            self._with_twins(found.served_m3_s),
            self._with_twins(found.price),
            found.least_surplus_m[:, self._ladders.link],
            *self._tables[:, np.arange(len(self._ends)), rungs],
        )
        if self._optional.any():
            self._correct_optional(forecast, found, rungs)
        return forecast

    def _with_twins(self, by_link: Floats) -> Floats:
        by_pipe = by_link[:, self._ladders.link]
        by_pipe[:, self._twinned] += by_link[:, self._ladders.twin[self._twinned]]
        return by_pipe

    def _correct_optional(self, forecast: Forecast, found: Downstream, rungs: Ints) -> None:
        """To build or omit a pipe must move flow: from or to its lower junction's other feeds."""
        junctions, exponent = self._graph.junctions, self._ladders.exponent
        first_cost = self._ladders.cost[:, 1] + TINY
        lower = np.where(forecast.drop_m > 0, self._ends[:, 1], self._ends[:, 0])
        inflow, *fed = np.take_along_axis(found.at_junctions, lower.clip(0, junctions - 1)[None], 2)

        unbuilt = self._optional & (rungs == 0) & (lower < junctions)
        new_flow = (np.abs(forecast.drop_m) / self._drag[:, 1]) ** (1 / exponent)
        relief = 1 - (inflow / (inflow + new_flow + TINY)) ** exponent
        forecast.gain[unbuilt] = np.log(relief / first_cost + TINY**2)[unbuilt]
        tables = forecast.served_m3_s, forecast.price, forecast.least_surplus_m
        for table, values in zip(tables, fed):
            table[unbuilt] = values[unbuilt]

        smallest = self._optional & (rungs == 1)
        burden = (1 - forecast.share).clip(TINY) ** -exponent - 1 + TINY
        forecast.waste[smallest] = np.log(burden / (forecast.share + TINY) / first_cost)[smallest]
        forecast.extra[smallest] = burden[smallest]
