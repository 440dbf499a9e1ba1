"""Pump schedules, on/off or at variable speed, and disinfectant doses at sources."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Draft
from wdsenv.decisions.series import Series
from wdsenv.errors import InputError
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, Range, Spec

NO_DOSE_MG_L = 1e-6  # at exactly 0, EPANET leaves a reservoir at its last concentration


class ScheduleGroup(Spec):
    pumps: list[Id] | None = None  # by default, all
    speed: Range | None = None  # by default, on or off


class DoseGroup(Spec):
    nodes: Annotated[list[Id], Field(min_length=1)]
    dose_mg_l: Range


class Schedules(Series):
    """A schedule replaces the pump's pattern and its controls. On is the file's own speed."""

    spec, section, noun = ScheduleGroup, "pump_speeds", "pump"

    def __init__(self, specs: Sequence[ScheduleGroup], draft: Draft) -> None:
        network = draft.network
        self.begin(draft)
        self._speed_at_one: list[float] = []  # of each pump, when its variable is 1
        for group in specs:
            low, high = group.speed or (0, 1)
            for pump in network.ids("pump") if group.pumps is None else group.pumps:
                network.number("pump", pump)
                if pump in draft.left:
                    continue
                self._speed_at_one.append(1 if group.speed else network.running_speed(pump))
                as_built = self._in_file(pump, group, draft)
                self.add_series(
                    pump, (low, high), min(max(1, low), high), not group.speed, as_built
                )
                self.targets += draft.editor.schedule_pump(
                    pump, f"{pump}_speed", len(self.period_of)
                )
        if not self.variables and not draft.left:
            raise InputError("there are no pumps to schedule")

    def _in_file(self, pump: str, group: ScheduleGroup, draft: Draft) -> list[float] | None:
        """The pump's values as the file runs it, if that is a schedule which this group offers."""
        network, (low, high) = draft.network, group.speed or (0, 1)
        if draft.refined or network.number("link", pump) in network.switched:
            return None
        times_s = np.arange(0, network.duration_s, network.pattern_step_s)
        speeds = network.pump_speed(times_s)[:, network.number("pump", pump)]
        values = speeds.reshape(self.periods, -1) / self._speed_at_one[-1]
        offered = (values >= low) & (values <= high) & (bool(group.speed) | (values % 1 == 0))
        return values[:, 0].tolist() if (offered & (values == values[:, :1])).all() else None

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return self.factors(self.series(X) * np.array(self._speed_at_one)[:, None])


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
