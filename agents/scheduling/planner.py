"""From a problem's view to a programme, and from the programme's answer back to a design."""

import math

import numpy as np

from agents.scheduling.annealing import Flips
from agents.scheduling.model import Effects, Model, Modes, find_modes, linearise
from agents.scheduling.programme import Rules, Schedule, cheapest_schedule
from wdsenv.arrays import Bools, Floats
from wdsenv.envs.base import ProblemEnv
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.problem.view import View

SPEEDS = 13  # that the programme tries across a variable speed's range
CLEARANCE = 0.01  # of a tank's range: kept from its limits, for the model's error
SPARE_PRESSURE_M = 0.05  # likewise
# A pressure this far below its limit tells the model nothing more: the junction may be cut off.
WORST_SURPLUS_M = -10
NEAR = 2  # periods: a whole schedule takes its modes from those that the relaxed one uses this near
MAX_NODES = 30  # of branch and bound, which seldom improves after its first heuristics


class Planner:
    """Plans the timetable of one problem. It holds nothing that a checkpoint must store.

    Args:
        view: Of a problem with a timetable.

    Attributes:
        periods: How many the programme has. Free switching times are planned by the hour.
        ticks: How many times there are at which a pump can switch.
    """

    def __init__(self, view: View) -> None:
        assert view.pumping.timetable
        self._view, self._tanks, self._pumps = view, view.pumping.tanks, view.pumping.timetable
        self._period_s = HOUR if self._pumps.runs else view.period_s
        self.periods = DAY // HOUR if self._pumps.runs else self._pumps.columns.shape[1]
        self.ticks = DAY // self._pumps.tick_s if self._pumps.runs else self.periods
        self._area_m2 = np.ones(len(self._tanks.start_m))

    def design(self, x: Floats, speeds: Floats) -> Floats:
        """A design with another timetable, given as speeds by period: (periods, pumps).

        Args:
            x: The design, which is left as it is.
            speeds: For a pump that is on or off, 1 or 0.

        Returns:
            The new design.
        """
        if self._pumps.runs:
            flips = Flips.of(speeds.T[None] > 0.5, self._pumps.runs)
            return self.designs(x, flips._replace(times=flips.times * self.ticks // self.periods))[
                0
            ]
        x = x.copy()
        x[self._pumps.columns] = np.clip(speeds, *self._pumps.speed_range.T).T
        return x

    def designs(self, x: Floats, flips: Flips) -> Floats:
        """A design with each of several on/off timetables: (timetables, variables).

        Args:
            x: The design, which is left as it is.
            flips: The timetables, in ticks.

        Returns:
            The new designs.
        """
        X = np.tile(x, (len(flips.first), 1))
        if self._pumps.runs:
            minutes = flips.times * self._pumps.tick_s / 60
            X[:, self._pumps.columns] = np.concatenate([flips.first[..., None], minutes], axis=2)
        else:
            X[:, self._pumps.columns] = flips.running(self.periods)
        return X

    def flips(self, X: Floats) -> Flips:
        """The inverse of `designs`."""
        own = X[:, self._pumps.columns]
        if self._pumps.runs:
            ticks = np.rint(own[:, :, 1:] * 60 / self._pumps.tick_s).astype(int)
            return Flips(own[:, :, 0] > 0, ticks)
        usual = 4 * math.ceil(self._view.duration_s / DAY)  # runs, where starts have no limit
        limit = self._view.limits.max_starts
        return Flips.of(
            own > 0, max(min(usual if math.isinf(limit) else int(limit), self.periods // 2), 1)
        )

    def simulated_levels_m(self, env: ProblemEnv, x: Floats) -> Floats:
        """A design's levels at the start of each period and at the end, for one evaluation."""
        return env.probe.levels_m(x, np.arange(self.periods + 1) * self._period_s)

    def modes(self, env: ProblemEnv, x: Floats) -> Modes:
        """The stations and their modes, with the tanks half full."""
        ladders = [
            np.linspace(low, high, SPEEDS if variable else 2).tolist()
            for (low, high), variable in zip(self._pumps.speed_range, self._pumps.variable)
        ]
        half_m = np.tile((self._tanks.empty_m + self._tanks.full_m) / 2, (self.periods, 1))
        return find_modes(lambda *state: self._effects(env, x, *state), ladders, half_m)

    def model(
        self, env: ProblemEnv, x: Floats, modes: Modes, speeds: Floats, levels_m: Floats
    ) -> Model:
        """The model around a plan, whose levels are those at each period's start and at the end.

        Args:
            env: Whose probe is charged.
            x: A design, for all that is not the timetable.
            modes: From `modes`.
            speeds: The plan's, (periods, pumps).
            levels_m: The plan's, (periods + 1, tanks).

        Returns:
            The model.
        """
        means_m, tanks = (levels_m[:-1] + levels_m[1:]) / 2, self._tanks
        return linearise(
            lambda *state: self._effects(env, x, *state),
            modes,
            speeds,
            means_m,
            tanks.empty_m,
            tanks.full_m,
        )

    def _effects(self, env: ProblemEnv, x: Floats, speeds: Floats, levels_m: Floats) -> Effects:
        middles_s = np.arange(self.periods) * self._period_s + self._period_s // 2
        solved = env.probe.solve(x, middles_s, speeds, levels_m)
        self._area_m2 = solved.area_m2
        # A pump without a timetable is charged to the first that has one.
        cost = solved.cost_per_s[:, :, self._pumps.pumps]
        cost[:, :, 0] += solved.cost_per_s.sum(axis=2) - cost.sum(axis=2)
        return Effects(
            solved.inflow_m3_s * self._period_s / solved.area_m2,
            cost * self._period_s,
            np.maximum(solved.surplus_m, WORST_SURPLUS_M),
            solved.warned,
        )

    def schedule(self, model: Model, margin_m: Floats, whole: bool) -> Schedule | None:
        """The cheapest schedule of the model just taken.

        Args:
            model: From `model`.
            margin_m: For each tank, how much further inside its limits it must end.
            whole: Whether on/off pumps must be on or off for whole periods.

        Returns:
            The schedule, or None if HiGHS found none.
        """
        relaxed = cheapest_schedule(model, self._rules(margin_m, model.usable))
        on_off = np.isin(model.modes.station, model.modes.station_of_pump[~self._pumps.variable])
        if not (whole and relaxed and on_off.any()):
            return relaxed
        shifts = range(-NEAR, NEAR + 1)
        near = ~on_off | np.any([np.roll(relaxed.shares > 1e-6, k, axis=0) for k in shifts], axis=0)
        for allowed in (near & model.usable, model.usable):
            if found := cheapest_schedule(model, self._rules(margin_m, allowed), on_off, MAX_NODES):
                return found
        return None

    def _rules(self, margin_m: Floats, allowed: Bools) -> Rules:
        tanks, pumps, limit = self._tanks, self._pumps, self._view.limits.max_starts
        clear_m = CLEARANCE * (tanks.full_m - tanks.empty_m)
        high_m = tanks.full_m - clear_m
        return Rules(
            start_m=tanks.start_m,
            low_m=np.minimum(
                tanks.reserve_m + clear_m + margin_m, np.maximum(tanks.start_m, tanks.reserve_m)
            ),
            high_m=np.maximum(high_m, tanks.start_m),
            end_low_m=np.minimum(tanks.end_low_m + margin_m, np.maximum(high_m, tanks.start_m)),
            end_high_m=tanks.end_high_m - margin_m,
            worth_per_m=tanks.worth_per_m3 * self._area_m2,
            may_fill=tanks.may_fill,
            spare_pressure_m=SPARE_PRESSURE_M,
            max_starts=pumps.runs or (None if math.isinf(limit) else limit),
            min_on=math.ceil(pumps.min_on_s / self._period_s),
            min_off=math.ceil(pumps.min_off_s / self._period_s),
            allowed=allowed,
        )
