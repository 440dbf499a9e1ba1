"""Many runs, spread over processes or a cluster. The same call again resumes them."""

import json
import os
import shlex
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from experiments.runs import workers as pools
from experiments.runs.display import progress_bar
from experiments.runs.experiment import plan_jobs, read_experiment
from experiments.runs.folder import RunFolder
from experiments.runs.interrupt import polite_interrupt
from experiments.runs.job import Checkpoint, Workers
from experiments.runs.ledger import Progress
from experiments.runs.result import FORMAT, Result, load_result
from experiments.runs.storage import read_versioned
from wdsenv.files import write_atomic
from wdsenv.schema import validate

CLUSTER_QUEUE = 1000  # slices handed to Dask at a time: enough for any cluster's workers


def compare(
    experiment: str | Path | None = None,
    *,
    out: str | Path,
    quick: bool = False,
    processes: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint_s: float = 15,
    overwrite: bool = False,
    progress: bool = False,
    **changes: Any,
) -> list[Result]:
    """Run problems x agents x seeds. The same call again resumes them.

    This starts processes, so a script must call it under `if __name__ == "__main__":`.

    Args:
        experiment: A shipped study or a TOML file; None if `changes` say it all.
        out: The folder under which each run gets its own.
        quick: Whether to run the experiment's short variant.
        processes: How many runs go on at a time; by default one a core.
        workers: How many threads score a population in each run. Results do not depend on it.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        checkpoint_s: About how many seconds pass between a run's checkpoints.
        overwrite: Whether to delete these runs from `out` first.
        progress: Whether to show a progress bar.
        **changes: Keys of the experiment file, such as `problems`, `agents`, `seeds`, `budget`
            and `screening`.

    Returns:
        The runs. One that failed has its error, and did not stop the others. After Ctrl-C, those
        that had begun have the status "interrupted".

    Raises:
        InputError: If the experiment is not valid, or `out` holds other runs or a checkpoint that
            cannot be read.
    """
    spec, home = read_experiment(experiment, quick, changes)
    folders = [
        RunFolder(Path(out) / path, *pair) for path, pair in plan_jobs(spec, home, workers).items()
    ]
    processes = validate(
        Workers, processes or max(1, (os.cpu_count() or 1) // workers), "processes"
    )
    for folder in folders if overwrite else ():
        folder.clear()
    waiting = [folder for folder in folders if not folder.check()]
    runs = [folder.path.relative_to(out).as_posix() for folder in folders]
    command = _command(experiment, quick, changes)
    listing = {"format": FORMAT, "title": spec.title, "command": command, "runs": runs}
    write_atomic(Path(out, "comparison.json"), json.dumps(listing, indent=1))
    with ExitStack() as stack:
        interrupted = stack.enter_context(polite_interrupt())
        show = stack.enter_context(
            progress_bar(spec.title, sum(f.job.budget for f in waiting), progress)
        )
        dispatcher = _Dispatcher(waiting, checkpoint_s, interrupted, show)
        if scheduler and waiting:
            dispatcher.run(stack.enter_context(pools.cluster(scheduler)), CLUSTER_QUEUE)
        while dispatcher.waiting and not interrupted():  # again after a process has crashed
            count = 1 if dispatcher.suspects else min(processes, len(dispatcher.waiting))
            with pools.local_pool(count) as pool:
                dispatcher.run(pool, count)
    return [
        load_result(folder.path) for folder in folders if (folder.path / "result.json").exists()
    ]


def _command(experiment: str | Path | None, quick: bool, changes: dict[str, Any]) -> str | None:
    """The command that repeats a comparison, less its `--out`; None if flags cannot say it."""
    flags = {key: value for key, value in changes.items() if key != "screening"}
    if (
        experiment is None
        or flags.keys() - {"seeds", "budget"}
        or list in map(type, flags.values())
    ):
        return None
    words = ["wdsenv", "compare", str(experiment), *["--quick"] * quick]
    words += [f"--{key}={value}" for key, value in flags.items()]
    if "screening" in changes:
        words.append("--screening" if changes["screening"] else "--no-screening")
    return shlex.join(words)


class _Dispatcher:
    """Hands out slices and stores what comes back.

    A crashed process breaks its whole pool, so the runs that were in it are tried one at a time.
    """

    def __init__(
        self,
        folders: list[RunFolder],
        seconds: float,
        interrupted: Callable[[], bool],
        show: Callable[[int], None],
    ) -> None:
        self.waiting = deque(folders)
        self.suspects: set[RunFolder] = set()
        self._seconds, self._interrupted, self._show = seconds, interrupted, show
        self._spent: dict[RunFolder, int] = {}

    def run(self, pool: Executor, slots: int) -> None:
        running: dict[Future, RunFolder] = {}
        held: dict[RunFolder, Checkpoint | None] = {}
        accepting, isolating = True, bool(self.suspects)
        while True:
            accepting &= not self._interrupted() and isolating == bool(self.suspects)
            while accepting and self.waiting and len(running) < slots:
                folder = self.waiting[0]
                held[folder] = held.get(folder) or folder.load()
                try:
                    running[
                        pool.submit(pools.run_slice, folder.job, held[folder], self._seconds)
                    ] = folder
                    self.waiting.popleft()
                except BrokenExecutor:
                    accepting = False
            if not running:
                break
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                folder = running.pop(future)
                accepting &= not isinstance(future.exception(), BrokenExecutor)
                if reached := self._collect(folder, future, held.pop(folder), slots == 1):
                    held[folder] = reached
            if self._interrupted() and slots == CLUSTER_QUEUE:  # its workers do not hear Ctrl-C
                running = {
                    future: folder for future, folder in running.items() if not future.cancel()
                }
        for folder, checkpoint in held.items() if self._interrupted() else ():
            if checkpoint:
                checkpoint.status = "interrupted"
                folder.save(checkpoint)

    def _collect(
        self, folder: RunFolder, future: Future, last: Checkpoint | None, alone: bool
    ) -> Checkpoint | None:
        """Store a slice's outcome. Returns the checkpoint to go on from, if the run goes on."""
        error = future.exception()
        if error and (self._interrupted() or (isinstance(error, BrokenExecutor) and not alone)):
            self.suspects.add(folder)
            self.waiting.appendleft(folder)
            return last
        self.suspects.discard(folder)
        if error:
            progress = last.progress if last else Progress.empty(folder.problem)
            reached = Checkpoint(
                progress, status="failed", error=f"{type(error).__name__}: {error}"
            )
        else:
            reached = future.result()
        folder.save(reached)
        going_on = reached.status == "running"
        self._spent[folder] = reached.progress.evaluations if going_on else folder.job.budget
        self._show(sum(self._spent.values()))
        if going_on:
            self.waiting.appendleft(folder)
        return reached if going_on else None


def run_count(out: Path) -> int:
    """Count the runs of a comparison, finished or not.

    Args:
        out: The comparison's folder.

    Returns:
        The count.
    """
    return len(read_versioned(out / "comparison.json")["runs"])
