"""The search space: the bounds and kinds of a problem's variables, as arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.base import AS_BUILT, Variable
from wdsenv.errors import InputError
from wdsenv.jit import compiled


@compiled(inline="always")
def _allowed(value: float, lower: float, upper: float, integer: bool) -> bool:
    return (lower <= value) & (value <= upper) & ((value == np.floor(value)) | (not integer))


@compiled
def _first_outside(X: Floats, lower: Floats, upper: Floats, integer: Bools) -> int:
    for row in range(len(X)):
        allowed = 0  # counting, with no early exit, lets the compiler use vector instructions
        for j in range(len(lower)):
            allowed += _allowed(X[row, j], lower[j], upper[j], integer[j])
        for j in range(len(lower) if allowed < len(lower) else 0):
            if not _allowed(X[row, j], lower[j], upper[j], integer[j]):
                return row * len(lower) + j
    return -1


class LeftAsBuilt(InputError):
    """A design holds the marker AS_BUILT, which only a `Problem` knows how to score."""


class Space:
    """A problem's variables. Each array has one entry a variable.

    Attributes:
        variables: Their names and kinds.
        lower: The least value.
        upper: The greatest value.
        start: A design from which search may begin.
        integer: Whether it takes whole numbers only.
        ordered: Whether neighbouring values have similar effects, as sizes do.
        series: The columns of each schedule, in the order of its periods.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.lower, self.upper, self.start = (
            np.array([getattr(v, name) for v in variables], dtype=float)
            for name in ("low", "high", "start")
        )
        self.integer = np.array([v.integer for v in variables], dtype=bool)
        self.ordered = np.array([v.ordered for v in variables], dtype=bool)
        series: dict[str, list[int]] = {}
        for j, variable in enumerate(variables):
            if variable.series:
                series.setdefault(variable.series, []).append(j)
        self.series: list[Ints] = [np.array(columns) for columns in series.values()]

    def __len__(self) -> int:
        return len(self.variables)

    def check(self, designs: ArrayLike) -> Floats:
        """Designs as a matrix of floats, or an error that names the first bad value."""
        try:
            X = np.array(designs, dtype=float, ndmin=2, order="C", copy=None)
        except (ValueError, TypeError, OverflowError):
            raise InputError("designs must be numbers, a row of equal length each") from None
        if X.ndim != 2 or X.shape[1] != len(self):
            raise InputError(
                f"a design has {len(self)} variables, but the shape given is {X.shape}"
            )
        at = _first_outside(X, self.lower, self.upper, self.integer)
        if at >= 0:
            row, j = divmod(at, len(self))
            if X[row, j] == AS_BUILT and self.variables[j].item:
                raise LeftAsBuilt(
                    f"design {row}: {self.variables[j].name} is left as built, which is outside "
                    "the search space; use problem.evaluate, or problem.narrowed first"
                )
            raise InputError(f"design {row}, x[{j}]: {self.variables[j].refusal(X[row, j])}")
        return X

    def from_unit(self, U: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """Map [0, 1] onto each variable, giving every whole number an equal share."""
        lower, upper, integer = self.lower[columns], self.upper[columns], self.integer[columns]
        X = lower + U * (upper - lower + integer)
        return np.minimum(np.where(integer, np.floor(X), X), upper)

    def to_unit(self, X: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """The inverse of `from_unit`; a whole number maps to the middle of its share."""
        lower, upper, integer = self.lower[columns], self.upper[columns], self.integer[columns]
        return (X - lower + integer / 2) / (upper - lower + integer)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` designs, drawn evenly from the whole space."""
        return self.from_unit(rng.random((count, len(self))))

    def listed(self, x: Floats) -> list[float]:
        """A design for JSON, with whole numbers written as such."""
        return [int(v) if whole else v for v, whole in zip(x.tolist(), self.integer.tolist())]
