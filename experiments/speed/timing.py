"""Clocks and scales."""

import sys
import time
from collections.abc import Callable

import numpy as np


def seconds(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each task's median time, after a warm-up. They take turns, so that noise hits all alike."""
    times = np.empty((repeats + 1, len(tasks)))
    for repeat, k in np.ndindex(times.shape):
        began = time.perf_counter()
        tasks[k]()
        times[repeat, k] = time.perf_counter() - began
    return np.median(times[1:], axis=0).tolist()


def peak_memory_mb() -> float:
    if sys.platform == "win32":
        return np.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
