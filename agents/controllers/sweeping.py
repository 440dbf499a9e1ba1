"""Improves a plan on the simulated network, by dynamic programming over the water in store.

It is the discrete differential dynamic programming of Heidari et al. (1971). In each period every
kept path tries small changes to the plan's commands. Of the paths that arrive with about the same
volume in the tanks, the cheapest few go on. Unlike a linear model, it knows what a full tank does
to the pumps, and that a pump is either on or off.
"""

import itertools

import numpy as np

from agents.controllers.base import Situation
from wdsenv.arrays import Floats, Ints
from wdsenv.control.model import Model
from wdsenv.control.task import Task

MAX_COMBINATIONS = 16  # up to this many, every combination of the switches is tried
VOLUME_BANDS = 12  # across the range of volumes that the paths have reached
LEVEL_BINS = 24  # across each tank's, within which two paths count as being in the same state
STRICTNESS = 10  # times the task's price for a shortfall, since none of it is forgiven here


def tries_everything(task: Task) -> bool:
    """Whether the task has only switches, and so few that a sweep needs no plan to start from."""
    return bool(task.switched.all()) and 2 ** len(task.actuators) <= MAX_COMBINATIONS


def starts_left(task: Task, left: Ints, before: Floats, after: Floats, period: int) -> Ints:
    """The starts left after a period.

    Args:
        task: The task.
        left: Those before it, for each actuator. This and the next two may have a row a path.
        before: The commands of the period before.
        after: Those of this period.
        period: Counted from a midnight.

    Returns:
        The starts left, which midnight renews; -1 for a pump that has just made one too many.
    """
    left = np.maximum(left, 0) - ((after > 0) & (before == 0) & task.can_start)
    if (period + 1) % task.periods_per_day:
        return left
    return np.where(left < 0, left, task.terms.max_starts)


def sweep(
    task: Task, model: Model, now: Situation, plan: Floats, trials: int, step: float = 0
) -> Floats:
    """Go through the periods once.

    Args:
        task: The task.
        model: Its network, whose limits are kept.
        now: Where the network stands, and what is expected.
        plan: The commands to improve, (periods, actuators), with 0 or 1 for a switch.
        trials: How many commands may be simulated in each period.
        step: The share of its range by which a speed or a setting is changed.

    Returns:
        The commands of the cheapest path, which in the model is no dearer than the plan.
    """
    tanks, prices = model.tanks, task.terms.penalties
    kwh_per_m = tanks["area_m2"] * task.terms.stored_kwh_per_m3
    # Path 0 is always the plan itself, so that it cannot be lost.
    levels_m, costs = now.levels_m[None], np.zeros(1)
    commands, left, lineage = now.commands[None], now.starts_left[None], []
    for t, planned in enumerate(plan):
        variations = _variations(task, planned, step)
        parents = np.arange(len(costs)).repeat(len(variations))
        before, commands = commands[parents], np.tile(variations, (len(costs), 1))
        left = starts_left(task, left[parents], before, commands, now.period + t)
        results = model.run(
            commands[:, None], levels_m[parents], now.demand[t : t + 1], now.period + t
        )
        levels_m, energy_kwh, short_m_h = (each[:, 0] for each in results)
        penalties = prices.reserve_per_m_h * short_m_h + prices.extra_start * (left < 0).sum(axis=1)
        costs = costs[parents] + energy_kwh @ now.prices[t] + STRICTNESS * penalties

        # Paths are compared with their water valued at the coming day's prices.
        coming = now.prices[t + 1 : t + 1 + task.periods_per_day]
        stored_kwh = levels_m @ kwh_per_m
        merits = costs - stored_kwh * (coming.mean() if coming.size else now.water_price)
        running = (commands > 0) & task.switched
        states = np.column_stack([_bins(levels_m, LEVEL_BINS), running, left <= 0])
        survivors = _survivors(merits, states, _bins(stored_kwh, VOLUME_BANDS))
        kept = np.append(0, survivors[: max(trials // len(variations) - 1, 1)])
        levels_m, costs, commands, left = levels_m[kept], costs[kept], commands[kept], left[kept]
        lineage.append((parents[kept], commands))

    path, best = 1, np.empty(plan.shape)  # the first survivor is the cheapest
    for t, (parents, commands) in reversed(list(enumerate(lineage))):
        best[t], path = commands[path], parents[path]
    return best


def _variations(task: Task, commands: Floats, step: float) -> Floats:
    """The commands of one period, first as they are and then changed."""
    count = len(commands)
    if tries_everything(task):
        return np.abs(commands - list(itertools.product((0, 1), repeat=count)))
    moves_water = np.array([each.kind != "dose" for each in task.actuators])
    flips = np.diag(1 - 2 * commands)[task.switched]
    nudges = step * np.eye(count)[~task.switched & moves_water]
    return (commands + np.vstack([np.zeros(count), flips, nudges, -nudges])).clip(0, 1)


def _bins(values: Floats, count: int) -> Ints:
    """Each value's place among equal parts of the range that its column covers."""
    lowest = values.min(axis=0)
    return ((values - lowest) / (values.max(axis=0) - lowest + 1e-9) * count).astype(np.int64)


def _survivors(merits: Floats, states: Ints, bands: Ints) -> Ints:
    """The best path into each state: first the best of every band, then the second best, and so on.

    So a path that has paid to fill the tanks is still there when a peak in demand proves it right.
    """
    order = np.argsort(merits, kind="stable")
    keys = states[order] @ (LEVEL_BINS + 1) ** np.arange(states.shape[1])  # overflow does no harm
    order = order[np.sort(np.unique(keys, return_index=True)[1])]
    in_band = bands[order, None] == np.arange(VOLUME_BANDS + 1)
    return order[np.argsort(in_band.cumsum(axis=0)[in_band], kind="stable")]
