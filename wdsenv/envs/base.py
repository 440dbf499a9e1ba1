"""What both environments share: rewards, batch evaluation, and the monitor that counts."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.errors import InputError, unknown
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores
from wdsenv.problem.view import View

LIMIT = 10.0  # of a scaled objective, the scaled violation and an observation


class Monitor(Protocol):
    """Sees every evaluation. The runner counts and archives through one."""

    workers: int

    def admit(self, count: int) -> int:
        """How many of `count` evaluations may be made. Raises if none."""

    def finalists(self, objectives: Floats) -> Bools: ...

    def record(self, X: Floats, scores: Scores) -> None: ...


class ProblemEnv(gym.Env):
    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}

    def __init__(self, problem: Problem, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render mode", render_mode, self.metadata["render_modes"])
        self.problem, self.render_mode = problem, render_mode
        self.view = View(problem)
        self.monitor: Monitor | None = None
        self.reward_dim = len(problem.objectives) + 1
        self.reward_space = gym.spaces.Box(-2 * LIMIT, 2 * LIMIT, (self.reward_dim,), np.float32)
        self._start = problem.evaluate(problem.space.start, details=True)
        scales = np.abs(self._start.losses[0])
        if "cost" in problem.objective_names:
            k = problem.objective_names.index("cost")
            scales[k] = max(scales[k], problem.plan.middle_cost())
        floors = [1e-9 if objective.maximize else 1 for objective in problem.objectives]
        self._scales: list[float] = np.where(scales > floors, scales, 1).tolist()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"monitor": None}

    def evaluate(self, X: ArrayLike, details: bool = False, thorough: bool = False) -> Scores:
        """Score a population. Under the runner, this is how an agent spends its budget."""
        X, monitor = self.problem.space.check(X), self.monitor
        if monitor is None:
            scores = self.problem.evaluator.evaluate(X, 1, details, thorough=thorough)
        else:
            scores = self._evaluate(X, monitor, details, thorough)
        if details:
            self.view.state = scores.state
        return scores

    def _evaluate(
        self, X: Floats, monitor: Monitor, details: bool, thorough: bool = False
    ) -> Scores:
        allowed = X[: monitor.admit(len(X))]
        scores = self.problem.evaluator.evaluate(
            allowed, monitor.workers, details, monitor.finalists, thorough=thorough
        )
        monitor.record(allowed, scores)
        if len(allowed) < len(X):
            monitor.admit(len(X) - len(allowed))
        return scores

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
    """Several variables as one action: MultiDiscrete if all are whole, else a Box from -1 to 1."""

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
        try:
            given = np.asarray(action, dtype=float).reshape(self._low.shape)
        except (ValueError, TypeError):
            raise InputError(f"an action is {len(self._low)} numbers, not {action!r:.60}") from None
        valid = (given >= self._low) & (given <= self._high)
        if self._discrete:
            valid &= given == np.floor(given)
        if not valid.all():
            k = int(valid.argmin())
            raise InputError(
                f"action[{k}] ({self._variables.variables[self._columns[k]].name}) must be "
                f"{'a whole number ' * self._discrete}from {self._low[k]:g} to {self._high[k]:g}, "
                f"not {given[k]:g}"
            )
        if self._discrete:
            return self._lower + given
        return self._variables.from_unit((given + 1) / 2, self._columns)

    def action(self, values: Floats) -> np.ndarray:
        """The inverse of `values`."""
        if self._discrete:
            return (values - self._lower).astype(int)
        return (2 * self._variables.to_unit(values, self._columns) - 1).clip(-1, 1)
