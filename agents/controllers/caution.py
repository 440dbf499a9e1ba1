"""Caution where the tanks fall faster than the controller's model says that they should."""

import numpy as np

from agents.controllers.base import level_entries
from wdsenv.control.task import Task
from wdsenv.hydraulics.units import HOUR

MEMORY_H = 6  # over which the model's error is averaged
NOISE_DEVIATIONS = 3  # of what the sensors' noise alone gives that average: less is no error
COVERED_H = 6  # a tank is shown as much lower as the error adds up to in this time
MOST_CAUTION = 0.1  # of a tank's range
NEARLY_FULL = 0.95  # of its range: whether a tank shuts hangs on the sensor's noise


class Caution:
    """Compares each period's change of the levels with the model's, and remembers the shortfall.

    This is the disturbance estimate of offset-free predictive control. Worn pumps, rough pipes and
    bursts all show in it. A controller that is given the lowered levels keeps more in hand, and
    one whose model is right sees its observation unchanged.

    Args:
        task: The task.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._model, self._levels = task, task.model(), level_entries(task)
        tanks, layout = self._model.tanks, task.layout
        self._low_m = tanks["low_m"]
        self._range_m = np.maximum(tanks["high_m"] - tanks["low_m"], 1e-9)
        self._missing = self._levels - layout.readings.start + layout.missing.start
        period_h = task.problem.period_s / HOUR
        self._weight, self._periods = min(period_h / MEMORY_H, 1), COVERED_H / period_h
        # A reading's error enters two periods with opposite signs, so little of it is left.
        noise = task.terms.sensors["noise"][self._levels - layout.readings.start] / self._range_m
        self._doubt = NOISE_DEVIATIONS * self._weight * noise
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._last: np.ndarray | None = None
        self._error = np.zeros(len(self._levels))  # of each tank's range, in a period

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """Take in an observation. One that does not follow the last begins a new episode.

        Args:
            observation: The environment's.

        Returns:
            The observation, with lower levels for the tanks that have been falling short.
        """
        last, week = self._last, 7 * self._task.periods_per_day
        if last is None or (self._period(last) + 1) % week != self._period(observation):
            self.reset()
        elif not (last[self._missing].any() or observation[self._missing].any()):
            self._compare(last, observation)
        self._last, shown = observation.copy(), observation.copy()
        caution = self._periods * (self._error - self._doubt)
        shown[self._levels] -= np.minimum(np.maximum(caution, 0), MOST_CAUTION)
        return shown

    def _period(self, observation: np.ndarray) -> int:
        week = 7 * self._task.periods_per_day
        return round(observation[self._task.layout.clock].item(2) * week) % week

    def _compare(self, before: np.ndarray, after: np.ndarray) -> None:
        """Run the period between two observations, with its own commands and demand."""
        layout, districts = self._task.layout, len(self._task.spec.districts)
        start_m = self._low_m + before[self._levels].clip(0, 1) * self._range_m
        end_m = self._model.run(
            after[None, None, layout.commands],
            start_m[None],
            after[None, layout.past_demand][:, :districts],
            self._period(before),
        )[0][0, 0]
        expected = (end_m - self._low_m) / self._range_m
        shortfall = (expected - after[self._levels]) * (expected < NEARLY_FULL)
        self._error += self._weight * (shortfall - self._error)
