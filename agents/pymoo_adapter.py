"""Any pymoo algorithm as an agent."""

import inspect
import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.algorithms.base.genetic import GeneticAlgorithm
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.core.algorithm import Algorithm
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.core.problem import Problem as Bounds
from pymoo.core.termination import NoTermination
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.util.ref_dirs import get_reference_directions

from agents import operators
from agents.base import Agent, State
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space
from wdsenv.envs.base import ProblemEnv
from wdsenv.plugins import load
from wdsenv.problem.problem import Problem

Evaluate = Callable[[Floats], tuple[Floats, Floats]]  # designs -> their losses and violation

ROUNDING_MARGIN = 0.499  # beyond a whole number's bounds, so that each value has an equal share
INFEASIBLE = 1e3  # added to scaled objectives, this ranks a design behind every feasible one
DIRECTIONS = 100  # about as many reference directions as a usual population has designs
CROSSOVER_ETA, MUTATION_ETA = 15, 20  # the defaults of pymoo's operators and of `nsga2`


def scored_by(env: ProblemEnv) -> Evaluate:
    """Make the function through which a search spends an environment's budget.

    Args:
        env: The environment.

    Returns:
        A function from designs to their losses and their violation.
    """

    def evaluate(X: Floats) -> tuple[Floats, Floats]:
        scores = env.evaluate(X)
        return scores.losses, scores.violation

    return evaluate


class Search:
    """A pymoo algorithm, driven by ask and tell. Whole numbers are rounded for it.

    Args:
        algorithm: A new algorithm.
        space: The variables.
        objectives: How many objectives there are.
        seed: The algorithm's source of chance.
        budget: How many evaluations there will be, for an algorithm that paces itself.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        space: Space,
        objectives: int,
        seed: int,
        budget: int | None = None,
    ) -> None:
        self.algorithm, self.space, self._tolerated = algorithm, space, 0.0
        margin = ROUNDING_MARGIN * space.integer
        bounds = Bounds(
            n_var=len(space),
            n_obj=objectives,
            n_ieq_constr=0 if isinstance(algorithm, MOEAD) else 1,  # it refuses constraints
            xl=space.lower - margin,
            xu=space.upper + margin,
        )
        selection = getattr(getattr(algorithm, "mating", None), "selection", None)
        if isinstance(selection, TournamentSelection) and selection.pressure == 2:
            selection.func_comp = partial(_seeded_ties, selection.func_comp)
        end = NoTermination() if budget is None else MaximumFunctionCallTermination(budget)
        algorithm.setup(bounds, termination=end, seed=seed)

    @property
    def evaluations(self) -> int:
        """How many designs it has had scored."""
        return self.algorithm.evaluator.n_eval

    def generation(self, evaluate: Evaluate, tolerance: float = 0) -> bool:
        """Score what the algorithm asks for, and tell it the scores.

        Args:
            evaluate: Gives the losses and the violation of designs.
            tolerance: The violation that selection overlooks.

        Returns:
            False if the algorithm could make nothing new, which ends the search.
        """
        # pymoo's normalisation turns off the process's warnings, and divides 0 by 0.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            asked = self.algorithm.ask()
        if asked is None:
            return False
        batch = asked if isinstance(asked, Population) else Population.create(asked)
        losses, violation = evaluate(self.designs(batch))
        if not self.algorithm.problem.has_constraints():
            losses = self._penalised(losses, violation)
        for individual, own_losses, own_violation in zip(batch, losses, violation[:, None]):
            individual.F, individual.G, individual.CV = own_losses, own_violation, own_violation
            individual.evaluated.update("FGH")
        if tolerance or self._tolerated:
            for individual in (*self._survivors(), *batch):
                individual.CV = np.maximum(individual.G - tolerance, 0)
        self._tolerated = tolerance
        self.algorithm.evaluator.n_eval += len(batch)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self.algorithm.tell(infills=asked)
        return True

    def designs(self, individuals: Population | None = None) -> Floats:
        """Turn individuals into valid designs.

        Args:
            individuals: By default, the algorithm's population.

        Returns:
            The designs, (individuals, variables).
        """
        space, chosen = self.space, self._survivors() if individuals is None else individuals
        X = np.array([individual.X for individual in chosen], dtype=float).reshape(-1, len(space))
        return np.where(space.integer, X.round(), X).clip(space.lower, space.upper)

    def _survivors(self) -> Population:
        return Population() if self.algorithm.pop is None else self.algorithm.pop

    def _penalised(self, losses: Floats, violation: Floats) -> Floats:
        """MOEA/D adds objectives up, so they are scaled to the first population's range."""
        if not self.evaluations:
            span = np.ptp(losses, axis=0)
            self._least, self._span = losses.min(axis=0), np.where(span > 0, span, 1)
        scaled, violation = (losses - self._least) / self._span, violation[:, None]
        return np.where(violation > 0, INFEASIBLE + violation, scaled)


def _seeded_ties(
    compare: Callable[..., Ints], pop: Population, pairs: Ints, *args: Any, **options: Any
) -> Ints:
    """Settle tournaments between equally infeasible designs before `compare` sees them.

    In pymoo 0.6.2, NSGA-III and its kin settle those without the seed (pymoo's issue 794).
    """
    violation = pop.get("CV")[pairs, 0]
    tied = (violation[:, 0] > 0) & (violation[:, 0] == violation[:, 1])
    # The pairs are in random order, so the first is a fair winner.
    return compare(pop, np.where(tied[:, None], pairs[:, :1], pairs), *args, **options)


class _Crossover(Crossover):
    """That of `nsga2`, in pymoo's form."""

    def __init__(self, space: Space) -> None:
        super().__init__(n_parents=2, n_offsprings=1)
        self._space = space

    def _do(self, problem: Bounds, X: Floats, *_: Any, random_state: Any, **__: Any) -> Floats:
        return operators.cross(self._space, X[0], X[1], CROSSOVER_ETA, random_state)[None]


class _Mutation(Mutation):
    """That of `nsga2`, in pymoo's form."""

    def __init__(self, space: Space) -> None:
        super().__init__()
        self._space = space

    def _do(self, problem: Bounds, X: Floats, *_: Any, random_state: Any, **__: Any) -> Floats:
        return operators.mutate(self._space, X, 1 / X.shape[1], MUTATION_ETA, 0, random_state)


@dataclass
class PymooAgent(Agent):
    """Subclass this, and return a pymoo algorithm from `build`."""

    if TYPE_CHECKING:  # an annotation alone would make it a setting
        search: Any = field(init=False)  # a `Search`, or whatever else has its methods

    @abstractmethod
    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        """Make the algorithm.

        Args:
            space: The problem's variables.
            rng: A source of chance, such as for a first population.

        Returns:
            A new algorithm, not yet set up.
        """

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Set the algorithm up. See `Agent.start`."""
        space, self.budget = env.view.space, budget
        algorithm = self.build(space, np.random.default_rng([seed, 1]))
        self.search = Search(algorithm, space, len(env.view.objectives), seed, budget)

    def step(self, env: ProblemEnv) -> None:
        """Score what the algorithm asks for next. See `Agent.step`."""
        self._generation(scored_by(env))

    def _generation(self, evaluate: Evaluate) -> None:
        progress = self.search.evaluations / self.budget
        self.done = not self.search.generation(evaluate, self.tolerance_at(progress))

    def tolerance_at(self, progress: float) -> float:
        """Say how much violation selection overlooks.

        Args:
            progress: The share of the budget that is spent.

        Returns:
            The violation; here always 0.
        """
        return 0


@dataclass
class AnyPymoo(PymooAgent):
    """Any pymoo algorithm, named as module:Class.

    Its state is the scores that the algorithm was told. `restore` tells them again, which needs
    no knowledge of the algorithm's insides and no simulation.

    Attributes:
        algorithm: The class, such as "pymoo.algorithms.moo.sms:SMSEMOA".
        options: Its arguments. `ref_dirs`, if it needs them, are evenly spread by default.
        tailored: Whether a genetic algorithm gets the first population, crossover and mutation
            of `nsga2`, which know whole numbers from reals. pymoo's own treat all as reals.
    """

    algorithm: str
    options: dict[str, Any] = field(default_factory=dict)
    tailored: bool = False

    def objection(self, problem: Problem) -> str | None:
        """Try the options. See `Agent.objection`."""
        self._objectives = len(problem.objectives)
        try:
            algorithm = self.build(problem.space, np.random.default_rng())
        except (TypeError, ValueError) as error:
            return f"{self.algorithm} does not take these options: {error}"
        if self.tailored and not isinstance(algorithm, GeneticAlgorithm):
            return f"{self.algorithm} is no genetic algorithm, so it cannot be tailored"
        directions = self.options.get("ref_dirs")
        if directions is not None and np.shape(directions)[1:] != (self._objectives,):
            return f"each of ref_dirs must have {self._objectives} numbers, one an objective"
        return None

    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        """Make the named algorithm. See `PymooAgent.build`."""
        kind = load(
            self.algorithm,
            "a pymoo algorithm",
            lambda found: isinstance(found, type) and issubclass(found, Algorithm),
        )
        options = dict(self.options)
        if "ref_dirs" in inspect.signature(kind).parameters and "ref_dirs" not in options:
            options["ref_dirs"] = _directions(self._objectives)
        for name in {"ref_dirs", "ref_points"} & options.keys():  # a file gives them as lists
            options[name] = np.array(options[name], dtype=float)
        if self.tailored:
            options |= {"crossover": _Crossover(space), "mutation": _Mutation(space)}
        return deepcopy(kind(**options))  # its default operators are shared between runs

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Set the algorithm up and give it its first population. See `Agent.start`."""
        self._objectives, self._told = len(env.view.objectives), list[Floats]()
        super().start(env, budget, seed)
        algorithm = self.search.algorithm
        known = operators.known_designs(env.view, self.initial_designs, self.tailored)
        if (self.tailored or known) and hasattr(algorithm, "initialization"):
            size = getattr(algorithm, "pop_size", None) or len(known) + 1
            rng = np.random.default_rng([seed, 2])
            algorithm.initialization.sampling = operators.first_population(
                env.view.space, size, rng, self.tailored, known
            )

    def step(self, env: ProblemEnv) -> None:
        """Score what the algorithm asks for next, and note the scores. See `Agent.step`."""

        def evaluate(X: Floats) -> tuple[Floats, Floats]:
            losses, violation = scored_by(env)(X)
            self._told.append(np.column_stack([losses, violation]))
            return losses, violation

        self._generation(evaluate)

    def state(self) -> State:
        """Give every score so far, and the population that they led to. See `Agent.state`."""
        self._told = [np.concatenate([np.empty((0, self._objectives + 1)), *self._told])]
        return {
            "initial_designs": self.initial_designs,
            "scores": self._told[0],
            "population": self.search.designs(),
        }

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Tell a new algorithm the stored scores. See `Agent.restore`.

        An algorithm that ignores its seed, or that another pymoo has changed, then has another
        population. It starts again from the stored one.
        """
        self.initial_designs, scores = state["initial_designs"], state["scores"]
        self.start(env, budget, seed)

        def recall(X: Floats) -> tuple[Floats, Floats]:
            rows = scores.take(self.search.evaluations + np.arange(len(X)), axis=0, mode="clip")
            return rows[:, :-1], rows[:, -1]

        while self.search.evaluations < len(scores) and not self.done:
            self._generation(recall)
        self._told = [scores]
        if not np.array_equal(self.search.designs(), state["population"]):
            self.initial_designs, self.done = state["population"], False
            self.start(env, budget, seed)


def _directions(objectives: int) -> Floats:
    """Das and Dennis's (1998) evenly spread directions, the most that do not exceed the limit."""
    if objectives == 1:
        return np.ones((DIRECTIONS, 1))
    partitions = 1
    while math.comb(partitions + objectives, objectives - 1) <= DIRECTIONS:
        partitions += 1
    return get_reference_directions("das-dennis", objectives, n_partitions=partitions)
