"""Playing a controller through a control task's episodes, and summing them up."""

import time
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from agents.controllers.base import Controller
from agents.controllers.hindsight import Hindsight
from wdsenv.arrays import Bools, Floats
from wdsenv.control.state import Outcome
from wdsenv.envs.control import INFO_KEYS, ControlEnv


class Week(NamedTuple):
    """One episode, played.

    Attributes:
        outcomes: With an entry for each period.
        clean_days: For each day, whether it kept every limit.
        commands: (periods, actuators); NaN under the file's own controls.
        running: Each actuator's state after each period, from 0 to 1.
        levels_m: (periods + 1, tanks).
        deciding_s: The processor time that the controller took.
    """

    outcomes: Outcome
    clean_days: Bools
    commands: Floats
    running: Floats
    levels_m: Floats
    deciding_s: float


def play_week(
    env: ControlEnv, controller: Controller, day: date, rivals: Sequence[Floats] = ()
) -> Week:
    """Play one episode. Its levels, noise and events depend on its date alone.

    Args:
        env: The environment.
        controller: What decides.
        day: The episode's first.
        rivals: Other controllers' commands in this episode, which only `hindsight` is shown.

    Returns:
        What happened.
    """
    observation, _ = env.reset(seed=day.toordinal(), options={"date": day})
    state, began = env.episodes.state, time.process_time()
    controller.reset()
    if isinstance(controller, Hindsight):
        controller.foresee(env.episodes, rivals)
    deciding_s = time.process_time() - began
    outcomes, running, levels_m = [], [], [state.tanks["level_m"][0].copy()]
    for _ in range(env.periods):
        began = time.process_time()
        action = controller(observation)
        deciding_s += time.process_time() - began
        observation, _, _, _, info = env.step(action)
        outcomes.append([info[key] for key in INFO_KEYS])
        running.append(observation[env.task.layout.commands])
        levels_m.append(state.tanks["level_m"][0].copy())
    outcome = Outcome(*np.transpose(outcomes))
    clean_days: Any = ~np.reshape(outcome.violated, (env.episodes.days, -1)).any(axis=1)
    commands = state.commands[0, 1:].copy()
    return Week(outcome, clean_days, commands, np.array(running), np.array(levels_m), deciding_s)


def summary(weeks: Sequence[Week]) -> dict[str, Any]:
    """A controller's row of the report.

    Args:
        weeks: Its episodes.

    Returns:
        Mean costs of an episode, the share of days without a violation, their 95% intervals, each
        episode's own figures, and the processor time of a decision.
    """
    totals = Outcome(*np.transpose([np.sum(week.outcomes, axis=1) for week in weeks]))
    costs, clean = np.array(totals.energy_cost), np.concatenate([week.clean_days for week in weeks])
    decisions = sum(len(week.commands) for week in weeks)
    return {
        "energy_cost": costs.mean(),
        "energy_cost_interval": mean_interval(costs),
        **share_of_clean_days(clean),
        **{key: np.mean(total) for key, total in totals._asdict().items()},
        "weekly_energy_cost": costs.tolist(),
        "weekly_days_with_violation": [int((~week.clean_days).sum()) for week in weeks],
        "cpu_s_per_decision": sum(week.deciding_s for week in weeks) / decisions,
    }


def mean_interval(values: Floats) -> tuple[float, float] | None:
    """Student's 95% interval for the mean of independent values; None for a single one."""
    if len(values) < 2:
        return None
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(values.mean() - half), float(values.mean() + half)


def share_of_clean_days(clean: Bools) -> dict[str, Any]:
    """The share of days without a violation, and Wilson's 95% interval for it."""
    share = stats.binomtest(int(clean.sum()), len(clean)).proportion_ci(method="wilson")
    return {
        "share_without_violation": float(clean.mean()),
        "share_interval": (float(share.low), float(share.high)),
    }
