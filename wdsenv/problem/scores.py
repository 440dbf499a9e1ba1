"""The result of evaluating designs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats


class State(NamedTuple):
    """Each design at its critical moment: the step and loading with the least spare pressure."""

    head_m: Floats  # (designs, nodes)
    demand_m3_s: Floats  # (designs, nodes)
    surplus_m: Floats  # (designs, junctions), above the minimum pressure; inf without one
    flow_m3_s: Floats  # (designs, links)
    diameter_m: Floats  # (designs, links)


class Summary(NamedTuple):
    """Each design over a whole extended-period run."""

    surplus_m: Floats  # (designs, junctions): the least at any step, under any loading of `State`
    friction_kw: Floats  # (designs, links): the mean power that a pipe loses in the first loading
    power_kw: Floats  # (designs, pumps): the mean there
    level_gain_m: Floats  # (designs, tanks): from the start of the first loading to its end


@dataclass(slots=True)
class Scores:
    """How each of several designs did.

    Attributes:
        objectives: (designs, objectives), in their natural sign and units.
        losses: The same, to be minimised, and worsened by any soft constraint.
        violations: (designs, constraints): by how much each is broken, in its own unit.
        violation: Their weighted sum for each design; 0 if it is feasible.
        state: With `details`, each design's hydraulics at its critical moment.
        summary: With `details`, and unless the first loading is steady, figures of the whole run.
    """

    objectives: Floats
    losses: Floats
    violations: Floats
    violation: Floats
    state: State | None = None
    summary: Summary | None = None

    @property
    def feasible(self) -> Bools:
        """Whether each design keeps every constraint."""
        return self.violation == 0

    @classmethod
    def join(cls, parts: Sequence["Scores"]) -> "Scores":
        """The scores of several batches, one after another."""
        arrays: list[Any] = [
            np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[:-2]
        ]
        joined = cls(*arrays)
        if states := [part.state for part in parts if part.state]:
            joined.state = State(*map(np.concatenate, zip(*states)))
        if summaries := [part.summary for part in parts if part.summary]:
            joined.summary = Summary(*map(np.concatenate, zip(*summaries)))
        return joined
