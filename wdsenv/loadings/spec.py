"""The tables of a problem file that set up the simulation."""

import datetime
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from wdsenv.hydraulics.network import MAX_DURATION_DAYS
from wdsenv.schema import Id, NonNegative, Number, Positive, Range, Spec

Hours = Annotated[float, Field(strict=True, ge=0, le=24 * MAX_DURATION_DAYS)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Percent = Annotated[float, Field(strict=True, ge=1, le=100)]
TankLevels = Literal["file", "full", "half", "lowest"]
Prices = Annotated[
    list[Number] | str,
    BeforeValidator(lambda value: value if isinstance(value, list | tuple | str) else [value]),
    Field(min_length=1),
]


# A loading lifts such a limit of [constraints] with "none".
Liftable = Annotated[
    Positive | None, BeforeValidator(lambda value: None if str(value).lower() == "none" else value)
]
Ids = Annotated[list[Id], Field(min_length=1)]


class Conditions(Spec):
    """A run's start, length, step and starting state: for [simulation] and loadings."""

    duration_h: Hours | None = None
    # How far into the file's own run this one begins. It goes on from the tank levels and link
    # states that the network has then, unless the next three keys state them.
    start_h: Hours = 0
    tank_levels: TankLevels = "file"
    start_levels_m: dict[str, NonNegative] = {}
    statuses: dict[str, Literal["open", "closed"] | NonNegative] = {}  # or a speed, m or L/s
    closed: list[Id] = []
    step_min: Annotated[float, Field(strict=True, ge=1 / 60, le=1440)] | None = None


class Simulation(Conditions):
    """[simulation]: changes to the network file that hold for every loading and for exports."""

    clock_h: Annotated[float, Field(strict=True, ge=0, lt=24)] | None = None
    period_h: Annotated[float, Field(strict=True, ge=1 / 60, le=168)] = 1
    controls: bool = True


class PressureLimits(Spec):
    """The limits that each loading may set for itself. Of the least pressures, a later one wins."""

    min_pressure_m: Number | None = None
    min_pressure_by_tag_m: dict[str, Number | Literal["none"]] = {}
    min_pressure_no_demand_m: Number | Literal["none"] | None = None
    min_pressure_at_m: dict[str, Number | Literal["none"]] = {}
    min_head_at_m: dict[str, Number] = {}
    max_pressure_m: Number | None = None
    max_pressure_by_tag_m: dict[str, Number | Literal["none"]] = {}
    max_head_m: Number | None = None
    max_head_at_m: dict[str, Number] = {}
    max_velocity_m_s: Liftable = None
    min_velocity_m_s: Liftable = None
    max_headloss_m_km: Liftable = None
    min_served: Fraction = 1  # of the demand, where it depends on pressure
    min_tank_level: Fraction = 0  # a share of the operating range
    min_tank_level_at: dict[str, Fraction] = {}


class Limits(PressureLimits):
    """[constraints]. Those on a tank's cycle and on pump starts hold for the first loading."""

    warnings: bool = True
    max_cost: NonNegative | None = None
    custom: list[str] = []  # users' own constraints, as module:name
    tanks_never_empty: bool = False
    tanks_never_full: bool = False
    tank_closure: Fraction | None = None
    tank_recovery: Annotated[float, Field(strict=True, ge=-1, le=1)] | None = None
    tank_unused: Fraction | None = None
    tank_refill_at: dict[str, Fraction] = {}  # the share of its range, late in a long run
    storage_h: Hours | None = None
    max_starts: Annotated[int, Field(ge=0, le=10**6)] | None = None
    min_on_h: Hours | None = None
    min_off_h: Hours | None = None
    riser_closure_penalty: Fraction | None = None


class Loading(Conditions, PressureLimits):
    """[[loadings]]: one state or run that a design must survive, and the limits that differ."""

    name: str
    demand_factor: Positive = 1
    demand_factor_by_tag: dict[str, Positive] = {}  # in its place, for junctions with these tags
    flat_demand: bool = False
    demands_l_s: dict[str, Number] = {}
    all_pumps: bool = False
    pumps_out: Annotated[int, Field(ge=0, le=100)] = 0
    outage_h: Annotated[float, Field(strict=True, ge=1 / 60, le=168)] | None = None
    fire_flow_l_s: Positive | None = None  # on top of the demand, at each of `fire_nodes` in turn
    fire_nodes: Ids | Literal["all"] | None = None
    fire_flow_at_l_s: dict[str, NonNegative] = {}  # in its place, at these junctions
    breaks: Ids | Literal["all"] | None = None  # each pipe is closed in turn
    final: bool = False

    @property
    def has_incidents(self) -> bool:
        """Whether it is a fire at each hydrant in turn, or a burst of each pipe in turn."""
        return bool(self.fire_flow_l_s or self.breaks)

    def repeats(self, other: "Loading") -> bool:
        """Whether it is another loading's run again, at a step of its own."""
        may_differ = {"name", "step_min", "final", *PressureLimits.model_fields}
        same = self.model_dump(exclude=may_differ) == other.model_dump(exclude=may_differ)
        return same and self.step_min is not None

    @model_validator(mode="after")
    def _consistent(self) -> "Loading":
        if self.pumps_out and not self.all_pumps:
            raise ValueError("pumps_out needs all_pumps = true")
        if (self.fire_nodes or self.fire_flow_at_l_s) and not self.fire_flow_l_s:
            raise ValueError("fire_nodes and fire_flow_at_l_s need fire_flow_l_s")
        if sum(map(bool, (self.fire_flow_l_s, self.breaks, self.outage_h))) > 1:
            raise ValueError("a loading may have only one of fire_flow_l_s, breaks and outage_h")
        return self


class Tariff(Spec):
    """The price of energy, for all pumps or for one."""

    price_per_kwh: Prices | None = None  # one number, a list from the first midnight, or a file
    price_step_min: Annotated[int, Field(ge=1, le=1440)] = 60  # of a list
    price_pattern: Id | None = None


class Energy(Tariff):
    """[energy]"""

    pumps: dict[str, Tariff] = {}
    date: datetime.date | None = None  # of the run's first day, in a dated tariff
    billing_period_days: Positive = 365 / 12  # for which the file's demand charge is paid
    stored_kwh_per_m3: dict[str, NonNegative] = {}  # by tank: prices the change in stored water
    efficiency_percent: Percent | None = None
    emissions_kg_per_kwh: NonNegative = 0
    runs_per_year: Positive | None = None
    peak_factor: Positive = 1


class Quality(Spec):
    """[quality]"""

    age_threshold_h: NonNegative = 0
    start_age_h: NonNegative | None = None
    start_chlorine_mg_l: NonNegative | None = None
    decay_per_day: NonNegative | None = None
    chlorine_mg_l: Range = (0.2, 0.6)
    worst_chlorine_mg_l: Positive = 2

    @model_validator(mode="after")
    def _band(self) -> "Quality":
        if not 0 < self.chlorine_mg_l[0] <= self.chlorine_mg_l[1] < self.worst_chlorine_mg_l:
            raise ValueError("chlorine_mg_l must lie between 0 and worst_chlorine_mg_l")
        return self
