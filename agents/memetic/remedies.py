"""Moves that answer to a whole run. In place of a mate they get the parent's summary:
each link's friction, each pump's power, then each tank's gain in level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from agents.ladders import Ladders
from agents.memetic.genome import Genome
from agents.memetic.moves import Move, stride
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.pumps import Pumps
from wdsenv.decisions.space import Space
from wdsenv.decisions.triggers import Triggers
from wdsenv.problem.problem import Problem

MOST_PIPES = 12  # that one move enlarges
LIKENESS = 0.1  # a model whose power differs by this share is e times less likely


@dataclass
class Widen:
    """Enlarge the pipes where money saves most friction, each to its best size at that price."""

    ladders: Ladders
    resistance: Floats

    def __call__(
        self, child: Floats, summary: Floats, columns: Ints, space: Space, rng: Generator
    ) -> None:
        ladders, now = self.ladders, (columns, child[columns].astype(int))
        friction = summary[ladders.link] + (ladders.twin >= 0) * summary[ladders.twin]
        friction *= rng.lognormal(0, 0.5, len(friction))
        saved = friction[:, None] * (1 - self.resistance / self.resistance[now][:, None])
        spent = np.maximum(ladders.cost - ladders.cost[now][:, None], 1e-9)
        worth = (saved / spent).max(axis=1)
        chosen = np.argsort(-worth)[: int((MOST_PIPES + 1) ** rng.random())]
        price = worth[chosen[-1]] * rng.uniform(0.3, 1)
        chosen = chosen[worth[chosen] > 0]
        best = (saved - price * spent)[chosen].argmax(axis=1)
        child[chosen] = best


@dataclass
class Renew:
    """Give a pump that uses much energy another model of about its rated power."""

    pumps: Ints  # of each column, in the summary
    option_kw: list[Floats]

    def __call__(
        self, child: Floats, summary: Floats, columns: Ints, space: Space, rng: Generator
    ) -> None:
        k = int((summary[self.pumps] / rng.exponential(size=len(columns))).argmax())
        now, rated_kw = int(child[columns[k]]), self.option_kw[k]
        gap = np.abs(rated_kw - rated_kw[now]) - LIKENESS * rated_kw[now] * rng.gumbel(
            size=len(rated_kw)
        )
        gap[now] = np.inf
        child[columns[k]] = gap.argmin()


@dataclass
class Refill:
    """Raise the triggers of the tanks that end low. If none does, shift those of any one tank."""

    tanks: Ints  # of each column, counted from the summary's end

    def __call__(
        self, child: Floats, summary: Floats, columns: Ints, space: Space, rng: Generator
    ) -> None:
        tanks = np.unique(self.tanks)
        low = rng.permutation(tanks[summary[tanks] < 0])
        for tank in low[: rng.integers(len(low)) + 1] if len(low) else rng.choice(tanks, 1):
            own = columns[self.tanks == tank]
            own = own[rng.random(len(own)) < rng.uniform(0.4, 1.5)]
            if len(low):
                child[own] += rng.uniform(0.05, 0.6) * (space.upper[own] - child[own])
            else:
                child[own] += stride(rng) * (space.upper[own] - space.lower[own])


def remedies_for(problem: Problem, genome: Genome) -> list[Move]:
    network = problem.cases[0].network
    if not network.duration_s:
        return []
    moves = []
    if genome.ladders:
        widen = Widen(genome.ladders, genome.ladders.resistance())
        moves.append(Move(widen, np.arange(genome.pipes)))
    if pumps := problem.plan.find(Pumps):
        columns = genome.columns(problem, pumps)
        free = np.flatnonzero(columns >= 0)
        ids = [pumps.items[k].id for k in free.tolist()]
        places = len(network.link_ids) + np.array([network.number("pump", id_) for id_ in ids])
        renew = Renew(places, [np.array(pumps.option_kw[id_]) for id_ in ids])
        moves.append(Move(renew, columns[free], persistent=False))
    if triggers := problem.plan.find(Triggers):
        columns = genome.columns(problem, triggers)
        tanks = np.repeat(triggers.tanks, 2) - len(network.tanks)
        moves.append(Move(Refill(tanks[columns >= 0]), columns[columns >= 0]))
    return [move for move in moves if len(move.columns)]
