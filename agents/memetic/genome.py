"""The representation: a design's genes, and the hydraulics that are kept beside them."""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.decisions.base import Variable
from wdsenv.decisions.space import Space
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores
from wdsenv.problem.view import View


class Individuals(NamedTuple):
    """Evaluated designs. A row holds the genes and then the hydraulics: see `Layout`."""

    rows: Floats
    losses: Floats  # (individuals, objectives), to be minimised
    violation: Floats  # 0 for a feasible design

    def take(self, which: Ints | Bools | slice) -> "Individuals":
        """Select some individuals.

        Args:
            which: Their places, or a mask.

        Returns:
            Those individuals.
        """
        return Individuals(self.rows[which], self.losses[which], self.violation[which])

    def join(self, others: "Individuals") -> "Individuals":
        """Append other individuals.

        Args:
            others: With rows of the same layout.

        Returns:
            These, followed by the others.
        """
        return Individuals._make(map(np.concatenate, zip(self, others)))


class Layout(NamedTuple):
    """Where each part of a row begins, after the genes. A part that no move reads is empty."""

    head_m: int  # of each node, at the design's critical moment
    flow_m3_s: int  # of each link, at that moment
    surplus_m: int  # of each junction: its least pressure above the minimum
    summary: int  # of an extended run: see `guided_moves.SummaryFields`
    end: int


class Genome:
    """The genes of a problem: a rung for each group of pipes, then the other variables unchanged.

    Args:
        problem: The problem, or its view.

    Attributes:
        space: The genes' bounds and kinds.
        ladders: The pipes' options, or None if no pipe has a choice.
        pipes: How many genes are rungs.
        groups: The other genes, by their kind of decision.
        layout: Of an individual's row.
    """

    def __init__(self, problem: Problem | View) -> None:
        view = View.of(problem)
        self.ladders = Ladders(view) if view.pipes else None
        self.pipes = len(self.ladders.leader) if self.ladders else 0
        self._width = len(view.space)
        self._others = np.setdiff1d(
            np.arange(self._width), self.ladders.columns if self.ladders else []
        )
        variables = [view.space.variables[j] for j in self._others]
        if self.ladders:
            tops = self.ladders.rungs[self.ladders.leader] - 1
            starts = self.ladders.read(view.space.start[None])[0]
            variables[:0] = [Variable("pipe", 0, top, at) for top, at in zip(tops, starts)]
        self.space = Space(variables)
        self.groups = {
            kind: self.genes(columns)
            for kind, columns in view.groups.items()
            if np.isin(columns, self._others).all()
        }

        graph, has_pipes = view.graph, bool(self.ladders)
        summary = len(graph.ends) + len(graph.pumps) + len(graph.tanks)
        is_guided = view.duration_s > 0 and bool(view.pipes or view.pumps or view.triggers)
        lengths = [
            len(self.space),
            has_pipes * len(graph.elevation_m),
            has_pipes * len(graph.ends),
            has_pipes * graph.junctions,
            is_guided * summary,
        ]
        self.layout = Layout(*np.cumsum(lengths).tolist())

    @property
    def needs_details(self) -> bool:
        """Whether a row holds any hydraulics."""
        return self.layout.end > len(self.space)

    def genes(self, columns: Ints) -> Ints:
        """Find the genes of variables other than pipes.

        Args:
            columns: Where the variables stand in a design.

        Returns:
            Where they stand in a genome.
        """
        return self.pipes + np.searchsorted(self._others, columns)

    def designs(self, genomes: Floats) -> Floats:
        """Decode genomes.

        Args:
            genomes: (individuals, genes).

        Returns:
            Designs in the problem's own space, (individuals, variables).
        """
        if not self.ladders or self.ladders.is_identity:
            return genomes
        X = np.empty((len(genomes), self._width))
        X[:, self._others] = genomes[:, self.pipes :]
        return self.ladders.write(X, genomes[:, : self.pipes].astype(int))

    def genomes(self, X: Floats) -> Floats:
        """Encode designs. An option that is on no ladder becomes the nearest that is.

        Args:
            X: (individuals, variables).

        Returns:
            (individuals, genes).
        """
        rungs = self.ladders.read(X) if self.ladders else np.empty((len(X), 0))
        return np.hstack([rungs, X[:, self._others]])

    def individuals(self, genomes: Floats, scores: Scores) -> Individuals:
        """Put genomes together with what their evaluation found.

        Args:
            genomes: (individuals, genes).
            scores: Theirs, with details if `needs_details`.

        Returns:
            The individuals.
        """
        parts, state, summary = [genomes], scores.state, scores.summary
        if self.ladders and state:
            parts += [state.head_m, state.flow_m3_s, (summary or state).surplus_m]
        if self.layout.end > self.layout.summary and summary:
            parts += [summary.friction_kw, summary.power_kw, summary.level_gain_m]
        return Individuals(np.concatenate(parts, axis=1), scores.losses, scores.violation)
