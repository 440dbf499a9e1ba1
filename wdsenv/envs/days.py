"""Random days for the operation environment."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from wdsenv.envs.options import Levels, as_levels_m, read_options
from wdsenv.errors import InputError
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.spec import Fraction
from wdsenv.problem.evaluator import Day
from wdsenv.problem.problem import Problem
from wdsenv.schema import NonNegative, Spec

LEAST_FACTOR = 0.05  # on the demand, so that noise never turns a consumer into a source


class GivenDay(Spec):
    """The options of `reset`, each of which replaces a random draw."""

    start_levels_m: Levels | None = None
    demand_factors: list[NonNegative] | None = None  # one a period


class Uncertainty(Spec):
    """How days differ from the usual one. `OperationEnv` describes the fields."""

    days: Annotated[int, Field(ge=1, le=366)] = 1
    demand_noise: Fraction = 0
    daily_noise: Fraction = 0
    level_noise: Fraction = 0

    def draw(
        self, problem: Problem, rng: np.random.Generator, options: dict[str, Any] | None = None
    ) -> Day:
        """Draw an episode's demand and starting levels.

        Args:
            problem: The operation problem.
            rng: The source of chance.
            options: The keys of `GivenDay`.

        Returns:
            The factor on the demand in each period, and each tank's level in metres.

        Raises:
            InputError: If an option is unknown or does not fit the network.
        """
        given = read_options(GivenDay, options)
        network = problem.cases[0].network
        day = np.arange(0, network.duration_s, problem.period_s) // DAY
        daily = rng.normal(1, self.daily_noise, day[-1] + 1)[day].clip(LEAST_FACTOR)
        factors = daily * rng.normal(1, self.demand_noise, len(day)).clip(LEAST_FACTOR)
        low, high = network.min_level_m, network.max_level_m
        shift = rng.uniform(-1, 1, len(low)) * self.level_noise * (high - low)
        levels_m = (network.start_level_m + shift).clip(low, high)
        if given.demand_factors is not None:
            factors = np.array(given.demand_factors)
            if len(factors) != len(day):
                raise InputError(
                    f"options demand_factors: needs {len(day)} values, not {len(factors)}"
                )
        return Day(factors, as_levels_m(given.start_levels_m, network, levels_m))
