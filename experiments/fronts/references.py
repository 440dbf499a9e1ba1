"""The published results for a problem, where it is a built-in one left unchanged."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from experiments.fronts.indicators import Scaling, hypervolume
from wdsenv.arrays import Bools, Floats
from wdsenv.benchmarks import data
from wdsenv.errors import InputError
from wdsenv.problem.source import Source


@dataclass(frozen=True)
class Reference:
    """What has been published for a problem.

    Attributes:
        best: The strongest checked value of the first objective.
        scaling: The range of the published front.
        hypervolume: That front's own, on that scale.
        file: The front's file, among the downloads.
        cost_unit: What a cost in the file must be multiplied by.
        points: The losses of single published designs.
        points_file: A download with more of those.
        points_by: Who published `points`, and who those of the file.
        source: Where `best` was published.
        rounded_to: The last digit that the source gives, if it is coarser than `best` suggests.
        unconfirmed: Any stronger claim that could not be checked, with its source.
    """

    best: float | None = None
    scaling: Scaling | None = None
    hypervolume: float = 0
    file: str = ""
    cost_unit: float = 1
    points: Floats | None = None
    points_file: str = ""
    points_by: tuple[str, ...] = ()
    source: str = ""
    rounded_to: float = 0
    unconfirmed: str = ""

    def ratio(self, losses: Floats) -> float:
        """Compare a front with the published one, which there must be.

        Args:
            losses: The front's objectives, to be minimised, (designs, objectives).

        Returns:
            Its hypervolume divided by the published front's.
        """
        assert self.scaling
        return hypervolume(losses, self.scaling) / self.hypervolume

    def reached(self, values: Floats) -> Bools:
        """Say which values are as good as `best`, at the precision of its source.

        Args:
            values: Of the first objective, which is minimised in every built-in problem.

        Returns:
            One answer a value.
        """
        assert self.best is not None
        step = self.rounded_to or (1 if isinstance(self.best, int) else 0.01)
        return values < self.best + step / 2

    def front(self) -> Floats | None:
        """The published front's losses; None if there is none, or it cannot be downloaded."""
        path = _fetched(self.file) if self.file else None
        return None if path is None else np.loadtxt(path, ndmin=2) * (self.cost_unit, 1)

    def designs(self) -> Floats | None:
        """The losses of `points`, and of those in `points_file` if it can be downloaded."""
        sets = self.designs_by_source()
        return np.vstack([*sets.values()]) if sets else None

    def designs_by_source(self) -> dict[str, Floats]:
        """The same losses, apart for each of `points_by`."""
        sets = [] if self.points is None else [self.points]
        if sets and (path := _fetched(self.points_file) if self.points_file else None):
            table = path.read_text(encoding="utf-8", errors="replace").partition("Water Age")[2]
            sets.append(np.loadtxt(table.splitlines()))
        return dict(zip(self.points_by or (self.source,), sets))


@cache
def _fetched(name: str) -> Path | None:
    try:
        return data.fetch(name)
    except InputError:  # offline, the ratio still works from the stored figures
        return None


@cache
def _published() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def reference_for(source: Source) -> Reference:
    """Look up what has been published for a problem.

    Args:
        source: The problem's file and network.

    Returns:
        An empty reference unless it is a built-in problem left unchanged. With other objectives
        after the first, only what concerns the first.
    """
    entry = _published().get(source.name)
    if entry is None or not _is_built_in(source):
        return Reference()
    usual, objectives = (
        Source.find(source.name).document["objectives"],
        source.document["objectives"],
    )
    if objectives[0] != usual[0]:
        return Reference()
    keys = ("best", "source", "rounded_to", "unconfirmed")
    first = Reference(**{key: entry[key] for key in keys if key in entry})
    if objectives != usual:
        return first
    if "points" in entry:
        points, by = np.array(entry["points"]), tuple(entry.get("points_by", ()))
        return replace(first, points=points, points_file=entry.get("points_file", ""), points_by=by)
    if "front" not in entry:
        return first
    (cheapest, dearest), (weakest, strongest) = entry["cost"], entry["resilience"]
    return replace(
        first,
        scaling=Scaling(np.array([cheapest, -strongest]), np.array([dearest, -weakest])),
        hypervolume=entry["hypervolume"],
        file=entry["front"],
        cost_unit=entry["cost_unit"],
    )


def _is_built_in(source: Source) -> bool:
    """Whether it is the built-in problem of its name in all but the objectives."""
    original = Source.find(source.name)
    same_files = all(
        ":" in name or _beside(original, name) == content for name, content in source.files.items()
    )
    usual = {"objectives": original.document["objectives"]}
    return same_files and source.document | usual == original.document


def _beside(source: Source, name: str) -> bytes | None:
    path = source.folder / name
    return path.read_bytes() if path.is_file() else None
