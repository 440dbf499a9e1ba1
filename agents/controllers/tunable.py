"""Controllers that are a vector of numbers, and the evolution strategy that tunes them all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.controllers.base import Controller, level_entries
from agents.controllers.caution import Caution
from agents.controllers.safety import SafetyFilter
from wdsenv.arrays import Bools, Floats
from wdsenv.control.episodes import Conditions, Episodes
from wdsenv.control.state import Outcome
from wdsenv.control.task import Task
from wdsenv.errors import InputError
from wdsenv.hydraulics.units import DAY
from wdsenv.schema import validate

MANY = 8  # actuators, beyond which a search is too short to learn which pumps to keep on standby
FED = 0.3  # an actuator feeds a tank that it raises at least this share as fast as any other
# Tuning keeps this share of each tank above the reserve, for weeks that it has not seen. A switch
# moves a level in large steps, and a speed in fine ones.
SWITCH_MARGIN, SPEED_MARGIN = 0.04, 0.02
EPISODE_DAYS = 3  # of tuning: a short episode tells as much as a long one, and is cheaper
PAIRS = 32  # of opposite trials in a generation
CHECKS = 12  # on the validation period, of which the best is kept
LEARNING_RATE = 0.2  # Adam's, in units of each parameter's spread; it falls linearly
MOMENTUM, SMOOTHING = 0.8, 0.98  # Adam's, for the gradient and for its square
OUTLIER = 3  # a pair's difference counts up to this many times the generation's mean one
LAST_SPREAD = 0.25  # of the first
SEARCH_WORK = 140_000_000  # nodes times hydraulic steps, in a default search
OVERHEAD_NODES = 30  # a step costs about as much as this many nodes more would
LEAST_GENERATIONS = 40
RULES_SHARE = 0.2


class Tunable(Controller):
    """A controller whose commands follow from an observation and its `parameters`.

    Every such controller is tuned by the same `Search` and protected by the same `Caution` and
    `SafetyFilter`, so that they differ only in what they can express.

    Args:
        task: The task.

    Attributes:
        feeds: From `fed_tanks`.
        standby: With many actuators, how many pumps come before each in feeding the same tanks.
            The first guess keeps such a pump for lower levels.
        parameters: None until it is tuned, or until stored ones are assigned.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.levels = task, level_entries(task)
        self.parameters: Floats | None = None
        self.filter: Callable[[np.ndarray, Floats], Floats] | None = SafetyFilter(task)
        self._caution, self.feeds = Caution(task), fed_tanks(task)
        alike = (self.feeds[:, None] == self.feeds).all(axis=2) & task.can_start
        self.standby = np.tril(alike, -1).sum(axis=1) * task.can_start * (len(alike) > MANY)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.first_guess()[0])

    def first_guess(self) -> tuple[Floats, Floats]:
        """Parameters to start from, and how far to vary each."""
        raise NotImplementedError

    def commands(self, parameters: Floats, observations: np.ndarray) -> Floats:
        """Decide for several episodes at once.

        Args:
            parameters: (episodes, parameters).
            observations: (episodes, entries).

        Returns:
            Shares of each actuator's range, (episodes, actuators), with 0 or 1 for a switch.
        """
        raise NotImplementedError

    def tune(self, episodes: int) -> None:
        """Search with this many training episodes, and keep what does best in validation."""
        search, least = Search(self, episodes), np.inf
        for left in reversed(range(search.generations)):
            search.step()
            if left % (search.generations // CHECKS + 1) == 0:
                cost = search.validation_cost()
                if cost <= least:
                    self.parameters, least = search.progress.mean, cost

    def adopt(self, parameters: ArrayLike) -> None:
        """Take stored parameters.

        Args:
            parameters: Those of this kind of controller, for a task with the same equipment.

        Raises:
            InputError: If they do not fit.
        """
        values = np.array(parameters, float)
        if values.shape != (self.size,) or not np.isfinite(values).all():
            raise InputError(f"the stored parameters do not fit: it takes {self.size} numbers")
        self.parameters = values

    def reset(self) -> None:
        """Forget how far the model was off."""
        self._caution.reset()

    def __call__(self, observation: np.ndarray) -> Any:
        """The action for an observation."""
        if self.parameters is None:
            self.parameters = self.first_guess()[0]
        observation = self._caution(observation)
        commands = self.commands(self.parameters[None], observation[None])[0]
        return self.task.action(self.filter(observation, commands) if self.filter else commands)


def usual_margin(task: Task) -> float:
    """The share of each tank that tuning keeps above the reserve, unless it is told another."""
    return SWITCH_MARGIN if task.switched.any() else SPEED_MARGIN


def default_episodes(task: Task, controller: str) -> int:
    """A budget that takes a minute or two on one core, and longer for a large network.

    Args:
        task: The task.
        controller: Its name. Rules have far fewer parameters than "policy", and settle sooner.

    Returns:
        The number of episodes.
    """
    steps_a_day = DAY // task.plant().wiring.step_s
    work = (len(task.network.node_ids) + OVERHEAD_NODES) * steps_a_day * EPISODE_DAYS
    episodes = max(SEARCH_WORK // work, LEAST_GENERATIONS * 2 * PAIRS)
    return episodes if controller == "policy" else round(episodes * RULES_SHARE)


def fed_tanks(task: Task) -> Bools:
    """Which tanks each actuator fills. A controller watches the emptiest of them.

    Args:
        task: The task.

    Returns:
        (actuators, tanks): whether the actuator makes the tank rise nearly as fast as any.
    """
    model, count = task.model(), len(task.actuators)
    commands = (1 - np.eye(count + 1, count))[:, None]  # each at its lowest in turn, and then none
    levels_m = np.tile((model.tanks["low_m"] + model.tanks["high_m"]) / 2, (count + 1, 1, 1))
    demand = np.full((1, len(task.spec.districts)), task.spec.demand_scale)
    inflow_m3_s = model.solve(commands, levels_m, demand, 0)[0][:, 0]
    volume_m3 = model.tanks["area_m2"] * (model.tanks["high_m"] - model.tanks["low_m"])
    rise = (inflow_m3_s[-1] - inflow_m3_s[:-1]) / np.maximum(volume_m3, 1e-9)
    return rise > FED * rise.max(axis=1, keepdims=True, initial=0)


@dataclass
class Progress:
    """All that a search needs to go on."""

    mean: Floats
    spread: Floats
    momentum: Floats
    square: Floats  # the running mean of the gradient's
    generation: int = 0


class Search:
    """An evolution strategy with opposite pairs (Salimans et al. 2017) on the training period.

    Each pair of trials varies the parameters in opposite directions and meets the same random
    episode, so the difference in cost is due to the parameters alone.

    Args:
        controller: Whose parameters are searched. It is not changed.
        episodes: The budget, in episodes of `days`.
        seed: The same seed gives the same result, whatever the threads.
        days: Of an episode.
        margin: By which the limits are raised; see `ControlEnv`.
        threads: That step the episodes.
        **conditions: Those of `ControlEnv`, such as `events`.
    """

    def __init__(
        self,
        controller: Tunable,
        episodes: int,
        seed: int = 0,
        days: int = EPISODE_DAYS,
        margin: float | None = None,
        threads: int = 1,
        **conditions: Any,
    ) -> None:
        self._controller, self._seed, task = controller, seed, controller.task
        self._pairs = min(PAIRS, max(episodes // 2, 1))
        self.generations = max(episodes // (2 * self._pairs), 1)
        margin = usual_margin(task) if margin is None else margin
        # The narrower the margin, the less of it may be used up.
        self._strictness = max(SWITCH_MARGIN / margin, 1) ** 2 if margin else 1
        mean, spread = controller.first_guess()
        self.progress = Progress(mean, spread, 0 * mean, 0 * mean)
        training = validate(
            Conditions, conditions | {"days": min(days, task.spec.days), "margin": margin}
        )
        self._trials = Episodes(task, 2 * self._pairs, training, threads)
        self._dates = task.dates("validation")[: self._pairs]
        validation = training.model_copy(
            update={"split": "validation", "days": None, "margin": margin / 2}
        )
        self._checks = Episodes(task, len(self._dates), validation, threads)

    def step(self, done: float = 0) -> None:
        """Run one generation.

        Args:
            done: The share of the time that has gone, if that may end the search before its budget.
        """
        now = self.progress
        rng = np.random.default_rng([self._seed, now.generation])
        left = 1 - max(now.generation / self.generations, done)
        spread = now.spread * (LAST_SPREAD + (1 - LAST_SPREAD) * left)
        directions = rng.standard_normal((self._pairs, len(now.mean)))
        for pair, seed in enumerate(rng.integers(2**62, size=self._pairs)):
            for n in (pair, self._pairs + pair):
                self._trials.draw(n, np.random.default_rng(seed))
        trials = now.mean + spread * np.concatenate([directions, -directions])
        forward, backward = self._costs(self._trials, trials).reshape(2, -1)

        gains = backward - forward
        gains = (gains / (np.abs(gains).mean() or 1)).clip(-OUTLIER, OUTLIER)
        gradient = gains @ directions
        now.generation += 1
        now.momentum = MOMENTUM * now.momentum + (1 - MOMENTUM) * gradient
        now.square = SMOOTHING * now.square + (1 - SMOOTHING) * gradient**2
        size = np.sqrt(now.square / (1 - SMOOTHING**now.generation)) + 1e-12
        now.mean = now.mean + LEARNING_RATE * left * now.spread * now.momentum / size

    def validation_cost(self) -> float:
        """The present parameters' mean cost of a validation episode, violations included."""
        for n, date in enumerate(self._dates):
            self._checks.draw(n, np.random.default_rng(n), date)
        parameters = np.tile(self.progress.mean, (len(self._dates), 1))
        return float(self._costs(self._checks, parameters).mean())

    def _costs(self, episodes: Episodes, parameters: Floats) -> Floats:
        observations, totals = episodes.begin(), np.zeros((episodes.count, len(Outcome._fields)))
        for _ in range(episodes.periods):
            commands = self._controller.commands(parameters, observations)
            observations, outcomes = episodes.step(commands)
            totals = totals + outcomes
        outcome = Outcome(*np.transpose(totals))
        return np.add(outcome.total_cost, (self._strictness - 1) * outcome.violation_cost)
