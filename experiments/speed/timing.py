"""Clocks and scales."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np


def seconds(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Time tasks after a warm-up. They take turns, so that noise hits all alike.

    Args:
        *tasks: What to time.
        repeats: How often.

    Returns:
        Each task's median wall time, in seconds.
    """
    times = np.empty((repeats + 1, len(tasks)))
    for repeat, k in np.ndindex(times.shape):
        began = time.perf_counter()
        tasks[k]()
        times[repeat, k] = time.perf_counter() - began
    return np.median(times[1:], axis=0).tolist()


def peak_memory_mb() -> float:
    """Read the most memory that this process has held.

    Returns:
        Megabytes, or NaN on Windows.
    """
    if sys.platform == "win32":
        return np.nan
    if sys.platform == "linux":  # where getrusage would count the parent's peak as well
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
