"""Small networks that draw on every feature of EPANET 2.3's input files.

All share one skeleton, so that decisions and loadings can name its elements:

    R1 =U1,U2=> J1 -P1- J2 -P2- J3 -P5- T1        R2 -P8- J2   (sometimes)
                         |       |                T2 -P9- J4   (sometimes)
                        P3      P4
                         |       |
                        J4 ------+      J4 -P6- J5 -V1- J6 -P7- J3
"""

from dataclasses import dataclass, field

# A file's flow unit in L/s. The first five go with feet and inches.
FLOW_UNITS = {
    "CFS": 28.316846592,
    "GPM": 0.0630901964,
    "MGD": 43.8126364,
    "IMGD": 52.6167824,
    "AFD": 14.2764102,
    "LPS": 1,
    "LPM": 1 / 60,
    "MLD": 11.5740741,
    "CMH": 1 / 3.6,
    "CMD": 1 / 86.4,
    "CMS": 1000,
}
PRESSURE_UNITS = {"PSI": 0.70344, "KPA": 0.10202, "METERS": 1, "BAR": 10.2025, "FEET": 0.3048}
ROUGHNESS = {"H-W": (90, 120, 140), "D-W": (0.05, 0.3, 1), "C-M": (0.01, 0.012, 0.015)}
SIZES_MM = (150, 200, 250, 300)
PIPES = {
    "P1": ("J1", "J2"),
    "P2": ("J2", "J3"),
    "P3": ("J2", "J4"),
    "P4": ("J4", "J3"),
    "P5": ("J3", "T1"),
    "P6": ("J4", "J5"),
    "P7": ("J6", "J3"),
    "P8": ("R2", "J2"),
    "P9": ("T2", "J4"),
}
LOOPED = ("P2", "P4", "P7")  # closing one of these seldom cuts a junction off


@dataclass
class Town:
    """A network being written. `dice` is a `random.Random` that makes its choices."""

    dice: object
    sections: dict = field(default_factory=dict)

    def __post_init__(self):
        self._options()
        self._times()
        self._nodes()
        self._links()
        self._controls()
        self._rules()
        self._energy()
        self._quality()

    def text(self):
        order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
        names = [*order, *(name for name in self.sections if name not in order)]
        return "".join(f"[{n}]\n" + "".join(self.sections.get(n, ())) for n in names) + "[END]\n"

    def add(self, section, *tokens):
        words = (f"{token:.9g}" if isinstance(token, float) else str(token) for token in tokens)
        self.sections.setdefault(section, []).append(f" {' '.join(words)}\n")

    def pick(self, *options):
        return self.dice.choice(options)

    def maybe(self, one_in=3):
        return self.dice.randrange(one_in) == one_in - 1

    def _options(self):
        flow = self.pick("LPS", *FLOW_UNITS)
        self.us = list(FLOW_UNITS).index(flow) < 5
        self.per_l_s, self.per_m = 1 / FLOW_UNITS[flow], 1 / 0.3048 if self.us else 1.0
        self.per_mm = 1 / 25.4 if self.us else 1.0
        self.formula = self.pick(*ROUGHNESS)
        self.add("OPTIONS", "Units", flow)
        self.add("OPTIONS", "Headloss", self.formula)
        self.add("OPTIONS", "Accuracy 0.00001\n Trials 200\n Unbalanced Continue 20")
        pressure = "PSI" if self.us else "METERS"
        if self.maybe(4):
            self.add("OPTIONS", "Pressure", pressure := self.pick(*PRESSURE_UNITS))
        self.per_pressure_m = 1 / PRESSURE_UNITS[pressure]
        if self.maybe(6):
            self.add("OPTIONS", "Specific Gravity 1.05\n Viscosity 1.3")
        if self.maybe(4):
            self.add("OPTIONS", "Demand Multiplier", self.pick(0.7, 1.2))
        if self.maybe(4):
            self.add("OPTIONS", "Demand Model PDA\n Minimum Pressure", 2 * self.per_pressure_m)
            self.add("OPTIONS", "Required Pressure", self.pick(20, 45) * self.per_pressure_m)
        if self.maybe(5):
            self.add("OPTIONS", "Pattern day")

    def _times(self):
        self.duration_h = self.pick(6, 6, 4, 12, 0, 5.5)
        self.add("TIMES", "Duration", self.duration_h)
        self.add("TIMES", "Hydraulic Timestep", self.pick("1:00", "1:00", "0:30", "0:20"))
        self.add("TIMES", "Pattern Timestep", self.pick("1:00", "2:00", "0:30"))
        self.add("TIMES", "Quality Timestep 0:05")
        if self.maybe(4):
            self.add("TIMES", "Pattern Start", self.pick("1:00", "3:00", "0:30"))
        self.clock_h = self.pick(0, 0, 6, 6.5, 22)
        self.add("TIMES", "Start ClockTime", self.clock_h)
        self.add("PATTERNS", "day 0.6 0.8 1.4 1.2 1.1 0.9 0.7")
        self.add("PATTERNS", "works 1 0.2 1.5")
        self.add("PATTERNS", "tide 1 1.02 0.97 0.99")
        self.add("PATTERNS", "speeds", *self.pick((1, 0, 1, 1), (1, 0.9, 0, 1.05, 0.95)))

    def _nodes(self):
        self.add("JUNCTIONS", "J1", 5 * self.per_m)
        for k in range(2, 7):
            demand = self.pick(6, 3, 10, 0) * self.per_l_s
            self.add(
                "JUNCTIONS", f"J{k}", (8 + k) * self.per_m, demand, self.pick("day", "", "works")
            )
        if self.maybe(4):
            self.add("DEMANDS", "J3", 4 * self.per_l_s, "works")
            self.add("DEMANDS", "J3", self.pick(5, -2) * self.per_l_s, "day")
        if self.maybe(4):
            self.add("EMITTERS", self.pick("J4", "J6"), 0.4 * self.per_l_s)
        self.add("TAGS", "NODE J3 east\n NODE J4 east")
        self.add("RESERVOIRS", "R1", 10 * self.per_m, self.pick("", "", "tide"))
        self.pipes = list(PIPES)[:7]
        if self.maybe():
            self.add("RESERVOIRS", "R2", 52 * self.per_m, self.pick("", "tide"))
            self.pipes.append("P8")
        self.tanks, self.round_tanks = ["T1", "T2"][: 1 + self.maybe()], []
        for tank in self.tanks:
            shape = [metres * self.per_m for metres in (50, self.pick(3, 4.4, 1.9), 0.5, 6, 20)]
            least_volume = self.pick(0, 0, 400) * self.per_m**3
            curve = self.pick("*", "*", "*", "shape")
            self.add("TANKS", tank, *shape, least_volume, curve, self.pick("NO", "NO", "YES"))
            self.round_tanks += [tank] * (curve == "*")
        self.pipes += ["P9"] * ("T2" in self.tanks)
        for level_m, volume_m3 in ((0, 0), (2, 450), (7, 2200)):
            self.add("CURVES", "shape", level_m * self.per_m, volume_m3 * self.per_m**3)

    def _links(self):
        self.switchable, self.closed = [], []
        special = self.pick(*LOOPED)
        for pipe in self.pipes:
            status = self.pick("Open", "Open", "CV", "Closed") if pipe == special else "Open"
            status = self.pick("Open", "CV") if pipe == "P8" else status
            rough = self.pick(*ROUGHNESS[self.formula])
            rough /= 0.3048 if self.us and self.formula == "D-W" else 1
            size = self.pick(*SIZES_MM[1:], 175) * self.per_mm
            length = self.pick(400, 800) * self.per_m
            self.add("PIPES", pipe, *PIPES[pipe], length, size, rough, self.pick(0, 0, 8), status)
            self.switchable += [pipe] * (status != "CV" and pipe in (*LOOPED, "P8", "P9"))
            self.closed += [pipe] * (status == "Closed")
        if self.maybe(4):
            for pipe in (special, "P3"):
                self.add("LEAKAGE", pipe, 2.0, self.pick(0.0, 0.02))
        self._pumps()
        self._valve()

    def _pumps(self):
        self.pumps, self.curve_pumps = ["U1", "U2"][: 1 + self.maybe(2)], []
        self.add("CURVES", "one", 40 * self.per_l_s, 50 * self.per_m)
        for flow, head in ((0, 68), (30, 55), (60, 30)):
            self.add("CURVES", "three", flow * self.per_l_s, head * self.per_m)
        for flow, head in ((5, 66), (20, 60), (40, 48), (70, 15)):
            self.add("CURVES", "many", flow * self.per_l_s, head * self.per_m)
        for pump in self.pumps:
            # EPANET 2.3.5 misreads a constant power in an SI file, which wdsenv corrects.
            drive = self.pick("HEAD one", "HEAD three", "HEAD many", *["POWER 20"] * self.us)
            extra = self.pick("", "", "", "SPEED 0.95", "PATTERN speeds")
            self.add("PUMPS", pump, "R1 J1", drive, extra)
            self.curve_pumps += [pump] * drive.startswith("HEAD")
            if self.maybe(4):
                self.add("STATUS", pump, self.pick("Closed", "Open", 0.92))

    def _valve(self):
        self.valve = self.pick("PRV", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
        pressures = {"PRV": (35, 30), "PSV": (38, 30), "PBV": (1, 0.5)}.get(self.valve, ())
        self.valve_settings = [metres * self.per_pressure_m for metres in pressures] or {
            "FCV": [2 * self.per_l_s, self.per_l_s],
            "TCV": [20, 200],
            "PCV": [60, 25],
            "GPV": ["loss"],
        }[self.valve]
        for flow, head in ((0, 0), (10, 1), (60, 9)):
            self.add("CURVES", "loss", flow * self.per_l_s, head * self.per_m)
        row = "V1 J5 J6", 150 * self.per_mm, self.valve, self.valve_settings[0]
        self.add("VALVES", *row, self.pick(2, 0.5) if self.valve == "PCV" else self.pick(0, 2))
        if self.maybe(4):
            self.add("STATUS", "V1", self._command("V1"))

    def _command(self, link):
        numbers = [0.9] if link in self.pumps else []
        numbers += self.valve_settings if link == "V1" and self.valve != "GPV" else []
        return self.pick("OPEN", "CLOSED", *numbers)

    def _link(self):
        return self.pick(*self.pumps, "V1", *self.switchable)

    def _controls(self):
        if self.maybe(2):
            link = self.pick(*self.pumps, *self.pumps, *self.switchable[:1])
            on = self.pick("OPEN", "OPEN", 0.95) if link in self.pumps else "OPEN"
            self.add("CONTROLS", "LINK", link, on, "IF NODE T1 BELOW", 2.6 * self.per_m)
            self.add("CONTROLS", "LINK", link, "CLOSED IF NODE T1 ABOVE", 3.4 * self.per_m)
        for _ in range(self.pick(0, 1, 2, 3)):
            # A control on a junction's pressure does not update a PCV's loss, in EPANET 2.3.5.
            link = self._link() if self.valve != "PCV" else self.pick(*self.pumps)
            clock_h = (self.clock_h + self.pick(1, 2.25, 4)) % 24
            cause = self.pick(
                f"AT TIME {self.pick(0, 1, '2:20', 3, '90 MIN')}",
                f"AT CLOCKTIME {clock_h}",
                f"IF NODE J4 BELOW {self.pick(41, 25) * self.per_pressure_m}",
                f"IF NODE T1 ABOVE {3.2 * self.per_m}",
            )
            self.add(
                "CONTROLS", "LINK", link, self._command(link), cause, "DISABLED" * self.maybe(5)
            )

    def _premise(self):
        relation = self.pick("<", ">", "<=", ">=")
        return self.pick(
            f"TANK T1 LEVEL {self.pick(relation, 'ABOVE', 'BELOW')} {2.85 * self.per_m}",
            f"SYSTEM TIME {self.pick(relation, '=', '<>')} {self.pick(1, '2:30', 4)}",
            f"SYSTEM CLOCKTIME {relation} {(self.clock_h + 3) % 24}",
            f"SYSTEM DEMAND {relation} {27.3 * self.per_l_s}",
            f"PUMP U1 STATUS {self.pick('IS', 'NOT')} OPEN",
            f"TANK T1 {self.pick('FILLTIME', 'DRAINTIME')} {relation} 9",
        )

    def _rules(self):
        def actions(keyword):
            for word in [keyword, "AND"][: self.pick(1, 2)]:
                command = self._command(link := self._link())
                attribute = "STATUS" if isinstance(command, str) else "SETTING"
                self.add("RULES", word, "LINK", link, attribute, "IS", command)

        for number in range(self.pick(0, 0, 1, 2)):
            self.add("RULES", "RULE", number + 1, "\n IF", self._premise())
            for _ in range(self.pick(0, 0, 1, 2)):
                self.add("RULES", self.pick("AND", "OR"), self._premise())
            actions("THEN")
            if self.maybe(2):
                actions("ELSE")
            if self.maybe():
                self.add("RULES", "PRIORITY", self.pick(1, 2))
            if self.maybe(8):
                self.add("RULES", "DISABLED")

    def _energy(self):
        self.add("ENERGY", "Global Efficiency 70\n Global Price 0.1")
        if self.maybe():
            self.add("ENERGY", "Global Pattern works")
        if self.maybe():
            self.add("ENERGY", "Pump U1 Price 0.2\n Pump U1 Pattern day")
        if self.maybe():
            self.add("ENERGY", "Pump U1 Efficiency peak")
            for flow, percent in ((10, 50), (40, 80), (80, 55)):
                self.add("CURVES", "peak", flow * self.per_l_s, percent)
        if self.maybe(4):
            self.add("ENERGY", "Demand Charge 3")

    def _quality(self):
        self.quality = self.pick(None, "Age", "mg/L", "ug/L") if self.duration_h else None
        if self.quality and self.maybe():
            self.add("MIXING", "T1", self.pick("MIXED", "2COMP 0.4", "FIFO", "LIFO"))
        if self.quality == "Age":
            self.add("OPTIONS", "Quality Age\n Tolerance 0.000001")
        elif self.quality:
            per_mg = 1000.0 if self.quality == "ug/L" else 1.0
            self.add("OPTIONS", "Quality Chlorine", self.quality, "\n Tolerance", 1e-7 * per_mg)
            self.add("QUALITY", "R1", 0.8 * per_mg, "\n T1", 0.4 * per_mg)
            self.add("REACTIONS", "Global Bulk -0.5\n Global Wall", -0.1 * self.per_m)
            if self.maybe():
                self.add("SOURCES", "J2", self.pick("SETPOINT", "FLOWPACED"), 0.3 * per_mg, "day")
            if self.maybe(2):
                self.add("REACTIONS", self.pick("Bulk P2 -6", "Wall P4 -2", "Bulk P2 P4 -4"))
            if self.maybe():
                factor = {"H-W": -60, "D-W": -3, "C-M": -40}[self.formula]
                self.add("REACTIONS", "Roughness Correlation", factor)
