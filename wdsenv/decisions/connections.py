"""Alternative ways to connect a district: which pipes are laid, and which valves act."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from wdsenv.decisions.base import Draft, once_each
from wdsenv.decisions.catalogs import PipeCatalog, Reference
from wdsenv.decisions.choices import Choices, Item, Option
from wdsenv.decisions.pipes import price_at
from wdsenv.errors import InputError
from wdsenv.hydraulics.targets import OPEN, Property, Target
from wdsenv.schema import Id, Positive, Spec


class Alternative(Spec):
    """One way to connect a district."""

    name: Id
    pipes: list[Id]
    bypass: list[Id] = []  # valves of [[valves]] that stand fully open


class Connection(Spec):
    """A [[connections]] table."""

    id: Id
    options: Annotated[list[Alternative], Field(min_length=1)]
    catalog: Reference  # prices the pipes at their diameters in the file
    roughness: Positive | None = None


class ConnectionEntry(Spec):
    """What a solution says of one connection."""

    option: Id


class Connections(Choices):
    """One variable a connection. The pipes of the other alternatives are not built."""

    spec, entry, section, noun = Connection, ConnectionEntry, "connections", "connection"
    ordered = False

    def __init__(self, specs: Sequence[Connection], draft: Draft) -> None:
        self.offer([_item(spec, draft) for spec in specs if spec.id not in draft.left])


def _item(spec: Connection, draft: Draft) -> Item:
    network, catalog = draft.network, draft.catalog(PipeCatalog, spec.catalog)
    once_each("option", (option.name for option in spec.options))
    pipes = {id_: network.number("pipe", id_) for option in spec.options for id_ in option.pipes}
    valves = [
        Target(Property.VALVE, id_) for id_ in sorted({v for o in spec.options for v in o.bypass})
    ]
    for valve in valves:
        if not any(valve in decision.targets for decision in draft.decisions):
            raise InputError(f"valve {valve.id!r} must be in a [[valves]] table to be bypassed")
    options = []
    for option in spec.options:
        laid = [pipes[id_] for id_ in option.pipes]
        prices = [
            network.length_m[k] * a for k in laid for a in price_at(catalog, network.diameter_m[k])
        ]
        values = (
            *(float(id_ in option.pipes) for id_ in pipes),
            *(spec.roughness or network.roughness[link] for link in pipes.values()),
            *(OPEN if valve.id in option.bypass else math.nan for valve in valves),
        )
        options.append(Option({"option": option.name}, values, sum(prices[::2]), sum(prices[1::2])))
    targets = [draft.editor.offer_pipe(id_) for id_ in pipes]
    targets += [Target(Property.ROUGHNESS, id_) for id_ in pipes]
    return Item(spec.id, targets + valves, options, None, len(options) - 1)
