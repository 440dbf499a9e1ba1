"""A network made ready for control: its file, its wiring, and EPANET projects to run it in."""

import math
import weakref
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.errors import InputError
from wdsenv.hydraulics import codes, controls, edits, stepping
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.units import DAY

ENDLESS_S = 2**31 - 1  # the longest duration that EPANET can hold on every platform
NO_DOSE_MG_L = 1e-6  # at exactly 0, EPANET leaves a reservoir at its last concentration
EXTRA_TRIALS = 10  # for a solution that has not converged, in place of stopping the run
MARGIN_PRESSURE_M = 10  # about a tank's height, so that a margin weighs alike on both limits
MAX_IDLE_PROJECTS = 256  # kept open for later episodes, since opening costs a hundred steps


class Actuator(NamedTuple):
    """Something that a controller sets once a period.

    Attributes:
        kind: What it is.
        id: The link's id, or for a dose the node's.
        bounds: The range of a speed, a dose in mg/L, or a valve's setting: metres of pressure,
            m3/s, or a bare number, as its type has it. None for a switch. A pump or valve
            that is on works at the file's speed or setting, if it has one.
        bypass: A link that is open while this one is off.
    """

    kind: Literal["pump", "valve", "dose"]
    id: str
    bounds: tuple[float, float] | None = None
    bypass: str | None = None

    @property
    def name(self) -> str:
        """Such as "pump 335"."""
        return f"{self.kind} {self.id}"


class Limits(NamedTuple):
    """What a period is measured against.

    Attributes:
        min_head_m: For each junction; -inf where there is no limit.
        reserve_m: The least level of each tank.
        quality: The band of water age in hours or of chlorine in mg/L, if either is simulated.
    """

    min_head_m: Floats
    reserve_m: Floats
    quality: tuple[float, float] | None


class Plant:
    """A network whose demand and actuators are set from outside, period by period.

    Args:
        network: As the file has it.
        actuators: What is set.
        limits: What is watched.
        period_s: The length of a period.
        mean_m3_s: Each junction's mean demand.
        pattern_of: For each junction, which of the factors of `stepping.set_demand` multiplies
            that mean. A junction with -1 keeps the file's demand.
        own_controls: Whether the actuators keep the file's controls, rules and patterns.

    Raises:
        InputError: If an actuator does not exist, or cannot be set.
    """

    def __init__(
        self,
        network: Network,
        actuators: Sequence[Actuator],
        limits: Limits,
        period_s: int,
        mean_m3_s: Floats,
        pattern_of: Ints,
        own_controls: bool = False,
    ) -> None:
        self.network = network
        self.inp = inp = network.inp.copy()
        rows = [_wire(network, actuator) for actuator in actuators]
        if not own_controls:
            for actuator in actuators:
                _take_over(inp, network, actuator)
        first_pattern = _carry_demand(inp, network, mean_m3_s, pattern_of)
        # EPANET ends a step at every report time, and so at the end of every period.
        report_s = math.gcd(period_s, network.report_step_s, network.pattern_step_s)
        edits.set_time(inp, "Report Timestep", report_s)
        edits.set_time(inp, "Report Start", 0)
        inp.set_option("OPTIONS", "Unbalanced", "Continue", EXTRA_TRIALS)

        project = Project(inp)
        self._idle: dict[bool, list[Project]] = {False: [], True: []}  # without and with quality
        simple_controls = sorted(c for own in project.simple_controls().values() for c in own)
        limited = np.flatnonzero(np.isfinite(limits.min_head_m))
        least_quality, most_quality = limits.quality or (0, 0)
        self.wiring = stepping.Wiring(
            period_s,
            min(network.step_s, report_s),
            network.pattern_start_s + -network.clock_start_s % DAY,
            project.index("pattern", first_pattern),
            network.units.flow,
            network.units.length,
            network.quality_unit if limits.quality else 0.0,
            float(least_quality),
            float(most_quality),
            np.array(rows, stepping.ACTUATOR),
            _tanks(network, limits.reserve_m),
            np.array(list(zip(limited + 1, limits.min_head_m[limited])), stepping.LIMIT),
            network.pumps + 1,
            np.flatnonzero(pattern_of >= 0) + 1,
            np.array([each.link * each.enabled for each in simple_controls], np.int64),
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle": {False: [], True: []}}

    def lend(self, borrower: object, with_quality: bool = True) -> int:
        """An open project, which stays the borrower's own until that is collected.

        Args:
            borrower: The object that will use it, from one thread at a time.
            with_quality: False for a borrower that leaves out any water quality.

        Returns:
            EPANET's handle, for the functions of `stepping`.
        """
        with_quality = with_quality and bool(self.wiring.quality_unit)
        idle = self._idle[with_quality]
        try:
            project = idle.pop()
        except IndexError:
            project = Project(self.inp)
            project.call("settimeparam", en.DURATION, ENDLESS_S)
            if with_quality:
                project.call("openQ")
        weakref.finalize(borrower, _take_back, project, idle)
        return project.handle.value or 0

    def tightened(self, margin: float) -> stepping.Wiring:
        """The wiring, with its limits raised.

        Args:
            margin: The share of its range by which each tank's reserve rises. The least pressures
                rise by `MARGIN_PRESSURE_M` times this.

        Returns:
            A wiring that fits the same projects.
        """
        tanks, limits = self.wiring.tanks.copy(), self.wiring.limits.copy()
        tanks["reserve_m"] += margin * (tanks["high_m"] - tanks["low_m"])
        limits["head_m"] += margin * MARGIN_PRESSURE_M
        return self.wiring._replace(tanks=tanks, limits=limits)

    def gauge(self, kind: str, id_: str) -> tuple[bool, int, int, float, float]:
        """Where to read a "level", "pressure", "flow" or "quality".

        Args:
            kind: One of those four.
            id_: The tank, junction, link or node.

        Returns:
            A row of `stepping.GAUGE`, which reads in metres, m3/s, hours or mg/L.

        Raises:
            InputError: If there is no such element.
        """
        network = self.network
        if kind == "flow":
            return True, network.number("link", id_) + 1, en.FLOW, network.units.flow, 0
        if kind == "quality":
            return False, network.number("node", id_) + 1, en.QUALITY, self.wiring.quality_unit, 0
        network.number("tank" if kind == "level" else "junction", id_)
        node = network.number("node", id_)
        return False, node + 1, en.HEAD, network.units.length, network.elevation_m[node]


def _take_back(project: Project, idle: list[Project]) -> None:
    if len(idle) < MAX_IDLE_PROJECTS:
        idle.append(project)


def worn(network: Network, wear: float, rng: np.random.Generator) -> Network:
    """A network that is worse than its file says.

    Args:
        network: As the file has it.
        wear: Each pipe is rougher by a random share of up to this, and each pump curve gives
            less head by up to half of it.
        rng: The source of chance.

    Returns:
        The worn network.
    """
    inp = network.inp.copy()
    for row in inp.rows("PIPES"):
        factor = 1 + wear * rng.random()
        row.set(5, float(row.tokens[5]) * (1 / factor if network.formula == "H-W" else factor))
    factors = {curve: 1 - wear / 2 * rng.random() for curve in network.head_curve}
    for row in inp.rows("CURVES"):
        if row.tokens[0] in factors:
            row.set(2, float(row.tokens[2]) * factors[row.tokens[0]])
    return Network(inp)


def _wire(network: Network, actuator: Actuator) -> tuple[int, int, float, float, int]:
    """A row of `stepping.ACTUATOR`."""
    low, high = actuator.bounds or (0, 1)
    if actuator.kind == "dose":
        unit, node = network.quality_unit, network.number("node", actuator.id)
        return stepping.SETS_DOSE, node + 1, max(low, NO_DOSE_MG_L) / unit, high / unit, 0
    link = network.number("link", actuator.id)
    kind = network.link_kinds[link]
    bypass = network.number("link", actuator.bypass) + 1 if actuator.bypass else 0
    if actuator.kind == "pump":
        network.number("pump", actuator.id)
        high = high if actuator.bounds else network.running_speed(actuator.id)
        return stepping.SETS_SETTING, link + 1, low, high, bypass
    if kind in (en.CHECK_PIPE, en.PUMP):
        raise InputError(f"link {actuator.id} is a pump or has a check valve, so it is no valve")
    if actuator.bounds is None and network.has_setting[link] and kind != codes.GPV:
        return stepping.SETS_SETTING_OR_CLOSES, link + 1, 0, network.setting[link], bypass
    if actuator.bounds is None:
        return stepping.SETS_STATUS, link + 1, low, high, bypass
    network.number("valve", actuator.id)
    if kind == codes.GPV:
        raise InputError(f"valve {actuator.id} is a GPV, which has no setting")
    unit = network.setting_unit[link]
    return stepping.SETS_SETTING, link + 1, low / unit, high / unit, 0


def _take_over(inp: InpFile, network: Network, actuator: Actuator) -> None:
    """Remove what else in the file would set this actuator."""
    if actuator.kind == "dose":
        is_reservoir = network.number("node", actuator.id) in network.reservoirs
        inp.remove("SOURCES", lambda row: row.tokens[0] == actuator.id)
        inp.add("SOURCES", actuator.id, "CONCEN" if is_reservoir else "SETPOINT", NO_DOSE_MG_L)
        return
    controls.remove_controls(inp, [actuator.id, *filter(None, [actuator.bypass])])
    if actuator.kind == "pump":
        edits.set_pump(inp, actuator.id, "PATTERN", None)


def _carry_demand(inp: InpFile, network: Network, mean_m3_s: Floats, pattern_of: Ints) -> str:
    """Give each consumer two demands: a spare one for bursts and fires, then its mean on a
    pattern of one value. Returns the id of the first such pattern."""
    flat = edits.add_pattern(inp, "flat", [1.0])
    patterns = [edits.add_pattern(inp, f"demand{k}", [1.0]) for k in range(pattern_of.max() + 1)]
    consumers = {network.node_ids[j]: j for j in np.flatnonzero(pattern_of >= 0)}
    inp.remove("DEMANDS", lambda row: row.tokens[0] in consumers)
    for id_, j in consumers.items():
        base = mean_m3_s[j] / network.units.flow / network.demand_factor
        inp.add("DEMANDS", id_, 0, flat)
        inp.add("DEMANDS", id_, base, patterns[pattern_of[j]])
    return patterns[0]


def _tanks(network: Network, reserve_m: Floats) -> np.ndarray:
    tanks = np.zeros(len(network.tanks), stepping.TANK)
    written = [network.inp.row("TANKS", tank).tokens[3:5] for tank in network.ids("tank")]
    tanks["low"], tanks["high"] = np.array(written, dtype=float).reshape(-1, 2).T
    tanks["node"], tanks["bottom_m"] = network.tanks + 1, network.elevation_m[network.tanks]
    tanks["low_m"], tanks["high_m"] = (tanks[end] * network.units.length for end in ("low", "high"))
    tanks["reserve_m"] = reserve_m
    tanks["area_m2"] = np.where(
        network.has_volume_curve,
        network.max_volume_m3 / np.maximum(network.max_level_m, 1e-9),  # the mean over its height
        np.pi / 4 * network.tank_diameter_m**2,
    )
    return tanks
