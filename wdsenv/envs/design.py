"""The design environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Bools
from wdsenv.envs.base import LIMIT, Actions, ProblemEnv
from wdsenv.envs.options import read_options
from wdsenv.errors import InputError, unknown
from wdsenv.problem.problem import Problem
from wdsenv.schema import Spec

MODES = ("sequential", "one-shot")


class DesignEnv(ProblemEnv):
    """Set a design's variables, one at a time or all at once.

    An episode begins from `problem.space.start`: the network as built, with the largest size for
    each pipe that must be sized. Every step is one evaluation.

    Actions: in "sequential" mode, the next variable's value. The space is Discrete if all
    variables are whole numbers; `action_masks()` says which values this one has, and a masked
    action takes its highest. Otherwise it is one number from -1 to 1. In "one-shot" mode, all the
    variables: MultiDiscrete, or a Box from -1 to 1.

    Observations: the variables scaled from 0 to 1, a one-hot mark on the next one, and the scaled
    objectives and violation.

    Rewards: the change in each scaled objective, then in the negated violation. An episode's
    return is the final design's score less the starting design's, in both modes.

    The episode ends when every variable is set.

    Args:
        problem: The problem.
        mode: "sequential" or "one-shot".
        render_mode: None or "rgb_array".

    Raises:
        InputError: If the mode is unknown, or the problem has no variables.
    """

    def __init__(
        self, problem: Problem, mode: str = "sequential", render_mode: str | None = None
    ) -> None:
        if mode == "improvement":
            raise InputError('that mode is a class of its own: use make(..., mode="improvement")')
        if mode not in MODES:
            raise unknown("mode", mode, (*MODES, "improvement"))
        space = problem.space
        if not len(space):
            raise InputError(f"{problem.source.origin}: nothing is left to decide")
        super().__init__(problem, render_mode)
        self.mode, self._size = mode, len(space)
        self._choices: list[int] = (space.upper - space.lower + 1).astype(int).tolist()
        self._lower, self._width = space.lower.tolist(), (space.upper - space.lower).tolist()
        self._indexed = mode == "sequential" and bool(space.integer.all())
        self._most = max(self._choices)
        self._whole = Actions(problem, range(self._size))
        if mode == "one-shot":
            self.action_space = self._whole.space
        elif self._indexed:
            self.action_space = gym.spaces.Discrete(self._most)
        else:
            self.action_space = gym.spaces.Box(-1, 1, (1,), np.float32)
        high = np.concatenate([np.ones(2 * self._size), np.full(self.reward_dim, LIMIT)])
        low = np.where(high == 1, 0, -high)
        self.observation_space = gym.spaces.Box(low.astype(np.float32), high.astype(np.float32))
        self._next = self._size
        self._X = space.start[None].copy()

    @property
    def x(self) -> np.ndarray:
        """The design so far."""
        return self._X[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Go back to the starting design. There are no options, and it costs no evaluation."""
        read_options(Spec, options)
        super().reset(seed=seed)
        self._X[0], self._next = self.problem.space.start, 0
        self._last = self._worth(self._start)
        scaled = (self._X[0] - self._lower) / self._width
        self._observation = np.concatenate(
            [scaled, np.arange(self._size) == 0, self._last], dtype=np.float32
        )
        return self._observation.copy(), self._info(self._start)

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        """Set the next variable, or all of them, and score the design."""
        j, size, observation = self._next, self._size, self._observation
        if j == size:
            raise gym.error.ResetNeeded("the episode has ended; call reset()")
        if self.mode == "one-shot":
            self._X[0], self._next = self._whole.values(action), size
            observation[:size] = (self._X[0] - self._lower) / self._width
        else:
            self._X[0, j] = value = self._value(action, j)
            observation[j] = (value - self._lower[j]) / self._width[j]
            self._next += 1
        if self.monitor is None:
            scores = self.problem.evaluator.evaluate(self._X)
        else:
            scores = self._evaluate(self._X, self.monitor, False)
        worth = self._worth(scores)
        observation[size + j] = 0
        observation[size + self._next] = 1  # past the last variable, overwritten below
        observation[2 * size :] = worth
        reward = np.array([new - old for new, old in zip(worth, self._last)], dtype=np.float32)
        self._last = worth
        return observation.copy(), reward, self._next == size, False, self._info(scores)

    def _value(self, action: Any, j: int) -> float:
        try:
            given = float(
                action if isinstance(action, (int, np.integer)) else np.asarray(action).item()
            )
        except (ValueError, TypeError):
            raise InputError(f"an action is one number, not {action!r:.60}") from None
        if self._indexed and 0 <= given < self._most and given.is_integer():
            return self._lower[j] + min(given, self._choices[j] - 1)
        if not self._indexed and -1 <= given <= 1:
            return float(
                self.problem.space.from_unit(np.array([(given + 1) / 2]), slice(j, j + 1))[0]
            )
        valid = f"a whole number from 0 to {self._most - 1}" if self._indexed else "from -1 to 1"
        name = self.problem.space.variables[j].name
        raise InputError(f"the action for {name} must be {valid}, not {given:g}")

    def action_masks(self) -> Bools:
        """Which actions are distinct now. Every action is, in a space that is not Discrete."""
        if self._indexed:
            return np.arange(self._most) < self._choices[min(self._next, self._size - 1)]
        return np.ones(sum(self._choices) if self.problem.space.integer.all() else 1, dtype=bool)

    def actions_for(self, x: ArrayLike) -> list[Any]:
        """The episode that builds a design.

        Args:
            x: The design.

        Returns:
            The actions, in order.

        Raises:
            InputError: If the design is not valid.
        """
        action = self._whole.action(self.problem.space.check(x)[0])
        if self.mode == "one-shot":
            return [action]
        return action.tolist() if self._indexed else list(action[:, None])

    def render(self) -> Any:
        """A map of the design as an RGB array, or None without a render mode."""
        if self.render_mode is None:
            return None
        from wdsenv.envs.render import design_map

        return design_map(self.problem, self.x)
