"""A network kept open in EPANET, run again and again with other settings."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.errors import InputError
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics import loop
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.settings import Property, Target, unit_of
from wdsenv.hydraulics.trace import Trace

MAX_RUN_GB = 4
CHATTER_STEPS = 5000
NO_FACTORS = np.empty((1, 0))


def run_size(network: Network) -> tuple[int, int]:
    """The rows of a run without extra steps, and the bytes of a row."""
    rows = network.duration_s // network.step_s + 1
    width = 8 * (3 * len(network.node_ids) + len(network.link_ids))
    if rows * width > MAX_RUN_GB * 1e9:
        raise InputError(
            f"{network.inp.name}: {rows:,} steps of this network need {rows * width / 1e9:.0f} GB; "
            f"the limit is {MAX_RUN_GB} GB. Shorten the duration or lengthen the hydraulic step"
        )
    return rows, width


class Simulator:
    """One EPANET project, for one thread. A trace is valid until the next run begins.

    `guarded` steps round EPANET's empty-tank fault, for runs that nobody replays in plain EPANET.
    """

    def __init__(
        self,
        network: Network,
        targets: Sequence[Target],
        quality: bool = False,
        period_s: int = 1,
        guarded: bool = False,
    ) -> None:
        self._network = network
        self._project = project = Project(network.inp)
        if quality:
            project.call("openQ")
        self._rows = run_size(network)[0]
        # A run that takes this many steps is chattering, and counts as unsolved.
        max_steps = 10 * self._rows + CHATTER_STEPS
        counts = [
            max_steps,
            period_s,
            network.step_s * guarded,
            len(network.tanks),
            len(network.pumps),
        ]
        elements = [*network.tanks + 1, *network.pumps + 1]
        self._plan = np.array(
            [project.handle.value, network.duration_s, quality, *counts, *elements]
        )
        self._scales = np.array([network.units.flow, network.units.length, network.demand_factor])
        self._pipes = np.stack([network.diameter_m, np.ones_like(network.diameter_m)])
        self._locate(targets)
        self._allocate(1, 2 * self._rows)

    def _locate(self, targets: Sequence[Target]) -> None:
        network, project = self._network, self._project
        controls = {
            (link, kind): (i, node) for i, (kind, link, node) in enumerate(project.controls(), 1)
        }
        last = {target: j for j, target in enumerate(targets)}
        self._slots = np.zeros((len(targets), 4), np.int64)
        self._memory = np.full((3, len(targets)), np.nan)
        self._choices: list[tuple[int, Ints]] = []
        for j, target in enumerate(targets):
            kind, part, node, minor_loss = target.property, target.part, 0, 0.0
            if kind == Property.PATTERN_START:
                index = 0
            elif kind == Property.PATTERN:
                index = project.index("pattern", target.id)
            elif kind >= Property.TANK_BOTTOM:
                index = network.number("node", target.id) + 1
            else:
                link = network.number("link", target.id)
                index, node, minor_loss = (
                    link + 1,
                    network.ends[link, 0] + 1,
                    network.minor_loss[link],
                )
                if kind == Property.TRIGGER:
                    index, node = controls.get((link + 1, part), (-1, 0))
                    part = link + 1 if part == en.LOW_LEVEL else -link - 1
            if target.choices:
                of = "node" if kind == Property.END_NODE else "curve"
                indices = [project.index(of, id_) if id_ else 0 for id_ in target.choices]
                self._choices.append((j, np.array(indices)))
            self._slots[j] = kind, index if last[target] == j else -1, part, node
            self._memory[1:, j] = 1 / unit_of(target, network), minor_loss

    def _allocate(self, runs: int, rows: int) -> None:
        network = self._network
        self._first = np.zeros(runs + 1, np.int64)
        self._diameter = np.zeros((runs, len(network.link_ids)))
        self._ranges = np.zeros((runs, 2, len(network.tanks)))
        self._buffers = (
            np.zeros((3, rows), np.int64),
            np.zeros((3, rows, len(network.node_ids))),
            np.zeros((rows, len(network.link_ids))),
            np.zeros((rows, 2 * len(network.tanks) + 2 * len(network.pumps))),
        )
        self._shape = (-1, -1)  # of the last trace, whose views are kept

    def _trace(self, runs: int, rows: int) -> Trace:
        if self._shape != (runs, rows):
            clock, nodes, flow, stations = self._buffers
            tanks, pumps = len(self._network.tanks), len(self._network.pumps)
            edges = (0, tanks, 2 * tanks, 2 * tanks + pumps, 2 * tanks + 2 * pumps)
            parts = (stations[:rows, a:b] for a, b in pairwise(edges))
            recorded: list[np.ndarray] = [*clock[:, :rows], *nodes[:, :rows], flow[:rows], *parts]
            self._shape = (runs, rows)
            self._view = Trace(
                self._first[: runs + 1],
                self._diameter[:runs],
                self._ranges[:runs, 0],
                self._ranges[:runs, 1],
                *recorded,
            )
        return self._view

    def _resolved(self, values: Floats) -> Floats:
        values = values.copy()
        for column, indices in self._choices:
            values[:, column] = indices[values[:, column].astype(int)]
        return values

    def run(self, values: Floats, factors: Floats = NO_FACTORS) -> Trace:
        """One run for each row of `values`. `factors` scales its demand in each period."""
        runs = len(values)
        if self._choices:
            values = self._resolved(values)
        if runs > len(self._diameter):
            self._allocate(runs, 2 * runs * self._rows)
        while True:
            rows = loop.run_all(
                self._plan,
                self._scales,
                self._slots,
                self._memory,
                self._pipes,
                values,
                factors,
                self._first,
                self._diameter,
                self._ranges,
                *self._buffers,
            )
            if rows >= 0:
                return self._trace(runs, rows)
            self._allocate(len(self._diameter), 2 * len(self._buffers[2]))

    def advance(self, values: Floats, factors: Floats, until_s: int, fresh: bool) -> Trace:
        """Go on with one run, or begin one if `fresh`, under these settings up to `until_s`."""
        settings = self._resolved(values)[0]
        if fresh:
            if len(self._buffers[2]) < self._plan[loop.MAX_STEPS]:
                self._allocate(1, self._plan[loop.MAX_STEPS])
            loop.apply(self._plan, self._slots, self._memory, self._pipes, settings)
            loop.restart(self._plan, self._scales, self._pipes, self._diameter[0], self._ranges[0])
            self._first[1] = 0
            self._live_slots = self._slots.copy()  # only patterns may change in mid-run
            self._live_slots[self._slots[:, loop.KIND] != Property.PATTERN, loop.INDEX] = -1
        else:
            loop.apply(self._plan, self._live_slots, self._memory, self._pipes, settings)
        self._first[1] = rows = loop.advance(
            self._plan, self._scales, factors, until_s, 0, self._first[1], *self._buffers
        )
        return self._trace(1, rows)

    def levels_m(self) -> Floats:
        """The tanks' levels now, at the end of the last step."""
        network = self._network
        heads = [
            self._project.real("getnodevalue", node, en.HEAD)
            for node in (network.tanks + 1).tolist()
        ]
        return np.array(heads) * network.units.length - network.elevation_m[network.tanks]
