"""The [[pipes]] tables of a problem file, and the pipes and catalogues that they mean."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field, model_validator

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Draft
from wdsenv.decisions.catalogs import PipeCatalog, Reference
from wdsenv.decisions.choices import TOLERANCE
from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.graph import runs_in_series
from wdsenv.hydraulics.network import Network
from wdsenv.schema import Id, NonNegative, Positive, Spec

Action = Literal["omit", "leave", "keep", "clean", "size", "duplicate", "replace"]
ACTIONS = get_args(Action)


class PipeGroup(Spec):
    """One [[pipes]] table: which pipes, and what may be done with them."""

    ids: list[Id] | None = None
    tag: str | None = None
    pattern: str | None = None
    actions: Annotated[list[Action], Field(min_length=1)] = ["size"]
    catalog: Reference | None = None
    roughness: Positive | None = None  # of a new pipe
    clean_cost_per_m: NonNegative | None = None
    clean_catalog: Reference | None = None
    clean_roughness: Positive | None = None
    min_diameter_mm: Positive | None = None  # but a pipe may keep a smaller size of its own
    max_diameter_mm: Positive | None = None
    useful_velocity_m_s: Positive | None = None
    same_size: bool | Literal["tag", "runs"] = False
    split: bool = False
    start: Literal["largest", "built"] = "largest"

    @model_validator(mode="after")
    def _complete(self) -> "PipeGroup":
        if self.catalog is None and set(self.actions) - {"omit", "leave", "clean"}:
            raise ValueError("catalog is required")
        priced = self.clean_cost_per_m is not None or self.clean_catalog is not None
        if "clean" in self.actions and not (priced and self.clean_roughness):
            raise ValueError("clean needs clean_roughness, and clean_cost_per_m or clean_catalog")
        if (self.min_diameter_mm or 0) > (self.max_diameter_mm or np.inf):
            raise ValueError("min_diameter_mm is larger than max_diameter_mm")
        return self


def catalogs_of(
    group: PipeGroup, draft: Draft
) -> tuple[PipeCatalog | None, PipeCatalog | None, float]:
    """The catalogues for new pipes and for cleaning, and the largest diameter to offer.

    Args:
        group: A [[pipes]] table.
        draft: Finds catalogues by name.

    Returns:
        Each catalogue or None, and the diameter in millimetres.

    Raises:
        InputError: If a catalogue cannot be read.
    """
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
    """Each pipe's group. Ids come before tags and patterns, and those before "all the rest".

    Args:
        groups: The [[pipes]] tables.
        network: The network as built.

    Returns:
        The place of each pipe's table, by link and in file order.

    Raises:
        InputError: If a table has no pipes, or two claim one pipe alike.
    """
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


def sharing(
    groups: Sequence[PipeGroup], group_of: dict[int, int], network: Network
) -> dict[int, list[int]]:
    """Which pipes take one and the same option.

    Args:
        groups: The [[pipes]] tables.
        group_of: What `members` gave.
        network: The network as built.

    Returns:
        For each pipe's link, the links that share its option, in file order and with itself.
    """
    shared, tags = {}, network.tags("link")
    for g, group in enumerate(groups):
        links = [link for link, own in group_of.items() if own == g]
        keys: Sequence[object] = [True] * len(links) if group.same_size else links
        if group.same_size == "runs":
            keys = runs_in_series(network, np.array(links, dtype=np.int64)).tolist()
        elif group.same_size == "tag":
            keys = [tags.get(network.link_ids[link], link) for link in links]
        sets: dict[object, list[int]] = {}
        for link, key in zip(links, keys):
            shared[link] = sets.setdefault(key, [])
            shared[link].append(link)
    return shared


def offered_sizes(
    group: PipeGroup, catalog: PipeCatalog, largest_mm: float, own_mm: Floats
) -> list[int]:
    """The places in a catalogue of the sizes that some pipes may be given.

    Args:
        group: Their table.
        catalog: Its catalogue.
        largest_mm: The largest size to offer. The smallest that is allowed always is.
        own_mm: The pipes' sizes today, which they may keep even below `min_diameter_mm`.

    Returns:
        At least one place, in ascending order.

    Raises:
        InputError: If the whole catalogue is below `min_diameter_mm`.
    """
    sizes = np.array(catalog.diameter_mm)
    allowed = sizes >= (group.min_diameter_mm or 0) * (1 - TOLERANCE)
    if not allowed.any():
        raise InputError(f"min_diameter_mm is above the catalogue's largest, {sizes[-1]:g}")
    kept = ~allowed & (np.abs(sizes[:, None] - own_mm) <= TOLERANCE * own_mm).any(axis=1)
    return np.flatnonzero(kept | allowed & (sizes <= max(largest_mm, sizes[allowed][0]))).tolist()
