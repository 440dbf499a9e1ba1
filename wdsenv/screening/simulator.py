"""A stand-in for EPANET's simulator that solves what it can in lanes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cached_property

import numba
import numpy as np

from wdsenv.arrays import Bools, Floats
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.screening.batch import Results, solve_all
from wdsenv.screening.margins import Bounds, margins_for
from wdsenv.screening.model import Model
from wdsenv.screening.work import work_for

Excess = Callable[[Case, Trace], Floats]  # how far each run breaks a limit at each place


class LaneSimulator:
    """One steady loading, for one thread. A trace is valid until the next run begins.

    Args:
        case: The loading.
        model: Its model.
        other_limits: Its constraints, except those on heads, velocities and EPANET's warnings.
        open_epanet: Opens EPANET's simulator for the same loading and targets.
    """

    def __init__(
        self,
        case: Case,
        model: Model,
        other_limits: Sequence[Excess],
        open_epanet: Callable[[], Simulator],
    ) -> None:
        self._case, self._model, self._margins = case, model, margins_for(model.accuracy)
        self._other_limits, self._open_epanet = other_limits, open_epanet
        self._memory = self._trace = self._allocate(1)
        self._fixed = model, self._read_bounds(), work_for(model)
        # Looking the machine code up by these types at each call would take longer than 16 designs.
        example = *self._fixed, np.empty((1, 1)), np.arange(1), Results(*np.empty((5, 1, 1)))
        self._solve_all = solve_all.compile(tuple(map(numba.typeof, example)))

    @cached_property
    def _epanet(self) -> Simulator:
        return self._open_epanet()

    def run(self, values: Floats) -> Trace:
        """One steady state for each row of `values`.

        Args:
            values: The value of each target, (runs, targets), in SI.

        Returns:
            A trace with one row a run. A run that the lanes did not solve, or that is on the edge
            of a limit, has EPANET's own row.
        """
        runs, values = len(values), np.ascontiguousarray(values, float)
        trace, code = self._blank(runs), np.empty((runs, 1))
        results = Results(code, trace.diameter_m, trace.head_m, trace.demand_m3_s, trace.flow_m3_s)
        self._solve_all(*self._fixed, values, np.arange(runs), results)
        trace.code[:] = code[:, 0]
        doubtful = trace.code < 0
        if self._other_limits and not doubtful.all():
            doubtful |= self._near_other_limits(trace, doubtful)
        if doubtful.any():
            exact = self._epanet.run(values[doubtful])
            for name in ("code", "head_m", "demand_m3_s", "flow_m3_s"):
                getattr(trace, name)[doubtful] = getattr(exact, name)
        return trace

    def _near_other_limits(self, trace: Trace, unsolved: Bools) -> Bools:
        """The runs in which a verdict changes as heads and flows move by their margins."""
        junctions, margins = self._case.network.junction_count, self._margins
        for array in (trace.head_m, trace.demand_m3_s, trace.flow_m3_s):
            array[unsolved] = 0  # a user's function should see no NaN
        lost_m = trace.head_m.max(axis=1, keepdims=True) - trace.head_m
        rise_m = margins.head_share * lost_m + margins.low_head_m
        rise_m[:, junctions:] = 0
        more_m3_s = margins.high_velocity_m_s * math.pi / 4 * trace.diameter_m**2
        more_m3_s *= np.sign(trace.flow_m3_s)
        more_drawn_m3_s = margins.head_share * trace.demand_m3_s
        more_drawn_m3_s[:, :junctions] = 0
        moved = [
            replace(
                trace,
                head_m=trace.head_m + sign * rise_m,
                demand_m3_s=trace.demand_m3_s + sign * more_drawn_m3_s,
                flow_m3_s=trace.flow_m3_s + sign * more_m3_s,
            )
            for sign in (1, -1)
        ]
        near, broken = np.zeros_like(unsolved), np.zeros_like(unsolved)
        for excess in self._other_limits:
            breaks = np.array([excess(self._case, each) > 0 for each in (trace, *moved)])
            near |= breaks.any(axis=(0, 2))
            broken |= np.any(breaks.all(axis=0), axis=1)
        return near & ~broken

    def _read_bounds(self) -> Bounds:
        case, limits = self._case, self._case.limits
        elevation_m = case.network.elevation_m[: case.network.junction_count]
        # A hydrant may have a limit of its own while it is drawn on.
        all_drawing = replace(self._memory, demand_m3_s=np.ones_like(self._memory.demand_m3_s))
        drawing_m = case.lowest_heads_m(all_drawing)[0]
        return Bounds(
            elevation_m=elevation_m,
            min_head_m=case.min_head_m,
            min_head_drawing_m=np.maximum(drawing_m, elevation_m if limits.warnings else -math.inf),
            max_head_m=np.minimum(case.max_head_m, case.max_pressure_head_m),
            min_velocity_m_s=float(limits.min_velocity_m_s or -math.inf),
            max_velocity_m_s=float(limits.max_velocity_m_s or math.inf),
            margins=self._margins,
            excuses=bool(case.loading.breaks),
        )

    def _blank(self, runs: int) -> Trace:
        """A trace of this many runs, in memory that is used again and again."""
        if runs > len(self._memory.code):
            self._memory = self._allocate(runs)
        if runs != len(self._trace.code):
            rows = (getattr(self._memory, field.name)[:runs] for field in fields(Trace)[1:])
            self._trace = Trace(np.arange(runs + 1), *rows)
        return self._trace

    def _allocate(self, runs: int) -> Trace:
        """A trace with all that is the same for every design."""
        network = self._case.network
        nodes, links = len(network.node_ids), len(network.link_ids)
        return Trace(
            first=np.arange(runs + 1),
            diameter_m=np.zeros((runs, links)),
            min_level_m=np.tile(network.min_level_m, (runs, 1)),
            max_level_m=np.tile(network.max_level_m, (runs, 1)),
            time_s=np.zeros(runs, np.int64),
            step_s=np.zeros(runs, np.int64),
            code=np.zeros(runs, np.int64),
            head_m=np.zeros((runs, nodes)),
            demand_m3_s=np.zeros((runs, nodes)),
            quality=np.zeros((runs, nodes)),
            flow_m3_s=np.zeros((runs, links)),
            volume_m3=np.tile(self._model.tank_volume_m3, (runs, 1)),
            level_m=np.tile(network.start_level_m, (runs, 1)),
            power_kw=np.zeros((runs, 0)),
            speed=np.zeros((runs, 0)),
            link_state=np.tile(1.0 * network.starts_open[network.switched], (runs, 1)),
        )
