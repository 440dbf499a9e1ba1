"""The [[pipes]] tables of a problem file, and the pipes and catalogues that they mean."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field, model_validator

from wdsenv.decisions.base import Draft
from wdsenv.decisions.catalogs import PipeCatalog, Reference
from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.network import Network
from wdsenv.schema import Id, NonNegative, Positive, Spec

Action = Literal["omit", "leave", "keep", "clean", "size", "duplicate", "replace"]
ACTIONS = get_args(Action)


class PipeGroup(Spec):
    ids: list[Id] | None = None
    tag: str | None = None
    pattern: str | None = None
    actions: Annotated[list[Action], Field(min_length=1)] = ["size"]
    catalog: Reference | None = None
    roughness: Positive | None = None  # of a new pipe
    clean_cost_per_m: NonNegative | None = None
    clean_catalog: Reference | None = None
    clean_roughness: Positive | None = None
    max_diameter_mm: Positive | None = None
    useful_velocity_m_s: Positive | None = None
    split: bool = False
    start: Literal["largest", "built"] = "largest"

    @model_validator(mode="after")
    def _complete(self) -> "PipeGroup":
        if self.catalog is None and set(self.actions) - {"omit", "leave", "clean"}:
            raise ValueError("catalog is required")
        priced = self.clean_cost_per_m is not None or self.clean_catalog is not None
        if "clean" in self.actions and not (priced and self.clean_roughness):
            raise ValueError("clean needs clean_roughness, and clean_cost_per_m or clean_catalog")
        return self


def catalogs_of(
    group: PipeGroup, draft: Draft
) -> tuple[PipeCatalog | None, PipeCatalog | None, float]:
    """The catalogues for new pipes and for cleaning, and the largest diameter to offer."""
    catalog, cleaning = (
        None if name is None else draft.catalog(PipeCatalog, name)
        for name in (group.catalog, group.clean_catalog)
    )
    largest = group.max_diameter_mm or np.inf
    if catalog and group.useful_velocity_m_s:
        useful = draft.max_diameter_mm(group.useful_velocity_m_s)
        largest = min(largest, next((d for d in catalog.diameter_mm if d >= useful), np.inf))
    return catalog, cleaning, largest


def members(groups: Sequence[PipeGroup], network: Network) -> dict[int, int]:
    """Each pipe's group. Ids come before tags and patterns, and those before "all the rest"."""
    claims: dict[int, tuple[int, int]] = {}
    tags = network.tags("link")
    for g, group in enumerate(groups):
        ids = network.ids("pipe") if group.ids is None else group.ids
        if group.tag is not None:
            if group.tag not in tags.values():
                raise unknown("pipe tag", group.tag, tags.values())
            ids = [id_ for id_ in ids if tags.get(id_) == group.tag]
        if group.pattern is not None:
            ids = [id_ for id_ in ids if fnmatchcase(id_, group.pattern)]
        if not ids:
            raise InputError(f"group #{g + 1} has no pipes")
        rank = 2 if group.ids else int(group.tag is not None or group.pattern is not None)
        for id_ in ids:
            link = network.number("pipe", id_)
            other, other_rank = claims.get(link, (g, -1))
            if other_rank == rank:
                raise InputError(f"pipe {id_!r} is in groups #{other + 1} and #{g + 1}")
            if other_rank < rank:
                claims[link] = g, rank
    return {link: claims[link][0] for link in sorted(claims)}
