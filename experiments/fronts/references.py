"""The published results for a problem, where it is a built-in one left unchanged."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from experiments.fronts.indicators import Scaling, hypervolume
from wdsenv.arrays import Floats
from wdsenv.benchmarks import data
from wdsenv.errors import InputError
from wdsenv.problem.source import Source


@dataclass(frozen=True)
class Reference:
    best: float | None = None  # of the first objective
    scaling: Scaling | None = None
    hypervolume: float = 0
    file: str = ""
    cost_unit: float = 1
    points: Floats | None = None  # losses of single published designs

    def ratio(self, losses: Floats) -> float:
        assert self.scaling
        return hypervolume(losses, self.scaling) / self.hypervolume

    def front(self) -> Floats | None:
        """The best-known front's losses, if it is published and can be had."""
        path = _fetched(self.file) if self.file else None
        return None if path is None else np.loadtxt(path, ndmin=2) * (self.cost_unit, 1)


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
    entry = _published().get(source.name)
    if entry is None:
        return Reference()
    original = Source.find(source.name)
    usual, objectives = original.document["objectives"], source.document["objectives"]
    same_files = all(
        ":" in name or _beside(original, name) == content for name, content in source.files.items()
    )
    if (
        source.document | {"objectives": usual} != original.document
        or not same_files
        or objectives[0] != usual[0]
    ):
        return Reference()
    if objectives != usual:
        return Reference(entry["best"])
    if "front" not in entry:
        return Reference(
            entry["best"], points=np.array(entry["points"]) if "points" in entry else None
        )
    (cheapest, dearest), (weakest, strongest) = entry["cost"], entry["resilience"]
    scaling = Scaling(np.array([cheapest, -strongest]), np.array([dearest, -weakest]))
    return Reference(
        entry["best"], scaling, entry["hypervolume"], entry["front"], entry["cost_unit"]
    )


def _beside(source: Source, name: str) -> bytes | None:
    path = source.folder / name
    return path.read_bytes() if path.is_file() else None
