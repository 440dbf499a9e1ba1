"""What a run found, and its form in result.json."""

import json
import platform
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from experiments.runs.job import Checkpoint, Job
from experiments.runs.ledger import History
from experiments.runs.storage import read_arrays, read_versioned
from experiments.runs.storage import write_arrays as write_arrays
from wdsenv.arrays import Floats
from wdsenv.engineering.verdict import Verdict
from wdsenv.errors import InputError
from wdsenv.hydraulics import library
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

FORMAT = 1  # of result.json and problem.json. A key that is added has a default, and keeps it at 1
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
    """The software that a result depends on.

    Returns:
        The version of Python, of EPANET and of each package that is installed, by name.
    """
    found = {"python": platform.python_version(), "epanet": library.version()}
    for package in PACKAGES:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found


@dataclass
class Result:
    """What a run found.

    Attributes:
        objectives: The front, (designs, objectives): feasible by the problem's own rules,
            non-dominated, and with the best first objective first.
        X: The front's designs, (designs, variables).
        least_violating: The nearest design, where nothing feasible was found.
        baseline: The `objectives` of the network as it is today, and whether it is `feasible`.
            None where the file holds no built network, and in a comparison.
        verified: For each design of the front, whether it has passed `verify`. None in a
            comparison.
        recommended: The place on the front of the verified design that `solve` recommends.
        verdict: The checks of that design or, if none passed, of the nearest.
        today: The checks of the network as it is today, where there is a baseline.
        rejected: The finalists that failed, each with `objectives`, `failures` and `x`.
        notes: What the user should know about the problem and the search, in sentences.
        epanet_runs: How many runs the search asked of EPANET; None in a folder that lacks it.
        screened: Whether the search used approximate scores. EPANET scored the front regardless.
    """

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
    baseline: dict[str, Any] | None = None
    verified: list[bool] | None = None
    recommended: int | None = None
    verdict: Verdict | None = None
    today: Verdict | None = None
    rejected: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    epanet_runs: int | None = None
    screened: bool = False

    @classmethod
    def of(cls, job: Job, problem: Problem, checkpoint: Checkpoint) -> "Result":
        """What a run has found, by the problem's own rules.

        Args:
            job: The run.
            problem: Its problem.
            checkpoint: Where it stands.

        Returns:
            The result, with nothing verified or recommended.
        """
        progress = checkpoint.progress.confirmed(problem, job.workers)
        names = problem.objective_names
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
            epanet_runs=progress.epanet_runs,
            notes=list(checkpoint.notes),
        )

    @property
    def signs(self) -> Floats:
        """The factors that turn objectives into losses."""
        return np.where(self.maximize, -1.0, 1.0)

    @cached_property
    def front(self) -> list[dict[str, Any]]:
        """Each design's `objectives` and `x` and, in a run of `solve`, whether it is `verified`."""
        whole = (self.X % 1 == 0).all(axis=0)
        rows = self.X.astype(object)
        rows[:, whole] = self.X[:, whole].astype(int)
        points: list[dict[str, Any]] = [
            {"objectives": dict(zip(self.objective_names, f))} for f in self.objectives.tolist()
        ]
        for point, verified in zip(points, self.verified or ()):
            point["verified"] = verified
        return [point | {"x": x} for point, x in zip(points, rows.tolist())]

    def load_problem(self) -> Problem:
        """Load the run's problem from the files that the result holds.

        Returns:
            The problem.
        """
        return Problem(self.source)

    def to_json(self) -> str:
        """The result as result.json holds it.

        Returns:
            JSON. The front comes last, a design a line.
        """
        elsewhere = ("objectives", "X", "history", "source", "verified")
        lists = {"rejected": self.rejected, "front": self.front}
        verdicts = {"verdict": self.verdict, "today": self.today}
        apart = (*elsewhere, *verdicts, *lists)
        head = {"format": FORMAT} | {k: v for k, v in vars(self).items() if k not in apart}
        text = json.dumps(head, indent=1)[:-2]
        for name, verdict in verdicts.items():
            text += f',\n "{name}": {_line(verdict and verdict.to_json())}'
        for name, designs in lists.items():
            lines = ",\n".join(map(_line, designs))
            text += f',\n "{name}": [\n{lines}\n ]'
        return text + "\n}\n"


def _line(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def load_result(folder: str | Path) -> Result:
    """Read a run that `solve` or `compare` stored.

    Args:
        folder: The run's own folder.

    Returns:
        The result. What an earlier release did not store has its default.

    Raises:
        InputError: If the folder holds no result, or a damaged one.
    """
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
        verdict, today = stored.pop("verdict", None), stored.pop("today", None)
        checked = verdict or (front and "verified" in front[0])
        return Result(
            **stored,
            verified=[point["verified"] for point in front] if checked else None,
            verdict=verdict and Verdict.from_json(verdict),
            today=today and Verdict.from_json(today),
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
