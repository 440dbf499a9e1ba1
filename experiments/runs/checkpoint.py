"""A run at one moment, and its form in checkpoint.npz."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from experiments.runs import migration
from experiments.runs.front import Designs
from experiments.runs.ledger import History, Progress
from experiments.runs.snapshot import Snapshot
from experiments.runs.storage import read_archive, write_arrays
from wdsenv.arrays import Floats
from wdsenv.errors import InputError

KEPT = "It is kept. To start this run again, delete it or pass --overwrite"


@dataclass
class Checkpoint:
    """Enough to report a run, and to go on with it.

    Attributes:
        progress: The runner's account.
        agent: The agent's snapshot. Without one, a new agent starts on what is left of the budget.
        status: "running", "finished", "interrupted" or "failed".
        error: What went wrong, in a line.
        trace: The error's traceback.
        agent_began: How many evaluations had been spent when the agent started.
        initial_designs: Designs that are already scored, for a new agent to search from.
        extra: JSON values that the session's caller wants stored with the checkpoint.
        notes: What the agent had to say when the run ended.
        origin: The file that it was read from, for messages.
    """

    progress: Progress
    agent: Snapshot = field(default_factory=dict, repr=False)
    status: str = "running"
    error: str = ""
    trace: str = field(default="", repr=False)
    agent_began: int = 0
    initial_designs: Floats | None = None
    extra: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    origin: str = "the checkpoint"


def write_checkpoint(path: Path, checkpoint: Checkpoint, identity: dict[str, Any]) -> None:
    """Store a checkpoint, atomically.

    Args:
        path: The .npz file.
        checkpoint: What to store.
        identity: The job's, by which the run is known again.
    """
    progress, waiting = checkpoint.progress, checkpoint.progress.waiting
    arrays = {
        "identity": json.dumps(identity),
        "extra": json.dumps(checkpoint.extra),
        "evaluations": progress.evaluations,
        "seconds": progress.seconds,
        "epanet_runs": progress.epanet_runs,
        "objectives": progress.objectives,
        "X": progress.X,
        "closest": progress.closest,
        **progress.history.arrays(),
        "waiting/objectives": waiting and waiting.objectives,
        "waiting/X": waiting and waiting.X,
        "agent_began": checkpoint.agent_began,
        "initial_designs": checkpoint.initial_designs,
        **{f"agent/{name}": array for name, array in checkpoint.agent.items()},
    }
    write_arrays(path, **{name: value for name, value in arrays.items() if value is not None})


def read_checkpoint(path: Path) -> tuple[Checkpoint, dict[str, Any]]:
    """Read a checkpoint of any format.

    Args:
        path: The .npz file.

    Returns:
        The checkpoint, and the identity of its job.

    Raises:
        InputError: If it cannot be read. The file is left as it is.
    """
    try:
        version, stored = read_archive(path)
    except InputError as error:
        raise InputError(f"{error}. {KEPT}") from None
    try:
        if version == 1:
            stored = migration.upgraded(stored)
        return _checkpoint(stored, path), dict(json.loads(stored["identity"].item()))
    except Exception as error:  # a damaged pickle can raise anything
        raise unreadable(str(path), error) from None


def unreadable(origin: str, cause: Exception) -> InputError:
    """Word the error for a checkpoint that cannot be used.

    Args:
        origin: The checkpoint's file.
        cause: What was raised.

    Returns:
        The error to raise.
    """
    return InputError(f"{origin}: cannot be resumed ({type(cause).__name__}: {cause}). {KEPT}")


def _checkpoint(stored: dict[str, np.ndarray], path: Path) -> Checkpoint:
    def under(prefix: str) -> dict[str, np.ndarray]:
        return {
            name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)
        }

    progress = Progress(
        stored["objectives"],
        stored["X"],
        stored["closest"],
        int(stored["evaluations"]),
        float(stored["seconds"]),
        History(stored["marks"], stored["fronts"], stored["records"]),
        int(stored["epanet_runs"]) if "epanet_runs" in stored else None,
        Designs(**under("waiting/")) if "waiting/X" in stored else None,
    )
    return Checkpoint(
        progress,
        under("agent/"),
        agent_began=int(stored["agent_began"]),
        initial_designs=stored.get("initial_designs"),
        extra=json.loads(stored["extra"].item()),
        origin=str(path),
    )
