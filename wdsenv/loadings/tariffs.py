"""Electricity prices, written into a network as patterns that follow its clock."""

import math
from collections.abc import Callable
from datetime import datetime, time, timedelta

import numpy as np

from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics import edits
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.scenario import as_pattern
from wdsenv.loadings.spec import Energy
from wdsenv.series import TimeSeries, read_tariff

ALL_PUMPS = ""


class Tariffs:
    """The prices of an [energy] table.

    Args:
        spec: The table.
        read: Gives the content of a file that it names.

    Attributes:
        notes: What the user must be told.
    """

    def __init__(self, spec: Energy, read: Callable[[str], bytes]) -> None:
        self._spec = spec
        self._series: dict[str, TimeSeries] = {}  # by pump
        self.notes: list[str] = []
        for pump, tariff in {ALL_PUMPS: spec, **spec.pumps}.items():
            prices = tariff.price_per_kwh
            if isinstance(prices, str):
                self._series[pump] = read_tariff(read(prices), prices)
            elif prices is not None:
                self._series[pump] = TimeSeries(np.array(prices), 60 * tariff.price_step_min)

    def grid_s(self, clock_start_s: int) -> int:
        """The longest pattern step that meets every change of price; 0 if none changes."""
        steps = [
            math.gcd(series.step_s, _since_midnight_s(series), clock_start_s)
            for series in self._series.values()
            if len(series.values) > 1
        ]
        return math.gcd(*steps)

    def write(self, inp: InpFile, network: Network, start_s: int, end_s: int) -> None:
        """Set prices and efficiency in `inp`, a copy of the network's file.

        Args:
            inp: The copy.
            network: Whose pattern step divides `grid_s`.
            start_s: When its run starts, counted from the first midnight.
            end_s: Until when, likewise, prices are needed.
        """
        spec = self._spec

        def as_new_pattern(pump: str) -> str:
            series, name = self._series[pump], f"tariff_{pump}".removesuffix("_")
            if len(series.values) == 1:
                return edits.add_pattern(inp, name, series.values.tolist())
            if series.start:
                series = self._from_first_midnight(series, start_s, end_s)
            factors = as_pattern(network, series.values.tolist(), series.step_s, -start_s)
            return edits.add_pattern(inp, name, factors.tolist())

        def existing(pattern: str) -> str:
            if not inp.find("PATTERNS", pattern):
                raise unknown("pattern", pattern, (row.tokens[0] for row in inp.rows("PATTERNS")))
            return pattern

        if spec.efficiency_percent is not None:
            inp.set_option("ENERGY", "Global Efficiency", spec.efficiency_percent)
        if ALL_PUMPS in self._series:
            inp.remove("ENERGY", lambda row: row.word(len(row.tokens) - 2)[:4] in ("PRIC", "PATT"))
            prices = self._series[ALL_PUMPS].values
            flat = len(prices) == 1 and prices[0] >= 0  # EPANET takes a negative only as a factor
            inp.add("ENERGY", "Global", "Price", prices[0] if flat else 1)
            if not flat:
                inp.add("ENERGY", "Global", "Pattern", as_new_pattern(ALL_PUMPS))
        if spec.price_pattern is not None:
            inp.set_option("ENERGY", "Global Pattern", existing(spec.price_pattern))
        for pump, tariff in spec.pumps.items():
            network.number("pump", pump)
            if pump in self._series:
                edits.set_pump_energy(inp, pump, "Price", 1)
                edits.set_pump_energy(inp, pump, "Pattern", as_new_pattern(pump))
            elif tariff.price_pattern:
                edits.set_pump_energy(inp, pump, "Pattern", existing(tariff.price_pattern))

    def _from_first_midnight(self, series: TimeSeries, start_s: int, end_s: int) -> TimeSeries:
        """The whole days of a dated series that the run needs."""
        assert series.start
        midnight = datetime.combine(self._spec.date or series.start.date(), time())
        if not self._spec.date and midnight + timedelta(seconds=start_s) < series.start:
            midnight += timedelta(days=1)
        lead_s = round((midnight - series.start).total_seconds())
        last = series.start + timedelta(seconds=series.duration_s)
        span = f"The prices run from {series.start:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        outruns = lead_s + end_s > series.duration_s
        if not 0 <= lead_s + start_s < series.duration_s or (outruns and series.duration_s % DAY):
            begins, ends = (midnight + timedelta(seconds=s) for s in (start_s, end_s))
            raise InputError(f"{span}, but the run from {begins:%Y-%m-%d %H:%M} to {ends:%d %H:%M}")
        if outruns:
            self.notes.append(f"{span}. The run is longer, so they repeat.")
        step_s = math.gcd(series.step_s, _since_midnight_s(series))
        times_s = np.arange(0, DAY * (end_s // DAY + 1), step_s)
        return TimeSeries(series.at(lead_s + times_s), step_s)


def _since_midnight_s(series: TimeSeries) -> int:
    start = series.start or datetime.min
    return (start - datetime.combine(start.date(), time())).seconds
