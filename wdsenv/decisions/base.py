"""What every kind of decision provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.editor import Editor
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.settings import Target
from wdsenv.loadings.spec import Loading
from wdsenv.schema import Spec

D = TypeVar("D", bound="Decision")
Entries = dict[str, Any]  # a solution's section: what each id becomes
# In place of an item's variables: it stays as the file has it, which no value of theirs can say.
AS_BUILT = -9999


@dataclass(frozen=True)
class Variable:
    """One entry of `x`. With `low == high` it is fixed, and left out of `x`."""

    name: str
    low: float
    high: float
    start: float  # in the design that search may begin from
    integer: bool = True
    ordered: bool = True  # whether neighbouring values have similar effects
    series: str = ""  # the schedule that it belongs to, if any
    period: int = 0
    item: str = ""  # the id of what it decides, if that can be left as built: see AS_BUILT

    def refusal(self, value: float) -> str:
        """Why a value is not allowed, as a message."""
        kind = "a whole number" if self.integer else "a number"
        return f"{self.name} must be {kind} from {self.low:g} to {self.high:g}, not {value:g}"


@dataclass
class Draft:
    """What decisions are built from. They state their changes to the network to `editor`."""

    network: Network
    inp: InpFile
    period_s: int
    catalog: Callable[[Any, Any], Any]  # (a table's class, a name or an inline table) -> the table
    max_diameter_mm: Callable[[float], float]  # the largest useful diameter at a velocity
    tank_elevations_m: Callable[[Iterable[str]], tuple[float, float]]  # useful ones at these sites
    decisions: list["Decision"] = field(default_factory=list)
    candidates: dict[str, Target] = field(default_factory=dict)  # link: the target that builds it
    refined: bool = False  # whether EPANET's steps were shortened to fit the periods
    max_starts: int | None = None  # of a pump in a day, from [constraints]
    left: Collection[str] = ()  # the items that the decision being built must leave as built

    def __post_init__(self) -> None:
        self.editor = Editor(self.network, self.inp)
        self.editor.candidates = self.candidates

    def find(self, kind: type[D]) -> D | None:
        """The decision of this kind, if it has been built already."""
        return next((d for d in self.decisions if isinstance(d, kind)), None)


class Decision(ABC):
    """All the tables of one kind. Methods get whole designs, a row each; `span` is their part."""

    spec: ClassVar[type[Spec]]
    section: ClassVar[str]  # in a solution
    scheduled: ClassVar[bool] = False
    variables: list[Variable]
    targets: list[Target]
    span: slice

    @abstractmethod
    def __init__(self, specs: Sequence[Any], draft: Draft) -> None: ...

    @abstractmethod
    def settings(self, X: Floats, loading: Loading) -> Floats:
        """The value of each target. NaN leaves it to an earlier decision."""

    @abstractmethod
    def encode(self, entries: Entries) -> list[float]:
        """Its variables for a solution's section. What that does not name stays as built."""

    @abstractmethod
    def decode(self, x: Floats) -> Entries:
        """The inverse of `encode`, for one design."""

    def restated(self, sections: dict[str, Any]) -> dict[str, Any]:
        """A solution, with what this decision can also read put into its own section."""
        return sections

    def costs(self, x: Floats) -> dict[str, float]:
        """The cost of each item of one design."""
        return {}

    def cost(self, X: Floats) -> Floats:
        """Each design's capital cost."""
        return np.array([sum(self.costs(x).values()) for x in X], dtype=float)

    def emissions(self, X: Floats) -> Floats:
        """What building each design emits, in kg CO2-e a year."""
        return np.zeros(len(X))


def check_ids(entries: Entries, kind: str, known: Iterable[str]) -> None:
    """Refuse a solution that names an id which is not on offer."""
    valid = dict.fromkeys(known)
    for id_ in entries:
        if id_ not in valid:
            raise unknown(kind, id_, valid)


def once_each(kind: str, ids: Iterable[str]) -> None:
    """Refuse a table that names an id twice."""
    seen: set[str] = set()
    for id_ in ids:
        if id_ in seen:
            raise InputError(f"{kind} {id_!r} is named twice")
        seen.add(id_)


def within(value: float, variable: Variable) -> float:
    """A solution's value, which rounding may have put just outside its bounds."""
    slack = 1e-6 * (abs(variable.low) + abs(variable.high))
    whole = not variable.integer or value == round(value)
    if not (whole and variable.low - slack <= value <= variable.high + slack):
        raise InputError(variable.refusal(value))
    return min(max(value, variable.low), variable.high)
