"""The agent `programme`: plan a timetable by programming, repair it by simulation, then anneal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from agents.base import Agent, Count, Probability, State, restored_generator
from agents.scheduling.annealing import Chains, Flips, neighbours
from agents.scheduling.model import Modes
from agents.scheduling.planner import Planner
from wdsenv.arrays import Floats
from wdsenv.hydraulics.units import DAY
from wdsenv.problem.view import View

if TYPE_CHECKING:
    from wdsenv.envs.base import ProblemEnv
    from wdsenv.problem.problem import Problem

RELAXED_ROUNDS = 3  # in which pumps may run for part of a period, while the levels settle
MAX_PERIODS, MAX_PUMPS = 200, 30  # beyond these, one programme can take many minutes
PLANNING_SHARE = 0.5  # of the budget, after which no further round begins
CHAIN_STEPS = 2000  # that a chain should get; a smaller budget means fewer and cooler chains
MOST_CHAINS = 32  # enough that scoring a batch costs little more than its runs
MOST_COARSE_CHAINS = 256  # whole periods have many separate optima, and a chain finds only one
FIRST_PENALTY = 0.1  # of the cost, for a unit of violation: about the worth of a metre in a tank
REPAIR = 1.5  # a margin grows by this many times a tank's shortfall, and fades from round to round


@dataclass
class Programme(Agent):
    """Linear and mixed-integer programming on EPANET's sensitivities, for pump timetables.

    Each round takes a linear model around the last plan, shifts it so that it reproduces EPANET's
    run of that plan, and asks HiGHS for the cheapest schedule. Pumps that are on or off then have
    their switching times annealed. It minimises the cost of energy alone, and leaves variables
    outside the timetable as they start.

    Attributes:
        rounds: How many plans are simulated; by default 3, or 8 with variable speeds.
        share: Of the budget, after which it is done.
    """

    rounds: Count | None = None
    share: Probability = 0.8

    def objection(self, problem: Problem) -> str | None:
        view = View.of(problem)
        pumps = view.pumping.timetable
        if pumps is None or not len(pumps.pumps) or not len(view.graph.tanks):
            return "it needs tanks, and pumps with a timetable"
        if not view.pumping.minimises_energy:
            return "its first objective must be energy_cost"
        if len(pumps.pumps) > MAX_PUMPS or pumps.columns.shape[1] > MAX_PERIODS:
            return f"it plans at most {MAX_PUMPS} pumps and {MAX_PERIODS} periods"
        if pumps.runs and view.duration_s < DAY:
            return "it plans free switching times only for runs of a day or more"
        return None

    def _prepare(self, env: ProblemEnv, budget: int) -> None:
        assert env.view.pumping.timetable
        self._planner, self._budget = Planner(env.view), self.share * budget
        self._on_off = not env.view.pumping.timetable.variable.any()
        self._last_round = RELAXED_ROUNDS + (self.rounds or (3 if self._on_off else 8))

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self._prepare(env, budget)
        self._rng, self._round = np.random.default_rng(seed), 0
        self._chains: Chains | None = None
        self._spent = self._annealed_from = 0
        self._best = np.full(2, np.inf)  # the violation and the cost of `_x`
        self._x = env.view.space.start
        self._offer(env, np.array([*self.initial_designs[:MOST_CHAINS], self._x]))
        tanks, pumps = env.view.pumping.tanks, env.view.pumping.timetable
        assert pumps
        self._modes = self._planner.modes(env, self._x)
        self._spent += len(pumps.pumps) + 1
        # The first model is taken with every pump at work, and the tanks where they start.
        self._speeds = np.tile(np.clip(1, *pumps.speed_range.T), (self._planner.periods, 1))
        self._levels_m = np.tile(tanks.start_m, (self._planner.periods + 1, 1))
        self._shares: Floats | None = None  # of the plan, once `_levels_m` are EPANET's
        self._margin_m = np.zeros_like(tanks.start_m)

    def _offer(self, env: ProblemEnv, X: Floats) -> tuple[Floats, Floats]:
        """Score designs, and keep the best. Returns their costs and violations."""
        scores = env.evaluate(X)
        self._spent += len(X)
        cost, violation = scores.losses[:, 0], scores.violation
        best = np.lexsort((cost, violation))[0]
        if (violation[best], cost[best]) < tuple(self._best):
            self._x, self._best = X[best], np.array([violation[best], cost[best]])
        return cost, violation

    def step(self, env: ProblemEnv) -> None:
        if self._round < self._last_round:
            self._plan(env)
        elif self._on_off and self._spent < self._budget:
            self._anneal(env)
        else:
            self.done = True

    def planned(self, env: ProblemEnv, budget: int) -> tuple[Floats, int]:
        """Plan without annealing, for another agent to start from.

        Args:
            env: Of a problem that it has no objection to.
            budget: The evaluations that it may use, about.

        Returns:
            The best design, and the evaluations that it took.
        """
        self.start(env, budget, seed=0)  # planning draws nothing at random
        while self._round < self._last_round:
            self._plan(env)
        return self._x, self._spent

    def _plan(self, env: ProblemEnv) -> None:
        planner, tanks = self._planner, env.view.pumping.tanks
        model = planner.model(env, self._x, self._modes, self._speeds, self._levels_m)
        self._spent += 1 + len(self._modes.station) + len(tanks.start_m)
        if self._shares is not None:
            model = model.corrected(self._shares, self._levels_m)
        late = self._spent > PLANNING_SHARE * self._budget
        self._round = self._last_round if late else self._round + 1
        simulated = self._round > RELAXED_ROUNDS
        plan = planner.schedule(model, self._margin_m, whole=simulated)
        if plan is None:
            self._round = self._last_round
            return
        variable = env.view.pumping.timetable.variable  # type: ignore[union-attr]
        self._speeds = np.where(variable, plan.speeds, plan.speeds.round())
        self._levels_m, self._shares = plan.levels_m, None
        if not simulated:
            return

        x = planner.design(self._x, self._speeds)
        self._offer(env, x[None])
        levels_m = planner.simulated_levels_m(env, x)
        self._spent += 1
        if not np.isnan(levels_m).any():
            self._levels_m, self._shares = levels_m, plan.shares
            short_m = np.maximum(tanks.end_low_m - levels_m[-1], levels_m[-1] - tanks.end_high_m)
            # The next model is corrected for this error. The margin is for the error after it.
            self._margin_m = (self._margin_m + REPAIR * short_m.clip(0)) / 4

    def _anneal(self, env: ProblemEnv) -> None:
        planner, rng = self._planner, self._rng
        if self._chains is None:
            self._annealed_from = self._spent
            most = MOST_COARSE_CHAINS if planner.ticks == planner.periods else MOST_CHAINS
            count = int(np.clip((self._budget - self._spent) / CHAIN_STEPS, 2, most))
            flips = planner.flips(np.tile(self._x, (count, 1)))
            cost, violation = self._offer(env, planner.designs(self._x, flips))
            self._chains = Chains(*flips, cost.copy(), violation.copy(), np.array([FIRST_PENALTY]))
        chains, length = self._chains, self._budget - self._annealed_from
        # Short chains could not cool from the full heat, and would only lose the plan.
        heat = min(length / len(chains.cost) / CHAIN_STEPS, 1) ** 0.5
        phase = 1 - heat * (self._budget - self._spent) / length
        new = neighbours(Flips(chains.first, chains.times), planner.ticks, rng)
        chains.accept(
            new, *self._offer(env, planner.designs(self._x, new)), phase, planner.ticks, rng
        )

    _STORED = (
        "_round",
        "_spent",
        "_annealed_from",
        "_best",
        "_x",
        "_speeds",
        "_levels_m",
        "_shares",
        "_margin_m",
    )

    def state(self) -> State:
        return {name.strip("_"): getattr(self, name) for name in self._STORED} | {
            "rng": self._rng.bit_generator.state,
            "modes": self._modes._asdict(),
            "chains": self._chains and self._chains._asdict(),
        }

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        self._prepare(env, budget)
        for name in self._STORED:
            setattr(self, name, state[name.strip("_")])
        self._rng, self._modes = restored_generator(state["rng"]), Modes(**state["modes"])
        self._chains = state["chains"] and Chains(
            **{k: v.copy() for k, v in state["chains"].items()}
        )
