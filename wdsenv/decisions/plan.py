"""All of a problem's decisions together: from `x` to settings, costs and solutions."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.decisions import DECISIONS
from wdsenv.decisions.base import AS_BUILT, Decision, Draft, Variable
from wdsenv.decisions.generators import Generators
from wdsenv.decisions.space import Space
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics.targets import COMMANDS
from wdsenv.loadings import precedence
from wdsenv.loadings.spec import Loading
from wdsenv.schema import lower_keys, validate

SOLUTION_FORMAT = 1


class Plan:
    """Methods take full designs, which include the fixed variables: see `full`."""

    def __init__(
        self,
        tables: Mapping[str, Sequence[Any]],
        draft: Draft,
        left: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        """Build the decisions of `tables`. `left` names each table's items that stay as built."""
        self.decisions: dict[str, Decision] = {}
        variables: list[Variable] = []
        self._table_of: list[str] = []  # each variable
        for name, kind in DECISIONS.items():
            if not tables.get(name):
                continue
            draft.left = set((left or {}).get(name, ()))
            with located(name):
                decision = kind(tables[name], draft)
            if decision.variables:
                decision.span = slice(len(variables), len(variables) + len(decision.variables))
                self.decisions[name] = decision
                variables += decision.variables
                self._table_of += [name] * len(decision.variables)
                draft.decisions.append(decision)
        self.candidates, self.find = draft.candidates, draft.find
        self.free = np.flatnonzero([v.low < v.high for v in variables])
        self.space = Space([variables[j] for j in self.free])
        self._template = np.array([v.start for v in variables], dtype=float)
        self._all = draft.decisions
        self.targets = list(dict.fromkeys(t for decision in self._all for t in decision.targets))
        column = {target: j for j, target in enumerate(self.targets)}
        self._columns = [np.array([column[t] for t in d.targets], dtype=int) for d in self._all]
        self._overlap = sum(map(len, self._columns)) > len(self.targets)
        # A duplicate that no decision commands is commanded like its original.
        copies = {
            target._replace(id=follower): column[target]
            for target in self.targets
            if target.property in COMMANDS
            for follower in draft.editor.followers(target.id)
        }
        self.targets += copies
        self._copied = list(copies.values())
        draft.editor.finish()
        self._contested = precedence.contested(self.targets)

    def full(self, X: Floats) -> Floats:
        """Designs of free variables, with the fixed ones put in."""
        if len(self.free) == len(self._template):
            return X
        full = np.tile(self._template, (len(X), 1))
        full[:, self.free] = X
        return full

    def left_as_built(self, x: Floats) -> dict[str, list[str]]:
        """For each table, the items that a design's free variables mark as AS_BUILT."""
        left: dict[str, dict[str, None]] = {}
        for j in np.flatnonzero(x == AS_BUILT).tolist():
            if item := self.space.variables[j].item:
                left.setdefault(self._table_of[self.free[j]], {})[item] = None
        return {name: list(items) for name, items in left.items()}

    def is_all_left(self, table: str, items: Collection[str]) -> bool:
        """Whether these items are all that a table of schedules decides."""
        decision = self.decisions[table]
        return decision.scheduled and {v.item for v in decision.variables} <= set(items)

    def middle_cost(self) -> float:
        """With every variable halfway: a scale for cost, since as built it may be 0."""
        return float(
            self.cost(self.full(self.space.from_unit(np.full((1, len(self.space)), 0.5))))[0]
        )

    def settings(self, X: Floats, loading: Loading) -> Floats:
        """The value of each of `targets` under a loading: (designs, targets)."""
        values = self._decided(X, loading)
        precedence.overrule(loading, self._contested, values)
        return values

    def _decided(self, X: Floats, loading: Loading) -> Floats:
        if len(self._all) == 1:
            return self._all[0].settings(X, loading)
        values = np.full((len(X), len(self.targets)), np.nan)
        for decision, columns in zip(self._all, self._columns):
            own = decision.settings(X, loading)
            values[:, columns] = (
                np.where(np.isnan(own), values[:, columns], own) if self._overlap else own
            )
        if self._copied:
            values[:, -len(self._copied) :] = values[:, self._copied]
        return values

    def cost(self, X: Floats) -> Floats:
        """Each design's capital cost."""
        if len(self._all) == 1:
            return self._all[0].cost(X)
        return sum((decision.cost(X) for decision in self._all), np.zeros(len(X)))

    def emissions(self, X: Floats) -> Floats:
        """What building each design emits, in kg CO2-e a year."""
        return sum((decision.emissions(X) for decision in self._all), np.zeros(len(X)))

    def running_in_outage(self, X: Floats, pumps: Sequence[str]) -> Floats:
        """(designs, pumps): 1 for each pump that has a generator."""
        generators = self.find(Generators)
        backed = generators.backed_kw(X) if generators else {}
        running = [backed.get(pump, np.zeros(len(X))) > 0 for pump in pumps]
        return np.array(running, dtype=float).reshape(len(pumps), len(X)).T

    def decode(self, x: Floats) -> dict[str, Any]:
        """One design as a solution."""
        return {decision.section: decision.decode(x) for decision in self._all}

    def encode(self, solution: object) -> Floats:
        """The free variables of a solution."""
        sections = lower_keys(validate(dict[str, Any], solution, "a solution"))
        if (version := sections.pop("format", SOLUTION_FORMAT)) != SOLUTION_FORMAT:
            raise InputError(f"solution format {version!r} needs a newer wdsenv")
        for decision in self._all:
            sections = decision.restated(sections)
        known = [decision.section for decision in self._all]
        for name, entries in sections.items():
            if name not in known and (
                entries or name not in (d.section for d in DECISIONS.values())
            ):
                raise unknown("section", name, known)
        x: list[float] = []
        for decision in self._all:
            with located(decision.section):
                x += decision.encode(validate(dict[str, Any], sections.get(decision.section, {})))
        return np.array(x, dtype=float)[self.free]
