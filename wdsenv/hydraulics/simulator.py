"""A network kept open in EPANET, run again and again with other settings."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numba
import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import InputError
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics import loop
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.settings import Target, call_table
from wdsenv.hydraulics.trace import Trace

MAX_RUN_GB = 4
CHATTER_STEPS = 5000  # with ten times the regular steps, the most that a solved run may take
NO_FACTORS = np.empty((1, 0))


def run_size(network: Network, checked: bool = True) -> tuple[int, int]:
    """The rows of a run without extra steps, and the bytes of a row.

    Args:
        network: With its duration and step.
        checked: Whether to refuse a run that is too large.

    Returns:
        The two numbers.

    Raises:
        InputError: If `checked`, and the run would not fit in MAX_RUN_GB.
    """
    rows = network.duration_s // network.step_s + 1
    per_node = 3 + len(loop.OUTFLOWS) * network.splits_outflow
    width = 8 * (per_node * len(network.node_ids) + len(network.link_ids))
    if checked and rows * width > MAX_RUN_GB * 1e9:
        raise InputError(
            f"{network.inp.name}: {rows:,} steps of this network need {rows * width / 1e9:.0f} GB; "
            f"the limit is {MAX_RUN_GB} GB. Shorten the duration or lengthen the hydraulic step"
        )
    return rows, width


def most_steps(network: Network) -> int:
    """The number of steps at which a run counts as chattering, and so as unsolved."""
    return 10 * run_size(network, checked=False)[0] + CHATTER_STEPS


def buffers_for(network: Network, runs: int, rows: int) -> loop.Buffers:
    """Room for this many runs of a network, with this many steps in all.

    Args:
        network: Whose nodes and links give the widths.
        runs: How many runs.
        rows: How many steps.

    Returns:
        Arrays of zeros.
    """
    nodes, links = len(network.node_ids), len(network.link_ids)
    tanks, pumps = len(network.tanks), len(network.pumps)
    arrays: tuple[np.ndarray, ...] = (
        np.zeros(runs + 1, np.int64),
        *(np.zeros((runs, width)) for width in (links, tanks, tanks)),
        *(np.zeros(rows, np.int64) for _ in range(3)),
        *(np.zeros((rows, width)) for width in (nodes, nodes, nodes, links)),
        *(np.zeros((rows, width)) for width in (tanks, tanks, pumps, pumps)),
        np.zeros((rows, len(network.switched))),
        np.zeros((rows, len(loop.OUTFLOWS) * network.splits_outflow, nodes)),
    )
    return loop.Buffers(*arrays)


def trace_in(out: loop.Buffers, runs: int, rows: int) -> Trace:
    """The first runs and rows of some buffers, as a trace that shares their memory.

    Args:
        out: The buffers.
        runs: How many runs they hold.
        rows: How many steps those have in all.

    Returns:
        The trace.
    """
    of_runs = (array[:runs] for array in (out.diameter_m, out.min_level_m, out.max_level_m))
    of_rows = (array[:rows] for array in out[out._fields.index("time_s") :])
    arrays: list[np.ndarray] = [out.first[: runs + 1], *of_runs, *of_rows]
    return Trace(*arrays)


class Simulator:
    """One EPANET project, for one thread. A trace is valid until the next run begins.

    Args:
        network: What to simulate.
        targets: What each column of a design's settings sets.
        quality: Whether to simulate water quality.
        period_s: How long each factor on demand holds.
        guarded: Step round EPANET's empty-tank fault, for runs not replayed in plain EPANET.

    Attributes:
        runs: How many runs it has begun, as an array of one that can outlive it.
    """

    def __init__(
        self,
        network: Network,
        targets: Sequence[Target],
        quality: bool = False,
        period_s: int = 1,
        guarded: bool = False,
    ) -> None:
        self._network, self.runs = network, np.zeros(1, np.int64)
        self._project = project = Project(network.inp)
        if quality:
            project.call("openQ")
        self._max_steps = most_steps(network)
        self._calls = call_table(network, project, targets)
        given = {
            "project": project.handle.value,
            "duration_s": network.duration_s,
            "step_s": network.step_s,
            "quality_step_s": project.integer("gettimeparam", en.QUALITY_STEP),
            "report_step_s": network.report_step_s,
            "period_s": period_s,
            "max_steps": self._max_steps,
            "quality": quality,
            "guarded": guarded,
            "flow_unit": network.units.flow,
            "length_unit": network.units.length,
            "quality_unit": network.quality_unit,
            "demand_factor": network.demand_factor,
        }
        setup = np.zeros(1, loop.SETUP)
        for name, value in given.items():
            setup[name] = value
        switched = [
            (k + 1, network.link_kinds[k], network.setting_unit[k]) for k in network.switched
        ]
        self._model = loop.Model(
            setup,
            self._calls.records,
            network.tanks + 1,
            network.pumps + 1,
            np.array(switched, loop.SWITCHED),
            network.diameter_m.copy(),
            np.ones(len(network.link_ids)),
        )
        self._allocate(0, 0)

    def _allocate(self, runs: int, rows: int) -> None:
        self._out = buffers_for(self._network, runs, rows)
        self._shape = (-1, -1)  # of the last trace, whose views are kept

    def _trace(self, runs: int, rows: int) -> Trace:
        if self._shape != (runs, rows):
            self._shape, self._view = (runs, rows), trace_in(self._out, runs, rows)
        return self._view

    @cached_property
    def _run_all(self) -> Callable[..., int]:
        """The loop for contiguous matrices. Checking types takes numba as long as a small run."""
        matrix = numba.float64[:, ::1]
        return loop.run_all.compile((*map(numba.typeof, (self._model, self._out)), matrix, matrix))

    def run(self, values: Floats, factors: Floats = NO_FACTORS) -> Trace:
        """One run for each row of `values`. `factors` scales its demand in each period.

        Args:
            values: The value of each target in SI, (runs, targets).
            factors: (runs or 1, periods); with no columns, demand stays as it is.

        Returns:
            The runs, one after another.
        """
        runs, settings = len(values), np.ascontiguousarray(self._calls.completed(values), float)
        factors = np.ascontiguousarray(factors, float)
        self.runs[0] += runs
        if runs > len(self._out.diameter_m):
            self._allocate(runs, 2 * runs * run_size(self._network)[0])
        while (rows := self._run_all(self._model, self._out, settings, factors)) < 0:
            self._allocate(len(self._out.diameter_m), 2 * len(self._out.time_s))
        return self._trace(runs, rows)

    def _begin(self, values: Floats, rows: int) -> None:
        if len(self._out.time_s) < rows:
            self._allocate(1, rows)
        self.runs += 1
        loop.apply(self._model, self._calls.completed(values)[0], False)
        loop.restart(self._model, self._out, 0)
        self._out.first[1] = 0

    def advance(self, values: Floats, factors: Floats, until_s: int, fresh: bool) -> Trace:
        """Go on with one run, or begin one if `fresh`, under these settings up to `until_s`.

        Args:
            values: One row of settings. In mid-run, only patterns take effect.
            factors: On all demands, one a period; or none.
            until_s: The time into the run at which to pause.
            fresh: Whether to go back to the start first.

        Returns:
            The run so far.
        """
        if fresh:
            self._begin(values, self._max_steps)
        else:
            loop.apply(self._model, self._calls.completed(values)[0], True)
        rows = loop.advance(self._model, self._out, factors, until_s, 0, self._out.first[1])
        self._out.first[1] = rows
        return self._trace(1, rows)

    def pieces(self, values: Floats, rows: int) -> Iterator[Trace]:
        """One run too long to hold, as traces of at most `rows` steps that reuse one buffer.

        Args:
            values: One row of settings.
            rows: The most steps of a piece.

        Yields:
            The pieces in order, each valid until the next.
        """
        self._allocate(1, rows)
        self._begin(values, rows)
        out, done = self._out, 0
        while True:
            filled = loop.advance(self._model, out, NO_FACTORS[0], loop.END, -done, 0)
            out.first[1] = rows if filled == loop.BUFFERS_FULL else filled
            yield self._trace(1, out.first[1])
            if filled != loop.BUFFERS_FULL:
                return
            done += rows

    def levels_m(self) -> Floats:
        """The tanks' levels now, at the end of the last step."""
        network = self._network
        heads = [
            self._project.real("getnodevalue", node, en.HEAD)
            for node in (network.tanks + 1).tolist()
        ]
        return np.array(heads) * network.units.length - network.elevation_m[network.tanks]
