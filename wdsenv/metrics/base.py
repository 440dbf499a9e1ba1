"""What objectives and constraints are, and what they are given."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.plan import Plan
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.loadings.spec import Energy, Fraction, Quality
from wdsenv.schema import NonNegative, Positive, Spec


class Economics(Spec):
    """[economics]: whether `cost` is the capital alone, a year's cost or the present worth."""

    basis: Literal["capital", "annual", "present-worth"] = "capital"
    interest_rate: Fraction = 0
    years: Positive | None = None  # if not given, prices are a year's already


class Leakage(Spec):
    """[leakage]"""

    coefficient: NonNegative = 1e-9  # m3/s from a square metre of pipe wall at 1 m of pressure
    exponent: Fraction | Positive = 1.18


class Parameters(Spec):
    """The parts of a problem file that metrics read."""

    economics: Economics = Economics()
    energy: Energy = Energy()
    quality: Quality = Quality()
    leakage: Leakage = Leakage()
    resilience_pump_power: Literal["hydraulic", "electrical"] = "hydraulic"


@dataclass(slots=True)
class Outcome:
    """Several designs, simulated: what an objective is given.

    Attributes:
        X: The designs, a row each, with the fixed variables put in.
        plan: The problem's decisions. `plan.cost(X)` is each design's capital cost.
        parameters: The problem file's [economics], [energy], [quality] and [leakage].
        runs: Each loading that objectives see, with its trace. A trace has one run a design.
    """

    X: Floats
    plan: Plan
    parameters: Parameters
    runs: Sequence[tuple[Case, Trace]]
    # Simulates every burst under pressure-driven demand, in pieces, with the design of each run.
    bursts: Callable[[], Iterator[tuple[Ints, Case, Trace]]] | None = None

    @property
    def network(self) -> Network:
        """The network under the first loading."""
        return self.runs[0][0].network

    @property
    def trace(self) -> Trace:
        """What EPANET computed under the first loading."""
        return self.runs[0][1]

    def lowest(self, measure: Callable[[Case, Trace], Floats]) -> Floats:
        """A measure of each design, at its lowest over the loadings.

        Args:
            measure: Gives one value for each run of a loading.

        Returns:
            One value for each design.
        """
        if len(self.runs) == 1:
            return measure(*self.runs[0])
        return np.min([measure(case, trace) for case, trace in self.runs], axis=0)


@dataclass(frozen=True)
class Objective:
    """Something to minimise or maximise. A problem file names a user's own as `module:name`.

    Attributes:
        measure: Gives one value for each design of an outcome.
        unit: Of that value, for tables and charts.
        maximize: Whether more is better.
        quality: What EPANET must simulate for it: water "age" or "chlorine".
        kind: What it is, so that agents can estimate it. A "cost" includes the capital cost.
    """

    measure: Callable[[Outcome], Floats]
    unit: str = ""
    maximize: bool = False
    quality: Literal["age", "chlorine"] | None = None
    kind: Literal["cost", "resilience", "uniform resilience"] | None = None


def _always(case: Case) -> bool:
    return True


@dataclass(frozen=True)
class Constraint:
    """A limit on what happens under a loading. A user's own goes in `[constraints] custom`.

    Attributes:
        excess: How far each run of a trace breaks the limit at each place, as (runs, places),
            and 0 where it holds.
        applies: Whether it is checked under a loading. By default it always is.
        places: What the columns are: "junction", "link", "tank" or "pump"; None for one column.
        weight: What one unit of excess adds to `Scores.violation`.
        whole_run: Whether it can be judged only once a run has ended.
        unit: Of the excess, for messages.
        margin: How much room each step leaves at each place, as (rows, places). It is optional,
            and lets a report say how close a design that passes comes.
    """

    excess: Callable[[Case, Trace], Floats]
    applies: Callable[[Case], object] = _always
    places: str | None = None
    weight: float = 1
    whole_run: bool = False
    unit: str = ""
    margin: Callable[[Case, Trace], Floats] | None = None


@dataclass(frozen=True)
class DesignConstraint:
    """A limit on a design as a whole, such as on its cost. It is named like a `Constraint`.

    Attributes:
        excess: How far each design of an outcome breaks the limit, and 0 where it holds.
        applies: Whether it is checked, given the first loading.
        weight: What one unit of excess adds to `Scores.violation`.
        unit: Of the excess, for messages.
    """

    excess: Callable[[Outcome], Floats]
    applies: Callable[[Case], object] = _always
    weight: float = 1
    unit: str = ""
