"""One run, in this process."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.runs import defaults
from experiments.runs.display import progress_bar
from experiments.runs.folder import RunFolder
from experiments.runs.interrupt import polite_interrupt
from experiments.runs.job import Job, after
from experiments.runs.result import Result, load_result
from experiments.runs.search import Search
from wdsenv.problem.problem import Problem, load_problem

CHECKPOINT_S = 20.0
SLICE_S = 0.2  # of searching, between two looks at the progress bar and at Ctrl-C


def solve(
    problem: str | Path | Problem,
    agent: str | None = None,
    budget: int | None = None,
    seed: int = 0,
    *,
    objectives: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int = 1,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
    screening: bool = False,
    verify: bool | None = None,
) -> Result:
    """Search for a problem's best designs, and verify the cheapest and the recommended one.

    A finalist that fails at a one-minute step or over a week makes the search stricter. Verifying
    does not count against the budget. Ctrl-C returns the front so far, with the status
    "interrupted".

    Args:
        problem: A built-in name, a TOML file or a problem.
        agent: A name from `agents.registry()`, or `module:Class`. By default it is "memetic",
            after an opening by a specialist where one applies.
        budget: How many evaluations the search may make. By default 20,000, or fewer where a
            specialist opens and runs are long.
        seed: The search's source of chance.
        objectives: Names to use in place of the problem's.
        settings: Those of the agent's settings that differ from its defaults.
        workers: How many threads score a population. Results do not depend on it.
        out: A folder to store the run in. The same call again resumes it.
        overwrite: Whether to replace a run that `out` holds.
        progress: Whether to show a progress bar.
        screening: Whether to search on approximate scores where the problem allows it. EPANET
            scores all that is reported.
        verify: Whether to go beyond the problem's own step and duration. Without it, nothing is
            recommended for a problem that has tanks or runs over time. By default a run is
            verified unless it names an agent or sizes pipes from scratch, as a study does.

    Returns:
        The front, today's network beside it, and the recommended design with its checks.

    Raises:
        InputError: If an argument or a file is wrong, or `out` holds another run.
        RuntimeError: If the agent raises. What it had found is stored first.

    Examples:
        >>> result = solve("two-loop", budget=2000)
        >>> result.front[result.recommended]["verified"]
        True
    """
    loaded = load_problem(problem, objectives)
    as_built = defaults.starts_as_built(loaded)
    verify = (as_built and not agent) if verify is None else verify
    specialist = defaults.specialist(loaded) if not agent and (verify or as_built) else None
    budget = defaults.budget(loaded, specialist, screening) if budget is None else budget
    agent = agent or defaults.AGENT
    job = Job.checked(loaded, agent, settings, seed, budget, workers, screening=screening)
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
        search = Search(job, loaded, folder.load() if folder else None, specialist, verify)
        saved = time.monotonic()
        while search.status == "running":
            search.advance(after(SLICE_S, interrupted))
            show(search.evaluations)
            if interrupted():
                break
            if folder and search.status == "running" and time.monotonic() - saved > CHECKPOINT_S:
                folder.save(search.checkpoint())
                saved = time.monotonic()
        checkpoint = search.checkpoint()
        if checkpoint.status == "running":
            checkpoint.status = "interrupted"
        result = search.result(checkpoint)
        if folder:
            folder.save(checkpoint, result)
    if checkpoint.status == "failed":
        raise RunFailed(f"{agent} failed on {loaded.name}: {checkpoint.error}", checkpoint.trace)
    return result


class RunFailed(RuntimeError):
    """An agent or an objective raised.

    Args:
        message: What went wrong, in a line.
        trace: The traceback, which is added as a note.
    """

    def __init__(self, message: str, trace: str) -> None:
        super().__init__(message)
        self.add_note(trace)
