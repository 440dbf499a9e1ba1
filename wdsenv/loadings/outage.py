"""A power outage that may start at any hour: one short run from each hour of the main run."""

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.case import Case
from wdsenv.loadings.handover import Handover

HARDEST_HOURS = 2  # for each tank, and for the demand


class Outage:
    """Pumps with a generator run and the others stop. All else goes on from the main run."""

    def __init__(self, main: Network, case: Case) -> None:
        network, pumps = case.network, case.network.ids("pump")
        self._starts_s = np.arange(0, max(main.duration_s - network.duration_s, 0) + 1, HOUR)
        self._junctions, self._hours = main.junction_count, -(-network.duration_s // HOUR)
        self._handover = Handover(main, case.loading)
        self._speeds = [network.running_speed(p) * (p not in case.loading.closed) for p in pumps]
        self.targets = [
            Target(Property.START_TIME),
            *(Target(Property.SPEED, pump) for pump in pumps),
            *self._handover.targets,
        ]

    def _rows(self, main: Trace, run: int) -> Ints:
        """The main run's step at each starting hour."""
        first, last = main.first[run : run + 2]
        return first + np.searchsorted(main.time_s[first:last], self._starts_s, "right") - 1

    def hardest(self, main: Trace, run: int) -> Bools:
        """The few starting hours at which a design is likeliest to fail.

        Args:
            main: The trace of the first loading.
            run: The design's run in it.

        Returns:
            For each starting hour, whether some tank is at its lowest then, or the demand of the
            outage at its highest.
        """
        rows, hard = self._rows(main, run), np.zeros(len(self._starts_s), bool)
        drawn_m3_s = main.demand_m3_s[rows, : self._junctions].clip(0).sum(axis=1)
        during = np.convolve(drawn_m3_s, np.ones(self._hours))[self._hours - 1 :]
        hard[np.argsort(-during, kind="stable")[:HARDEST_HOURS]] = True
        hard[np.argsort(main.level_m[rows], axis=0, kind="stable")[:HARDEST_HOURS]] = True
        return hard

    def settings(self, design: Floats, running: Floats, main: Trace, run: int) -> Floats:
        """The design's settings, then those of `targets`, for each starting hour.

        Args:
            design: One design's settings, as a row.
            running: 1 for each pump that has a generator, as a row.
            main: The trace of the first loading.
            run: The design's run in it.

        Returns:
            A row for each starting hour.
        """
        rows = self._rows(main, run)
        return np.hstack(
            [
                np.tile(design, (len(rows), 1)),
                self._starts_s[:, None],
                np.tile(running * self._speeds, (len(rows), 1)),
                self._handover.settings(main, rows),
            ]
        )
