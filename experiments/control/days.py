"""Playing days, each known by its seed."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats
from wdsenv.envs.operation import OperationEnv

Controller = Callable[[np.ndarray], Any]

# Training draws from seeds below 2**32 + 1024, so these days are never among its own.
TUNING_SEED = 2**40
UNSEEN_SEED = 2**41


class Days(NamedTuple):
    """One entry for each episode of the operation environment."""

    cost: Floats
    clean: Bools  # without a violation
    violation: Floats  # as the reward scales it

    def merit(self) -> tuple[float, float]:
        """Lower is better: the share of days with a violation, if above 3%, then the cost."""
        return max(float(1 - self.clean.mean()), 0.03), float(self.cost.mean())


def play(env: OperationEnv, controller: Controller, seeds: Iterable[int]) -> Days:
    """Play episodes of the operation environment.

    Args:
        env: The environment.
        controller: What decides. Its `reset` is called before each episode, if it has one.
        seeds: One for each episode.

    Returns:
        How each went.
    """
    days = []
    for seed in seeds:
        getattr(controller, "reset", lambda: None)()
        (observation, _), ended, violation = env.reset(seed=seed), False, 0.0
        while not ended:
            observation, reward, ended, _, info = env.step(controller(observation))
            violation -= reward[-1]
        days.append((info["objectives"]["energy_cost"], info["feasible"], violation))
    return Days(*map(np.array, zip(*days)))
