"""All that an agent reads of a problem: its variables, objectives, graph, limits and prices.

The view simulates nothing, so reading it costs no evaluation. Everything is in SI units. Nodes and
links are numbered as in `Scores.state`: in EPANET's order, junctions first.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.pipes import Pipes
from wdsenv.decisions.pumps import Pumps
from wdsenv.decisions.triggers import Triggers
from wdsenv.errors import InputError
from wdsenv.metrics.pumping import allowed_starts
from wdsenv.metrics.service import MIN_PRESSURE
from wdsenv.problem.pumping import Pumping
from wdsenv.problem.scores import State

if TYPE_CHECKING:
    from wdsenv.problem.problem import Problem


class Goal(NamedTuple):
    """An objective. Agents should go by its `kind`, which a user's own objective can have too."""

    name: str
    maximize: bool
    # "cost" includes the capital cost, "resilience" is the share of power left at the consumers,
    # and "uniform resilience" weighs that by the likeness of the pipes at a junction.
    kind: str | None


class Graph(NamedTuple):
    """The network with every candidate pipe, tank and pump in it."""

    junctions: int  # the nodes from this number on are reservoirs and tanks
    elevation_m: Floats  # (nodes,); a reservoir's is its head
    tanks: Ints  # their nodes
    start_level_m: Floats  # (tanks,), in the first loading
    max_level_m: Floats  # (tanks,)
    ends: Ints  # (links, 2): a positive flow runs from the first node to the second
    is_pipe: Bools  # (links,)
    pumps: Ints  # their links
    starts_open: Bools  # (links,)
    length_m: Floats  # (links,)
    diameter_m: Floats  # (links,), as the file has them
    formula: str  # of head loss: "H-W", "D-W" or "C-M"


class Limits(NamedTuple):
    """The first loading's limits. One that does not apply is infinite."""

    min_head_m: Floats  # (junctions,)
    max_head_m: Floats  # (junctions,), from the limits on both head and pressure
    max_velocity_m_s: float
    max_starts: float  # of each pump in a run, counted round the clock
    tanks_recover: bool  # whether a tank must end near or above its starting level
    violation_per_m: float  # what a junction that is a metre short adds to `Scores.violation`


class PipeOptions(NamedTuple):
    """The pipes that a design may change. Tables are (pipes, options), padded with zeros.

    A design gives pipe `p` its option `k` by `x[columns[p]] = codes[p, k]`. Pipes that share one
    size have the same columns. A twin is a duplicate laid beside the pipe.
    """

    link: Ints  # (pipes,)
    twin: Ints  # (pipes,): the twin's link, or -1
    options: Ints  # (pipes,): how many each has
    columns: Ints  # (pipes, 2): its action's and its size's, which may be one and the same
    codes: Ints  # (pipes, options, 2)
    cost: Floats
    diameter_m: Floats  # 0 where the pipe is not built
    roughness: Floats
    twin_diameter_m: Floats
    twin_roughness: Floats
    sized_only: bool  # whether every option is a new pipe: none leaves, omits, cleans or duplicates


class PumpOptions(NamedTuple):
    """The pumps whose model a design chooses."""

    columns: Ints
    pump: Ints  # each one's place in `Graph.pumps`
    rated_kw: list[Floats]  # for each value of its variable


class TriggerLevels(NamedTuple):
    """The variables that are a tank's level, at which some pump or valve switches."""

    columns: Ints
    tank: Ints  # each one's place in `Graph.tanks`


class View:
    """A problem as agents see it. An environment offers it as `env.view`.

    Args:
        problem: The problem to show.

    Attributes:
        space: The variables: bounds, starting values, which are whole or ordered, and which form
            a schedule. That is enough to search a kind of decision that an agent does not know.
        objectives: One `Goal` for each column of `Scores.losses`.
        constraint_names: One for each column of `Scores.violations`.
        duration_s: Of the first loading; 0 for a steady state.
        period_s: The length of a schedule's period.
        state: Heads and flows of the designs that the environment last evaluated with
            `details=True`, or None before that.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.space = problem.space
        self.objectives = [
            Goal(name, objective.maximize, objective.kind)
            for name, objective in zip(problem.objective_names, problem.objectives)
        ]
        self.constraint_names = problem.constraint_names
        self.duration_s: int = problem.cases[0].network.duration_s
        self.period_s = problem.period_s
        self.state: State | None = None

    @classmethod
    def of(cls, problem: Problem | View) -> View:
        """The view of a problem, for code that may be given either.

        Args:
            problem: A problem, or its view.

        Returns:
            The view.
        """
        return problem if isinstance(problem, View) else cls(problem)

    @cached_property
    def groups(self) -> dict[str, Ints]:
        """The columns of each kind of decision that has any, by its table in a problem file."""
        decisions = self._problem.plan.decisions
        spans = {kind: self._column[decision.span] for kind, decision in decisions.items()}
        return {kind: span[span >= 0] for kind, span in spans.items() if (span >= 0).any()}

    @cached_property
    def as_built(self) -> Floats | None:
        """The network as it is today, as a design; None where the variables cannot say that.

        Pipes stand as in `space.start`. That is as built, except in a problem that sizes them from
        scratch (`start = "largest"`), whose file may hold a published optimum.
        """
        sized = self._problem.decode(self.space.start).get(Pipes.section, {})
        try:
            return self.space.check(self._problem.encode({Pipes.section: sized}))[0]
        except InputError:
            return None

    @cached_property
    def graph(self) -> Graph:
        """The nodes and links."""
        network = self._problem.network
        return Graph(
            junctions=network.junction_count,
            elevation_m=network.elevation_m,
            tanks=network.tanks,
            start_level_m=self._problem.cases[0].network.start_level_m,
            max_level_m=network.max_level_m,
            ends=network.ends,
            is_pipe=network.is_pipe,
            pumps=network.pumps,
            starts_open=network.starts_open,
            length_m=network.length_m,
            diameter_m=network.diameter_m,
            formula=network.formula,
        )

    @cached_property
    def limits(self) -> Limits:
        """What a feasible design keeps to."""
        case = self._problem.cases[0]
        return Limits(
            min_head_m=case.min_head_m,
            max_head_m=np.minimum(case.max_head_m, case.max_pressure_head_m),
            max_velocity_m_s=float(case.limits.max_velocity_m_s or np.inf),
            max_starts=np.inf if case.limits.max_starts is None else allowed_starts(case),
            tanks_recover=case.limits.tank_recovery is not None,
            violation_per_m=MIN_PRESSURE.weight,
        )

    @cached_property
    def pipes(self) -> PipeOptions | None:
        """The pipes that have a choice, with their prices; None if there are none."""
        pipes, network = self._problem.plan.find(Pipes), self._problem.network
        if not pipes or "pipes" not in self.groups:
            return None
        count = np.array([len(item.options) for item in pipes.items])
        free = np.flatnonzero(count > 1)
        ids = [pipes.items[k].id for k in free.tolist()]
        twins = [network.number("link", pipes.twins[i]) if i in pipes.twins else -1 for i in ids]
        # Where one of a pipe's two variables is fixed, the other stands in for it.
        columns, codes = self._column[pipes.span][pipes.columns[free]], pipes.codes[free]
        fixed = columns < 0
        actions = {option.entry["action"] for item in pipes.items for option in item.options}
        return PipeOptions(
            link=np.array([network.number("link", id_) for id_ in ids]),
            twin=np.array(twins),
            options=count[free],
            columns=np.where(fixed, columns[:, ::-1], columns),
            codes=np.where(fixed[:, None], codes[:, :, ::-1], codes),
            cost=pipes.cost_table[free],
            diameter_m=pipes.diameter_m[free],
            roughness=pipes.roughness[free],
            twin_diameter_m=pipes.twin_diameter_m[free],
            twin_roughness=pipes.twin_roughness[free],
            sized_only=actions <= {"size", "keep"},
        )

    @cached_property
    def pumps(self) -> PumpOptions | None:
        """The pumps that have a choice of model; None if there are none."""
        pumps = self._problem.plan.find(Pumps)
        if not pumps or "pumps" not in self.groups:
            return None
        ids = [item.id for item, j in zip(pumps.items, self._column[pumps.span]) if j >= 0]
        return PumpOptions(
            columns=self.groups["pumps"],
            pump=np.array([self._problem.network.number("pump", id_) for id_ in ids]),
            rated_kw=[np.array(pumps.option_kw[id_]) for id_ in ids],
        )

    @cached_property
    def triggers(self) -> TriggerLevels | None:
        """The trigger levels that are free; None if there are none."""
        triggers = self._problem.plan.find(Triggers)
        if not triggers or "triggers" not in self.groups:
            return None
        tank = np.array(triggers.tank_of)
        return TriggerLevels(self.groups["triggers"], tank[self._column[triggers.span] >= 0])

    @cached_property
    def pumping(self) -> Pumping:
        """The pumps' timetable and trigger levels, and what the tanks must keep to."""
        return Pumping(self._problem)

    @cached_property
    def typical_cost(self) -> float:
        """The capital cost with every variable halfway: a scale, since as built it may be 0."""
        return self._problem.plan.middle_cost()

    def capital_cost(self, X: Floats) -> Floats:
        """What designs cost to build.

        Args:
            X: The designs, (designs, variables).

        Returns:
            One cost a design, in the problem's currency, without energy.

        Raises:
            InputError: If a design is outside the space.
        """
        plan = self._problem.plan
        return plan.cost(plan.full(self.space.check(X)))

    def price_per_kwh(self, time_s: Ints) -> Floats:
        """The tariff.

        Args:
            time_s: Times since the start of the first loading.

        Returns:
            The price that each pump pays, (times, pumps).
        """
        return self._problem.cases[0].network.price_per_kwh(np.asarray(time_s))

    def demand_m3_s(self, time_s: Ints) -> Floats:
        """The demands of the first loading.

        Args:
            time_s: Times since its start.

        Returns:
            What each junction asks for, (times, junctions).
        """
        return self._problem.cases[0].network.demand_m3_s(np.asarray(time_s))

    @cached_property
    def _column(self) -> Ints:
        """Where each variable of the decisions stands in a design; -1 if it is fixed."""
        plan = self._problem.plan
        column = np.full(sum(len(d.variables) for d in plan.decisions.values()), -1)
        column[plan.free] = np.arange(len(plan.free))
        return column
