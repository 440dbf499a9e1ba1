"""The checker: plain EPANET through its own Python wrapper. It imports nothing from wdsenv.

A loading is applied with toolkit calls in the middle of a run, where wdsenv rewrites the file and
starts a new run, so the two share no method either.
"""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

tk = pytest.importorskip("epanet.toolkit", reason="the checker needs owa-epanet")

L_S = [28.316846592, 0.0630901964, 43.8126364, 52.6167824, 14.2764102]
L_S += [1, 1 / 60, 11.5740741, 1 / 3.6, 1 / 86.4, 1000]


class Unsound(Exception):
    """Plain EPANET's own result is no yardstick: it is unbalanced, cut off or chattering."""


class Plain:
    """One open file. Results are in m, L/s, kW, mg/L and hours."""

    def __init__(self, text):
        self.project = p = tk.createproject()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "plain.inp")
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
            tk.open(p, str(path), os.devnull, "")
        self.nodes = {tk.getnodeid(p, i): i for i in self._all(tk.NODECOUNT)}
        self.links = {tk.getlinkid(p, i): i for i in self._all(tk.LINKCOUNT)}
        self.tanks = {n: i for n, i in self.nodes.items() if tk.getnodetype(p, i) == tk.TANK}
        self.junctions = [i for i in self.nodes.values() if tk.getnodetype(p, i) == tk.JUNCTION]
        self.pumps = {n: i for n, i in self.links.items() if tk.getlinktype(p, i) == tk.PUMP}
        self.l_s, self.m = L_S[tk.getflowunits(p)], 0.3048 if tk.getflowunits(p) < 5 else 1
        self.mg_l = 1e-3 if tk.getqualinfo(p)[2].lower().startswith("ug") else 1
        self.duration_s = tk.gettimeparam(p, tk.DURATION)
        self._quality = False
        self._ruled = False  # whether a rule has opened or closed a link

    def __enter__(self):
        return self

    def __exit__(self, *error):
        tk.closeQ(self.project)
        tk.closeH(self.project)
        tk.close(self.project)
        tk.deleteproject(self.project)

    def _all(self, count):
        return range(1, tk.getcount(self.project, count) + 1)

    def begin(self, quality=False):
        tk.openH(self.project)
        tk.initH(self.project, 10)
        self._quality, self.time_s = quality, 0
        if quality:
            tk.openQ(self.project)
            tk.initQ(self.project, 0)

    def run(self, end_s, most_steps=400):
        """Go on up to `end_s`, and give the steps as arrays by name."""
        p, rows, start_s = self.project, [], self.time_s
        step_s, quality_s = (tk.gettimeparam(p, code) for code in (tk.HYDSTEP, tk.QUALSTEP))
        tk.settimeparam(p, tk.DURATION, max(end_s, 0))
        while True:
            rows.append(self._solve() | {"time_s": self.time_s - start_s})
            if self.time_s >= end_s:
                return {key: np.array([row[key] for row in rows]) for key in rows[0]}
            tk.settimeparam(p, tk.HYDSTEP, min(step_s, end_s - self.time_s))
            before = self._statuses()
            taken_s = tk.nextH(p)
            self._ruled |= before != self._statuses()
            tk.settimeparam(p, tk.HYDSTEP, step_s)
            tk.settimeparam(p, tk.QUALSTEP, quality_s)
            if not taken_s or len(rows) > most_steps:
                raise Unsound("it stops or chatters")
            if self._quality:
                tk.nextQ(p)
            self.time_s += taken_s

    def _statuses(self):
        watched = self._quality and tk.getcount(self.project, tk.RULECOUNT)
        return watched and [
            tk.getlinkvalue(self.project, i, tk.STATUS) for i in self.links.values()
        ]

    def _solve(self):
        p = self.project
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                tk.runH(p)
            except Exception as error:
                raise Unsound(str(error)) from None
        if self._quality:
            tk.runQ(p)

        def of_nodes(code, unit, nodes=self.nodes):
            return [tk.getnodevalue(p, i, code) * unit for i in nodes.values()]

        return {
            "head_m": of_nodes(tk.HEAD, self.m),
            "demand_l_s": of_nodes(tk.DEMAND, self.l_s),
            "consumed_l_s": of_nodes(tk.DEMANDFLOW, self.l_s),
            "quality": of_nodes(tk.QUALITY, self.mg_l) if self._quality else [],
            "level_m": np.subtract(
                of_nodes(tk.HEAD, self.m, self.tanks), of_nodes(tk.ELEVATION, self.m, self.tanks)
            ),
            "flow_l_s": [tk.getlinkvalue(p, i, tk.FLOW) * self.l_s for i in self.links.values()],
            "power_kw": [tk.getlinkvalue(p, i, tk.ENERGY) for i in self.pumps.values()],
            "price": [self._price(i) for i in self.pumps.values()],
            "ruled": self._ruled,
            "trials": tk.getstatistic(p, tk.ITERATIONS),
        }

    def _price(self, pump):
        p = self.project
        price = tk.getlinkvalue(p, pump, tk.PUMP_ECOST) or tk.getoption(p, tk.GLOBALPRICE)
        pattern = int(tk.getlinkvalue(p, pump, tk.PUMP_EPAT) or tk.getoption(p, tk.GLOBALPATTERN))
        if not pattern:
            return price
        since_s = self.time_s + tk.gettimeparam(p, tk.PATTERNSTART)
        period = since_s // tk.gettimeparam(p, tk.PATTERNSTEP) % tk.getpatternlen(p, pattern)
        return price * tk.getpatternvalue(p, pattern, period + 1)

    def energy_cost(self, steps):
        hours = np.diff(steps["time_s"]) / 3600 if len(steps["time_s"]) > 1 else np.ones(1)
        power_kw, price = steps["power_kw"][: len(hours)], steps["price"][: len(hours)]
        charge = tk.getoption(self.project, tk.DEMANDCHARGE) * power_kw.sum(axis=1).max()
        return (power_kw * price).sum(axis=1) @ hours + charge

    def command(self, link, speed):
        """Take a link from its controls, rules and pattern. Close it, or run it at a speed."""
        p, index = self.project, self.links[link]
        for control in reversed(self._all(tk.CONTROLCOUNT)):
            if tk.getcontrol(p, control)[1] == index:
                tk.deletecontrol(p, control)
        for rule in self._all(tk.RULECOUNT):
            _, thens, elses, _ = tk.getrule(p, rule)
            for count, get, put in (
                (thens, tk.getthenaction, tk.setthenaction),
                (elses, tk.getelseaction, tk.setelseaction),
            ):
                for k in range(1, count + 1):
                    if get(p, rule, k)[0] == index:  # "is active" does nothing
                        put(p, rule, k, index, tk.R_IS_ACTIVE, tk.MISSING)
        if link in self.pumps:
            tk.setlinkvalue(p, index, tk.LINKPATTERN, 0)
            tk.setlinkvalue(p, index, tk.SETTING, speed)
        if not speed:
            tk.setlinkvalue(p, index, tk.STATUS, 0)

    def uncheck(self, pipe):
        """A pipe with a check valve cannot be closed. Call this before `begin`."""
        if tk.getlinktype(self.project, self.links[pipe]) == tk.CVPIPE:
            tk.setlinktype(self.project, self.links[pipe], tk.PIPE, 0)

    def fill_tanks(self, mode, file_levels):
        p = self.project
        for tank, i in self.tanks.items():
            low, high = (tk.getnodevalue(p, i, code) for code in (tk.MINLEVEL, tk.MAXLEVEL))
            level = {"file": file_levels[tank], "full": high, "half": (low + high) / 2}.get(
                mode, low
            )
            if mode == "lowest":
                curve = int(tk.getnodevalue(p, i, tk.VOLCURVE))
                bottom, diameter = (tk.getnodevalue(p, i, c) for c in (tk.ELEVATION, tk.TANKDIAM))
                name = tk.getcurveid(p, curve) if curve else ""
                tk.settankdata(p, i, bottom, level, 0, high, diameter, 0, name)
            tk.setnodevalue(p, i, tk.TANKLEVEL, level)

    def overfills(self, steps):
        """Whether a tank that cannot overflow takes water while full: see full_tanks.py."""
        for k, i in enumerate(self.tanks.values()):
            top_m = tk.getnodevalue(self.project, i, tk.MAXLEVEL) * self.m
            taking = (steps["level_m"][:, k] > top_m - 1e-6) & (steps["demand_l_s"][:, i - 1] > 0)
            if taking.any() and not tk.getnodevalue(self.project, i, tk.CANOVERFLOW):
                return True
        return False

    def overdraws(self, steps):
        """Whether an empty tank supplies water, which wdsenv prevents in later loadings."""
        for k, i in enumerate(self.tanks.values()):
            bottom_m = tk.getnodevalue(self.project, i, tk.MINLEVEL) * self.m
            giving = steps["demand_l_s"][:, i - 1] < 0
            if (giving & (steps["level_m"][:, k] < bottom_m + 1e-3)).any():
                return True
        return False

    def switched_by_pressure(self):
        """The positions of the links that a control on a junction's pressure acts on."""
        controls = (tk.getcontrol(self.project, k) for k in self._all(tk.CONTROLCOUNT))
        return [link - 1 for _, link, _, node, _ in controls if node in self.junctions]

    def start_levels(self):
        return {n: tk.getnodevalue(self.project, i, tk.TANKLEVEL) for n, i in self.tanks.items()}

    def set_demands(self, loading, tagged):
        p, factor = self.project, loading.get("demand_factor", 1)
        multiplier = tk.getoption(p, tk.DEMANDMULT)
        tk.addpattern(p, "level")
        flat = tk.getpatternindex(p, "level")
        for node, i in self.nodes.items():
            if i not in self.junctions:
                continue
            own = loading.get("demand_factor_by_tag", {}).get(tagged.get(node), factor)
            given = loading.get("demands_l_s", {}).get(node)
            for k in range(1, tk.getnumdemands(p, i) + 1):
                base = tk.getbasedemand(p, i, k) * own
                if given is not None:
                    base = given / self.l_s / multiplier * (k == 1)
                tk.setbasedemand(p, i, k, base)
                if given is not None or loading.get("flat_demand"):
                    tk.setdemandpattern(p, i, k, flat)
