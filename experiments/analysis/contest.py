"""All runs on one problem, measured on one scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from experiments.fronts.indicators import Scaling, hypervolume, igd_plus, non_dominated
from experiments.fronts.references import reference_for
from experiments.runs.result import Result, load_result
from experiments.runs.storage import read_versioned
from wdsenv.arrays import Floats
from wdsenv.errors import InputError

TARGET_GAP = 0.01  # the target is within this share of the best known first objective
CURVE_POINTS = 60  # enough for a smooth line across a page


@dataclass(frozen=True)
class Measures:
    """One run. One that found nothing feasible has a hypervolume of 0, and infinite losses."""

    hypervolume: float
    ratio: float
    igd_plus: float
    best: float  # the first objective, as a loss
    first_feasible: float  # evaluations
    to_target: float  # evaluations
    seconds: float
    evaluations: int
    epanet_runs: float  # NaN in a folder that lacks the count


class Contest:
    """The runs of all agents on one problem.

    Args:
        runs: The runs.

    Attributes:
        runs: The same by agent label, as `measures` has their measures.
        several: Whether there is more than one objective.
        reference: What has been published for the problem.
        published: The published front's losses, if it can be had.
        scaling: The published front's range, or else that of all runs' fronts.

    Raises:
        InputError: If the runs are of different versions of the problem.
    """

    def __init__(self, runs: Sequence[Result]) -> None:
        first = self.first = runs[0]
        self.name, self.signs, self.several = first.problem, first.signs, len(first.signs) > 1
        self.runs: dict[str, list[Result]] = {}
        for run in runs:
            if run.hashes != first.hashes:
                raise InputError(
                    f"the runs on {self.name} are of different versions of the problem"
                )
            self.runs.setdefault(run.label, []).append(run)
        self.reference = reference_for(first.source)
        self.published = self.reference.front()
        found = np.vstack([run.objectives for run in runs]) * self.signs
        pooled = non_dominated(found)
        self.scaling = self.reference.scaling or Scaling.of(
            found if len(found) else np.zeros((1, len(self.signs)))
        )
        self.full_volume = self.reference.hypervolume or hypervolume(pooled, self.scaling) or 1
        self.yardstick = pooled if self.published is None else self.published
        best = (
            pooled[:, 0].min(initial=np.inf) if self.reference.best is None else self.reference.best
        )
        self.target = best + TARGET_GAP * abs(best)
        self.measures = {
            label: [self._measure(run) for run in own] for label, own in self.runs.items()
        }

    def _measure(self, run: Result) -> Measures:
        losses, records = run.objectives * self.signs, run.history.records
        volume = hypervolume(losses, self.scaling)
        return Measures(
            volume,
            volume / self.full_volume,
            igd_plus(losses, self.yardstick, self.scaling),
            losses[:, 0].min(initial=np.inf),
            records[:, 0].min(initial=np.inf),
            records[records[:, 2] * self.signs[0] <= self.target, 0].min(initial=np.inf),
            run.seconds,
            run.evaluations,
            np.nan if run.epanet_runs is None else run.epanet_runs,
        )

    def column(self, label: str, measure: str) -> Floats:
        """One field of `Measures` for each run of the agent with this label."""
        return np.array(
            [getattr(measures, measure) for measures in self.measures[label]], dtype=float
        )

    def losses(self) -> dict[str, Floats]:
        """What agents are ranked by, best first: the negated ratio, or the one objective."""
        values = {label: self.column(label, "best") for label in self.runs}
        if self.several:
            values = {
                label: np.where(np.isinf(best), np.inf, -self.column(label, "ratio"))
                for label, best in values.items()
            }
        return dict(
            sorted(values.items(), key=lambda item: (np.median(item[1]), np.isinf(item[1]).mean()))
        )

    def typical(self, label: str) -> Result:
        """The agent's median run; of two, the better."""
        order = np.argsort(self.losses()[label], kind="stable")
        return self.runs[label][order[(len(order) - 1) // 2]]

    def scale_note(self) -> str:
        """Sentences that say which scale and which front the indicators use."""
        ends = zip(
            self.first.objective_names,
            self.scaling.best * self.signs,
            self.scaling.worst * self.signs,
        )
        origin = "the published front" if self.reference.scaling else "the fronts of all runs here"
        against = (
            "the published front" if self.published is not None else "the best of all runs here"
        )
        ranges = ", ".join(f"{name} {best:,.8g} to {worst:,.8g}" for name, best, worst in ends)
        return f"Scaled to {origin}: {ranges}. Hypervolume is up to 1.1. IGD+ is against {against}."

    def curves(self, label: str) -> dict[str, dict[str, Floats]]:
        """By indicator, against evaluations and seconds: a row of x and three of quartiles."""
        tracks: dict[str, list[Floats]] = {}
        for run in self.runs[label]:
            records = run.history.records * (1, 1, self.signs[0])
            tracks.setdefault("best", []).append(records)
            if self.several:
                fronts = [front * self.signs for front in run.history.snapshots(len(self.signs))]
                ratio = [-hypervolume(front, self.scaling) / self.full_volume for front in fronts]
                distance = [igd_plus(front, self.yardstick, self.scaling) for front in fronts]
                for name, values in (("ratio", ratio), ("igd_plus", distance)):
                    tracks.setdefault(name, []).append(
                        np.column_stack([run.history.marks[:, :2], values])
                    )
        signs = {"best": self.signs[0], "ratio": -1, "igd_plus": 1}
        return {
            name: {
                axis: _band(
                    own, k, max(getattr(run, axis) for run in self.runs[label]), signs[name]
                )
                for k, axis in enumerate(("evaluations", "seconds"))
            }
            for name, own in tracks.items()
        }


def _band(tracks: list[Floats], axis: int, end: float, sign: float) -> Floats:
    grid = np.geomspace(max(end, 1e-3) / 1000, max(end, 1e-3), CURVE_POINTS) * (1 + 1e-3 * axis)
    values = [
        np.append(np.inf, t[:, 2])[np.searchsorted(t[:, axis], grid * (1 + 1e-9), "right")]
        for t in tracks
    ]
    low, high = np.quantile(values, (0.25, 0.75), axis=0, method="inverted_cdf")
    return np.vstack([grid, sign * low, sign * np.median(values, axis=0), sign * high])


def load_contests(folder: Path) -> tuple[str, list[Contest]]:
    """Read the runs in a folder.

    Args:
        folder: A comparison's, or a single run's.

    Returns:
        A title, and a contest for each problem.

    Raises:
        InputError: If it holds no finished run.
    """
    if (folder / "comparison.json").exists():
        listed = read_versioned(folder / "comparison.json")
        paths = [
            folder / run
            for run in listed.get("runs", [])
            if (folder / run / "result.json").exists()
        ]
        title, results = str(listed.get("title", "")), [load_result(path) for path in paths]
    else:
        results = [load_result(folder)]
        title = f"{results[0].agent} on {results[0].problem}"
    if not results:
        raise InputError(f"{folder}: no run has finished yet")
    names = dict.fromkeys(result.problem for result in results)
    return title, [Contest([r for r in results if r.problem == name]) for name in names]
