"""Controllers that an operator could write down: the file's own, triggers, and a timetable."""

from typing import Any

import numpy as np

from agents.controllers.base import Controller, Situation
from agents.controllers.planning import Planner
from agents.controllers.tunable import Tunable, usual_margin
from wdsenv.arrays import Floats
from wdsenv.control.model import Model
from wdsenv.control.task import Task

PLANNING_ROUNDS = 4  # of linearising, for the timetable
PLANNED_DAYS = 3  # of which the middle one is kept, being far from both ends


class FileControls(Controller):
    """The network file's own controls and rules, which EPANET applies at any second.

    It needs an environment with `own_controls=True`.
    """

    def __init__(self, task: Task) -> None:
        self.task = task

    def __call__(self, observation: np.ndarray) -> Any:
        """An action that the environment ignores."""
        return self.task.action(np.zeros(len(self.task.actuators)))


class _Rule(Tunable):
    """Each actuator watches the emptiest of the tanks that it feeds."""

    def _watched(self, levels: Floats) -> Floats:
        return np.where(self.feeds, levels[:, None], 1).min(axis=2, initial=1)

    def _within_starts(self, wish: Floats, observations: np.ndarray) -> Floats:
        """A pump that has used its starts stays as it is until midnight."""
        layout, switched = self.task.layout, self.task.switched
        running, left = observations[:, layout.commands] > 0, observations[:, layout.starts_left]
        return np.where(switched, np.where(left > 0, wish > 0.5, running), wish.clip(0, 1))


class Triggers(_Rule):
    """Level triggers that change with the tariff.

    An hour is cheap if few of the next day's hours are cheaper. Each actuator has one band of
    levels for cheap hours and one for dear ones. A switch goes on below its band and off above it.
    A speed or a setting falls from a highest value to a lowest across the band.

    The parameters are, each for every actuator: the share of hours that count as cheap; and for
    cheap and then for dear hours, the band's bottom and top and the highest and lowest value.
    """

    def first_guess(self) -> tuple[Floats, Floats]:
        """Fill in the cheaper half of the hours, and otherwise keep the tanks off their reserve."""
        reserve = np.where(self.feeds, self.task.reserves, 0).max(axis=1, initial=0)
        of_switch = np.array([[0.5, 0.7, 0.95, 1, 0, 0.35, 0.6, 1, 0]]).T
        of_speed = np.array([[0.5, 0.02, 0.15, 0.5, 0.1, 0, 0.08, 0.5, 0]]).T
        is_level = np.array([[0, 1, 1, 0, 0, 1, 1, 0, 0]]).T
        guess = np.where(self.task.switched, of_switch, of_speed + is_level * reserve)
        guess -= is_level * (guess - reserve) * self.standby / (self.standby + 1)
        spread = np.where(self.task.switched | (is_level == 0), 0.05, 0.01)
        return guess.ravel(), spread.ravel()

    def commands(self, parameters: Floats, observations: np.ndarray) -> Floats:
        """See `Tunable.commands`."""
        task, count = self.task, len(observations)
        prices = observations[:, task.layout.prices].reshape(count, task.terms.horizon, -1)
        prices = prices[:, : task.periods_per_day]
        rank = (prices < prices[:, :1]).mean(axis=1) + (prices == prices[:, :1]).mean(axis=1) / 2
        tariffs = np.append(task.terms.tariff_of, 0)[task.terms.pump_of]
        table = parameters.reshape(count, -1, len(tariffs)).transpose(1, 0, 2)
        bottom, top, most, least = np.where(rank[:, tariffs] < table[0], table[1:5], table[5:])

        level, running = (
            self._watched(observations[:, self.levels]),
            observations[:, task.layout.commands] > 0,
        )
        switch = (level < bottom) | (running & (level < top))
        across = ((level - bottom) / np.maximum(top - bottom, 0.01)).clip(0, 1)
        wish = np.where(task.switched, switch, most + across * (least - most))
        return self._within_starts(wish, observations)


class Schedule(_Rule):
    """A daily timetable that gives way when a tank strays from its planned level.

    The timetable starts as the cheapest for the training period's average day. The parameters are,
    each for every actuator: the gain on the level's error, the reluctance to switch, a shift of the
    planned level, and then for each period of the day the command and the planned level.
    """

    @property
    def size(self) -> int:
        """The number of parameters."""
        return (3 + 2 * self.task.periods_per_day) * len(self.task.actuators)

    def first_guess(self) -> tuple[Floats, Floats]:
        """Plan the average day."""
        task, per_day = self.task, self.task.periods_per_day
        model = Model(task.plant(), task.districts, margin=3 * usual_margin(task))  # for busy days
        terms, days = task.terms, task.calendar.rows["training"]

        def average(values: Floats) -> Floats:
            day = values[days].reshape(-1, per_day, values.shape[1]).mean(axis=0)
            return np.tile(day, (PLANNED_DAYS, 1))

        low_m, high_m, count = model.tanks["low_m"], model.tanks["high_m"], len(task.actuators)
        prices = average(terms.prices)[:, terms.tariff_of]
        usual = Situation(
            0,
            (low_m + high_m) / 2,
            np.ones(count),
            np.full(count, terms.max_starts),
            average(terms.history["demand"]),
            prices,
            prices.mean(),
        )
        planner = Planner(task, model)
        plan = planner.first_guess(usual)
        for _ in range(PLANNING_ROUNDS):
            plan = planner.improved(usual, plan)
        commands, levels_m = plan.later(per_day, per_day)
        watched = self._watched((levels_m[:-1] - low_m) / (high_m - low_m))
        gain = np.where(task.switched, 4.0, 1.0)
        guess = np.vstack([gain, 0.2 * task.switched, np.zeros(count), commands, watched])
        per_period = np.tile(np.where(task.switched, 0.15, 0.01), (per_day, 1))
        spread = np.vstack(
            [
                gain / 8,
                np.tile(np.where(task.switched, 0.05, 0.005), (2, 1)),
                per_period,
                0 * per_period,
            ]
        )
        return guess.ravel(), spread.ravel()

    def commands(self, parameters: Floats, observations: np.ndarray) -> Floats:
        """See `Tunable.commands`."""
        task, per_day, episodes = self.task, self.task.periods_per_day, np.arange(len(observations))
        period = (
            np.rint(observations[:, task.layout.clock][:, 2] * 7 * per_day).astype(int) % per_day
        )
        table = parameters.reshape(len(episodes), -1, len(self.feeds))
        gain, reluctance, shift = table[:, :3].transpose(1, 0, 2)
        planned, level = table[episodes, 3 + period], table[episodes, 3 + per_day + period] + shift
        wish = planned + gain * (level - self._watched(observations[:, self.levels]))
        wish += reluctance * (2 * observations[:, task.layout.commands] - 1)
        return self._within_starts(wish, observations)
