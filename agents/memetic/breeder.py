"""Variation: each child gets one move, drawn by its recent success (probability matching)."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agents.base import State
from agents.memetic import pipe_moves, resizing
from agents.memetic.elimination import plan_elimination
from agents.memetic.genome import Genome
from agents.memetic.guided_moves import GuidedMove, Refill, guided_moves_for
from agents.memetic.model import build_model
from agents.memetic.moves import Move, moves_for, mutate
from agents.memetic.perturbations import Perturbation
from agents.memetic.pipe_moves import Orders, Refinement
from agents.memetic.selection import Parents
from agents.memetic.visited import Visited
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.problem.view import View

MEMORY = 0.998  # of a move's record, from one generation to the next
PRIOR_SUCCESS, PRIOR_TRIES = 1e-3, 1e-2  # a move whose record has faded counts as 10% successful
EXPLORATION = 0.25  # the share of moves that are drawn uniformly, so that none is forgotten
MOST_SUCCESS = 2  # that one child can count for, so that a lucky one does not decide
TRIES = 8  # of a move, to make a child that is new
MUTATIONS = 4  # that then add up, if the move is persistent
RESILIENCE_KINDS = "resilience", "uniform resilience"  # of objective, which the estimate covers
JUNCTIONS_SHORT = 2  # the estimate sees the worst junction only, and one seldom fails alone
RESIZED_SHARES = 0.03, 0.12, 0.5  # of the genes; each is a move of its own
MOST_RESIZE_SUCCESS = 20  # it changes many pipes, so a large gain is no luck
# Resizing makes the quickest progress from a poor design, so where only pipes change its share of
# the children is at least OPENING / the evaluations so far, up to MOST_RESIZING.
MOST_RESIZING, OPENING = 0.8, 200
# It takes several times as long as screening a design. So in a steady problem its share is at most
# RESIZES_A_LINK x the links / the evaluations so far, until that has fallen to LATE_RESIZING.
RESIZES_A_LINK, LATE_RESIZING = 1.5, 0.03
LEAST_RESIZED = 64  # genes; with fewer, moves on a few pipes do as well and take less time


class Origin(IntEnum):
    """Where a child's parent comes from. Each suits other moves, and has its own record."""

    WALKER = 0
    ARCHIVE = 1


class PipeMove(NamedTuple):
    """A move of `pipe_moves`."""

    perturbation: Perturbation
    refinement: Refinement


class Resize(NamedTuple):
    """A move of `resizing`."""

    share: float


class Breeder:
    """Makes children that have not been evaluated yet.

    Args:
        view: The problem.
        genome: Its genes.

    Attributes:
        moves: All that suit the problem. Elsewhere a move is known by its place in this list.
        is_small: For each move, whether it is a small change made blindly.
        visited: The designs evaluated so far. The caller adds to it.
    """

    def __init__(self, view: View, genome: Genome) -> None:
        self._genome, self.visited = genome, Visited()
        self.moves: list[PipeMove | Resize | Move | GuidedMove] = []
        if genome.ladders:
            self._model = build_model(view, genome.ladders)
            self.moves += [PipeMove(*pair) for pair in product(Perturbation, Refinement)]
        if genome.pipes >= LEAST_RESIZED:
            ends = view.graph.ends[self._model.edges["link"]]
            self._pattern = plan_elimination(ends, view.graph.junctions)
            self.moves += [Resize(share) for share in RESIZED_SHARES]
        self.moves += [*moves_for(genome), *guided_moves_for(view, genome)]

        self.is_small = np.array([_is_small(move) for move in self.moves])
        self._is_pipe_move = np.array([isinstance(move, PipeMove) for move in self.moves])
        self._is_resize = np.array([isinstance(move, Resize) for move in self.moves])
        self._pipe_moves = np.array([m if isinstance(m, PipeMove) else (0, 0) for m in self.moves])
        self._shares = np.array([m.share if isinstance(m, Resize) else 0 for m in self.moves])
        self._most_success = np.where(self._is_resize, MOST_RESIZE_SUCCESS, MOST_SUCCESS)
        self._opening = 0 if genome.groups else OPENING
        self._free_resizes = np.inf if view.duration_s else RESIZES_A_LINK * len(view.graph.ends)
        self._tries, self._successes = np.ones((2, len(Origin), len(self.moves)))

        # From a child's weights and penalty to the `Weights` of the estimate.
        kinds = [objective.kind for objective in view.objectives]
        self._estimated = np.array(
            [[kind == "cost", kind in RESILIENCE_KINDS] for kind in kinds], float
        )
        self._violation_per_m = JUNCTIONS_SHORT * view.limits.violation_per_m
        self._max_starts, self._tanks_recover = view.limits.max_starts, view.limits.tanks_recover
        scheduled = genome.groups.get("schedules", ())
        self._pump_schedules = np.array(
            [genes for genes in genome.space.series if genes[0] in scheduled]
        )

    def draw_moves(self, origin: Origin, count: int, rng: Generator) -> Ints:
        """Draw moves by their rates of success.

        Args:
            origin: Of the parents.
            count: How many are wanted.
            rng: The source of chance.

        Returns:
            Their places in `moves`.
        """
        rates = (self._successes[origin] + PRIOR_SUCCESS) / (self._tries[origin] + PRIOR_TRIES)
        chances = EXPLORATION / len(rates) + (1 - EXPLORATION) * rates / rates.sum()
        if earned := chances @ self._is_resize:
            share = self._resizing_share(earned)
            chances *= np.where(self._is_resize, share / earned, (1 - share) / (1 - earned))
        return np.searchsorted(np.cumsum(chances)[:-1], rng.random(count))

    def refill(self, row: Floats) -> int | None:
        """The move that raises the triggers, if a design's tanks fail to recover.

        Args:
            row: The design with its hydraulics.

        Returns:
            Its place in `moves`, or None.
        """
        summary = row[self._genome.layout.summary :]
        for k, move in enumerate(self.moves if self._tanks_recover else ()):
            if isinstance(move, GuidedMove) and isinstance(move.apply, Refill):
                return k if move.apply.is_called_for(summary) else None
        return None

    def _resizing_share(self, earned: float) -> float:
        """The share that resizing has earned, but more at first, and less once time counts."""
        evaluations = len(self.visited) + 1
        least = min(MOST_RESIZING, self._opening / evaluations)
        most = min(MOST_RESIZING, max(LATE_RESIZING, self._free_resizes / evaluations))
        return max(least, min(earned, most))

    def credit(self, origin: Origin, moves: Ints, success: Floats) -> None:
        """Record how a generation's moves did.

        Args:
            origin: Of the parents.
            moves: Each child's move.
            success: Each child's, where 1 is an ordinary success and 0 or less is none.
        """
        success = np.minimum(np.maximum(success, 0), self._most_success[moves])
        for record, amounts in ((self._tries, None), (self._successes, success)):
            record[origin] = MEMORY * record[origin] + np.bincount(moves, amounts, len(self.moves))

    def breed(self, parents: Parents, moves: Ints, rng: Generator) -> Floats:
        """Make a generation.

        Args:
            parents: The parents, and what each child is to aim at.
            moves: Each child's move.
            rng: The source of chance.

        Returns:
            The children's genomes. One is a visited design only if its move found nothing else.
        """
        space, layout, rows = self._genome.space, self._genome.layout, parents.rows
        children = rows[parents.of, : len(space)]
        is_pipe_move, is_resize = self._is_pipe_move[moves], self._is_resize[moves]
        if is_pipe_move.any():
            orders, visited = self._orders(parents, is_pipe_move), self.visited.table
            kinds = self._pipe_moves[moves[is_pipe_move]]
            pipe_moves.make_children(
                self._model, orders, kinds, rows, layout, parents.mates, visited, rng, children
            )
        if is_resize.any():
            orders, shares = self._orders(parents, is_resize), self._shares[moves[is_resize]]
            resizing.make_children(
                self._model, self._pattern, orders, shares, rows, layout, rng, children
            )
        for k in np.flatnonzero(~is_pipe_move & ~is_resize).tolist():
            move = self.moves[moves[k]]
            assert isinstance(move, Move | GuidedMove)
            if isinstance(move, Move):
                apply = partial(move.with_mate, parents.mates[k], space, rng)
            else:
                summary = rows[parents.of[k], layout.summary :]
                apply = partial(move.with_summary, summary, space, rng)
            children[k] = self._until_new(move, apply, children[k], rng)
        return children

    def state(self) -> State:
        """The moves' records and the visited designs, for `restore`."""
        return {"tries": self._tries, "successes": self._successes, "visited": self.visited.keys()}

    def restore(self, state: State) -> None:
        """Go on with a stored run. If the list of moves has changed, they are learnt anew.

        Args:
            state: What `state` returned.
        """
        if state["tries"].shape == self._tries.shape:
            self._tries, self._successes = state["tries"], state["successes"]
        self.visited = Visited(state["visited"])

    def _orders(self, parents: Parents, which: Bools) -> Orders:
        weights = parents.weights[which] @ self._estimated
        shortfall = self._violation_per_m * parents.penalty[which]
        return Orders(
            child=np.flatnonzero(which),
            parent=parents.of[which],
            weights=np.column_stack([weights, shortfall]),
            threshold=parents.threshold[which],
        )

    def _until_new(
        self,
        move: Move | GuidedMove,
        apply: Callable[[Floats], None],
        parent: Floats,
        rng: Generator,
    ) -> Floats:
        """`apply` a move until the child is new, and starts its pumps no more than is allowed."""
        space, allowed = self._genome.space, self._extra_starts(parent)
        for attempt in range(TRIES + MUTATIONS * move.persistent):
            if attempt < TRIES:
                child = parent.copy()
                apply(child)
            else:
                mutate(child, parent, move.columns, space, rng)
            child = np.minimum(np.maximum(child, space.lower), space.upper)
            if child not in self.visited and self._extra_starts(child) <= allowed:
                break
        return child

    def _extra_starts(self, genome: Floats) -> float:
        """Pump starts beyond the limit, which need no simulation to count."""
        if self._max_starts == np.inf or not len(self._pump_schedules):
            return 0
        on = genome[self._pump_schedules] > 0
        starts = (on[:, 1:] > on[:, :-1]).sum(axis=1) + (on[:, 0] > on[:, -1])
        return np.maximum(starts - self._max_starts, 0).sum()


def _is_small(move: PipeMove | Resize | Move | GuidedMove) -> bool:
    if isinstance(move, PipeMove):
        return move == (Perturbation.ONE_PIPE, Refinement.NONE)
    return isinstance(move, Move) and move.apply is mutate
