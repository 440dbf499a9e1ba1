"""The cheapest schedule of a linear model, by HiGHS. It is a pure function of arrays.

With s[t, m] the share of period t spent in mode m, and h[t] the levels at its start:

    minimise    sum of cost[t, m] s[t, m] + cost_per_m[t] . d[t], plus starts and penalties
    subject to  h[t + 1] = h[t] + sum of rise[t, m] s[t, m] + rise_per_m[t] d[t] - shut out[t]
                the shares of each station's modes add up to 1
    where       d[t] = (h[t] + h[t + 1]) / 2 - the levels at which the model was taken.

Limits on levels and pressures are soft, so there is an answer even when they cannot be met.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from agents.scheduling.model import Model
from wdsenv.arrays import Bools, Floats, Ints

PENALTY = 20  # a metre past a limit costs this many times the dearest way to gain a metre
SHUTTING_OUT = 1e-3  # of that penalty, so that water is turned away only by a full tank


@dataclass(frozen=True)
class Rules:
    """What a schedule must keep to. Levels are in metres, one a tank."""

    start_m: Floats
    low_m: Floats  # may also be (periods, tanks), for the end of each period
    high_m: Floats  # likewise
    end_low_m: Floats | float = -math.inf
    end_high_m: Floats | float = math.inf
    worth_per_m: Floats | float = 0  # of the water left at the end
    may_fill: bool = True  # whether a tank may reach `high_m` and shut out further inflow
    spare_pressure_m: float = 0
    start_cost: float = 0
    max_starts: ArrayLike | None = None  # one number, one a pump, or (days, pumps)
    day: Ints | None = None  # of each period, from 0, for `max_starts`; by default all in one
    running: Bools | None = None  # each pump before the first period; by default as in the last
    min_on: int = 1  # periods
    min_off: int = 1
    allowed: Bools | None = None  # (periods, modes); each station needs one in each period


class Schedule(NamedTuple):
    """The programme's answer, and what the model expects of it."""

    shares: Floats  # (periods, modes)
    speeds: Floats  # (periods, pumps): the mean; for an on/off pump, the share of time it runs
    levels_m: Floats  # (periods + 1, tanks)
    cost: float  # of energy
    shortfall_m: float  # the sum of all distances past a limit


def cheapest_schedule(
    model: Model,
    rules: Rules,
    whole: ArrayLike = False,
    max_nodes: int = 200,
    gap: float = 1e-3,
) -> Schedule | None:
    """Solve the programme. The same arguments always give the same answer.

    Args:
        model: From `linearise`.
        rules: The limits.
        whole: Where a period must be spent in one mode: one flag for all, or an array that
            broadcasts to (periods, modes). With none it is a linear programme, which is far
            quicker, and limits on starts and on run times hold only loosely.
        max_nodes: Of branch and bound, after which the best schedule so far is returned.
        gap: The relative distance from the lower bound at which to stop.

    Returns:
        The schedule, or None if none was found that keeps the rules on starts and run times.
    """
    periods, count, _ = model.rise_m.shape
    programme = _Programme()
    allowed = True if rules.allowed is None else rules.allowed
    shares = programme.variables((periods, count), high=allowed, cost=model.cost, whole=whole)
    for station in range(model.modes.station.max() + 1):
        programme.require((periods,), [(1, shares[:, model.modes.station == station])], 1, 1)

    # A metre of level is worth about the cost of the pumping that gains it.
    gain_m = np.maximum(np.ptp(model.rise_m, axis=1).mean(axis=0), 1e-2)
    penalty = PENALTY * max(np.ptp(model.cost, axis=1).max(), 1e-6) / np.minimum(gain_m, 1)
    levels, past_levels = _add_tanks(programme, model, rules, shares, penalty)
    past_pressures = _add_pressures(programme, model, rules, shares, levels, penalty.max(initial=1))
    _add_starts(programme, model, rules, shares)

    solution = programme.solve(max_nodes, gap)
    if solution is None:
        return None
    chosen = np.where(whole, solution[shares].round(), solution[shares].clip(0, 1))
    levels_m = solution[levels]
    away_m = (levels_m[:-1] + levels_m[1:]) / 2 - model.levels_m
    return Schedule(
        chosen,
        chosen @ model.modes.speeds,
        levels_m,
        float((chosen * model.cost).sum() + (model.cost_per_m * away_m).sum()),
        float(solution[past_levels].sum() + solution[past_pressures].sum()),
    )


def _add_tanks(
    programme: "_Programme", model: Model, rules: Rules, shares: Ints, penalty: Floats
) -> tuple[Ints, Ints]:
    """The water balance and the limits on levels. Returns the levels and their slacks."""
    periods, tanks = shape = model.levels_m.shape
    cost = np.zeros((periods + 1, tanks))
    cost[:-1] += model.cost_per_m / 2
    cost[1:] += model.cost_per_m / 2
    cost[-1] -= rules.worth_per_m
    levels = programme.variables(cost.shape, low=-math.inf, cost=cost)
    programme.require((tanks,), [(1, levels[0])], rules.start_m, rules.start_m)

    shut_out = programme.variables(
        shape, high=math.inf if rules.may_fill else 0, cost=SHUTTING_OUT * penalty
    )
    constant = -np.einsum("tij,tj->ti", model.rise_per_m, model.levels_m)
    balance = [
        (np.eye(tanks) - model.rise_per_m / 2, levels[1:, None, :]),
        (-np.eye(tanks) - model.rise_per_m / 2, levels[:-1, None, :]),
        (-model.rise_m.transpose(0, 2, 1), shares[:, None, :]),
        (1, shut_out),
    ]
    programme.require(shape, balance, constant, constant)

    low_m, high_m = (np.broadcast_to(m, shape).astype(float) for m in (rules.low_m, rules.high_m))
    low_m[-1] = np.maximum(low_m[-1], rules.end_low_m)
    high_m[-1] = np.minimum(high_m[-1], rules.end_high_m)
    past = programme.variables(shape, cost=penalty)
    programme.require(shape, [(1, levels[1:]), (1, past)], low=low_m)
    programme.require(shape, [(1, levels[1:]), (-1, past)], high=high_m)
    return levels, past


def _add_pressures(
    programme: "_Programme", model: Model, rules: Rules, shares: Ints, levels: Ints, penalty: float
) -> Ints:
    """The least pressures, at both ends of each period. Returns their slacks."""
    periods, _, junctions = model.surplus_m.shape
    past = programme.variables((periods, junctions), cost=penalty)
    needed_m = rules.spare_pressure_m + np.einsum("tij,tj->ti", model.surplus_per_m, model.levels_m)
    for ends in (levels[:-1], levels[1:]):
        terms = [
            (model.surplus_m.transpose(0, 2, 1), shares[:, None, :]),
            (model.surplus_per_m, ends[:, None, :]),
            (1, past),
        ]
        programme.require(past.shape, terms, low=needed_m)
    return past


def _add_starts(programme: "_Programme", model: Model, rules: Rules, shares: Ints) -> None:
    """Count starts, and keep least on and off times (Rajan and Takriti's inequalities)."""
    if rules.max_starts is None and not rules.start_cost and max(rules.min_on, rules.min_off) < 2:
        return
    runs = 1.0 * (model.modes.speeds.T > 0)  # (pumps, modes)
    periods, pumps = shape = len(shares), len(runs)
    on = programme.variables(shape, high=1)
    programme.require(shape, [(runs, shares[:, None, :]), (-1, on)], 0, 0)
    before = np.roll(on, 1, axis=0)
    if rules.running is not None:
        before[0] = programme.variables((pumps,), low=rules.running, high=rules.running)
    starts = programme.variables(shape, high=1, cost=rules.start_cost)
    stops = programme.variables(shape, high=1)
    programme.require(shape, [(1, on), (-1, before), (-1, starts), (1, stops)], 0, 0)

    # A pump that started in the last `min_on` periods is on, and one that stopped lately is off.
    for changes, span, sign in ((starts, rules.min_on, -1), (stops, rules.min_off, 1)):
        lately = np.arange(periods)[:, None] - np.arange(min(max(span, 1), periods))
        counted = (lately >= 0) | (rules.running is None)
        terms = [(counted[:, None, :], changes[lately].transpose(0, 2, 1)), (sign, on)]
        programme.require(shape, terms, high=max(sign, 0))

    if rules.max_starts is not None:
        day = np.zeros(periods, int) if rules.day is None else rules.day
        limits = np.broadcast_to(np.asarray(rules.max_starts), (day.max() + 1, pumps))
        for number, limit in enumerate(limits):
            programme.require((pumps,), [(1, starts[day == number].T)], high=limit)


class _Programme:
    """Collects variables and rows, a whole array of them at a time."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []  # each (4, variables): low, high, cost, whole
        self._entries: list[Floats] = []  # each (3, entries): coefficient, row, variable
        self._limits: list[Floats] = []  # each (2, rows)

    def variables(
        self,
        shape: tuple[int, ...],
        low: ArrayLike = 0,
        high: ArrayLike = math.inf,
        cost: ArrayLike = 0,
        whole: ArrayLike = False,
    ) -> Ints:
        """New variables. Returns their numbers, in this shape."""
        first = sum(block.shape[1] for block in self._columns)
        self._columns.append(_flat(shape, low, high, cost, whole))
        return first + np.arange(math.prod(shape)).reshape(shape)

    def require(
        self,
        shape: tuple[int, ...],
        terms: list,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
    ) -> None:
        """Rows of this shape: low <= the sum of the terms <= high.

        A term is (coefficients, variables). An axis beyond `shape` is summed over.
        """
        first = sum(block.shape[1] for block in self._limits)
        rows = first + np.arange(math.prod(shape)).reshape(shape)
        for coefficients, variables in terms:
            own = rows[..., None] if variables.ndim > rows.ndim else rows
            size = np.broadcast_shapes(np.shape(coefficients), own.shape, variables.shape)
            self._entries.append(_flat(size, coefficients, own, variables))
        self._limits.append(_flat(shape, low, high))

    def solve(self, max_nodes: int, gap: float) -> Floats | None:
        """The value of each variable, or None if HiGHS found none."""
        low, high, cost, whole = np.hstack(self._columns)
        limits, entries = np.hstack(self._limits), np.hstack(self._entries)
        values, rows, columns = entries[:, np.abs(entries[0]) > 1e-8]
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.csc_array((values, places), shape=(limits.shape[1], len(cost)))
        return milp(
            cost,
            integrality=whole,
            bounds=Bounds(low, high),
            constraints=LinearConstraint(matrix, *limits),
            options={"node_limit": max_nodes, "mip_rel_gap": gap},
        ).x


def _flat(shape: tuple[int, ...], *arrays: ArrayLike) -> Floats:
    return np.array([np.broadcast_to(array, shape).ravel() for array in arrays], dtype=float)
