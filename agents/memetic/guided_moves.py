"""Moves that are guided by the parent's extended-period run.

Each is called as `(child, summary, genes, space, rng)`. That is like a move of `moves.py`, but it
has no mate: `summary` is the parent's, and `SummaryFields` names its parts.

To add one, write such a callable and list it in `guided_moves_for`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.memetic.genome import Genome
from agents.memetic.moves import real_step
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.space import Space
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.problem import Problem
from wdsenv.problem.view import PumpOptions, View

MOST_PIPES = 12  # that one move enlarges
FRICTION_NOISE = 0.5  # the standard deviation of its logarithm, so that other pipes get their turn
PRICE_RANGE = 0.3, 1.0  # of the last chosen pipe's return; a lower price gives larger pipes
LIKENESS = 0.1  # a pump model whose power differs by this share is e times less likely
TRIGGER_SHARE = 0.4, 1.5  # of a tank's triggers move; above 1 is all of them
RISE = 0.05, 0.6  # of the room between a trigger and its upper bound


class SummaryFields(NamedTuple):
    """Where the fields of `Scores.summary` stand in the array that a guided move is given."""

    friction_kw: slice  # of each link
    power_kw: slice  # of each pump
    level_gain_m: slice  # of each tank


class GuidedMove(NamedTuple):
    """A guided move and the genes that it may change."""

    apply: Callable[[Floats, Floats, Ints, Space, Generator], None]
    columns: Ints
    persistent: bool = True  # whether mutation takes over where the move gives nothing new

    def with_summary(self, summary: Floats, space: Space, rng: Generator, child: Floats) -> None:
        """Apply the move to `child`, in place."""
        self.apply(child, summary, self.columns, space, rng)


def guided_moves_for(problem: Problem | View, genome: Genome) -> list[GuidedMove]:
    """List the guided moves that suit a problem.

    Args:
        problem: The problem, or its view.
        genome: Its genes.

    Returns:
        The moves; none for a steady state.
    """
    view = View.of(problem)
    if not view.duration_s:
        return []
    links, pumps = len(view.graph.ends), len(view.graph.pumps)
    fields = SummaryFields(slice(links), slice(links, links + pumps), slice(links + pumps, None))
    moves = []
    if genome.ladders:
        widen = Widen(fields, genome.ladders, genome.ladders.resistance())
        moves.append(GuidedMove(widen, np.arange(genome.pipes)))
    if view.pumps:
        renew = Renew(fields, view.pumps)
        moves.append(GuidedMove(renew, genome.genes(view.pumps.columns), persistent=False))
    if view.triggers:
        refill = Refill(fields, view.triggers.tank)
        moves.append(GuidedMove(refill, genome.genes(view.triggers.columns)))
    return moves


@dataclass
class Widen:
    """Enlarge the pipes where money saves most friction, each to its best size at that price."""

    fields: SummaryFields
    ladders: Ladders
    resistance: Floats  # (pipes, rungs)

    def __call__(
        self, child: Floats, summary: Floats, genes: Ints, space: Space, rng: Generator
    ) -> None:
        ladders, by_link = self.ladders, summary[self.fields.friction_kw]
        friction_kw = by_link[ladders.link] + (ladders.twin >= 0) * by_link[ladders.twin]
        friction_kw *= rng.lognormal(0, FRICTION_NOISE, len(genes))[ladders.group]
        now = np.arange(len(ladders)), child[ladders.group].astype(int)
        share_saved = 1 - self.resistance / self.resistance[now][:, None]
        saved_kw = ladders.total(friction_kw[:, None] * share_saved)
        spent = np.maximum(ladders.total(ladders.cost - ladders.cost[now][:, None]), 1e-9)
        best_return = (saved_kw / spent).max(axis=1)
        chosen = np.argsort(-best_return)[: int((MOST_PIPES + 1) ** rng.random())]
        kw_per_cost = best_return[chosen[-1]] * rng.uniform(*PRICE_RANGE)
        chosen = chosen[best_return[chosen] > 0]
        child[chosen] = (saved_kw - kw_per_cost * spent)[chosen].argmax(axis=1)


@dataclass
class Renew:
    """Give a pump that uses much energy another model of about its rated power."""

    fields: SummaryFields
    pumps: PumpOptions

    def __call__(
        self, child: Floats, summary: Floats, genes: Ints, space: Space, rng: Generator
    ) -> None:
        power_kw = summary[self.fields.power_kw][self.pumps.pump]
        k = int((power_kw / rng.exponential(size=len(genes))).argmax())  # in proportion to power
        now, rated_kw = int(child[genes[k]]), self.pumps.rated_kw[k]
        noise_kw = LIKENESS * rated_kw[now] * rng.gumbel(size=len(rated_kw))
        unlikeness = np.abs(rated_kw - rated_kw[now]) - noise_kw
        unlikeness[now] = np.inf
        child[genes[k]] = unlikeness.argmin()


@dataclass
class Refill:
    """Raise the triggers of the tanks that end low. If none does, shift those of any one tank."""

    fields: SummaryFields
    tank: Ints  # of each gene

    def is_called_for(self, summary: Floats) -> bool:
        """Whether a tank that has triggers ends lower than it began."""
        return bool((summary[self.fields.level_gain_m][self.tank] < 0).any())

    def __call__(
        self, child: Floats, summary: Floats, genes: Ints, space: Space, rng: Generator
    ) -> None:
        tanks = np.unique(self.tank)
        low = rng.permutation(tanks[summary[self.fields.level_gain_m][tanks] < 0])
        for tank in low[: rng.integers(len(low)) + 1] if len(low) else rng.choice(tanks, 1):
            own = genes[self.tank == tank]
            own = own[rng.random(len(own)) < rng.uniform(*TRIGGER_SHARE)]
            if len(low):
                child[own] += rng.uniform(*RISE) * (space.upper[own] - child[own])
            else:
                child[own] += real_step(rng) * (space.upper[own] - space.lower[own])
