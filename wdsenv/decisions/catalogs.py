"""Price lists: columns of equal length, sorted by their first."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from wdsenv.schema import Id, NonNegative, Positive, Spec

MAX_SIZES = 200
Sizes = Annotated[list[Positive], Field(min_length=1, max_length=MAX_SIZES)]
Reference = str | dict[str, Any]  # a name in [catalogs], a CSV file, or the table itself


class Catalog(Spec):
    """Columns of equal length, with one row for each thing on offer."""

    @model_validator(mode="after")
    def _sort(self) -> Self:
        columns = {name: column for name, column in self if column is not None}
        key, first = next(iter(columns.items()))
        for name, column in columns.items():
            if len(column) != len(first):
                raise ValueError(f"{name} has {len(column)} values and {key} has {len(first)}")
        if len(set(first)) < len(first):
            raise ValueError(
                f"{key} {next(v for v in first if first.count(v) > 1)} is listed twice"
            )
        order = sorted(range(len(first)), key=first.__getitem__)
        for column in columns.values():
            column[:] = [column[i] for i in order]
        return self


class PipeCatalog(Catalog):
    """Pipe sizes and what a metre of each costs."""

    diameter_mm: Sizes
    cost_per_m: list[NonNegative]
    roughness: list[Positive] | None = None
    emissions_kg_per_m: list[NonNegative] | None = None


class VolumeCatalog(Catalog):
    """Tank volumes and their prices."""

    volume_m3: Sizes
    cost: list[NonNegative]


class ValveCatalog(Catalog):
    """Valve sizes and their prices."""

    diameter_mm: Sizes
    cost: list[NonNegative]


class GeneratorCatalog(Catalog):
    """Generator ratings and their prices."""

    power_kw: Sizes
    cost: list[NonNegative]


class PumpCatalog(Catalog):
    """Pump models: each one's curve, rated power and price."""

    power_kw: Sizes
    model: list[Id]
    flow_l_s: list[list[NonNegative]]
    head_m: list[list[NonNegative]]
    cost: list[NonNegative]

    @model_validator(mode="after")
    def _sort(self) -> Self:
        """Models keep their order, since several may share a power."""
        if len({len(column) for _, column in self}) > 1 or len(set(self.model)) < len(self.model):
            raise ValueError("each model needs its own name and one value in every column")
        for model, flows, heads in zip(self.model, self.flow_l_s, self.head_m):
            falling = flows == sorted(set(flows)) and heads == sorted(set(heads), reverse=True)
            if len(flows) != len(heads) or not (falling and any(flows) and any(heads)):
                raise ValueError(f"model {model}: each flow needs a head, falling as flow rises")
        return self
