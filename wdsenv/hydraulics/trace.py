"""What EPANET computed, step by step."""

from dataclasses import dataclass, fields

import numpy as np

from wdsenv.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Trace:
    """Several runs, one after another: run `k` has the rows from `first[k]` to `first[k + 1]`.

    A row is one of EPANET's own steps; a steady run has one. A source's demand is negative.
    """

    first: Ints
    diameter_m: Floats  # (runs, links); 0 for pumps and for pipes that are not built
    min_level_m: Floats  # (runs, tanks)
    max_level_m: Floats
    time_s: Ints
    step_s: Ints  # how long the row lasts; 0 for a run's last
    code: Ints  # EPANET's warning or error
    head_m: Floats  # (rows, nodes)
    demand_m3_s: Floats  # (rows, nodes)
    quality: Floats  # (rows, nodes) in hours or mg/L, where quality is simulated
    flow_m3_s: Floats  # (rows, links)
    volume_m3: Floats  # (rows, tanks)
    level_m: Floats  # (rows, tanks)
    power_kw: Floats  # (rows, pumps)
    speed: Floats  # (rows, pumps)

    @property
    def start(self) -> Ints:
        """Each run's first row."""
        return self.first[:-1]

    @property
    def end(self) -> Ints:
        """Each run's last row."""
        return self.first[1:] - 1

    @property
    def run(self) -> Ints:
        """Each row's run."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def total(self, rows: np.ndarray) -> Floats:
        """The sum over each run's rows."""
        return np.add.reduceat(rows, self.first[:-1], dtype=float)

    def least(self, rows: Floats) -> Floats:
        return np.minimum.reduceat(rows, self.first[:-1])

    def most(self, rows: Floats) -> Floats:
        return np.maximum.reduceat(rows, self.first[:-1])

    def copy(self) -> "Trace":
        return Trace(*(getattr(self, field.name).copy() for field in fields(self)))
