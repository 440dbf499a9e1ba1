"""What the operator sees: readings, past demand, a forecast, and the prices published so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.control.state import State, Terms
from wdsenv.hydraulics.stepping import Wiring, compiled_step, inlined, read_gauge
from wdsenv.hydraulics.units import HOUR

LIMIT = 1000.0  # of an observation; only a junction without any source comes near it
PAST_PERIODS = 3  # of demand
# The forecast is the usual week, corrected by what was drawn lately.
DRIFT_KEPT = 0.7  # the share of the last day's departure that is expected to last
FADING_PER_H = 0.6  # the share of the last hour's own departure that is left an hour later


class Layout(NamedTuple):
    """Where each part of an observation lies, as slices.

    Attributes:
        clock: The sine and cosine of the time of day, and the share of the week since Monday.
        readings: Each sensor's latest. A level is a share of its tank's range.
        missing: 1 for each sensor whose reading did not arrive, so that the last one is shown.
        commands: Each actuator's state, from 0 to 1.
        starts_left: The share of today's starts that each actuator has left.
        past_demand: (periods, districts), the latest first, as multiples of the file's mean.
        forecast: (horizon, districts), in the same unit, from the coming period on.
        prices: (horizon, tariffs), over the task's `price_scale`. An hour that is not yet
            published shows the latest day's price for it.
        published: The share of the horizon whose prices are published.
        recent_prices: The mean price of the last day and of the last week.
    """

    clock: slice
    readings: slice
    missing: slice
    commands: slice
    starts_left: slice
    past_demand: slice
    forecast: slice
    prices: slice
    published: slice
    recent_prices: slice


def describe(
    sensors: Sequence[str], actuators: Sequence[str], districts: int, tariffs: int, horizon: int
) -> tuple[list[str], Layout]:
    """Name the entries of an observation, in the order that `observe` writes them.

    Args:
        sensors: Their names.
        actuators: Their names.
        districts: How many there are.
        tariffs: How many there are.
        horizon: The periods of the forecast and the prices.

    Returns:
        One name an entry, and the layout.
    """

    def series(noun: str, count: int, periods: range) -> list[str]:
        nouns = [f"{noun} {k + 1}" for k in range(count)] if count > 1 else [noun]
        return [f"{name} {period:+}" for period in periods for name in nouns]

    parts = [
        ["clock sine", "clock cosine", "time of week"],
        list(sensors),
        [f"{name} missing" for name in sensors],
        list(actuators),
        [f"{name} starts left" for name in actuators],
        series("demand", districts, range(-1, -PAST_PERIODS - 1, -1)),
        series("demand forecast", districts, range(horizon)),
        series("price", tariffs, range(horizon)),
        ["prices published"],
        ["mean price of the last day", "mean price of the last week"],
    ]
    ends = np.cumsum([len(part) for part in parts]).tolist()
    layout = Layout(*(slice(end - len(part), end) for part, end in zip(parts, ends)))
    return [name for part in parts for name in part], layout


@inlined
def _uniform(seed: int, draw: int) -> float:
    """A random number between 0 and 1 that needs no state: SplitMix64 (Steele et al. 2014)."""
    bits = np.uint64(seed) + np.uint64(draw) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 0.5) / 2.0**53


@compiled_step
def observe(
    wiring: Wiring, terms: Terms, state: State, n: int, seen: np.ndarray, answer: Floats
) -> None:
    """Write episode `n`'s observation into `seen`. `answer` is room for one number.

    Pressures and flows are those of the period that has just ended.
    """
    episode, per_day = state.episodes[n], terms.per_day
    row, step = episode["row"], episode["row"] - episode["first_row"]
    angle = 2 * math.pi * (row % per_day) / per_day
    seen[0], seen[1], seen[2] = math.sin(angle), math.cos(angle), row / (7 * per_day) % 1
    at, count = 3, len(terms.sensors)

    for k, sensor in enumerate(terms.sensors):
        seed, draw = episode["seed"], 3 * (step * count + k)
        missing = step > 0 and _uniform(seed, draw) < sensor["dropout"]
        if not missing:
            radius = math.sqrt(-2 * math.log(_uniform(seed, draw + 1)))  # Box and Muller's method
            error = sensor["noise"] * radius * math.cos(2 * math.pi * _uniform(seed, draw + 2))
            value = read_gauge(episode["project"], terms.gauges[k], answer) + error
            shown = (value - sensor["offset"]) / sensor["scale"]
            state.readings[n, k] = min(max(shown, -LIMIT), LIMIT) if math.isfinite(shown) else 0
        seen[at + k], seen[at + count + k] = state.readings[n, k], missing
    at, count = at + 2 * count, len(terms.pump_of)

    for k, actuator in enumerate(wiring.actuators):
        command, left = state.commands[n, step, k], 1.0
        if terms.pump_of[k] >= 0:  # what it does, which after a failure is not what it was told
            pump = state.pumps[n, terms.pump_of[k]]
            span = max(actuator["high"] - actuator["low"], 1e-9)
            command = min(max((pump["speed"] - actuator["low"]) / span, 0.0), 1.0)
            left = max(terms.max_starts - pump["starts"], 0) / max(terms.max_starts, 1)
        seen[at + k], seen[at + count + k] = 0.0 if math.isnan(command) else command, left
    at, count = at + 2 * count, terms.history.shape[1]

    fading = FADING_PER_H ** (wiring.period_s / HOUR)
    for k in range(count):
        for back in range(PAST_PERIODS):
            seen[at + back * count + k] = min(terms.history[row - 1 - back, k]["demand"], LIMIT)
        last = terms.history[row - 1, k]
        lasting, passing = 1 + DRIFT_KEPT * (last["drift"] - 1), last["latest"] - last["drift"]
        for ahead in range(terms.horizon):
            passing *= fading
            expected = terms.history[row + ahead, k]["usual"] * max(lasting + passing, 0.0)
            seen[at + (PAST_PERIODS + ahead) * count + k] = min(expected, LIMIT)
    at, count = at + (PAST_PERIODS + terms.horizon) * count, terms.prices.shape[1]

    unpublished, scale = row + terms.horizon, 1 / terms.price_scale
    if terms.publication >= 0:
        unpublished = (row // per_day + 1 + (row % per_day >= terms.publication)) * per_day
    for ahead in range(terms.horizon):
        known = row + ahead
        while known >= unpublished:
            known -= per_day
        for k in range(count):
            seen[at + ahead * count + k] = min(max(terms.prices[known, k] * scale, -LIMIT), LIMIT)
    at += terms.horizon * count
    seen[at] = min((unpublished - row) / terms.horizon, 1.0)
    for k in range(2):
        seen[at + 1 + k] = min(max(terms.recent_prices[row - 1, k] * scale, -LIMIT), LIMIT)
