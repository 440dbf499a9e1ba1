"""The baseline that every solver should beat."""

from dataclasses import dataclass

import numpy as np

from agents.base import Agent, Population, State, restored_generator
from wdsenv.envs.base import ProblemEnv


@dataclass
class RandomSearch(Agent):
    """Designs drawn uniformly.

    Attributes:
        batch: How many designs are drawn in a step.
    """

    batch: Population = 200

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Seed the generator. See `Agent.start`."""
        self.rng = np.random.default_rng(seed)

    def step(self, env: ProblemEnv) -> None:
        """Score one batch. It learns nothing from a failure, so it asks for no more than that."""
        env.evaluate(env.view.space.sample(self.batch, self.rng), thorough=False)

    def state(self) -> State:
        """Give the random state. See `Agent.state`."""
        return {"rng": self.rng.bit_generator.state}

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with the same draws. See `Agent.restore`."""
        self.rng = restored_generator(state["rng"])
