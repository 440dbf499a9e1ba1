"""NSGA-II, SPEA2 and any other pymoo algorithm."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pymoo.algorithms.moo import nsga2, spea2
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population as Individuals
from pymoo.core.problem import Problem as Bounds
from pymoo.core.termination import NoTermination

from agents import operators
from agents.base import Agent, Amount, Population, Probability
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space
from wdsenv.envs.base import ProblemEnv
from wdsenv.plugins import load
from wdsenv.problem.problem import Problem

Evaluate = Callable[[Floats], tuple[Floats, Floats]]  # designs -> losses, violation


class Search:
    """A pymoo algorithm, driven by ask and tell."""

    def __init__(self, algorithm: Algorithm, space: Space, objectives: int, seed: int) -> None:
        self.algorithm, self.space, self._tolerated = algorithm, space, 0.0
        margin = 0.499 * space.integer  # so that rounding gives every whole number an equal share
        bounds = Bounds(
            n_var=len(space),
            n_obj=objectives,
            n_ieq_constr=1,
            xl=space.lower - margin,
            xu=space.upper + margin,
        )
        algorithm.setup(bounds, termination=NoTermination(), seed=seed)

    def generation(self, evaluate: Evaluate, tolerance: float = 0) -> bool:
        """Selection overlooks a violation up to `tolerance`. False once nothing new can be made."""
        asked = self.algorithm.ask()
        if asked is None:
            return False
        batch = asked if isinstance(asked, Individuals) else Individuals.create(asked)
        X = np.array(batch.get("X"), dtype=float)
        X = np.where(self.space.integer, X.round(), X).clip(self.space.lower, self.space.upper)
        losses, violation = evaluate(X)
        for individual, f, v in zip(batch, losses, violation[:, None]):
            individual.F, individual.G, individual.CV = f, v, v
            individual.evaluated.update("FGH")
        if tolerance or self._tolerated:
            survivors = () if self.algorithm.pop is None else self.algorithm.pop
            for individual in (*survivors, *batch):
                individual.CV = np.maximum(individual.G - tolerance, 0)
        self._tolerated = tolerance
        self.algorithm.evaluator.n_eval += len(batch)
        # pymoo's normalisation turns off the process's warnings, and divides 0 by 0.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self.algorithm.tell(infills=asked)
        return True


@dataclass
class Mating:
    """Feasibility-first tournaments (Deb 2000), crossover and mutation, without duplicates."""

    space: Space
    merits: dict[str, int]  # attributes that survival sets, the first deciding; 1 if low is good
    crossover: float
    mutation: float | None
    crossover_eta: float
    mutation_eta: float
    neighbours: int
    revert: float

    def do(
        self,
        problem: Bounds,
        pop: Individuals,
        count: int,
        random_state: np.random.Generator,
        **_: Any,
    ) -> Individuals:
        rng, X = random_state, np.array([individual.X for individual in pop])
        keys = [[sign * (i.data.get(name) or 0) for i in pop] for name, sign in self.merits.items()]
        place = np.argsort(np.lexsort([*keys[::-1], [i.CV[0] for i in pop]]))
        seen, children = {x.tobytes() for x in X}, list[Floats]()
        rate = 1 / len(self.space) if self.mutation is None else self.mutation
        for _attempt in range(20):
            rivals = rng.integers(len(X), size=(2, 2, count - len(children) + 10))
            parents = np.where(place[rivals[0]] < place[rivals[1]], rivals[0], rivals[1])
            if self.neighbours:
                parents[1] = self._near(parents[0], pop, rng)
            a, b = X[parents]
            crossed = operators.cross(self.space, a, b, self.crossover_eta, rng)
            brood = np.where(rng.random((len(a), 1)) < self.crossover, crossed, a)
            for child in operators.mutate(
                self.space, brood, rate, self.mutation_eta, self.revert, rng
            ):
                if len(children) < count and child.tobytes() not in seen:
                    seen.add(child.tobytes())
                    children.append(child)
            if len(children) == count:
                break
        return Individuals.new(X=np.array(children)) if children else Individuals.empty()

    def _near(self, parents: Ints, pop: Individuals, rng: np.random.Generator) -> Ints:
        """For each parent, a mate from those next to it in the first objective."""
        order = np.argsort([individual.F[0] for individual in pop], kind="stable")
        steps = rng.integers(1, self.neighbours + 1, len(parents)) * rng.choice(
            [-1, 1], len(parents)
        )
        return order[np.abs(np.argsort(order)[parents] + steps).clip(max=len(order) - 1)]


@dataclass
class PymooAgent(Agent):
    """Subclass this and return an algorithm from `build`. Whole numbers are rounded for it."""

    @abstractmethod
    def build(self, space: Space, rng: np.random.Generator) -> Algorithm: ...

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        space, objectives, self.budget = env.problem.space, len(env.problem.objectives), budget
        self.search = Search(
            self.build(space, np.random.default_rng([seed, 1])), space, objectives, seed
        )

    def step(self, env: ProblemEnv) -> None:
        def evaluate(X: Floats) -> tuple[Floats, Floats]:
            scores = env.evaluate(X)
            return scores.losses, scores.violation

        progress = self.search.algorithm.evaluator.n_eval / self.budget
        self.done = not self.search.generation(evaluate, self.tolerance_at(progress))

    def tolerance_at(self, progress: float) -> float:
        return 0


@dataclass
class NSGA2(PymooAgent):
    """NSGA-II (Deb et al. 2002)."""

    population: Population = 100
    crossover: Probability = 0.9
    mutation: Probability | None = None  # for each variable; by default 1 / variables
    crossover_eta: Amount = 15
    mutation_eta: Amount = 20
    seeded: bool = True
    neighbours: Annotated[int, Field(ge=0, le=10_000)] = 0  # mate only this near on the front
    revert: Probability = 0  # that a mutation restores a whole number's starting value
    tolerance: Amount = 0  # the violation that selection overlooks at first

    def tolerance_at(self, progress: float) -> float:
        """It shrinks to 0 by four fifths of the budget (Takahama and Sakai 2006)."""
        return self.tolerance * max(1 - progress / 0.8, 0) ** 3

    def _mating(self, space: Space, merits: dict[str, int]) -> Mating:
        return Mating(
            space,
            merits,
            self.crossover,
            self.mutation,
            self.crossover_eta,
            self.mutation_eta,
            self.neighbours,
            self.revert,
        )

    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        return nsga2.NSGA2(
            pop_size=self.population,
            sampling=operators.first_population(space, self.population, rng, self.seeded),
            mating=self._mating(space, {"rank": 1, "crowding": -1}),
        )


class _Survival(spea2.SPEA2Survival):
    def _do(self, problem: Bounds, pop: Individuals, *args: Any, **kwargs: Any) -> Individuals:
        """A constant objective gives NaN fitness, so it is hidden; tiny populations all survive."""
        losses = pop.get("F")
        varied = np.ptp(losses, axis=0) > 0
        if len(pop) < 4 or not varied.any():
            return pop[: kwargs["n_survive"]]
        pop.set("F", (losses - losses.min(axis=0))[:, varied] / np.ptp(losses, axis=0)[varied])
        survivors = super()._do(problem, pop, *args, **kwargs)
        pop.set("F", losses)
        return survivors


@dataclass
class SPEA2(NSGA2):
    """SPEA2 (Zitzler et al. 2001), with the sizes and crossover of Kurek and Ostfeld (2013)."""

    population: Population = 300
    crossover: Probability = 1
    crossover_eta: Amount = 1.5
    archive: Population = 200

    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        return spea2.SPEA2(
            pop_size=self.archive,
            n_offsprings=self.population,
            sampling=operators.first_population(space, self.population, rng, self.seeded),
            mating=self._mating(space, {"SPEA_F": 1}),
            survival=_Survival(normalize=False),  # its own: the default is shared between runs
        )


@dataclass
class AnyPymoo(PymooAgent):
    """Any pymoo algorithm, named as module:Class."""

    algorithm: str
    options: dict[str, Any] = field(default_factory=dict)

    def objection(self, problem: Problem) -> str | None:
        try:
            self.build(problem.space, np.random.default_rng())
        except TypeError as error:
            return f"{self.algorithm} does not take these options: {error}"
        return None

    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        kind = load(
            self.algorithm,
            "a pymoo algorithm",
            lambda c: isinstance(c, type) and issubclass(c, Algorithm),
        )
        return deepcopy(kind(**self.options))  # its default operators are shared between runs
