"""Trigger levels: a pump or valve opens below one tank level and closes above another."""

from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Decision, Draft, Entries, Variable, check_ids, once_each, within
from wdsenv.decisions.pumps import Pumps
from wdsenv.errors import InputError, located
from wdsenv.hydraulics import edits
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.settings import Property, Target
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Range, Spec, validate

MIN_BAND_M = 0.1  # closer levels make a pump chatter
SIDES = {"on_below_m": "BELOW", "off_above_m": "ABOVE"}


class Trigger(Spec):
    link: Id
    tank: Id
    on_below_m: Range | None = None  # by default, the tank's whole range
    off_above_m: Range | None = None


class TriggerEntry(Spec):
    on_below_m: NonNegative
    off_above_m: NonNegative


class Triggers(Decision):
    """They replace the link's controls. The upper level is kept 0.1 m or more above the lower."""

    spec, section = Trigger, "triggers"

    def __init__(self, specs: Sequence[Trigger], draft: Draft) -> None:
        network, inp = draft.network, draft.inp
        self._links, self._models = [spec.link for spec in specs], draft.find(Pumps)
        once_each("link", self._links)
        self.tanks: list[int] = []  # that each link follows
        self.variables, self.targets = [], []
        self._as_built: list[float | None] = []
        levels = {
            (row.tokens[1], row.tokens[5], row.word(6)): float(row.tokens[7]) * network.units.length
            for row in inp.rows("CONTROLS")
            if len(row.tokens) > 7
        }
        edits.remove_controls(inp, self._links)
        for spec in specs:
            if spec.link not in draft.candidates:
                network.number("link", spec.link)
            if inp.find("PUMPS", spec.link):
                edits.set_pump(inp, spec.link, "PATTERN", None)
            tank = network.number("tank", spec.tank)
            self.tanks.append(tank)
            whole = network.min_level_m[tank], network.max_level_m[tank]
            for part, (name, side) in enumerate(SIDES.items()):
                low, high = getattr(spec, name) or whole
                built = low if low == high else levels.get((spec.link, spec.tank, side))
                start = np.interp(0.4 + 0.5 * part, (0, 1), whole) if built is None else built
                start = min(max(float(start), low), high)
                self._as_built.append(built)
                self.variables.append(
                    Variable(f"{spec.link} {name}", low, high, start, integer=False)
                )
                self.targets.append(Target(Property.TRIGGER, spec.link, part))
                state = "CLOSED" if part else "OPEN"
                inp.add("CONTROLS", "LINK", spec.link, state, "IF", "NODE", spec.tank, side, 0)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        levels = X[:, self.span].copy()
        levels[:, 1::2] = np.maximum(levels[:, 1::2], levels[:, ::2] + MIN_BAND_M)
        power = self._models.power_kw(X) if self._models else {}
        for k, link in enumerate(self._links):
            if link in power:
                levels[power[link] == 0, 2 * k : 2 * k + 2] = en.CLOSED
        return levels

    def decode(self, x: Floats) -> Entries:
        pairs = x[self.span].reshape(-1, 2).tolist()
        return {link: dict(zip(SIDES, pair)) for link, pair in zip(self._links, pairs)}

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "triggered link", self._links)
        x = []
        for at, (variable, level) in enumerate(zip(self.variables, self._as_built)):
            link = self._links[at // 2]
            with located(link):
                if link in entries:
                    level = getattr(validate(TriggerEntry, entries[link]), list(SIDES)[at % 2])
                if level is None:
                    raise InputError("must be named: the network file has no such trigger")
                x.append(within(level, variable))
        return x
