"""Pipes: size, omit, leave, clean, duplicate or replace."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.base import AS_BUILT, Draft, Entries, Variable
from wdsenv.decisions.catalogs import PipeCatalog
from wdsenv.decisions.choices import SAME, TOLERANCE, Choices, Item, Option
from wdsenv.decisions.pipe_groups import (
    ACTIONS,
    PipeGroup,
    catalogs_of,
    members,
    offered_sizes,
    sharing,
)
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.schema import Positive, Spec

Shape = tuple[float, float, float, float]  # diameter and roughness, of a pipe and of its twin
NEARLY = 0.98  # of a size that the catalogue lacks, is enough to start from: 150 mm for 6 in
PLACEHOLDER_M = 0.001  # files mark a pipe that is yet to be built with a diameter below this


class PipeEntry(Spec):
    """What a solution says of one pipe."""

    action: str | None = None
    diameter_mm: Positive | None = None


class Pipes(Choices):
    """One variable a pipe, in file order; with `split`, one for the action and one for the size.

    `diameter_m`, `twin_diameter_m`, `roughness` and `twin_roughness` describe each option of each
    pipe, the twin being its duplicate. A diameter of 0 is not built. Pipes that share one size
    have the same options, and the variables of the first of them, which is their `leader`.
    """

    spec, entry, section, noun = PipeGroup, PipeEntry, "pipes", "pipe"

    def __init__(self, specs: Sequence[PipeGroup], draft: Draft) -> None:
        network = draft.network
        catalogs = [catalogs_of(group, draft) for group in specs]
        groups = members(specs, network)
        self.twins: dict[str, str] = {}
        self.placeholders = {
            network.link_ids[link] for link in groups if network.diameter_m[link] <= PLACEHOLDER_M
        }
        shared, place = sharing(specs, groups, network), {link: k for k, link in enumerate(groups)}
        self.leader: Ints = np.array([place[shared[link][0]] for link in groups])
        shapes, items = [], []
        for link, g in groups.items():
            catalog, cleaning, largest_mm = catalogs[g]
            own_mm = 1000 * network.diameter_m[shared[link]]
            left = network.link_ids[shared[link][0]] in draft.left
            with located(f"pipe {network.link_ids[link]!r}"):
                sizes = offered_sizes(specs[g], catalog, largest_mm, own_mm) if catalog else []
                item, shape = self._item(link, specs[g], catalog, cleaning, sizes, left, draft)
            items.append(item)
            shapes.append(shape)
        self.offer(items)
        self.diameter_m, self.roughness, self.twin_diameter_m, self.twin_roughness = (
            self.table([[option[k] for option in shape] for shape in shapes]) for k in range(4)
        )
        self._split([specs[g].split for g in groups.values()])

    def _item(
        self,
        link: int,
        group: PipeGroup,
        catalog: PipeCatalog | None,
        cleaning: PipeCatalog | None,
        sizes: list[int],
        left: bool,
        draft: Draft,
    ) -> tuple[Item, list[Shape]]:
        network, id_ = draft.network, draft.network.link_ids[link]
        old, rough, length = (
            network.diameter_m[link],
            network.roughness[link],
            network.length_m[link],
        )
        exists = network.in_service[link] and old > PLACEHOLDER_M
        new_rough = group.roughness or rough
        # Each option: its entry, its price and emissions a metre, and the pipe and its twin.
        rows: list[tuple[dict, float, float, Shape]] = []
        shape: Shape
        if left:
            priced = "size" in group.actions
            cost, emitted = price_near(catalog, old) if catalog and priced else (0.0, 0.0)
            rows.append(({"action": "leave"}, cost, emitted, (old, rough, 0, rough)))
        offered = set(() if left else group.actions)
        if group.ids is None and not exists and len(offered) > 1:
            offered.discard("duplicate")  # a pipe that is only drawn, among others that are not
        for action in (a for a in ACTIONS if a in offered):
            if action in ("omit", "leave"):
                rows.append(
                    ({"action": action}, 0, 0, (old * (action == "leave"), rough, 0, rough))
                )
            elif action == "clean":
                per_m = price_at(cleaning, old)[0] if cleaning else group.clean_cost_per_m
                shape = (old, group.clean_roughness or rough, 0, rough)
                rows.append(({"action": action}, per_m or 0, 0, shape))
            elif catalog and action == "keep":
                rows.append(
                    ({"action": action}, *price_at(catalog, old), (old, new_rough, 0, rough))
                )
            elif catalog:
                for k in sizes:
                    size = catalog.diameter_mm[k]
                    new = size / 1000, catalog.roughness[k] if catalog.roughness else new_rough
                    shape = (old, rough, *new) if action == "duplicate" else (*new, 0, rough)
                    emitted = catalog.emissions_kg_per_m[k] if catalog.emissions_kg_per_m else 0
                    entry = {"action": action, "diameter_mm": size}
                    rows.append((entry, catalog.cost_per_m[k], emitted, shape))
        shapes = [row[3] for row in rows]
        # A pipe that is closed for good opens only if it may be omitted, and is laid anew.
        laid = [bool(network.in_service[link]) or "diameter_mm" in row[0] for row in rows]
        columns = self._columns(link, np.array(shapes), np.array(laid), draft)

        def is_built(entry: dict) -> bool:
            if entry["action"] == "size":
                return abs(entry["diameter_mm"] / 1000 - old) <= TOLERANCE * old
            return entry["action"] in ("leave", "keep") or (
                entry["action"] == "omit" and not exists
            )

        options = [
            Option(
                entry,
                tuple(column[k] for column in columns.values()),
                price * length,
                emissions * length,
                changes=entry["action"] == "size" or not is_built(entry),
            )
            for k, (entry, price, emissions, _) in enumerate(rows)
        ]
        as_built = next((k for k, row in enumerate(rows) if is_built(row[0])), None)
        # A file's own sizes may be a published optimum, so sizing starts from them only if asked.
        from_built = as_built is not None and (
            group.start == "built" or not options[as_built].changes
        )
        start = as_built or 0 if from_built else len(options) - 1
        if as_built is None and group.start == "built" and exists:
            enough = (k for k, shape in enumerate(shapes) if shape[0] >= NEARLY * old)
            start = next(enough, start)
        if as_built is not None and options[as_built].changes:  # a size, which may be only near
            same = np.allclose(shapes[as_built][:2], (old, rough), rtol=SAME, atol=0)
            opened = "omit" in group.actions and not network.in_service[link]
            as_built = as_built if same and not opened else None
        return Item(id_, list(columns), options, as_built, start), shapes

    def _columns(
        self, link: int, shapes: Floats, laid: Bools, draft: Draft
    ) -> dict[Target, list[float]]:
        """The settings that tell a pipe's options apart, with the twin added to the network."""
        network, id_ = draft.network, draft.network.link_ids[link]
        old, rough = network.diameter_m[link], network.roughness[link]
        columns = {}
        for property_, values, file_value in (
            (Property.DIAMETER, np.where(shapes[:, 0] > 0, shapes[:, 0], old), old),
            (Property.ROUGHNESS, shapes[:, 1], rough),
        ):
            if (values != file_value).any():
                columns[Target(property_, id_)] = values.tolist()
        if not shapes[:, 0].all():
            columns[draft.editor.offer_pipe(id_)] = (1.0 * laid * (shapes[:, 0] > 0)).tolist()
        if shapes[:, 2].any():
            if not network.in_service[link] or old <= PLACEHOLDER_M:
                raise InputError("cannot be duplicated: it is closed or has no diameter")
            built = draft.editor.duplicate_pipe(id_)
            self.twins[id_] = twin = built.id
            sizes = np.where(shapes[:, 2] > 0, shapes[:, 2], shapes[:, 2].max())
            columns[Target(Property.DIAMETER, twin)] = sizes.tolist()
            columns[Target(Property.ROUGHNESS, twin)] = shapes[:, 3].tolist()
            columns[built] = (1.0 * (shapes[:, 2] > 0)).tolist()
        return columns

    def _split(self, split: list[bool]) -> None:
        """`columns[item]` are its action and size variables, `codes[item, option]` their values."""
        width = self.cost_table.shape[1]
        variables: list[Variable] = []
        self.columns: Ints = np.zeros((len(split), 2), np.int64)
        self.codes: Ints = np.tile(np.arange(width)[:, None], (len(split), 1, 2))
        self._option = (
            np.tile(np.arange(width), (len(split), len(ACTIONS), 1)) if any(split) else None
        )
        starts = np.zeros(len(split), np.int64)  # of pipes that share a size, the largest's
        np.maximum.at(starts, self.leader, [item.start for item in self.items])
        for at, (item, variable) in enumerate(zip(self.items, self.variables)):
            if (leader := self.leader[at]) != at:
                self.columns[at], self.codes[at] = self.columns[leader], self.codes[leader]
                if self._option is not None:
                    self._option[at] = self._option[leader]
                continue
            self.columns[at] = len(variables), len(variables) + split[at]
            if self._option is None or not split[at]:
                variables.append(replace(variable, start=int(starts[at])))
                continue
            names = [option.entry["action"] for option in item.options]
            actions = list(dict.fromkeys(names))
            sizes = max(names.count(name) for name in actions)
            for k, name in enumerate(names):
                action, size = self.codes[at, k] = actions.index(name), k - names.index(name)
                self._option[at, action, size:] = k
            action, size = self.codes[at, starts[at]].tolist()
            name, last = variable.name, len(actions) - 1
            variables.append(
                Variable(f"{name} action", 0, last, action, ordered=False, item=item.id)
            )
            variables.append(Variable(f"{name} size", 0, sizes - 1, size, item=item.id))
        self.variables = variables

    def picks(self, X: Floats) -> Floats:
        """Each pipe's option in each design.

        Args:
            X: Full designs, a row each.

        Returns:
            (designs, pipes).
        """
        if self._option is None:
            own = X[:, self.span]
            shares = len(self.variables) < len(self.items)
            return own.take(self.columns[:, 0], axis=1) if shares else np.ascontiguousarray(own)
        codes = X[:, self.span].astype(int)
        action = codes[:, self.columns[:, 0]] * (self.columns[:, 0] != self.columns[:, 1])
        options = self._option[np.arange(len(self.items)), action, codes[:, self.columns[:, 1]]]
        return np.ascontiguousarray(options, dtype=float)

    def variables_for(self, picks: Ints) -> Floats:
        """The inverse of `picks`. Pipes that share a size take the last option of any of them.

        Args:
            picks: (designs, pipes).

        Returns:
            This decision's part of each design.
        """
        if (self.leader != np.arange(len(self.leader))).any():
            last = picks.copy()
            np.maximum.at(last.T, self.leader, picks.T)
            picks = last[:, self.leader]
        own = np.empty((len(picks), len(self.variables)))
        own[:, self.columns] = self.codes[np.arange(len(self.items)), picks]
        return own

    def encode(self, entries: Entries) -> list[float]:
        """The variables for a solution's pipes. Those that it does not name stay as built.

        Args:
            entries: An action and a size, by id.

        Returns:
            The variables, with `AS_BUILT` where no option is the pipe as it is.

        Raises:
            InputError: If an entry is not on offer, or pipes that share a size are given two.
        """
        picks = np.array(super().encode(entries), int)
        # Pipes that share a size but differ today can only all stay as they are.
        apart = np.isin(self.leader, self.leader[picks != picks[self.leader]])
        for at in np.flatnonzero(apart).tolist():
            if self.items[at].id in entries:
                others = np.flatnonzero((self.leader == self.leader[at]) & (picks != picks[at]))
                pair = f"{self.items[at].id} and {self.items[int(others[0])].id}"
                raise InputError(f"{pair} share one size, so both need the same entry")
        left = (picks == AS_BUILT) | apart
        for item in (item for item, is_left in zip(self.items, left) if is_left and entries):
            if item.id in self.placeholders:
                raise InputError(f"{item.id}: must be named: the network file gives it no size")
        own = self.variables_for(np.where(left, 0, picks)[None])[0]
        own[self.columns[left]] = AS_BUILT
        return own.tolist()


def price_at(catalog: PipeCatalog, diameter_m: float) -> tuple[float, float]:
    """The cost and the emissions of a metre of pipe of a listed diameter.

    Args:
        catalog: The prices.
        diameter_m: The pipe's size.

    Returns:
        The cost, and the kilograms of CO2-e.

    Raises:
        InputError: If the diameter is not listed.
    """
    k = int(np.argmin(np.abs(np.array(catalog.diameter_mm) - 1000 * diameter_m)))
    if abs(catalog.diameter_mm[k] - 1000 * diameter_m) > TOLERANCE * catalog.diameter_mm[k]:
        raise InputError(
            f"its {1000 * diameter_m:g} mm is not in the catalogue; "
            f"the nearest is {catalog.diameter_mm[k]:g}"
        )
    return catalog.cost_per_m[k], catalog.emissions_kg_per_m[k] if catalog.emissions_kg_per_m else 0


def price_near(catalog: PipeCatalog, diameter_m: float) -> tuple[float, float]:
    """The same for any diameter: interpolated, and in proportion beyond the catalogue's ends.

    Args:
        catalog: The prices.
        diameter_m: The pipe's size.

    Returns:
        The cost, and the kilograms of CO2-e.
    """
    size_mm, sizes = 1000 * diameter_m, catalog.diameter_mm
    beyond = size_mm / min(max(size_mm, sizes[0]), sizes[-1])
    columns = catalog.cost_per_m, catalog.emissions_kg_per_m or [0.0] * len(sizes)
    cost, emissions = (beyond * float(np.interp(size_mm, sizes, column)) for column in columns)
    return cost, emissions
