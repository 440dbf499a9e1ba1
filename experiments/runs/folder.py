"""A run's folder. Every file is written atomically, and result.json last."""

import json
import shutil
from pathlib import Path

from experiments.runs.curves import write_curves
from experiments.runs.job import Checkpoint, Job
from experiments.runs.ledger import History, Progress
from experiments.runs.result import FORMAT, Result, write_arrays
from experiments.runs.storage import read_arrays, read_versioned
from experiments.runs.storage import write_arrays as write_checkpoint
from wdsenv.errors import InputError
from wdsenv.files import write_atomic
from wdsenv.problem.problem import Problem

FILES = ("result.json", "checkpoint.npz", "problem.json", "history.npz", "error.txt")


class RunFolder:
    def __init__(self, path: Path, job: Job, problem: Problem) -> None:
        self.path, self.job, self.problem = path, job, problem

    def check(self) -> bool:
        """Whether this run is finished here. Raises if the folder holds a different one."""
        finished = False
        if (self.path / "result.json").exists():
            stored = read_versioned(self.path / "result.json")
            self._same(stored)
            if finished := stored.get("status") == "finished":  # a kill may have left it
                (self.path / "checkpoint.npz").unlink(missing_ok=True)
        elif (self.path / "checkpoint.npz").exists():
            self._same(json.loads(read_arrays(self.path / "checkpoint.npz")["identity"].item()))
        return finished

    def _same(self, stored: dict) -> None:
        for key, value in self.job.identity().items():
            old = stored.get(key)
            if old == value:
                continue
            if key == "hashes":
                same_network = isinstance(old, dict) and old.get("network") == value["network"]
                change = "a different problem file" if same_network else "a different network"
            elif key == "settings" and isinstance(old, dict):
                # A setting that a later release added is no change to a stored run.
                changed = [name for name in old if old[name] != value.get(name)]
                if not changed:
                    continue
                change = f"{changed[0]} = {old[changed[0]]}, not {value.get(changed[0])}"
            else:
                change = f"{key} {old}, not {value}"
            raise InputError(
                f"{self.path} holds a run with {change}. Choose another --out, or pass --overwrite"
            )

    def create(self) -> None:
        """Fail now, not after the run, if the folder cannot be made."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be made: {error.strerror}") from None

    def clear(self) -> None:
        for name in FILES:
            (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self.path / "tensorboard", ignore_errors=True)

    def load(self) -> Checkpoint | None:
        if not (self.path / "checkpoint.npz").exists():
            return None
        stored = read_arrays(self.path / "checkpoint.npz")
        history = History(stored["marks"], stored["fronts"], stored["records"])
        counts = int(stored["evaluations"]), float(stored["seconds"])
        progress = Progress(stored["objectives"], stored["X"], stored["closest"], *counts, history)
        agent = {k.removeprefix("agent/"): v for k, v in stored.items() if k.startswith("agent/")}
        began = int(stored.get("agent_began", 0))
        return Checkpoint(progress, agent or {"pickle": stored["agent"]}, agent_began=began)

    def save(self, checkpoint: Checkpoint) -> None:
        """Keep a checkpoint while the run can go on, and a result once it has stopped."""
        progress, job = checkpoint.progress, self.job
        if checkpoint.agent:
            arrays = {name: value for name, value in vars(progress).items() if name != "history"}
            write_checkpoint(
                self.path / "checkpoint.npz",
                identity=json.dumps(job.identity()),
                agent_began=checkpoint.agent_began,
                **{f"agent/{name}": array for name, array in checkpoint.agent.items()},
                **arrays,
                **progress.history.arrays(),
            )
        write_curves(self.path / "tensorboard", self.problem, progress.history)
        if checkpoint.status == "running":
            return
        write_atomic(
            self.path / "problem.json", json.dumps({"format": FORMAT} | job.source.to_json())
        )
        write_arrays(self.path / "history.npz", **progress.history.arrays())
        if checkpoint.trace:
            write_atomic(self.path / "error.txt", checkpoint.trace)
        write_atomic(self.path / "result.json", Result.of(job, self.problem, checkpoint).to_json())
        if checkpoint.status == "finished":
            for name in ("checkpoint.npz", "error.txt"):
                (self.path / name).unlink(missing_ok=True)
