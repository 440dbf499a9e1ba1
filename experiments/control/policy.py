"""A trained policy, and the folder that holds it: policy.json, problem.json and its weights."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents.rl.actions import Needs, Translation
from experiments.runs.result import FORMAT, read_versioned, versions
from wdsenv.arrays import Floats
from wdsenv.envs.operation import OperationEnv
from wdsenv.errors import InputError
from wdsenv.files import read_bytes, write_atomic
from wdsenv.plugins import load
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

CLIP = 10  # of a normalised observation, as in training


@dataclass
class Policy:
    """Call it with an observation of `make_env()`'s to get the action."""

    model: Any
    algorithm: str
    actions: Needs
    mean: Floats
    variance: Floats
    problem: Problem
    options: dict[str, Any]  # of the environment
    steps: int

    def __post_init__(self) -> None:
        self._translate = Translation(self.make_env().action_space, self.actions)

    def make_env(self, **options: Any) -> OperationEnv:
        """The environment that it was trained in; `options` change it."""
        return OperationEnv(self.problem, **self.options | options)

    def __call__(self, observation: np.ndarray) -> Any:
        normal = ((observation - self.mean) / np.sqrt(self.variance + 1e-8)).clip(-CLIP, CLIP)
        return self._translate(self.model.predict(normal.astype(np.float32), deterministic=True)[0])

    def save(self, folder: Path) -> None:
        """policy.json is written last, and names weights that are never rewritten."""
        weights, name = io.BytesIO(), f"weights-{self.steps}.zip"
        self.model.save(weights)
        write_atomic(folder / name, weights.getvalue())
        write_atomic(
            folder / "problem.json", json.dumps({"format": FORMAT} | self.problem.source.to_json())
        )
        plain = {key: getattr(self, key) for key in ("algorithm", "actions", "options", "steps")}
        stored = {
            "format": FORMAT,
            **plain,
            "mean": self.mean.tolist(),
            "variance": self.variance.tolist(),
        }
        write_atomic(
            folder / "policy.json",
            json.dumps(stored | {"weights": name, "versions": versions()}, indent=1),
        )
        for old in set(folder.glob("weights-*.zip")) - {folder / name}:
            old.unlink()


def load_policy(folder: str | Path) -> Policy:
    """The policy that `wdsenv train` saved. Loading runs code: load only what you trust."""
    folder = Path(folder)
    stored = read_versioned(folder / "policy.json")
    try:
        kind = load(
            stored["algorithm"], "a Stable-Baselines3 algorithm", lambda c: hasattr(c, "load")
        )
        model = kind.load(
            io.BytesIO(read_bytes(folder / stored["weights"])), device="cpu", seed=None
        )
        problem = Problem(Source.from_json(read_versioned(folder / "problem.json")))
        statistics = np.array(stored["mean"]), np.array(stored["variance"])
        return Policy(
            model,
            stored["algorithm"],
            stored["actions"],
            *statistics,
            problem,
            stored["options"],
            stored["steps"],
        )
    except InputError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{folder}: its policy is damaged ({error})") from None
