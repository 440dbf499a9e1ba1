"""From vector rewards to one number."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from wdsenv.errors import InputError

VIOLATION_WEIGHT = 2.0


class ScalarReward(gym.RewardWrapper, gym.utils.RecordConstructorArgs):
    """A weighted sum of the reward vector, which `info["vector_reward"]` keeps.

    Args:
        env: Any of wdsenv's environments.
        weights: One for each objective and, if wanted, a last for the violation. By default the
            objectives share a weight of 1 and the violation has 2.

    Raises:
        InputError: If there are too few or too many weights, or one is not finite.
    """

    def __init__(self, env: gym.Env, weights: Sequence[float] | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, weights=weights)
        gym.RewardWrapper.__init__(self, env)
        count = env.get_wrapper_attr("reward_dim") - 1
        given = [1 / count] * count if weights is None else list(weights)
        if len(given) not in (count, count + 1) or not np.isfinite(given).all():
            raise InputError(f"weights must be {count} or {count + 1} finite numbers, not {given}")
        self.weights = np.array([*given, VIOLATION_WEIGHT][: count + 1])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment. `info` has the keys of a step's."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"vector_reward": np.zeros(len(self.weights), np.float32)}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the environment, and weigh its reward."""
        observation, vector, terminated, truncated, info = self.env.step(action)
        if isinstance(vector, float):  # it has been summed already
            vector = info["vector_reward"]
        info["vector_reward"] = vector
        return observation, self.reward(vector), terminated, truncated, info

    def reward(self, reward: Any) -> float:
        """The weighted sum of a reward vector."""
        return float(self.weights @ reward)
