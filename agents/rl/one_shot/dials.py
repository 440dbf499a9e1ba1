"""A design as a row of dials, on each of which neighbouring positions have similar effects."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.view import View

REAL_LEVELS = 17  # of a real variable, where a learner needs a list; odd, to include the middle


class Dials:
    """One dial from 0 to 1 for each group of pipes, and one for each other variable.

    A pipe's dial runs through all its options in order of capacity, whether they leave, clean,
    duplicate or replace it.

    Args:
        view: The problem.

    Attributes:
        levels: How many positions each dial has; `REAL_LEVELS` for one that turns smoothly.
    """

    def __init__(self, view: View) -> None:
        self._space = space = view.space
        self._ladders = ladders = Ladders(view) if view.pipes else None
        self._rungs = ladders.rungs[ladders.leader] if ladders else np.empty(0, int)
        self._others = np.setdiff1d(np.arange(len(space)), ladders.columns if ladders else [])
        counts = np.where(space.integer, space.upper - space.lower + 1, REAL_LEVELS)
        self.levels: Ints = np.concatenate([self._rungs, counts[self._others]]).astype(int)

    def __len__(self) -> int:
        return len(self.levels)

    def designs(self, positions: Floats) -> Floats:
        """Turn positions into designs.

        Args:
            positions: (designs, dials). One outside 0 to 1 counts as the nearer end.

        Returns:
            (designs, variables).
        """
        pipes, others = np.hsplit(positions.clip(0, 1), [len(self._rungs)])
        X = np.tile(self._space.start, (len(positions), 1))
        X[:, self._others] = self._space.from_unit(others, self._others)
        if self._ladders:
            self._ladders.write(X, np.minimum((pipes * self._rungs).astype(int), self._rungs - 1))
        return X

    def positions(self, x: Floats) -> Floats:
        """Find the positions that give a design.

        Args:
            x: The design.

        Returns:
            One position a dial.
        """
        others = self._space.to_unit(x[self._others], self._others)
        if not self._ladders:
            return others
        return np.concatenate([(self._ladders.read(x[None])[0] + 0.5) / self._rungs, others])
