"""The agent `trigger-search`: a local search of trigger levels that knows what a tariff asks for.

A week's run is slow, so it has few evaluations. It starts from what operators do by hand: keep a
tank nearly full while power is cheap, and let it fall to its reserve while power is dear.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from agents.base import Agent, Probability, State, restored_generator
from wdsenv.arrays import Floats
from wdsenv.problem.view import View

if TYPE_CHECKING:
    from wdsenv.envs.base import ProblemEnv
    from wdsenv.problem.problem import Problem

# Levels are shares of the range from a tank's reserve to its top. Each habit gives the lower and
# the upper level while power is cheap, and then while it is dear.
HABITS = np.array(
    [
        [0.80, 0.97, 0.10, 0.30],
        [0.70, 0.97, 0.25, 0.50],
        [0.85, 0.98, 0.45, 0.70],
        [0.90, 0.98, 0.65, 0.85],
        [0.45, 0.70, 0.05, 0.20],
    ]
)
TOP = 0.99  # EPANET closes a full tank, and it may then chatter
STRIDES = 0.03, 0.4  # a move's size lies between these, evenly on a logarithmic scale
ALONG_THE_TARIFF = (
    0.65  # the chance that a move goes up where power is cheap, down where it is dear
)
CHILDREN = 2  # at a time, one for each of two cores
MOVES = ("habit", "level", "band", "tank", "link", "side", "close")
MEMORY = 0.98  # of each move's record of successes
# A unit of violation, such as a metre of pressure, adds this share to a design's cost at first.
# The share grows at each step while the search stands on an infeasible design, and else falls.
FIRST_PENALTY, PENALTY_STEP, PENALTY_RANGE = 0.01, 1.04, (0.002, 100)


@dataclass
class TriggerSearch(Agent):
    """Hill climbing on trigger levels, one tank or one pump at a time.

    Any change shifts all later switching times, so a design near a limit keeps or breaks it almost
    by chance. The search therefore may cross limits at a price, which it adapts so as to stay near
    them. It minimises the cost of energy alone, and leaves variables other than the levels as they
    start.
    """

    share: Probability = 0.85  # of the budget, after which it is done

    def objection(self, problem: Problem) -> str | None:
        view = View.of(problem)
        if set(view.groups) != {"triggers"} or not view.duration_s:
            return "it needs a run over time in which trigger levels alone are free"
        return None if view.pumping.minimises_energy else "its first objective must be energy_cost"

    def _prepare(self, env: ProblemEnv, budget: int) -> None:
        assert env.view.pumping.bands
        self._bands, tanks = env.view.pumping.bands, env.view.pumping.tanks
        self._space, self._budget = env.view.space, self.share * budget
        self._floor_m = tanks.reserve_m[self._bands.tank, None]
        self._range_m = np.maximum(tanks.full_m - tanks.reserve_m, 1e-6)[self._bands.tank, None]

    def _shares(self, x: Floats) -> Floats:
        """A design's levels, (bands, 2)."""
        return (x[self._bands.columns] - self._floor_m) / self._range_m

    def _design(self, shares: Floats) -> Floats:
        x, free = self._x.copy(), self._bands.columns >= 0
        changed = free & (shares != self._shares(x))
        levels_m = self._floor_m + np.minimum(shares, TOP) * self._range_m
        x[self._bands.columns[changed]] = levels_m[changed]
        return np.clip(x, self._space.lower, self._space.upper)

    def _habit(self, habit: Floats) -> Floats:
        """Every link's levels under a habit. One that follows another today stays behind it."""
        bands, today = self._bands, self._shares(self._space.start)
        leading = np.array([today[bands.tank == tank, 0].max() for tank in bands.tank])
        dear = bands.dearness[:, None]
        shares = (1 - dear) * habit[:2] + dear * habit[2:]
        return shares * (1 - (leading - today[:, 0]).clip(0, 1)[:, None])

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self._prepare(env, budget)
        self._rng, self._spent = np.random.default_rng(seed), 0
        # Where it stands and the best design so far, each with its violation and its cost.
        self._x, self._scores = self._space.start, np.full(2, np.inf)
        self._best_x, self._best, self._penalty = self._x, self._scores, FIRST_PENALTY
        self._record = np.ones((2, len(MOVES)))  # successes and trials
        self._last_gain = np.zeros_like(self._bands.columns, dtype=float)
        seeds = [self._x, *(self._design(self._habit(habit)) for habit in HABITS)]
        self._offer(env, np.array([*self.initial_designs[:4], *seeds]))

    def _offer(self, env: ProblemEnv, X: Floats) -> np.ndarray:
        """Score designs and go on from the best. Returns which were better than their parent."""
        scores = env.evaluate(X)
        self._spent += len(X)
        offered = np.column_stack([scores.violation, scores.losses[:, 0]])
        best = np.lexsort(offered.T[::-1])[0]
        if tuple(offered[best]) < tuple(self._best):
            self._best_x, self._best = X[best], offered[best]
        # Of equals the first is taken, so that a child crosses a plateau.
        designs, known = [*X, self._x, self._best_x], np.vstack([offered, self._scores, self._best])
        violation, cost = known.T
        merits = cost + self._penalty * violation * (abs(self._best[1]) or 1)
        self._x, self._scores = designs[merits.argmin()], known[merits.argmin()]
        factor = PENALTY_STEP if self._scores[0] else 1 / PENALTY_STEP
        self._penalty = float(np.clip(self._penalty * factor, *PENALTY_RANGE))
        return merits[:-2] < merits[-2:].min()

    def step(self, env: ProblemEnv) -> None:
        rng, parent = self._rng, self._shares(self._x)
        odds = self._record[0] / self._record[1] + 0.02
        moves = rng.choice(len(MOVES), CHILDREN, p=odds / odds.sum())
        children = [self._moved(parent, MOVES[move]) for move in moves]
        if repeated := bool(self._last_gain.any()):  # what has just paid may pay again
            children[0] = parent + self._last_gain
        better = self._offer(env, np.array([self._design(child) for child in children]))
        self._last_gain = (self._shares(self._x) - parent) * better.any()
        # A second child that gained elsewhere is added to the first.
        if better.all():
            taken = int((self._design(children[1]) == self._x).all())
            self._last_gain = children[1 - taken] - parent
        self._record *= MEMORY
        np.add.at(
            self._record.T, moves[repeated:], np.column_stack([better, [1] * CHILDREN])[repeated:]
        )
        self.done = self._spent >= self._budget

    def _moved(self, parent: Floats, move: str) -> Floats:
        rng, bands, shares = self._rng, self._bands, parent.copy()
        band, side = rng.integers(len(shares)), rng.integers(2)
        same_tank, same_link = bands.tank == bands.tank[band], bands.link == bands.link[band]
        stride = np.exp(rng.uniform(*np.log(STRIDES))) * (
            1 if rng.random() < ALONG_THE_TARIFF else -1
        )
        stride *= 1 if bands.dearness[band] < 0.5 else -1
        if move == "habit":
            habit = HABITS[rng.integers(len(HABITS))] + rng.normal(0, 0.05, 4)
            own = same_tank if rng.random() < 0.6 else same_link
            shares[own] = self._habit(habit)[own]
        elif move == "level":
            shares[band, side] += stride
        elif move == "band":
            shares[band] += stride
        elif move == "tank":  # all of its links, at this rate
            shares[same_tank & (bands.dearness == bands.dearness[band])] += stride
        elif move == "link":  # at all rates
            shares[same_link] += stride
        elif move == "side":  # of every link, at this rate
            shares[bands.dearness == bands.dearness[band], side] += stride / 2
        else:  # the link helps all it can while power is cheap, or least while it is dear
            lowest = rng.uniform(0, 0.1, 2).cumsum()
            shares[band] = HABITS[0, :2] if bands.dearness[band] < 0.5 else lowest
        return shares

    _STORED = ("_spent", "_x", "_scores", "_best_x", "_best", "_penalty", "_record", "_last_gain")

    def state(self) -> State:
        arrays = {name.strip("_"): getattr(self, name) for name in self._STORED}
        return arrays | {"rng": self._rng.bit_generator.state}

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        self._prepare(env, budget)
        for name in self._STORED:
            setattr(self, name, state[name.strip("_")])
        self._rng, self._record = restored_generator(state["rng"]), self._record.copy()
