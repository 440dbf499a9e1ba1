"""A run's folder. Every file is written atomically, and result.json last."""

import json
import shutil
from pathlib import Path
from typing import Any

from experiments.runs.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from experiments.runs.curves import write_curves
from experiments.runs.job import Job
from experiments.runs.result import FORMAT, Result
from experiments.runs.storage import read_versioned, write_arrays
from wdsenv.errors import InputError
from wdsenv.files import write_atomic
from wdsenv.problem.problem import Problem

FILES = ("result.json", "checkpoint.npz", "problem.json", "history.npz", "error.txt")


class RunFolder:
    """Where one run is stored.

    Args:
        path: The folder, which need not exist yet.
        job: The run.
        problem: The job's problem, loaded.
    """

    def __init__(self, path: Path, job: Job, problem: Problem) -> None:
        self.path, self.job, self.problem = path, job, problem
        self._checkpoint = path / "checkpoint.npz"

    def check(self) -> bool:
        """Look at what the folder holds.

        Returns:
            Whether this run is finished here.

        Raises:
            InputError: If it holds another run, or a checkpoint that cannot be read.
        """
        if (self.path / "result.json").exists():
            stored = read_versioned(self.path / "result.json")
            self._same(stored)
            if stored.get("status") == "finished":
                self._checkpoint.unlink(missing_ok=True)  # a kill may have left it
                return True
        if self._checkpoint.exists():
            self._same(read_checkpoint(self._checkpoint)[1])
        return False

    def _same(self, stored: dict[str, Any]) -> None:
        """What a later release has added to the identity or the settings is no difference."""
        for key, value in self.job.identity().items():
            old = stored.get(key, value)
            if old == value:
                continue
            if key == "hashes":
                same_network = isinstance(old, dict) and old.get("network") == value["network"]
                change = "a different problem file" if same_network else "a different network"
            elif key == "settings" and isinstance(old, dict):
                changed = [name for name in old if old[name] != value.get(name)]
                if not changed:
                    continue
                change = f"{changed[0]} = {old[changed[0]]}, not {value.get(changed[0])}"
            elif key == "screened":
                change = f"screening {'on' if old else 'off'}"
            else:
                change = f"{key} {old}, not {value}"
            raise InputError(
                f"{self.path} holds a run with {change}. Choose another --out, or pass --overwrite"
            )

    def create(self) -> None:
        """Make the folder now, so as not to fail after the run.

        Raises:
            InputError: If it cannot be made.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be made: {error.strerror}") from None

    def clear(self) -> None:
        """Delete the run's own files, and no others."""
        for name in FILES:
            (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self.path / "tensorboard", ignore_errors=True)

    def load(self) -> Checkpoint | None:
        """Read where the run stopped.

        Returns:
            Its checkpoint, or None if there is none.

        Raises:
            InputError: If the checkpoint cannot be read. It is kept.
        """
        return read_checkpoint(self._checkpoint)[0] if self._checkpoint.exists() else None

    def save(self, checkpoint: Checkpoint, result: Result | None = None) -> None:
        """Keep a checkpoint while the run can go on, and a result once it has stopped.

        Args:
            checkpoint: The run as it stands. A failed run leaves the last checkpoint in place.
            result: What to report, if not just the checkpoint's front.
        """
        job, can_go_on = self.job, checkpoint.status in ("running", "interrupted")
        if can_go_on and (checkpoint.agent or checkpoint.extra):
            write_checkpoint(self._checkpoint, checkpoint, job.identity())
        write_curves(self.path / "tensorboard", self.problem, checkpoint.progress.history)
        if checkpoint.status == "running":
            return
        result = result or Result.of(job, self.problem, checkpoint)
        write_atomic(
            self.path / "problem.json", json.dumps({"format": FORMAT} | job.source.to_json())
        )
        write_arrays(self.path / "history.npz", **result.history.arrays())
        if checkpoint.trace:
            write_atomic(self.path / "error.txt", checkpoint.trace)
        write_atomic(self.path / "result.json", result.to_json())
        if checkpoint.status == "finished":
            for name in ("checkpoint.npz", "error.txt"):
                (self.path / name).unlink(missing_ok=True)
