"""Wear on pumps, and the worth of the water that they have stored."""

import math

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import located
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.loadings.case import Case
from wdsenv.loadings.spec import Energy
from wdsenv.metrics.base import Constraint, Outcome


def starts(trace: Trace) -> Floats:
    """How often each pump starts: the steps at which it runs, and did not at the one before.

    Args:
        trace: The runs. A finished one is counted round the clock, as if its start came again.

    Returns:
        The counts, (runs, pumps).
    """
    on = trace.speed > 0
    ended = trace.step_s[trace.end] == 0
    on[trace.end[ended]] = on[trace.start[ended]]
    started = np.zeros_like(on)
    started[1:] = on[1:] > on[:-1]
    started[trace.start] = False
    return trace.total(started)


def pump_switches(outcome: Outcome) -> Floats:
    """The sum of all pumps' `starts` in the first loading, for each design."""
    return starts(outcome.trace).sum(axis=1)


def too_brief_h(trace: Trace, running: bool, least_h: float) -> Floats:
    """By how much pumps' spells of running, or of rest, fall short of a least length.

        excess = sum over spells of max(least length - length, 0)

    A finished run of a day or less is a cycle, whose last spell goes on into its first. In any
    other, a spell that the start or the end cuts short is not judged.

    Args:
        trace: The runs.
        running: Whether to judge the spells of running, or those of rest.
        least_h: The least length, in hours.

    Returns:
        Hours, (runs, pumps).
    """
    excess_s = np.zeros((len(trace.start), trace.speed.shape[1]))
    for run, (first, last) in enumerate(zip(trace.start, trace.end)):
        ended, end_s = trace.step_s[last] == 0, trace.time_s[last]
        rows = slice(first, last if ended else last + 1)
        cyclic = ended and end_s <= DAY
        for pump, on in enumerate(trace.speed[rows].T > 0):
            flips = np.flatnonzero(on != np.roll(on, 1))
            flips = flips if cyclic else flips[flips > 0]
            times_s = trace.time_s[rows][flips]
            lengths_s = np.diff(np.append(times_s, times_s[: int(cyclic)] + end_s))
            judged = on[flips[: len(lengths_s)]] == running
            excess_s[run, pump] = np.maximum(round(least_h * HOUR) - lengths_s[judged], 0).sum()
    return excess_s / HOUR


def stored_water_cost(outcome: Outcome) -> Floats:
    """What it would cost to put back the water that a run takes out of its tanks.

        sum over tanks of (volume at the start - volume at the end) x kWh a m3 x the mean price

    It is negative where tanks end fuller. With it, runs that end at different levels compare.

    Args:
        outcome: The designs. `stored_kwh_per_m3` of [energy] names the tanks.

    Returns:
        One amount a design, in the tariff's currency.
    """
    trace, network = outcome.trace, outcome.network
    drawn_m3 = trace.volume_m3[trace.start] - trace.volume_m3[trace.end]
    return drawn_m3 @ worth_per_m3(network, outcome.parameters.energy)


def worth_per_m3(network: Network, energy: Energy) -> Floats:
    """The price of stored water.

    Args:
        network: With its tariff, of which the mean over the run and the pumps counts.
        energy: The problem's [energy].

    Returns:
        For each tank, money a cubic metre; 0 for one that `stored_kwh_per_m3` does not name.

    Raises:
        InputError: If it names something that is not a tank.
    """
    kwh = np.zeros(len(network.tanks))
    with located("energy: stored_kwh_per_m3"):
        for tank, value in energy.stored_kwh_per_m3.items():
            kwh[network.number("tank", tank)] = value
    prices = network.price_per_kwh(np.arange(0, network.duration_s, network.pattern_step_s))
    return kwh * (prices.mean() if prices.size else 0)


def allowed_starts(case: Case) -> int:
    """How often a pump may start in a loading's run: `max_starts` for each day begun."""
    return (case.limits.max_starts or 0) * math.ceil(case.network.duration_s / DAY)


STARTS = Constraint(
    lambda case, trace: np.maximum(starts(trace) - allowed_starts(case), 0),
    lambda case: case.is_normal and case.limits.max_starts is not None,
    "pump",
    weight=0.5,
)
MIN_ON = Constraint(
    lambda case, trace: too_brief_h(trace, True, case.limits.min_on_h or 0),
    lambda case: case.is_normal and case.limits.min_on_h,
    "pump",
    unit="h",
)
MIN_OFF = Constraint(
    lambda case, trace: too_brief_h(trace, False, case.limits.min_off_h or 0),
    lambda case: case.is_normal and case.limits.min_off_h,
    "pump",
    unit="h",
)
