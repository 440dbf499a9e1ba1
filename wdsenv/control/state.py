"""The arrays that the compiled step reads and writes."""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints

# A reading is shown as (value - offset) / scale. `noise` is a standard deviation in SI.
SENSOR = np.dtype([("offset", "f8"), ("scale", "f8"), ("noise", "f8"), ("dropout", "f8")])
# `row` is the calendar's row of the coming period. `worth` is that of the water gained so far.
EPISODE = np.dtype(
    [(name, "i8") for name in ("project", "seed", "first_row", "row")]
    + [("start_m3", "f8"), ("worth", "f8")]
)


class Outcome(NamedTuple):
    """What one period cost and where it fell short. These are the keys of a step's `info`.

    The fields may also be arrays, with an entry for each period or episode.

    Attributes:
        pumping_cost: Of the energy used.
        stored_water_cost: The fall in the worth of the water in the tanks.
        quality_cost: For water that was too old, or had too much or too little chlorine.
        violation_cost: For the four shortfalls that follow.
        pressure_m_h: Below the least pressure, at the worst junction.
        reserve_m_h: Below the reserve, summed over the tanks.
        extra_starts: Beyond the day's limit.
        unsolved: 1 if EPANET found no solution.
    """

    pumping_cost: float
    stored_water_cost: float
    quality_cost: float
    violation_cost: float
    pressure_m_h: float
    reserve_m_h: float
    extra_starts: float
    unsolved: float

    @property
    def energy_cost(self) -> float:
        """The cost of pumping, with the change in stored water priced."""
        return self.pumping_cost + self.stored_water_cost

    @property
    def total_cost(self) -> float:
        """All four costs: the negated reward."""
        return self.energy_cost + self.quality_cost + self.violation_cost

    @property
    def violated(self) -> bool:
        """Whether any limit was broken."""
        return self.pressure_m_h + self.reserve_m_h + self.extra_starts > 0


class Prices(NamedTuple):
    """What shortfalls cost. `wdsenv.control.spec.Penalties` describes the fields."""

    violation_per_h: float
    pressure_per_m_h: float
    reserve_per_m_h: float
    extra_start: float
    quality_per_m3: float


class Terms(NamedTuple):
    """What is the same in every episode of a task."""

    per_day: int  # periods
    horizon: int
    publication: int  # the period of the day from which tomorrow's prices are known; -1 for always
    max_starts: int  # of a pump in a day
    price_scale: float
    stored_kwh_per_m3: float
    penalties: Prices
    history: np.ndarray  # these four are the calendar's
    prices: Floats
    recent_prices: Floats
    tariff_of: Ints
    shares: Floats  # these two are the districts'
    district_of: Ints
    pump_of: Ints  # each actuator's place among the pumps, or -1
    gauges: np.ndarray  # of stepping.GAUGE
    sensors: np.ndarray  # of SENSOR


class State(NamedTuple):
    """Several episodes of one task. The first axis of each array is the episode."""

    episodes: np.ndarray  # of EPISODE
    events: np.ndarray  # of events.EVENT, whose periods are the calendar's rows
    tanks: np.ndarray  # of stepping.TANK_STATE
    pumps: np.ndarray  # of stepping.PUMP_STATE; the starts are today's
    readings: Floats  # each sensor's last, as it is shown
    commands: Floats  # (episodes, periods + 1, actuators): those before the start, then each step's
