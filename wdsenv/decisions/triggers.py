"""Trigger levels: a pump or valve opens below one tank level and closes above another."""

from collections.abc import Sequence
from math import isclose

import numpy as np

from wdsenv.arrays import Floats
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
from wdsenv.errors import located
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Range, Spec, validate

MIN_BAND_M = 0.1  # closer levels make a pump chatter
SIDES = {"on_below_m": "BELOW", "off_above_m": "ABOVE"}
START_SHARES = 0.4, 0.9  # of a tank's range, for the levels that the file does not give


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
        network, editor = draft.network, draft.editor
        once_each("link", (spec.link for spec in specs))
        specs = [spec for spec in specs if spec.link not in draft.left]
        self._links = [spec.link for spec in specs]
        self.tanks: list[int] = []  # that each link follows
        self.variables, self.targets = [], []
        self._as_built: list[float] = []
        for spec in specs:
            if spec.link not in draft.candidates:
                network.number("link", spec.link)
            self.tanks.append(network.number("tank", spec.tank))
            self._add_variables(spec, draft)
            self.targets += editor.trigger(spec.link, spec.tank)
        # A duplicate without triggers of its own switches at its original's levels.
        self._columns = list(range(len(self.targets)))
        for column, target in enumerate(self.targets.copy()):
            for follower in editor.followers(target.id):
                self.targets.append(target._replace(id=follower))
                self._columns.append(column)

    def _add_variables(self, spec: Trigger, draft: Draft) -> None:
        network, tank = draft.network, self.tanks[-1]
        whole = network.min_level_m[tank], network.max_level_m[tank]
        in_file, alone = network.trigger_levels_m(spec.link, spec.tank)
        starts, matches = [], []
        for name, level, share in zip(SIDES, in_file, START_SHARES):
            low, high = getattr(spec, name) or whole
            wanted = float(np.interp(share, (0, 1), whole)) if level is None else level
            starts.append(min(max(wanted, low), high))
            matches.append(low == high or (level is not None and isclose(starts[-1], level)))
            variable = Variable(f"{spec.link} {name}", low, high, starts[-1], False, item=spec.link)
            self.variables.append(variable)
        offered = alone and all(matches) and starts[1] >= starts[0] + MIN_BAND_M
        self._as_built += starts if offered else [AS_BUILT] * 2

    def settings(self, X: Floats, loading: Loading) -> Floats:
        levels = X[:, self.span].copy()
        levels[:, 1::2] = np.maximum(levels[:, 1::2], levels[:, ::2] + MIN_BAND_M)
        return np.ascontiguousarray(levels[:, self._columns])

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
                    given = getattr(validate(TriggerEntry, entries[link]), list(SIDES)[at % 2])
                    level = within(given, variable)
                x.append(level)
        return x
