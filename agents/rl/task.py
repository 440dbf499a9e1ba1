"""An environment as a learner meets it."""

from typing import Any

import gymnasium as gym
import numpy as np

from agents.base import State
from agents.rl.actions import Needs, Translation
from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.wrappers import ScalarReward


class Task(gym.Wrapper):
    """A scalar reward, less `failure_penalty` if the episode ends infeasible.

    With several objectives, each episode draws its weights and the policy observes them, so that
    one policy covers the front.

    Args:
        env: The environment, with its vector reward.
        needs: The kind of action space that the algorithm needs.
        failure_penalty: In the units of the scaled reward.
    """

    _began: State | None = None  # the seed and random state from which the episode was drawn
    _actions: tuple[Any, ...] = ()  # taken since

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
        """Begin an episode, and draw its weights."""
        self._began = {"seed": arguments.get("seed"), "rng": self.np_random.bit_generator.state}
        self._actions = ()
        observation, _ = self.env.reset(**arguments)
        if self._shown:
            self._scalar.weights[:-1] = self.np_random.dirichlet(np.ones(self._shown))
        return self._observed(observation), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Take an action of the algorithm's kind."""
        self._actions += (np.array(action),)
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

    def episode(self) -> State | None:
        """The episode under way, for `replay`; None before the first."""
        return self._began and self._began | {"actions": np.array(self._actions)}

    def replay(self, episode: State) -> None:
        """Return to the middle of an episode. Its steps were paid for, and are not charged again.

        Args:
            episode: What `episode` returned.
        """
        self.unwrapped.monitor = None  # type: ignore[attr-defined]
        self.np_random.bit_generator.state = episode["rng"]
        self.reset(seed=episode["seed"])
        for action in episode["actions"]:
            self.step(action)
