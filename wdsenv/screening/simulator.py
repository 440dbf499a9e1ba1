"""A stand-in for EPANET's simulator that solves what it can in lanes."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.screening.batch import FOR_EPANET, Results, solve_all
from wdsenv.screening.margins import bounds_of
from wdsenv.screening.model import Model
from wdsenv.screening.work import work_for


class LaneSimulator:
    """One steady loading, for one thread. A trace is valid until the next run begins.

    Args:
        case: The loading.
        model: Its model.
        open_epanet: Opens EPANET's simulator for the same loading and targets.
    """

    def __init__(self, case: Case, model: Model, open_epanet: Callable[[], Simulator]) -> None:
        self._network, self._model, self._open_epanet = case.network, model, open_epanet
        self._bounds, self._work = bounds_of(case, model), work_for(model)
        self._memory = self._allocate(0)
        self._trace = self._memory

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
        trace, code = self._blank(len(values)), np.empty((len(values), 1))
        results = Results(code, trace.diameter_m, trace.head_m, trace.demand_m3_s, trace.flow_m3_s)
        solve_all(self._model, self._bounds, self._work, np.ascontiguousarray(values), results)
        trace.code[:] = code[:, 0]
        doubtful = np.flatnonzero(trace.code == FOR_EPANET)
        if len(doubtful):
            exact = self._epanet.run(values[doubtful])
            for name in ("code", "head_m", "demand_m3_s", "flow_m3_s"):
                getattr(trace, name)[doubtful] = getattr(exact, name)
        return trace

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
        network = self._network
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
        )
