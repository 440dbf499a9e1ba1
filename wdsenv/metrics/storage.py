"""How tanks fill and drain."""

from collections.abc import Callable

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.case import Case
from wdsenv.metrics.base import Constraint, Outcome

ROUNDING_M = 1e-6
REFILL_WINDOW_S = 48 * HOUR  # holds a whole cycle of a tank on level controls
ROUNDING_S = 2  # EPANET rounds a step to whole seconds, and a nearly full tank up by one more


def water_from_nowhere(case: Case, trace: Trace) -> Floats:
    """The volume that tanks gain beyond their net inflow, as when an empty one still supplies.

    It is the sum of V(t + dt) - V(t) - Q dt over the steps at which that is more than rounding.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks) in cubic metres.
    """
    inflow = trace.demand_m3_s[:-1, case.network.tanks]
    gain = np.zeros(trace.volume_m3.shape)
    gain[:-1] = np.diff(trace.volume_m3, axis=0) - inflow * trace.step_s[:-1, None]
    gain[:-1] *= gain[:-1] > np.abs(inflow) * (ROUNDING_S + 1e-4 * trace.step_s[:-1, None]) + 1e-3
    gain[trace.end] = 0
    return trace.total(gain)


def empty_steps(case: Case, trace: Trace) -> Floats:
    """How often a tank is empty at two regular steps running.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks).
    """
    rows = np.flatnonzero(trace.time_s % case.network.step_s == 0)
    empty = trace.level_m[rows] <= trace.min_level_m[trace.run[rows]] + ROUNDING_M
    again = np.zeros(trace.level_m.shape)
    again[rows[1:]] = empty[1:] & empty[:-1]
    again[trace.start] = 0
    return trace.total(again)


def full_steps(case: Case, trace: Trace) -> Floats:
    """At how many steps a tank is full, its starting level aside.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks).
    """
    full = trace.level_m >= trace.max_level_m[trace.run] - ROUNDING_M
    full[trace.start] = False
    return trace.total(full) * in_use(case, trace)


def above_reserve_m(case: Case, trace: Trace) -> Floats:
    """How far each tank stands above its least allowed level at each step; inf without one.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (rows, tanks), negative below it.
    """
    reserve_m = trace.min_level_m + case.min_tank_level * (trace.max_level_m - trace.min_level_m)
    limited = (case.min_tank_level > 0) & (in_use(case, trace) > 0)
    return trace.level_m + ROUNDING_M - np.where(limited, reserve_m, -np.inf)[trace.run]


def refill_spare_m(case: Case, trace: Trace) -> Floats:
    """Each tank's highest level in the last two days, less the level that it must refill to.

    Args:
        case: A loading with `tank_refill_at`.
        trace: Its runs.

    Returns:
        (runs, tanks); infinite for a tank that has no such limit or is not built.
    """
    late = trace.time_s >= trace.time_s[trace.end][trace.run] - REFILL_WINDOW_S
    highest_m = trace.most(np.where(late[:, None], trace.level_m, -np.inf))
    wanted_m = trace.min_level_m + case.tank_refill * (trace.max_level_m - trace.min_level_m)
    limited = (case.tank_refill > 0) & (in_use(case, trace) > 0)
    return np.where(limited, highest_m - wanted_m + ROUNDING_M, np.inf)


def closure_spare_m(case: Case, trace: Trace) -> Floats:
    """c L0 - |L1 - L0|, for a tank that goes from level L0 to L1 under a `tank_closure` of c.

    This is Kurek and Ostfeld (2013), equation 11, on the water level.

    Args:
        case: The first loading.
        trace: Its runs.

    Returns:
        (runs, tanks), negative where a tank ends too far from its start.
    """
    start, end = trace.level_m[trace.start], trace.level_m[trace.end]
    return -(np.abs(end - start) - (case.limits.tank_closure or 0) * start - ROUNDING_M)


def recovery_spare_m(case: Case, trace: Trace) -> Floats:
    """L1 - L0 + r (Lmax - Lmin), for a tank that goes from level L0 to L1.

    This is Prasad and Tanyimboh (2008), equation 3, with a slack r of `tank_recovery`.

    Args:
        case: The first loading.
        trace: Its runs.

    Returns:
        (runs, tanks), negative where a tank ends too low; infinite for one that is not built.
    """
    slack = (case.limits.tank_recovery or 0) * (trace.max_level_m - trace.min_level_m) + ROUNDING_M
    fall_m = trace.level_m[trace.start] - trace.level_m[trace.end]
    # Only a tank that is not built keeps its level to the last bit, so look no further otherwise.
    if fall_m.all():
        return slack - fall_m
    return np.where((fall_m != 0) | (in_use(case, trace) > 0), slack - fall_m, np.inf)


def closure(case: Case, trace: Trace) -> Floats:
    """How far each tank breaks `closure_spare_m`.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks) in metres, and 0 where it holds.
    """
    return np.maximum(-closure_spare_m(case, trace), 0)


def recovery(case: Case, trace: Trace) -> Floats:
    """How far each tank breaks `recovery_spare_m`.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks) in metres, and 0 where it holds.
    """
    return np.maximum(-recovery_spare_m(case, trace), 0)


def in_use(case: Case, trace: Trace) -> Floats:
    """1 for each tank that some link reaches, and 0 for one that is not built.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks).
    """
    network = case.network
    touches = (network.ends[:, :, None] == network.tanks).any(axis=1)
    return 1.0 * (((trace.diameter_m > 0) | ~network.is_pipe) @ touches)


def unused(case: Case, trace: Trace) -> Floats:
    """The share of each tank's range that is never drained, beyond the `tank_unused` u allowed.

    This is Prasad and Tanyimboh (2008), equation 4: (min L(t) - Lmin) / (Lmax - Lmin) - u.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, tanks), and 0 where the limit holds.
    """
    span = np.maximum(trace.max_level_m - trace.min_level_m, ROUNDING_M)
    fraction = (trace.least(trace.level_m) - trace.min_level_m) / span
    return np.maximum(fraction - (case.limits.tank_unused or 0) - ROUNDING_M, 0) * in_use(
        case, trace
    )


def riser_closure(outcome: Outcome) -> Floats:
    """Prasad and Tanyimboh (2008), equation 5: the hours that tanks stand still, added up.

    Args:
        outcome: The simulated designs.

    Returns:
        One value for each design.
    """
    case, trace = outcome.runs[0]
    still = np.abs(trace.demand_m3_s[:, case.network.tanks]) < 1e-6
    return (trace.total(still * trace.step_s[:, None]) * in_use(case, trace)).sum(axis=1) / HOUR


def storage_shortfall(case: Case, trace: Trace) -> Floats:
    """The demand of the next `storage_h` hours less the volume in store, at the worst hour.

    This is Kurek and Ostfeld (2013), equation 12. The demand wraps round the run.

    Args:
        case: A loading.
        trace: Its runs.

    Returns:
        (runs, 1) in cubic metres, and 0 where the store suffices.
    """
    demand = np.maximum(trace.required_m3_s[:, : case.network.junction_count], 0).sum(axis=1)
    stored = (trace.volume_m3 * in_use(case, trace)[trace.run]).sum(axis=1)
    ahead_s = (case.limits.storage_h or 0) * HOUR
    shortfall = np.zeros((len(trace.start), 1))
    for run, rows in enumerate(map(slice, trace.first, trace.first[1:])):
        time, used = trace.time_s[rows], demand[rows] * trace.step_s[rows]
        so_far = np.cumsum(used) - used
        laps, then = np.divmod(time + ahead_s, max(time[-1], 1))
        needed = laps * so_far[-1] + np.interp(then, time, so_far) - so_far
        shortfall[run] = max((needed - stored[rows])[time % HOUR == 0].max(), 0)
    return shortfall


def _of_cycle(
    excess: Callable[[Case, Trace], Floats],
    limit: str,
    places: str | None = "tank",
    weight: float = 1,
    unit: str = "",
    spare: Callable[[Case, Trace], Floats] | None = None,
) -> Constraint:
    def applies(case: Case) -> bool:
        return case.is_normal and getattr(case.limits, limit) is not None

    margin = spare and (lambda case, trace: spare(case, trace)[trace.run])
    return Constraint(excess, applies, places, weight, whole_run=True, unit=unit, margin=margin)


MASS_BALANCE = Constraint(
    water_from_nowhere,
    lambda case: case.network.duration_s and len(case.network.tanks),
    "tank",
    0.005,
)
NEVER_EMPTY = Constraint(empty_steps, lambda case: case.limits.tanks_never_empty, "tank", 0.05)
NEVER_FULL = Constraint(full_steps, lambda case: case.limits.tanks_never_full, "tank", 0.05)
MIN_LEVEL = Constraint(
    lambda case, trace: np.maximum(-trace.least(above_reserve_m(case, trace)), 0),
    lambda case: case.min_tank_level.any(),
    "tank",
    unit="m",
    margin=above_reserve_m,
)
REFILL = Constraint(
    lambda case, trace: np.maximum(-refill_spare_m(case, trace), 0),
    lambda case: case.tank_refill.any() and case.network.duration_s >= 2 * REFILL_WINDOW_S,
    "tank",
    whole_run=True,
    unit="m",
    margin=lambda case, trace: refill_spare_m(case, trace)[trace.run],
)
CLOSURE = _of_cycle(closure, "tank_closure", unit="m", spare=closure_spare_m)
RECOVERY = _of_cycle(recovery, "tank_recovery", unit="m", spare=recovery_spare_m)
UNUSED = _of_cycle(unused, "tank_unused", weight=3)
STORAGE = _of_cycle(storage_shortfall, "storage_h", None, 0.001, "m3")
