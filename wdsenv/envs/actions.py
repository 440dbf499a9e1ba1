"""The action spaces of a control task."""

import itertools
import math
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from wdsenv.arrays import Bools, Floats
from wdsenv.control.dynamics import decode
from wdsenv.control.task import Task
from wdsenv.errors import InputError

FLAT_SETTINGS = 9  # across the range of a speed, a valve or a dose
MAX_FLAT_ACTIONS = 2**16


class ControlActions:
    """Turns a control environment's actions into commands from 0 to 1.

    Args:
        task: The task.
        flat: Whether `space` is one list of all combinations. Otherwise it is MultiDiscrete if
            all actuators are switches, and else a Box from -1 to 1 in which a switch is on above 0.

    Raises:
        InputError: If a flat list would be too long.
    """

    def __init__(self, task: Task, flat: bool) -> None:
        self._names, self._switched = [each.name for each in task.actuators], task.switched
        self._is_box, self._count = not task.switched.all(), len(task.actuators)
        self._can_start = task.can_start
        self._combinations: Floats | None = None
        self.space: Space = spaces.MultiDiscrete([2] * self._count)
        if flat:
            choices = [np.linspace(0, 1, 2 if each else FLAT_SETTINGS) for each in task.switched]
            if (total := math.prod(map(len, choices))) > MAX_FLAT_ACTIONS:
                raise InputError(
                    f"flat: {total:,} actions are past the limit of {MAX_FLAT_ACTIONS:,}"
                )
            self._combinations = np.array(list(itertools.product(*choices)))
            self.space = spaces.Discrete(total)
        elif self._is_box:
            self.space = spaces.Box(-1, 1, (self._count,), np.float32)

    def commands(self, actions: Any, episodes: int) -> Floats:
        """Check and translate one action for each episode.

        Args:
            actions: Members of `space`.
            episodes: How many there must be.

        Returns:
            (episodes, actuators).

        Raises:
            InputError: If an action is not in `space`.
        """
        width = self._count if self._combinations is None else 1
        try:
            given = np.array(actions, float, order="C").reshape(episodes, width)
        except (ValueError, TypeError):
            raise InputError(f"an action is {width} numbers, not {actions!r:.60}") from None
        if self._combinations is not None:
            valid = (given >= 0) & (given < len(self._combinations)) & (given == np.floor(given))
            if not valid.all():
                raise InputError(
                    f"an action must be a whole number from 0 to {len(self._combinations) - 1}, "
                    f"not {given[~valid][0]:g}"
                )
            return self._combinations[given[:, 0].astype(int)]
        if (bad := decode(given, self._switched, self._is_box, given)) >= 0:
            raise InputError(
                f"action[{bad % width}] ({self._names[bad % width]}) must be "
                f"{'from -1 to 1' if self._is_box else '0 or 1'}, not {given.flat[bad]:g}"
            )
        return given

    def masks(self, may_run: Bools) -> Bools:
        """Which actions need no start beyond the day's limit.

        Args:
            may_run: (episodes, actuators).

        Returns:
            For each episode, one flag a flat action; or else off and on for each actuator in turn,
            as sb3-contrib takes them.
        """
        if self._combinations is None:
            return np.stack([np.ones_like(may_run), may_run], axis=2).reshape(len(may_run), -1)
        starts = (self._combinations > 0) & self._can_start
        return ~(~may_run @ starts.T)
