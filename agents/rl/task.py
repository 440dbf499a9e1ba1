"""An environment as a learner meets it."""

from typing import Any

import gymnasium as gym
import numpy as np

from agents.rl.actions import Needs, Translation
from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.wrappers import ScalarReward


class Task(gym.Wrapper):
    """A scalar reward, less `failure_penalty` if the episode ends infeasible.

    With several objectives, each episode draws its weights and the policy observes them, so that
    one policy covers the front.
    """

    def __init__(self, env: ProblemEnv, needs: Needs, failure_penalty: float) -> None:
        self._scalar = ScalarReward(env)
        super().__init__(self._scalar)
        self._translate, self._failure_penalty = (
            Translation(env.action_space, needs),
            failure_penalty,
        )
        self.action_space = self._translate.space
        self._shown = (env.reward_dim - 1) * (env.reward_dim > 2)
        inner: Any = env.observation_space
        low, high = (
            np.pad(inner.low, (0, self._shown)),
            np.pad(inner.high, (0, self._shown), constant_values=1),
        )
        self.observation_space = gym.spaces.Box(low, high)

    def _observed(self, observation: np.ndarray) -> np.ndarray:
        return np.concatenate([observation, self._scalar.weights[: self._shown]], dtype=np.float32)

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        observation, _ = self.env.reset(**arguments)
        if self._shown:
            self._scalar.weights[:-1] = self.np_random.dirichlet(np.ones(self._shown))
        return self._observed(observation), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observation, reward, ended, cut, info = self._scalar.step(self._translate(action))
        reward -= self._failure_penalty * (ended and not info["feasible"])
        # Stable-Baselines3 deep-copies each info, and logs the share of "is_success".
        return (
            self._observed(observation),
            reward,
            ended,
            cut,
            {"is_success": info["feasible"]} if ended else {},
        )
