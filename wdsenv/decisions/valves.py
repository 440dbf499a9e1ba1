"""Pressure valves: their settings, their sizes, and whether they are fitted at all."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Decision, Draft, Entries, Variable, check_ids, once_each, within
from wdsenv.decisions.catalogs import Reference, ValveCatalog
from wdsenv.decisions.choices import match
from wdsenv.errors import InputError, located
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.settings import Property, Target
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Positive, Range, Spec, validate


class ValveGroup(Spec):
    ids: Annotated[list[Id], Field(min_length=1)]
    setting_m: Range
    catalog: Reference | None = None
    optional: bool = False


class ValveEntry(Spec):
    setting_m: NonNegative | None = None
    diameter_mm: Positive | None = None
    bypass: bool = False


class Valves(Decision):
    """Two variables a valve: its size and its setting. A valve not fitted stands fully open."""

    spec, section = ValveGroup, "valves"

    def __init__(self, specs: Sequence[ValveGroup], draft: Draft) -> None:
        network = draft.network
        self.variables, self.targets = [], []
        self._ids = [id_ for group in specs for id_ in group.ids]
        once_each("valve", self._ids)
        self._offers: list[Floats] = []  # a row a size: diameter in mm, cost, whether fitted
        self._as_built: list[float] = []
        for group, id_ in ((spec, id_) for spec in specs for id_ in spec.ids):
            link = network.number("valve", id_)
            if network.link_kinds[link] not in (en.PRV, en.PSV, en.PBV):
                raise InputError(f"valve {id_!r} has no pressure setting")
            offers = [(1000 * network.diameter_m[link], 0.0, 1)]
            if group.catalog is not None:
                catalog = draft.catalog(ValveCatalog, group.catalog)
                offers = [(size, cost, 1) for size, cost in zip(catalog.diameter_mm, catalog.cost)]
            offers = [(offers[0][0], 0.0, 0)] * group.optional + offers
            self._offers.append(np.array(offers))
            self._as_built.append(network.setting[link] * network.units.pressure)
            low, high = group.setting_m
            start = min(max(self._as_built[-1], low), high)
            self.variables += [
                Variable(f"valve {id_} size", 0, len(offers) - 1, 0),
                Variable(f"valve {id_} setting_m", low, high, start, integer=False),
            ]
            self.targets += [Target(Property.DIAMETER, id_), Target(Property.VALVE, id_)]

    def _chosen(self, X: Floats) -> Floats:
        """(designs, valves, the three columns of an offer)"""
        sizes = X[:, self.span][:, ::2].astype(int).T
        return np.stack([offers[size] for offers, size in zip(self._offers, sizes)], axis=1)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        chosen, values = self._chosen(X), X[:, self.span].copy()
        values[:, ::2] = chosen[..., 0] / 1000
        values[:, 1::2] = np.where(chosen[..., 2], values[:, 1::2], en.OPEN)
        return values

    def cost(self, X: Floats) -> Floats:
        return self._chosen(X)[..., 1].sum(axis=1)

    def costs(self, x: Floats) -> dict[str, float]:
        return {
            i: cost for i, cost in zip(self._ids, self._chosen(x[None])[0, :, 1].tolist()) if cost
        }

    def decode(self, x: Floats) -> Entries:
        rows = zip(self._ids, self._chosen(x[None])[0].tolist(), x[self.span][1::2].tolist())
        return {
            id_: {"setting_m": setting, "diameter_mm": round(size, 6)}
            if fitted
            else {"bypass": True}
            for id_, (size, _, fitted), setting in rows
        }

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "valve", self._ids)
        x: list[float] = []
        for id_, offers, built, variable in zip(
            self._ids, self._offers, self._as_built, self.variables[1::2]
        ):
            with located(id_):
                entry = validate(ValveEntry, entries.get(id_, {}))
                if entry.bypass and offers[0, 2]:
                    raise InputError("this valve cannot be left out")
                sizes = [{"diameter_mm": size} if fitted else {} for size, _, fitted in offers]
                size = int(not offers[0, 2])
                if entry.diameter_mm:
                    size = match({"diameter_mm": entry.diameter_mm}, sizes)
                setting = built if entry.setting_m is None else entry.setting_m
                x += [0, variable.start] if entry.bypass else [size, within(setting, variable)]
        return x
