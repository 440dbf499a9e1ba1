"""Model predictive control."""

from typing import Any

import numpy as np

from agents.controllers.base import Controller, Reader, Situation
from agents.controllers.caution import Caution
from agents.controllers.planning import Plan, Planner
from agents.controllers.safety import SafetyFilter
from agents.controllers.sweeping import sweep, tries_everything
from wdsenv.control.model import Model
from wdsenv.control.task import Task
from wdsenv.hydraulics.units import HOUR

FIRST_ROUNDS = 3  # of the linear programme, before there is a plan to linearise around
SWITCHED_REPLAN_H = 3  # plans for switches take longer, and change less from hour to hour
MARGIN_PER_H = 0.01  # of each tank, for every hour that errors of forecast can add up
# A speed can correct a small error gently. So a plan of speeds needs only this share of the margin
# for the coming period, and the rest as its doubt grows over some hours. With the whole margin due
# at once, every error of forecast would be made up within an hour, at a high speed.
FIRST_MARGIN, DOUBT_GROWS_H = 0.6, 4
NEEDED = 0.2  # of a period: a plan that runs a pump for less can do without it
SWEEP_TRIALS = 96  # in each period


class MPC(Controller):
    """Plans the cheapest operation over the forecast, follows the plan's start, and plans again.

    It sees only the observations, and its model is the network as the file has it. With up to four
    switches it plans by dynamic programming on that model, and otherwise by a linear programme.

    Args:
        task: The task.
        replan_h: How long it follows a plan: by default an hour, or three if it has switches.
        margin: What a plan keeps to spare for errors of forecast, as a share of each tank.
    """

    def __init__(
        self, task: Task, replan_h: float | None = None, margin: float | None = None
    ) -> None:
        self.task, self._read, self._filter = task, Reader(task), SafetyFilter(task)
        self._caution = Caution(task)
        replan_h = replan_h or (SWITCHED_REPLAN_H if task.switched.any() else 1)
        margin = MARGIN_PER_H * replan_h if margin is None else margin
        at_once = margin if task.switched.any() else FIRST_MARGIN * margin
        self._model = Model(task.plant(), task.districts, margin=at_once)
        ahead_h = np.arange(task.terms.horizon)[:, None] * task.problem.period_s / HOUR
        range_m = self._model.tanks["high_m"] - self._model.tanks["low_m"]
        later_m = (margin - at_once) * range_m * -np.expm1(-ahead_h / DOUBT_GROWS_H)
        self._planner = Planner(task, self._model, later_m)
        self._followed = min(
            max(int(replan_h * HOUR / task.problem.period_s), 1), task.terms.horizon
        )
        self.reset()

    def reset(self) -> None:
        """Forget the plan, and how far the model was off."""
        self._caution.reset()
        self._plan: Plan | None = None
        self._age = 0  # of the plan, in periods

    def __call__(self, observation: np.ndarray) -> Any:
        """The action for an observation."""
        observation = self._caution(observation)
        now = self._read(observation)
        if self._plan is None:
            self._plan = self._improved(now, self._planner.first_guess(now), FIRST_ROUNDS)
        elif self._age == self._followed:
            self._plan, self._age = (
                self._improved(now, self._plan.later(self._age, len(now.demand))),
                0,
            )
        until_midnight = self.task.periods_per_day - now.period % self.task.periods_per_day
        today, self._age = self._plan.commands[self._age :][:until_midnight], self._age + 1
        # A linear programme counts parts of starts. A pump that has no whole one left runs on for
        # as long as the plan needs it today.
        is_on = np.where(now.starts_left > 0, today[0].round(), today.max(axis=0) > NEEDED)
        may_run = (now.commands > 0) | (now.starts_left > 0)
        commands = np.where(self.task.switched, is_on, today[0]) * may_run
        return self.task.action(self._filter(observation, commands))

    def _improved(self, now: Situation, plan: Plan, rounds: int = 1) -> Plan:
        if tries_everything(self.task):
            return plan._replace(
                commands=sweep(self.task, self._model, now, plan.commands, SWEEP_TRIALS)
            )
        for _ in range(rounds):
            plan = self._planner.improved(now, plan)
        return plan
