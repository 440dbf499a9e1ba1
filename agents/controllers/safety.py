"""A look-ahead filter that overrules commands which would lead to a violation."""

import numpy as np

from agents.controllers.base import Reader, level_entries
from wdsenv.arrays import Floats
from wdsenv.control.task import Task
from wdsenv.hydraulics.units import HOUR

LOOK_AHEAD_H = 3  # the commands for one period, and then full pumping for the rest
DEVIATIONS = 1.5  # a high demand is the forecast plus this many of the usual week's errors
LEVEL_DOUBT = 0.002  # the share of its range by which a tank may be lower than its sensor says
RAISES = (0.03, 0.08, 0.2, 0.5, 1)  # the shares of its range by which a speed may be raised
MAX_RAISES = 4
NEAR = 0.25  # the filter runs only while a tank is at most this share above its reserve
FALL_DOUBT = 1.5  # and at most this many times its worst fall before full pumping takes hold
NEAR_PRESSURE_M = 5.0  # or while a sensor is this near to its least pressure


class SafetyFilter:
    """Passes commands on if, under a high demand, full pumping from the next period on would still
    keep every limit. Otherwise it makes the cheapest raise that helps most, and looks again.

    Args:
        task: The task. The filter looks ahead with its model, and so sees no event coming.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._read, self._model = task, Reader(task), task.model()
        tanks, names = self._model.tanks, task.observation_names
        self._range_m = np.maximum(tanks["high_m"] - tanks["low_m"], 1e-9)
        self._periods = min(
            max(LOOK_AHEAD_H * HOUR // task.problem.period_s, 1), task.terms.horizon
        )
        history = task.calendar.history[task.calendar.rows["training"]]
        errors = (history["demand"] - history["usual"]).std(axis=0) / history["usual"].mean(axis=0)
        self._high_demand = 1 + DEVIATIONS * errors
        moves_water = np.array([each.kind != "dose" for each in task.actuators])
        alone, is_real = np.eye(len(moves_water)), moves_water & ~task.switched
        directions = np.unique(np.vstack([alone[is_real], is_real]), axis=0)  # also all together
        self._raises = np.vstack([alone[task.switched], *(size * directions for size in RAISES)])
        # It is worth running only while some entry of the observation is below its alarm.
        self._alarms = np.full(len(names), -np.inf, np.float32)
        self._alarms[level_entries(task)] = task.reserves + self._near(
            history["demand"].max(axis=0)
        )
        least_m = dict(task.plant().wiring.limits.tolist())
        for k, (gauge, sensor) in enumerate(zip(task.terms.gauges, task.terms.sensors)):
            entry = task.layout.readings.start + k
            if names[entry].startswith("pressure") and gauge["index"] in least_m:
                alarm_m = least_m[gauge["index"]] - gauge["datum"] + NEAR_PRESSURE_M
                self._alarms[entry] = alarm_m / sensor["scale"]

    def _near(self, peak_demand: Floats) -> Floats:
        """The share of each tank above its reserve within which the filter could be needed."""
        tanks = self._model.tanks
        ahead = np.tile(1.0 * ~self._task.can_start, (1, self._periods, 1))  # starts may run out
        ahead[0, 0], start_m = (
            0,
            np.minimum(tanks["reserve_m"] + NEAR * self._range_m, tanks["high_m"]),
        )
        demand = np.tile(peak_demand, (self._periods, 1))
        lowest_m = self._model.run(ahead, start_m[None], demand, 0)[0][0].min(axis=0)
        falls = (start_m - lowest_m) / self._range_m
        return np.clip(FALL_DOUBT * falls, FALL_DOUBT * falls.max(initial=0) / 2, NEAR)

    def __call__(self, observation: np.ndarray, commands: Floats) -> Floats:
        """Check commands.

        Args:
            observation: The environment's.
            commands: Each actuator's share of its range.

        Returns:
            The same commands, or higher ones. No pump is started beyond its limit.
        """
        if not (observation < self._alarms).any():
            return commands
        now = self._read(observation)
        start_m = now.levels_m - LEVEL_DOUBT * self._range_m
        demand = self._high_demand * now.demand[: self._periods]

        may_run = (now.commands > 0) | (now.starts_left > 0)

        def best_of(trials: Floats) -> tuple[Floats, float]:
            """The trial with the least shortfall, and of those the least energy."""
            ahead = np.empty((len(trials), self._periods, len(commands)))
            ahead[:], ahead[:, 0] = may_run, trials
            starts_m = start_m[None].repeat(len(trials), axis=0)
            _, energy_kwh, short_m_h = self._model.run(ahead, starts_m, demand, now.period)
            if len(trials) == 1:
                return trials[0], short_m_h.sum()
            shortfalls = short_m_h.sum(axis=1)
            best = np.lexsort([energy_kwh[:, 0].sum(axis=1), shortfalls])[0]
            return trials[best], shortfalls[best]

        shortfall = best_of(commands[None])[1]
        for _ in range(MAX_RAISES):
            if not shortfall:
                break
            raised, left = best_of(
                np.unique(np.minimum(commands + self._raises * may_run, 1), axis=0)
            )
            if left >= shortfall:
                break
            commands, shortfall = raised, left
        return commands
