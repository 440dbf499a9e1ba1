"""The base of every table that users write: strict keys, other units, one-line errors."""

from collections.abc import Mapping
from functools import lru_cache
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.units import to_key

T = TypeVar("T")


def _text(value: object) -> object:
    return str(value) if type(value) is int else value


def _pair(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple | str) else [value]


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("the lower bound must come first")
    return bounds


Id = Annotated[str, BeforeValidator(_text)]
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, ge=1e-9, le=1e12)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Range = Annotated[
    tuple[NonNegative, NonNegative], BeforeValidator(_pair), AfterValidator(_ascending)
]
"""`[low, high]`, or one number to fix the value."""
Series = Annotated[list[NonNegative] | str, BeforeValidator(_listed), Field(min_length=1)]
"""One number, a list of them, or the name of a CSV file or workbook."""


class Spec(BaseModel):
    """A table of a user's file.

    A key may end in another unit: `_ft` for `_m`, and so on. Keys, and values that are one of a
    few keywords, may be in any letter case. Ids and names keep theirs.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _in_si(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        converted = {}
        for key, value in table.items():
            name, factor = to_key(str(key).lower(), cls.model_fields)
            if name is None:
                raise unknown("key", key, cls.model_fields)
            if name in converted:
                raise ValueError(f"{name} is given twice, in different units or letter case")
            value = _with_keywords(value, cls.model_fields[name].annotation)
            converted[name] = value if factor == 1 else _scaled(value, factor)
        return converted


def lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table whose keys are keywords, such as a solution's sections, with those in lower case.

    Raises:
        InputError: Two keys differ only in letter case.
    """
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{key.lower()} is given twice, in different letter case")
        lowered[key.lower()] = value
    return lowered


def _with_keywords(value: Any, annotation: Any) -> Any:
    """The value with each word that its type lists as a `Literal` spelt as it is there."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal and isinstance(value, str):
        return next((word for word in arguments if str(word).lower() == value.lower()), value)
    if origin is Annotated:
        return _with_keywords(value, arguments[0])
    if origin in (Union, UnionType) and str not in arguments:  # free text keeps its case
        for alternative in arguments:
            value = _with_keywords(value, alternative)
    elif origin is list and isinstance(value, list):
        return [_with_keywords(item, arguments[0]) for item in value]
    elif origin is dict and isinstance(value, dict):
        return {key: _with_keywords(item, arguments[1]) for key, item in value.items()}
    return value


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {key: _scaled(item, factor) for key, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, factor) for item in value]
    if type(value) in (int, float) and abs(value) < 1e300:
        return float(f"{value * factor:.12g}")
    return value


def validate(kind: type[T], data: object, place: str = "") -> T:
    """`data` as a `kind`, or an InputError of one line.

    Args:
        kind: A `Spec`, or any other type that pydantic checks.
        data: What the user gave.
        place: Where it stands, to start the message with.

    Raises:
        InputError: The first fault, with the keys that lead to it.
    """
    try:
        return _adapter(kind).validate_python(_with_keywords(data, kind))
    except ValidationError as error:
        # Of a union's complaints, the deepest is about what the user meant.
        found = error.errors()
        first = max((e for e in found if e["loc"][:1] == found[0]["loc"][:1]), key=_depth)
        steps = [place] if place else []
        for step in first["loc"]:
            if isinstance(step, int):
                steps.append(f"#{step + 1}")
            elif "[" not in step and step not in ("str", "constrained-float"):
                steps.append(step)
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("value_error", "missing"):
            cause += f", not {repr(first['input'])[:60]}"
        raise InputError(f"{' '.join(steps)}: {cause}" if steps else cause) from None


def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Building one costs far more than using it, so it is kept where the type can be hashed."""
    try:
        return _kept_adapter(kind)
    except TypeError:
        return TypeAdapter(kind)


_kept_adapter = lru_cache(maxsize=256)(TypeAdapter)


def _depth(error: Any) -> int:
    return len(error["loc"])
