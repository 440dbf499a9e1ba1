"""The pipes' options, added up over each group of pipes that share a size."""

import numpy as np

from agents.ladders import Ladders
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.problem.view import View


class Options:
    """What each group of pipes may become, ranked from the highest resistance to the lowest.

    A design is given by each group's rank, which is its rung in `Ladders`.

    Args:
        view: A problem whose pipes have a choice.

    Attributes:
        group: Each link's group, or -1.
        cost: Of all a group's pipes, (groups, ranks); infinite past the group's last rank.
        useful: Whether no stronger option is as cheap, (groups, ranks).
        strongest: The ranks of the design with the least resistance.
    """

    def __init__(self, view: View) -> None:
        self._ladders = ladders = Ladders(view)
        self._start, self._groups = view.space.start, np.arange(len(ladders.leader))
        self._resistance = ladders.total(ladders.resistance())
        self.group: Ints = np.full(len(view.graph.ends), -1)
        self.group[ladders.link] = ladders.group
        self.group[ladders.twin[ladders.twin >= 0]] = ladders.group[ladders.twin >= 0]
        self.strongest: Ints = ladders.rungs[ladders.leader] - 1
        exists = np.arange(ladders.cost.shape[1]) <= self.strongest[:, None]
        self.cost: Floats = np.where(exists, ladders.total(ladders.cost), np.inf)
        cheapest_from = np.minimum.accumulate(self.cost[:, ::-1], axis=1)[:, ::-1]
        cheapest_above = np.pad(cheapest_from[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)
        self.useful: Bools = self.cost < cheapest_above

    def design(self, ranks: Ints) -> Floats:
        """Turn ranks into variables.

        Args:
            ranks: One for each group.

        Returns:
            The design.
        """
        return self._ladders.write(self._start[None].copy(), ranks[None])[0]

    def ranks(self, X: Floats) -> Ints:
        """Turn variables into ranks.

        Args:
            X: The designs, a row each.

        Returns:
            (designs, groups).
        """
        return self._ladders.read(X)

    def price(self, ranks: Ints) -> float:
        """The capital cost of a design.

        Args:
            ranks: One for each group.

        Returns:
            The cost of the pipes that have a choice.
        """
        return float(self.cost[self._groups, ranks].sum())

    def relative_resistance(self, ranks: Ints) -> Floats:
        """Each option's resistance over that of one design's own.

        Args:
            ranks: The design.

        Returns:
            (groups, ranks).
        """
        return self._resistance / self._resistance[self._groups, ranks][:, None]
