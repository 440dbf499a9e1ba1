"""What the environments of a problem share: batch evaluation, rewards and actions."""

import math
from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Floats, Ints
from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.problem.metering import Meter, Monitor, metered
from wdsenv.problem.problem import Problem
from wdsenv.problem.pumping import Probe
from wdsenv.problem.scores import Scores
from wdsenv.problem.view import View

LIMIT = 10.0  # of a scaled objective, the scaled violation and an observation
ROUNDING = 1e-4  # how far a wrapper's float32 arithmetic may carry a real action past its bounds


class ProblemEnv(gym.Env):
    """What all environments of a problem have, and all that an agent is given.

    Args:
        problem: The problem.
        render_mode: None or "rgb_array".

    Attributes:
        problem: The problem. Under the runner, whatever it simulates is charged to the budget.
        view: The problem as agents see it.
        reward_dim: The length of a reward: one entry an objective, and one for the violation.
        reward_space: The bounds of a reward.

    Raises:
        InputError: If the render mode is unknown.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}

    def __init__(self, problem: Problem, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render mode", render_mode, self.metadata["render_modes"])
        self.problem, self.render_mode = problem, render_mode
        self.view = View(problem)
        self.reward_dim = len(problem.objectives) + 1
        self.reward_space = gym.spaces.Box(-2 * LIMIT, 2 * LIMIT, (self.reward_dim,), np.float32)
        # Every agent is told the starting design's scores, so they are free.
        self._start = metered(problem, None).evaluate(problem.space.start, details=True)
        scales = np.abs(self._start.losses[0])
        if "cost" in problem.objective_names:
            k = problem.objective_names.index("cost")
            scales[k] = max(scales[k], problem.plan.middle_cost())
        floors = [1e-9 if objective.maximize else 1 for objective in problem.objectives]
        self._scales: list[float] = np.where(scales > floors, scales, 1).tolist()

    @property
    def monitor(self) -> Monitor | None:
        """The account that this environment's evaluations are charged to, under the runner."""
        return getattr(self.problem.evaluator, "monitor", None)

    @monitor.setter
    def monitor(self, monitor: Monitor | None) -> None:
        self.problem = metered(self.problem, monitor)

    @property
    def probe(self) -> Probe:
        """Single solves at chosen pump speeds and tank levels, which are charged for too."""
        return Probe(metered(self.problem, None), self.monitor)

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def evaluate(
        self,
        X: ArrayLike,
        details: bool = False,
        thorough: bool | None = None,
        skip_quality: bool = False,
    ) -> Scores:
        """Score a population. Under the runner, each design costs one evaluation.

        In a run with screening the scores are approximate, and the runner has EPANET confirm
        those that it keeps.

        Args:
            X: The designs, a row each.
            details: Whether to add heads and flows, which `view.state` then also holds.
            thorough: Whether an infeasible design meets the final loadings too, and the details
                cover those and the outages. By default it does so under the runner, so that every
                agent is told the same.
            skip_quality: Whether to simulate water quality only for designs that pass
                hydraulically. The others then have NaN for its objectives.

        Returns:
            The designs' scores.

        Raises:
            InputError: If a design is not valid.
        """
        X, monitor = self.problem.space.check(X), self.monitor
        if monitor is None:
            scores = self.problem.evaluator.evaluate(
                X, 1, details, thorough=bool(thorough), skip_quality=skip_quality
            )
        else:
            finalists = monitor.finalists if self._counts_for(monitor) else None
            scores = self.problem.screener.evaluate(
                X,
                monitor.workers,
                details,
                finalists,
                thorough=thorough is not False,
                skip_quality=skip_quality,
            )
        if details:
            self.view.state = scores.state
        return scores

    def inspect(self, x: ArrayLike) -> tuple[Scores, list[tuple[Case, Trace]]]:
        """Score one design by EPANET, and keep all that it computed. It costs one evaluation.

        Args:
            x: The design.

        Returns:
            Its scores, and each loading with its trace.

        Raises:
            InputError: If the design is not valid.
        """
        return self.problem.evaluator.inspect(self.problem.space.check(x)[0])

    def _evaluate(self, X: Floats, monitor: Monitor, details: bool) -> Scores:
        """Score a step under the runner. A step is always EPANET's."""
        finalists = monitor.finalists if self._counts_for(monitor) else None
        return self.problem.evaluator.evaluate(X, 1, details, finalists, thorough=True)

    def _counts_for(self, monitor: Monitor) -> bool:
        """Whether this environment's problem is the run's own, and not a variant of it."""
        return cast(Meter, self.problem.evaluator).is_of(monitor.problem)

    def _worth(self, scores: Scores) -> list[float]:
        """One design's scaled objectives and violation, all to be maximised."""
        worth = [
            min(max(-loss / scale, -LIMIT), LIMIT)
            for loss, scale in zip(scores.losses[0].tolist(), self._scales)
        ]
        worth.append(-min(math.log1p(scores.violation[0]) / 2, LIMIT))
        return worth

    def _info(self, scores: Scores) -> dict[str, Any]:
        return {
            "objectives": dict(zip(self.problem.objective_names, scores.objectives[0].tolist())),
            "violations": dict(zip(self.problem.constraint_names, scores.violations[0].tolist())),
            "feasible": not scores.violation[0],
        }


class Actions:
    """Several variables as one action: MultiDiscrete if all are whole, else a Box from -1 to 1.

    Args:
        problem: The problem.
        columns: The places of the variables in a design.
    """

    def __init__(self, problem: Problem, columns: Sequence[int] | Ints) -> None:
        self._variables, self._columns = problem.space, np.array(columns, dtype=int)
        self._lower = problem.space.lower[self._columns]
        self._discrete = len(columns) > 0 and bool(problem.space.integer[self._columns].all())
        self._low, self._high = np.full(len(columns), -1.0), np.ones(len(columns))
        self.space: gym.Space = gym.spaces.Box(-1, 1, (len(columns),), np.float32)
        if self._discrete:
            self._low, self._high = 0 * self._low, problem.space.upper[self._columns] - self._lower
            self.space = gym.spaces.MultiDiscrete(self._high.astype(int) + 1)

    def values(self, action: ArrayLike) -> Floats:
        """Turn an action into its variables' values.

        Args:
            action: A member of `space`. A real may lie outside it by a rounding error.

        Returns:
            One value a variable.

        Raises:
            InputError: If the action has the wrong length or lies outside `space`.
        """
        try:
            given = np.asarray(action, dtype=float).reshape(self._low.shape)
        except (ValueError, TypeError):
            raise InputError(f"an action is {len(self._low)} numbers, not {action!r:.60}") from None
        slack = 0 if self._discrete else ROUNDING
        valid = (given >= self._low - slack) & (given <= self._high + slack)
        if self._discrete:
            valid &= given == np.floor(given)
        if not valid.all():
            k = int(valid.argmin())
            raise InputError(
                f"action[{k}] ({self._variables.variables[self._columns[k]].name}) must be "
                f"{'a whole number ' * self._discrete}from {self._low[k]:g} to {self._high[k]:g}, "
                f"not {given[k]:.9g}"
            )
        if self._discrete:
            return self._lower + given
        return self._variables.from_unit((given.clip(-1, 1) + 1) / 2, self._columns)

    def action(self, values: Floats) -> np.ndarray:
        """Turn the variables' values into an action.

        Args:
            values: One value a variable.

        Returns:
            A member of `space`.
        """
        if self._discrete:
            return (values - self._lower).astype(int)
        return (2 * self._variables.to_unit(values, self._columns) - 1).clip(-1, 1)
