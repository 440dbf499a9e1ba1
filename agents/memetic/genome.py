"""The form that the search gives a design: each pipe's rung, then the other variables."""

import numpy as np

from agents.ladders import Ladders
from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.base import Decision, Variable
from wdsenv.decisions.pipes import Pipes
from wdsenv.decisions.space import Space
from wdsenv.problem.problem import Problem


class Genome:
    def __init__(self, problem: Problem) -> None:
        pipes, free = problem.plan.find(Pipes), problem.plan.free
        self.ladders = Ladders(problem) if pipes and (free < pipes.span.stop).any() else None
        self.pipes, self._width = len(self.ladders or ()), len(problem.space)
        self._others = np.setdiff1d(
            np.arange(self._width), self.ladders.columns if self.ladders else []
        )
        variables = [problem.space.variables[j] for j in self._others]
        if self.ladders:
            starts = self.ladders.read(problem.space.start[None])[0]
            variables[:0] = [
                Variable("pipe", 0, top, at) for top, at in zip(self.ladders.rungs - 1, starts)
            ]
        self.space = Space(variables)
        # The other variables, decision by decision.
        spans = [decision.span for decision in problem.plan.decisions.values()]
        groups = (
            np.flatnonzero((free[self._others] >= s.start) & (free[self._others] < s.stop))
            for s in spans
        )
        self.groups = [self.pipes + group for group in groups if len(group)]

    def columns(self, problem: Problem, decision: Decision) -> Ints:
        """Where each variable of a decision other than pipes stands; -1 if it is fixed."""
        places = {j: k for k, j in enumerate(problem.plan.free[self._others].tolist(), self.pipes)}
        return np.array([places.get(j, -1) for j in range(decision.span.start, decision.span.stop)])

    def designs(self, genomes: Floats) -> Floats:
        X = np.empty((len(genomes), self._width))
        X[:, self._others] = genomes[:, self.pipes :]
        return self.ladders.write(X, genomes[:, : self.pipes].astype(int)) if self.ladders else X
