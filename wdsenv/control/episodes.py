"""Episodes of a task, stepped side by side. Both control environments are thin shells on this."""

import copy
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from wdsenv.arrays import Bools, Floats
from wdsenv.control import dynamics
from wdsenv.control.bundle import Bundle, bundle
from wdsenv.control.spec import Days, Split
from wdsenv.control.state import EPISODE, Outcome, State
from wdsenv.control.task import Task
from wdsenv.errors import InputError
from wdsenv.hydraulics.events import EVENT
from wdsenv.hydraulics.stepping import PUMP_STATE, TANK_STATE
from wdsenv.hydraulics.units import HOUR
from wdsenv.schema import Spec

START_LEVELS = (0.4, 0.8)  # tanks start between these shares of the room above their reserve
EVENT_HOURS = {"burst": 12, "pump_failure": 6, "fire": 2}
BURST_SHARE = 0.1  # of the network's mean demand
FIRE_M3_S, FIRE_SHARE = 0.032, 0.5  # a hydrant's flow, or that share of the mean demand if less


class Conditions(Spec):
    """The options of both control environments. `ControlEnv` describes them."""

    split: Split = "training"
    days: Days | None = None
    events: list[Literal["burst", "pump_failure", "fire"]] = []
    mismatch: Annotated[float, Field(ge=0, le=1)] = 0
    margin: Annotated[float, Field(ge=0, le=0.5)] = 0
    own_controls: bool = False


class Episodes:
    """Several episodes of equal length, each in an EPANET project of its own.

    A copy or a pickle holds the commands so far, and replays them when it is first stepped. It then
    goes on exactly as the original would, water quality included.

    Args:
        task: The task.
        count: How many run side by side.
        conditions: What they run under.
        threads: How many step them. The results do not depend on it.
        history: Demand in place of the task's, in the form of `Calendar.history`. The caller may
            change it between episodes.

    Raises:
        InputError: If the split is shorter than an episode, or there is no pump to fail.
    """

    def __init__(
        self,
        task: Task,
        count: int,
        conditions: Conditions,
        threads: int = 1,
        history: np.ndarray | None = None,
    ) -> None:
        self.task, self.count, self.conditions, self._history = task, count, conditions, history
        self.days = conditions.days or task.spec.days
        self.periods = self.days * task.periods_per_day
        first, last = task.calendar.dates[conditions.split]
        self._first_days = (last - first).days + 2 - self.days
        if self._first_days < 1:
            raise InputError(f"the {conditions.split} period is shorter than {self.days} days")
        if "pump_failure" in conditions.events and not len(task.network.pumps):
            raise InputError("events: there is no pump to fail")
        tanks, pumps = len(task.network.tanks), len(task.network.pumps)
        self.state = State(
            np.zeros(count, EPISODE),
            np.zeros((count, len(conditions.events)), EVENT),
            np.zeros((count, tanks), TANK_STATE),
            np.zeros((count, pumps), PUMP_STATE),
            np.zeros((count, len(task.terms.sensors))),
            np.zeros((count, self.periods + 1, len(task.actuators))),
        )
        # Before the start, every switch is on and all else is at the middle of its range.
        self.state.commands[:, 0] = np.where(task.switched, 1, 0.5)
        if conditions.own_controls:
            self.state.commands[:, 0] = np.nan
        self.start_levels_m = np.zeros((count, tanks))
        self.steps = self.periods  # taken so far
        self._slices = list(
            pairwise(np.linspace(0, count, min(threads, count) + 1, dtype=int).tolist())
        )
        self._size = len(task.observation_names)
        self._opened: Bundle | None = None
        self._pool: ThreadPoolExecutor | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_opened": None, "_pool": None}

    def _open(self) -> Bundle:
        """Borrow the projects. Returns the argument that every compiled call begins with."""
        conditions, terms = self.conditions, self.task.terms
        plant = self.task.plant(conditions.mismatch, conditions.own_controls)
        self.state.episodes["project"] = [plant.lend(self) for _ in range(self.count)]
        if self._history is not None:
            terms = terms._replace(history=self._history)
        if conditions.margin:  # it is priced by its depth alone, which gives a learner a slope
            terms = terms._replace(penalties=terms.penalties._replace(violation_per_h=0.0))
        self._opened = bundle(plant.tightened(conditions.margin), terms, self.state)
        return self._opened

    def draw(self, n: int, rng: np.random.Generator, day: date | None = None) -> None:
        """Choose episode `n`'s date, starting levels, sensor noise and events.

        Args:
            n: Which episode.
            rng: The source of chance.
            day: Its first day, in any split. By default one of this split is drawn.

        Raises:
            InputError: If the episode would not lie within the task's dates.
        """
        task, calendar = self.task, self.task.calendar
        drawn = calendar.dates[self.conditions.split][0] + timedelta(
            int(rng.integers(self._first_days))
        )
        day = day or drawn
        first, last = min(calendar.dates.values())[0], max(calendar.dates.values())[1]
        if not first <= day <= (latest := last - timedelta(self.days - 1)):
            raise InputError(f"options date: must be from {first} to {latest}, not {day}")
        row = (day - calendar.first_day).days * task.periods_per_day
        self.state.episodes["first_row"][n], self.state.episodes["seed"][n] = (
            row,
            rng.integers(2**62),
        )
        tanks = task.plant().wiring.tanks
        shares = rng.uniform(*START_LEVELS, len(tanks))
        self.start_levels_m[n] = tanks["reserve_m"] + shares * (
            tanks["high_m"] - tanks["reserve_m"]
        )
        if self.conditions.events:
            self._draw_events(self.state.events[n], row, rng)

    def _draw_events(self, events: np.ndarray, first_row: int, rng: np.random.Generator) -> None:
        task, wiring = self.task, self.task.plant().wiring
        mean_m3_s = task.districts.mean_m3_s.clip(0).sum() * task.spec.demand_scale
        flows = {"burst": BURST_SHARE * mean_m3_s, "fire": min(FIRE_M3_S, FIRE_SHARE * mean_m3_s)}
        junctions = np.resize(rng.permutation(wiring.consumers), len(events))
        for k, kind in enumerate(self.conditions.events):
            length = -(-EVENT_HOURS[kind] * HOUR // wiring.period_s)
            begins = first_row + rng.integers(self.periods - length + 1)
            if kind == "pump_failure":
                events[k] = begins, begins + length, 0, rng.integers(len(wiring.pumps)), 0, 0
            else:
                flow = flows[kind] / wiring.flow_unit / task.network.demand_factor
                events[k] = begins, begins + length, junctions[k], 0, flow, 0

    def begin(self) -> np.ndarray:
        """Start all episodes as they were drawn. Returns their observations."""
        opened = self._opened or self._open()
        self.state.tanks["level_m"], self.steps = self.start_levels_m, 0
        observations = np.empty((self.count, self._size), np.float32)
        for n in range(self.count):
            dynamics.begin(opened, n, observations[n])
        return observations

    def step(self, commands: Floats) -> tuple[np.ndarray, Floats]:
        """Run one period of every episode.

        Args:
            commands: (episodes, actuators), from 0 to 1.

        Returns:
            The observations, and the fields of `Outcome` for each episode.
        """
        if self.steps >= self.periods or commands.shape != self.state.commands.shape[::2]:
            raise ValueError("the episodes have ended, or the commands have another shape")
        opened = self._opened or self._replay()
        if self.conditions.own_controls:
            commands = np.full(commands.shape, np.nan)
        observations = np.empty((self.count, self._size), np.float32)
        outcomes = np.empty((self.count, len(Outcome._fields)))
        others = []
        for own in self._slices[1:]:
            self._pool = self._pool or ThreadPoolExecutor(len(self._slices) - 1)
            others.append(
                self._pool.submit(dynamics.step, opened, commands, observations, outcomes, *own)
            )
        dynamics.step(opened, commands, observations, outcomes, *self._slices[0])
        for other in others:
            other.result()
        self.steps += 1
        return observations, outcomes

    def _replay(self) -> Bundle:
        steps, opened = self.steps, self._open()
        self.begin()
        for step in range(1, steps + 1):
            self.step(self.state.commands[:, step].copy())
        return opened

    def tried(self, commands: Floats) -> Outcome:
        """What some commands would come to, from the start of the first episode. It is not changed.

        Args:
            commands: (periods, actuators).

        Returns:
            An outcome with an entry for each period.
        """
        twin = copy.deepcopy(self)
        twin.begin()
        return Outcome(
            *np.transpose([twin.step(np.tile(c, (self.count, 1)))[1][0] for c in commands])
        )

    def may_run(self) -> Bools:
        """Whether each actuator may be on next without an extra start: (episodes, actuators)."""
        terms, pumps = self.task.terms, self.state.pumps
        allowed = (pumps["speed"] > 0) | (pumps["starts"] < terms.max_starts)
        return np.column_stack([allowed, np.ones(self.count, bool)])[:, terms.pump_of]
