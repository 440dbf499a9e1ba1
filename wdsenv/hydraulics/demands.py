"""Junctions' demand categories, as something that a run can set: for fires and for cut-offs."""

from collections.abc import Sequence

from wdsenv.hydraulics import edits
from wdsenv.hydraulics.calls import Call, Function
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.settings import CHANGES, Change, Memory, Text
from wdsenv.hydraulics.targets import Property, Target


def base_demands(network: Network) -> dict[Target, float]:
    """Every demand category of every junction.

    Args:
        network: Any network.

    Returns:
        Each one's base demand in m3/s, before its pattern and the demand multiplier.
    """
    listed: dict[str, list[str]] = {}
    for row in network.inp.rows("DEMANDS"):
        listed.setdefault(row.tokens[0], []).append(row.tokens[1])
    return {
        Target(Property.BASE_DEMAND, row.tokens[0], category): float(base) * network.units.flow
        for row in network.inp.rows("JUNCTIONS")
        for category, base in enumerate(listed.get(row.tokens[0], [row.word(2) or "0"]))
    }


def with_hydrants(network: Network, junctions: Sequence[str]) -> Network:
    """Give junctions a last demand category, of 0 and with a flat pattern.

    Args:
        network: Any network.
        junctions: Their ids.

    Returns:
        A network that behaves as this one does.
    """
    inp = network.inp.copy()
    flat = edits.add_pattern(inp, "fire", [1.0])
    listed = {row.tokens[0] for row in inp.rows("DEMANDS")}
    for id_ in junctions:
        if id_ not in listed:  # a junction's first row in [DEMANDS] replaces its own demand
            inp.add("DEMANDS", id_, *(inp.row("JUNCTIONS", id_).tokens[2:4] or ["0"]))
        inp.add("DEMANDS", id_, 0, flat)
    return Network(inp)


class _BaseDemand(Change):
    def to_memory(self, memory: Memory, target: Target) -> list[Call]:
        node, scale = memory.network.number("junction", target.id) + 1, memory.scale(target)
        return [Call(Function.BASE_DEMAND, node, target.part + 1, scale=scale, remembered=True)]

    def to_text(self, text: Text, target: Target, value: float) -> None:
        if rows := [row for row in text.inp.rows("DEMANDS") if row.tokens[0] == target.id]:
            rows[target.part].set(1, value)
        else:
            text.inp.row("JUNCTIONS", target.id).set(2, value)


CHANGES[Property.BASE_DEMAND] = _BaseDemand()
