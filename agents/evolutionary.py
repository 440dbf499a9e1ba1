"""NSGA-II and SPEA2: one generational loop with two rules of survival."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pymoo.algorithms.moo import nsga2, spea2
from pymoo.core.algorithm import Algorithm
from pymoo.core.survival import Survival

from agents import operators, survival
from agents.base import Amount, Population, Probability, State, restored_generator
from agents.mating import Mating
from agents.pymoo_adapter import (
    AnyPymoo,
    Evaluate,
    PymooAgent,
    Search,
)
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space
from wdsenv.envs.base import ProblemEnv

__all__ = ["NSGA2", "SPEA2", "AnyPymoo", "Evolution", "Mating", "PymooAgent", "Search"]

TOLERANT_SHARE = 0.8  # of the budget, after which selection tolerates no violation


@dataclass
class NSGA2(PymooAgent):
    """NSGA-II (Deb et al. 2002).

    It runs as an `Evolution`. A subclass that overrides `build` runs that pymoo algorithm instead.

    Attributes:
        population: How many designs are bred in a generation, and how many survive it.
        crossover: The chance that a child has two parents.
        mutation: The chance that each variable mutates; by default 1 / variables.
        crossover_eta: The distribution index of the crossover of reals.
        mutation_eta: The distribution index of their mutation.
        seeded: Whether the first population is built round the problem's starting design.
        neighbours: If not 0, mates are at most this many places apart along the front.
        revert: The chance that a mutation restores a whole number's starting value.
        tolerance: The violation that selection overlooks at first.
    """

    population: Population = 100
    crossover: Probability = 0.9
    mutation: Probability | None = None
    crossover_eta: Amount = 15
    mutation_eta: Amount = 20
    seeded: bool = True
    neighbours: Annotated[int, Field(ge=0, le=10_000)] = 0
    revert: Probability = 0
    tolerance: Amount = 0

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Draw the first population. See `Agent.start`."""
        if type(self).build not in (NSGA2.build, SPEA2.build):
            return super().start(env, budget, seed)
        known = operators.known_designs(env.view, self.initial_designs, self.seeded)
        self.budget, self.search = budget, self.evolution(env.view.space, seed, known)

    def state(self) -> State:
        """Give the population and the random state. See `Agent.state`."""
        return self.search.state()

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with a stored population. See `Agent.restore`."""
        self.start(env, budget, seed)
        self.search.restore(state)

    def evolution(self, space: Space, seed: int, known: Sequence[Floats] = ()) -> "Evolution":
        """Begin a search with these settings, over a problem's variables or any others.

        Args:
            space: The variables.
            seed: The source of chance.
            known: Designs that the first population must hold.

        Returns:
            The search, before its first generation.
        """
        rng = np.random.default_rng(seed)
        first = operators.first_population(space, self.population, rng, self.seeded, known)
        distinct = np.sort(np.unique(first, axis=0, return_index=True)[1])
        return Evolution(self, space, first[distinct], rng)

    def mating(self, space: Space) -> Mating:
        """The mating that these settings give, for these variables."""
        return Mating(
            space,
            {"SPEA_F": 1, "rank": 1, "crowding": -1},
            self.crossover,
            self.mutation,
            self.crossover_eta,
            self.mutation_eta,
            self.neighbours,
            self.revert,
        )

    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        """Make the same search from pymoo's objects, which is slower. See `PymooAgent.build`."""
        first = operators.first_population(space, self.population, rng, self.seeded)
        return nsga2.NSGA2(self.population, first, mating=self.mating(space))

    def tolerance_at(self, progress: float) -> float:
        """Shrink the tolerated violation as Takahama and Sakai (2006) do.

        Args:
            progress: The share of the budget that is spent.

        Returns:
            The violation that selection overlooks now.
        """
        return self.tolerance * max(1 - progress / TOLERANT_SHARE, 0) ** 3

    def survival(self) -> tuple[Callable[[Floats, int], Ints], int]:
        """Name the rule that chooses among feasible designs.

        Returns:
            A function of `agents.survival`, and how many designs survive a generation.
        """
        return survival.rank_and_crowding, self.population


@dataclass
class SPEA2(NSGA2):
    """SPEA2 (Zitzler et al. 2001), with the sizes and crossover of Kurek and Ostfeld (2013).

    Attributes:
        population: How many designs are bred in a generation.
        archive: How many survive it. The other settings are those of `NSGA2`.
    """

    population: Population = 300
    crossover: Probability = 1
    crossover_eta: Amount = 1.5
    archive: Population = 200

    def survival(self) -> tuple[Callable[[Floats, int], Ints], int]:
        """Name SPEA2's rule and the size of its archive. See `NSGA2.survival`."""
        return survival.strength_and_density, self.archive

    def build(self, space: Space, rng: np.random.Generator) -> Algorithm:
        """Make the same search from pymoo's objects, which is slower. See `PymooAgent.build`."""
        return spea2.SPEA2(
            pop_size=self.archive,
            n_offsprings=self.population,
            sampling=operators.first_population(space, self.population, rng, self.seeded),
            mating=self.mating(space),
            survival=_StrengthSurvival(),
        )


class _StrengthSurvival(Survival):
    """`survival.strength_and_density` in pymoo's form. pymoo's own fails on a flat objective."""

    def _do(self, problem: object, pop: Any, *_: Any, n_survive: int, **__: Any) -> Any:
        survivors = pop[survival.strength_and_density(pop.get("F"), n_survive)]
        return survivors.set("SPEA_F", np.arange(len(survivors)))


class Evolution:
    """A population, kept in order of merit, so that the earlier design wins a tournament.

    Args:
        settings: The agent whose settings it follows.
        space: The variables.
        first: The first population, (designs, variables), not yet scored.
        rng: The source of chance.

    Attributes:
        evaluations: How many designs it has had scored.
    """

    def __init__(
        self, settings: NSGA2, space: Space, first: Floats, rng: np.random.Generator
    ) -> None:
        self._settings, self._mating, self._rng = settings, settings.mating(space), rng
        self._designs, self._losses, self._violation = first, np.empty((0, 0)), np.empty(0)
        self.evaluations = 0

    def generation(self, evaluate: Evaluate, tolerance: float = 0) -> bool:
        """Breed and score offspring, then let the best of them and their parents survive.

        Args:
            evaluate: Gives the losses and the violation of designs.
            tolerance: The violation that survival overlooks.

        Returns:
            False if no new design could be bred, which ends the search.
        """
        designs = self._designs
        if self.evaluations:
            wanted = self._settings.population
            designs = self._mating.offspring(self._designs, self._losses, wanted, self._rng)
        if not len(designs):
            return False
        losses, violation = evaluate(designs)
        count = len(designs)
        if self.evaluations:
            designs = np.concatenate([self._designs, designs])
            losses = np.concatenate([self._losses, losses])
            violation = np.concatenate([self._violation, violation])
        kept = self._survivors(losses, np.maximum(violation - tolerance, 0))
        self._designs, self._losses, self._violation = designs[kept], losses[kept], violation[kept]
        self.evaluations += count
        return True

    def _survivors(self, losses: Floats, violation: Floats) -> Ints:
        """Feasible designs come first, then the others by their violation (Deb 2000)."""
        rule, count = self._settings.survival()
        shuffled = self._rng.permutation(len(losses))  # so that chance settles ties
        ordered = shuffled[np.argsort(violation[shuffled], kind="stable")]
        feasible, infeasible = np.split(ordered, [np.count_nonzero(violation == 0)])
        if len(feasible):
            feasible = feasible[rule(losses[feasible], count)]
        return np.concatenate([feasible, infeasible])[:count]

    def state(self) -> State:
        """Describe the search between two generations.

        Returns:
            The population with its scores, the count of evaluations and the random state.
        """
        return {
            "designs": self._designs,
            "losses": self._losses,
            "violation": self._violation,
            "evaluations": self.evaluations,
            "rng": self._rng.bit_generator.state,
        }

    def restore(self, state: State) -> None:
        """Go on from a stored generation.

        Args:
            state: What `state` returned.
        """
        self._designs, self._losses = state["designs"], state["losses"]
        self._violation, self.evaluations = state["violation"], state["evaluations"]
        self._rng = restored_generator(state["rng"])
