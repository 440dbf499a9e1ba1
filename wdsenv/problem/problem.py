"""A network, what may change in it, and how a design of it is judged."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdsenv import analysis
from wdsenv.arrays import Floats
from wdsenv.decisions import DECISIONS
from wdsenv.decisions.base import Draft
from wdsenv.decisions.plan import Plan
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.network import Network, read_network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings import scenario
from wdsenv.loadings.case import Case
from wdsenv.metrics import find_objective
from wdsenv.problem.evaluator import Evaluator
from wdsenv.problem.scores import Scores
from wdsenv.problem.source import Source
from wdsenv.problem.spec import hourly_prices, read_catalog, read_spec

MAX_WORKERS = 256


def load_problem(
    name_or_path: "str | Path | Problem",
    objectives: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> "Problem":
    """A built-in problem or a TOML file. `changes` are merged into its tables."""
    changes = dict(changes or {})
    if objectives is not None:
        changes["objectives"] = [objectives] if isinstance(objectives, str) else list(objectives)
    if isinstance(name_or_path, Problem):
        return Problem(name_or_path.source.with_changes(changes)) if changes else name_or_path
    return Problem(Source.find(name_or_path).with_changes(changes))


class Problem:
    """`built` is the network as its file has it, `base` the same under the problem's simulation
    settings, and `network` that with every candidate pipe, tank and pump added."""

    def __init__(self, source: Source) -> None:
        self.source, self.name = source, source.name
        with located(source.origin):
            self.spec, tables = read_spec(source.document)
            self.objective_names = list(self.spec.objectives)
            self.objectives = [find_objective(name) for name in self.objective_names]
            self.period_s = round(self.spec.simulation.period_h * HOUR)
            self.built = read_network(source.read(self.spec.network), self.spec.network)
            self.base = self._simulated(any(DECISIONS[name].scheduled for name in tables))
            draft = self._draft()
            self.plan = Plan(tables, draft)
            self.network = scenario.edited(self.base, draft.inp)
            self.cases = [
                Case(self.network, loading, self.spec.constraints, main=not k)
                for k, loading in enumerate(self.spec.loadings)
            ]
            self.evaluator = Evaluator(
                self.plan, self.cases, self.objectives, self.spec, self.period_s
            )
        self.space = self.plan.space
        self.constraint_names = self.evaluator.constraint_names

    def _simulated(self, scheduled: bool) -> Network:
        spec = self.spec
        kinds = {objective.quality for objective in self.objectives if objective.quality}
        if len(kinds) > 1:
            raise InputError("objectives: EPANET simulates either water age or chlorine, not both")
        tariffs = (tariff.price_per_kwh for tariff in (spec.energy, *spec.energy.pumps.values()))
        hourly = any(prices and len(prices) > 1 for prices in tariffs) or bool(kinds)
        hourly |= bool(spec.constraints.storage_h) or any(each.outage_h for each in spec.loadings)
        with located("simulation"):
            grid_s = math.gcd(self.period_s * scheduled, HOUR * hourly)
            network = scenario.simulated(self.built, spec.simulation, grid_s)
        inp = network.inp.copy()
        with located("energy"):
            scenario.set_energy(inp, network, spec.energy, partial(hourly_prices, self.source))
        for kind in kinds:
            if network.duration_s < HOUR:
                raise InputError(f"objectives: water {kind} needs a duration of an hour or more")
            scenario.set_quality(inp, network, spec.quality, kind)
        return scenario.edited(network, inp)

    def _draft(self) -> Draft:
        given = self.spec.constraints.model_dump(
            include=set(analysis.Criteria.model_fields), exclude_none=True
        )
        criteria = analysis.Criteria(**given)
        return Draft(
            self.base,
            self.base.inp.copy(),
            self.period_s,
            partial(read_catalog, self.source, self.spec),
            lambda v: analysis.useful_diameter_mm(analysis.total_demand_m3_s(self.base).max(), v),
            partial(analysis.tank_elevations_m, self.base, criteria=criteria),
        )

    def __reduce__(self) -> tuple[type["Problem"], tuple[Source]]:
        return Problem, (self.source,)

    def __deepcopy__(self, memo: object) -> "Problem":
        return self  # nothing in it changes

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name}: {len(self.space)} variables, {', '.join(self.objective_names)}>"
        )

    @property
    def is_operation(self) -> bool:
        """Whether it schedules pumps and, besides that, at most doses water and sizes tanks."""
        return "schedules" in self.plan.decisions and set(self.plan.decisions) <= {
            "schedules",
            "doses",
            "tanks",
        }

    def evaluate(self, X: ArrayLike, workers: int = 1, details: bool = False) -> Scores:
        """Score designs, a row each. `details` adds `state`: heads and flows to guide a search."""
        if not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
        return self.evaluator.evaluate(self.space.check(X), workers, details)

    def simulate(self, x: ArrayLike) -> dict[str, Trace]:
        """What EPANET computes for one design under each loading, in the order of `network`."""
        return {case.name: trace for case, trace in self.evaluator.simulate(self.space.check(x)[0])}

    def encode(self, solution: Mapping[str, Any]) -> np.ndarray:
        x = self.plan.encode(solution)
        return x.astype(int) if self.space.integer.all() else x

    def decode(self, x: ArrayLike) -> dict[str, Any]:
        return self.plan.decode(self.full(x))

    def costs(self, x: ArrayLike) -> dict[str, dict[str, float]]:
        """A design's capital cost, item by item, under the sections of its solution."""
        return {d.section: d.costs(self.full(x)) for d in self.plan.decisions.values()}

    def full(self, x: ArrayLike) -> Floats:
        """One checked design, with the fixed variables put in."""
        return self.plan.full(self.space.check(x))[0]
