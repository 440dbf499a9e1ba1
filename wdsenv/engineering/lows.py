"""The least that a network gives over all the runs of verification: the ground for its limits."""

from dataclasses import dataclass

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.engineering.stages import Run, Stages, lasts_a_week
from wdsenv.engineering.verdict import LOADINGS, STAGES
from wdsenv.hydraulics.library import ERRORS, UNBALANCED
from wdsenv.hydraulics.units import HOUR
from wdsenv.metrics.leakage import served_share
from wdsenv.metrics.storage import REFILL_WINDOW_S
from wdsenv.problem.problem import Problem


@dataclass
class Lows:
    """The worst moments of one design. A tank's level is a share of its operating range.

    Attributes:
        pressure_m: Each junction's least pressure; inf if EPANET solved no step.
        pressure_h: The hour at which it has that.
        first_pressure_m: Its least pressure under the first loading alone.
        level: Each tank's lowest level.
        level_h: The hour at which it has that.
        refill: Its highest level in the last two days of a week; inf without a week.
        served: The least share of the demand that is delivered.
        warns: Whether EPANET gives any warning.
        unsolved: For each stage and loading that EPANET fails in, the first hour at which it does.
    """

    pressure_m: Floats
    pressure_h: Floats
    first_pressure_m: Floats
    level: Floats
    level_h: Floats
    refill: Floats
    served: float
    warns: bool
    unsolved: dict[tuple[str, str], float]

    @classmethod
    def of(cls, problem: Problem, x: Floats, further: bool = True) -> "Lows":
        """Run a design through the stages of verification.

        Args:
            problem: A problem without fires, bursts or new tanks.
            x: A design within its space.
            further: Whether to go on from the loadings to the one-minute step and the week.

        Returns:
            The design's worst moments.
        """
        junctions, tanks = problem.network.junction_count, len(problem.network.tanks)
        pressure_m, pressure_h, first_pressure_m = np.full((3, junctions), np.inf)
        level, level_h, refill = np.full((3, tanks), np.inf)
        lows = cls(pressure_m, pressure_h, first_pressure_m, level, level_h, refill, 1.0, False, {})
        for run in Stages(problem).runs(x, STAGES if further else [LOADINGS]):
            lows._include(run)
        return lows

    def _include(self, run: Run) -> None:
        case, trace, network = run.case, run.trace, run.case.network
        hours = case.loading.start_h + trace.time_s / HOUR
        solved = (trace.code <= ERRORS) & (trace.code != UNBALANCED)
        if not solved.all():
            self.unsolved.setdefault((run.stage, case.name), float(hours[solved.argmin()]))
        if not solved.any():
            return
        junctions, hours = slice(network.junction_count), hours[solved]
        pressure_m = trace.head_m[solved, junctions] - network.elevation_m[junctions]
        _lower(self.pressure_m, self.pressure_h, pressure_m, hours)
        if case.main:
            np.minimum(self.first_pressure_m, pressure_m.min(axis=0), out=self.first_pressure_m)
        range_m = np.maximum(trace.max_level_m - trace.min_level_m, np.finfo(float).eps)
        level = (trace.level_m[solved] - trace.min_level_m) / range_m
        _lower(self.level, self.level_h, level, hours)
        if run.complete and lasts_a_week(case):
            late = hours >= hours[-1] - REFILL_WINDOW_S / HOUR
            np.minimum(self.refill, level[late].max(axis=0), out=self.refill)
        if network.is_pressure_driven:
            flows = trace.consumed_m3_s[solved, junctions], trace.required_m3_s[solved, junctions]
            self.served = min(self.served, float(served_share(*flows).min()))
        self.warns |= bool(trace.code.any())


def _lower(least: Floats, when_h: Floats, values: Floats, hours: Floats) -> None:
    """Bring each column's least value and its hour up to date with more rows."""
    lower = np.flatnonzero(values.min(axis=0) < least)
    least[lower], when_h[lower] = values.min(axis=0)[lower], hours[values.argmin(axis=0)[lower]]
