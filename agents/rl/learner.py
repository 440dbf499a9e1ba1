"""A Stable-Baselines3 model with its environments and random state."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from agents.base import State
from agents.rl.model_state import model_state, restore_model
from agents.rl.task import Task
from wdsenv.envs.base import Monitor

_GLOBAL_STATE = threading.Lock()  # a cluster's worker may have several threads
LAST_RATE = 0.02  # of the first learning rate
EXPLORING_SHARE = 0.25  # of the training, over which DQN's random actions become rare


def _random_state() -> tuple[Any, ...]:
    return random.getstate(), np.random.get_state(), torch.get_rng_state()


def _set_random_state(state: tuple[Any, ...]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])
    torch.set_rng_state(state[2])


class Learner:
    """A model that is trained a piece at a time, and can be stored between the pieces.

    Args:
        algorithm: The Stable-Baselines3 class.
        tasks: The environments that it steps side by side.
        seed: The source of chance.
        options: For the algorithm's constructor.
        policy: The name or class of its policy.

    Attributes:
        model: The algorithm's instance.
        normalizer: The environments, with running means of their observations and returns.
    """

    def __init__(
        self,
        algorithm: Callable[..., Any],
        tasks: list[Task],
        seed: int,
        options: dict[str, Any],
        policy: str | type = "MlpPolicy",
    ) -> None:
        self._tasks, self._random = tasks, _random_state()
        with self._own_process():
            self._vector = DummyVecEnv([partial(lambda task: task, task) for task in tasks])
            self.normalizer = VecNormalize(
                VecMonitor(self._vector), gamma=options.get("gamma", 0.99)
            )
            self.model = algorithm(policy, self.normalizer, seed=seed, device="cpu", **options)

    @property
    def updates(self) -> int:
        """How often the weights have been changed."""
        return self.model._n_updates

    @contextmanager
    def _own_process(self) -> Iterator[None]:
        """Stable-Baselines3 seeds and uses the global generators; the caller's are put back."""
        _GLOBAL_STATE.acquire()
        outer, threads = _random_state(), torch.get_num_threads()
        _set_random_state(self._random)
        torch.set_num_threads(1)  # faster for small networks, and repeatable
        try:
            yield
        finally:
            self._random = _random_state()
            _set_random_state(outer)
            torch.set_num_threads(threads)
            _GLOBAL_STATE.release()

    def learn(
        self,
        steps: int,
        learning_rate: float,
        progress: float,
        monitor: Monitor | None = None,
        logger: Logger | None = None,
    ) -> None:
        """Go on for at least this many steps.

        Args:
            steps: Of all the environments together.
            learning_rate: At the start of the training.
            progress: From 0 to 1 over the training.
            monitor: The account that evaluations are charged to, under the runner.
            logger: Where the library's figures go.
        """
        for task in self._tasks:
            task.unwrapped.monitor = monitor  # type: ignore[attr-defined]
        model = self.model
        model.set_logger(logger or Logger(None, []))
        model.lr_schedule = ConstantSchedule(learning_rate * max(1 - progress, LAST_RATE))
        if hasattr(model, "exploration_schedule"):
            model.exploration_schedule = ConstantSchedule(
                max(1 - progress / EXPLORING_SHARE, model.exploration_final_eps)
            )
        with self._own_process():
            model.learn(steps, reset_num_timesteps=False, log_interval=None)
        if logger:
            model.dump_logs()
        model.set_logger(Logger(None, []))  # an open log cannot be pickled

    def state(self) -> State:
        """Describe the training between two calls of `learn`.

        Returns:
            Arrays and JSON values: the weights, optimisers, normaliser and replay buffer, the
            random generators, and the episodes under way.
        """
        python, numpy, pytorch = self._random
        return model_state(self.model) | {
            "random": {"python": np.array(python[1]), "numpy": numpy, "torch": pytorch.numpy()},
            "episodes": [task.episode() for task in self._tasks],
        }

    def restore(self, state: State) -> None:
        """Make a new learner go on as a stored one would have.

        Args:
            state: What `state` returned for the same settings, environment and seed. With only the
                weights, optimisers, variables, normaliser and timesteps, new episodes begin.
        """
        restore_model(self.model, state)
        if "episodes" not in state:
            return
        stored = state["random"]
        python = random.Random.VERSION, tuple(stored["python"].tolist()), None
        self._random = python, tuple(stored["numpy"]), torch.tensor(stored["torch"])
        for task, episode in zip(self._tasks, state["episodes"]):
            if episode:
                task.replay(episode)

    # A user's subclass of an agent is pickled. `VecNormalize` then leaves out its environments and
    # its running returns.
    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self) | {"returns": self.normalizer.returns})

    def __setstate__(self, state: bytes) -> None:
        self.__dict__ = cloudpickle.loads(state)
        self.normalizer.set_venv(VecMonitor(self._vector))
        self.normalizer.returns = vars(self).pop("returns", self.normalizer.returns)
