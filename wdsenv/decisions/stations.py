"""Stations of identical pumps: how many run in each period (Prasad and Tanyimboh 2008)."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Draft, once_each
from wdsenv.decisions.series import Series
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Spec


class Station(Spec):
    """A [[stations]] table."""

    id: Id
    pumps: Annotated[list[Id], Field(min_length=1)]
    add: list[Id] = []  # ids for the pumps that may be added
    added_cost: NonNegative = 0


class Stations(Series):
    """A pump is added, and paid for, if some period needs it."""

    spec, section, noun = Station, "pumps_running", "station"

    def __init__(self, specs: Sequence[Station], draft: Draft) -> None:
        self._specs = specs = [spec for spec in specs if spec.id not in draft.left]
        self.begin(draft)
        once_each("pump", (pump for spec in specs for pump in spec.pumps))
        editor, speeds = draft.editor, []
        for spec in specs:
            for pump in spec.pumps:
                draft.network.number("pump", pump)
            for pump in spec.add:
                editor.duplicate_pump(spec.pumps[0], pump)
            self.add_series(spec.id, (0, len(spec.pumps + spec.add)), len(spec.pumps), True, None)
            for pump in spec.pumps + spec.add:
                speeds.append(editor.running_speed(pump))
                self.targets += editor.schedule_pump(pump, f"{pump}_on", len(self.period_of))
        pumps = [pump for spec in specs for pump in spec.pumps + spec.add]
        self.targets += [editor.candidates[pump] for spec in specs for pump in spec.add]
        self.targets += [Target(Property.SPEED, pump) for pump in pumps]
        self._speeds = np.array(speeds)
        self._existing = np.array([len(spec.pumps) for spec in specs])
        sizes = [len(spec.pumps + spec.add) for spec in specs]
        self._station = np.repeat(np.arange(len(specs)), sizes)
        self._rank = np.array([rank for size in sizes for rank in range(size)])

    def _installed(self, X: Floats) -> Floats:
        return np.maximum(self.series(X).max(axis=2), self._existing)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        running = self.series(X)[:, self._station] > self._rank[:, None]
        installed = self._installed(X)[:, self._station]
        available = installed - loading.pumps_out > self._rank
        built = (installed > self._rank)[:, self._rank >= self._existing[self._station]]
        return np.hstack(
            [self.factors(running * self._speeds[:, None]), built, available * self._speeds]
        )

    def _added(self, X: Floats) -> Floats:
        return (self._installed(X) - self._existing) * [spec.added_cost for spec in self._specs]

    def cost(self, X: Floats) -> Floats:
        return self._added(X).sum(axis=1)

    def costs(self, x: Floats) -> dict[str, float]:
        return {
            s.id: cost for s, cost in zip(self._specs, self._added(x[None])[0].tolist()) if cost
        }
