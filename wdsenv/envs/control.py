"""The environment of a control task."""

import datetime
from typing import Any

import gymnasium as gym
import numpy as np

from wdsenv.arrays import Bools
from wdsenv.control.episodes import Conditions, Episodes
from wdsenv.control.observation import LIMIT
from wdsenv.control.state import Outcome
from wdsenv.control.task import Task
from wdsenv.envs.actions import ControlActions
from wdsenv.envs.options import Levels, as_levels_m, read_options
from wdsenv.errors import unknown
from wdsenv.schema import Spec, validate

INFO_KEYS = Outcome._fields


class GivenStart(Spec):
    """The options of `reset`, each of which replaces a random draw."""

    date: datetime.date | None = None
    start_levels_m: Levels | None = None

    def apply(self, episodes: Episodes, n: int, rng: np.random.Generator) -> None:
        """Draw episode `n` with `rng`, and put in what is given."""
        episodes.draw(n, rng, self.date)
        drawn_m = episodes.start_levels_m[n]
        drawn_m[:] = as_levels_m(self.start_levels_m, episodes.task.network, drawn_m)


def reward_matrix(task: Task) -> np.ndarray:
    """What turns the fields of an `Outcome` into the reward vector.

    Args:
        task: The task.

    Returns:
        A matrix of shape (fields, rewards). The rewards are the negated costs of energy, of
        quality if that is simulated, and of violations.
    """
    parts = [("pumping_cost", "stored_water_cost"), ("quality_cost",), ("violation_cost",)]
    if not task.plant().wiring.quality_unit:
        del parts[1]
    return -np.array([[key in part for part in parts] for key in INFO_KEYS], float)


class ControlEnv(gym.Env):
    """Run a network's pumps, valves and doses for a week, one period a step.

    Actions: one entry for each of `task.actuators`. The space is MultiDiscrete if all are on or
    off, and otherwise a Box from -1 to 1. `action_masks()` rules out starts beyond the day's limit.

    Observations, named in `observation_names`: the clock, the sensors, the actuators and their
    starts left, past demand, a forecast of demand, and the prices that have been published.

    Rewards are money, and are never clipped: less the cost of energy, plus the change in the worth
    of the stored water, less the prices of poor quality and of violations.

    The episode is truncated after its last day, and never terminates. `copy.deepcopy` gives an
    independent environment that goes on from the same moment.

    Args:
        task: From `load_task`.
        scalar: Whether the reward is one number. Otherwise it is a vector, as in MO-Gymnasium:
            energy, then quality if it is simulated, then violations.
        flat: Whether the action is one number that picks from all combinations.
        render_mode: None or "rgb_array".
        **conditions: `split` is the period that dates are drawn from: "training", "validation" or
            "test". `days` replaces the task's length of an episode. Each of `events` ("burst",
            "pump_failure", "fire") happens once an episode. `mismatch` makes the plant up to that
            share rougher than its file, and its pumps half as much weaker. `margin` raises each
            reserve by that share of its tank, and the least pressures by ten times as many metres,
            for training with something to spare. With `own_controls` the network file's controls
            run the plant, and actions are ignored.

    Raises:
        InputError: If an argument is not valid.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}

    def __init__(
        self,
        task: Task,
        scalar: bool = True,
        flat: bool = False,
        render_mode: str | None = None,
        **conditions: Any,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render mode", render_mode, self.metadata["render_modes"])
        self.task, self.scalar, self.render_mode = task, scalar, render_mode
        self.episodes = Episodes(task, 1, validate(Conditions, conditions))
        self.periods, self.observation_names = self.episodes.periods, task.observation_names
        self._actions, self._rewards = ControlActions(task, flat), reward_matrix(task)
        self.action_space = self._actions.space
        self.observation_space = gym.spaces.Box(-LIMIT, LIMIT, (len(self.observation_names),))
        self.reward_dim = self._rewards.shape[1]
        self.reward_space = gym.spaces.Box(-np.inf, np.inf, (self.reward_dim,), np.float64)
        self._levels_m: list[np.ndarray] = []  # after each step, for `render`

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode, at midnight.

        Args:
            seed: Decides the date, the levels, the sensors' noise and the events.
            options: `date`, such as "2023-01-09", and `start_levels_m`, as a list or by tank id.

        Returns:
            The first observation, and an `info` with the keys of a step's.

        Raises:
            InputError: If an option is unknown or out of range.
        """
        super().reset(seed=seed)
        self.episodes.steps = self.periods  # so that no step can follow a refused reset
        read_options(GivenStart, options).apply(self.episodes, 0, self.np_random)
        self._levels_m = [self.episodes.start_levels_m[0].copy()]
        info = dict.fromkeys(INFO_KEYS, 0.0) | {"vector_reward": np.zeros(self.reward_dim)}
        return self.episodes.begin()[0], info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        """Run one period.

        Args:
            action: A member of `action_space`. A masked one is carried out, and is a violation.

        Returns:
            The observation, the reward, False, whether the episode has ended, and an `info` with
            this period's `wdsenv.control.state.Outcome` and its `vector_reward`.

        Raises:
            InputError: If the action is not valid.
        """
        episodes = self.episodes
        if episodes.steps == self.periods:
            raise gym.error.ResetNeeded("the episode has ended; call reset()")
        observations, outcomes = episodes.step(self._actions.commands(action, 1))
        outcome = outcomes[0]
        values = outcome.tolist()
        info = dict(zip(INFO_KEYS, values))
        info["vector_reward"] = vector = outcome.dot(self._rewards)
        if self.render_mode:
            self._levels_m.append(episodes.state.tanks["level_m"][0].copy())
        reward = sum(vector.tolist()) if self.scalar else vector
        return observations[0], reward, False, episodes.steps == self.periods, info

    def action_masks(self) -> Bools:
        """Which actions need no start beyond the day's limit, as sb3-contrib takes them."""
        return self._actions.masks(self.episodes.may_run())[0]

    def render(self) -> Any:
        """The episode so far as an RGB array, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        from wdsenv.envs.render import control_chart

        return control_chart(self.episodes, np.array(self._levels_m))
