"""Backup generators: which pumps run through a power outage."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Decision, Draft, Entries, Variable, check_ids, once_each
from wdsenv.decisions.catalogs import GeneratorCatalog, Reference
from wdsenv.decisions.pumps import Pumps, rated_kw
from wdsenv.errors import InputError, located
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Id, Spec, validate


class Generator(Spec):
    """A [[generators]] table."""

    id: Id
    pumps: Annotated[list[Id], Field(min_length=1)]
    catalog: Reference
    optional: bool = True  # whether each pump's backing is a variable


class GeneratorEntry(Spec):
    """What a solution says of one generator."""

    pumps: list[Id]
    power_kw: float | None = None  # follows from the pumps


class Generators(Decision):
    """One variable a pump. A station gets the smallest generator that covers its backed pumps."""

    spec, section = Generator, "generators"

    def __init__(self, specs: Sequence[Generator], draft: Draft) -> None:
        self._specs, self._models = specs, draft.find(Pumps)
        self._catalogs = [draft.catalog(GeneratorCatalog, spec.catalog) for spec in specs]
        self._pumps = [pump for spec in specs for pump in spec.pumps]
        once_each("pump", self._pumps)
        once_each("generator", (spec.id for spec in specs))
        chosen = {item.id for item in self._models.items} if self._models else set()
        listed = self._models.listed_kw if self._models else {}
        self._existing_kw = {
            pump: rated_kw(draft.network, draft.network.number("pump", pump), listed)
            for pump in self._pumps
            if pump not in chosen
        }
        self.targets = []
        self.variables = [
            Variable(f"generator for {pump}", int(not spec.optional), 1, 1)
            for spec in specs
            for pump in spec.pumps
        ]

    def backed_kw(self, X: Floats) -> dict[str, Floats]:
        """The power that each pump draws from its generator; 0 if it stops in an outage."""
        power = self._existing_kw | (self._models.power_kw(X) if self._models else {})
        return {pump: backed * power[pump] for pump, backed in zip(self._pumps, X[:, self.span].T)}

    def _sized(self, X: Floats) -> Floats:
        """Each station's generator power and cost. Past the largest size, several are bought."""
        backed, stations = self.backed_kw(X), []
        for spec, catalog in zip(self._specs, self._catalogs):
            offers = np.array([[0, *catalog.power_kw], [0, *catalog.cost]], dtype=float)
            whole, rest = np.divmod(sum(backed[pump] for pump in spec.pumps), offers[0, -1])
            stations.append(whole * offers[:, -1:] + offers[:, np.searchsorted(offers[0], rest)])
        return np.array(stations)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        return np.empty((len(X), 0))

    def cost(self, X: Floats) -> Floats:
        return self._sized(X)[:, 1].sum(axis=0)

    def costs(self, x: Floats) -> dict[str, float]:
        costs = self._sized(x[None])[:, 1, 0].tolist()
        return {spec.id: cost for spec, cost in zip(self._specs, costs) if cost}

    def decode(self, x: Floats) -> Entries:
        backed = self.backed_kw(x[None])
        return {
            spec.id: {"pumps": [pump for pump in spec.pumps if backed[pump][0]], "power_kw": power}
            for spec, power in zip(self._specs, self._sized(x[None])[:, 0, 0].tolist())
            if power
        }

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "generator", (spec.id for spec in self._specs))
        x: list[float] = []
        for spec in self._specs:
            with located(spec.id):
                default = {"pumps": [] if spec.optional else spec.pumps}
                backed = validate(GeneratorEntry, entries.get(spec.id, default)).pumps
                check_ids(dict.fromkeys(backed), "pump", spec.pumps)
                if not spec.optional and set(backed) != set(spec.pumps):
                    raise InputError(f"this generator always backs {', '.join(spec.pumps)}")
            x += [pump in backed for pump in spec.pumps]
        return x
