"""What the two forms of a pump timetable share: one value a period, or free switching times."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.base import Decision, Draft, once_each
from wdsenv.errors import InputError, unknown
from wdsenv.hydraulics.operating import find_bypass
from wdsenv.hydraulics.targets import Target, state_target
from wdsenv.schema import Id, Range, Spec

DAY_MIN = 1440


class ScheduleGroup(Spec):
    """[[schedules]]: pumps that run to a timetable."""

    pumps: list[Id] | None = None  # by default, all
    speed: Range | None = None  # by default, on or off
    resolution_min: Annotated[int, Field(strict=True, ge=1, le=DAY_MIN // 2)] | None = None
    bypasses: dict[str, Id] = {}  # by pump: the link that is open while it is off

    @model_validator(mode="after")
    def _switching(self) -> "ScheduleGroup":
        if self.resolution_min and DAY_MIN % self.resolution_min:
            raise ValueError(f"resolution_min must divide a day of {DAY_MIN} minutes")
        if self.resolution_min and self.speed:
            raise ValueError("resolution_min switches pumps on and off, so it cannot have a speed")
        return self


class Timetable(Decision):
    """Pumps whose running depends on the time alone.

    Attributes:
        pumps: Their ids, in the order of their variables.
        bypasses: For some of them, the link that is open while the pump is off.
        speeds_on: The speed of each when it is on; 1 for one whose variables are speeds.
        variable_speed: Whether there is such a pump.
    """

    spec = ScheduleGroup
    pumps: list[str]
    bypasses: dict[str, str]
    speeds_on: Floats
    variable_speed: bool

    def _each_pump(
        self, specs: Sequence[ScheduleGroup], draft: Draft
    ) -> Iterator[tuple[str, ScheduleGroup]]:
        """Set the attributes, and give the pumps that are not left as built."""
        network, chosen = draft.network, []
        for group in specs:
            own = network.ids("pump") if group.pumps is None else group.pumps
            for pump in own:
                network.number("pump", pump)
            for pump in group.bypasses.keys() - own:
                raise unknown("scheduled pump", pump, own)
            chosen += [(pump, group) for pump in own]
        if not chosen:
            raise InputError("there are no pumps to schedule")
        once_each("pump", (pump for pump, _ in chosen))
        once_each("bypass", (link for group in specs for link in group.bypasses.values()))
        chosen = [(pump, group) for pump, group in chosen if pump not in draft.left]
        self.pumps = [pump for pump, _ in chosen]
        self.bypasses = {pump: g.bypasses[pump] for pump, g in chosen if pump in g.bypasses}
        self.speeds_on = np.array([1 if g.speed else network.running_speed(p) for p, g in chosen])
        self.variable_speed = any(group.speed for _, group in chosen)
        return iter(chosen)

    @abstractmethod
    def switches(self, settings: Floats) -> tuple[Ints, Bools]:
        """When the pumps run.

        Args:
            settings: The value of each of `targets`, (designs, targets).

        Returns:
            Ascending times from the start of the run, (designs, times), the first of them 0; and
            which pumps run from each time on, (designs, times, pumps).
        """


def take_bypass(draft: Draft, pump: str, bypass: str | None) -> Target | None:
    """Make a link follow a pump, or warn of a link that seems to need it.

    Args:
        draft: What the decision is built from.
        pump: A pump that the decision commands.
        bypass: The link that the problem file names for it, if any.

    Returns:
        The target of the bypass's starting state, or None without a bypass.

    Raises:
        InputError: If the link is unknown, or cannot be opened and closed.
    """
    network = draft.network
    if bypass is None:
        if network.inp.find("PUMPS", pump) and (mirror := find_bypass(network, pump)):
            draft.editor.notes.append(
                f"Link {mirror} keeps its own controls, although the file closes it whenever pump "
                f"{pump} starts. Name it as the pump's bypass, or water may run back through it."
            )
        return None
    link = network.number("link", bypass)
    if link in network.pumps or network.is_check_valve[link]:
        raise InputError(f"the bypass {bypass!r} must be a valve, or a pipe without a check valve")
    draft.editor.take_over(bypass, f"pump {pump} as its bypass")
    return state_target(network, link)


def timetable_among(decisions: Iterable[Decision]) -> Timetable | None:
    """The first of some decisions that is a pump timetable, or None."""
    return next((decision for decision in decisions if isinstance(decision, Timetable)), None)
