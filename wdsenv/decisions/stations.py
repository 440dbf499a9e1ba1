"""Stations of identical pumps: how many run in each period (Prasad and Tanyimboh 2008)."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Draft, once_each
from wdsenv.decisions.pumps import add_pump
from wdsenv.decisions.series import Series
from wdsenv.hydraulics import edits
from wdsenv.hydraulics.settings import Property, Target
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Spec


class Station(Spec):
    id: Id
    pumps: Annotated[list[Id], Field(min_length=1)]
    add: list[Id] = []  # ids for the pumps that may be added
    added_cost: NonNegative = 0


class Stations(Series):
    """A pump is added, and paid for, if some period needs it."""

    spec, section, noun = Station, "pumps_running", "station"

    def __init__(self, specs: Sequence[Station], draft: Draft) -> None:
        self._specs = specs
        self.begin(draft)
        once_each("pump", (pump for spec in specs for pump in spec.pumps))
        for spec in specs:
            for pump in spec.pumps:
                draft.network.number("pump", pump)
                edits.set_status(draft.inp, pump, None)
            edits.remove_controls(draft.inp, spec.pumps)
            for pump in spec.add:
                add_pump(draft, pump, spec.pumps[0])
            self.add_series(spec.id, (0, len(spec.pumps + spec.add)), len(spec.pumps), True, None)
            for pump in spec.pumps + spec.add:
                edits.set_pump(draft.inp, pump, "PATTERN", self.add_pattern(draft, f"{pump}_on"))
        self.targets += [Target(Property.SPEED, p) for spec in specs for p in spec.pumps + spec.add]
        self._existing = np.array([len(spec.pumps) for spec in specs])
        self._station, self._rank = np.array(
            [(s, k) for s, spec in enumerate(specs) for k in range(len(spec.pumps + spec.add))]
        ).T

    def _installed(self, X: Floats) -> Floats:
        return np.maximum(self.series(X).max(axis=2), self._existing)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        running = self.series(X)[:, self._station] > self._rank[:, None]
        available = self._installed(X)[:, self._station] - loading.pumps_out > self._rank
        return np.hstack([self.factors(1.0 * running), available])

    def _added(self, X: Floats) -> Floats:
        return (self._installed(X) - self._existing) * [spec.added_cost for spec in self._specs]

    def cost(self, X: Floats) -> Floats:
        return self._added(X).sum(axis=1)

    def costs(self, x: Floats) -> dict[str, float]:
        return {
            s.id: cost for s, cost in zip(self._specs, self._added(x[None])[0].tolist()) if cost
        }
