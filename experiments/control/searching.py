"""`wdsenv train` with the built-in search, for the neural policy or a rule-based controller."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from agents import controllers
from agents.controllers import descent
from agents.controllers.mpc import MPC
from agents.controllers.tunable import EPISODE_DAYS, Progress, Search, usual_margin
from experiments.control.policy import TunedPolicy
from wdsenv.arrays import Floats
from wdsenv.control.spec import Days
from wdsenv.control.task import Task
from wdsenv.envs.control import ControlEnv
from wdsenv.errors import InputError
from wdsenv.schema import Spec, validate

# What each of these agents tunes.
SEARCHES = {
    "search": "policy",
    "imitation": "policy",
    "gradient": "policy",
    "triggers": "triggers",
    "schedule": "schedule",
}
FINE_TUNING = 0.2  # of the usual spread, since a policy that imitates starts near its best
NUDGE = 0.05  # of a speed's range: noise on mpc's actions, so that it also shows how to recover


def usual_agent(task: Task) -> str:
    """What trains a policy for a task, unless the user names another of `SEARCHES`."""
    if task.switched.any():
        return "search"
    return "imitation" if descent.objection(task) else "gradient"


class SearchSettings(Spec):
    """What `--set` may change."""

    episode_days: Days | None = None
    margin: Annotated[float, Field(ge=0, le=0.5)] | None = None
    threads: Annotated[int, Field(ge=1, le=256)] = 1
    examples: Annotated[int, Field(ge=1, le=10**6)] = 1080  # of mpc's decisions, for imitation


class SearchTraining:
    """The evolution strategy or the gradient descent of `agents.controllers`, as `train` drives it.

    Args:
        task: The task.
        agent: One of `SEARCHES`. "imitation" first fits the policy to `mpc`'s decisions.
        steps: The budget, in periods.
        seed: Of all chance.
        settings: Those of `SearchSettings`.
        options: Those of `ControlEnv`.

    Raises:
        InputError: If a setting is not valid.
    """

    def __init__(
        self,
        task: Task,
        agent: str,
        steps: int,
        seed: int,
        settings: Mapping[str, Any],
        options: Mapping[str, Any],
    ) -> None:
        self._task, self._agent, self._seed = task, agent, seed
        self._own = own = validate(SearchSettings, dict(settings), f"agent {agent}")
        controller: Any = controllers.create(SEARCHES[agent], task, shipped=False)
        self._controller = controller
        if agent == "gradient" and (objection := descent.objection(task)):
            raise InputError(f"gradient cannot train for {task.name}: {objection}")
        method, usual_days = (
            (descent.Descent, descent.DAYS) if agent == "gradient" else (Search, EPISODE_DAYS)
        )
        wanted_days = own.episode_days or usual_days
        self.settings = own.model_dump(exclude={"threads"}) | {"episode_days": wanted_days}
        days = min(wanted_days, task.spec.days)
        episodes = steps // (days * task.periods_per_day)
        self._search: Search | descent.Descent = method(
            controller, episodes, seed, days, own.margin, own.threads, **options
        )
        self._record = {"agent": agent, "steps": steps, "seed": seed, **self.settings, **options}

    def begin(self) -> None:
        """Prepare a training that has no checkpoint."""
        if self._agent == "imitation":
            self._search.progress.mean = self._controller.imitation(*self._examples())
            self._search.progress.spread *= FINE_TUNING

    def _examples(self) -> tuple[np.ndarray, Floats]:
        task = self._task
        env, teacher = ControlEnv(task), MPC(task, margin=self._own.margin or usual_margin(task))
        seen: list[np.ndarray] = []
        rng, taught = np.random.default_rng(self._seed), []
        while len(seen) < self._own.examples:
            if len(seen) % (min(EPISODE_DAYS, task.spec.days) * task.periods_per_day) == 0:
                observation = env.reset(seed=int(rng.integers(2**32)))[0]
                teacher.reset()
            action = teacher(observation)
            seen.append(observation)
            taught.append(action if task.switched.all() else (action + 1) / 2)
            nudges = rng.normal(0, NUDGE, len(action)) * ~task.switched
            observation = env.step(task.action(taught[-1] + nudges))[0]
        return np.array(seen), np.array(taught, float)

    def advance(self, done: float) -> float:
        """Run a generation. `done` is the share of the training that has gone. Returns its own."""
        self._search.step(done)
        return self._search.progress.generation / self._search.generations

    def check(self, folder: Path, best: tuple[float, ...]) -> tuple[tuple[float, ...], dict]:
        """Try the policy on the validation period, and save it if it is no worse than `best`."""
        merit = (0.0, self._search.validation_cost())
        if merit <= best:
            self._controller.parameters = self._search.progress.mean
            TunedPolicy(SEARCHES[self._agent], self._controller, self._record).save(folder)
        return merit, {"validation/cost": merit[1]}

    def state(self) -> dict[str, Any]:
        """All that it needs to go on, as arrays and numbers."""
        return asdict(self._search.progress)

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a state."""
        self._search.progress = Progress(**state)

    def close(self) -> None:
        """Do nothing, since nothing is open."""
