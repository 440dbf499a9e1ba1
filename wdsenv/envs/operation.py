"""The operation environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from wdsenv.arrays import Floats
from wdsenv.envs.base import LIMIT, Actions, ProblemEnv
from wdsenv.envs.days import Uncertainty
from wdsenv.errors import InputError
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.metrics.pumping import allowed_starts, starts
from wdsenv.problem.evaluator import Day
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.schema import validate

PRICES_AHEAD = (0, 1, 2, 4, 8)  # periods
DEMANDS_AHEAD = 3


class OperationEnv(ProblemEnv):
    """Run the pumps, one period a step, while EPANET advances. An episode is one evaluation.

    Actions: each pump's speed or state, each dose, then each tank's size, which only the
    episode's first action sets. The space is MultiDiscrete if all are whole numbers, and
    otherwise a Box from -1 to 1.

    Observations, named in `observation_names`: the time of day, the share of the episode left,
    each tank's level and its change since the start, the demand now and the usual demand ahead,
    each pump's price now and ahead, its speed now and at first and the starts it has used, the
    tank sizes, the pressures at `pressure_nodes`, and the violation so far.

    Rewards: the change in each scaled objective, then in the negated violation. Constraints on
    the whole run, such as tank closure, come with the last step.

    The episode ends after `days` times the problem's duration, or when EPANET fails.

    Args:
        problem: A problem with `[[schedules]]`.
        days: An episode lasts this many times the problem's duration.
        demand_noise: The standard deviation of a factor on all demands, drawn each period.
        daily_noise: The same, drawn each day.
        level_noise: Each tank starts up to this share of its range from its usual level.
        pressure_nodes: Junctions to observe; by default the three with the least pressure.
        render_mode: None or "rgb_array".

    Raises:
        InputError: If an argument is not valid.
    """

    _levels_moved = False  # whether this episode starts from other levels than the file's

    def __init__(
        self,
        problem: Problem,
        days: int = 1,
        demand_noise: float = 0,
        daily_noise: float = 0,
        level_noise: float = 0,
        pressure_nodes: list[str] | None = None,
        render_mode: str | None = None,
    ) -> None:
        noise = {
            "demand_noise": demand_noise,
            "daily_noise": daily_noise,
            "level_noise": level_noise,
        }
        self.uncertainty = validate(Uncertainty, {"days": days, **noise})
        if days > 1:
            hours = days * problem.network.duration_s / HOUR
            problem = load_problem(problem, changes={"simulation": {"duration_h": hours}})
        super().__init__(problem, render_mode)
        self._case = problem.cases[0]
        space, network = problem.space, self._case.network
        if network.duration_s != problem.network.duration_s or self._case.loading.start_h:
            raise InputError(
                "to step through time, set it in [simulation], not in the first loading"
            )
        self.periods = network.duration_s // problem.period_s
        self._series = np.array(space.series, dtype=int).reshape(-1, self.periods)
        self._sizes = np.setdiff1d(np.arange(len(space)), self._series)
        self._actions = Actions(problem, [*self._series[:, 0], *self._sizes])
        self.action_space = self._actions.space

        assert self._start.state
        pressure = (self._start.state.head_m[0] - network.elevation_m)[: network.junction_count]
        lowest = np.argsort(np.where(network.has_demand, pressure, np.inf), kind="stable")[:3]
        nodes = [network.node_ids[n] for n in lowest] if pressure_nodes is None else pressure_nodes
        self._watched = [network.number("junction", node) for node in nodes]
        self._start_pressure = pressure[self._watched]

        times = np.arange(self.periods + PRICES_AHEAD[-1] + 1) * problem.period_s
        demand = network.demand_m3_s(times).clip(0).sum(axis=1)
        self._demand = demand / (demand.mean() or 1)
        self.prices = network.price_per_kwh(times)
        self._prices = self.prices / (np.abs(self.prices).max() or 1)
        angle = 2 * np.pi * (network.clock_start_s + times) / DAY
        self._clock = np.column_stack(
            [np.sin(angle), np.cos(angle), 1 - times / network.duration_s]
        )
        self.observation_names = self._names(nodes)
        self.observation_space = gym.spaces.Box(
            -LIMIT, LIMIT, (len(self.observation_names),), np.float32
        )
        self._simulator: Simulator | None = None
        self._period, self._ended = 0, True
        self._X = space.start[None].copy()
        self.trace: Trace | None = None

    def _names(self, nodes: list[str]) -> list[str]:
        tanks, pumps = self._case.network.ids("tank"), self._case.network.ids("pump")
        return [
            *("clock sine", "clock cosine", "time left", "demand"),
            *(f"usual demand +{k}" for k in range(1, DEMANDS_AHEAD + 1)),
            *(f"price {pump} +{k}" for k in PRICES_AHEAD for pump in pumps),
            *(f"{name} {tank}" for name in ("level", "level change") for tank in tanks),
            *(f"{name} {pump}" for name in ("speed", "first speed", "starts") for pump in pumps),
            *(f"size of {self.problem.space.variables[j].name}" for j in self._sizes),
            *(f"pressure {node}" for node in nodes),
            "violation",
        ]

    @property
    def x(self) -> np.ndarray:
        """The schedule so far."""
        return self._X[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Decides the noise of this episode and of those that follow.
            options: `start_levels_m`, as a list or by tank id, and `demand_factors`, one a
                period. Each replaces what would have been drawn.

        Returns:
            The first observation, and an `info` with the keys of a step's.

        Raises:
            InputError: If an option is unknown or does not fit the network.
        """
        super().reset(seed=seed)
        if self.monitor and self._period and not self._ended:  # an abandoned episode counts too
            self._ended = True
            self.monitor.charge(self.monitor.admit(1))
        self.day: Day = self.uncertainty.draw(self.problem, self.np_random, options)
        moved = not np.array_equal(self.day.start_levels_m, self._case.network.start_level_m)
        if self._levels_moved and not moved:
            self._simulator = None  # it would keep the last episode's levels
        self._levels_moved = moved
        self._X[0], self._period, self._ended = self.problem.space.start, 0, False
        self.trace = None
        self._last = [0.0] * self.reward_dim
        nothing_yet = {
            "objectives": dict.fromkeys(self.problem.objective_names, 0.0),
            "violations": dict.fromkeys(self.problem.constraint_names, 0.0),
            "feasible": True,
        }
        return self._observe(self.day.start_levels_m), nothing_yet

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        """Run one period.

        Args:
            action: A member of `action_space`.

        Returns:
            The observation, the reward vector, whether the episode has ended, False, and an
            `info` with the objectives and violations so far.

        Raises:
            InputError: If the action is not valid.
        """
        if self._ended:
            raise gym.error.ResetNeeded("the episode has ended; call reset()")
        values, count = self._actions.values(action), len(self._series)
        if self.monitor:
            self.monitor.admit(1)
        self._X[0, self._series[:, self._period]] = values[:count]
        if self._period == 0:
            self._X[0, self._sizes] = values[count:]
        self._period += 1
        if self._simulator is None:  # new, or unpickled: replay the episode so far
            self._simulator, self.trace = self.problem.evaluator.day_simulator(), None
        plan = self.problem.plan
        # Setting even the same levels would move the run's last bits away from `evaluate`'s.
        levels = self.day.start_levels_m * (1 if self._levels_moved else np.nan)
        settings = np.append(plan.settings(plan.full(self._X), self._case.loading), levels)
        until_s = self._period * self.problem.period_s
        self.trace = self._simulator.advance(
            settings[None], self.day.demand_factors, until_s, self.trace is None
        )
        self._ended = bool(self.trace.step_s[-1] == 0)
        scores = self.problem.evaluator.score_run(self._X, self.trace, self._ended)
        if self._ended and self.monitor:
            is_usual = not self._levels_moved and (self.day.demand_factors == 1).all()
            if is_usual and self._counts_for(self.monitor):
                self.monitor.record(self._X, scores)
            else:  # the score of another day, or of another problem, must not reach the front
                self.monitor.charge(1)
        worth = self._worth(scores)
        reward, self._last = np.subtract(worth, self._last, dtype=np.float32), worth
        return (
            self._observe(self._simulator.levels_m()),
            reward,
            self._ended,
            False,
            self._info(scores),
        )

    def _observe(self, levels_m: Floats) -> np.ndarray:
        network, k, trace = self._case.network, self._period, self.trace
        span = np.maximum(network.max_level_m - network.min_level_m, 1e-9)
        pumps, pressure = [np.zeros(3 * len(network.pumps))], self._start_pressure
        if trace is not None:
            pumps = [
                trace.speed[-1],
                trace.speed[0],
                starts(trace)[0] / (allowed_starts(self._case) or 10),
            ]
            pressure = trace.head_m[-1, self._watched] - network.elevation_m[self._watched]
        parts = [
            self._clock[k],
            [self._demand[k] * self.day.demand_factors[k % self.periods]],
            self._demand[k + 1 : k + 1 + DEMANDS_AHEAD],
            *(self._prices[k + ahead] for ahead in PRICES_AHEAD),
            (levels_m - network.min_level_m) / span,
            (levels_m - self.day.start_levels_m) / span,
            *pumps,
            self.problem.space.to_unit(self._X[0, self._sizes], self._sizes),
            pressure / 50,
            self._last[-1:],
        ]
        return np.concatenate(parts, dtype=np.float32).clip(-LIMIT, LIMIT)

    def actions_for(self, x: ArrayLike) -> list[np.ndarray]:
        """The episode that follows a schedule.

        Args:
            x: A design of the problem.

        Returns:
            One action a period.
        """
        x = self.problem.space.check(x)[0]
        return [self._actions.action(x[[*columns, *self._sizes]]) for columns in self._series.T]

    def render(self) -> Any:
        """The episode so far as an RGB array, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        from wdsenv.envs.render import operation_chart

        return operation_chart(self._case.network, self.trace)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_simulator": None, "_case": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_case": state["problem"].cases[0]}
