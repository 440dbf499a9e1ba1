"""Existing tanks: another diameter, or added volume."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, model_validator

from wdsenv.decisions.base import Draft
from wdsenv.decisions.catalogs import Reference, Sizes, VolumeCatalog
from wdsenv.decisions.choices import SAME, Choices, Item, Option
from wdsenv.errors import InputError
from wdsenv.hydraulics.targets import tank_targets
from wdsenv.schema import Id, NonNegative, Positive, Spec


class TankGroup(Spec):
    """A [[tanks]] table."""

    ids: Annotated[list[Id], Field(min_length=1)]
    diameters_m: Sizes | None = None
    cost_fixed: NonNegative = 0  # Kurek and Ostfeld (2013), equation 9:
    cost_per_square_m: NonNegative = 0  # fixed + this x diameter^2
    added_volumes: Reference | None = None
    optional: bool = True  # whether adding no volume is an option

    @model_validator(mode="after")
    def _one_way(self) -> "TankGroup":
        if (self.diameters_m is None) == (self.added_volumes is None):
            raise ValueError("give either diameters_m or added_volumes")
        return self


class TankEntry(Spec):
    """What a solution says of one tank."""

    diameter_m: Positive | None = None
    added_volume_m3: NonNegative | None = None


class Tanks(Choices):
    """One variable a tank. Its levels stay, and its diameter gives the volume."""

    spec, entry, section, noun = TankGroup, TankEntry, "tanks", "tank"

    def __init__(self, specs: Sequence[TankGroup], draft: Draft) -> None:
        self.offer([_item(id_, group, draft) for group in specs for id_ in group.ids])


def _item(id_: str, group: TankGroup, draft: Draft) -> Item:
    network = draft.network
    k = network.number("tank", id_)
    if network.has_volume_curve[k]:
        raise InputError(f"tank {id_!r} has a volume curve, so it has no diameter to change")
    high, old = network.max_level_m[k], network.tank_diameter_m[k]
    levels = (
        network.elevation_m[network.tanks[k]],
        network.start_level_m[k],
        network.min_level_m[k],
        high,
    )
    if id_ in draft.left:
        cost = group.cost_fixed + group.cost_per_square_m * old**2
        return Item(id_, [], [Option({}, (), cost, changes=False)], 0, 0)
    if group.diameters_m:
        options = [
            Option(
                {"diameter_m": d}, (*levels, d), group.cost_fixed + group.cost_per_square_m * d**2
            )
            for d in sorted(set(group.diameters_m))
        ]
    else:
        catalog = draft.catalog(VolumeCatalog, group.added_volumes)
        offers = [(0.0, 0.0)] * group.optional + list(zip(catalog.volume_m3, catalog.cost))
        options = [
            Option(
                {"added_volume_m3": volume},
                (*levels, math.sqrt(old**2 + 4 * volume / (math.pi * high))),
                cost,
                changes=volume > 0,
            )
            for volume, cost in offers
        ]
    gaps = [abs(option.values[-1] - old) for option in options]
    nearest = gaps.index(min(gaps))
    return Item(
        id_,
        tank_targets(id_),
        options,
        nearest if gaps[nearest] <= SAME * old else None,
        nearest,
    )
