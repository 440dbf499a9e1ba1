"""One run, in this process."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.runs.display import progress_bar
from experiments.runs.folder import RunFolder
from experiments.runs.interrupt import polite_interrupt
from experiments.runs.job import Job, Session, after
from experiments.runs.result import Result, load_result
from wdsenv.problem.problem import Problem, load_problem

CHECKPOINT_S = 20.0


def solve(
    problem: str | Path | Problem,
    agent: str = "memetic",
    budget: int = 20_000,
    seed: int = 0,
    *,
    objectives: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int = 1,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run an agent for `budget` evaluations. With `out`, the run is stored there and resumes.

    Ctrl-C returns the front so far, with the status "interrupted". If the agent raises, so does
    this, as a RuntimeError, after storing what was found.
    """
    loaded = load_problem(problem, objectives)
    job = Job.checked(loaded, agent, settings, seed, budget, workers)
    folder = None if out is None else RunFolder(Path(out), job, loaded)
    if folder and overwrite:
        folder.clear()
    if folder and folder.check():
        return load_result(folder.path)
    with (
        polite_interrupt() as interrupted,
        progress_bar(f"{agent} on {loaded.name}", budget, progress) as show,
    ):
        if folder:
            folder.create()
        session, saved = Session(job, loaded, folder.load() if folder else None), time.monotonic()
        while session.status == "running":
            session.advance(after(0.2, interrupted))
            show(session.ledger.evaluations)
            if interrupted():
                break
            if folder and session.status == "running" and time.monotonic() - saved > CHECKPOINT_S:
                folder.save(session.checkpoint())
                saved = time.monotonic()
        checkpoint = session.checkpoint()
        if checkpoint.status == "running":
            checkpoint.status = "interrupted"
        if folder:
            folder.save(checkpoint)
    if checkpoint.status == "failed":
        raise RunFailed(f"{agent} failed on {loaded.name}: {checkpoint.error}", checkpoint.trace)
    return Result.of(job, loaded, checkpoint)


class RunFailed(RuntimeError):
    def __init__(self, message: str, trace: str) -> None:
        super().__init__(message)
        self.add_note(trace)
