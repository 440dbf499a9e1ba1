"""The pipes' options, in order of strength."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.headloss import EXPONENTS, resistance
from wdsenv.problem.view import View

TYPICAL_M_S = 1.0  # Darcy-Weisbach's resistance depends on the flow, and is taken at this velocity


class Options:
    """What each group of pipes may become. A group is one pipe, or several that share a size.

    A group's options are ranked from the highest resistance to the lowest. Tables are
    (groups, ranks). An option that does not exist, or builds nothing, has an infinite resistance.

    Args:
        view: A problem whose pipes have a choice.

    Attributes:
        group: Each link's group, or -1.
        resistance: Of all the group's pipes in series, each together with its duplicate.
        cost: Of all the group's pipes.
        useful: Whether no stronger option is as cheap.
    """

    def __init__(self, view: View) -> None:
        pipes, graph = view.pipes, view.graph
        assert pipes
        _, first, member = np.unique(pipes.columns[:, 1], return_index=True, return_inverse=True)
        self.group: Ints = np.full(len(graph.ends), -1)
        self.group[pipes.link] = member
        self.group[pipes.twin[pipes.twin >= 0]] = member[pipes.twin >= 0]

        exponent, length_m = EXPONENTS[graph.formula], graph.length_m[pipes.link, None]

        def conveyance(diameter_m: Floats, roughness: Floats) -> Floats:
            built = diameter_m > 0
            size_m, rough = np.where(built, diameter_m, 1), np.where(built, roughness, 1)
            flow_m3_s = TYPICAL_M_S * np.pi / 4 * size_m**2
            r = resistance(graph.formula, length_m, size_m, rough, flow_m3_s)
            return built * r ** (-1 / exponent)

        both = conveyance(pipes.diameter_m, pipes.roughness)
        both += conveyance(pipes.twin_diameter_m, pipes.twin_roughness)
        total, cost = np.zeros((2, len(first), both.shape[1]))
        with np.errstate(divide="ignore"):
            np.add.at(total, member, both**-exponent)
        np.add.at(cost, member, pipes.cost)
        exists = np.arange(both.shape[1]) < pipes.options[first, None]

        order = np.argsort(-total, axis=1, kind="stable")
        self.resistance: Floats = np.take_along_axis(total, order, axis=1)
        self.cost: Floats = np.take_along_axis(np.where(exists, cost, np.inf), order, axis=1)
        cheapest_from = np.minimum.accumulate(self.cost[:, ::-1], axis=1)[:, ::-1]
        cheapest_above = np.pad(cheapest_from[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)
        self.useful = (self.cost < cheapest_above) & np.isfinite(self.resistance)
        self._columns, self._start = pipes.columns[first], view.space.start
        self._codes = np.take_along_axis(pipes.codes[first], order[:, :, None], axis=1)
        self._groups = np.arange(len(first))

    @property
    def strongest(self) -> Ints:
        """The ranks of the design with the least resistance."""
        return np.full(len(self.cost), self.cost.shape[1] - 1)

    def design(self, ranks: Ints) -> Floats:
        """The variables of the design that gives each group the option of this rank."""
        x = self._start.copy()
        x[self._columns] = self._codes[self._groups, ranks]
        return x

    def ranks(self, x: Floats) -> Ints:
        """The inverse of `design`."""
        given = x[self._columns][:, None]
        # An action without a size, such as "leave", goes with any value of the size's variable.
        distance = np.abs(self._codes - given) @ np.array([self.cost.shape[1], 1])
        return np.where(np.isfinite(self.cost), distance, np.inf).argmin(axis=1)

    def price(self, ranks: Ints) -> float:
        """The capital cost of the design with these ranks."""
        return float(self.cost[self._groups, ranks].sum())

    def relative_resistance(self, ranks: Ints) -> Floats:
        """Each option's resistance over that of the design's own; inf in a group not built."""
        own = self.resistance[self._groups, ranks]
        relative = np.full(self.resistance.shape, np.inf)
        np.divide(self.resistance, own[:, None], out=relative, where=np.isfinite(own[:, None]))
        relative[self._groups, ranks] = 1
        return relative
