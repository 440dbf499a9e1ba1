"""The baseline that every solver should beat."""

from dataclasses import dataclass

import numpy as np

from agents.base import Agent, Population
from wdsenv.envs.base import ProblemEnv


@dataclass
class RandomSearch(Agent):
    """Designs drawn uniformly."""

    batch: Population = 200

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def step(self, env: ProblemEnv) -> None:
        env.evaluate(env.problem.space.sample(self.batch, self.rng))
