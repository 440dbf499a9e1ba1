"""A trained policy, and the folder that holds it: policy.json, problem.json and its weights.

All three are data. Loading them imports no module but Stable-Baselines3's, unless it is told to.
"""

import inspect
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import gymnasium as gym
import numpy as np

from agents import controllers
from agents.controllers.tunable import Tunable
from agents.rl.actions import Needs, Translation
from experiments.control.trust import check_plug_ins
from experiments.runs import migration
from experiments.runs.result import versions
from experiments.runs.storage import FORMAT, read_arrays, read_versioned, write_arrays
from wdsenv.arrays import Floats
from wdsenv.control.task import Task
from wdsenv.envs.actions import ControlActions
from wdsenv.envs.control import ControlEnv
from wdsenv.envs.operation import OperationEnv
from wdsenv.errors import InputError, located
from wdsenv.files import read_bytes, write_atomic
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

CLIP = 10  # of a normalised observation, as in training
TUNABLE = ("policy", "triggers", "schedule")  # the controllers that a folder may hold


@dataclass
class Policy:
    """A Stable-Baselines3 policy. Call it with an observation of `make_env()`'s to get the action.

    Attributes:
        model: The algorithm's object.
        algorithm: Its class, as `module:Class`.
        actions: The kind of action space that it needs.
        mean: Of the observations in training, by which they are normalised.
        variance: Likewise.
        problem: What it was trained on.
        options: Those of the environment.
        steps: How long it was trained.
        task: The control task, or None for the operation environment of `problem`.
        weights: Of energy against quality, if it was trained over both. They add up to 1.
    """

    model: Any
    algorithm: str
    actions: Needs
    mean: Floats
    variance: Floats
    problem: Problem
    options: dict[str, Any]
    steps: int
    task: Task | None = None

    def __post_init__(self) -> None:
        env = self.make_env()
        self._translate = Translation(env.action_space, self.actions)
        shown = len(self.mean) - len(env.observation_names)
        self.weights: Floats = np.ones(shown) / max(shown, 1)
        if self.task:
            self._control_actions = ControlActions(self.task, self.options.get("flat", False))
        self.reset()

    def make_env(self, **options: Any) -> Any:
        """The environment that it was trained in.

        Args:
            **options: Those that should differ.

        Returns:
            A `ControlEnv` or an `OperationEnv`.
        """
        if self.task:
            return ControlEnv(self.task, **self.options | options)
        return OperationEnv(self.problem, **self.options | options)

    def tune(self, episodes: int) -> None:
        """Do nothing, since it has been trained."""

    def reset(self) -> None:
        """Begin an episode, which a recurrent policy must be told."""
        self._memory: Any = None

    def __call__(self, observation: np.ndarray) -> Any:
        """The action for an observation."""
        seen = np.append(observation, self.weights)
        normal = ((seen - self.mean) / np.sqrt(self.variance + 1e-8)).clip(-CLIP, CLIP)
        options: dict[str, Any] = {"state": self._memory, "deterministic": True}
        if self.task and "action_masks" in inspect.signature(self.model.predict).parameters:
            layout = self.task.layout
            may_run = (observation[layout.commands] > 0) | (observation[layout.starts_left] > 0)
            options["action_masks"] = self._control_actions.masks(may_run[None])[0]
        action, self._memory = self.model.predict(normal.astype(np.float32), **options)
        return self._translate(action)

    def save(self, folder: Path) -> None:
        """Write the folder. policy.json comes last, and names weights that are never rewritten.

        Args:
            folder: It is made if need be.
        """
        from experiments.control.networks import describe

        (network, weights), name = describe(self.model), f"weights-{self.steps}.npz"
        write_arrays(folder / name, **weights)
        stored = {key: getattr(self, key) for key in ("algorithm", "actions", "options", "steps")}
        stored |= {"mean": self.mean.tolist(), "variance": self.variance.tolist()}
        _write(folder, self.problem, self.task, stored | {"network": network, "weights": name})
        for old in set(folder.glob("weights-*.*")) - {folder / name}:
            old.unlink()


@dataclass
class TunedPolicy:
    """One of the built-in controllers with its tuned parameters. It needs no PyTorch.

    Attributes:
        name: "policy", "triggers" or "schedule".
        controller: The controller itself.
        training: How it was trained.
    """

    name: str
    controller: Tunable
    training: dict[str, Any]

    @property
    def task(self) -> Task:
        """The control task."""
        return self.controller.task

    def make_env(self, **options: Any) -> ControlEnv:
        """The task's environment, with these options."""
        return ControlEnv(self.task, **options)

    def __call__(self, observation: np.ndarray) -> Any:
        """The action for an observation."""
        return self.controller(observation)

    def save(self, folder: Path) -> None:
        """Write policy.json and problem.json into a folder."""
        parameters = np.asarray(self.controller.parameters).tolist()
        stored = {"controller": self.name, "training": self.training, "parameters": parameters}
        _write(folder, self.task.problem, self.task, stored)


def _write(folder: Path, problem: Problem, task: Task | None, stored: dict[str, Any]) -> None:
    write_atomic(folder / "problem.json", json.dumps({"format": FORMAT} | problem.source.to_json()))
    stored = {"format": FORMAT, "series": task and task.series, **stored, "versions": versions()}
    write_atomic(folder / "policy.json", json.dumps(stored, indent=1))


def load_policy(folder: str | Path, trust: bool = False, series: Any = None) -> Any:
    """Load what `wdsenv train` saved, without running any code from it.

    Args:
        folder: The folder.
        trust: Whether to import the modules of any classes or plug-ins of your own that it names.
            Modules that are already imported need no trust.
        series: For a control task, "generated" or "measured" in place of those it was trained on.

    Returns:
        A `Policy` or a `TunedPolicy`. Call it with an observation of its `make_env()`.

    Raises:
        InputError: If the folder is missing or damaged, or names code that is not trusted.
    """
    folder = Path(folder)
    stored = read_versioned(folder / "policy.json")
    source = read_versioned(folder / "problem.json")
    try:
        with located(folder):
            check_plug_ins(source["document"], trust)
            problem = Problem(Source.from_json(source))
            task = Task(problem, series or stored["series"]) if stored.get("series") else None
            if "controller" not in stored:
                return _network_policy(folder, stored, problem, task, trust)
            if stored["controller"] not in TUNABLE or task is None:
                raise InputError(f"it holds no controller that is known: {stored['controller']!r}")
            controller: Any = controllers.create(stored["controller"], task, shipped=False)
            controller.adopt(stored["parameters"])
            return TunedPolicy(stored["controller"], controller, stored["training"])
    except InputError:
        raise
    except (
        LookupError,
        ValueError,
        TypeError,
        RuntimeError,
        UnpicklingError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{folder}: its policy is damaged ({error})") from None


def _network_policy(
    folder: Path, stored: dict[str, Any], problem: Problem, task: Task | None, trust: bool
) -> Policy:
    try:
        from experiments.control.networks import CLASS, rebuild
    except ImportError:
        raise InputError('it needs Stable-Baselines3. Run: pip install "wdsenv[rl]"') from None
    path = folder / Path(stored["weights"]).name
    if "network" in stored:
        weights = read_arrays(path)
    else:  # the algorithm that format 1 names has always been imported
        (stored, weights), trust = migration.upgraded_policy(stored, read_bytes(path)), True
    mean, variance = np.array(stored["mean"], float), np.array(stored["variance"], float)
    fields = stored["algorithm"], stored["actions"], mean, variance, problem, stored["options"]
    policy = Policy(None, *fields, stored["steps"], task)
    policy.model = rebuild(
        {"algorithm": {CLASS: stored["algorithm"]}} | stored["network"],
        weights,
        gym.spaces.Box(-CLIP, CLIP, mean.shape),
        Translation(policy.make_env().action_space, policy.actions).space,
        trust,
    )
    return policy
