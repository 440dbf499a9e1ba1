"""The experiment file: problems x agents x seeds, and a budget."""

import hashlib
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

import agents
from experiments.runs.job import Budget, Job, Seed
from wdsenv import benchmarks
from wdsenv.errors import InputError, located, unknown
from wdsenv.files import decode, parse_toml, read_bytes
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.schema import Spec, validate

STUDIES = Path(__file__).parent.parent / "studies"
MAX_RUNS = 100_000  # so that a mistaken sweep is refused at once
WINDOWS_DEVICES = re.compile(r"^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")  # no folder may be so named


def _named(value: object) -> object:
    return {"name": value} if isinstance(value, str) else value


def _counted(seeds: object) -> object:
    """A number of seeds means those from 1."""
    return list(range(1, min(seeds, MAX_RUNS + 1) + 1)) if type(seeds) is int else seeds


Seeds = Annotated[list[Seed], Field(min_length=1, max_length=MAX_RUNS), BeforeValidator(_counted)]


class ProblemEntry(Spec):
    """A problem of an experiment. `seeds` and `budget` replace the experiment's."""

    name: str
    label: str | None = None
    objectives: list[str] | None = None
    changes: dict[str, Any] = {}
    seeds: Seeds | None = None
    budget: Budget | None = None


class AgentEntry(Spec):
    """An agent of an experiment. `budget` replaces the problem's and the experiment's."""

    name: str
    label: str | None = None
    settings: dict[str, Any] = {}
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}  # every combination is run
    problems: list[str] | None = None  # labels; by default, all
    budget: Budget | None = None

    def variants(self) -> list[tuple[str, dict[str, Any]]]:
        """The label and the settings of each combination of the sweep."""
        swept = (
            dict(zip(self.sweep, values)) for values in itertools.product(*self.sweep.values())
        )
        return [
            (
                " ".join([self.label or self.name, *(f"{k}={v}" for k, v in values.items())]),
                self.settings | values,
            )
            for values in itertools.islice(swept, MAX_RUNS + 1)
        ]


class Experiment(Spec):
    """The keys of an experiment file."""

    format: Literal[1] = 1
    title: str = "Comparison"
    problems: Annotated[list[Annotated[ProblemEntry, BeforeValidator(_named)]], Field(min_length=1)]
    agents: Annotated[list[Annotated[AgentEntry, BeforeValidator(_named)]], Field(min_length=1)]
    seeds: Seeds = [1, 2, 3]
    budget: Budget = 20_000
    skip_unsuited: bool = False  # an agent that objects to a problem is left out, not an error
    screening: bool = False  # for every agent, on each problem that allows it
    quick: dict[str, Any] = {}  # the keys that differ in the quick variant


def study_names() -> list[str]:
    """The names of the shipped experiments."""
    return sorted(path.stem for path in STUDIES.glob("*.toml"))


def read_experiment(
    name: str | Path | None, quick: bool, changes: Mapping[str, Any]
) -> tuple[Experiment, Path]:
    """Read an experiment.

    Args:
        name: A shipped study, a TOML file, or None if `changes` say it all.
        quick: Whether to apply its `[quick]` table.
        changes: Keys that replace the file's.

    Returns:
        The experiment, and the folder that its paths start from.

    Raises:
        InputError: If the file is missing or not valid.
    """
    if name is None:
        return validate(Experiment, dict(changes)), Path()
    path = STUDIES / f"{name}.toml" if str(name) in study_names() else Path(name)
    if not (path.suffix or path.exists()):
        raise unknown("experiment", name, study_names())
    text = decode(read_bytes(path, 10))
    with located(name):
        document = parse_toml(text)
        full = validate(Experiment, document | dict(changes))
        short = full.quick
        if quick and not short:
            raise InputError("has no [quick] table")
        if "problems" not in changes:
            labels = [entry.label or Path(entry.name).stem for entry in full.problems]
            for label in (label for agent in full.agents for label in agent.problems or ()):
                if label not in labels:
                    raise unknown("problem label", label, labels)
        changes = (short if quick else {}) | dict(changes)
        experiment = validate(Experiment, document | changes)
    return _overruled(experiment, changes), path.parent


def _overruled(experiment: Experiment, changes: Mapping[str, Any]) -> Experiment:
    """A changed budget caps those of single entries, and changed seeds replace theirs."""

    def overruled(entry: Any) -> Any:
        update: dict[str, Any] = {"seeds": None} if "seeds" in changes else {}
        if "budget" in changes and entry.budget:
            update["budget"] = min(entry.budget, experiment.budget)
        return entry.model_copy(update=update)

    lists = {key: [*map(overruled, getattr(experiment, key))] for key in ("problems", "agents")}
    return experiment.model_copy(update=lists)


def plan_jobs(
    experiment: Experiment, folder: Path, workers: int
) -> dict[Path, tuple[Job, Problem]]:
    """List every run of an experiment. Seeds vary slowest, so that early results are whole.

    Args:
        experiment: The experiment.
        folder: Where its paths start from.
        workers: How many threads score a population in each run.

    Returns:
        Each run's checked job and loaded problem, under the path of its folder.

    Raises:
        InputError: If a problem or a setting is not valid, or two runs have the same labels.
    """
    problems: dict[str, tuple[ProblemEntry, Problem]] = {}
    for entry in experiment.problems:
        is_file = entry.name not in benchmarks.problem_names() and (folder / entry.name).exists()
        problem = load_problem(
            folder / entry.name if is_file else entry.name, entry.objectives, entry.changes
        )
        if (label := entry.label or problem.name) in problems:
            raise InputError(f"two problems are called {label!r}; give one a label")
        problems[label] = entry, problem
    cells = (
        (seed, name, agent, label, settings)
        for name, (entry, problem) in problems.items()
        for agent in experiment.agents
        if agent.problems is None or name in agent.problems
        for label, settings in agent.variants()
        if not (experiment.skip_unsuited and agents.create(agent.name, settings).objection(problem))
        for seed in entry.seeds or experiment.seeds
    )
    runs = sorted(itertools.islice(cells, MAX_RUNS + 1), key=lambda cell: cell[0])
    if not 0 < len(runs) <= MAX_RUNS:
        raise InputError(f"an experiment must have from 1 to {MAX_RUNS:,} runs")
    jobs = {}
    for seed, name, agent, label, settings in runs:
        entry, problem = problems[name]
        path = Path(folder_name(name), folder_name(label), f"seed-{seed}")
        if path in jobs:
            raise InputError(f"{label!r} runs twice on {name!r} with seed {seed}; give one a label")
        budget = agent.budget or entry.budget or experiment.budget
        labels, screening = (name, label), experiment.screening
        job = Job.checked(problem, agent.name, settings, seed, budget, workers, labels, screening)
        jobs[path] = job, problem
    return jobs


def folder_name(label: str) -> str:
    """Name a folder after a label.

    Args:
        label: Any text.

    Returns:
        A name that is safe on every file system, and differs for different labels.
    """
    safe = re.sub(r"[^a-z0-9_=.-]+", "_", label.lower()).strip(".")[:60]
    safe = WINDOWS_DEVICES.sub(r"\1_", safe)
    return (
        safe
        if safe == label and safe
        else f"{safe}-{hashlib.sha256(label.encode()).hexdigest()[:6]}"
    )
