"""Trigger levels: a pump or valve opens below one tank level and closes above another.

One pair of levels becomes two simple controls. Pairs that change with the tariff or the time of
day become rules.
"""

from collections.abc import Sequence
from math import isclose
from typing import Any, Literal, NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.decisions.bands import Band, HoursOfDay, clock_bands, tariff_bands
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
from wdsenv.decisions.timetables import take_bypass
from wdsenv.errors import InputError, located
from wdsenv.hydraulics import operating
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Number, Range, Spec, validate

MIN_BAND_M = 0.1  # closer levels make a pump chatter
SIDES = {"on_below_m": "BELOW", "off_above_m": "ABOVE"}
START_SHARES = 0.4, 0.9  # of a tank's range, for the levels that the file does not give
DECIMALS = 2  # of a rule's level, in the file's unit
UNDER_THE_TANK_M = -1  # a level that is never reached


class Trigger(Spec):
    """[[triggers]]"""

    link: Id
    tank: Id
    on_below_m: Range | None = None  # by default, the tank's whole range
    off_above_m: Range | None = None
    bands: Literal["tariff"] | HoursOfDay | None = None  # parts of the day with levels of their own
    bypass: Id | None = None  # a link that is open while this one is closed


class TriggerEntry(Spec):
    """A link's levels in a solution: one number, or one for each band."""

    on_below_m: NonNegative | list[NonNegative]
    off_above_m: NonNegative | list[NonNegative]


class TriggeredLink(NamedTuple):
    """One table of [[triggers]]."""

    id: str
    tank: int  # its place among the network's tanks
    bands: list[Band]  # none for one pair of levels
    columns: slice  # of the decision's variables: a lower and an upper level for each band


class _Start(NamedTuple):
    """A link's state at time 0, when EPANET has not yet checked its rules."""

    target: Target
    column: int  # of the lower level that holds then
    tank: int
    states: tuple[float, float, float]  # below the levels, between them, and above


class Triggers(Decision):
    """They replace the link's controls. The upper level is kept 0.1 m or more above the lower.

    In a band whose two levels are both at the tank's bottom, the link stays closed.

    Attributes:
        links: Each link with its tank and its bands.
        tanks: The tank that each link follows.
        tank_of: The tank of each variable.
    """

    spec, section = Trigger, "triggers"

    def __init__(self, specs: Sequence[Trigger], draft: Draft) -> None:
        self._network, self._period_s = draft.network, draft.period_s
        once_each("link", (id_ for spec in specs for id_ in (spec.link, spec.bypass) if id_))
        self.links: list[TriggeredLink] = []
        self.tank_of: list[int] = []
        self.variables, self.targets = [], []
        self._as_built: list[float] = []
        self._columns: list[int] = []  # the variable of each target but those of `_starts`
        self._starts: list[_Start] = []
        for spec in (spec for spec in specs if spec.link not in draft.left):
            if spec.link not in draft.candidates:
                draft.network.number("link", spec.link)
            self.links.append(self._add_variables(spec))
            (self._add_rules if spec.bands else self._add_controls)(spec, draft)
        self.targets += [start.target for start in self._starts]
        self.tanks = [link.tank for link in self.links]
        self._banded = np.array(
            [bool(k.bands) for k in self.links for _ in self.tank_of[k.columns]], bool
        )
        self._bounds = np.array([(v.low, v.high) for v in self.variables]).T

    def _add_variables(self, spec: Trigger) -> TriggeredLink:
        network, bands = self._network, []
        tank = network.number("tank", spec.tank)
        if spec.bands:
            bands = (
                tariff_bands(network, spec.link)
                if spec.bands == "tariff"
                else clock_bands(spec.bands)
            )
        whole = network.min_level_m[tank], network.max_level_m[tank]
        in_file, alone = network.trigger_levels_m(spec.link, spec.tank)
        sides, matches = [], []
        for name, level, share in zip(SIDES, in_file, START_SHARES):
            low, high = getattr(spec, name) or whole
            wanted = float(np.interp(share, (0, 1), whole)) if level is None else level
            start = min(max(wanted, low), high)
            sides.append((name, low, high, start))
            matches.append(low == high or (level is not None and isclose(start, level)))
        first = len(self.variables)
        for label in [f"{spec.link} {band.name}" for band in bands] or [spec.link]:
            self.variables += [
                Variable(f"{label} {name}", low, high, start, integer=False, item=spec.link)
                for name, low, high, start in sides
            ]
        starts = [variable.start for variable in self.variables[first:]]
        offered = alone and all(matches) and starts[1] >= starts[0] + MIN_BAND_M
        self._as_built += (
            starts if offered and not (bands or spec.bypass) else [AS_BUILT] * len(starts)
        )
        self.tank_of += [tank] * len(starts)
        return TriggeredLink(spec.link, tank, bands, slice(first, len(self.variables)))

    def _add_targets(self, targets: list[Target], column: int) -> None:
        self.targets += targets
        self._columns += range(column, column + len(targets))

    def _add_controls(self, spec: Trigger, draft: Draft) -> None:
        first = self.links[-1].columns.start
        self._add_targets(draft.editor.trigger(spec.link, spec.tank), first)
        if take_bypass(draft, spec.link, spec.bypass) and spec.bypass:
            targets = operating.add_opposite_controls(
                draft.editor, spec.bypass, spec.link, spec.tank
            )
            self._add_targets(targets, first)

    def _add_rules(self, spec: Trigger, draft: Draft) -> None:
        network, editor, link = self._network, draft.editor, self.links[-1]
        opened = editor.opened(link.id)
        editor.take_over(link.id, "its trigger levels")
        bypass = take_bypass(draft, link.id, spec.bypass)
        below = {link.id: opened} | ({bypass.id: "CLOSED"} if bypass else {})
        above: dict[str, Any] = {link.id: "CLOSED"} | ({bypass.id: "OPEN"} if bypass else {})
        for column, band in zip(range(link.columns.start, link.columns.stop, 2), link.bands):
            for window in band.windows:
                name = f"{link.id}_{band.name}"
                rules = operating.add_level_rules(editor, name, spec.tank, window, below, above)
                self._add_targets(rules, column)
            if band.covers(network.clock_start_s) and link.id not in draft.candidates:
                target, (closed, on) = operating.start_states(network, link.id, opened)
                running = network.starts_open[network.number("link", link.id)]
                states = on, on if running else closed, closed
                self._starts.append(_Start(target, column, link.tank, states))
                if bypass:
                    opposite = operating.bypass_state(bypass, np.array([1, running, 0]))
                    self._starts.append(_Start(bypass, column, link.tank, tuple(opposite)))

    def _levels(self, X: Floats) -> Floats:
        """The variables, with those of rules rounded for the operator who must enter them."""
        levels, unit = X[:, self.span], self._network.units.length
        rounded = np.clip(np.round(levels / unit, DECIMALS) * unit, *self._bounds)
        at_a_bound = (levels == self._bounds[0]) | (levels == self._bounds[1])
        return np.where(self._banded & ~at_a_bound, rounded, levels)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        levels, network = self._levels(X), self._network
        at_bottom = self._banded & (levels <= network.min_level_m[self.tank_of])
        levels[:, 1::2] = np.maximum(levels[:, 1::2], levels[:, ::2] + MIN_BAND_M)
        levels[np.repeat(at_bottom[:, ::2] & at_bottom[:, 1::2], 2, axis=1)] = UNDER_THE_TANK_M
        columns = [levels[:, self._columns]]
        for start in self._starts:
            level_m = network.start_level_m[start.tank]
            passed = (level_m > levels[:, start.column : start.column + 2]).sum(axis=1)
            overruled = loading.all_pumps and start.target.property == Property.SPEED
            columns.append(np.where(overruled, np.nan, start.states)[passed, None])
        return np.ascontiguousarray(np.hstack(columns))

    def decode(self, x: Floats) -> Entries:
        levels, entries = self._levels(x[None])[0], {}
        for link in self.links:
            sides = levels[link.columns].reshape(-1, 2).T
            entries[link.id] = dict(zip(SIDES, (sides if link.bands else sides[:, 0]).tolist()))
        return entries

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "triggered link", (link.id for link in self.links))
        x: list[float] = []
        for link in self.links:
            if link.id not in entries:
                x += self._as_built[link.columns]
                continue
            with located(link.id):
                entry, count = validate(TriggerEntry, entries[link.id]), len(link.bands) or 1
                sides = [v if isinstance(v, list) else [v] * count for _, v in entry]
                if any(len(side) != count for side in sides):
                    names = ", ".join(band.name for band in link.bands) or "it has no bands"
                    raise InputError(f"needs one level, or a list of {count} ({names})")
                x += map(within, np.ravel(sides, "F").tolist(), self.variables[link.columns])
        return x

    def restated(self, sections: dict[str, Any]) -> dict[str, Any]:
        """Take a day's timetable for a pump with bands, such as "only while it is cheap".

        Levels say the same exactly, if the timetable keeps the pump on or off through each band.
        """
        timetables = validate(dict[str, Any], sections.get("pump_speeds", {}), "pump_speeds")
        levels = {}
        for link in (link for link in self.links if link.bands and link.id in timetables):
            with located(f"pump_speeds: {link.id}"):
                on = self._by_band(link, validate(list[Number], timetables[link.id]))
            ends = self._network.min_level_m[link.tank], self._network.max_level_m[link.tank]
            levels[link.id] = {side: [float(ends[each]) for each in on] for side in SIDES}
        if not levels:
            return sections
        given = validate(dict[str, Any], sections.get(self.section, {}), self.section)
        once_each("pump", [*given, *levels])
        others = {pump: values for pump, values in timetables.items() if pump not in levels}
        return sections | {"pump_speeds": others, self.section: given | levels}

    def _by_band(self, link: TriggeredLink, timetable: list[float]) -> list[int]:
        """A day's timetable as 1 or 0 for each band."""
        on: list[set[float]] = []
        if len(timetable) * self._period_s == DAY:
            clock_s = self._network.clock_start_s
            on = [
                {
                    timetable[t // self._period_s]
                    for t in range(0, DAY, 60)
                    if band.covers(clock_s + t)
                }
                for band in link.bands
            ]
        if not on or any(values not in ({0}, {1}) for values in on):
            raise InputError(
                "follows trigger levels, so it takes only a day's timetable that is all 1 or all 0 "
                "in each band. For any other, give the pump [[schedules]]"
            )
        return [int(values.pop()) for values in on]
