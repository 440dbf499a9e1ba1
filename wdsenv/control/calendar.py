"""A task's demand and prices, period by period, over its training, validation and test days.

Whatever a row holds was computed from that row and earlier ones, so that nothing an operator is
shown can leak the future. The only exceptions are two constants, the means that demand and prices
are divided by, which come from the training period.
"""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.control import generator
from wdsenv.control.districts import week_times_s
from wdsenv.control.spec import SPLITS, Control, Dates, SeriesKind, Split
from wdsenv.errors import InputError
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.problem.source import Source
from wdsenv.series import TimeSeries, read_series, read_tariff

DEFAULT_DAYS = (date(2022, 1, 3), date(2023, 3, 26))  # 64 weeks, where no file sets the dates
SPLIT_SHARES = (0.15, 0.25)  # of the days for validation and test, unless the task gives dates
WARM_UP_WEEKS = 8  # before the first episode, in which the forecast learns the usual week
MAX_YEARS = 20
LEAST_MEASURED = 0.5  # the share of each period's values that a file must have
NEW_WEEK_WEIGHT = 0.3  # of last week in the usual week: about the mean of the last six
HISTORY = np.dtype([("demand", "f8"), ("usual", "f8"), ("drift", "f8"), ("latest", "f8")])


class Calendar(NamedTuple):
    """Row 0 is the period that begins at midnight of `first_day`, a Monday.

    Attributes:
        first_day: Of the warm-up.
        dates: The first and last day of each split.
        rows: The rows of each split.
        history: (rows, districts). `demand` is a multiple of the district's mean in the network
            file, and `usual` is what the earlier weeks had at that time. `latest` is the ratio of
            the two in this row, and `drift` is their ratio over the day up to it.
        prices: Per kWh, (rows, tariffs).
        tariff_of: Each pump's tariff.
        recent_prices: The mean price of the day, and of the week, that ends with each row.
        price_scale: A usual price per kWh.
        is_market: Whether a day's prices are unknown until they are published.
    """

    first_day: date
    dates: dict[Split, Dates]
    rows: dict[Split, slice]
    history: np.ndarray
    prices: Floats
    tariff_of: Ints
    recent_prices: Floats
    price_scale: float
    is_market: bool


def make_calendar(
    spec: Control,
    series: SeriesKind,
    source: Source,
    network: Network,
    period_s: int,
    shape: Floats,
) -> Calendar:
    """Read or generate the series, and put them on the grid of periods.

    Args:
        spec: The task's table.
        series: "measured" uses the files that the table names, and generates the rest.
        source: Where the files are found.
        network: Its tariffs apply unless the table asks for market prices.
        period_s: The length of a period.
        shape: Each district's demand in the network file, (periods of a week, districts).

    Returns:
        The calendar.

    Raises:
        InputError: If a file cannot be read or does not cover the periods, or there is no price.
    """
    demands, market = _read(spec, source) if series == "measured" else ({}, None)
    named = {f"{spec.demand_file}: {column}": each for column, each in demands.items()}
    named |= {str(spec.price_file): market} if market else {}
    dates = _dates(spec, [each for each in named.values() if each.start])
    begins, ends = min(dates.values())[0], max(dates.values())[1]
    first_day = begins - timedelta(begins.weekday() + 7 * WARM_UP_WEEKS)
    weeks = (ends - first_day).days // 7 + 3  # with room for the last period's horizon
    if weeks > 53 * MAX_YEARS:
        raise InputError(f"{begins} to {ends} is longer than the limit of {MAX_YEARS} years")
    per_day, days = DAY // period_s, 7 * weeks
    rows = {
        split: slice((first - first_day).days * per_day, ((last - first_day).days + 1) * per_day)
        for split, (first, last) in dates.items()
    }

    def on_grid(name: str) -> Floats:
        values = _on_grid(named[name], first_day, days, period_s)
        for split, own in rows.items():
            if np.isfinite(values[own]).mean() < LEAST_MEASURED:
                raise InputError(
                    f"{name}: most values are missing in the {split} period, {{}} to {{}}".format(
                        *dates[split]
                    )
                )
        return values

    demand_rng, price_rng = np.random.default_rng(spec.seed).spawn(2)
    noise = generator.demand_factors(days, period_s, shape.shape[1], spec.demand_noise, demand_rng)
    demand = np.tile(shape, (weeks, 1)) * noise
    for k, column in enumerate(_columns(spec, demands)):
        if column is not None:
            measured = on_grid(f"{spec.demand_file}: {column}")
            if not (mean := np.nanmean(measured[rows["training"]])) > 0:
                raise InputError(f"{spec.demand_file}: {column}: its mean must be above 0")
            demand[:, k] = measured.clip(0) / mean

    tariff_of = np.zeros(len(network.pumps), np.int64)
    if market:
        prices = _like_the_day_before(on_grid(str(spec.price_file)), per_day, rows["training"])
    elif spec.mean_price_per_kwh:
        prices = generator.market_prices(days, period_s, spec.mean_price_per_kwh, price_rng)
    else:
        times_s = week_times_s(network, period_s)
        week = np.array([network.price_per_kwh(times).mean(axis=0) for times in times_s])
        tariffs, tariff_of = np.unique(week, axis=1, return_inverse=True)
        prices = np.tile(tariffs, (weeks, 1))
    prices = np.ascontiguousarray(prices.reshape(len(demand), -1))
    price_scale = spec.mean_price_per_kwh or float(np.abs(prices[rows["training"]]).mean())
    if not price_scale:
        raise InputError("energy has no price; give [energy] price_per_kwh, or a price_file")
    recent = [_trailing_mean(prices.mean(axis=1), span * per_day) for span in (1, 7)]
    return Calendar(
        first_day,
        dates,
        rows,
        _history(spec.demand_scale * demand, spec.demand_scale * shape, period_s),
        prices,
        tariff_of,
        np.column_stack(recent),
        price_scale,
        bool(market.start if market else spec.mean_price_per_kwh),
    )


def _read(spec: Control, source: Source) -> tuple[dict[str, TimeSeries], TimeSeries | None]:
    if not spec.has_measured_series:
        raise InputError("measured series need a demand_file or a price_file")
    demands, market = {}, None
    if spec.demand_file:
        columns = tuple(dict.fromkeys(d.column for d in spec.districts if d.column))
        data = source.read(spec.demand_file)
        demands = _parsed_demands(data, spec.demand_file, columns or None, spec.day_first)
    if spec.price_file:
        market = _parsed_prices(source.read(spec.price_file), spec.price_file)
    return demands, market


# Parsing a workbook takes seconds, and each environment of a task would do it again.
_parsed_demands = lru_cache(maxsize=4)(read_series)
_parsed_prices = lru_cache(maxsize=4)(read_tariff)


def _columns(spec: Control, demands: dict[str, TimeSeries]) -> list[str | None]:
    """Each district's column. A file with only one needs no name for it."""
    columns = [district.column for district in spec.districts]
    if not demands or any(columns):
        return columns if demands else []
    if len(demands) > 1:
        raise InputError(
            f"{spec.demand_file}: has several columns, such as {next(iter(demands))!r}; "
            "name one as the column of each [[control.districts]]"
        )
    return [*demands] * len(columns)


def _dates(spec: Control, measured: list[TimeSeries]) -> dict[Split, Dates]:
    """The task's own periods, or else the days that all files cover, divided in whole weeks."""
    if spec.training and spec.validation and spec.test:
        return dict(zip(SPLITS, (spec.training, spec.validation, spec.test)))
    first, last = DEFAULT_DAYS
    if spans := [(s.start, s.start + timedelta(seconds=s.duration_s)) for s in measured if s.start]:
        first = (max(start for start, _ in spans) + timedelta(seconds=DAY - 1)).date()
        last = min(end for _, end in spans).date() - timedelta(1)
    days = (last - first).days + 1
    validation, test = (spec.days * max(round(days * s / spec.days), 1) for s in SPLIT_SHARES)
    if days < spec.days + validation + test:
        raise InputError(
            f"the series share {max(days, 0)} whole days, and training, validation and test "
            f"need {spec.days} each"
        )
    edges = [first + timedelta(n) for n in (0, days - test - validation, days - test, days)]
    return {split: (edges[k], edges[k + 1] - timedelta(1)) for k, split in enumerate(SPLITS)}


def _on_grid(series: TimeSeries, first_day: date, days: int, period_s: int) -> Floats:
    """The mean of what was measured in each period; NaN where nothing was."""
    step_s = int(np.gcd(series.step_s, period_s))
    time_s = np.arange(0, days * DAY, step_s)
    if series.start is None:
        return series.at(time_s).reshape(-1, period_s // step_s).mean(axis=1)
    time_s -= int((series.start - datetime.combine(first_day, time())).total_seconds())
    known = (time_s >= 0) & (time_s < series.duration_s)
    if series.filled is not None:  # the reader fills a gap from both sides, and so from the future
        known[known] = ~series.filled[time_s[known] // series.step_s]
    sums, counts = (
        each.reshape(-1, period_s // step_s).sum(axis=1)
        for each in (series.at(time_s) * known, known)
    )
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)


def _like_the_day_before(prices: Floats, per_day: int, training: slice) -> Floats:
    """Fill each missing price with that of a day earlier."""
    days = prices.reshape(-1, per_day).copy()
    before = np.full(per_day, np.nanmean(prices[training]))
    for day in days:
        day[:] = before = np.where(np.isnan(day), before, day)
    return days.ravel()


def _history(demand: Floats, first_guess: Floats, period_s: int) -> np.ndarray:
    """The table of `Calendar.history`. A missing demand is taken to be the usual one."""
    weeks = demand.reshape(-1, *first_guess.shape)
    history = np.zeros(weeks.shape, HISTORY)
    usual, seen = first_guess, np.zeros(first_guess.shape)
    for week, own in zip(weeks, history):
        own["usual"], own["demand"] = usual, np.where(np.isnan(week), usual, week)
        seen += ~np.isnan(week)
        weight = np.maximum(1 / np.maximum(seen, 1), NEW_WEEK_WEIGHT)  # a plain mean at first
        usual = usual + weight * (own["demand"] - usual)
    history = history.reshape(demand.shape)
    for name, span_s in (("latest", HOUR), ("drift", DAY)):
        drawn, expected = (
            _trailing_mean(history[part], max(span_s // period_s, 1))
            for part in ("demand", "usual")
        )
        history[name] = np.divide(drawn, expected, out=np.ones(drawn.shape), where=expected > 1e-3)
    return history


def _trailing_mean(values: Floats, span: int) -> Floats:
    """The mean of each row and the `span - 1` before it. The first rows are within the warm-up."""
    sums = np.cumsum(values, axis=0)
    sums[span:] -= sums[:-span].copy()
    return sums / span
