"""A Stable-Baselines3 model with its environments and random state, which pickles whole."""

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

from agents.rl.task import Task
from wdsenv.envs.base import Monitor

_GLOBAL_STATE = threading.Lock()  # a cluster's worker may have several threads


def _random_state() -> tuple[Any, ...]:
    return random.getstate(), np.random.get_state(), torch.get_rng_state()


def _set_random_state(state: tuple[Any, ...]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])
    torch.set_rng_state(state[2])


class Learner:
    def __init__(
        self, algorithm: Callable[..., Any], tasks: list[Task], seed: int, options: dict[str, Any]
    ) -> None:
        self._tasks, self._random = tasks, _random_state()
        with self._own_process():
            self._vector = DummyVecEnv([partial(lambda task: task, task) for task in tasks])
            self.normalizer = VecNormalize(
                VecMonitor(self._vector), gamma=options.get("gamma", 0.99)
            )
            self.model = algorithm("MlpPolicy", self.normalizer, seed=seed, device="cpu", **options)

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
        """Go on for at least this many steps. `progress` runs from 0 to 1 over the training."""
        for task in self._tasks:
            task.unwrapped.monitor = monitor  # type: ignore[attr-defined]
        model = self.model
        model.set_logger(logger or Logger(None, []))
        model.lr_schedule = ConstantSchedule(learning_rate * max(1 - progress, 0.02))
        if hasattr(model, "exploration_schedule"):
            model.exploration_schedule = ConstantSchedule(
                max(1 - 4 * progress, model.exploration_final_eps)
            )
        with self._own_process():
            model.learn(steps, reset_num_timesteps=False, log_interval=None)
        if logger:
            model.dump_logs()
        model.set_logger(Logger(None, []))  # an open log cannot be pickled

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__ = cloudpickle.loads(state)
        self.normalizer.set_venv(
            VecMonitor(self._vector)
        )  # it leaves its environments out when pickled
