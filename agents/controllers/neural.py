"""A small neural policy that starts out as a set of level triggers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from agents.controllers.tunable import Tunable
from wdsenv.arrays import Bools, Floats
from wdsenv.control.task import Task
from wdsenv.jit import compiled

HIDDEN, FINE_HIDDEN = 12, 24  # units; the second for a task without switches
WINDOWS_H = (2, 4, 8, 16, 36)  # over which the price now is compared with those to come
DEMAND_WINDOWS_H = (2, 12)
# The inputs that all networks have. Each tank adds its level, and each actuator its own.
COMMON = 1 + 4 + len(DEMAND_WINDOWS_H) + 2 * len(WINDOWS_H) + 3
OWN = 4  # its state, its starts used, the room above its tanks' reserve, and the alarm at that
ALARM = 0.05  # the share of a tank over which the alarm falls by a factor of e
RANKS = slice(5 + len(DEMAND_WINDOWS_H), 5 + len(DEMAND_WINDOWS_H) + len(WINDOWS_H))
LEAST_PRICE = 0.1  # of the usual: prices are compared as ratios, and may be zero or negative
NEARLY_FREE = 0.05  # of the coming hours' mean price: added to each before its logarithm is taken
LEAST_ROOM = 0.01  # of a tank: added to the room above its reserve, likewise
HOURS = 24
SLOPE = 0.1  # the share of a speed's range that one unit of output moves it
STANDBY = 3  # taken off the output for each pump that comes first: about half a tank's worth
SPREAD_OF_MANY = 0.3  # of the usual, since the effects of so many varied weights add up
WEIGHT_DECAY = 1e-4  # in imitation, since there are few examples


class Inputs(NamedTuple):
    """Where `_features` finds things in an observation."""

    commands: int
    starts_left: int
    forecast: int
    prices: int
    recent_prices: int
    tariffs: int
    windows: tuple[int, ...]  # in periods
    demand_windows: tuple[int, ...]
    levels: np.ndarray
    reserves: Floats
    feeds: Bools
    district_weights: Floats
    fine: bool  # whether the features of `_fine_features` follow


class NeuralPolicy(Tunable):
    """One linear layer and one hidden layer side by side, on features of the observation.

    The features say how full each tank is, what runs, what will be drawn, and how the price now
    ranks among those ahead. A switch is on while its output is positive. The linear layer starts as
    triggers: an output falls as its tank fills and as the price rises, and a running pump tends to
    run on. So the policy is safe from its first episode. Speeds can follow a price or a level far
    more closely than switches can, so a task without switches has finer features and more units.

    Args:
        task: The task.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        layout, terms = task.layout, task.terms

        def periods(windows_h: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(min(max(h * terms.per_day // 24, 1), terms.horizon) for h in windows_h)

        self._inputs = Inputs(
            layout.commands.start,
            layout.starts_left.start,
            layout.forecast.start,
            layout.prices.start,
            layout.recent_prices.start,
            terms.prices.shape[1],
            periods(WINDOWS_H),
            periods(DEMAND_WINDOWS_H),
            self.levels,
            task.reserves,
            self.feeds,
            task.districts.weights / task.spec.demand_scale,
            fine := not task.switched.any(),
        )
        self._hidden = FINE_HIDDEN if fine else HIDDEN
        self._width = COMMON + len(self.levels) + OWN * len(task.actuators)
        self._width += fine * (HOURS + 2 * len(WINDOWS_H) + len(self.levels))

    def _layers(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The linear layer, and the layers into and out of the hidden units, as views."""
        count, width, hidden = len(self.task.actuators), self._width, self._hidden
        linear, into, out = np.split(parameters, [count * width, (count + hidden) * width])
        return linear.reshape(count, width), into.reshape(hidden, width), out.reshape(count, hidden)

    def first_guess(self) -> tuple[Floats, Floats]:
        """Triggers, and a hidden layer that has no say yet."""
        count, tanks = len(self.task.actuators), len(self.levels)
        guess, spread = np.zeros((2, (count + self._hidden) * self._width + count * self._hidden))
        (linear, into, _), (linear_spread, into_spread, out_spread) = map(
            self._layers, (guess, spread)
        )
        into[:] = np.random.default_rng(0).normal(0, self._width**-0.5, into.shape)
        into_spread[:], out_spread[:] = 0.3 * self._width**-0.5, 0.1
        linear_spread[:, :COMMON], linear_spread[:, COMMON:] = (
            0.1,
            0.3 / np.sqrt(tanks + OWN * count),
        )
        for k, switched in enumerate(self.task.switched):
            own = [0, *(COMMON + tanks + k + count * np.arange(OWN))]  # the bias, then its own
            linear[k, RANKS] = -0.5 if switched else -0.3
            linear[k, own] = (0, 1, 2, -1.5, 3) if switched else (-4, 0, 0, -0.5, 3)
            linear_spread[k, own] = 0.2
        if self.standby.any():  # the first pump of each group then has to start sooner
            linear[:, 0] += self.task.switched * (1 - STANDBY * self.standby)
            spread *= SPREAD_OF_MANY
        return guess, spread

    def commands(self, parameters: Floats, observations: np.ndarray) -> Floats:
        """See `Tunable.commands`."""
        if len(observations[0]) != len(
            self.task.observation_names
        ):  # compiled code checks no bounds
            raise ValueError(f"an observation has {len(self.task.observation_names)} entries")
        return _decide(self._inputs, self.task.switched, self._width, parameters, observations)

    def features(self, observations: np.ndarray) -> Floats:
        """The network's inputs, (examples, features), for observations (examples, entries)."""
        return _all_features(self._inputs, self._width, observations)

    def outputs(
        self, parameters: Floats, features: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Run the network for learning.

        Args:
            parameters: One set of them.
            features: (examples, features).

        Returns:
            The outputs, (examples, actuators), and a function that turns a loss's slope by each
            output into its gradient by the parameters. A speed is 0.5 + `SLOPE` x its output.
        """
        linear, into, out = self._layers(parameters)
        hidden = np.tanh(features @ into.T)

        def gradient(slopes: Floats) -> Floats:
            back = slopes @ out * (1 - hidden**2)
            parts = slopes.T @ features, back.T @ features, slopes.T @ hidden
            return np.concatenate([part.ravel() for part in parts])

        return features @ linear.T + hidden @ out.T, gradient

    def imitation(self, observations: np.ndarray, commands: Floats) -> Floats:
        """Fit the policy to another controller's decisions.

        Args:
            observations: What that controller saw, (examples, entries).
            commands: What it did, (examples, actuators).

        Returns:
            Parameters, as near to the first guess as the examples allow.
        """
        switched, guess = self.task.switched, self.first_guess()[0]
        features, wanted = self.features(observations), (commands - 0.5) / SLOPE

        def loss(parameters: Floats) -> tuple[float, Floats]:
            output, gradient = self.outputs(parameters, features)
            # Cross-entropy for a switch; for all else the squared error, where it is not clipped.
            error = np.where((commands % 1 == 0) & (output / wanted > 1), 0, output - wanted)
            losses = np.where(switched, np.logaddexp(0, output) - commands * output, error**2 / 2)
            slope = np.where(switched, expit(output) - commands, error) / len(features)
            away = parameters - guess
            return (
                losses.sum() / len(features) + WEIGHT_DECAY * away @ away / 2,
                gradient(slope) + WEIGHT_DECAY * away,
            )

        return minimize(loss, guess, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x


@compiled(error_model="numpy")
def _features(at: Inputs, seen: np.ndarray, features: Floats) -> None:
    """Fill in the features, each of which lies roughly between -1 and 1."""
    week_angle = 2 * np.pi * seen[2]
    features[0], features[1], features[2] = 1.0, seen[0], seen[1]
    features[3], features[4] = np.sin(week_angle), np.cos(week_angle)
    k, districts = 5, len(at.district_weights)
    for window in at.demand_windows:
        total = 0.0
        for entry in range(window * districts):
            total += seen[at.forecast + entry] * at.district_weights[entry % districts]
        features[k], k = 2 * (total / window - 1), k + 1

    prices = np.zeros(at.windows[-1])
    for entry in range(len(prices) * at.tariffs):
        prices[entry // at.tariffs] += seen[at.prices + entry] / at.tariffs
    mean, deviation = prices.mean(), prices.std()
    level = max(abs(mean), LEAST_PRICE)
    for window in at.windows:
        cheaper = total = 0.0
        for ahead in range(window):
            cheaper += np.sign(prices[0] - prices[ahead])
            total += prices[ahead]
        features[k] = cheaper / window
        features[k + len(at.windows)] = _squashed(4 * (prices[0] - total / window) / level)
        k += 1
    k += len(at.windows)
    features[k] = _squashed(4 * deviation / level) - 1
    for span in range(2):
        features[k + 1 + span] = _squashed(3 * (mean - seen[at.recent_prices + span]) / level)
    k += 3

    for entry in at.levels:
        features[k], k = 4 * (seen[entry] - 0.6), k + 1
    count = at.starts_left - at.commands
    for actuator in range(count):
        features[k + actuator] = 2 * seen[at.commands + actuator] - 1
        features[k + count + actuator] = (1 - seen[at.starts_left + actuator]) ** 3
        room = 1.0
        for tank, entry in enumerate(at.levels):
            if at.feeds[actuator, tank]:
                room = min(room, seen[entry] - at.reserves[tank])
        features[k + 2 * count + actuator] = 4 * room - 2
        features[k + 3 * count + actuator] = np.exp(-max(room, -ALARM) / ALARM)
    if at.fine:
        _fine_features(at, seen, prices / level, features[k + OWN * count :])


@compiled(error_model="numpy")
def _fine_features(at: Inputs, seen: np.ndarray, prices: Floats, features: Floats) -> None:
    """The hour of the day, more of the forecast, and prices and levels on logarithmic scales.

    Power grows as the cube of a speed, so the best speed follows the logarithm of the price.
    """
    for hour in range(HOURS):
        features[hour] = 0.0
    features[int(seen[2] * 7 * HOURS + 0.01) % HOURS] = 1.0
    k, districts = HOURS, len(at.district_weights)
    now, log_prices, ahead = np.log(max(prices[0], 0.0) + NEARLY_FREE), 0.0, 0
    for window in at.windows:
        drawn, begun = 0.0, ahead
        while ahead < window:
            log_prices += np.log(max(prices[ahead], 0.0) + NEARLY_FREE)
            for district, weight in enumerate(at.district_weights):
                drawn += weight * (seen[at.forecast + ahead * districts + district] - 1)
            ahead += 1
        features[k] = 2 * (now - log_prices / window)
        features[k + 1], k = 6 * drawn / max(ahead - begun, 1), k + 2
    for tank, entry in enumerate(at.levels):
        room = seen[entry] - at.reserves[tank]
        features[k + tank] = np.log(max(room, 0.0) + LEAST_ROOM) + min(room, 0.0) / LEAST_ROOM + 2


@compiled(error_model="numpy")
def _all_features(at: Inputs, width: int, observations: np.ndarray) -> Floats:
    features = np.empty((len(observations), width))
    for n in range(len(observations)):
        _features(at, observations[n], features[n])
    return features


@compiled(error_model="numpy", inline="always")
def _squashed(value: float) -> float:
    """The value if it is small, and never beyond 2."""
    return value / np.sqrt(1 + value * value / 4)


@compiled(error_model="numpy", fastmath=True)
def _decide(
    at: Inputs, switched: Bools, width: int, parameters: Floats, observations: np.ndarray
) -> Floats:
    count = len(switched)
    hidden = (parameters.shape[1] - count * width) // (width + count)
    commands, features = np.empty((len(observations), count)), np.empty(width)
    sums = np.empty(count + hidden)
    for n in range(len(observations)):
        seen, weights = observations[n], parameters[n]
        _features(at, seen, features)
        for unit in range(count + hidden):
            total = 0.0
            for k in range(width):
                total += weights[unit * width + k] * features[k]
            sums[unit] = total if unit < count else np.tanh(total)
        for actuator in range(count):
            output, out = sums[actuator], len(sums) * width + actuator * hidden
            for unit in range(hidden):
                output += weights[out + unit] * sums[count + unit]
            may_run = seen[at.commands + actuator] > 0 or seen[at.starts_left + actuator] > 0
            share = (
                1.0 * (output > 0) if switched[actuator] else min(max(0.5 + SLOPE * output, 0), 1)
            )
            commands[n, actuator] = share * may_run
    return commands
