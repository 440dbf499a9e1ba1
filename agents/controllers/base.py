"""What a controller is, and help in reading its observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.errors import InputError

if TYPE_CHECKING:  # so that importing `agents` does not load numba
    from wdsenv.control.task import Task


@runtime_checkable
class Controller(Protocol):
    """Decides a control task's actions from its observations.

    Subclass it and write `__call__`. It is made as `MyController(task)`, tuned once, and then
    reset before each episode. It should read nothing of an episode but the observations.

    Args:
        task: Its actuators, the layout of its observations, and a model of its network.
    """

    if TYPE_CHECKING:  # at run time an attribute would stop `issubclass` from working
        task: Task

    def __init__(self, task: Task) -> None:
        self.task = task

    def tune(self, episodes: int) -> None:
        """Adapt to the task's training and validation periods. By default it does nothing.

        Args:
            episodes: How many it may simulate.
        """
        return

    def reset(self) -> None:
        """Forget the last episode. By default it does nothing."""
        return

    def __call__(self, observation: np.ndarray) -> Any:
        """Decide.

        Args:
            observation: One of the environment's.

        Returns:
            The action. `task.action` makes one from shares of each actuator's range.
        """
        raise NotImplementedError


class Situation(NamedTuple):
    """An observation in the units that a model of the network needs.

    Attributes:
        period: The coming one, counted from a Monday's midnight.
        levels_m: Each tank's.
        commands: Each actuator's state, from 0 to 1.
        starts_left: Today's, for each actuator.
        demand: The expected demand, (periods, districts).
        prices: Per kWh, (periods, pumps).
        water_price: The price per kWh at which the water left after these periods is valued.
    """

    period: int
    levels_m: Floats
    commands: Floats
    starts_left: Ints
    demand: Floats
    prices: Floats
    water_price: float


def level_entries(task: Task) -> Ints:
    """Where an observation shows each tank's level.

    Args:
        task: The task.

    Returns:
        One position a tank.

    Raises:
        InputError: If a tank has no level sensor.
    """
    names = [f"level {tank}" for tank in task.network.ids("tank")]
    for name in set(names) - set(task.observation_names):
        raise InputError(f"{task.name}: the built-in controllers need a sensor of the {name}")
    return np.array([task.observation_names.index(name) for name in names], np.int64)


class Reader:
    """Call it with an observation to get the `Situation`.

    Args:
        task: The task.

    Raises:
        InputError: If a tank has no level sensor.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._levels = task, level_entries(task)
        tanks = task.plant().wiring.tanks
        self._low_m, self._range_m = tanks["low_m"], tanks["high_m"] - tanks["low_m"]

    def __call__(self, observation: np.ndarray) -> Situation:
        """Read one observation."""
        task, layout, terms = self._task, self._task.layout, self._task.terms
        seen, week = observation.astype(float), 7 * task.periods_per_day
        prices = seen[layout.prices].reshape(terms.horizon, -1) * task.price_scale
        last_day = prices[-task.periods_per_day :]
        last_week = seen[layout.recent_prices][1] * task.price_scale
        return Situation(
            round(seen[layout.clock][2] * week) % week,
            self._low_m + np.minimum(np.maximum(seen[self._levels], 0), 1) * self._range_m,
            seen[layout.commands],
            np.rint(seen[layout.starts_left] * terms.max_starts).astype(np.int64),
            seen[layout.forecast].reshape(terms.horizon, -1),
            prices[:, terms.tariff_of],
            (last_day.sum() / last_day.size + last_week) / 2,
        )
