"""Size pipes in a few dozen simulations, by what each saves for the head that it costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.base import Agent
from agents.sizing.model import LossModel
from agents.sizing.options import Options
from wdsenv.arrays import Bools, Ints
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.moments import Moments, critical_moments
from wdsenv.problem.problem import Problem
from wdsenv.problem.view import View

RESERVE_M = 0.05  # of pressure: what a finer time step typically takes away
# The share of a junction's surplus that a round may plan to use, pass by pass. More than all of it
# often holds, because the model overstates losses in loops.
TRUST = (0.8, 0.8, 1.0, 1.5, 1.0, 2.0)
OVERDRAFTS_M = (0.5, 2.0, 6.0)  # by which a plan may overshoot, if other pipes then make up for it
MAX_ALLOWANCE_M = 32.0
ESCALATION = 1.5  # each further retreat of a round asks for this much more than a junction lacks
PATIENCE = 2  # retreats on one tank's path, before pipes everywhere are taken back
FIRST_ALLOWANCE_M = 1.0  # of further head loss on the way to a tank, or on average, in a round
GROW, SHRINK = 2.0, 0.4  # an allowance, after a round that did not and one that did overdraw it
TAKE_BACK = 0.6  # of the loss that was added on the way to a failing tank
CURE = 0.3  # of the whole loss on the way to a place: what larger pipes regain at a modest price
SUNK_M = 0.05  # a tank that falls this much lower than before may be why a junction fails
RETREATS = 6  # in a round, before it is given up
REPAIRS = 12  # of a failing start, before the strongest design is tried instead
LEAST_SAVING = 0.001  # of the cost: a round that promises less ends a pass
WORTH_AGAIN = 0.99  # the passes are made again if they brought the cost below this share
FRONT_REPAIRS, FRONT_EFFORT = 5, 2  # at most for a design of the front; its usual evaluations
FRONT_SHARES = (0.85, 0.7, 0.55, 0.42, 0.3, 0.2, 0.12)  # of the cheapest design's mean head loss


@dataclass
class HeadLossSizing(Agent):
    """Shrinks many pipes at a time, guided by traced head losses, and takes back what fails.

    1. If the starting design fails, strengthen the pipes on the way to each failing place.
    2. In each round, shrink the pipes that save most for the head that they cost, as far as a
       `LossModel` allows, and simulate. While the result fails, take back the changes on the way
       to the failing places, and leave those pipes alone for the rest of the pass.
    3. With a second objective, strengthen the cheapest design by degrees, for a front.
    """

    def objection(self, problem: Problem) -> str | None:
        """It serves problems that choose pipes alone, for their cost.

        Args:
            problem: The problem.

        Returns:
            Why it cannot serve that, or None.
        """
        view = View.of(problem)
        if set(view.groups) != {"pipes"}:
            return "it sizes pipes, and nothing else"
        if not any(goal.kind == "cost" for goal in view.objectives):
            return "it needs the objective cost"
        return None

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Begin with the first initial design, or else with the problem's own start.

        Args:
            env: The problem's environment.
            budget: The evaluations that it may make.
            seed: Not used, since the method has no chance in it.
        """
        view = env.view
        self._options = Options(view)
        designs = self.initial_designs if len(self.initial_designs) else view.space.start[None]
        ranks = self._options.ranks(designs)
        self.trial, self.best = ranks[0], self._options.ranks(view.space.start[None])[0]
        self.others = ranks[1:]  # designs of the front, which are only repaired
        self.floor = np.zeros_like(self.best)  # the lowest rank that each group may take
        self.allowance_m = np.full(len(view.graph.tanks) + 1, FIRST_ALLOWANCE_M)  # the mean is last
        self.lowest_level_m = np.zeros(len(view.graph.tanks))  # under the best design
        self.strikes = np.zeros(len(self.allowance_m), int)  # of each allowance, in the repairs
        self.stage, self.repairs, self.passes, self.price_before = "repair", 0, 0, 0.0
        wants_front = len(view.objectives) > 1 and len(self.others) < len(FRONT_SHARES)
        self.front_size = min(len(FRONT_SHARES), budget // 10) * wants_front
        self.left = budget - FRONT_EFFORT * (self.front_size + len(self.others))  # for shrinking

    def step(self, env: ProblemEnv) -> None:
        """Make one repair, one round, or one design of the front.

        Args:
            env: The problem's environment.
        """
        {"repair": self._repair, "shrink": self._shrink, "front": self._spread}[self.stage](env)

    def state(self) -> dict[str, Any]:
        """The designs, the allowances and the counters."""
        private = ("_options", "initial_designs")
        return {name: value for name, value in vars(self).items() if name not in private}

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: dict[str, Any]) -> None:
        """Go on from a checkpoint.

        Args:
            env: The problem's environment.
            budget: As for `start`.
            seed: As for `start`.
            state: What `state` gave.
        """
        vars(self).update(state, _options=Options(env.view))

    def _simulate(self, env: ProblemEnv, ranks: Ints) -> tuple[float, Moments, LossModel]:
        self.left -= 1
        scores, runs = env.inspect(self._options.design(ranks))
        moments = critical_moments(runs)
        model = LossModel(env.view.graph, self._options, ranks, moments)
        return float(scores.violation[0]), moments, model

    def _repair(self, env: ProblemEnv) -> None:
        violation, moments, model = self._simulate(env, self.trial)
        strongest = self._options.strongest
        if not violation:
            self.stage, self.price_before = "shrink", self._options.price(self.trial)
            return self._accept(model, moments)
        self.done = bool((self.trial == strongest).all())
        self.repairs += 1
        if (self.trial < self.best).any():  # it was shrunk from the start, and can go back
            trial = self._retreat(model, moments, 0, self.strikes)
        else:
            trial = self._repaired(model, moments, self.repairs)
        stuck = (trial == self.trial).all() or self.repairs >= REPAIRS
        last_resort = self.best if (self.trial < self.best).any() else strongest
        self.trial = last_resort if stuck else trial

    def _repaired(self, model: LossModel, moments: Moments, attempt: int) -> Ints:
        """A stronger design than the model's own, which fails."""
        lost_m, strongest = model.lost_m(), self._options.strongest
        slack_m = np.where(model.surplus_m < 0, attempt**0.5 * (model.surplus_m - RESERVE_M), 0)
        failing = _of_tanks(model, moments.tank_fails)
        slack_m[failing] = -CURE * lost_m[failing]
        trial = model.strengthened(model.ranks, slack_m, strongest)
        if (trial == model.ranks).all():  # no path explains the failure
            slack_m[-1] = -CURE * lost_m[-1]
            trial = model.strengthened(model.ranks, slack_m, strongest)
        return trial

    def _shrink(self, env: ProblemEnv) -> None:
        planned = trial = self.trial
        price, strikes = self._options.price, np.zeros(len(self.allowance_m), int)
        for attempt in range(RETREATS + 1):
            violation, moments, model = self._simulate(env, trial)
            if not violation:
                break
            trial = self._retreat(model, moments, attempt, strikes)
            if price(trial) >= price(self.best) or self.left <= 1:
                break
        self.allowance_m *= np.where(strikes, SHRINK, GROW)
        self.allowance_m = np.minimum(self.allowance_m, MAX_ALLOWANCE_M)
        taken_back = (trial > planned) | (violation > 0) & (planned < self.best)
        self.floor = np.where(taken_back, self.best if violation else trial, self.floor)
        if violation:
            _, moments, model = self._simulate(env, self.best)
        self._accept(model, moments)

    def _retreat(self, model: LossModel, moments: Moments, attempt: int, strikes: Ints) -> Ints:
        """A design between the failed one and the best. Adds to `strikes` what is to blame."""
        ceiling = np.maximum(model.ranks, self.best)
        added_m, short = -model.added_m(ceiling), model.surplus_m < 0
        slack_m = np.where(short, ESCALATION**attempt * (model.surplus_m - RESERVE_M), 0)
        # Pumps on level controls start at other hours in each design, so a junction may fail by
        # chance. Where its path loses enough head, the cheapest cure may lie in any pipe of it.
        curable = -slack_m < CURE * model.lost_m()
        trial = model.strengthened(model.ranks, slack_m * curable, self._options.strongest)
        ceiling, tanks = np.maximum(ceiling, trial), moments.tank_fails.copy()
        if (~curable & (added_m < -model.surplus_m)).any():  # its own path does not explain it
            tanks |= moments.lowest_level_m < self.lowest_level_m - SUNK_M
        strikes[:-1] += tanks
        blamed = _of_tanks(model, tanks)
        slack_m[blamed] = ((1 - TAKE_BACK) ** strikes[model.tank[blamed]] - 1) * added_m[blamed]
        trial = model.strengthened(trial, slack_m, ceiling)
        if strikes.max() > PATIENCE or (trial == model.ranks).all():  # the paths explain nothing
            strikes[-1] += 1
            slack_m[-1] = ((1 - TAKE_BACK) ** strikes[-1] - 1) * added_m[-1]
            trial = model.strengthened(trial, slack_m, ceiling)
        return self.best if (trial == model.ranks).all() else trial

    def _accept(self, model: LossModel, moments: Moments) -> None:
        """Make the model's design the best, and plan the next round."""
        self.best, self.lowest_level_m = model.ranks, moments.lowest_level_m
        price, tanks = self._options.price, model.tank >= 0
        while self.passes < len(TRUST) and self.left > 0:
            slack_m = np.maximum(TRUST[self.passes] * (model.surplus_m - RESERVE_M), 0)
            slack_m[tanks], slack_m[-1] = self.allowance_m[model.tank[tanks]], self.allowance_m[-1]
            overdrafts_m = OVERDRAFTS_M if self.passes else ()
            plans = [model.weakened(self.best, slack_m, self.floor)]
            plans += [model.exchanged(slack_m, extra, self.floor) for extra in overdrafts_m]
            self.trial = min(plans, key=price)
            if price(self.trial) < (1 - LEAST_SAVING) * price(self.best):
                return
            self.passes += 1
            self.floor = np.maximum(self.floor - self.passes % 2, 0)
            if self.passes == len(TRUST) and price(self.best) < WORTH_AGAIN * self.price_before:
                self.passes, self.price_before = 1, price(self.best)
                self.floor = np.zeros_like(self.floor)
        if self.front_size:
            self.others = np.vstack([self._front(model), self.others])
        self.stage, self.done = "front", not len(self.others)

    def _front(self, model: LossModel) -> Ints:
        """Stronger designs than the best, which lose ever less head on average."""
        designs, slack_m = [self.best], np.zeros(len(model.surplus_m))
        chosen = np.linspace(0, len(FRONT_SHARES) - 1, self.front_size + 2)[1:-1].round()
        for share in np.take(FRONT_SHARES, np.unique(chosen).astype(int)):
            slack_m[-1] = (share - 1) * model.lost_m()[-1]
            designs.append(model.strengthened(designs[-1], slack_m, self._options.strongest))
        return np.array(designs[1:])

    def _spread(self, env: ProblemEnv) -> None:
        trial, self.others = self.others[0], self.others[1:]
        self.done = not len(self.others)
        before = np.inf
        for attempt in range(1, FRONT_REPAIRS + 2):
            violation, moments, model = self._simulate(env, trial)
            if not 0 < violation < before:  # it holds, or larger pipes are no cure
                return
            trial, before = self._repaired(model, moments, attempt), violation


def _of_tanks(model: LossModel, tanks: Bools) -> Bools:
    """Which of the model's places are these tanks."""
    return np.isin(model.tank, np.flatnonzero(tanks))
