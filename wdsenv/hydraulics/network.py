"""What a network file says, as EPANET reads it, in SI arrays."""

import math
from functools import cached_property

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.errors import InputError, unknown
from wdsenv.files import decode_network
from wdsenv.hydraulics import codes, controls, edits
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.repairs import is_number, repair
from wdsenv.hydraulics.units import DAY, Units

MAX_DURATION_DAYS = 366
FORMULAS = ("H-W", "D-W", "C-M")


def read_network(data: bytes, name: str) -> "Network":
    """The network of a file's content. `name` is what messages call the file."""
    inp = InpFile(decode_network(data), name)
    repair(inp)
    return Network(inp)


def _lengthen_zero_steps(inp: InpFile, project: Project) -> None:
    """Under a hydraulic step of 10 s, these two default to 0, and EPANET hangs or crashes."""
    for keywords, code in (
        ("Quality Timestep", en.QUALITY_STEP),
        ("Rule Timestep", codes.RULE_STEP),
    ):
        if not project.integer("gettimeparam", code):
            edits.set_time(inp, keywords, 1)


class Network:
    """Nodes and links are numbered from 0 in EPANET's order, junctions first."""

    def __init__(self, inp: InpFile) -> None:
        self.inp = inp
        project = Project(inp)
        _lengthen_zero_steps(inp, project)
        self.misreads_power = project.misreads_power
        self._read_options(project)
        self._read_nodes(project)
        self._read_links(project)
        self._read_patterns(project)
        project.close()

    def _read_options(self, project: Project) -> None:
        self.formula = FORMULAS[int(project.real("getoption", en.FORMULA))]
        self.gravity = project.real("getoption", en.GRAVITY)
        self.units = Units.of(
            project.integer("getflowunits"),
            int(project.real("getoption", en.PRESSURE_UNITS)),
            self.formula == "D-W",
            self.gravity,
        )
        self.demand_factor = project.real("getoption", en.DEMAND_FACTOR)
        self.efficiency = project.real("getoption", en.EFFICIENCY) / 100
        self.demand_charge_per_kw = project.real("getoption", en.DEMAND_CHARGE)
        self.is_pressure_driven = project.is_pressure_driven()
        substance = [row for row in self.inp.rows("OPTIONS") if row.starts("QUAL")][-1:]
        in_micrograms = any(row.word(1) != "TRACE" and row.word(2)[:2] == "UG" for row in substance)
        self.quality_unit = 1e-3 if in_micrograms and substance[0].word(1) != "AGE" else 1.0
        self.duration_s = project.integer("gettimeparam", en.DURATION)
        self.step_s = project.integer("gettimeparam", en.HYDRAULIC_STEP)
        self.pattern_step_s = project.integer("gettimeparam", en.PATTERN_STEP)
        self.pattern_start_s = project.integer("gettimeparam", en.PATTERN_START)
        self.report_step_s = project.integer("gettimeparam", en.REPORT_STEP)
        self.clock_start_s = project.integer("gettimeparam", en.CLOCK_START)
        times = (self.duration_s, self.pattern_start_s, self.pattern_step_s, self.report_step_s)
        if not all(0 <= time <= MAX_DURATION_DAYS * DAY for time in (*times, self.step_s)):
            raise InputError(
                f"{self.inp.name}: a time in [TIMES] is past the limit of {MAX_DURATION_DAYS} days"
            )

    def _read_nodes(self, project: Project) -> None:
        indices = range(1, project.integer("getcount", en.NODE_COUNT) + 1)
        self.node_ids = [project.id("node", i) for i in indices]
        kinds = np.array([project.integer("getnodetype", i) for i in indices])
        self.junction_count = int((kinds == en.JUNCTION).sum())
        self.reservoirs: Ints = np.flatnonzero(kinds == en.RESERVOIR)
        self.tanks: Ints = np.flatnonzero(kinds == en.TANK)
        self.elevation_m = project.values("node", en.ELEVATION) * self.units.length
        # As written: EPANET's answer is rounded, and setting it back would change a run.
        starts = [self.inp.row("TANKS", self.node_ids[node]).tokens[2] for node in self.tanks]
        self.start_level_m = np.array(starts, dtype=float) * self.units.length
        self.min_level_m, self.max_level_m, self.tank_diameter_m = (
            project.values("node", code)[self.tanks] * self.units.length
            for code in (en.MIN_LEVEL, en.MAX_LEVEL, en.TANK_DIAMETER)
        )
        self.max_volume_m3 = (
            project.values("node", en.MAX_VOLUME)[self.tanks] * self.units.length**3
        )
        self.has_emitter: Bools = project.values("node", codes.EMITTER) > 0
        self._head_pattern = project.values("node", codes.NODE_PATTERN)[self.reservoirs].astype(int)
        self.has_volume_curve = project.values("node", en.VOLUME_CURVE)[self.tanks] > 0

    def _read_links(self, project: Project) -> None:
        indices = range(1, project.integer("getcount", en.LINK_COUNT) + 1)
        self.link_ids = [project.id("link", i) for i in indices]
        self.link_kinds = np.array([project.integer("getlinktype", i) for i in indices])
        self.ends: Ints = np.array([project.link_ends(i) for i in indices]) - 1
        self.is_pipe: Bools = self.link_kinds <= en.PIPE
        self.pipes: Ints = np.flatnonzero(self.is_pipe)
        self.pumps: Ints = np.flatnonzero(self.link_kinds == en.PUMP)
        self.valves: Ints = np.flatnonzero(self.link_kinds > en.PUMP)
        self.length_m = project.values("link", en.LENGTH) * self.units.length
        self.diameter_m = project.values("link", en.DIAMETER) * self.units.diameter
        self.roughness = project.values("link", en.ROUGHNESS) * self.units.roughness
        self.minor_loss = project.values("link", en.MINOR_LOSS)
        self.starts_open: Bools = project.values("link", en.START_STATUS) > 0
        self.setting = project.values("link", en.START_SETTING)  # in the file's units
        self.has_setting: Bools = project.values("link", en.START_STATUS) > 1  # an active valve
        self.is_check_valve: Bools = self.link_kinds == en.CHECK_PIPE
        self.holds_pressure: Bools = np.isin(self.link_kinds, (en.PRV, en.PSV, en.PBV))
        self.can_regulate: Bools = (self.link_kinds > en.PUMP) & (self.link_kinds != codes.GPV)
        self.is_flow_valve: Bools = self.link_kinds == codes.FCV
        self.setting_unit: Floats = np.select(
            [self.holds_pressure, self.is_flow_valve],
            [self.units.pressure, self.units.flow],
            1.0,
        )
        leaks = (project.values("link", code) for code in (codes.LEAK_AREA, codes.LEAK_EXPANSION))
        self.leaks: Bools = sum(leaks, np.zeros(len(self.link_ids))) > 0
        self.constant_power = project.values("link", en.PUMP_POWER)[self.pumps]
        self.head_curve, self.efficiency_curve = (
            [
                project.id("curve", int(i)) if i else ""
                for i in project.values("link", code)[self.pumps]
            ]
            for code in (en.HEAD_CURVE, en.EFFICIENCY_CURVE)
        )

    def _read_patterns(self, project: Project) -> None:
        patterns = [np.ones(1)]
        for i in range(1, project.integer("getcount", en.PATTERN_COUNT) + 1):
            periods = range(1, project.integer("getpatternlen", i) + 1)
            patterns.append(
                np.array([project.real("getpatternvalue", i, k) for k in periods] or [1.0])
            )
        default = int(project.real("getoption", en.DEFAULT_PATTERN))
        self._demands: dict[int, Floats] = {}  # for each pattern, the base demand that follows it
        for node in range(1, self.junction_count + 1):
            for category in range(1, project.integer("getnumdemands", node) + 1):
                pattern = project.integer("getdemandpattern", node, category) or default
                if pattern not in self._demands:
                    self._demands[pattern] = np.zeros(self.junction_count)
                base = project.real("getbasedemand", node, category) * self.units.flow
                self._demands[pattern][node - 1] += base * self.demand_factor
        self._patterns = patterns
        price = project.real("getoption", en.GLOBAL_PRICE)
        tariff = int(project.real("getoption", en.GLOBAL_PATTERN))
        own = (project.values("link", code)[self.pumps] for code in (en.PRICE, en.PRICE_PATTERN))
        self._prices = [(p or price) * patterns[int(i) or tariff] for p, i in zip(*own)]
        speeds = project.values("link", en.SPEED_PATTERN)[self.pumps]
        self._speeds = [
            patterns[int(i)] if i else np.array([self.setting[pump] * self.starts_open[pump]])
            for pump, i in zip(self.pumps, speeds)
        ]

    def _at(self, series: list[Floats], time_s: Ints) -> Floats:
        period = (time_s + self.pattern_start_s) // self.pattern_step_s
        columns = [values[period % len(values)] for values in series]
        return np.array(columns).reshape(len(series), len(time_s)).T

    def demand_m3_s(self, time_s: Ints) -> Floats:
        """The junctions' demands at these times: (times, junctions)."""
        factors = self._at([self._patterns[i] for i in self._demands], time_s)
        return factors @ np.array(list(self._demands.values())).reshape(-1, self.junction_count)

    def price_per_kwh(self, time_s: Ints) -> Floats:
        """The pumps' tariffs at these times: (times, pumps)."""
        return self._at(self._prices, time_s)

    def pump_speed(self, time_s: Ints) -> Floats:
        """The speeds that the file's patterns and statuses give, controls aside."""
        return self._at(self._speeds, time_s)

    def running_speed(self, pump: str) -> float:
        """The speed at which the file runs a pump: the highest of its pattern, else the highest
        that a control or rule names, else its own."""
        named = [row.tokens[2] for row in controls.acting_on(self.inp, pump)]
        for rule in controls.rules(self.inp):
            named += [action.tokens[-1] for action in rule.actions if action.tokens[2] == pump]
        row = self.inp.row("PUMPS", pump)
        rated = [
            row.tokens[i + 1] for i in range(3, len(row.tokens) - 1, 2) if row.word(i) == "SPEED"
        ]
        own = self._speeds[self.number("pump", pump)].tolist()
        commanded, listed = (
            [float(t) for t in tokens if is_number(t)] for tokens in (named, rated)
        )
        by_pattern = own if edits.pump_pattern(self.inp, pump) else []
        return next(
            max(speeds) for speeds in (by_pattern, commanded, own, listed, [1.0]) if any(speeds)
        )

    def reservoir_head_m(self, time_s: Ints) -> Floats:
        """The reservoirs' heads at these times: (times, reservoirs)."""
        factors = self._at([self._patterns[i] for i in self._head_pattern], time_s)
        return factors * self.elevation_m[self.reservoirs]

    @cached_property
    def switched(self) -> Ints:
        """The links that a control or a rule acts on."""
        links = sorted(self.number("link", id_) for id_ in controls.controlled_links(self.inp))
        return np.array(links, dtype=np.int64)

    @cached_property
    def in_service(self) -> Bools:
        """Whether each link holds water. One that is closed for good is only drawn."""
        return self.starts_open | self.leaks | np.isin(np.arange(len(self.link_ids)), self.switched)

    @cached_property
    def loses_water(self) -> bool:
        """Whether the file has emitters or leakage."""
        return bool(self.has_emitter.any() or self.leaks.any())

    @cached_property
    def splits_outflow(self) -> bool:
        """Whether a junction's outflow can differ from what its consumers ask for."""
        return self.loses_water or self.is_pressure_driven

    def trigger_levels_m(self, link: str, tank: str) -> tuple[list[float | None], bool]:
        """The levels of a tank below which the file opens a link, and above which it closes it.

        Returns:
            The two levels, None where there is none; and whether nothing else commands the link.
        """
        levels: list[float | None] = [None, None]
        rows = controls.acting_on(self.inp, link)
        for row in rows:
            if len(row.tokens) == 8 and row.tokens[5] == tank:
                above = row.word(6).startswith("ABOVE")
                if above == edits.closes(self.inp, link, row.word(2)):
                    levels[above] = float(row.tokens[7]) * self.units.length
        actions = (action for rule in controls.rules(self.inp) for action in rule.actions)
        patterned = self.inp.find("PUMPS", link) and edits.pump_pattern(self.inp, link)
        others = len(rows) > 2 or patterned or any(action.tokens[2] == link for action in actions)
        return levels, not others

    @cached_property
    def has_demand(self) -> Bools:
        """Whether each junction has consumers."""
        return sum(self._demands.values(), np.zeros(self.junction_count)) > 0

    @cached_property
    def _numbers(self) -> dict[str, dict[str, int]]:
        def numbered(ids: list[str], members: Ints | range) -> dict[str, int]:
            return {ids[i]: int(i) for i in members}

        return {
            "node": numbered(self.node_ids, range(len(self.node_ids))),
            "junction": numbered(self.node_ids, range(self.junction_count)),
            "link": numbered(self.link_ids, range(len(self.link_ids))),
            "pipe": numbered(self.link_ids, self.pipes),
            "valve": numbered(self.link_ids, self.valves),
            "tank": {self.node_ids[node]: k for k, node in enumerate(self.tanks)},
            "pump": {self.link_ids[link]: k for k, link in enumerate(self.pumps)},
        }

    def ids(self, kind: str) -> list[str]:
        """The ids of each node, junction, tank, link, pipe, pump or valve, in order."""
        return list(self._numbers[kind])

    def number(self, kind: str, id_: str) -> int:
        """An element's node or link number; for a "tank" or "pump", its place among those."""
        if id_ not in self._numbers[kind]:
            raise unknown(kind, id_, self._numbers[kind])
        return self._numbers[kind][id_]

    def tags(self, kind: str) -> dict[str, str]:
        """The tag of each "node" or "link" that has one."""
        rows = (row for row in self.inp.rows("TAGS") if len(row.tokens) > 2 and row.starts(kind))
        return {row.tokens[1]: row.tokens[2] for row in rows}

    def curve(self, id_: str) -> Floats:
        """A head curve's points, in m3/s and m."""
        points = [row.tokens[1:3] for row in self.inp.rows("CURVES") if row.tokens[0] == id_]
        return np.array(points, dtype=float) * (self.units.flow, self.units.length)

    @cached_property
    def coordinates(self) -> Floats:
        """The nodes' places on the map; NaN where the file gives none."""
        places = np.full((len(self.node_ids), 2), math.nan)
        for row in self.inp.rows("COORDINATES"):
            if len(row.tokens) > 2 and all(is_number(token) for token in row.tokens[1:3]):
                places[self.number("node", row.tokens[0])] = row.tokens[1:3]
        return np.where(np.isfinite(places), places, math.nan)
