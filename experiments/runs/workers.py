"""Where slices of runs are done: local processes or a Dask cluster. Workers write no files."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from experiments.runs.job import Checkpoint, Job, Session, after
from wdsenv.errors import InputError
from wdsenv.problem.problem import Problem

WORK_A_RESTORE = 5  # a slice lasts at least this many times as long as restoring its agent took
MAX_WINDOWS_PROCESSES = 61  # the limit of Python's process pool there

_stop = threading.Event()


class _Kept(threading.local):
    """What a worker's thread keeps from one slice for the next."""

    problem: Problem | None = None
    paused: tuple[Job, float, Session] | None = None  # with its seconds, which mark the moment


_kept = _Kept()


def run_slice(job: Job, checkpoint: Checkpoint | None, seconds: float) -> Checkpoint:
    """Go on with a run for a while.

    Args:
        job: The run.
        checkpoint: Where it stopped, or None at its start.
        seconds: About how long to go on. An agent that cannot be stored goes on to its end.

    Returns:
        Where it has got to.

    Raises:
        InputError: If the checkpoint's agent cannot be restored.
    """
    if _kept.problem is None or _kept.problem.source.digests() != job.source.digests():
        _kept.problem = Problem(job.source)
    began = time.monotonic()
    session = _paused(job, checkpoint) or Session(job, _kept.problem, checkpoint)
    if checkpoint:
        seconds = max(seconds, WORK_A_RESTORE * (time.monotonic() - began))
    session.advance(after(seconds, _stop.is_set))
    reached = session.checkpoint()
    if reached.status == "running" and not reached.agent:
        session.advance(_stop.is_set)
        reached = session.checkpoint()
    if reached.status == "running":
        _kept.paused = job, reached.progress.seconds, session
    return reached


def _paused(job: Job, checkpoint: Checkpoint | None) -> Session | None:
    """The session that made this very checkpoint, if this thread still has it."""
    paused, _kept.paused = _kept.paused, None
    if not (paused and checkpoint):
        return None
    last_job, seconds, session = paused
    same = last_job.identity() == job.identity() and seconds == checkpoint.progress.seconds
    return session if same else None


def _prepare() -> None:
    """Ctrl-C ends the slice early, and the worker does not outlive a killed parent."""
    signal.signal(signal.SIGINT, lambda *_: _stop.set())

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def local_pool(processes: int) -> Executor:
    """Start worker processes on this machine. They inherit the import path.

    Args:
        processes: How many.

    Returns:
        Their pool.
    """
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the processes already fill the cores
    if sys.platform == "win32":
        processes = min(processes, MAX_WINDOWS_PROCESSES)
    return ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _prepare)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Connect to a Dask cluster.

    Args:
        address: Its scheduler's, such as "tcp://host:8786".

    Yields:
        An executor that sends work there.

    Raises:
        InputError: If Dask is not installed, or nothing answers.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Run: pip install "wdsenv[cluster]"') from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
