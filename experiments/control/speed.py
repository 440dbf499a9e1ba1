"""What a control step costs beside its hydraulics: `python -m experiments.control.speed [TASK]`."""

import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

import wdsenv
from agents.controllers.base import level_entries
from agents.controllers.tunable import fed_tanks
from wdsenv.control.task import load_task
from wdsenv.envs.vector import ControlVectorEnv
from wdsenv.hydraulics.trials import run_bare

DAYS, REPEATS, EPISODES = 30, 5, 32
# Pumps stop at this share of a tank. Full tanks would make the bare loop chatter, and flatter us.
STOP_ABOVE = 0.6


def step_costs(name: str) -> dict[str, np.ndarray]:
    """Time a month of simple level control, in processor time on one thread.

    Args:
        name: A control task.

    Returns:
        For the bare EPANET loop, one environment and the vector environment: the seconds that a
        step of one episode takes, (repeats, days). The three take turns, day by day.
    """
    task = load_task(name)
    env, idle = wdsenv.make(task, days=DAYS), wdsenv.make(task, days=DAYS)
    vector = ControlVectorEnv(task, EPISODES, threads=1, days=DAYS)
    levels, feeds = level_entries(task), fed_tanks(task)
    (observation, _), actions = env.reset(seed=0), []
    for _ in range(DAYS * task.periods_per_day):
        actions.append(
            task.action(np.where(feeds, observation[levels], 0).max(axis=1) < STOP_ABOVE)
        )
        observation = env.step(actions[-1])[0]
    state = env.get_wrapper_attr("episodes").state
    rows = state.episodes["first_row"][0] + np.arange(len(actions))
    factors = task.terms.history["demand"][rows][:, task.districts.district_of]
    factors = np.ascontiguousarray(
        factors * task.districts.shares[rows % len(task.districts.shares)]
    )
    commands, batches = state.commands[0, 1:].copy(), [np.tile(a, (EPISODES, 1)) for a in actions]

    def seconds(work: Callable[[], object]) -> float:
        began = time.process_time()
        work()
        return (time.process_time() - began) / task.periods_per_day

    costs = np.zeros((3, REPEATS, DAYS))
    wiring = task.plant().wiring
    for repeat in range(REPEATS):
        env.reset(seed=0)
        idle.reset(seed=0)  # it only lends its project to the bare loop
        vector.reset(seed=[0] * EPISODES)
        project = idle.get_wrapper_attr("episodes").state.episodes["project"][0]
        for day, (first, end) in enumerate(
            pairwise(range(0, len(actions) + 1, task.periods_per_day))
        ):
            own = commands[first:end], factors[first:end]
            overhead = seconds(partial(run_bare, project, wiring, commands[:0], factors[:0]))
            costs[:, repeat, day] = (
                seconds(partial(run_bare, project, wiring, *own)) - overhead,
                seconds(partial(list, map(env.step, actions[first:end]))),
                seconds(partial(list, map(vector.step, batches[first:end]))) / EPISODES,
            )
    return dict(zip(("hydraulics", "one environment", "vector environment"), costs))


if __name__ == "__main__":
    measured = step_costs(sys.argv[1] if len(sys.argv) > 1 else "van-zyl-control")
    for label, own in measured.items():
        us, ratios = 1e6 * np.median(own, axis=0), np.median(own / measured["hydraulics"], axis=0)
        for when, pick in (("day 1", 0), (f"day {DAYS}", -1), ("the median day", slice(None))):
            print(
                f"{label}, {when}: {np.median(us[pick]):.1f} microseconds a step, "
                f"{np.median(ratios[pick]):.2f} times the hydraulics"
            )
