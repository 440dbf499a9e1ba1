"""Random days for the operation environment."""

from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.spec import Fraction
from wdsenv.problem.evaluator import Day
from wdsenv.problem.problem import Problem
from wdsenv.schema import Spec

LEAST_FACTOR = 0.05


class Uncertainty(Spec):
    days: Annotated[int, Field(ge=1, le=366)] = 1
    demand_noise: Fraction = 0
    daily_noise: Fraction = 0
    level_noise: Fraction = 0

    def draw(self, problem: Problem, rng: np.random.Generator) -> Day:
        network = problem.cases[0].network
        day = np.arange(0, network.duration_s, problem.period_s) // DAY
        daily = rng.normal(1, self.daily_noise, day[-1] + 1)[day].clip(LEAST_FACTOR)
        hourly = rng.normal(1, self.demand_noise, len(day)).clip(LEAST_FACTOR)
        low, high = network.min_level_m, network.max_level_m
        shift = rng.uniform(-1, 1, len(low)) * self.level_noise * (high - low)
        return Day(daily * hourly, (network.start_level_m + shift).clip(low, high))
