"""Changes to what a network consists of, stated in the field's terms and in SI.

Decisions use an `Editor` once, when a problem loads, to add every candidate element and to take
links over. What then differs from design to design is in settings.py.
"""

from collections.abc import Sequence

from wdsenv.errors import InputError
from wdsenv.hydraulics import controls, edits
from wdsenv.hydraulics.inp import LINKS, NODES, InpFile, Token
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import Property, Target

MAX_QUOTED = 12  # controls in one note


class Editor:
    """Edits a copy of a network's file.

    Attributes:
        inp: The copy.
        notes: What the user must be told, such as which controls went.
        candidates: Each added link, and the target that says whether a design builds it.
    """

    def __init__(self, network: Network, inp: InpFile) -> None:
        self.network, self.inp = network, inp
        self.notes: list[str] = []
        self.candidates: dict[str, Target] = {}
        self._leaders: dict[str, str] = {}  # an added link: the link whose controls it obeys
        self._curves: dict[tuple[tuple[float, float], ...], str] = {}

    def finish(self) -> InpFile:
        """The edited file, in which each duplicate obeys its original's controls as they stand."""
        for follower, leader in self._leaders.items():
            edits.copy_status(self.inp, leader, follower)
        controls.copy_controls(self.inp, self._leaders)
        self._leaders.clear()
        return self.inp

    def followers(self, link: str) -> list[str]:
        """The added links that obey this link's controls."""
        return [follower for follower, leader in self._leaders.items() if leader == link]

    def duplicate_pipe(self, pipe: str) -> Target:
        """Lay a candidate beside a pipe, with its fittings, reactions and controls."""
        twin = self.inp.fresh_id(f"{pipe}_dup", *LINKS)
        self.inp.add("PIPES", twin, *self.inp.row("PIPES", pipe).tokens[1:])
        for row in list(self.inp.rows("REACTIONS")):
            if row.word(0)[:4] in ("BULK", "WALL") and row.tokens[1] == pipe:
                self.inp.add("REACTIONS", row.tokens[0], twin, *row.tokens[2:])
        return self._candidate(twin, pipe)

    def duplicate_pump(self, pump: str, twin: str) -> Target:
        """Add the candidate `twin` beside a pump, with its curves, tariff and controls."""
        if self.inp.fresh_id(twin, *LINKS) != twin:
            raise InputError(f"{twin!r} is in use as a link's id, or is not a valid one")
        edits.copy_pump(self.inp, pump, twin)
        return self._candidate(twin, pump)

    def _candidate(self, link: str, leader: str | None = None) -> Target:
        if leader:
            self._leaders[link] = leader
        return self.candidates.setdefault(link, Target(Property.BUILT, link))

    def add_tank(self, tank: str, site: str, riser_length_m: float, roughness: float) -> Target:
        """Add a candidate tank, whose shape settings give. The target builds its riser."""
        if self.inp.fresh_id(tank, *NODES) != tank:
            raise InputError(f"{tank!r} is in use as a node's id, or is not a valid one")
        units, riser = self.network.units, self.inp.fresh_id(f"{tank}_riser", *LINKS)
        self.inp.add("TANKS", tank, 0, 1, 0, 1, 1, 0)
        length = riser_length_m / units.length
        self.inp.add("PIPES", riser, tank, site, length, 1, roughness / units.roughness, 0, "Open")
        return self._candidate(riser)

    def offer_pipe(self, pipe: str) -> Target:
        """The target that builds a pipe of the file. One that is only drawn opens if built."""
        link = self.network.number("pipe", pipe)
        if not self.network.starts_open[link] and not self.network.in_service[link]:
            edits.set_status(self.inp, pipe, "Open")
        return Target(Property.BUILT, pipe)

    def add_head_curve(self, name: str, flow_m3_s: Sequence[float], head_m: Sequence[float]) -> str:
        """The id of a pump curve through these points."""
        units = self.network.units
        points = [(flow / units.flow, head / units.length) for flow, head in zip(flow_m3_s, head_m)]
        return self._curve(name, points)

    def add_efficiency_curve(self, percent: float) -> str:
        """The id of a curve that gives one efficiency at every flow."""
        return self._curve("new_efficiency", [(0, percent)])

    def _curve(self, name: str, points: list[tuple[float, float]]) -> str:
        if tuple(points) not in self._curves:
            self._curves[tuple(points)] = edits.add_curve(self.inp, name, points)
        return self._curves[tuple(points)]

    def running_speed(self, pump: str) -> float:
        """The speed at which the file runs a pump, or the pump that a candidate stands beside."""
        known = pump if pump not in self.candidates else self._leaders.get(pump)
        return self.network.running_speed(known) if known else 1.0

    def take_over(self, link: str, by: str, by_setting: bool = False) -> None:
        """Free a link from its controls, rules and speed pattern, and note what went.

        Args:
            link: Its id.
            by: What commands it from now on, such as "its schedule".
            by_setting: Whether it is a valve that gets a setting, which ends a fixed status.
        """
        if link in self.candidates:
            edits.set_pump_speed(self.inp, link, self.running_speed(link))
            self._leaders.pop(link, None)
            return
        gone = controls.remove_controls(self.inp, [link])
        if self.inp.find("PUMPS", link) and (pattern := edits.pump_pattern(self.inp, link)):
            edits.set_pump(self.inp, link, "PATTERN", None)
            gone.append(f"speed pattern {pattern}")
        if (
            self.inp.find("VALVES", link)
            and by_setting
            and not self.network.has_setting[self.network.number("link", link)]
        ):
            gone.append("its fixed status")
        if len(gone) > MAX_QUOTED:
            gone[MAX_QUOTED:] = [f"and {len(gone) - MAX_QUOTED:,} more"]
        if gone:
            self.notes.append(f"Link {link} follows {by}, in place of: {'; '.join(gone)}.")

    def schedule_pump(self, pump: str, name: str, length: int) -> list[Target]:
        """Run a pump by a new pattern of `length` factors. The targets are its speeds."""
        speed = self.running_speed(pump)
        self.take_over(pump, "its schedule")
        edits.set_status(self.inp, pump, None)
        targets = self._pattern(name, [speed] * length)
        edits.set_pump(self.inp, pump, "PATTERN", targets[0].id)
        return targets

    def dose(self, node: str, length: int) -> list[Target]:
        """Dose a node by a new pattern of `length` factors. The targets are in mg/L."""
        if source := self.inp.find("SOURCES", node):
            self.notes.append(f"Node {node} is dosed in place of: {' '.join(source.tokens)}.")
            self.inp.remove("SOURCES", lambda row: row.tokens[0] == node)
        at_reservoir = self.network.number("node", node) in self.network.reservoirs
        targets = self._pattern(f"{node}_dose", [1.0] * length)
        strength = 1 / self.network.quality_unit
        kind = "CONCEN" if at_reservoir else "SETPOINT"
        self.inp.add("SOURCES", node, kind, strength, targets[0].id)
        return targets

    def _pattern(self, name: str, factors: list[float]) -> list[Target]:
        pattern = edits.add_pattern(self.inp, name, factors)
        return [Target(Property.PATTERN, pattern, k) for k in range(len(factors))]

    def trigger(self, link: str, tank: str) -> list[Target]:
        """Open a link below one level of a tank and close it above another: the two targets."""
        opened = self.opened(link)
        self.take_over(link, "its trigger levels")
        self.inp.add("CONTROLS", "LINK", link, opened, "IF", "NODE", tank, "BELOW", 0)
        self.inp.add("CONTROLS", "LINK", link, "CLOSED", "IF", "NODE", tank, "ABOVE", 0)
        return [Target(Property.TRIGGER, link, side) for side in range(2)]

    def opened(self, link: str) -> Token:
        """What a control says to put a link to work: "OPEN" loses a speed or a valve's setting."""
        for row in controls.acting_on(self.network.inp, link):
            if row.word(6).startswith("BELOW") and not edits.closes(self.inp, link, row.word(2)):
                return row.tokens[2]
        if self.inp.find("PUMPS", link):
            speed = self.running_speed(link)
            return "OPEN" if speed == 1 else speed
        if self.inp.find("VALVES", link):
            number = self.network.number("valve", link)
            if self.network.has_setting[number]:
                return float(self.network.setting[number])
        return "OPEN"
