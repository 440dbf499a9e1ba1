"""Pumps: replace an existing one, or add one beside it, from a catalogue of models."""

from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.decisions.base import Draft
from wdsenv.decisions.catalogs import PumpCatalog, Reference
from wdsenv.decisions.choices import Choices, Item, Option
from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.units import WATER_KN_M3
from wdsenv.loadings.spec import Percent
from wdsenv.schema import Id, Spec


class PumpGroup(Spec):
    """A [[pumps]] table."""

    replace: list[Id] = []
    add: dict[str, Id] = {}  # a new pump's id: the pump that it stands beside
    catalog: Reference
    models: list[Id] | None = None
    efficiency_percent: Percent | None = None
    optional: bool = True


class PumpEntry(Spec):
    """What a solution says of one pump."""

    model: Id


class Pumps(Choices):
    """One variable a pump: its model. An added pump obeys the controls of the one beside it."""

    spec, entry, section, noun, ordered = PumpGroup, PumpEntry, "pumps", "pump", False

    def __init__(self, specs: Sequence[PumpGroup], draft: Draft) -> None:
        self.listed_kw: dict[str, float] = {}  # by model
        self.option_kw: dict[str, list[float]] = {}  # by pump, for each option
        items = [item for group in specs for item in self._items(group, draft)]
        if not items and not draft.left:
            raise InputError("name pumps to replace or to add")
        self.offer(items)

    def _items(self, group: PumpGroup, draft: Draft) -> list[Item]:
        network, editor = draft.network, draft.editor
        catalog = draft.catalog(PumpCatalog, group.catalog)
        self.listed_kw |= dict(zip(catalog.model, catalog.power_kw))
        models, curves = [], []
        for model in group.models or catalog.model:
            if model not in catalog.model:
                raise unknown("pump model", model, catalog.model)
            models.append(k := catalog.model.index(model))
            flow_m3_s = [flow / 1000 for flow in catalog.flow_l_s[k]]
            curves.append(editor.add_head_curve(f"model_{model}", flow_m3_s, catalog.head_m[k]))
        percent = group.efficiency_percent
        efficiency = editor.add_efficiency_curve(percent) if percent else ""
        items = []
        for id_, beside in [*((id_, id_) for id_ in group.replace), *group.add.items()]:
            pump, new = network.number("pump", beside), id_ in group.add
            if id_ in draft.left:
                continue
            if not network.head_curve[pump]:
                raise InputError(f"pump {beside!r} has a constant power, not a curve to replace")
            targets = [
                Target(Property.HEAD_CURVE, id_, choices=(network.head_curve[pump], *curves)),
                Target(
                    Property.EFFICIENCY_CURVE,
                    id_,
                    choices=(network.efficiency_curve[pump], efficiency),
                ),
            ]
            if new:
                targets.append(editor.duplicate_pump(beside, id_))
            options = [Option({"model": "none"}, (0, 0, 0)[: len(targets)], changes=False)]
            options += [
                Option({"model": catalog.model[k]}, (at, 1, 1)[: len(targets)], catalog.cost[k])
                for at, k in enumerate(models, 1)
            ]
            power = [0 if new else rated_kw(network, pump, self.listed_kw)]
            power += [catalog.power_kw[k] for k in models]
            skip = int(not group.optional)
            self.option_kw[id_] = power[skip:]
            items.append(Item(id_, targets, options[skip:], None if skip else 0, 0))
        return items

    def power_kw(self, X: Floats) -> dict[str, Floats]:
        """The rated power of each pump here; 0 for one that is not built."""
        picks = self.picks(X).astype(int).T
        return {
            id_: np.array(power)[pick] for (id_, power), pick in zip(self.option_kw.items(), picks)
        }


def duty_point(network: Network, pump: int) -> tuple[float, float]:
    """The flow and head at which a pump's curve gives the most power."""
    flow, head = network.curve(network.head_curve[pump]).T
    if len(flow) == 1:  # EPANET's own curve through a design point
        flow, head = flow[0] * np.array([0, 1, 2.0]), head[0] * np.array([4 / 3, 1, 0])
    flows = np.linspace(flow[0], flow[-1], 2001)
    heads = np.interp(flows, flow, head)
    if len(flow) == 3 and flow[0] == 0:
        exponent = np.log((head[0] - head[2]) / (head[0] - head[1])) / np.log(flow[2] / flow[1])
        heads = head[0] - (head[0] - head[1]) * (flows / flow[1]) ** exponent
    best = np.argmax(flows * heads)
    return float(flows[best]), float(heads[best])


def rated_kw(network: Network, pump: int, listed_kw: dict[str, float]) -> float:
    """An existing pump's power: that of the model named like its curve, or its curve's most."""
    curve = network.head_curve[pump]
    if curve in listed_kw:
        return listed_kw[curve]
    if not curve:
        kw = network.constant_power[pump] * (1 if network.units.length == 1 else 0.7457)
        return kw / network.efficiency
    return WATER_KN_M3 * float(np.prod(duty_point(network, pump))) / network.efficiency
