"""The cheapest operation that can be found by one who knows the whole episode beforehand."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from agents.controllers.base import Controller, Situation
from agents.controllers.planning import Planner
from agents.controllers.sweeping import sweep, tries_everything
from wdsenv.arrays import Floats
from wdsenv.control.episodes import Episodes
from wdsenv.control.model import Model
from wdsenv.control.task import Task

ROUNDS = 6  # of the linear programme
MARGIN = 0.001  # on the limits, since two runs of EPANET agree only to its accuracy
SWEEP_STEPS = (0.02, 0.005)  # the changes of a speed or a setting that successive sweeps try
SWEEP_WORK = 12_000  # nodes times hydraulic steps that a sweep may solve in each period


class Hindsight(Controller):
    """Knows the episode's demand, prices, events and true plant. No real controller can.

    It plans the whole episode with the methods of `mpc`. It is a yardstick, and not a proven
    optimum. Call `foresee` after each reset of the environment.

    Args:
        task: The task.
    """

    def __init__(self, task: Task) -> None:
        self.task, self._step = task, 0
        self.commands = np.empty((0, len(task.actuators)))

    def reset(self) -> None:
        """Go back to the plan's first period."""
        self._step = 0

    def __call__(self, observation: np.ndarray) -> Any:
        """The plan's next action, whatever is observed."""
        self._step += 1
        return self.task.action(self.commands[self._step - 1])

    def foresee(self, episodes: Episodes, rivals: Iterable[Floats] = ()) -> None:
        """Plan an episode.

        Args:
            episodes: Those of an environment that has just been reset. The first is planned.
            rivals: The commands of other controllers in the same episode, (periods, actuators)
                each. If one does better than its own plan, that is improved instead.
        """
        task, plant = self.task, self.task.plant(episodes.conditions.mismatch)
        model = Model(plant, task.districts, episodes.state.events[0].copy(), MARGIN)
        now = _whole_episode(episodes)

        def cost(commands: Floats) -> tuple[bool, float]:
            if not task.switched.all():  # an action has fewer digits
                commands = (task.action(commands).astype(float) + 1) / 2
            outcomes = episodes.tried(commands)
            return bool(np.any(outcomes.violated)), float(np.sum(outcomes.total_cost))

        own = np.ones((episodes.periods, len(task.actuators)))
        if not tries_everything(task):
            planner = Planner(task, model)
            plan = planner.first_guess(now)
            for _ in range(ROUNDS):
                plan = planner.improved(now, plan)
            own = np.where(task.switched, plan.commands.round(), plan.commands)
        steps = plant.wiring.period_s // plant.wiring.step_s
        trials = SWEEP_WORK // (len(task.network.node_ids) * steps)
        first, *others = SWEEP_STEPS
        best = min([own, sweep(task, model, now, own, trials, first), *rivals], key=cost)
        for step in others:
            best = min(best, sweep(task, model, now, best, trials, step), key=cost)
        self.commands, self._step = best, 0


def _whole_episode(episodes: Episodes) -> Situation:
    terms, first = episodes.task.terms, int(episodes.state.episodes["first_row"][0])
    rows, before = slice(first, first + episodes.periods), episodes.state.commands[0, 0]
    return Situation(
        first,
        episodes.start_levels_m[0].copy(),
        before.copy(),
        np.full(len(before), terms.max_starts),
        terms.history["demand"][rows],
        terms.prices[rows][:, terms.tariff_of],
        terms.recent_prices[rows.stop - 1, 0],
    )
