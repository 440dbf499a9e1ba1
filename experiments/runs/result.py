"""What a run found, and its form in result.json."""

import io
import json
import platform
import zipfile
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from experiments.runs.job import Checkpoint, Job
from experiments.runs.ledger import History
from wdsenv.arrays import Floats
from wdsenv.errors import InputError
from wdsenv.files import read_bytes, read_json, write_atomic
from wdsenv.hydraulics import library
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

FORMAT = 1  # of a run folder: result.json, problem.json, history.npz and checkpoint.npz
MAX_RESULT_MB = 4000
PACKAGES = (
    "wdsenv",
    "owa-epanet",
    "numpy",
    "numba",
    "scipy",
    "pymoo",
    "stable-baselines3",
    "torch",
)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "epanet": library.version()}
    for package in PACKAGES:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found


@dataclass
class Result:
    """`objectives` and `X` are the front: feasible, non-dominated, best first objective first."""

    problem: str
    agent: str
    label: str  # the agent's name in a comparison
    settings: dict[str, Any]
    seed: int
    budget: int
    evaluations: int
    seconds: float
    status: str
    error: str
    objective_names: list[str]
    maximize: list[bool]
    hashes: dict[str, str]
    versions: dict[str, str]
    least_violating: dict[str, Any] | None  # where nothing feasible was found
    objectives: Floats
    X: Floats
    history: History
    source: Source

    @classmethod
    def of(cls, job: Job, problem: Problem, checkpoint: Checkpoint) -> "Result":
        progress, names = checkpoint.progress, problem.objective_names
        closest = None
        if 0 < progress.closest[0] < np.inf:
            (violation,), objectives, x = np.split(progress.closest, [1, 1 + len(names)])
            closest = {
                "violation": violation,
                "objectives": dict(zip(names, objectives)),
                "x": problem.space.listed(x),
            }
        return cls(
            problem=job.problem_label,
            label=job.agent_label,
            **job.identity(),
            evaluations=progress.evaluations,
            seconds=round(progress.seconds, 3),
            status=checkpoint.status,
            error=checkpoint.error,
            objective_names=names,
            maximize=[objective.maximize for objective in problem.objectives],
            versions=versions(),
            least_violating=closest,
            objectives=progress.objectives,
            X=progress.X,
            history=progress.history,
            source=job.source,
        )

    @property
    def signs(self) -> Floats:
        """The factors that turn objectives into losses."""
        return np.where(self.maximize, -1.0, 1.0)

    @cached_property
    def front(self) -> list[dict[str, Any]]:
        whole = (self.X % 1 == 0).all(axis=0)
        rows = self.X.astype(object)
        rows[:, whole] = self.X[:, whole].astype(int)
        pairs = zip(self.objectives.tolist(), rows.tolist())
        return [{"objectives": dict(zip(self.objective_names, f)), "x": x} for f, x in pairs]

    def load_problem(self) -> Problem:
        return Problem(self.source)

    def to_json(self) -> str:
        """The front comes last, a design a line."""
        arrays = ("objectives", "X", "history", "source", "front")
        head = {"format": FORMAT} | {k: v for k, v in vars(self).items() if k not in arrays}
        lines = ",\n".join(json.dumps(point, separators=(",", ":")) for point in self.front)
        return json.dumps(head, indent=1)[:-2] + f',\n "front": [\n{lines}\n ]\n}}\n'


def read_versioned(path: Path) -> dict[str, Any]:
    stored = read_json(path, MAX_RESULT_MB)
    if not isinstance(stored, dict) or "format" not in stored:
        raise InputError(f"{path}: was not written by wdsenv")
    check_format(path, stored.pop("format"))
    return stored


def check_format(path: Path, version: object) -> None:
    if version != FORMAT:
        raise InputError(f"{path}: format {version} needs a newer wdsenv; this one reads {FORMAT}")


def write_arrays(path: Path, **arrays: Any) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, format=FORMAT, **arrays)
    write_atomic(path, buffer.getvalue())


def read_arrays(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MAX_RESULT_MB)
    try:
        with np.load(io.BytesIO(data)) as stored:
            arrays = dict(stored)
        check_format(path, arrays.pop("format").item())
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: is damaged") from None
    return arrays


def load_result(folder: str | Path) -> Result:
    """The run in a folder that `solve` or `compare` wrote."""
    folder = Path(folder)
    if not (folder / "result.json").is_file():
        inner = next(folder.glob("*/*/*/result.json"), None)
        raise InputError(
            f"{folder}: holds no result.json"
            + (f"; name one run, such as {inner.parent}" if inner else "")
        )
    stored = read_versioned(folder / "result.json")
    try:
        front, names = stored.pop("front"), stored["objective_names"]
        objectives = np.array(
            [[point["objectives"][n] for n in names] for point in front], dtype=float
        )
        return Result(
            **stored,
            objectives=objectives.reshape(len(front), len(names)),
            X=np.array([point["x"] for point in front], dtype=float).reshape(
                len(front), -1 if front else 0
            ),
            history=History(**read_arrays(folder / "history.npz")),
            source=Source.from_json(read_versioned(folder / "problem.json")),
        )
    except (KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{folder}: its files are damaged ({error})") from None
