"""What objectives and constraints are, and what they are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdsenv.arrays import Floats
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
    """Several designs, simulated. `trace` and `network` are those of the first loading."""

    X: Floats  # with the fixed variables
    plan: Plan
    parameters: Parameters
    runs: Sequence[tuple[Case, Trace]]

    @property
    def network(self) -> Network:
        return self.runs[0][0].network

    @property
    def trace(self) -> Trace:
        return self.runs[0][1]

    def lowest(self, measure: Callable[[Case, Trace], Floats]) -> Floats:
        """A measure of each design, at its lowest over the loadings."""
        if len(self.runs) == 1:
            return measure(*self.runs[0])
        return np.min([measure(case, trace) for case, trace in self.runs], axis=0)


@dataclass(frozen=True)
class Objective:
    """`measure` gives one value for each design of an outcome."""

    measure: Callable[[Outcome], Floats]
    unit: str = ""
    maximize: bool = False
    quality: Literal["age", "chlorine"] | None = None  # what EPANET must simulate for it


@dataclass(frozen=True)
class Constraint:
    """`excess` gives how far each run breaks it at each place: (runs, places)."""

    excess: Callable[[Case, Trace], Floats]
    applies: Callable[[Case], object]
    places: str | None = None  # "junction", "link", "tank" or "pump"
    weight: float = 1  # of one unit in the total violation
    whole_run: bool = False  # whether it can be judged only once a run has ended
