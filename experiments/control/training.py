"""`wdsenv train`."""

import json
import shutil
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.controllers.tunable import EPISODE_DAYS, default_episodes
from experiments.control.learning import LearnerTraining
from experiments.control.searching import SEARCHES, SearchTraining
from experiments.runs import migration
from experiments.runs.display import progress_bar
from experiments.runs.interrupt import polite_interrupt
from experiments.runs.job import Budget, Seed
from experiments.runs.snapshot import pack, unpack
from experiments.runs.storage import read_archive, write_arrays
from wdsenv.control.task import Task, is_task, load_task
from wdsenv.errors import InputError
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.problem.source import Source
from wdsenv.schema import Positive, validate

LEARNER_STEPS = 1_000_000  # the default budget of a Stable-Baselines3 algorithm
CHECKS = 25  # of the policy on days that it is not trained on, each followed by a checkpoint
SETTINGS = 2  # their place in a training's identity
Training = LearnerTraining | SearchTraining


class Standing(NamedTuple):
    """How far a training has come."""

    done: float = 0  # the share of its steps, or of its time if that is more
    seconds: float = 0
    best: tuple[float, ...] = (np.inf, np.inf)  # the merit of the saved policy; lower is better


def control_problem(problem: str | Path | Problem, recovery_tolerance: float | None) -> Problem:
    """The problem as a controller meets it: the tanks as built, and energy cost to minimise.

    Args:
        problem: One with `[[schedules]]`, its name or its file.
        recovery_tolerance: The share of its range by which a tank may end below its start. It
            replaces the problem's own rule on where tanks must end; None keeps that.

    Returns:
        The problem for the operation environment.

    Raises:
        InputError: If it is not an operation problem.
    """
    loaded = load_problem(problem)
    if not loaded.is_operation:
        raise InputError(
            f"{loaded.name} is not an operation problem: it needs [[schedules]] and no [[pipes]]"
        )
    changes: dict[str, Any] = {"tanks": None, "doses": None}
    limits = loaded.spec.constraints
    if recovery_tolerance is not None and (limits.tank_recovery, limits.tank_closure) != (
        None,
        None,
    ):
        changes["constraints"] = {"tank_recovery": recovery_tolerance, "tank_closure": None}
    return load_problem(loaded, ["energy_cost"], changes)


def train(
    problem: Task | Problem | str | Path,
    agent: str,
    out: Path,
    steps: int | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> bool:
    """Train a policy, keeping the one that did best on days outside its training.

    The same call again resumes.

    Args:
        problem: A control task, its name or its file; or, for the operation environment, a
            `Problem` from `control_problem`.
        agent: "ppo", "sac", "dqn" or "sb3". A control task also takes "search", "imitation" and
            "gradient", which train the small neural policy, and "triggers" and "schedule".
        out: The folder for the policy, its checkpoint and its TensorBoard curves.
        steps: Periods to train for. The default depends on the agent and the network's size.
        options: Those of the environment.
        seed: The same seed gives the same policy, unless `minutes` cuts the training short.
        minutes: Stop after this long at the latest.
        settings: The agent's.
        overwrite: Whether to replace what `out` holds.
        progress: Whether to show a bar in the terminal.

    Returns:
        Whether the training reached its end, and was not interrupted.

    Raises:
        InputError: If an argument is not valid, or `out` holds something else.
    """
    subject, out, options = _loaded(problem), Path(out), dict(options or {})
    if steps is None:
        steps = LEARNER_STEPS
        if isinstance(subject, Task) and agent in SEARCHES:
            steps = (
                default_episodes(subject, SEARCHES[agent]) * EPISODE_DAYS * subject.periods_per_day
            )
    steps, seed = validate(Budget, steps, "steps"), validate(Seed, seed, "seed")
    limit_s = np.inf if minutes is None else 60 * validate(Positive, minutes, "minutes")
    training: Training
    if agent not in SEARCHES:
        curves = out / "tensorboard"
        training = LearnerTraining(subject, agent, steps, seed, settings or {}, options, curves)
    elif isinstance(subject, Task):
        training = SearchTraining(subject, agent, steps, seed, settings or {}, options)
    else:
        raise InputError(f"{agent} needs a control task; add a [control] table to {subject.name}")

    if isinstance(subject, Task):
        options, subject = options | {"series": subject.series}, subject.problem
    parts = [subject.source.digests(), agent, training.settings, options, steps, minutes, seed]
    identity = json.dumps(parts, default=repr)  # a setting may be a class
    standing = _begin_or_resume(training, out, identity, overwrite)

    from tensorboard.summary import Writer

    began, checked = time.monotonic() - standing.seconds, int(standing.done * CHECKS)
    with (
        closing(training),
        closing(Writer(str(out / "tensorboard"))) as writer,
        polite_interrupt() as interrupted,
        progress_bar(f"training {agent}", 100, progress) as show,
    ):
        while checked < CHECKS and not interrupted():
            stepped, seconds = training.advance(standing.done), time.monotonic() - began
            standing = Standing(min(max(stepped, seconds / limit_s), 1), seconds, standing.best)
            show(int(100 * standing.done))
            if int(standing.done * CHECKS) > checked or interrupted():
                checked = int(standing.done * CHECKS)
                merit, figures = training.check(out, standing.best)
                for name, value in figures.items():
                    writer.add_scalar(name, value, round(stepped * steps))
                standing = standing._replace(best=min(standing.best, merit))
                _write_checkpoint(training, out, identity, standing)
    return checked == CHECKS


def _loaded(problem: Task | Problem | str | Path) -> Task | Problem:
    if isinstance(problem, Task | Problem):
        return problem
    return load_task(problem) if is_task(Source.find(problem)) else control_problem(problem, None)


def _begin_or_resume(training: Training, out: Path, identity: str, overwrite: bool) -> Standing:
    if (out / "training.npz").exists() and not overwrite:
        version, stored = read_archive(out / "training.npz")
        stored = stored if version > 1 else migration.upgraded_training(stored)
        was, now = json.loads(stored["identity"].item()), json.loads(identity)
        was[SETTINGS] = now[SETTINGS] | was[SETTINGS]  # an agent may have gained settings since
        if was != now:
            raise InputError(
                f"{out} holds another training. Choose another --out, or pass --overwrite"
            )
        training.restore(unpack(stored))
        return Standing(float(stored["done"]), float(stored["seconds"]), tuple(stored["best"]))
    if (out / "problem.json").exists() and not overwrite:
        raise InputError(f"{out} holds another run. Choose another --out, or pass --overwrite")
    training.begin()
    shutil.rmtree(out / "tensorboard", ignore_errors=True)
    if (out / "policy.json").is_file():
        (out / "policy.json").unlink()
    _write_checkpoint(training, out, identity, Standing())
    return Standing()


def _write_checkpoint(training: Training, out: Path, identity: str, standing: Standing) -> None:
    arrays = pack(training.state())
    write_arrays(out / "training.npz", identity=identity, **standing._asdict(), **arrays)
