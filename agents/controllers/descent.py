"""Trains a policy for speeds by the gradient of its cost, carried back through the episode.

It is the stochastic value gradient SVG(infinity) of Heess et al. (2015). The episodes are the
environment's own, noise and all. Only the slopes come from a model: EPANET, solved again with each
level and each command nudged. One episode then tells how every single decision should have changed,
where an evolution strategy learns one number from it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from agents.controllers.neural import SLOPE, NeuralPolicy
from agents.controllers.tunable import Progress
from wdsenv.arrays import Floats, Ints
from wdsenv.control.episodes import Conditions, Episodes
from wdsenv.control.model import Model
from wdsenv.control.state import Outcome
from wdsenv.control.task import Task
from wdsenv.hydraulics.units import HOUR
from wdsenv.schema import validate

BATCH, DAYS = 4, 4  # episodes for each update, and their length
# Near a reserve, the price of a shortfall fades in smoothly. It is half charged at the margin, as a
# share of the tank, and falls by a factor of e over `SOFTNESS` margins.
MARGIN, SOFTNESS = 0.0025, 0.4
PRESSURE_MARGIN_M = 0.5  # likewise
FIXED_PRICE_MARGINS = 5  # over which the fixed price of any violation is spread, to give it a slope
# A year has too few weeks to learn from. So each update meets other weeks' demand with its prices,
# an hour early or late at times, and scaled by a factor with this standard deviation.
DEMAND_SPREAD, SHIFTS_H = 0.03, (-1, 0, 0, 0, 1)
NUDGE = 0.005  # of the range of a level or a command, for a slope
EDGE = 0.03  # of a command's range: over this distance beyond its ends, its gradient fades
LEARNING_RATE = 0.01  # Adam's; it falls linearly
MOMENTUM, SMOOTHING = 0.9, 0.99  # Adam's, for the gradient and for its square
WEIGHT_DECAY = 0.02  # towards the first guess, as a share of the learning rate
VALIDATION_WEEKS = 32


def objection(task: Task) -> str | None:
    """Why a task's cost has no gradient here; None if it has one.

    Args:
        task: The task.
    """
    if task.switched.any():
        return "it needs every pump and valve to have a range of speeds or settings"
    if task.plant().wiring.quality_unit:
        return "it has no slopes of water quality"
    if not len(task.network.tanks):
        return "it needs a tank"
    model, demand = task.model(), np.full((1, len(task.spec.districts)), task.spec.demand_scale)
    middle_m = (model.tanks["low_m"] + model.tanks["high_m"]) / 2
    lowest = np.zeros((1, 1, len(task.actuators)))
    power_kw = model.solve(lowest, middle_m[None, None], demand, 0)[1][0, 0]
    for actuator, pump in zip(task.actuators, task.terms.pump_of):
        if pump >= 0 and power_kw[pump] <= 0:
            return f"pump {actuator.id} lifts nothing at its lowest speed, so it has no slope there"
    return None


class Slopes(NamedTuple):
    """How each period answers to its starting levels, in metres, and then to its commands."""

    rise_m: Floats  # (periods, episodes, tanks + actuators, tanks)
    cost: Floats  # (periods, episodes, tanks + actuators): of energy, and of pressure near a limit


class Descent:
    """Gradient descent on the training period. It is driven as a `Search` is.

    Args:
        policy: Whose parameters are trained. It is not changed.
        episodes: The budget, in episodes of `days`.
        seed: The same seed gives the same result.
        days: Of an episode.
        margin: The share of each tank that it keeps above the reserve, about.
        threads: That step the episodes.
        **conditions: Those of `ControlEnv`, such as `events`.
    """

    def __init__(
        self,
        policy: NeuralPolicy,
        episodes: int,
        seed: int = 0,
        days: int = DAYS,
        margin: float | None = None,
        threads: int = 1,
        **conditions: Any,
    ) -> None:
        self._policy, self._seed = policy, seed
        self._task = task = policy.task
        self.generations = max(episodes // BATCH, 1)
        self._guess, spread = policy.first_guess()
        self.progress = Progress(self._guess, spread, 0 * spread, 0 * spread)
        training = validate(Conditions, conditions | {"days": min(days, task.spec.days)})
        self._history = task.terms.history.copy()
        self._trials = Episodes(task, BATCH, training, threads, self._history)
        self._dates = task.dates("validation")[:VALIDATION_WEEKS]
        validation = training.model_copy(update={"split": "validation", "days": None})
        self._checks = Episodes(task, len(self._dates), validation, threads)
        self._model = Model(task.plant(training.mismatch), task.districts)
        self._tanks = tanks = self._model.tanks
        self._range_m = np.maximum(tanks["high_m"] - tanks["low_m"], 1e-9)
        self._margin_m = (margin or MARGIN) * self._range_m
        prices = task.terms.penalties
        per_m_h = prices.reserve_per_m_h + prices.violation_per_h / (
            FIXED_PRICE_MARGINS * self._margin_m
        )
        self._per_m = per_m_h * task.problem.period_s / HOUR  # of a shortfall for one period

    def step(self, done: float = 0) -> None:
        """Play a few episodes, and update the parameters once.

        Args:
            done: The share of the time that has gone, if that may end it before its budget.
        """
        now = self.progress
        rng = np.random.default_rng([self._seed, now.generation])
        self._vary_demand(rng)
        for n in range(BATCH):
            self._trials.draw(n, rng)
        gradient = self.gradient(now.mean)

        rate = LEARNING_RATE * (1 - max(now.generation / self.generations, done))
        now.generation += 1
        now.momentum = MOMENTUM * now.momentum + (1 - MOMENTUM) * gradient
        now.square = SMOOTHING * now.square + (1 - SMOOTHING) * gradient**2
        size = np.sqrt(now.square / (1 - SMOOTHING**now.generation)) + 1e-12
        now.mean = now.mean - rate * (now.momentum / size + WEIGHT_DECAY * (now.mean - self._guess))

    def _vary_demand(self, rng: np.random.Generator) -> None:
        """Move the training period's demand against its prices, and scale it."""
        task, rows = self._task, self._task.calendar.rows["training"]
        days, per_day = (rows.stop - rows.start) // task.periods_per_day, task.periods_per_day
        shift = per_day * rng.integers(days) + rng.choice(SHIFTS_H) * (per_day // 24)
        varied, factor = (
            np.roll(task.terms.history[rows], shift, axis=0),
            rng.normal(1, DEMAND_SPREAD),
        )
        varied["demand"] *= factor
        varied["usual"] *= factor
        self._history[rows] = varied

    def validation_cost(self) -> float:
        """The present parameters' mean cost of a validation episode, violations included."""
        for n, date in enumerate(self._dates):
            self._checks.draw(n, np.random.default_rng(n), date)
        _, levels_m, outcome = self._play(self._checks, self.progress.mean)
        softness_m = SOFTNESS * self._margin_m
        near_m = softness_m * np.logaddexp(0, -self._room_m(levels_m[1:]) / softness_m)
        return float((np.sum(outcome.total_cost) + np.sum(self._per_m * near_m)) / len(self._dates))

    def gradient(self, parameters: Floats) -> Floats:
        """Play the episodes that were last drawn, and give their cost's gradient."""
        task, policy = self._task, self._policy
        seen, levels_m, _ = self._play(self._trials, parameters)
        periods, tanks = len(seen), len(self._tanks)
        rows = self._trials.state.episodes["first_row"] + np.arange(periods)[:, None]
        slopes = self._slopes(levels_m[:-1], self._trials.state.commands[:, 1:], rows)

        # The policy's commands depend on the levels, and on its own last commands.
        flat = seen.reshape(-1, seen.shape[2])
        outputs, by_parameters = policy.outputs(parameters, policy.features(flat))
        inside = expit((0.5 - SLOPE * np.abs(outputs)) / EDGE).reshape(periods, BATCH, -1)
        answers = []
        for entry in (*policy.levels, *range(flat.shape[1])[task.layout.commands]):
            nudged = flat.copy()
            nudged[:, entry] += NUDGE / 5
            moved = policy.outputs(parameters, policy.features(nudged))[0] - outputs
            answers.append(SLOPE * inside * moved.reshape(inside.shape) / (NUDGE / 5))
        feedback = np.stack(answers, axis=2)  # (periods, episodes, tanks + actuators, actuators)
        feedback[:, :, :tanks] /= self._range_m[:, None]

        # Go back in time, with what a metre more in each tank would add to the remaining cost.
        near = self._per_m * expit(-self._room_m(levels_m[1:]) / (SOFTNESS * self._margin_m))
        is_free = (levels_m[1:] > self._tanks["low_m"]) & (levels_m[1:] < self._tanks["high_m"])
        kwh_per_m = self._tanks["area_m2"] * task.terms.stored_kwh_per_m3
        by_level = -kwh_per_m * task.terms.recent_prices[rows[-1], :1]
        by_command, through_next = np.empty(inside.shape), 0.0
        for t in reversed(range(periods)):
            by_level = np.where(is_free[t], by_level, np.minimum(by_level, 0) * (near[t] > 1e-9))
            by_level = by_level - near[t]
            direct = slopes.cost[t] + np.einsum("nik,nk->ni", slopes.rise_m[t], by_level)
            by_command[t] = direct[:, tanks:] + through_next
            fed_back = np.einsum("nia,na->ni", feedback[t], by_command[t])
            by_level = by_level + direct[:, :tanks] + fed_back[:, :tanks]
            through_next = fed_back[:, tanks:]

        return by_parameters((SLOPE * inside * by_command).reshape(outputs.shape))

    def _room_m(self, levels_m: Floats) -> Floats:
        return levels_m - self._tanks["reserve_m"] - self._margin_m

    def _play(self, episodes: Episodes, parameters: Floats) -> tuple[np.ndarray, Floats, Outcome]:
        """Each period's observations, the true levels from start to end, and the outcomes."""
        seen, levels_m, outcomes = [episodes.begin()], [episodes.start_levels_m.copy()], []
        each = np.tile(parameters, (episodes.count, 1))
        for _ in range(episodes.periods):
            observations, outcome = episodes.step(self._policy.commands(each, seen[-1]))
            seen.append(observations)
            levels_m.append(episodes.state.tanks["level_m"].copy())
            outcomes.append(outcome)
        return np.array(seen[:-1]), np.array(levels_m), Outcome(*np.transpose(outcomes))

    def _slopes(self, levels_m: Floats, commands: Floats, rows: Ints) -> Slopes:
        """The slopes of each episode, at its levels and commands in the calendar's rows."""
        count = len(self._tanks)
        shares = np.clip((levels_m - self._tanks["low_m"]) / self._range_m, NUDGE, 1 - NUDGE)
        episodes = []
        for n, own in enumerate(rows.T):
            played = np.hstack([shares[:, n], commands[n]])  # (periods, tanks + actuators)
            episodes.append(self._differences(played, own))
        rise_m, cost = (np.stack(parts, axis=1) for parts in zip(*episodes))
        # Tanks even out within a period. One that would overshoot in a single step does not.
        own_fall = -np.einsum("tnkk->tnk", rise_m[:, :, :count])
        rise_m[:, :, :count] /= np.maximum(own_fall, 1)[..., None]
        return Slopes(rise_m, cost)

    def _differences(self, played: Floats, rows: Ints) -> Slopes:
        """Solve one episode's periods as they were played, and with each share nudged inwards."""
        terms, tanks, period_h = self._task.terms, self._tanks, self._task.problem.period_s / HOUR
        count, width = len(tanks), played.shape[1]
        nudges = np.where(played > 0.5, -NUDGE, NUDGE)
        trials = played + np.eye(width + 1, width, -1)[:, None] * nudges
        inflow_m3_s, power_kw, spare_m = self._model.solve(
            trials[..., count:],
            tanks["low_m"] + trials[..., :count] * self._range_m,
            self._history["demand"][rows],
            int(rows[0]),
        )
        rise_m = inflow_m3_s * HOUR * period_h / tanks["area_m2"]
        cost_per_h = (power_kw * terms.prices[rows][:, terms.tariff_of]).sum(axis=2)
        if spare_m.size:
            softness_m = SOFTNESS * PRESSURE_MARGIN_M
            short = (PRESSURE_MARGIN_M - spare_m.min(axis=2)) / softness_m
            price = terms.penalties.pressure_per_m_h + terms.penalties.violation_per_h
            cost_per_h += price * softness_m * np.logaddexp(0, short)
        steps = nudges * np.append(self._range_m, np.ones(width - count))
        return Slopes(
            (rise_m[1:] - rise_m[0]).swapaxes(0, 1) / steps[..., None],
            period_h * (cost_per_h[1:] - cost_per_h[0]).T / steps,
        )
