"""Loadings of many incidents: a fire at each hydrant in turn, or a burst of each pipe in turn.

One simulator serves all of a loading's incidents. Each is a row of settings: a design's own, and
after them those that light the fire or close the pipe.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from wdsenv.arrays import Bools, Floats
from wdsenv.hydraulics.demands import base_demands
from wdsenv.hydraulics.graph import Paths
from wdsenv.hydraulics.library import ERRORS
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case

# EPANET's warnings that a pump or a valve cannot deliver, and that a pressure is negative.
PUMP_WARNING, VALVE_WARNING, NEGATIVE_PRESSURE = 4, 5, 6

Run = Callable[[Floats], Trace]  # a simulator's `run`


class Fires:
    """Draws the fire flow as each hydrant's last demand category, which is otherwise 0.

    Args:
        case: A loading with `fire_flow_l_s`.

    Attributes:
        targets: What follows a design's settings in each row.
    """

    def __init__(self, case: Case) -> None:
        network = case.network
        categories = Counter(target.id for target in base_demands(network))
        self._column = np.zeros(network.junction_count, np.int64)
        self._column[case.elements] = np.arange(len(case.elements))
        self.targets = [Target(Property.BASE_DEMAND, j, categories[j] - 1) for j in case.incidents]

    def happen(self, case: Case, settings: Floats) -> Bools:
        """Which fires can happen to each design: all of them.

        Args:
            case: The loading, or a part of it.
            settings: Designs' settings, a row each.

        Returns:
            (designs, incidents).
        """
        return np.ones((len(settings), len(case.elements)), dtype=bool)

    def run(self, run: Run, part: Case, settings: Floats) -> Trace:
        """Simulate each design with its own fire.

        Args:
            run: A simulator's `run`.
            part: The loading, with one incident for each row.
            settings: Designs' settings, a row each.

        Returns:
            One run for each row.
        """
        rows = np.zeros((len(settings), settings.shape[1] + len(self.targets)))
        rows[:, : settings.shape[1]] = settings
        columns = settings.shape[1] + self._column[part.elements]
        rows[np.arange(len(rows)), columns] = part.fire_m3_s / part.network.demand_factor
        return _without_expected_warnings(part.network, run(rows))


class Bursts:
    """Closes a pipe whatever its design, controls and rules say, and finds who is cut off.

    Consumers that a burst cuts off draw nothing, so that the rest of the network can be judged.
    Their junctions' heads are NaN in the trace, which no limit applies to.

    Args:
        case: A loading with `breaks`.
        design_targets: What a design's settings set.

    Attributes:
        targets: What follows a design's settings in each row.
    """

    def __init__(self, case: Case, design_targets: Sequence[Target]) -> None:
        self._network = network = case.network
        self._paths = Paths(network)
        optional = {
            network.number("link", target.id): column
            for column, target in enumerate(design_targets)
            if target.property == Property.BUILT
        }
        self._optional, self._optional_columns = list(optional), list(optional.values())
        others = [link for link in case.elements.tolist() if link not in optional]
        demands = {target: base for target, base in base_demands(network).items() if base}
        self.targets = [*(Target(Property.BUILT, network.link_ids[k]) for k in others), *demands]
        self._intact = np.array([*[1.0] * len(others), *demands.values()])
        self._consumers = np.array([network.number("junction", t.id) for t in demands], dtype=int)
        # Where a row says whether each link is built. Columns past the design's count from the end.
        self._column = np.zeros(len(network.link_ids), np.int64)
        self._column[self._optional] = self._optional_columns
        self._column[others] = np.arange(len(others)) - len(self.targets)
        # Only a run can tell whether these links are open. Other pipes are if they are built.
        self._may_close = ~network.is_pipe | network.is_check_valve
        self._may_close |= np.isin(network.ends, network.tanks).any(axis=1)
        self._may_close[network.switched] = True
        self._may_open = network.in_service | ~network.is_pipe

    def _built(self, settings: Floats) -> Bools:
        """The links of each design that can ever carry water: (designs, links)."""
        built = np.tile(self._may_open, (len(settings), 1))
        built[:, self._optional] &= settings[:, self._optional_columns] > 0
        return built

    def happen(self, case: Case, settings: Floats) -> Bools:
        """Which pipes of each design are there to burst.

        Args:
            case: The loading, or a part of it.
            settings: Designs' settings, a row each.

        Returns:
            (designs, incidents).
        """
        return self._built(settings)[:, case.elements]

    def run(self, run: Run, part: Case, settings: Floats) -> Trace:
        """Simulate each design with its own burst.

        Args:
            run: A simulator's `run`.
            part: The loading, with one incident for each row.
            settings: Designs' settings, a row each.

        Returns:
            One run for each row.
        """
        each, junctions = np.arange(len(settings)), self._network.junction_count
        rows = np.hstack([settings, np.tile(self._intact, (len(settings), 1))])
        rows[each, self._column[part.elements]] = 0
        is_open = self._built(settings)
        supplied = ~self._paths.unreached(is_open)  # a junction that never is gets no excuse
        is_open[each, part.elements] = False
        cut_off = self._paths.unreached(is_open) & supplied
        trace = run(self._without_demand(rows, cut_off))
        # A stopped pump, a shut valve or an empty tank can cut off more.
        stranded = self._stranded(trace, is_open) & supplied[trace.run]
        if (stranded[trace.start] & ~cut_off)[:, self._consumers].any():
            cut_off |= np.logical_and.reduceat(stranded, trace.start)
            trace = run(self._without_demand(rows, cut_off))
            stranded = self._stranded(trace, is_open) & supplied[trace.run]
        stranded |= cut_off[trace.run]
        # Where everybody is cut off there is nothing to judge, and often nothing to converge to.
        idle = stranded[:, self._consumers].all(axis=1) & bool(len(self._consumers))
        stranded[idle], trace.code[idle] = True, 0
        trace.head_m[:, :junctions][stranded] = np.nan
        for flow in (trace.demand_m3_s, trace.consumed_m3_s, trace.required_m3_s):
            flow[:, :junctions][stranded] = 0
        return _without_expected_warnings(self._network, trace)

    def _stranded(self, trace: Trace, is_open: Bools) -> Bools:
        """The junctions without a supply at each step. EPANET gives a closed link no flow."""
        if not self._may_close.any():
            return np.zeros((len(trace.code), self._network.junction_count), dtype=bool)
        closed = self._may_close & (trace.flow_m3_s == 0) & (trace.code <= ERRORS)[:, None]
        return self._paths.unreached(is_open[trace.run] & ~closed)

    def _without_demand(self, rows: Floats, cut_off: Bools) -> Floats:
        rows[:, rows.shape[1] - len(self._consumers) :] *= ~cut_off[:, self._consumers]
        return rows


def _without_expected_warnings(network: Network, trace: Trace) -> Trace:
    """An incident may well push a pump or a valve out of its range, and no pipe size cures that.

    EPANET gives one warning a step, so whether a supplied consumer has a negative pressure is
    worked out again.
    """
    rows = np.flatnonzero((trace.code >= PUMP_WARNING) & (trace.code <= NEGATIVE_PRESSURE))
    if len(rows):
        junctions = slice(network.junction_count)
        negative = trace.head_m[rows, junctions] < network.elevation_m[junctions]
        negative &= trace.demand_m3_s[rows, junctions] > 0
        trace.code[rows] = (
            NEGATIVE_PRESSURE * negative.any(axis=1) * (not network.is_pressure_driven)
        )
    return trace
