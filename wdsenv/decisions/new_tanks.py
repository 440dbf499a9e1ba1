"""New cylindrical tanks, sized as by Prasad and Tanyimboh (2008)."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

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
from wdsenv.decisions.catalogs import PipeCatalog, Reference, VolumeCatalog
from wdsenv.decisions.choices import match
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.targets import Property, Target, tank_targets
from wdsenv.loadings.spec import Fraction, Loading
from wdsenv.schema import Id, NonNegative, Positive, Range, Spec, validate

REALS = ("volume_m3", "diameter_to_height", "lowest_level_m", "emergency_fraction")
WIDTH = 6  # variables a tank: its site, the four above and its riser


class NewTankGroup(Spec):
    """A [[new_tanks]] table."""

    ids: Annotated[list[Id], Field(min_length=1)]
    sites: Annotated[list[Id], Field(min_length=1)]
    costs: Reference  # interpolated; a volume below the smallest is no tank
    volume_m3: Range | None = None  # by default from none to the largest of `costs`
    diameter_to_height: Range = (0.75, 2.5)
    lowest_level_m: Range | None = None  # an elevation; by default the analysis bounds it
    emergency_fraction: Range = (0.25, 0.6)
    freeboard: Fraction = 0.1
    riser_length_m: Positive
    riser_catalog: Reference
    riser_roughness: Positive

    @model_validator(mode="after")
    def _has_room(self) -> "NewTankGroup":
        if self.emergency_fraction[1] + self.freeboard >= 1 or self.diameter_to_height[0] < 1e-3:
            raise ValueError("the fractions and the ratio leave a tank no operating volume")
        return self


class NewTankEntry(Spec):
    """What a solution says of one new tank."""

    site: Id
    volume_m3: NonNegative
    diameter_to_height: NonNegative
    lowest_level_m: NonNegative
    emergency_fraction: NonNegative
    riser_diameter_mm: Positive


class _Tank:
    def __init__(self, id_: str, group: NewTankGroup, draft: Draft) -> None:
        self.id, self.group = id_, group
        self.prices = draft.catalog(VolumeCatalog, group.costs)
        self.risers = draft.catalog(PipeCatalog, group.riser_catalog)
        for site in group.sites:
            draft.network.number("junction", site)
        levels = group.lowest_level_m or draft.tank_elevations_m(group.sites)
        volumes = group.volume_m3 or (0, self.prices.volume_m3[-1])
        if not 0 <= volumes[0] <= volumes[1] <= self.prices.volume_m3[-1]:
            raise InputError(
                f"volume_m3 must lie from 0 to {self.prices.volume_m3[-1]:g}, the largest of costs"
            )
        bounds = (
            volumes,
            group.diameter_to_height,
            levels,
            group.emergency_fraction,
        )
        starts = (volumes[0], *(sum(pair) / 2 for pair in bounds[1:]))
        last = len(self.risers.diameter_mm) - 1
        self.variables = [
            Variable(f"tank {id_} site", 0, len(group.sites) - 1, 0, ordered=False, item=id_),
            *(
                Variable(f"tank {id_} {name}", low, high, start, integer=False, item=id_)
                for name, (low, high), start in zip(REALS, bounds, starts)
            ),
            Variable(f"tank {id_} riser", 0, last, last // 2, item=id_),
        ]
        built = draft.editor.add_tank(
            id_, group.sites[0], group.riser_length_m, group.riser_roughness
        )
        riser = built.id
        self.targets = [
            *tank_targets(id_),
            Target(Property.END_NODE, riser, choices=tuple(group.sites)),
            Target(Property.DIAMETER, riser),
            built,
        ]

    def built(self, own: Floats) -> Floats:
        return 1.0 * (own[:, 1] >= self.prices.volume_m3[0])

    def settings(self, own: Floats) -> Floats:
        site, volume, ratio, lowest, emergency, riser = own.T
        height = np.cbrt(4 * np.maximum(volume, self.prices.volume_m3[0]) / (np.pi * ratio**2))
        low, high = emergency * height, (1 - self.group.freeboard) * height
        shape = np.column_stack([lowest - low, high, low, high, ratio * height])
        diameter = np.array(self.risers.diameter_mm)[riser.astype(int)] / 1000
        return np.column_stack([shape, site, diameter, self.built(own)])

    def riser_total(self, own: Floats, per_m: list[float]) -> Floats:
        return self.built(own) * np.array(per_m)[own[:, 5].astype(int)] * self.group.riser_length_m

    def cost(self, own: Floats) -> Floats:
        tank = np.interp(own[:, 1], self.prices.volume_m3, self.prices.cost)
        return self.built(own) * tank + self.riser_total(own, self.risers.cost_per_m)

    def unbuilt(self) -> list[float]:
        """The variables without this tank, or markers if their range has no such value."""
        start = [variable.start for variable in self.variables]
        return [AS_BUILT] * WIDTH if self.built(np.array([start]))[0] else start

    def encode(self, given: object) -> list[float]:
        entry = validate(NewTankEntry, given)
        risers = [{"riser_diameter_mm": size} for size in self.risers.diameter_mm]
        return [
            match({"site": entry.site}, [{"site": site} for site in self.group.sites]),
            *(within(getattr(entry, name), v) for name, v in zip(REALS, self.variables[1:])),
            match({"riser_diameter_mm": entry.riser_diameter_mm}, risers),
        ]

    def decode(self, own: list[float]) -> dict[str, object]:
        return {
            "site": self.group.sites[int(own[0])],
            **dict(zip(REALS, own[1:])),
            "riser_diameter_mm": self.risers.diameter_mm[int(own[5])],
        }


class NewTanks(Decision):
    """A new tank starts full, and its volume includes the emergency volume and the freeboard."""

    spec, section = NewTankGroup, "new_tanks"

    def __init__(self, specs: Sequence[NewTankGroup], draft: Draft) -> None:
        once_each("tank", (id_ for group in specs for id_ in group.ids))
        self._tanks = [
            _Tank(id_, group, draft)
            for group in specs
            for id_ in group.ids
            if id_ not in draft.left
        ]
        self.variables = [variable for tank in self._tanks for variable in tank.variables]
        self.targets = [target for tank in self._tanks for target in tank.targets]

    def _parts(self, X: Floats) -> list[tuple[_Tank, Floats]]:
        own = X[:, self.span]
        return [(tank, own[:, WIDTH * k : WIDTH * (k + 1)]) for k, tank in enumerate(self._tanks)]

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return np.hstack([tank.settings(own) for tank, own in self._parts(X)])

    def cost(self, X: Floats) -> Floats:
        return np.sum([tank.cost(own) for tank, own in self._parts(X)], axis=0)

    def emissions(self, X: Floats) -> Floats:
        parts = ((t, own, t.risers.emissions_kg_per_m) for t, own in self._parts(X))
        return sum((t.riser_total(own, kg) for t, own, kg in parts if kg), np.zeros(len(X)))

    def costs(self, x: Floats) -> dict[str, float]:
        return {t.id: float(t.cost(own)[0]) for t, own in self._parts(x[None]) if t.built(own)[0]}

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "tank", (tank.id for tank in self._tanks))
        x = []
        for tank in self._tanks:
            with located(tank.id):
                x += tank.encode(entries[tank.id]) if tank.id in entries else tank.unbuilt()
        return x

    def decode(self, x: Floats) -> Entries:
        return {
            t.id: t.decode(own[0].tolist()) for t, own in self._parts(x[None]) if t.built(own)[0]
        }
