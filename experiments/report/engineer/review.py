"""The facts behind the engineer's report: one design of a run, beside the network today."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from experiments.analysis.choice import pick
from experiments.runs.result import Result
from wdsenv.arrays import Floats
from wdsenv.engineering.incidents import cut_offs
from wdsenv.engineering.verdict import Verdict
from wdsenv.engineering.verification import verify
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.service import spare_pressure_m
from wdsenv.problem.drawing import Drawing, drawing
from wdsenv.problem.problem import Problem


@dataclass(frozen=True)
class Simulated:
    """What the report keeps of a design's runs.

    Attributes:
        spare_m: Each junction's least pressure above its limit, under any loading. It is infinite
            for a junction without a limit.
        loading: The loading, fire or burst under which each junction has that least.
        over_time: The network and the run of the first loading that lasts, if one does.
        cut_offs: The bursts that leave consumers without a source.
    """

    spare_m: Floats
    loading: list[str]
    over_time: tuple[Network, Trace] | None
    cut_offs: list[dict[str, Any]]


class Review:
    """The design that a run puts forward, with its checks.

    Args:
        result: A run of `solve`.

    Attributes:
        x: The recommended design, or else the nearest to passing; None if none was scored.
        problem: The run's problem, without any decision that this design leaves as built.
        verdict: The checks of that design.
        today: The checks of the network as it is today, where the run has a baseline.
        objectives: Its scores, by name.
    """

    def __init__(self, result: Result) -> None:
        self.result, self._whole = result, result.load_problem()
        self.problem = self._whole
        self.x = _put_forward(result)
        self.verdict: Verdict | None = None
        self.today = result.today
        self.objectives: dict[str, float] = {}
        if self.x is None:
            return
        self.problem, self.x = self._whole.narrowed(self.x)
        if result.recommended is None:
            self.verdict = verify(self.problem, self.x)
            scores = self.problem.evaluate(self.x).objectives[0]
        else:
            self.verdict = result.verdict or verify(self.problem, self.x)
            scores = result.objectives[result.recommended]
        if result.baseline and not self.today and (today := self._whole.today()):
            self.today = verify(*today)
        self.objectives = dict(zip(result.objective_names, scores.tolist()))

    @property
    def passed(self) -> bool:
        """Whether the design has passed every check."""
        return bool(self.verdict and self.verdict.passed)

    @property
    def label(self) -> str:
        """What tables and legends call the design."""
        return "Recommended" if self.passed else "Nearest"

    @property
    def placeholder_prices(self) -> bool:
        """Whether the problem still has prices that `init` made up."""
        spec = self.problem.spec
        tables = self._whole.source.document.get("pipes", [])
        tables = tables if isinstance(tables, list) else [tables]
        in_use = any(table.get("catalog") == "placeholder" for table in tables)
        return in_use or any("placeholder" in text.lower() for text in spec.assumptions)

    @cached_property
    def drawing(self) -> Drawing:
        """Where the design's nodes and links lie."""
        assert self.x is not None
        return drawing(self.problem, self.x)

    @cached_property
    def simulated(self) -> Simulated:
        """The design under every loading."""
        assert self.x is not None
        return _simulated(self.problem, self.x)

    @cached_property
    def pumps(self) -> dict[int, str]:
        """The ids of the pumps, by their places, without candidates that the design never runs."""
        if not self.simulated.over_time:
            return {}
        network, trace = self.simulated.over_time
        existing = self.problem.base.ids("pump")
        runs = trace.power_kw.max(axis=0) > 0
        return {k: id_ for k, id_ in enumerate(network.ids("pump")) if runs[k] or id_ in existing}

    @cached_property
    def run_today(self) -> tuple[Network, Trace] | None:
        """The network as built, under the same loading as `simulated.over_time`."""
        today = self.result.baseline and self.simulated.over_time and self._whole.today()
        if not today:
            return None
        problem, x = today
        case, trace = next(problem.evaluator.simulate(x, [*filter(_lasts, problem.cases)]))
        return case.network, trace


def _put_forward(result: Result) -> Floats | None:
    if result.recommended is not None:
        return result.X[result.recommended]
    if len(result.X):
        return pick(result, "balanced")
    nearest = result.least_violating or next(iter(result.rejected), None)
    return np.array(nearest["x"], dtype=float) if nearest else None


def _lasts(case: Case) -> bool:
    """Whether a loading is one run over time."""
    return bool(case.network.duration_s and not (case.loading.outage_h or len(case.elements)))


def _simulated(problem: Problem, x: Floats) -> Simulated:
    junctions = problem.network.junction_count
    spare_m, loading = np.full(junctions, np.inf), np.full(junctions, "", dtype=object)
    over_time, lost = None, []
    for case, trace in problem.evaluator.simulate(x):
        spare = spare_pressure_m(case, trace)
        least, runs = spare.min(axis=0), trace.run[spare.argmin(axis=0)]
        labels = np.array([case.run_label(run) or case.name for run in range(len(trace.start))])
        loading[least < spare_m] = labels[runs[least < spare_m]]
        spare_m = np.minimum(spare_m, least)
        lost += cut_offs([(case, trace)])
        if over_time is None and _lasts(case):
            over_time = case.network, trace
    return Simulated(
        spare_m, loading.tolist(), over_time, sorted(lost, key=lambda row: -row["lost_l_s"])
    )
