"""PPO, DQN, SAC and any other Stable-Baselines3 algorithm, through one adapter."""

import copy
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from gymnasium.spaces import Box
from pydantic import Field

from agents.base import Agent, Amount
from agents.rl.actions import Needs, Translation
from agents.rl.task import Task
from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.factory import create
from wdsenv.errors import InputError
from wdsenv.plugins import load
from wdsenv.problem.problem import Problem

if TYPE_CHECKING:
    from agents.rl.learner import Learner

INSTALL = (
    'it needs Stable-Baselines3. Run: pip install "wdsenv[rl]" (in a checkout: pip install ".[rl]")'
)
CHUNK_STEPS = 1024


@dataclass(kw_only=True)
class Learning(Agent):
    """`options` go to the algorithm's constructor, over `defaults`."""

    defaults: ClassVar[dict[str, Any]] = {}
    continuous_defaults: ClassVar[dict[str, Any]] = {}  # over those, where actions are real
    algorithm: str
    actions: Needs = "any"
    envs: Annotated[int, Field(ge=1, le=1024)] = 16
    learning_rate: Amount = 1e-3  # at first; it falls linearly
    failure_penalty: Amount = 0.2
    options: dict[str, Any] = field(default_factory=dict)

    def objection(self, problem: Problem) -> str | None:
        if not find_spec("stable_baselines3"):
            return INSTALL
        try:
            Translation(create(problem).action_space, self.actions)
        except InputError as error:
            return str(error)
        return None

    def learner(self, env: ProblemEnv, seed: int) -> "Learner":
        from agents.rl.learner import Learner

        kind = load(self.algorithm, "a Stable-Baselines3 algorithm", lambda c: hasattr(c, "learn"))
        tasks = [
            Task(copy.deepcopy(env), self.actions, self.failure_penalty) for _ in range(self.envs)
        ]
        real = self.continuous_defaults if isinstance(tasks[0].action_space, Box) else {}
        try:
            return Learner(kind, tasks, seed, copy.deepcopy(self.defaults | real | self.options))
        except (TypeError, AssertionError) as error:
            raise InputError(f"{self.algorithm} refuses its settings: {error}") from None

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        self.learning = self.learner(env, seed)
        self.total_steps = budget * getattr(env, "periods", 1)

    def step(self, env: ProblemEnv) -> None:
        progress = self.learning.model.num_timesteps / self.total_steps
        self.learning.learn(CHUNK_STEPS, self.learning_rate, progress, env.monitor)


@dataclass(kw_only=True)
class AnySB3(Learning):
    """Any Stable-Baselines3 algorithm, named as module:Class."""


@dataclass(kw_only=True)
class PPO(Learning):
    """Proximal policy optimisation (Schulman et al. 2017)."""

    defaults: ClassVar = {
        "n_steps": 96,
        "batch_size": 512,
        "n_epochs": 6,
        "gamma": 1.0,
        "ent_coef": 0.01,
    }
    # Tanks close only under fine control, which the usual wide exploration drowns.
    continuous_defaults: ClassVar = {"ent_coef": 0, "policy_kwargs": {"log_std_init": -1.0}}
    algorithm: str = "stable_baselines3:PPO"
    envs: Annotated[int, Field(ge=1, le=1024)] = 32


@dataclass(kw_only=True)
class DQN(Learning):
    """Deep Q-learning (Mnih et al. 2015)."""

    defaults: ClassVar = {
        "buffer_size": 30_000,
        "batch_size": 128,
        "train_freq": 1,
        "target_update_interval": 2000,
        "gamma": 0.99,
    }
    algorithm: str = "stable_baselines3:DQN"
    actions: Needs = "discrete"


@dataclass(kw_only=True)
class SAC(Learning):
    """Soft actor-critic (Haarnoja et al. 2018)."""

    defaults: ClassVar = {
        "buffer_size": 30_000,
        "gamma": 0.99,
        "policy_kwargs": {"net_arch": [64, 64]},
    }
    algorithm: str = "stable_baselines3:SAC"
    actions: Needs = "continuous"
