"""Where slices of runs are done: local processes or a Dask cluster. Workers write no files."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from experiments.runs.job import Checkpoint, Job, Session, after
from wdsenv.errors import InputError
from wdsenv.problem.problem import Problem

_stop = threading.Event()
_problems: dict[str, Problem] = {}  # the last one used


def run_slice(job: Job, checkpoint: Checkpoint | None, seconds: float) -> Checkpoint:
    """Go on with a run for about this long. One that cannot be pickled goes on to its end."""
    key = job.source.digests()["problem"]
    problem = _problems.get(key) or Problem(job.source)
    _problems.clear()
    _problems[key] = problem
    session = Session(job, problem, checkpoint)
    session.advance(after(seconds, _stop.is_set))
    reached = session.checkpoint()
    if reached.status == "running" and not reached.agent:
        session.advance(_stop.is_set)
        reached = session.checkpoint()
    return reached


def _prepare(path: list[str]) -> None:
    """Ctrl-C ends the slice early, and the worker does not outlive a killed parent."""
    sys.path[:] = path
    signal.signal(signal.SIGINT, lambda *_: _stop.set())

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def local_pool(processes: int) -> Executor:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the processes already fill the cores
    return ProcessPoolExecutor(
        processes, multiprocessing.get_context("spawn"), _prepare, (sys.path,)
    )


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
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
