"""Pump schedules, on/off or at variable speed, and disinfectant doses at sources."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Draft
from wdsenv.decisions.series import Series
from wdsenv.errors import InputError
from wdsenv.hydraulics import edits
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
    """A schedule replaces the pump's pattern and its controls."""

    spec, section, noun = ScheduleGroup, "pump_speeds", "pump"

    def __init__(self, specs: Sequence[ScheduleGroup], draft: Draft) -> None:
        network, inp = draft.network, draft.inp
        self.begin(draft)
        speeds = network.pump_speed(np.arange(self.periods) * draft.period_s)
        controlled = edits.controlled_links(inp)
        for group in specs:
            low, high = group.speed or (0, 1)
            for pump in network.ids("pump") if group.pumps is None else group.pumps:
                as_built = speeds[:, network.number("pump", pump)].tolist()
                start = min(max(1, low), high)
                self.add_series(
                    pump,
                    (low, high),
                    start,
                    not group.speed,
                    None if pump in controlled else as_built,
                )
                edits.set_pump(inp, pump, "PATTERN", self.add_pattern(draft, f"{pump}_speed"))
                edits.set_status(inp, pump, None)
                edits.remove_controls(inp, [pump])
        if not self.variables:
            raise InputError("there are no pumps to schedule")

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return self.factors(self.series(X))


class Doses(Series):
    """The concentration of the water that leaves a reservoir, or a set point at another node."""

    spec, section, noun = DoseGroup, "doses_mg_l", "source"

    def __init__(self, specs: Sequence[DoseGroup], draft: Draft) -> None:
        network, inp = draft.network, draft.inp
        self.begin(draft)
        nodes = {node for group in specs for node in group.nodes}
        inp.remove("SOURCES", lambda row: row.tokens[0] in nodes)
        for group in specs:
            for node in group.nodes:
                kind = (
                    "CONCEN" if network.number("node", node) in network.reservoirs else "SETPOINT"
                )
                self.add_series(node, group.dose_mg_l, sum(group.dose_mg_l) / 2, False, None)
                inp.add("SOURCES", node, kind, 1, self.add_pattern(draft, f"{node}_dose"))

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return self.factors(np.maximum(self.series(X), NO_DOSE_MG_L))
