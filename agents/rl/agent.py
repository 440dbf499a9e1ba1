"""PPO, DQN, SAC and any other Stable-Baselines3 algorithm, as agents."""

import copy
import inspect
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from gymnasium.spaces import Box
from pydantic import Field

from agents.base import Agent, Amount, State
from agents.rl.actions import Needs, Translation
from agents.rl.one_shot.dqn import OneShotDQN
from agents.rl.one_shot.policy import Policy
from agents.rl.one_shot.ppo import OneShotPPO
from agents.rl.one_shot.sac import OneShotSAC
from agents.rl.one_shot.search import OneShotSearch
from agents.rl.task import Task
from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.design import DesignEnv
from wdsenv.envs.factory import create
from wdsenv.errors import InputError
from wdsenv.plugins import load
from wdsenv.problem.problem import Problem

if TYPE_CHECKING:
    from agents.rl.learner import Learner

INSTALL = (
    'it needs Stable-Baselines3. Run: pip install "wdsenv[rl]" (in a checkout: pip install ".[rl]")'
)
CHUNK_STEPS = 1024  # between two chances to store a checkpoint
LEAST_ROLLOUTS = 10  # rollouts are shortened until the budget holds this many
LIBRARY_SETTINGS = ("algorithm", "actions", "failure_penalty", "policy")  # besides `options`


@dataclass(kw_only=True)
class Learning(Agent):
    """An agent that trains a policy, and is judged by the best designs that it meets meanwhile.

    On a design problem `ppo`, `dqn` and `sac` use the learners of `agents.rl.one_shot`. They use
    Stable-Baselines3 in sequential mode, and if any setting that only it understands is changed:
    `algorithm`, `actions`, `failure_penalty`, `policy` or `options`.

    Attributes:
        algorithm: The Stable-Baselines3 class, as `module:Class`.
        actions: The kind of action space that it needs.
        envs: How many episodes run side by side; in one-shot mode, the designs of a batch.
        learning_rate: At first; it falls linearly.
        failure_penalty: Taken off the return of an episode that ends infeasible.
        options: For the algorithm's constructor, over `defaults`.
        policy: The algorithm's policy, by name or as `module:Class`.
        mode: Whether an action is a whole design ("one-shot"), or one variable or period
            ("sequential"). "auto" is one-shot where the learners of `one_shot` serve.
    """

    defaults: ClassVar[dict[str, Any]] = {}
    continuous_defaults: ClassVar[dict[str, Any]] = {}  # over those, where actions are real
    one_shot: ClassVar[type[Policy] | None] = None
    algorithm: str
    actions: Needs = "any"
    envs: Annotated[int, Field(ge=1, le=1024)] = 16
    learning_rate: Amount = 1e-3
    failure_penalty: Amount = 0.2
    options: dict[str, Any] = field(default_factory=dict)
    policy: str = "MlpPolicy"
    mode: Literal["auto", "one-shot", "sequential"] = "auto"

    def objection(self, problem: Problem) -> str | None:
        """Check that the library is there and that the actions suit. See `Agent.objection`."""
        if not find_spec("stable_baselines3"):
            return INSTALL
        if self._own_learner(is_design=not problem.is_operation):
            return None
        try:
            Translation(self._in_mode(create(problem)).action_space, self.actions)
        except InputError as error:
            return str(error)
        return None

    def _own_learner(self, is_design: bool) -> type[Policy] | None:
        """The one-shot learner, unless the settings or a user's subclass ask for the library."""
        kind = vars(type(self)).get("one_shot")
        if not kind or self.options:
            return None
        if any(getattr(self, name) != getattr(type(self), name) for name in LIBRARY_SETTINGS):
            return None
        return kind if self.mode == "one-shot" or (self.mode == "auto" and is_design) else None

    def _in_mode(self, env: ProblemEnv) -> ProblemEnv:
        return DesignEnv(env.problem, "one-shot") if self.mode == "one-shot" else env

    def learner(self, env: ProblemEnv, seed: int, steps: int | None = None) -> "Learner":
        """Make the Stable-Baselines3 model, with copies of an environment.

        Args:
            env: The environment, with its vector reward.
            seed: The source of chance.
            steps: How many steps the training will have, if rollouts are to be fitted to that.

        Returns:
            The untrained learner.

        Raises:
            InputError: If the algorithm or policy cannot be found, or refuses its options.
        """
        from agents.rl.learner import Learner

        kind = load(self.algorithm, "a Stable-Baselines3 algorithm", lambda c: hasattr(c, "learn"))
        policy = self.policy
        if ":" in policy:
            policy = load(policy, "a Stable-Baselines3 policy", lambda c: hasattr(c, "predict"))
        tasks = [
            Task(copy.deepcopy(env), self.actions, self.failure_penalty) for _ in range(self.envs)
        ]
        real = self.continuous_defaults if isinstance(tasks[0].action_space, Box) else {}
        options = self.defaults | real | self._fitted(kind, steps) | self.options
        try:
            return Learner(kind, tasks, seed, copy.deepcopy(options), policy)
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"{self.algorithm} refuses its settings: {error}") from None

    def _fitted(self, kind: type, steps: int | None) -> dict[str, int]:
        """Options that shorten an on-policy algorithm's rollouts, unless the user has set them."""
        if steps is None or {"n_steps", "batch_size"} & self.options.keys():
            return {}
        arguments = inspect.signature(kind).parameters
        if "n_steps" not in arguments or "buffer_size" in arguments:
            return {}
        length = max(steps // (LEAST_ROLLOUTS * self.envs), 2)  # one step cannot be normalised
        if length >= self.defaults.get("n_steps", arguments["n_steps"].default):
            return {}
        whole = {"batch_size": length * self.envs} if "batch_size" in arguments else {}
        return {"n_steps": length} | whole

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Make an untrained policy. See `Agent.start`."""
        self._begin(env, budget, seed, self._own_learner(isinstance(env, DesignEnv)))

    def _begin(self, env: ProblemEnv, budget: int, seed: int, own: type[Policy] | None) -> None:
        self.learning: Learner | OneShotSearch
        if own:
            self.learning = OneShotSearch(
                own, env.view, budget, seed, self.envs, self.learning_rate, self.initial_designs
            )
        else:
            env = self._in_mode(env)
            self.total_steps = budget * getattr(env, "periods", 1)
            self.learning = self.learner(env, seed, self.total_steps)

    def step(self, env: ProblemEnv) -> None:
        """Play some episodes, and learn from them. See `Agent.step`."""
        if isinstance(self.learning, OneShotSearch):
            self.learning.step(env)
        else:
            progress = self.learning.model.num_timesteps / self.total_steps
            self.learning.learn(CHUNK_STEPS, self.learning_rate, progress, env.monitor)

    def notes(self) -> list[str]:
        """Say so if the policy never learnt. See `Agent.notes`."""
        if self.learning.updates and self.learning_rate:
            return []
        cure = "a larger budget, or shorter rollouts" if self.learning_rate else "a learning_rate"
        return [f"The policy learnt nothing, so its designs are untrained ones. Give it {cure}."]

    def state(self) -> State:
        """Give the weights, the optimisers and the random state. See `Agent.state`."""
        key = "one_shot" if isinstance(self.learning, OneShotSearch) else "learner"
        return {key: self.learning.state()}

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with the kind of learner that was stored. See `Agent.restore`."""
        key = "one_shot" if "one_shot" in state else "learner"
        self._begin(env, budget, seed, self.one_shot if key == "one_shot" else None)
        self.learning.restore(state[key])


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
    one_shot: ClassVar = OneShotPPO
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
    one_shot: ClassVar = OneShotDQN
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
    one_shot: ClassVar = OneShotSAC
    algorithm: str = "stable_baselines3:SAC"
    actions: Needs = "continuous"
