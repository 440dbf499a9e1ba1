"""An environment's actions in the kind of space that an algorithm needs."""

import math
from typing import Any, Literal

import numpy as np
from gymnasium import Space, spaces

from wdsenv.errors import InputError

Needs = Literal["any", "discrete", "continuous"]
MAX_ACTIONS = 1024  # of a list; DQN needs an output for each
LEVELS = 9  # of a continuous action, made discrete


class Translation:
    """Call it with an algorithm's action to get the environment's.

    Args:
        inner: The environment's action space.
        needs: The kind of space that the algorithm needs.

    Attributes:
        space: What the algorithm sees.

    Raises:
        InputError: If one list of actions would be too long.
    """

    def __init__(self, inner: Any, needs: Needs) -> None:
        self._inner, self._continuous = inner, isinstance(inner, spaces.Box)
        counts = [LEVELS] * inner.shape[0] if self._continuous else getattr(inner, "nvec", None)
        self._counts = np.array([inner.n] if counts is None else counts)
        self.space: Space = inner
        if needs == "discrete" and not isinstance(inner, spaces.Discrete):
            if (total := math.prod(self._counts.tolist())) > MAX_ACTIONS:
                raise InputError(
                    f"it needs one list of actions, and a step here has {total:,} "
                    f"(the limit is {MAX_ACTIONS:,})"
                )
            self.space = spaces.Discrete(total)
        elif needs == "continuous" and not self._continuous:
            self.space = spaces.Box(-1, 1, self._counts.shape, np.float32)

    def __call__(self, action: Any) -> Any:
        if self.space is self._inner:
            return action
        if isinstance(self.space, spaces.Discrete):
            levels = np.array(np.unravel_index(int(action), self._counts))
            return 2 * levels / (LEVELS - 1) - 1 if self._continuous else levels
        levels = np.minimum((np.asarray(action) + 1) / 2 * self._counts, self._counts - 1).astype(
            int
        )
        return levels.reshape(self._inner.shape)
