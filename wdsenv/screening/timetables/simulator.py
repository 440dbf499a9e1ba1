"""A stand-in for EPANET's simulator, for timetables that switch pumps on and off.

Two full tanks can open and close each other every second, and EPANET solves the network each time.
But the flows depend only on the pattern period, the running pumps and the tanks' levels, and a
search meets the same ones again and again. So they are solved once, on a grid of levels, and
interpolated. The result depends on the design alone, never on what was run before.
"""

import math

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.plan import Plan
from wdsenv.decisions.timetables import Timetable, timetable_among
from wdsenv.hydraulics import edits
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.loop import FAILED
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.simulator import Simulator, buffers_for, most_steps, trace_in
from wdsenv.hydraulics.snapshots import Snapshots
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.case import Case
from wdsenv.screening.timetables import loop

GRID_CELLS = 300  # of all tanks together: finer is more exact, and takes longer to fill
MAX_TANKS = 8  # with more, a search seldom meets a cell twice
MAX_PUMPS = 12  # likewise
TABLE_BYTES = 200_000_000  # a full table is emptied
INSIDE = 1e-3  # of a tank's range: its outer corners lie this far from where EPANET closes it


def tabulated(plan: Plan, case: Case, first: Case, quality: bool) -> Timetable | None:
    """Decide whether a loading's runs can be interpolated.

    Args:
        plan: The problem's decisions.
        case: The loading.
        first: The problem's first loading. Another can be interpolated if it repeats that at
            another step, or for more days.
        quality: Whether the problem needs water quality.

    Returns:
        The problem's timetable if the flows depend on nothing but that, the time and the levels.
    """
    timetable = timetable_among(plan.decisions.values())
    network, loading = case.network, case.loading
    if not timetable or timetable.variable_speed or len(plan.decisions) > 1:
        return None
    longer = loading.model_copy(update={"duration_h": first.loading.duration_h, "step_min": 1})
    if not (case.is_normal or (first.network.duration_s == DAY and longer.repeats(first.loading))):
        return None
    own = {*timetable.pumps, *timetable.bypasses.values()}
    overruled = loading.start_h or loading.all_pumps or loading.closed or loading.statuses
    controlled = any(network.link_ids[link] not in own for link in network.switched)
    cylinders = (network.max_level_m > network.min_level_m) & ~network.has_volume_curve
    small = 0 < len(network.tanks) <= MAX_TANKS and len(timetable.pumps) <= MAX_PUMPS
    plain = not (overruled or controlled or quality or network.splits_outflow)
    return timetable if plain and small and network.duration_s and cylinders.all() else None


def _spills(network: Network) -> Bools:
    """Which tanks EPANET leaves open once they have filled, so that their inflow is lost.

    It derives a tank's head from its volume, and rounding may leave that just below the top. This
    depends on the tank's own numbers alone, so each is filled here from a reservoir of its own.
    """
    inp = InpFile(
        "[JUNCTIONS]\nJ 0\n[RESERVOIRS]\nR 0\n[PIPES]\nP R J 1 1000 1\n[TIMES]\nDuration 2\n"
    )
    for row in network.inp.rows("OPTIONS"):
        if row.starts("UNIT"):
            inp.add("OPTIONS", *row.tokens)
    for k, tank in enumerate(network.ids("tank")):
        _, bottom, _, low, high, *shape = network.inp.row("TANKS", tank).tokens
        nearly = float(high) - 1e-6 * (float(high) - float(low))
        inp.add("TANKS", f"T{k}", bottom, nearly, low, high, *shape)
        inp.add("RESERVOIRS", f"R{k}", float(bottom) + float(high) + 1)
        inp.add("PIPES", f"P{k}", f"R{k}", f"T{k}", 1, 0.05 / network.units.diameter, 100)
    filled = Network(inp)
    return Simulator(filled, []).run(np.empty((1, 0))).demand_m3_s[-1, filled.tanks] > 1e-6


class TableSimulator:
    """One extended loading, for one thread. A trace is valid until the next run begins.

    Args:
        case: The loading.
        timetable: The problem's only decision.

    Attributes:
        runs: One number: how many points EPANET has solved, each a steady run.
    """

    def __init__(self, case: Case, timetable: Timetable) -> None:
        self._network = network = case.network
        self._timetable = timetable
        self._days = 0 if case.is_normal else network.duration_s // DAY + 1  # that repeat the first
        self._snapshots = snapshots = Snapshots(network, timetable.pumps, timetable.bypasses)
        self.runs = snapshots.runs
        self._cells = max(2, round(GRID_CELLS ** (1 / len(network.tanks))))
        range_m = snapshots.full_m - snapshots.empty_m
        shares = [*np.linspace(0, 1, self._cells + 1).clip(INSIDE, 1 - INSIDE), 0, 1]
        self._levels_m = snapshots.empty_m + np.outer(shares, range_m)  # (coordinates, tanks)
        self._levels_m[-1] = np.where(_spills(network), self._levels_m[-3], snapshots.full_m)

        area_m2 = np.pi / 4 * network.tank_diameter_m**2
        empty_m3 = network.max_volume_m3 - area_m2 * range_m
        start_m3 = network.max_volume_m3 - area_m2 * (snapshots.full_m - network.start_level_m)
        volumes_m3 = start_m3, empty_m3, network.max_volume_m3
        tanks = zip(network.tanks, *volumes_m3, snapshots.empty_m, area_m2)
        times = (getattr(network, name) for name in loop.GRID.names[:5])  # type: ignore[index]
        patterns = {row.tokens[0] for row in network.inp.rows("PATTERNS")}
        cycle = math.lcm(*(len(edits.pattern(network.inp, id_)) or 1 for id_ in patterns))
        periods = min(cycle, network.duration_s // network.pattern_step_s + 2)
        grid = (*times, most_steps(network), self._cells, periods, 2 ** len(timetable.pumps))
        width = 2 * len(network.node_ids) + len(network.link_ids) + len(network.pumps)
        capacity = min(TABLE_BYTES // (4 * width), 2**19)
        slots = 1 << (2 * capacity - 1).bit_length()
        self._table = loop.Table(
            np.array([grid], loop.GRID),
            np.array(list(tanks), loop.TANK),
            np.full(slots, loop.FREE),
            np.zeros(slots, np.int64),
            np.zeros(capacity, np.int64),
            np.zeros((capacity, len(network.tanks) + len(network.pumps) + 1)),
            np.zeros((capacity, width), np.float32),
        )
        self._filled, self._out = 0, buffers_for(network, 0, 0)

    def run(self, values: Floats) -> Trace:
        """One run for each row of `values`.

        Args:
            values: The value of each of the timetable's targets, (runs, targets).

        Returns:
            The runs. Steps of a few seconds share a row, which has their mean power.
        """
        network = self._network
        switch_s, running = self._timetable.switches(values)
        modes = running @ (1 << np.arange(running.shape[2]))
        if self._days:
            daily = (switch_s < DAY).all(axis=0)
            switch_s = np.hstack([switch_s[:, daily] + DAY * day for day in range(self._days)])
            modes = np.tile(modes[:, daily], self._days)
        switch_s, modes = map(np.ascontiguousarray, (switch_s, modes))
        regular = network.duration_s // loop.row_step_s(network.step_s)
        regular += 2 * network.duration_s // loop.ROW_S + 2
        rows = len(values) * (regular + switch_s.shape[1] + 2)
        if len(values) > len(self._out.diameter_m) or rows > len(self._out.time_s):
            out = self._out = buffers_for(network, len(values), rows)
            out.diameter_m[:] = network.diameter_m
            out.min_level_m[:], out.max_level_m[:] = network.min_level_m, network.max_level_m
        progress, tanks = np.zeros(1, loop.PROGRESS), len(network.tanks)
        progress["row"] = -1
        keys, points, strides = np.empty((3, tanks + 1), np.int64)
        volume_m3, weights = np.empty(tanks), np.empty(tanks + 1)
        rates = np.empty(self._table.rates.shape[1])
        runs = loop.Runs(
            switch_s, modes, progress, volume_m3, keys, points, weights, strides, rates
        )
        while needed := loop.advance(self._table, runs, self._out):
            self._solve(runs.keys[:needed])
        return trace_in(self._out, len(values), self._out.first[len(values)])

    def _solve(self, keys: Ints) -> None:
        """Have EPANET solve those of these points that the table lacks."""
        table, network, tanks = self._table, self._network, len(self._network.tanks)
        if self._filled + len(keys) > len(table.code):
            table.keys[:], self._filled = loop.FREE, 0
        first = self._filled
        keys = keys[: loop.enter(table, keys, first)]
        self._filled += len(keys)

        pumps, base = len(self._timetable.pumps), self._cells + 3
        corners = keys[:, None] // base ** np.arange(tanks)[::-1] % base
        period, mode = divmod(keys // base**tanks, 2**pumps)
        speeds = (mode[:, None] >> np.arange(pumps) & 1) * self._timetable.speeds_on
        trace = self._snapshots.solve(
            period * network.pattern_step_s, speeds, self._levels_m[corners, np.arange(tanks)]
        )

        junctions, rows = network.junction_count, slice(first, self._filled)
        pressure_m = trace.head_m[:, :junctions] - network.elevation_m[:junctions]
        least_m = pressure_m.min(axis=1, where=trace.demand_m3_s[:, :junctions] > 0, initial=1e3)
        code = np.where(trace.code > en.ERRORS, FAILED, trace.code)
        table.code[rows] = code * (code != loop.NEGATIVE_PRESSURE)
        inflow_m3_s = trace.demand_m3_s[:, network.tanks]
        table.rates[rows] = np.hstack([inflow_m3_s, trace.power_kw, least_m[:, None]])
        table.state[rows] = np.hstack(
            [trace.head_m, trace.demand_m3_s, trace.flow_m3_s, trace.speed]
        )
