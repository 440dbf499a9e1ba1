"""`wdsenv train` with a Stable-Baselines3 algorithm."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents.rl.agent import INSTALL, Learning
from experiments.control.days import TUNING_SEED, play
from experiments.control.policy import Policy
from experiments.control.weeks import play_week
from wdsenv.control.task import Task
from wdsenv.envs.control import ControlEnv
from wdsenv.envs.operation import OperationEnv
from wdsenv.errors import InputError
from wdsenv.problem.problem import Problem

DISCOUNT = 0.99  # of an hour's reward in a control task, which has no end to add rewards up to
STEPS = 6144  # between looks at the clock and the log
TUNING_DAYS = 100  # at most, in a check of a policy for the operation environment
STEPS_A_CHECKED_DAY = 10_000  # of the budget, so that the checks stay a small part of a training


class LearnerTraining:
    """An agent of `agents.rl`, as `train` drives it.

    Args:
        subject: A control task, or a problem for the operation environment.
        agent: Its name.
        steps: The budget, in periods.
        seed: Of all chance.
        settings: The agent's.
        options: The environment's.
        curves: The folder for the algorithm's own TensorBoard curves.

    Raises:
        InputError: If the agent learns no policy, or cannot be trained on the subject.
    """

    def __init__(
        self,
        subject: Task | Problem,
        agent: str,
        steps: int,
        seed: int,
        settings: Mapping[str, Any],
        options: Mapping[str, Any],
        curves: Path,
    ) -> None:
        solver = agents.create(agent, settings)
        if not isinstance(solver, Learning):
            raise InputError(f"{agent} learns no policy; use ppo, sac, dqn or sb3")
        self._solver, self._steps, self._seed, self._curves = solver, steps, seed, curves
        self.settings, self._options = agents.settings_of(solver), dict(options)
        self._task = subject if isinstance(subject, Task) else None
        self._problem = subject.problem if isinstance(subject, Task) else subject
        if not find_spec("stable_baselines3"):
            raise InputError(f"{agent} cannot be trained: {INSTALL}")
        self._env: Any
        if self._task:
            self._options["flat"] = solver.actions == "discrete"
            if "gamma" in solver.defaults:
                solver.options = {"gamma": DISCOUNT} | solver.options
            self._env = ControlEnv(self._task, scalar=False, **self._options)
        elif objection := solver.objection(self._problem):
            raise InputError(f"{agent} cannot be trained on {subject.name}: {objection}")
        else:
            self._env = OperationEnv(self._problem, **options)
        self._logger: Any = None

    def begin(self) -> None:
        """Prepare a training that has no checkpoint."""
        self._learner = self._solver.learner(self._env, self._seed)

    def advance(self, done: float) -> float:
        """Learn for a while. `done` is the share of the training that has gone. Returns its own."""
        from stable_baselines3.common.logger import configure

        self._logger = self._logger or configure(str(self._curves), ["tensorboard"])
        steps, rate = min(STEPS, self._steps), self._solver.learning_rate
        self._learner.learn(steps, rate, done, logger=self._logger)
        return self._learner.model.num_timesteps / self._steps

    def check(self, folder: Path, best: tuple[float, ...]) -> tuple[tuple[float, ...], dict]:
        """Try the policy on days that it is not trained on, and save it if it is no worse."""
        model, seen = self._learner.model, self._learner.normalizer.obs_rms
        policy = Policy(
            model,
            self._solver.algorithm,
            self._solver.actions,
            seen.mean,
            seen.var,
            self._problem,
            self._options,
            model.num_timesteps,
            self._task,
        )
        days = self._steps // STEPS_A_CHECKED_DAY + 2
        if self._task:
            dates = self._task.dates("validation")[: days // self._task.spec.days + 1]
            env = policy.make_env(split="validation", days=None)
            player: Any = policy
            costs = [np.sum(play_week(env, player, day).outcomes.total_cost) for day in dates]
            merit = 0.0, float(np.mean(costs))
            figures = {"validation/cost": merit[1]}
        else:
            played = play(
                self._env, policy, range(TUNING_SEED, TUNING_SEED + min(days, TUNING_DAYS))
            )
            merit = played.merit()
            figures = {
                "tuning_days/energy_cost": played.cost.mean(),
                "tuning_days/without_violation": played.clean.mean(),
            }
        if merit <= best:
            policy.save(folder)
        return merit, figures

    def state(self) -> dict[str, Any]:
        """All that it needs to go on, as arrays and JSON values."""
        return self._learner.state()

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a state."""
        self.begin()
        self._learner.restore(state)

    def close(self) -> None:
        """Close the algorithm's curves."""
        if self._logger:
            self._logger.close()
