"""Pump schedules, on/off or at variable speed, and disinfectant doses at sources."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.base import Draft
from wdsenv.decisions.series import Series
from wdsenv.decisions.timetables import ScheduleGroup, Timetable, take_bypass
from wdsenv.hydraulics.operating import add_timers, bypass_state
from wdsenv.hydraulics.targets import Target
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, Range, Spec

NO_DOSE_MG_L = 1e-6  # at exactly 0, EPANET leaves a reservoir at its last concentration


class DoseGroup(Spec):
    """[[doses]]"""

    nodes: Annotated[list[Id], Field(min_length=1)]
    dose_mg_l: Range


class Schedules(Series, Timetable):
    """A schedule replaces the pump's pattern and its controls. On is the file's own speed."""

    section, noun = "pump_speeds", "pump"

    def __init__(self, specs: Sequence[ScheduleGroup], draft: Draft) -> None:
        self.begin(draft)
        self._times_s = np.arange(self.periods) * draft.period_s
        self._followers: list[tuple[Target, int, int]] = []  # of bypasses: its pump and period
        for k, (pump, group) in enumerate(self._each_pump(specs, draft)):
            low, high = group.speed or (0, 1)
            as_built = None if pump in self.bypasses else self._in_file(k, group, draft)
            self.add_series(pump, (low, high), min(max(1, low), high), not group.speed, as_built)
            self.targets += draft.editor.schedule_pump(pump, f"{pump}_speed", len(self.period_of))
            if state := take_bypass(draft, pump, self.bypasses.get(pump)):
                cycle_s = draft.network.duration_s
                timers = add_timers(draft.editor, state.id, self._times_s.tolist(), cycle_s)
                self._followers.append((state, k, 0))
                self._followers += [(timer, k, p) for p, own in enumerate(timers) for timer in own]
        self.targets += [target for target, _, _ in self._followers]

    def _in_file(self, k: int, group: ScheduleGroup, draft: Draft) -> list[float] | None:
        """The pump's values as the file runs it, if that is a schedule which this group offers."""
        network, (low, high) = draft.network, group.speed or (0, 1)
        pump = self.pumps[k]
        if draft.refined or network.number("link", pump) in network.switched:
            return None
        # Over a week more, since a schedule repeats at its end and the file's pattern may not.
        laps = 1 + -(-7 * DAY // network.duration_s)
        times_s = np.arange(0, laps * network.duration_s, network.pattern_step_s)
        speeds = network.pump_speed(times_s)[:, network.number("pump", pump)]
        by_period = speeds.reshape(laps, self.periods, -1).swapaxes(0, 1)
        values = by_period.reshape(self.periods, -1) / self.speeds_on[k]
        offered = (values >= low) & (values <= high) & (bool(group.speed) | (values % 1 == 0))
        return values[:, 0].tolist() if (offered & (values == values[:, :1])).all() else None

    def settings(self, X: Floats, loading: Loading) -> Floats:
        speeds = self.series(X) * self.speeds_on[:, None]
        if not self._followers:
            return self.factors(speeds)
        states = (bypass_state(target, speeds[:, k, p]) for target, k, p in self._followers)
        return np.column_stack([self.factors(speeds), *states])

    def switches(self, settings: Floats) -> tuple[Ints, Bools]:
        shape = len(settings), len(self.pumps), len(self.period_of)
        factors = settings[:, : shape[1] * shape[2]].reshape(shape)
        speeds = factors[:, :, np.unique(self.period_of, return_index=True)[1]]
        return np.tile(self._times_s, (len(settings), 1)), speeds.transpose(0, 2, 1) > 0


class Doses(Series):
    """The concentration of the water that leaves a reservoir, or a set point at another node."""

    spec, section, noun = DoseGroup, "doses_mg_l", "source"

    def __init__(self, specs: Sequence[DoseGroup], draft: Draft) -> None:
        self.begin(draft)
        for group in specs:
            for node in (node for node in group.nodes if node not in draft.left):
                self.add_series(node, group.dose_mg_l, sum(group.dose_mg_l) / 2, False, None)
                self.targets += draft.editor.dose(node, len(self.period_of))

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return self.factors(np.maximum(self.series(X), NO_DOSE_MG_L))
