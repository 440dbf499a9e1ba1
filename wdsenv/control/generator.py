"""Demands and market prices that are made up, but vary and hang together as measured ones do."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.units import DAY, HOUR

# In the districts of Alvisi et al. (2025), an hour's departure from the week before has a
# correlation of 0.3 to 0.8 with the next hour's. The other figures are assumptions.
DEMAND_HOURLY_CORRELATION = 0.6
DAILY_CORRELATION = 0.7  # of a day's level with the next day's, as the weather lasts
DAILY_SHARE = 0.5  # a day's level varies by this share of the hourly noise
BETWEEN_DISTRICTS = 0.5  # the correlation of one district's noise with another's

# A day-ahead market: (hour, height, width in hours) of each bump on a flat day.
PRICE_BUMPS = ((3.5, -0.2, 2.5), (8, 0.2, 1.5), (18.5, 0.3, 2))
MIDDAY_DIP = (13, -0.15, 2.5)  # from solar power; its depth varies from day to day
WEEKEND_PRICE = 0.8  # of a weekday's
PRICE_DAILY_NOISE = 0.3
PRICE_HOURLY_NOISE = 0.12
PRICE_HOURLY_CORRELATION = 0.8


def demand_factors(
    days: int, period_s: int, districts: int, noise: float, rng: np.random.Generator
) -> Floats:
    """Log-normal factors on the usual demand, with a mean of 1.

    Args:
        days: How many to make.
        period_s: The length of a period.
        districts: How many there are.
        noise: The standard deviation of a period's factor around its day's level.
        rng: The source of chance.

    Returns:
        (periods, districts).
    """
    per_day, correlation = DAY // period_s, DEMAND_HOURLY_CORRELATION ** (period_s / HOUR)
    hourly = _wander((days * per_day, districts + 1), correlation, rng)
    daily = _wander((days, districts + 1), DAILY_CORRELATION, rng).repeat(per_day, axis=0)
    parts = noise * (hourly + DAILY_SHARE * daily)
    common, own = parts[:, :1], parts[:, 1:]
    logarithm = np.sqrt(BETWEEN_DISTRICTS) * common + np.sqrt(1 - BETWEEN_DISTRICTS) * own
    return np.exp(logarithm - noise**2 * (1 + DAILY_SHARE**2) / 2)


def market_prices(days: int, period_s: int, mean: float, rng: np.random.Generator) -> Floats:
    """Day-ahead prices with a morning and an evening peak. A few are negative.

    Args:
        days: How many to make, from a Monday.
        period_s: The length of a period.
        mean: The expected price per kWh.
        rng: The source of chance.

    Returns:
        One price a period.
    """
    hours = np.arange(0, DAY, period_s) / HOUR

    def bump(hour: float, height: float, width: float) -> Floats:
        return height * np.exp(-(((hours - hour) / width) ** 2) / 2)

    sunshine = rng.exponential(size=(days, 1))
    shape = 1 + sum(bump(*each) for each in PRICE_BUMPS) + sunshine * bump(*MIDDAY_DIP)
    daily = PRICE_DAILY_NOISE * _wander((days, 1), DAILY_CORRELATION, rng)
    level = np.exp(daily - PRICE_DAILY_NOISE**2 / 2)
    weekday = np.where(np.arange(days)[:, None] % 7 < 5, 1, WEEKEND_PRICE)
    hourly = _wander((shape.size,), PRICE_HOURLY_CORRELATION ** (period_s / HOUR), rng)
    prices = (level * weekday / weekday.mean() * shape).ravel() + PRICE_HOURLY_NOISE * hourly
    return mean * prices


def _wander(shape: tuple[int, ...], correlation: float, rng: np.random.Generator) -> Floats:
    """A first-order autoregression along the first axis, with a standard deviation of 1."""
    values = rng.standard_normal(shape)
    values[1:] *= np.sqrt(1 - correlation**2)
    for row in range(1, len(values)):
        values[row] += correlation * values[row - 1]
    return values
