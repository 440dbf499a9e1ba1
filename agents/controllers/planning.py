"""Plans for the hours ahead, by the programme of `agents.scheduling` on a task's model."""

from typing import NamedTuple

import numpy as np

from agents.controllers.base import Situation
from agents.scheduling.model import Effects, Probe, find_modes, linearise
from agents.scheduling.programme import Rules, cheapest_schedule
from wdsenv.arrays import Floats
from wdsenv.control.model import Model
from wdsenv.control.task import NO_LIMIT, Task
from wdsenv.hydraulics.units import HOUR

# What the programme may add to a speed or a setting, as shares of its range. Power is far from
# linear in speed, so the steps are finest next to the last plan.
OFFSETS = (-0.2, -0.04, 0, 0.04, 0.2)
INSIDE = 1e-3  # of a tank's range: probes stay this far from its ends, where EPANET would shut it


class Plan(NamedTuple):
    """Commands for some periods, and the levels that they are expected to give."""

    commands: Floats  # (periods, actuators); a switch's may be the share of the period it is on
    levels_m: Floats  # (periods + 1, tanks)

    def later(self, periods: int, length: int) -> "Plan":
        """The plan from some periods on, its last period repeated up to `length`."""
        rows = periods + np.arange(length + 1)
        return Plan(
            self.commands.take(rows[:-1], axis=0, mode="clip"),
            self.levels_m.take(rows, axis=0, mode="clip"),
        )


class Planner:
    """Improves a plan by one step of successive linear programming.

    Args:
        task: The task.
        model: Its network, whose limits are kept.
        spare_m: What each tank keeps above its reserve besides, (periods, tanks), or one number.
    """

    def __init__(self, task: Task, model: Model, spare_m: Floats | float = 0) -> None:
        self._task, self._model, self._spare_m = task, model, spare_m
        tanks, self._is_pump = model.tanks, task.terms.pump_of >= 0
        middle_m = (tanks["low_m"] + tanks["high_m"]) / 2
        demand = np.full((1, len(task.spec.districts)), task.spec.demand_scale)
        on = np.ones(len(task.actuators))
        usual = Situation(
            0, middle_m, on, on.astype(int), demand, np.ones((1, len(task.network.pumps))), 1
        )
        # A dose moves no water, so it stays where it is.
        settings = [
            (0, 1) if switched else (0,) if actuator.kind == "dose" else OFFSETS
            for actuator, switched in zip(task.actuators, task.switched)
        ]
        self._modes = find_modes(
            self._probe(usual, self.first_guess(usual)), settings, middle_m[None]
        )

    def first_guess(self, situation: Situation) -> Plan:
        """Every switch on and all else at a quarter of its range, with the levels as they are."""
        periods = len(situation.demand)
        is_dose = [each.kind == "dose" for each in self._task.actuators]
        commands = np.select([self._task.switched, is_dose], [1, 0.5], 0.25)
        return Plan(np.tile(commands, (periods, 1)), np.tile(situation.levels_m, (periods + 1, 1)))

    def _commands(self, settings: Floats, around: Plan) -> Floats:
        """The programme's settings are a switch's state, and for all else an offset."""
        return np.where(self._task.switched, settings, (around.commands + settings).clip(0, 1))

    def _probe(self, situation: Situation, around: Plan) -> Probe:
        period_s, pump_of = self._task.problem.period_s, self._task.terms.pump_of
        # The programme asks for a period's mean levels, but EPANET holds each step's first ones.
        lag_m = np.diff(around.levels_m, axis=0) / 2 * self._task.plant().wiring.step_s / period_s
        low_m, high_m = self._model.tanks["low_m"], self._model.tanks["high_m"]
        inside_m = INSIDE * (high_m - low_m)

        def probe(settings: Floats, levels_m: Floats) -> Effects:
            levels_m = (levels_m - lag_m).clip(low_m + inside_m, high_m - inside_m)
            inflow_m3_s, power_kw, spare_m = self._model.solve(
                self._commands(settings, around), levels_m, situation.demand, situation.period
            )
            of_pumps = power_kw * situation.prices * period_s / HOUR
            cost = np.zeros(settings.shape)
            cost[..., self._is_pump] = of_pumps[..., pump_of[self._is_pump]]
            cost[..., 0] += of_pumps.sum(axis=2) - cost.sum(axis=2)  # pumps that are no actuators
            return Effects(inflow_m3_s * period_s / self._model.tanks["area_m2"], cost, spare_m)

        return probe

    def improved(self, situation: Situation, plan: Plan) -> Plan:
        """Take a linear model around a plan, and solve it.

        Args:
            situation: Where the network stands, and what is expected.
            plan: For as many periods as the situation has.

        Returns:
            The new plan, or the old one if the programme found none.
        """
        task, tanks, modes = self._task, self._model.tanks, self._modes
        model = linearise(
            self._probe(situation, plan),
            modes,
            np.where(task.switched, plan.commands.round(), 0),
            (plan.levels_m[1:] + plan.levels_m[:-1]) / 2,
            tanks["low_m"],
            tanks["high_m"],
        )
        periods = np.arange(len(plan.commands))
        day = (situation.period % task.periods_per_day + periods) // task.periods_per_day
        limited = task.switched & self._is_pump & (task.terms.max_starts < NO_LIMIT)
        starts = np.tile(np.where(limited, task.terms.max_starts, NO_LIMIT), (day[-1] + 1, 1))
        starts[0, limited] = situation.starts_left[limited]
        rules = Rules(
            situation.levels_m,
            tanks["reserve_m"] + self._spare_m,
            tanks["high_m"],
            worth_per_m=tanks["area_m2"] * task.terms.stored_kwh_per_m3 * situation.water_price,
            max_starts=starts if limited.any() else None,
            day=day,
            running=situation.commands > 0,
        )
        schedule = cheapest_schedule(model, rules)
        if schedule is None:
            return plan
        of_modes = self._commands(modes.speeds[:, None], plan)  # (modes, periods, actuators)
        own = modes.station[:, None] == modes.station_of_pump
        commands = np.einsum("tm,mta,ma->ta", schedule.shares, of_modes, own)
        return Plan(commands.clip(0, 1), schedule.levels_m)
