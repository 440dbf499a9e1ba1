"""Settings of pressure valves that change with the time, as for a lower pressure at night."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.bands import HoursOfDay, clock_bands
from wdsenv.decisions.base import (
    AS_BUILT,
    Decision,
    Draft,
    Entries,
    Variable,
    check_ids,
    once_each,
    within,
)
from wdsenv.decisions.series import count_periods
from wdsenv.decisions.valves import pressure_valve
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.operating import add_timers
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, Number, Range, Spec, validate


class ValveScheduleGroup(Spec):
    """[[valve_schedules]]"""

    ids: Annotated[list[Id], Field(min_length=1)]
    setting_m: Range
    from_h: HoursOfDay | None = None  # the hours of each day; by default, each period of the run


class ValveSchedules(Decision):
    """One setting for each period, or for each part of the day. They replace a valve's controls."""

    spec, section = ValveScheduleGroup, "valve_settings_m"

    def __init__(self, specs: Sequence[ValveScheduleGroup], draft: Draft) -> None:
        once_each("valve", (id_ for group in specs for id_ in group.ids))
        self.variables, self.targets = [], []
        self._own: dict[str, slice] = {}  # each valve's variables
        self._columns: list[int] = []  # the variable of each target
        for group in specs:
            for id_ in (id_ for id_ in group.ids if id_ not in draft.left):
                self._add(id_, group, draft)

    def _add(self, id_: str, group: ValveScheduleGroup, draft: Draft) -> None:
        network = draft.network
        link = pressure_valve(network, id_)
        if group.from_h:
            begins = (band.windows[0][0] for band in clock_bands(group.from_h))
            times_s, cycle_s = [(s - network.clock_start_s) % DAY for s in begins], DAY
        else:
            times_s = [k * draft.period_s for k in range(count_periods(draft))]
            cycle_s = network.duration_s

        first, (low, high), name = len(self.variables), group.setting_m, f"valve {id_}"
        start = min(max(network.setting[link] * network.units.pressure, low), high)
        self.variables += [
            Variable(f"{name} period {k + 1}", low, high, start, False, True, name, k, id_)
            for k in range(len(times_s))
        ]
        self._own[id_] = slice(first, len(self.variables))

        draft.editor.take_over(id_, "its settings by period", by_setting=True)
        order = np.argsort(times_s).tolist()
        timers = add_timers(draft.editor, id_, sorted(times_s), cycle_s)
        # The run begins under the setting that came last, which may be yesterday's.
        timers[0 if 0 in times_s else -1].append(Target(Property.VALVE, id_))
        for k, targets in zip(order, timers):
            self.targets += targets
            self._columns += [first + k] * len(targets)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return np.ascontiguousarray(X[:, self.span][:, self._columns])

    def decode(self, x: Floats) -> Entries:
        return {id_: x[self.span][own].tolist() for id_, own in self._own.items()}

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "valve", self._own)
        x: list[float] = []
        for id_, own in self._own.items():
            variables = self.variables[own]
            if id_ not in entries:
                x += [AS_BUILT] * len(variables)
                continue
            with located(id_):
                values = validate(list[Number], entries[id_])
                if len(values) != len(variables):
                    raise InputError(f"needs {len(variables)} values, not {len(values)}")
                x += map(within, values, variables)
        return x
