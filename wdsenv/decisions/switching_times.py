"""A daily timetable with free switching times, exported as controls on the clock."""

import re
from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.base import AS_BUILT, Draft, Entries, Variable, check_ids
from wdsenv.decisions.timetables import DAY_MIN, ScheduleGroup, Timetable, take_bypass
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.operating import UNUSED, add_daily_switches, bypass_state
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.units import DAY
from wdsenv.loadings.spec import Loading
from wdsenv.schema import validate

USUAL_RUNS = 3  # a pump, a day, where the problem does not limit starts
MOST_RUNS = 24  # a higher limit on starts gives no more variables


class SwitchingTimes(Timetable):
    """Each pump has a state before the day begins, and an even number of times at which it flips.

    Times are minutes from the start of the run, in any order, and are rounded to the resolution.
    Two equal times cancel, so a small change to any variable is a small change to the timetable.

    Attributes:
        runs: The most that a pump makes in a day.
        resolution_min: Of each pump.
    """

    section = "pump_times"

    def __init__(self, specs: Sequence[ScheduleGroup], draft: Draft) -> None:
        network, editor = draft.network, draft.editor
        if not network.duration_s:
            raise InputError("switching times need a duration; set duration_h in [simulation]")
        self.runs = min(max(draft.max_starts or USUAL_RUNS, 1), MOST_RUNS)
        self._network, self._origin_min = network, network.clock_start_s // 60
        self.variables, self.targets = [], []
        self._followers: list[tuple[int, Target]] = []  # a pump, and its bypass's starting state
        resolutions, following = [], []
        for k, (pump, group) in enumerate(self._each_pump(specs, draft)):
            resolutions.append(group.resolution_min or 1)
            self._add_variables(pump)
            editor.take_over(pump, "its switching times")
            started = "OPEN" if self.speeds_on[k] == 1 else self.speeds_on[k]
            actions = [started] * self.runs + ["CLOSED"] * self.runs
            self.targets += [
                Target(Property.SPEED, pump),
                *add_daily_switches(editor, pump, actions),
            ]
            if state := take_bypass(draft, pump, self.bypasses.get(pump)):
                actions = ["CLOSED"] * self.runs + ["OPEN"] * self.runs
                self._followers.append((k, state))
                following += [state, *add_daily_switches(editor, state.id, actions)]
        self.targets += following
        self.resolution_min = np.array(resolutions)

    def _add_variables(self, pump: str) -> None:
        """Search starts with the pump always on, and its pairs of times spread over the day."""
        self.variables.append(Variable(f"pump {pump} on at first", 0, 1, 1, item=pump))
        for k in range(2 * self.runs):
            start = DAY_MIN * (k // 2 + 0.5) / self.runs
            name = f"pump {pump} switch {k + 1}"
            self.variables.append(Variable(name, 0, DAY_MIN, start, integer=False, item=pump))

    def _timetable(self, X: Floats) -> tuple[Bools, Floats]:
        """Whether each pump runs as the day begins, (designs, pumps); and the minutes of the day at
        which it starts and then those at which it stops, (designs, pumps, 2 runs), or inf."""
        own = X[:, self.span].reshape(len(X), len(self.pumps), 1 + 2 * self.runs)
        step = self.resolution_min[:, None]
        flips = np.sort(np.rint(own[:, :, 1:] / step) * step)
        times = np.sort(flips % DAY_MIN)
        after = (own[:, :, :1] + (flips[:, :, None, :] <= times[..., None]).sum(axis=3)) % 2 == 1
        stands = (times[:, :, None, :] == times[..., None]).sum(axis=3) % 2 == 1
        stands[:, :, 1:] &= times[:, :, 1:] > times[:, :, :-1]
        sides = [np.sort(np.where(stands & side, times, np.inf)) for side in (after, ~after)]
        at_first = (own[:, :, 0] + (flips == 0).sum(axis=2)) % 2 == 1
        return at_first, np.concatenate([side[:, :, : self.runs] for side in sides], axis=2)

    def settings(self, X: Floats, loading: Loading) -> Floats:
        at_first, minutes = self._timetable(X)
        used = np.isfinite(minutes)
        clock_s = np.where(
            used, 60 * ((np.where(used, minutes, 0) + self._origin_min) % DAY_MIN), UNUSED
        )
        speed = at_first * self.speeds_on
        own = np.where(loading.all_pumps, np.nan, speed)  # such a loading overrules it
        columns = [np.column_stack([own[:, k], clock_s[:, k]]) for k in range(len(self.pumps))]
        for k, state in self._followers:
            columns.append(np.column_stack([bypass_state(state, speed[:, k]), clock_s[:, k]]))
        return np.hstack(columns)

    def switches(self, settings: Floats) -> tuple[Ints, Bools]:
        shape = len(settings), len(self.pumps), 1 + 2 * self.runs
        own = settings[:, : shape[1] * shape[2]].reshape(shape)
        since_s = (own[:, :, 1:] - self._network.clock_start_s) % DAY
        flips = np.where((own[:, :, 1:] == UNUSED) | (since_s == 0), DAY, since_s).astype(int)
        times_s = np.sort(np.pad(flips.reshape(len(own), -1) % DAY, ((0, 0), (1, 0))))
        flipped = (flips[:, None] <= times_s[:, :, None, None]).sum(axis=3) % 2 == 1
        days = range(self._network.duration_s // DAY + 1)
        running = (own[:, None, :, 0] > 0) ^ flipped
        return np.hstack([times_s + DAY * day for day in days]), np.hstack([running] * len(days))

    def decode(self, x: Floats) -> Entries:
        entries = {}
        for pump, at_first, minutes in zip(
            self.pumps, *(part[0] for part in self._timetable(x[None]))
        ):
            starts, stops = (side[np.isfinite(side)].astype(int) for side in np.split(minutes, 2))
            if len(starts) and stops[0] < starts[0]:
                stops = np.roll(stops, -1)
            clocks = (np.column_stack([starts, stops]) + self._origin_min) % DAY_MIN
            runs = sorted(clocks.tolist()) or [[0, DAY_MIN]] * int(at_first)
            entries[pump] = [[f"{time // 60:02}:{time % 60:02}" for time in run] for run in runs]
        return entries

    def encode(self, entries: Entries) -> list[float]:
        check_ids(entries, "pump", self.pumps)
        x: list[float] = []
        for pump, step in zip(self.pumps, self.resolution_min.tolist()):
            if pump not in entries:
                x += [AS_BUILT] * (1 + 2 * self.runs)
                continue
            with located(pump):
                on = np.zeros(DAY_MIN, bool)
                for start, stop in validate(list[tuple[str, str]], entries[pump]):
                    begin, end = self._minute(start, step), self._minute(stop, step)
                    on[np.arange(begin, end + DAY_MIN * (end < begin)) % DAY_MIN] = True
                flips = np.flatnonzero(on != np.roll(on, 1)).tolist()
                if len(flips) > 2 * self.runs:
                    raise InputError(f"has {len(flips) // 2} runs a day; the limit is {self.runs}")
            x += [float(on[-1]), *flips, *[DAY_MIN] * (2 * self.runs - len(flips))]
        return x

    def _minute(self, clock: str, step: int) -> int:
        """A time of day, counted from the start of the run's day; it may be negative."""
        match = re.fullmatch(r"(\d\d?):([0-5]\d)", clock)
        minute = 60 * int(match[1]) + int(match[2]) if match else DAY_MIN + 1
        if minute > DAY_MIN:
            raise InputError(f'a time of day runs from "00:00" to "24:00", not {clock!r}')
        if (minute - self._origin_min) % step:
            raise InputError(
                f"{clock} is not a multiple of {step} minutes from the start of the run"
            )
        return minute - self._origin_min
