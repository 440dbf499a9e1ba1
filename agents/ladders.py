"""A problem's pipes as solvers see them: each pipe's options in order of capacity."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.decisions.pipes import Pipes
from wdsenv.hydraulics.headloss import EXPONENTS, resistance
from wdsenv.problem.problem import Problem

CLOSED = 1e30  # the resistance of a pipe that is not built


class Ladders:
    """A pipe's rung 0 carries least. Tables are (pipes, rungs), over the pipes with a choice.

    Options that carry less than a free one, such as replacing by a smaller pipe, are left out.
    """

    def __init__(self, problem: Problem) -> None:
        pipes, network = problem.plan.find(Pipes), problem.network
        assert pipes
        self.formula, self.exponent = network.formula, EXPONENTS[network.formula]
        counts = np.array([len(item.options) for item in pipes.items])
        items = np.flatnonzero(counts > 1)
        ids = [pipes.items[k].id for k in items.tolist()]
        self.link = np.array([network.number("link", id_) for id_ in ids], dtype=int)
        self.twin = np.array(
            [network.number("link", pipes.twins[i]) if i in pipes.twins else -1 for i in ids],
            dtype=int,
        )
        self.length_m = network.length_m[self.link]
        tables = (
            pipes.diameter_m,
            pipes.roughness,
            pipes.twin_diameter_m,
            pipes.twin_roughness,
            pipes.cost_table,
        )
        self._tables = np.stack(tables)[:, items]
        drag, cost = self.resistance(), self._tables[4]
        offered = np.arange(cost.shape[1]) < counts[items, None]
        free_of_charge = offered & (cost == 0)
        weakest = np.where(free_of_charge, drag, 0).max(axis=1, keepdims=True)
        offered &= (drag <= weakest) | ~free_of_charge.any(axis=1, keepdims=True)
        self.rungs: Ints = offered.sum(axis=1)
        option = np.argsort(np.where(offered, -drag, np.inf), axis=1, kind="stable")
        top = np.minimum(np.arange(option.shape[1]), self.rungs[:, None] - 1)
        option = np.take_along_axis(option, top, axis=1)  # past the top, the top again
        self._tables = np.take_along_axis(self._tables, option[None], axis=2)
        self.diameter_m, _, self.twin_diameter_m, _, self.cost = self._tables
        self.area_m2 = np.pi / 4 * (self.diameter_m**2 + self.twin_diameter_m**2)

        # Where each pipe's one or two variables stand in x, and their values on each rung.
        place = np.full(pipes.span.stop, -1)
        free = problem.plan.free[problem.plan.free < pipes.span.stop]
        place[free] = np.arange(len(free))
        self.columns = place[pipes.span.start + pipes.columns[items]]
        self._codes = np.take_along_axis(pipes.codes[items], option[:, :, None], axis=1)
        fixed = self.columns < 0  # a split pipe with one action, or with one size
        self._codes = np.where(fixed[:, None], self._codes[:, :, ::-1], self._codes)
        self.columns = np.where(fixed, self.columns[:, ::-1], self.columns)
        self._plain = bool(
            (self._codes[:, :, 0] == top).all() and (np.arange(len(items)) == self.columns.T).all()
        )

    def __len__(self) -> int:
        return len(self.link)

    def resistance(self, flow_m3_s: Floats | None = None) -> Floats:
        """Of each pipe and its twin together, at these flows or else at 1 m/s."""
        conveyance = np.zeros(self._tables.shape[1:])
        for diameter, roughness in (self._tables[:2], self._tables[2:4]):
            built = diameter > 0
            size = np.where(built, diameter, 1)
            flow = np.pi / 4 * size**2 if flow_m3_s is None else flow_m3_s[:, None]
            drag = resistance(
                self.formula, self.length_m[:, None], size, np.where(built, roughness, 1), flow
            )
            conveyance += built * drag ** (-1 / self.exponent)
        return np.maximum(conveyance, CLOSED ** (-1 / self.exponent)) ** -self.exponent

    def write(self, X: Floats, rungs: Ints) -> Floats:
        """Put these rungs into the designs."""
        if self._plain:
            X[:, : len(self)] = rungs
        else:
            X[:, self.columns] = self._codes[np.arange(len(self)), rungs]
        return X

    def read(self, X: Floats) -> Ints:
        """The rungs nearest to what the designs have: the same action first, then the size."""
        gaps = np.abs(X[:, self.columns][:, :, None] - self._codes) @ (1000, 1)
        return gaps.argmin(axis=2)
