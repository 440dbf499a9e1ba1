"""What a policy for the operation environment is compared with."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import differential_evolution

from experiments.control.days import TUNING_SEED, Controller, Days, play
from experiments.runs.single import solve
from wdsenv.arrays import Floats
from wdsenv.envs.operation import OperationEnv
from wdsenv.hydraulics.controls import controlled_links
from wdsenv.problem.problem import load_problem

TUNING_DAYS = 10


class Triggers:
    """Each pump watches one tank: it goes to its high speed below one level, and to its low speed
    above another. An on/off pump's speeds are on and off. It acts once a period, as a policy does.

    Args:
        env: The environment.
        settings: From 0 to 1, a row a pump: the tank, two levels and two speeds.
    """

    def __init__(self, env: OperationEnv, settings: Floats) -> None:
        names, space = env.observation_names, env.problem.space
        levels = np.array(
            [names.index(f"level {tank}") for tank in env.problem.network.ids("tank")]
        )
        self._watched = levels[
            np.minimum(settings[:, 0] * len(levels), len(levels) - 1).astype(int)
        ]
        self._low, self._high = 1.2 * np.sort(settings[:, 1:3]).T  # past full means never
        self._speeds = (
            np.array([[0], [1]]) if space.integer.all() else 2 * np.sort(settings[:, 3:]).T - 1
        )
        if not space.integer.all():  # an on/off pump among those of variable speed
            self._speeds[:, [space.integer[columns[0]] for columns in space.series]] = [[-1], [1]]
        self._time_left, self._on = names.index("time left"), np.ones(len(settings), dtype=bool)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """The action for an observation."""
        level, first = observation[self._watched], observation[self._time_left] == 1
        self._on = (level < self._low) | ((self._on | first) & (level < self._high))
        return np.where(self._on, self._speeds[1], self._speeds[0])


def tuned_triggers(env: OperationEnv, episodes: int) -> Controller:
    """Tune triggers by differential evolution, first for few violations and then for low cost.

    Args:
        env: The environment.
        episodes: How many tuning days it may play.

    Returns:
        The best triggers.
    """
    shape, seeds = (len(env.problem.space.series), 5), range(TUNING_SEED, TUNING_SEED + TUNING_DAYS)

    def loss(flat: Floats) -> float:
        days = play(env, Triggers(env, flat.reshape(shape)), seeds)
        return float(
            np.log1p(max(days.cost.mean(), 0))
            + 3 * (1 - days.clean.mean())
            + 3 * days.violation.mean()
        )

    trials = np.random.default_rng(0).random((30, *shape))
    trials[:, :, 1:3] **= np.linspace(0, 1, len(trials))[
        :, None, None
    ]  # from always on to any levels
    first = trials.reshape(len(trials), -1)
    generations = max(episodes // (len(first) * TUNING_DAYS) - 1, 0)
    best = differential_evolution(
        loss,
        [(0, 1)] * first.shape[1],
        init=first,
        maxiter=generations,
        tol=0,
        polish=False,
        seed=0,
    )
    return Triggers(env, best.x.reshape(shape))


def fixed_schedule(env: OperationEnv, episodes: int) -> Controller:
    """The best schedule that `memetic` finds for the usual demand, followed whatever happens.

    Args:
        env: The environment.
        episodes: The search's budget of evaluations.

    Returns:
        The controller.
    """
    result = solve(env.problem, "memetic", episodes)
    actions = env.actions_for(
        result.least_violating["x"] if result.least_violating else result.X[0]
    )
    time_left = env.observation_names.index("time left")
    return lambda observation: actions[round((1 - observation[time_left]) * env.periods)]


def own_controls(env: OperationEnv, seeds: Sequence[int]) -> Days | None:
    """The network file's controls and rules on the same days.

    Args:
        env: The environment.
        seeds: One for each day.

    Returns:
        How each day went, or None if the file has no controls.
    """
    if not controlled_links(env.problem.built.inp):
        return None
    problem = load_problem(
        env.problem, changes={"schedules": None, "simulation": {"controls": True, "closed": []}}
    )
    days = []
    for seed in seeds:
        env.reset(seed=seed)
        scores = problem.evaluator.evaluate(np.empty((1, 0)), day=env.day)
        days.append(
            (scores.objectives[0, 0], scores.feasible[0], np.log1p(scores.violation[0]) / 2)
        )
    return Days(*map(np.array, zip(*days)))
