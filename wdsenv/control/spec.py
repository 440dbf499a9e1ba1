"""The `[control]` table of a problem file."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, model_validator

from wdsenv.loadings.spec import Fraction
from wdsenv.schema import Id, NonNegative, Positive, Range, Spec

Days = Annotated[int, Field(ge=1, le=366)]
Dates = tuple[date, date]  # the first day and the last
Ids = Annotated[list[Id], Field(min_length=1)]
SeriesKind = Literal["generated", "measured"]
Split = Literal["training", "validation", "test"]
SPLITS: tuple[Split, ...] = ("training", "validation", "test")


class District(Spec):
    """[[control.districts]]: consumers whose demand rises and falls together.

    A district that names no junctions, patterns or tags has all that the others leave.
    """

    column: str | None = None  # of `demand_file`
    junctions: list[Id] = []
    patterns: list[Id] = []
    tags: list[Id] = []


class SensorGroup(Spec):
    """[[control.sensors]]"""

    kind: Literal["level", "pressure", "flow", "quality"]
    ids: Ids
    noise: NonNegative | None = None  # a standard deviation in m, L/s, or hours or mg/L
    dropout: Fraction = 0.01  # the chance that a reading does not arrive


class ValveGroup(Spec):
    """[[control.valves]]: valves or pipes. Without a range they are open or closed."""

    ids: Ids
    pressure_m: Range | None = None  # of a PRV, PSV or PBV
    flow_l_s: Range | None = None  # of an FCV
    setting: Range | None = None  # of a TCV or PCV


class Penalties(Spec):
    """[control.penalties], in the money of the prices. The defaults follow the energy bill."""

    violation_per_h: NonNegative | None = None  # while any limit is broken
    pressure_per_m_h: NonNegative | None = None
    reserve_per_m_h: NonNegative | None = None
    extra_start: NonNegative | None = None
    quality_per_m3: NonNegative | None = None  # and per hour of age, or mg/L, outside the band


class Control(Spec):
    """[control]"""

    days: Days = 7
    horizon_h: Annotated[int, Field(ge=1, le=168)] = 36  # of forecasts and prices
    series: SeriesKind | None = None  # by default measured, if a file is named
    demand_file: str | None = None
    day_first: bool | None = None  # whether its 01/02/2024 is in February
    demand_scale: Positive = 1
    demand_noise: Fraction = 0.1  # of the generator
    price_file: str | None = None
    mean_price_per_kwh: Positive | None = None  # asks the generator for market prices
    stored_kwh_per_m3: NonNegative | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0  # of the generator and of a worn plant
    training: Dates | None = None
    validation: Dates | None = None
    test: Dates | None = None
    districts: Annotated[list[District], Field(min_length=1, max_length=100)] = [District()]
    sensors: list[SensorGroup] | None = None
    valves: list[ValveGroup] = []
    penalties: Penalties = Penalties()

    @model_validator(mode="after")
    def _periods_are_apart(self) -> "Control":
        periods = [dates for dates in (self.training, self.validation, self.test) if dates]
        if len(periods) not in (0, len(SPLITS)):
            raise ValueError("give all of training, validation and test, or none of them")
        if any(first > last for first, last in periods):
            raise ValueError("a period's first day must come before its last")
        if any(one[1] >= other[0] for one, other in pairwise(sorted(periods))):
            raise ValueError("the training, validation and test periods must not overlap")
        return self

    @property
    def has_measured_series(self) -> bool:
        """Whether a file of demands or prices is named."""
        return bool(self.demand_file or self.price_file)
