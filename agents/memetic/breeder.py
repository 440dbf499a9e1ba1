"""Making children: moves are chosen by their recent success, and no design is made twice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.memetic import pipe_moves
from agents.memetic.chance import Seen
from agents.memetic.estimate import net_of
from agents.memetic.genome import Genome
from agents.memetic.moves import Move, moves_for, nudge
from agents.memetic.remedies import remedies_for
from wdsenv.arrays import Floats, Ints
from wdsenv.metrics.pumping import allowed_starts
from wdsenv.metrics.service import MIN_PRESSURE
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores

MEMORY = 0.998  # of a move's success, from one batch to the next
FLOOR = 0.25  # the share of moves that are chosen uniformly
TRIES = 8


class Parents(NamedTuple):
    """`rows` are genomes with their states. The other fields have one entry a child."""

    rows: Floats
    of: Ints  # its parent's row
    mates: Floats
    weights: Floats  # of the objectives
    penalty: Floats  # for a unit of violation
    allowance: Floats  # how much worse than its parent it may be

    @classmethod
    def join(cls, first: "Parents", second: "Parents") -> "Parents":
        shifted = second._replace(of=second.of + len(first.rows))
        return cls._make(map(np.concatenate, zip(first, shifted)))


class Breeder:
    _remedies: Sequence[Move] = ()  # for checkpoints that have none

    def __init__(self, problem: Problem, genome: Genome, rng: Generator) -> None:
        self.seen, self._space, self._rng = Seen(), genome.space, rng
        self._dice = rng.integers(2**63, size=1, dtype=np.uint64)
        self._guide = net_of(problem, genome.ladders) if genome.ladders else None
        self._guided = pipe_moves.MOVES if self._guide else 0  # they come first
        self._moves = moves_for(genome)
        self._remedies = remedies_for(problem, genome)
        self.is_plain = np.array(
            [k == 0 for k in range(self._guided)]
            + [m.apply is nudge for m in self._moves]
            + [False] * len(self._remedies)
        )
        # Each has a row for the walkers' children and one for the archive's.
        self._tries, self._wins = np.ones((2, 2, len(self.is_plain)))
        network, names = problem.network, problem.objective_names
        self._estimated = np.transpose(
            [[n == "cost" for n in names], ["resilience" in n for n in names]]
        )
        state = 2 * len(network.node_ids) + network.junction_count + len(network.link_ids)
        self._summary_at = len(self._space) + (state if self._guide else 0)
        summary = (
            len(network.link_ids) + len(network.pumps) + len(network.tanks) if self._remedies else 0
        )
        self.state_width = self._summary_at - len(self._space) + summary

    def rows(self, genomes: Floats, scores: Scores) -> Floats:
        """Each genome, followed by what its moves read of its hydraulics."""
        parts, state, summary = [genomes], scores.state, scores.summary
        if self._guide and state:
            surplus_m = (summary or state).surplus_m
            parts += [state.head_m, state.demand_m3_s, surplus_m, state.flow_m3_s]
        if self._remedies and summary:
            parts += summary[1:]
        return np.hstack(parts) if len(parts) > 1 else genomes

    def _choose(self, source: int, count: int) -> Ints:
        rates = (self._wins[source] + 1e-3) / (self._tries[source] + 1e-2)
        chances = FLOOR / len(rates) + (1 - FLOOR) * rates / rates.sum()
        return np.searchsorted(np.cumsum(chances)[:-1], self._rng.random(count))

    def credit(self, moves: Ints, success: Floats, walkers: int) -> None:
        """The first `walkers` children were the walkers'."""
        cells = (np.arange(len(moves)) >= walkers).astype(int), moves
        for record, amount in ((self._tries, 1), (self._wins, success)):
            record *= MEMORY
            np.add.at(record, cells, amount)

    def breed(self, problem: Problem, parents: Parents, walkers: int) -> tuple[Ints, Floats]:
        """Each child's move, and the children."""
        moves = np.append(self._choose(0, walkers), self._choose(1, len(parents.of) - walkers))
        children = parents.rows[parents.of, : len(self._space)]
        if self._guide:
            shortfall = 2 * MIN_PRESSURE.weight * parents.penalty  # a junction seldom fails alone
            aims = np.column_stack(
                [parents.weights @ self._estimated, shortfall, parents.allowance]
            )
            given = (
                moves,
                parents.rows,
                parents.of,
                parents.mates,
                aims,
                problem.network.junction_count,
            )
            pipe_moves.propose(*self._guide, *given, self.seen.table, self._dice, children)
        for k in np.flatnonzero(moves >= self._guided).tolist():
            at = moves[k] - self._guided
            if at < len(self._moves):
                move, guide = self._moves[at], parents.mates[k]
            else:
                move = self._remedies[at - len(self._moves)]
                guide = parents.rows[parents.of[k], self._summary_at :]
            children[k] = self._apply(problem, move, children[k], guide)
        return moves, children

    def _apply(self, problem: Problem, move: Move, parent: Floats, mate: Floats) -> Floats:
        space, allowed, child = self._space, self._extra_starts(problem, parent), parent
        for attempt in range(TRIES + 4 * move.persistent):
            # Where the move gives nothing new, small changes add up until something is.
            child, apply = (parent.copy(), move.apply) if attempt < TRIES else (child, nudge)
            apply(child, mate, move.columns, space, self._rng)
            child = np.minimum(np.maximum(child, space.lower), space.upper) + 0.0
            if self.seen.lacks(child) and self._extra_starts(problem, child) <= allowed:
                break
        return child

    def _extra_starts(self, problem: Problem, genome: Floats) -> int:
        """Pump starts beyond the limit, which need no simulation to count."""
        if "pump_starts" not in problem.constraint_names or not problem.is_operation:
            return 0
        on = genome[np.array(self._space.series)] > 0
        starts = (on > np.roll(on, 1, axis=1)).sum(axis=1)
        return int(np.maximum(starts - allowed_starts(problem.cases[0]), 0).sum())
