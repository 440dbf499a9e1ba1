"""A network, what may change in it, and how a design of it is judged."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdsenv import analysis
from wdsenv.arrays import Floats
from wdsenv.codepages import respelled
from wdsenv.decisions import DECISIONS
from wdsenv.decisions.base import Draft
from wdsenv.decisions.pipes import Pipes
from wdsenv.decisions.plan import Plan
from wdsenv.decisions.space import LeftAsBuilt
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.network import Network, read_network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings import scenario
from wdsenv.loadings.case import Case
from wdsenv.loadings.tariffs import Tariffs
from wdsenv.metrics import find_objective
from wdsenv.problem.evaluator import Evaluator
from wdsenv.problem.metering import meter_if_watched
from wdsenv.problem.runs import by_loading
from wdsenv.problem.scores import Scores
from wdsenv.problem.screener import Screener
from wdsenv.problem.source import Source
from wdsenv.problem.spec import read_catalog, read_spec

MAX_WORKERS = 256


def load_problem(
    name_or_path: "str | Path | Problem",
    objectives: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> "Problem":
    """Load a problem.

    Args:
        name_or_path: A name from `problem_names()`, the path of a TOML file, or a problem.
        objectives: Names to use in place of the file's.
        changes: Merged into the file's tables; None removes a key.

    Returns:
        The problem, ready to score designs.

    Raises:
        InputError: If a file is missing or wrong. The message names the place and the cause.

    Examples:
        >>> problem = load_problem("hanoi", changes={"constraints": {"min_pressure_m": 35}})
    """
    changes = dict(changes or {})
    if objectives is not None:
        changes["objectives"] = [objectives] if isinstance(objectives, str) else list(objectives)
    if isinstance(name_or_path, Problem):
        return Problem(name_or_path.source.with_changes(changes)) if changes else name_or_path
    return Problem(Source.find(name_or_path).with_changes(changes))


class Problem:
    """A network, what may change in it, and how a design is judged. `load_problem` makes one.

    A design `x` is a vector in `space`. A solution is the same in physical terms: see `decode`.

    Attributes:
        name: The file's name without its ending.
        space: The variables.
        objective_names: The columns of `Scores.objectives`.
        constraint_names: The columns of `Scores.violations`.
        notes: What the user should know, such as which controls a decision takes over.
        built: The network as its file has it.
        base: The same under the problem's simulation settings.
        network: That, with every candidate pipe, tank and pump added.
    """

    def __init__(self, source: Source) -> None:
        self.source, self.name = source, source.name
        self.notes: list[str] = []
        with located(source.origin):
            network_file = source.read(read_spec(source.document)[0].network)
            self.spec, tables = read_spec(respelled(source.document, network_file))
            self.objective_names = list(self.spec.objectives)
            self.objectives = [find_objective(name) for name in self.objective_names]
            self.period_s = round(self.spec.simulation.period_h * HOUR)
            # The order in which state reaches the network: see loadings/precedence.py.
            self.built = read_network(source.read(self.spec.network), self.spec.network)
            self.base, refined = self._simulated(any(DECISIONS[name].scheduled for name in tables))
            draft = self._draft(refined)
            self.plan = Plan(tables, draft, source.left)
            self.network = scenario.edited(self.base, draft.inp)
            self.cases = self._cases()
            self.evaluator = Evaluator(
                self.plan, self.cases, self.objectives, self.spec, self.period_s
            )
        self.notes += draft.editor.notes
        self.notes += [note for case in self.cases for note in case.notes]
        self.space = self.plan.space
        self.constraint_names = self.evaluator.constraint_names
        self._narrowed: tuple[object, Problem] = None, self  # the last one, and what it leaves
        meter_if_watched(self)

    def _simulated(self, scheduled: bool) -> tuple[Network, bool]:
        """The base network, and whether its steps had to be shortened."""
        spec, first = self.spec, self.spec.loadings[0]
        kinds = {objective.quality for objective in self.objectives if objective.quality}
        if len(kinds) > 1:
            raise InputError("objectives: EPANET simulates either water age or chlorine, not both")
        hourly = kinds or spec.constraints.storage_h or any(x.outage_h for x in spec.loadings)
        with located("energy"):
            tariffs = Tariffs(spec.energy, self.source.read)
        with located("simulation"):
            coarse = scenario.simulated(self.built, spec.simulation)
            grid_s = math.gcd(self.period_s * scheduled, tariffs.grid_s(coarse.clock_start_s))
            network = scenario.on_grid(coarse, grid_s, HOUR * bool(hourly))
        start_s, inp = network.clock_start_s, network.inp.copy()
        if spec.simulation.clock_h is None:  # the run may start days after the first midnight
            start_s = self.built.clock_start_s + round(spec.simulation.start_h * HOUR)
        run_s = network.duration_s if first.duration_h is None else first.duration_h * HOUR
        with located("energy"):
            tariffs.write(inp, network, start_s, round(start_s + first.start_h * HOUR + run_s))
        self.notes += tariffs.notes
        for kind in kinds:
            if network.duration_s < HOUR:
                raise InputError(f"objectives: water {kind} needs a duration of an hour or more")
            scenario.set_quality(inp, network, spec.quality, kind)
        return scenario.edited(network, inp), network.report_step_s != coarse.report_step_s

    def _cases(self) -> list[Case]:
        loadings = self.spec.loadings
        with_the_first = {"start_h": loadings[0].start_h}  # an outage interrupts that run
        return [
            Case(
                self.network,
                loading.model_copy(update=with_the_first) if loading.outage_h else loading,
                self.spec.constraints,
                main=not k,
                repeats_main=loading.repeats(loadings[0]),
            )
            for k, loading in enumerate(loadings)
        ]

    def _draft(self, refined: bool) -> Draft:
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
            refined=refined,
            max_starts=self.spec.constraints.max_starts,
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
        """Score designs with EPANET.

        Args:
            X: One design, or a row for each.
            workers: The number of threads. It does not change the result.
            details: Add `state` and `summary`: heads and flows that can guide a search.

        Returns:
            A row of scores for each design.

        Raises:
            InputError: If a value is outside `space`.
        """
        return self._score(self.evaluator, X, workers, details)

    def screen(self, X: ArrayLike, workers: int = 1, details: bool = False) -> Scores:
        """Score designs as `evaluate` does, approximately and about ten times faster.

        In a steady state, heads are within 0.01 m of a tightly converged EPANET, and EPANET itself
        scores designs on the edge of a limit. Screened pump timetables are rougher, and can differ
        in feasibility. Loadings that cannot be screened go to EPANET: see `why_not_screened`.

        Args:
            X: One design, or a row for each.
            workers: The number of threads. It does not change the result.
            details: Add `state` and `summary`: heads and flows that can guide a search.

        Returns:
            A row of scores for each design.

        Raises:
            InputError: If a value is outside `space`.
        """
        return self._score(self.screener, X, workers, details)

    @cached_property
    def screener(self) -> Screener:
        """The evaluator behind `screen`."""
        return Screener(self.plan, self.cases, self.objectives, self.spec, self.period_s)

    @property
    def why_not_screened(self) -> str | None:
        """Why `screen` can only call EPANET, such as "it has pumps"; None if it is faster."""
        return self.screener.why_not

    def _score(self, evaluator: Evaluator, X: ArrayLike, workers: int, details: bool) -> Scores:
        if not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
        try:
            checked = self.space.check(X)
        except LeftAsBuilt:
            each = (self.narrowed(x) for x in np.array(X, dtype=float, ndmin=2))
            return Scores.join([problem.evaluate(x, 1, details) for problem, x in each])
        return evaluator.evaluate(checked, workers, details)

    def simulate(self, x: ArrayLike) -> dict[str, Trace]:
        """What EPANET computes for one design.

        Args:
            x: The design.

        Returns:
            A trace for each loading's name. Nodes and links are in the order of `network`.
        """
        problem, x = self.narrowed(x)
        return by_loading(problem.evaluator.simulate(x))

    def encode(self, solution: Mapping[str, Any]) -> np.ndarray:
        """The design that a solution describes. What it does not name stays as built.

        Args:
            solution: As `decode` gives it; `{}` is the network as its file has it.

        Returns:
            A vector for `evaluate`. Where no value of a variable matches the file, as for a
            scheduled pump that runs on controls, it holds a marker: see `narrowed`.

        Raises:
            InputError: If the solution names something that the problem does not offer.
        """
        x = self.plan.encode(respelled(solution, self.source.read(self.spec.network)))
        return x.astype(int) if self.space.integer.all() else x

    def decode(self, x: ArrayLike) -> dict[str, Any]:
        """A design in physical terms and ready for JSON: for each kind, what each id becomes."""
        problem, x = self.narrowed(x)
        return problem.plan.decode(problem.full(x))

    def costs(self, x: ArrayLike) -> dict[str, dict[str, float]]:
        """A design's capital cost, item by item, under the sections of its solution."""
        problem, x = self.narrowed(x)
        return {d.section: d.costs(problem.full(x)) for d in problem.plan.decisions.values()}

    def full(self, x: ArrayLike) -> Floats:
        """One checked design, with the fixed variables put in."""
        return self.plan.full(self.space.check(x))[0]

    def narrowed(self, x: ArrayLike) -> tuple["Problem", Floats]:
        """The problem without the decisions that a design leaves as built, and the design in it.

        Args:
            x: A design, such as one from `encode`.

        Returns:
            A problem and a design within its `space`. For most designs they are this problem
            and `x` itself.
        """
        try:
            return self, self.space.check(x)[0]
        except LeftAsBuilt:
            x = np.array(x, dtype=float, ndmin=2)[0]
        left = self.plan.left_as_built(x)
        if left != self._narrowed[0]:
            # A table of schedules with nothing left in it must not shorten EPANET's steps.
            dropped = {name: None for name in left if self.plan.is_all_left(name, left[name])}
            source = self.source.with_changes(dropped)
            before = source.left or {}
            source.left = {n: [*before.get(n, ()), *left.get(n, ())] for n in before | left}
            self._narrowed = left, Problem(source)
        problem = self._narrowed[1]
        values = {variable.name: value for variable, value in zip(self.space.variables, x)}
        return problem, problem.space.check([values[v.name] for v in problem.space.variables])[0]

    def today(self) -> tuple["Problem", Floats] | None:
        """The network as it is built and run, as `narrowed` gives it.

        Returns:
            None if the file has pipes that are yet to be sized.
        """
        x, pipes = self.encode({}), self.plan.find(Pipes)
        if pipes and pipes.placeholders & set(self.plan.left_as_built(x).get("pipes", ())):
            return None
        return self.narrowed(x)
