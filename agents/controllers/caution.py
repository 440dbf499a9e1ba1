"""Caution where the tanks fall faster than the controller's model says that they should."""

import numpy as np

from agents.controllers.base import level_entries
from wdsenv.arrays import Floats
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
        self._layout, self._model, self._levels = task.layout, task.model(), level_entries(task)
        self._week, self._districts = 7 * task.periods_per_day, len(task.spec.districts)
        tanks, sensors = self._model.tanks, self._levels - task.layout.readings.start
        self._low_m = tanks["low_m"].copy()
        self._range_m = np.maximum(tanks["high_m"] - tanks["low_m"], 1e-9)
        self._missing = task.layout.missing.start + sensors
        period_h = task.problem.period_s / HOUR
        self._weight, self._periods = min(period_h / MEMORY_H, 1), COVERED_H / period_h
        # A reading's error enters two periods with opposite signs, so little of it is left.
        noise = task.terms.sensors["noise"][sensors] / self._range_m
        self._doubt = NOISE_DEVIATIONS * self._weight * noise
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._period: int | None = None  # of the last observation
        self._start_m: Floats | None = None  # its levels, unless a reading was missing
        self._is_fresh = True  # or else the model goes on from its last flows
        self._error = np.zeros(len(self._levels))  # of each tank's range, in a period

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """Take in an observation. One that does not follow the last begins a new episode.

        Args:
            observation: The environment's.

        Returns:
            The observation, with lower levels for the tanks that have been falling short.
        """
        period = round(observation.item(self._layout.clock.start + 2) * self._week) % self._week
        levels, is_read = observation[self._levels], not any(observation[self._missing].tolist())
        if self._period != (period - 1) % self._week:
            self.reset()
        elif is_read and self._start_m is not None:
            expected = self._expected(self._start_m, observation, period - 1)
            shortfall = (expected - levels) * (expected < NEARLY_FULL)
            self._error += self._weight * (shortfall - self._error)
        self._period, self._start_m = period, None
        if is_read:
            self._start_m = self._low_m + np.minimum(np.maximum(levels, 0), 1) * self._range_m

        excess = self._error - self._doubt
        if max(excess.tolist(), default=0) <= 0:
            return observation
        shown = observation.copy()
        shown[self._levels] -= (self._periods * excess).clip(0, MOST_CAUTION)
        return shown

    def _expected(self, start_m: Floats, observation: np.ndarray, period: int) -> Floats:
        """The model's levels after the period that has just ended, with its commands and demand."""
        commands = observation[None, None, self._layout.commands]
        demand = observation[None, self._layout.past_demand][:, : self._districts]
        ends_m, _, short_m_h = self._model.run(
            commands, start_m[None], demand, period % self._week, self._is_fresh
        )
        self._is_fresh = short_m_h.item() > 0  # it may have been left unsolved
        return (ends_m[0, 0] - self._low_m) / self._range_m
