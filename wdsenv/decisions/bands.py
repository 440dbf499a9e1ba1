"""Parts of the day in which a pump or a valve keeps one set of levels or one setting."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from wdsenv.arrays import Bools, Ints
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.operating import Window
from wdsenv.hydraulics.units import DAY, HOUR

RATES = {1: ["day"], 2: ["cheap", "dear"], 3: ["cheap", "middle", "dear"]}  # the bands' names
MINUTE = 60


def _distinct(hours: list[float]) -> list[float]:
    if len({round(hour * HOUR / MINUTE) % (DAY // MINUTE) for hour in hours}) < len(hours):
        raise ValueError("the hours must differ by a minute or more")
    return hours


HoursOfDay = Annotated[
    list[Annotated[float, Field(strict=True, ge=0, lt=24)]],
    Field(min_length=1, max_length=96),
    AfterValidator(_distinct),
]


class Band(NamedTuple):
    """A name for people, and the parts of the day that it covers."""

    name: str
    windows: list[Window]

    def covers(self, clock_s: int | Ints) -> Bools:
        """Whether times, in seconds after some midnight, lie in the band."""
        inside = [(clock_s - begin) % DAY <= (end - begin - 1) % DAY for begin, end in self.windows]
        return np.asarray(np.any(np.array(inside), axis=0))


def clock_bands(hours: list[float]) -> list[Band]:
    """One band from each of these hours of the day until the next that comes round.

    Args:
        hours: After midnight, in any order.

    Returns:
        The bands, in the order given.
    """
    begins = [round(hour * HOUR / MINUTE) * MINUTE % DAY for hour in hours]
    ends = dict(zip(sorted(begins), np.roll(sorted(begins), -1).tolist()))
    return [Band(f"{s // HOUR:02}{s // MINUTE % 60:02}", [(s, ends[s])]) for s in begins]


def tariff_bands(network: Network, link: str) -> list[Band]:
    """The parts of the day in which a link's electricity has one rate.

    A tariff that differs from day to day is averaged over the run's days. With more than three
    prices, each rate is a third of their range.

    Args:
        network: With its prices.
        link: A pump, or another link, which goes by the mean price of all pumps.

    Returns:
        One to three bands, the cheapest first.
    """
    days, pumps = max(network.duration_s // DAY, 1), network.ids("pump")
    prices = network.price_per_kwh(np.arange(0, days * DAY, MINUTE))
    own = prices[:, pumps.index(link)] if link in pumps else prices.sum(axis=1)
    by_minute = np.roll(own.reshape(days, -1).mean(axis=0), network.clock_start_s // MINUTE)
    if len(np.unique(by_minute)) > len(RATES):
        share = (by_minute - by_minute.min()) / np.ptp(by_minute)
        by_minute = np.minimum(np.floor(len(RATES) * share), len(RATES) - 1)
    rate = np.unique(by_minute, return_inverse=True)[1]
    begins = np.flatnonzero(rate != np.roll(rate, 1)).tolist() or [0]
    bands = [Band(name, []) for name in RATES[rate.max() + 1]]
    for begin, end in zip(begins, begins[1:] + begins[:1]):
        bands[rate[begin]].windows.append((begin * MINUTE, end * MINUTE))
    return bands
