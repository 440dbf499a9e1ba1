"""A control task: an operation problem with a `[control]` table, made ready to run."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.control import equipment
from wdsenv.control.calendar import make_calendar
from wdsenv.control.districts import divide
from wdsenv.control.model import Model
from wdsenv.control.observation import describe
from wdsenv.control.spec import SPLITS, Control, SeriesKind, Split
from wdsenv.control.state import Prices, Terms
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics import controls
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.plant import Plant, worn
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.problem.source import Source
from wdsenv.schema import validate

PUBLICATION_H = 13  # when Europe's day-ahead market has announced tomorrow's prices
LEAST_POWER = 0.05  # of the most, taken as the usual power where gravity does nearly all
NO_LIMIT = 10**6  # of starts in a day
# The default penalties, in hours of a usual energy bill. No violation should ever pay.
VIOLATION_H, PRESSURE_H, RESERVE_H, START_H = 5, 2, 10, 5
# Water this much too old, or this far outside the band of chlorine, costs as much as pumping it.
AGE_H, CHLORINE_MG_L = 24, 0.1


def is_task(source: Source) -> bool:
    """Whether a problem file has a `[control]` table."""
    return "control" in source.document


def load_task(
    task: "str | Path | Problem | Task",
    objectives: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    series: SeriesKind | None = None,
) -> "Task":
    """Load a control task.

    Args:
        task: A built-in name, a TOML file, a `Problem` or a `Task`. An operation problem without
            a `[control]` table gets that table's defaults.
        objectives: Others than the file's. With `water_age` or `chlorine_penalty` among them,
            water quality is simulated, observed and priced.
        changes: Keys to merge into the file's tables.
        series: "generated" or "measured", in place of the file's choice.

    Returns:
        The task.

    Raises:
        InputError: If the file, the network or a series cannot be used.
    """
    if isinstance(task, Task):
        if objectives is None and not changes and series in (None, task.series):
            return task
        series, task = series or task.series, task.problem
    return Task(load_problem(task, objectives, changes), series)


class Task:
    """Everything about a control task that is the same in all its episodes.

    Args:
        problem: The network, its limits and its `[control]` table.
        series: "generated" or "measured", in place of the table's choice.

    Attributes:
        name: The problem's.
        series: Which series it runs on.
        actuators: What an action sets, in order.
        switched: Which of them are on or off.
        can_start: Which of them are pumps that a command of 0 stops.
        observation_names: One for each entry of an observation.
        layout: Where each part of an observation lies.
        periods_per_day: A step is one period.
        price_scale: The price per kWh that an observation shows as 1.

    Raises:
        InputError: If the table, the network or a series cannot be used.
    """

    def __init__(self, problem: Problem, series: SeriesKind | None = None) -> None:
        self.problem, self.name, self.network = problem, problem.name, problem.base
        table, energy = dict(problem.spec.control or {}), problem.spec.energy
        if isinstance(energy.price_per_kwh, str) and not energy.pumps:  # it may be dated
            table.setdefault("price_file", energy.price_per_kwh)
        with located(f"{problem.source.origin}: control"):
            self.spec = spec = validate(Control, table)
            usual = spec.series or ("measured" if spec.has_measured_series else "generated")
            self.series: SeriesKind = validate(SeriesKind, series or usual, "series")  # type: ignore[arg-type]
            period_s = problem.period_s
            if DAY % period_s:
                raise InputError(f"a day must be whole periods, and not of {period_s / HOUR:g} h")
            self.periods_per_day = DAY // period_s
            self.actuators = equipment.actuators(problem, spec)
            self.switched = np.array([each.bounds is None for each in self.actuators])
            self.can_start = np.array(
                [each.kind == "pump" and not (each.bounds or (0,))[0] for each in self.actuators]
            )
            self.districts = divide(self.network, spec.districts, period_s)
            self.calendar = make_calendar(
                spec, self.series, problem.source, self.network, period_s, self.districts.shape
            )
            self.price_scale = self.calendar.price_scale
            self._plants: dict[tuple[float, bool], Plant] = {}
            self._equip()

    def _equip(self) -> None:
        spec, calendar, network = self.spec, self.calendar, self.network
        mean_m3_s = float(self.districts.mean_m3_s.clip(0).sum()) * spec.demand_scale
        kwh_per_m3, usual_kw, spare_m = self._survey()
        stored_kwh_per_m3 = kwh_per_m3 if spec.stored_kwh_per_m3 is None else spec.stored_kwh_per_m3
        quality = equipment.quality_of(self.problem)
        groups = spec.sensors
        if groups is None:
            groups = equipment.default_sensors(self.plant(), spare_m)
        names, gauges, sensors = equipment.sensors(groups, self.plant(), quality, mean_m3_s)

        bill_per_h = usual_kw * self.price_scale
        per_m3 = bill_per_h / (mean_m3_s * HOUR)
        penalties = Prices(
            bill_per_h * VIOLATION_H,
            bill_per_h * PRESSURE_H,
            bill_per_h * RESERVE_H,
            bill_per_h * START_H,
            per_m3 / (AGE_H if quality == "age" else CHLORINE_MG_L),
        )._replace(**{key: float(value) for key, value in spec.penalties if value is not None})
        horizon = -(-spec.horizon_h * self.periods_per_day // 24)
        max_starts = self.problem.spec.constraints.max_starts
        self.terms = Terms(
            self.periods_per_day,
            horizon,
            -(-PUBLICATION_H * self.periods_per_day // 24) if calendar.is_market else -1,
            NO_LIMIT if max_starts is None else max_starts,
            self.price_scale,
            float(stored_kwh_per_m3),
            penalties,
            calendar.history,
            calendar.prices,
            calendar.recent_prices,
            calendar.tariff_of,
            self.districts.shares,
            self.districts.district_of,
            np.array(
                [network.number("pump", a.id) if a.kind == "pump" else -1 for a in self.actuators]
            ),
            gauges,
            sensors,
        )
        self.observation_names, self.layout = describe(
            names,
            [each.name for each in self.actuators],
            len(spec.districts),
            calendar.prices.shape[1],
            horizon,
        )

    def _survey(self) -> tuple[float, float, Floats]:
        """The energy of one more cubic metre, the power that meets the demand, and spare pressures.

        All actuators are raised together, with half-full tanks and the mean demand. The energy is
        the rise in power over the rise in the tanks' inflow, where pumping first meets the demand.
        """
        model, shares = self.model(), np.linspace(0, 1, 9)
        commands = np.where(self.switched, shares[:, None] > 0, shares[:, None])[:, None]
        levels_m = np.tile((model.tanks["low_m"] + model.tanks["high_m"]) / 2, (len(shares), 1, 1))
        demand = np.full((1, len(self.spec.districts)), self.spec.demand_scale)
        inflow_m3_s, power_kw, spare_m = model.solve(commands, levels_m, demand, 0)
        net_m3_h, total_kw = HOUR * inflow_m3_s.sum(axis=(1, 2)), power_kw.sum(axis=(1, 2))
        rises = np.flatnonzero(np.diff(net_m3_h) > 1e-3 * np.abs(net_m3_h).max())
        if len(rises):
            k = next((k for k in rises if net_m3_h[k + 1] > 0), rises[-1])
            kwh_per_m3 = np.diff(total_kw)[k] / np.diff(net_m3_h)[k]
            usual_kw = np.interp(0, net_m3_h[k : k + 2], total_kw[k : k + 2])
        else:  # there are no tanks to fill
            usual_kw = total_kw[-1]
            kwh_per_m3 = usual_kw / (HOUR * self.districts.mean_m3_s.clip(0).sum())
        usual_kw = max(usual_kw, LEAST_POWER * total_kw.max(), 1)
        return max(float(kwh_per_m3), 0), float(usual_kw), spare_m.min(axis=(0, 1))

    def __reduce__(self) -> tuple[type["Task"], tuple[Problem, SeriesKind]]:
        return Task, (self.problem, self.series)

    def __deepcopy__(self, memo: object) -> "Task":
        return self  # nothing in it changes

    def __repr__(self) -> str:
        return f"<Task {self.name}: {len(self.actuators)} actuators, {self.series} series>"

    @property
    def has_own_controls(self) -> bool:
        """Whether the network file has controls or rules for any actuator."""
        controlled = controls.controlled_links(self.problem.built.inp)
        return any(each.id in controlled for each in self.actuators if each.kind != "dose")

    @property
    def reserves(self) -> Floats:
        """Each tank's reserve, as the share of its range that an observation would show."""
        tanks = self.plant().wiring.tanks
        return (tanks["reserve_m"] - tanks["low_m"]) / np.maximum(
            tanks["high_m"] - tanks["low_m"], 1e-9
        )

    def plant(self, mismatch: float = 0, own_controls: bool = False) -> Plant:
        """The network that episodes run in.

        Args:
            mismatch: How worn it is; see `wdsenv.hydraulics.plant.worn`.
            own_controls: Whether it keeps the file's controls, rules and statuses.

        Returns:
            The same plant for the same arguments.
        """
        if (mismatch, own_controls) not in self._plants:
            network: Network = self.network
            if own_controls:
                changes = {"simulation": {"controls": True, "closed": []}}
                network = load_problem(self.problem, changes=changes).base
            if mismatch:
                network = worn(network, mismatch, np.random.default_rng(self.spec.seed))
            self._plants[mismatch, own_controls] = Plant(
                network,
                self.actuators,
                equipment.limits(self.problem),
                self.problem.period_s,
                self.districts.mean_m3_s,
                self.districts.pattern_of,
                own_controls,
            )
        return self._plants[mismatch, own_controls]

    def model(self) -> Model:
        """A model of the network for one controller to look ahead with."""
        return Model(self.plant(), self.districts)

    def dates(self, split: Split) -> list[date]:
        """The first days of the episodes that follow one another through a split.

        Args:
            split: "training", "validation" or "test".

        Returns:
            The dates, in order.

        Raises:
            InputError: If the split is unknown.
        """
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        first, last = self.calendar.dates[split]
        count = ((last - first).days + 1) // self.spec.days
        return [first + timedelta(k * self.spec.days) for k in range(count)]

    def action(self, commands: Floats) -> np.ndarray:
        """The environment's action for some commands.

        Args:
            commands: Each actuator's share of its range, from 0 to 1. A switch is on above a half.

        Returns:
            Zeros and ones if all actuators are switches, and otherwise numbers from -1 to 1.
        """
        if self.switched.all():
            return (np.asarray(commands) > 0.5).astype(np.int64)
        return (2 * np.asarray(commands) - 1).clip(-1, 1).astype(np.float32)
