"""Many episodes of a control task, stepped in one compiled call."""

import os
from collections.abc import Sequence
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector.utils import batch_space
from pydantic import Field

from wdsenv.arrays import Bools, Floats
from wdsenv.control.episodes import Conditions, Episodes
from wdsenv.control.observation import LIMIT
from wdsenv.control.task import Task
from wdsenv.envs.actions import ControlActions
from wdsenv.envs.control import INFO_KEYS, GivenStart, reward_matrix
from wdsenv.envs.options import read_options
from wdsenv.errors import InputError
from wdsenv.schema import validate

Count = Annotated[int, Field(ge=1, le=4096)]
NODES_A_THREAD = (
    1000  # with less work than this in a step, waking a thread costs more than it saves
)


class ControlVectorEnv(gym.vector.VectorEnv):
    """What `gym.make_vec` gives for a control task: the same results as that many `ControlEnv`s.

    All episodes end together, and the step after that begins new ones.

    Args:
        task: From `load_task`.
        num_envs: How many episodes run side by side.
        threads: How many step them; by default the cores that the work can keep busy. The results
            do not depend on it.
        scalar: As for `ControlEnv`.
        flat: As for `ControlEnv`.
        **conditions: As for `ControlEnv`.

    Raises:
        InputError: If an argument is not valid.
    """

    metadata: dict[str, Any] = {"autoreset_mode": gym.vector.AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        task: Task,
        num_envs: int = 1,
        threads: int | None = None,
        scalar: bool = True,
        flat: bool = False,
        **conditions: Any,
    ) -> None:
        self.task, self.scalar, self.num_envs = task, scalar, validate(Count, num_envs, "num_envs")
        if threads is None:
            useful = num_envs * len(task.network.node_ids) // NODES_A_THREAD
            threads = max(min(os.cpu_count() or 1, useful), 1)
        self.episodes = Episodes(
            task, num_envs, validate(Conditions, conditions), validate(Count, threads, "threads")
        )
        self._actions, self._rewards = ControlActions(task, flat), reward_matrix(task)
        self.single_action_space = self._actions.space
        self.single_observation_space = gym.spaces.Box(
            -LIMIT, LIMIT, (len(task.observation_names),)
        )
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.reward_dim = self._rewards.shape[1]
        self._rngs: list[np.random.Generator] = []
        everywhere = np.broadcast_to(True, num_envs)  # read-only, so that the steps can share it
        self._info_masks = {f"_{key}": everywhere for key in (*INFO_KEYS, "vector_reward")}

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin new episodes.

        Args:
            seed: One for each episode, or the first one's, from which the others count on.
            options: As for `ControlEnv`. They hold for all episodes.

        Returns:
            The observations, and an `info` with the keys of a step's.

        Raises:
            InputError: If an option is not valid, or there are too few or too many seeds.
        """
        given = read_options(GivenStart, options)
        if seed is not None:
            seeds = np.ravel(seed) if np.ndim(seed) else np.arange(self.num_envs) + seed
            if len(seeds) != self.num_envs:
                raise InputError(f"seed: needs {self.num_envs} seeds, not {len(seeds)}")
            self._rngs = [np_random(each)[0] for each in seeds.tolist()]
        self._rngs = self._rngs or [np_random()[0] for _ in range(self.num_envs)]
        self.episodes.steps = self.episodes.periods  # so that no step can follow a refused reset
        for n, rng in enumerate(self._rngs):
            given.apply(self.episodes, n, rng)
        return self.episodes.begin(), self._info(np.zeros((self.num_envs, len(INFO_KEYS))))

    def step(self, actions: Any) -> tuple[np.ndarray, Floats, Bools, Bools, dict[str, Any]]:
        """Run one period of every episode, or begin new ones if they have ended.

        Args:
            actions: A member of `action_space`.

        Returns:
            Observations, rewards, terminations, truncations and `info`, as `ControlEnv` gives
            them, with the episode as the first axis.

        Raises:
            InputError: If an action is not valid.
        """
        episodes = self.episodes
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before step()")
        if episodes.steps == episodes.periods:
            observations, info = self.reset()
        else:
            observations, outcomes = episodes.step(self._actions.commands(actions, self.num_envs))
            info = self._info(outcomes)
        rewards = info["vector_reward"].sum(axis=1) if self.scalar else info["vector_reward"]
        truncated = np.full(self.num_envs, episodes.steps == episodes.periods)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def _info(self, outcomes: Floats) -> dict[str, Any]:
        vectors = outcomes.dot(self._rewards)
        return dict(zip(INFO_KEYS, outcomes.T), vector_reward=vectors, **self._info_masks)

    def action_masks(self) -> Bools:
        """Each episode's mask, as `ControlEnv` gives it."""
        return self._actions.masks(self.episodes.may_run())
