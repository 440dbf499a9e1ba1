"""What EPANET computed, step by step."""

from dataclasses import dataclass, field, fields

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
    demand_m3_s: Floats  # (rows, nodes): all that leaves, to consumers, emitters and leaks
    quality: Floats  # (rows, nodes) in hours or mg/L, where quality is simulated
    flow_m3_s: Floats  # (rows, links)
    volume_m3: Floats  # (rows, tanks)
    level_m: Floats  # (rows, tanks)
    power_kw: Floats  # (rows, pumps)
    speed: Floats  # (rows, pumps)
    # (rows, network.switched): 1 or 0 for a pipe, a pump's speed, a valve's setting, OPEN or CLOSED
    link_state: Floats = field(default_factory=lambda: np.empty((0, 0)))
    # (rows, 4, nodes) behind the four properties below; empty where all outflow is fixed demand
    outflows_m3_s: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))

    @property
    def consumed_m3_s(self) -> Floats:
        """What a junction's consumers get: (rows, nodes). Other nodes' values mean nothing."""
        return self.outflows_m3_s[:, 0] if self.outflows_m3_s.size else self.demand_m3_s

    @property
    def required_m3_s(self) -> Floats:
        """What they would draw at full pressure."""
        return self.outflows_m3_s[:, 1] if self.outflows_m3_s.size else self.demand_m3_s

    @property
    def emitter_m3_s(self) -> Floats:
        """What a junction's emitter discharges."""
        return self.outflows_m3_s[:, 2] if self.outflows_m3_s.size else self._nothing

    @property
    def leakage_m3_s(self) -> Floats:
        """What leaks from the pipes at a junction, by the file's [LEAKAGE]."""
        return self.outflows_m3_s[:, 3] if self.outflows_m3_s.size else self._nothing

    @property
    def _nothing(self) -> Floats:
        return np.broadcast_to(0.0, self.demand_m3_s.shape)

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
        """The least of each run's rows."""
        return np.minimum.reduceat(rows, self.first[:-1])

    def most(self, rows: Floats) -> Floats:
        """The most of each run's rows."""
        return np.maximum.reduceat(rows, self.first[:-1])

    def copy(self) -> "Trace":
        """A trace that stays valid when its simulator runs again."""
        return Trace(*(getattr(self, each.name).copy() for each in fields(self)))
