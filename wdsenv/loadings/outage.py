"""A power outage that may start at any hour: one short run from each hour of the main run."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.case import Case
from wdsenv.loadings.handover import Handover


class Outage:
    """Pumps with a generator run and the others stop. All else goes on from the main run."""

    def __init__(self, main: Network, case: Case) -> None:
        network, pumps = case.network, case.network.ids("pump")
        self._starts_s = np.arange(0, max(main.duration_s - network.duration_s, 0) + 1, HOUR)
        self._handover = Handover(main, case.loading)
        self._speeds = [network.running_speed(p) * (p not in case.loading.closed) for p in pumps]
        self.targets = [
            Target(Property.START_TIME),
            *(Target(Property.SPEED, pump) for pump in pumps),
            *self._handover.targets,
        ]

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
        first, last = main.first[run : run + 2]
        rows = first + np.searchsorted(main.time_s[first:last], self._starts_s, "right") - 1
        return np.hstack(
            [
                np.tile(design, (len(rows), 1)),
                self._starts_s[:, None],
                np.tile(running * self._speeds, (len(rows), 1)),
                self._handover.settings(main, rows),
            ]
        )
