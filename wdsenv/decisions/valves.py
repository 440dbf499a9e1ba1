"""Pressure valves: their settings, their sizes, and whether they are fitted at all."""

from collections.abc import Sequence
from math import isclose
from typing import Annotated

import numpy as np
from pydantic import Field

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
from wdsenv.decisions.catalogs import Reference, ValveCatalog
from wdsenv.decisions.choices import SAME, match
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import OPEN, Property, Target
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, NonNegative, Positive, Range, Spec, validate


class ValveGroup(Spec):
    """A [[valves]] table."""

    ids: Annotated[list[Id], Field(min_length=1)]
    setting_m: Range
    catalog: Reference | None = None
    optional: bool = False


class ValveEntry(Spec):
    """What a solution says of one valve."""

    setting_m: NonNegative | None = None
    diameter_mm: Positive | None = None
    bypass: bool = False


def pressure_valve(network: Network, id_: str) -> int:
    """The link of a valve whose setting is a pressure.

    Args:
        network: The valve's.
        id_: Its id.

    Returns:
        Its number among the links.

    Raises:
        InputError: If there is no such valve, or it is of another kind.
    """
    link = network.number("valve", id_)
    if not network.holds_pressure[link]:
        raise InputError(f"valve {id_!r} has no pressure setting")
    return link


class Valves(Decision):
    """Two variables a valve: its size and its setting. A valve not fitted stands fully open."""

    spec, section = ValveGroup, "valves"

    def __init__(self, specs: Sequence[ValveGroup], draft: Draft) -> None:
        self.variables, self.targets = [], []
        once_each("valve", (id_ for group in specs for id_ in group.ids))
        self._ids: list[str] = []
        self._offers: list[Floats] = []  # a row a size: diameter in mm, cost, whether fitted
        self._defaults: list[tuple[int, float]] = []  # the file's size and setting
        self._as_built: list[bool] = []  # whether those two are all that the file says
        for group in specs:
            for id_ in (id_ for id_ in group.ids if id_ not in draft.left):
                self._add(id_, group, draft)

    def _add(self, id_: str, group: ValveGroup, draft: Draft) -> None:
        network = draft.network
        link = pressure_valve(network, id_)
        size_mm = 1000 * network.diameter_m[link]
        offers = [(size_mm, 0.0, 1)]
        if group.catalog is not None:
            catalog = draft.catalog(ValveCatalog, group.catalog)
            offers = [(size, cost, 1) for size, cost in zip(catalog.diameter_mm, catalog.cost)]
        same = [k for k, offer in enumerate(offers) if isclose(offer[0], size_mm, rel_tol=SAME)]
        offers = [(offers[0][0], 0.0, 0)] * group.optional + offers
        setting, (low, high) = network.setting[link] * network.units.pressure, group.setting_m
        start = min(max(setting, low), high)
        active = network.has_setting[link] and link not in network.switched
        self._ids.append(id_)
        self._offers.append(np.array(offers))
        self._defaults.append((group.optional + next(iter(same), 0), setting))
        self._as_built.append(bool(same and active and isclose(start, setting, rel_tol=SAME)))
        self.variables += [
            Variable(f"valve {id_} size", 0, len(offers) - 1, 0, item=id_),
            Variable(f"valve {id_} setting_m", low, high, start, integer=False, item=id_),
        ]
        self.targets += [Target(Property.DIAMETER, id_), Target(Property.VALVE, id_)]
        draft.editor.take_over(id_, "its chosen setting", by_setting=True)

    def _chosen(self, X: Floats) -> Floats:
        """(designs, valves, the three columns of an offer)"""
        sizes = X[:, self.span][:, ::2].astype(int).T
        return np.stack([offers[size] for offers, size in zip(self._offers, sizes)], axis=1)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        chosen, values = self._chosen(X), X[:, self.span].copy()
        values[:, ::2] = chosen[..., 0] / 1000
        values[:, 1::2] = np.where(chosen[..., 2], values[:, 1::2], OPEN)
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
        for k, id_ in enumerate(self._ids):
            with located(id_):
                named = id_ in entries or self._as_built[k]
                x += self._encode(k, entries.get(id_, {})) if named else [AS_BUILT] * 2
        return x

    def _encode(self, k: int, given: object) -> list[float]:
        entry, offers, variable = (
            validate(ValveEntry, given),
            self._offers[k],
            self.variables[2 * k + 1],
        )
        if entry.bypass:
            if offers[0, 2]:
                raise InputError("this valve cannot be left out")
            return [0, variable.start]
        size, setting = self._defaults[k]
        if entry.diameter_mm:
            sizes = [{"diameter_mm": size_mm} if fitted else {} for size_mm, _, fitted in offers]
            size = match({"diameter_mm": entry.diameter_mm}, sizes)
        return [size, within(setting if entry.setting_m is None else entry.setting_m, variable)]
