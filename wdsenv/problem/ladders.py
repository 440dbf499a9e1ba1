"""A problem's pipes as solvers see them: each pipe's options in order of capacity."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics.headloss import EXPONENTS, resistance
from wdsenv.problem.problem import Problem
from wdsenv.problem.view import View

CLOSED = 1e30  # the resistance of a pipe that is not built
OTHER_ACTION = 1000  # how many sizes apart two options are taken to be if their actions differ


class Ladders:
    """Each pipe's options as the rungs of a ladder, on which rung 0 carries least.

    Leaving, cleaning, duplicating and replacing thus become one ordered choice. Options that carry
    less than a free one, such as replacing by a smaller pipe, are left out. Pipes that share one
    size form a group and climb one ladder together; any other pipe is a group by itself.

    Tables are (pipes, rungs), over the pipes with a choice. Past its top a ladder repeats its top.

    Args:
        problem: A problem in which some pipe has a choice, or its view.

    Attributes:
        link: Each pipe's link.
        twin: The link of each pipe's duplicate, or -1.
        group: Each pipe's group.
        leader: Each group's first pipe.
        rungs: How many rungs each pipe has.
        columns: Where each group's one or two variables stand in a design, (groups, 2).
        cost: A table, as are `diameter_m`, `twin_diameter_m` and `area_m2`, which is of both.
        exponent: Of the flow, in the formula for head loss.
    """

    def __init__(self, problem: Problem | View) -> None:
        view = View.of(problem)
        pipes = view.pipes
        assert pipes
        self.link, self.twin = pipes.link, pipes.twin
        self.formula, self.exponent = view.graph.formula, EXPONENTS[view.graph.formula]
        self.length_m = view.graph.length_m[self.link]
        _, self.leader, self.group = np.unique(
            pipes.columns[:, 0], return_index=True, return_inverse=True
        )
        self.columns = pipes.columns[self.leader]

        self.cost, self.diameter_m = pipes.cost, pipes.diameter_m
        self.twin_diameter_m = pipes.twin_diameter_m
        self._roughness, self._twin_roughness = pipes.roughness, pipes.twin_roughness
        option, rungs = self._by_capacity(pipes.options[self.leader])
        self.rungs: Ints = rungs[self.group]

        def ordered(table: Floats) -> Floats:
            return np.take_along_axis(table, option[self.group], axis=1)

        self.cost, self.diameter_m = ordered(self.cost), ordered(self.diameter_m)
        self.twin_diameter_m = ordered(self.twin_diameter_m)
        self._roughness = ordered(self._roughness)
        self._twin_roughness = ordered(self._twin_roughness)
        self.area_m2 = np.pi / 4 * (self.diameter_m**2 + self.twin_diameter_m**2)

        self._codes = np.take_along_axis(pipes.codes[self.leader], option[:, :, None], axis=1)
        plain_codes = np.minimum(np.arange(option.shape[1]), rungs[:, None] - 1)
        # Whether the rungs are the design's first variables as they stand.
        self.is_identity = bool(
            (self._codes[:, :, 0] == plain_codes).all()
            and (np.arange(len(self.leader)) == self.columns.T).all()
        )

    def _by_capacity(self, options: Ints) -> tuple[Ints, Ints]:
        """Each group's option on each rung, and its number of rungs."""
        drag, cost = self.total(self.resistance()), self.total(self.cost)
        offered = np.arange(cost.shape[1]) < options[:, None]
        free = offered & (cost == 0)
        weakest_free = np.where(free, drag, 0).max(axis=1, keepdims=True)
        offered &= (drag <= weakest_free) | ~free.any(axis=1, keepdims=True)
        rungs = offered.sum(axis=1)
        option = np.argsort(np.where(offered, -drag, np.inf), axis=1, kind="stable")
        place = np.minimum(np.arange(option.shape[1]), rungs[:, None] - 1)
        return np.take_along_axis(option, place, axis=1), rungs

    def __len__(self) -> int:
        return len(self.link)

    def total(self, table: Floats) -> Floats:
        """Add up over the pipes of each group.

        Args:
            table: A value or a row for each pipe.

        Returns:
            A value or a row for each group.
        """
        totals = np.zeros((len(self.leader), *table.shape[1:]))
        np.add.at(totals, self.group, table)
        return totals

    def highest(self, rungs: Ints) -> Ints:
        """Give each group the highest rung that one of its pipes needs.

        Args:
            rungs: (pipes,) or (designs, pipes).

        Returns:
            The same for groups.
        """
        highest = rungs[..., self.leader]
        np.maximum.at(highest.T, self.group, rungs.T)
        return highest

    def resistance(self, flow_m3_s: Floats | None = None) -> Floats:
        """The r of head loss = r x flow^exponent, for each pipe and its twin together.

        Args:
            flow_m3_s: Each pipe's flow, on which Darcy-Weisbach's r depends; by default 1 m/s.

        Returns:
            A table, with `CLOSED` where nothing is built.
        """
        conveyance = np.zeros(self.cost.shape)
        for diameter_m, roughness in (
            (self.diameter_m, self._roughness),
            (self.twin_diameter_m, self._twin_roughness),
        ):
            built = diameter_m > 0
            if not built.any():
                continue
            size = np.where(built, diameter_m, 1)
            flow = np.pi / 4 * size**2 if flow_m3_s is None else flow_m3_s[:, None]
            drag = resistance(
                self.formula, self.length_m[:, None], size, np.where(built, roughness, 1), flow
            )
            conveyance += built * drag ** (-1 / self.exponent)
        return np.maximum(conveyance, CLOSED ** (-1 / self.exponent)) ** -self.exponent

    def write(self, X: Floats, rungs: Ints) -> Floats:
        """Put rungs into designs.

        Args:
            X: The designs, which are changed in place.
            rungs: (designs, groups).

        Returns:
            `X`.
        """
        if self.is_identity:
            X[:, : len(self.leader)] = rungs
        else:
            X[:, self.columns] = self._codes[np.arange(len(self.leader)), rungs]
        return X

    def read(self, X: Floats) -> Ints:
        """Find the rungs nearest to what designs have: the same action first, then the size.

        Args:
            X: The designs.

        Returns:
            (designs, groups).
        """
        rungs = np.empty((len(X), len(self.leader)), int)
        for row, x in zip(rungs, X):
            gaps = np.abs(x[self.columns][:, None] - self._codes) @ (OTHER_ACTION, 1)
            row[:] = gaps.argmin(axis=1)
        return rungs
