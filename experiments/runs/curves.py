"""TensorBoard curves. Their step is the number of evaluations, for every agent."""

import io
import time
from collections.abc import Iterable
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from experiments.fronts.references import reference_for
from experiments.runs.ledger import History
from wdsenv.files import write_atomic
from wdsenv.problem.problem import Problem


def write_curves(folder: Path, problem: Problem, history: History) -> None:
    """Add a file with the marks that are not written yet. Its name says how many there are then.

    Args:
        folder: The run's TensorBoard folder.
        problem: The run's problem.
        history: All its marks so far.
    """
    written = max(
        (int(path.suffix[1:]) for path in folder.glob("events.out.tfevents.*")), default=0
    )
    if written >= len(history.marks):
        return
    reference, signs = reference_for(problem.source), problem.evaluator.signs
    points = []
    for (evaluations, _, size), front in list(zip(history.marks, history.snapshots(len(signs))))[
        written:
    ]:
        values = {"front_size": size}
        if size:
            best = (front * signs).min(axis=0) * signs
            values |= {f"best_{name}": value for name, value in zip(problem.objective_names, best)}
        if reference.scaling:
            values["hypervolume_ratio"] = reference.ratio(front * signs)
        points.append((int(evaluations), {f"{problem.name}/{k}": v for k, v in values.items()}))
    write_atomic(folder / f"events.out.tfevents.wdsenv.{len(history.marks):06}", _events(points))


def _events(points: Iterable[tuple[int, dict[str, float]]]) -> bytes:
    buffer, now = io.BytesIO(), time.time()
    writer = RecordWriter(buffer)
    writer.write(Event(wall_time=now, file_version="brain.Event:2").SerializeToString())
    for step, values in points:
        summary = Summary(
            value=[Summary.Value(tag=tag, simple_value=v) for tag, v in values.items()]
        )
        writer.write(Event(wall_time=now, step=step, summary=summary).SerializeToString())
    return buffer.getvalue()
