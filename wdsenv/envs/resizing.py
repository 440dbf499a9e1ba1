"""Designs whose pipes move one size at a time, and their hydraulics as numbers without units.

Heads are measured against the head that is available at a junction, flows against the whole demand,
and prices against the design's cost. So a policy can be carried from one network to any other.
"""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.envs.base import LIMIT
from wdsenv.envs.forecast import TINY, Forecaster
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.scores import State
from wdsenv.problem.view import View

LEAST_HEAD_SHARE = 0.1  # of the mean: no junction counts as having less head available
LEAST_COST_SHARE = 0.02  # of the typical cost; a network as built costs nothing, which is no scale
NEAR = 0.05  # within this share of a limit, features are at their most sensitive

# Urgency is a Lagrange multiplier: the share of the cost that it would be worth paying to give a
# junction its whole available head again. It is kept in units of 1 / junctions.
FIRST_URGENCY = 0.3  # cost goes with about the -0.3th power of the head that may be lost
URGENCY_STEP = 0.2  # the most that its logarithm changes in a step
URGENCY_BAND = 0.2  # the surplus, as a share of the available head, at which it nearly does so
URGENCY_ALARM = 3.0  # added for each whole step short, so that a forgotten junction is heard
MOST_URGENCY = 100.0  # times the whole cost; a junction that nothing helps must not overflow


class PipeFeatures(NamedTuple):
    """Tables of (designs, pipes). Forecasts of a move hold the flows as they are."""

    pressure_gain: Floats  # ln(what a larger size's head is worth at the urgencies / its cost)
    pressure_loss: Floats  # ln(what a smaller size's lost head is worth / what it saves)
    power_gain: Floats  # ln(share of the available power that a larger size saves / of the cost)
    power_loss: Floats  # the same for what a smaller size wastes and saves
    surplus: Floats  # asinh(the least surplus downstream / `NEAR` of the mean available head)
    room: Floats  # asinh(that surplus / the head that the next smaller size would lose)
    head_loss: Floats  # asinh(its own / `NEAR` of the mean available head)
    speed: Floats  # tanh((velocity / its limit - 1) / `NEAR`), which is -1 without a limit
    speed_if_smaller: Floats  # the same at the next smaller size
    feed_share: Floats  # its part in the inflow of the junction that it feeds
    demand_share: Floats  # the square root of its part in the whole demand
    width: Floats  # ln(its diameter / the mean of the pipes at its two ends)
    can_grow: Bools
    can_shrink: Bools
    last_move: Ints  # -1, 0 or 1
    worst_surplus: Floats  # as `surplus`, of the whole network


class NodeFeatures(NamedTuple):
    """Tables of (designs, nodes). All are 0 at a reservoir or tank."""

    is_junction: Floats
    surplus: Floats  # the head above its minimum / the available head
    excess: Floats  # the head above its maximum, if any / the available head
    demand: Floats  # its own / the mean
    urgency: Floats  # ln; it grows while the junction is short of pressure, and else fades


class Resizing:
    """Copies of one design, each of which then goes its own way. Other variables stay as they are.

    Call `observe` with the hydraulics of `X`, then `move`, and so on in turn.

    Args:
        view: A problem in which some pipe has a choice.

    Attributes:
        ladders: Each pipe's options in order of capacity.
        X: The designs, (designs, variables).
    """

    def __init__(self, view: View) -> None:
        self._view, self.ladders = view, Ladders(view)
        ladders = self.ladders
        self._pipes, self._ends = np.arange(len(ladders)), view.graph.ends[ladders.link]
        self._degree = np.bincount(self._ends.ravel(), minlength=len(view.graph.elevation_m))
        self._forecaster = Forecaster(view.graph, ladders)
        self.begin(view.space.start)

    def begin(self, x: Floats, copies: int = 1) -> None:
        """Start anew.

        Args:
            x: The design. A pipe whose option is not on its ladder takes the nearest that is.
            copies: How many.
        """
        self._urgency = np.full((copies, self._view.graph.junctions), FIRST_URGENCY)
        self._moved = np.zeros((copies, len(self._pipes)), int)
        self._rungs = self.ladders.read(x[None]).repeat(copies, axis=0)
        self.X = self.ladders.write(np.tile(x, (copies, 1)), self._rungs)

    def move(self, moves: Ints) -> None:
        """Change the designs. A move past the end of a pipe's ladder does nothing.

        Args:
            moves: -1, 0 or 1 for each, (designs, pipes). Pipes that share a size take the highest.
        """
        ladders, before = self.ladders, self._rungs
        wanted = (before[:, ladders.group] + moves).clip(0, ladders.rungs - 1)
        alone = len(ladders.leader) == len(ladders)
        self._rungs = wanted[:, ladders.leader] if alone else ladders.highest(wanted)
        self._moved = (self._rungs - before)[:, ladders.group]
        self.X = ladders.write(self.X.copy(), self._rungs)

    def observe(self, state: State) -> np.ndarray:
        """Update the junctions' urgencies, and describe the pipes.

        Args:
            state: The hydraulics of `X`.

        Returns:
            The `PipeFeatures`, as float32 of shape (designs, pipes, features), within 10 of 0.
        """
        view, ladders = self._view, self.ladders
        junctions, rungs = view.graph.junctions, self._rungs[:, ladders.group]
        available_m, surplus_m = self._heads_m(state)
        shortage = np.tanh(-surplus_m / (URGENCY_BAND * available_m))
        urgency = self._urgency * np.exp(URGENCY_STEP * shortage) + URGENCY_ALARM * shortage.clip(0)
        self._urgency = urgency.clip(TINY, MOST_URGENCY * junctions)

        price = self._urgency / (junctions * available_m)
        pipe = self._forecaster.forecast(state, rungs, price, surplus_m)
        loss_m, least_m = np.abs(pipe.drop_m), pipe.least_surplus_m
        area_m2 = np.maximum(ladders.area_m2[self._pipes, rungs], TINY)
        smaller_m2 = ladders.area_m2[self._pipes, (rungs - 1).clip(0)]
        smaller_m2[smaller_m2 == 0] = np.inf  # a pipe that is not built has no velocity

        demand = state.demand_m3_s[:, :junctions].clip(0)
        cost = ladders.cost[self._pipes, rungs].sum(axis=1, keepdims=True)
        cost = np.maximum(cost, LEAST_COST_SHARE * view.typical_cost)
        power = (demand * available_m).sum(axis=1, keepdims=True) + TINY
        for_pressure = np.log(cost * pipe.price * loss_m + TINY)
        for_power = np.log(cost / power * pipe.served_m3_s * loss_m + TINY)
        near_m = NEAR * available_m.mean(axis=1, keepdims=True)
        at_limit_m2 = pipe.flow_m3_s / view.limits.max_velocity_m_s
        features = PipeFeatures(
            pressure_gain=for_pressure + pipe.gain,
            pressure_loss=for_pressure + pipe.waste,
            power_gain=for_power + pipe.gain,
            power_loss=for_power + pipe.waste,
            surplus=np.arcsinh(least_m / near_m),
            room=np.arcsinh(least_m / (pipe.extra * loss_m + TINY)),
            head_loss=np.arcsinh(loss_m / near_m),
            speed=np.tanh((at_limit_m2 / area_m2 - 1) / NEAR),
            speed_if_smaller=np.tanh((at_limit_m2 / smaller_m2 - 1) / NEAR),
            feed_share=pipe.share,
            demand_share=np.sqrt(pipe.served_m3_s / (demand.sum(axis=1, keepdims=True) + TINY)),
            width=self._width(np.sqrt(area_m2)),
            can_grow=rungs < ladders.rungs - 1,
            can_shrink=rungs > 0,
            last_move=self._moved,
            worst_surplus=np.arcsinh(surplus_m.min(axis=1, keepdims=True) / near_m),
        )
        return _stacked(features, rungs.shape)

    def node_features(self, state: State) -> np.ndarray:
        """Describe the nodes.

        Args:
            state: What `observe` was last given.

        Returns:
            The `NodeFeatures`, as float32 of shape (designs, nodes, features), within 10 of 0.
        """
        junctions = self._view.graph.junctions
        available_m, surplus_m = self._heads_m(state)
        demand = state.demand_m3_s[:, :junctions]
        features = NodeFeatures(
            is_junction=np.ones(junctions),
            surplus=surplus_m / available_m,
            excess=(state.head_m[:, :junctions] - self._view.limits.max_head_m).clip(0)
            / available_m,
            demand=demand / (np.abs(demand).mean(axis=1, keepdims=True) + TINY),
            urgency=np.log(self._urgency),
        )
        sources = state.head_m.shape[1] - junctions
        return np.pad(_stacked(features, demand.shape), ((0, 0), (0, sources), (0, 0)))

    def _heads_m(self, state: State) -> tuple[Floats, Floats]:
        """What each junction could lose from the highest head, and what it has to spare."""
        graph = self._view.graph
        head_m = state.head_m[:, : graph.junctions]
        above_ground_m = head_m - graph.elevation_m[: graph.junctions]
        surplus_m = np.where(np.isfinite(state.surplus_m), state.surplus_m, above_ground_m)
        available_m = np.abs(state.head_m.max(axis=1, keepdims=True) - head_m + surplus_m)
        floor_m = LEAST_HEAD_SHARE * available_m.mean(axis=1, keepdims=True) + TINY
        return np.maximum(available_m, floor_m), surplus_m

    def _width(self, size: Floats) -> Floats:
        """ln(each pipe's size / the mean size of the pipes at its two ends, itself included)."""
        nodes = len(self._degree)
        places = self._ends + nodes * np.arange(len(size))[:, None, None]
        total = np.bincount(places.ravel(), size.repeat(2), nodes * len(size))
        around = total[places[..., 0]] + total[places[..., 1]]
        return np.log(size * self._degree[self._ends].sum(axis=1) / around)

    def state(self) -> dict[str, np.ndarray]:
        """The designs and what is remembered of their past, for `restore`."""
        return {"X": self.X, "rungs": self._rungs, "moved": self._moved, "urgency": self._urgency}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Go on from what `state` returned."""
        self.X, self._rungs = state["X"], state["rungs"]
        self._moved, self._urgency = state["moved"], state["urgency"]


def _stacked(features: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Where EPANET could not solve a design, a feature that is not a number becomes 0."""
    stack = np.empty((len(features), *shape), np.float32)
    for layer, feature in zip(stack, features):
        layer[:] = feature
    stack[np.isnan(stack)] = 0
    return np.moveaxis(stack.clip(-LIMIT, LIMIT), 0, -1)
