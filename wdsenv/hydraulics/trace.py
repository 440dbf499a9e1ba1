"""What EPANET computed, step by step."""

from dataclasses import dataclass, field, fields

import numpy as np

from wdsenv.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Trace:
    """What EPANET computed for several runs, in SI.

    A row is one of EPANET's own steps, and a steady run has one. Nodes, links, tanks and pumps are
    in the order of the problem's `network`.

    Attributes:
        first: Run `k` has the rows from `first[k]` to `first[k + 1]`.
        diameter_m: (runs, links); 0 for pumps, and for pipes that are not built.
        min_level_m: (runs, tanks): the bottom of the operating range.
        max_level_m: (runs, tanks): its top.
        time_s: Of each row, from the start of its run.
        step_s: How long each row lasts; 0 for a run's last.
        code: EPANET's warning or error at each row; 0 for none.
        head_m: (rows, nodes).
        demand_m3_s: (rows, nodes): all that leaves, to consumers, emitters and leaks. A source's
            is negative.
        quality: (rows, nodes), in hours or mg/L, where an objective needs it.
        flow_m3_s: (rows, links).
        volume_m3: (rows, tanks).
        level_m: (rows, tanks).
        power_kw: (rows, pumps).
        speed: (rows, pumps), relative to the pump's curve; 0 when it is off.
        link_state: (rows, network.switched): 1 or 0 for a pipe, a pump's speed, and a valve's
            setting or OPEN or CLOSED.
        outflows_m3_s: (rows, 4, nodes), behind the four properties below. It is empty where all
            outflow is fixed demand.
    """

    first: Ints
    diameter_m: Floats
    min_level_m: Floats
    max_level_m: Floats
    time_s: Ints
    step_s: Ints
    code: Ints
    head_m: Floats
    demand_m3_s: Floats
    quality: Floats
    flow_m3_s: Floats
    volume_m3: Floats
    level_m: Floats
    power_kw: Floats
    speed: Floats
    link_state: Floats = field(default_factory=lambda: np.empty((0, 0)))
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
