"""A power outage that may start at any hour: one short run from each hour of the main run."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.settings import Property, Target
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.loadings.case import Case


class Outage:
    def __init__(self, main: Network, case: Case) -> None:
        network = case.network
        self._starts_s = np.arange(0, max(main.duration_s - network.duration_s, 0) + 1, HOUR)
        self._pattern_start_s = main.pattern_start_s
        switched = (row for row in main.inp.rows("CONTROLS") if row.word(2) in ("OPEN", "CLOSED"))
        links = sorted({row.tokens[1] for row in switched} - set(main.ids("pump")))
        self._switched = [main.number("link", link) for link in links]
        self.targets = [
            Target(Property.PATTERN_START),
            *(Target(Property.SPEED, pump) for pump in network.ids("pump")),
            *(Target(Property.STATUS, link) for link in links),
            *(Target(Property.START_LEVEL, tank) for tank in network.ids("tank")),
        ]

    def settings(self, design: Floats, running: Floats, main: Trace, run: int) -> Floats:
        """The design's settings, then those of `targets`, for each starting hour."""
        first, last = main.first[run : run + 2]
        rows = first + np.searchsorted(main.time_s[first:last], self._starts_s, "right") - 1
        return np.hstack(
            [
                np.tile(design, (len(rows), 1)),
                (self._pattern_start_s + self._starts_s)[:, None],
                np.tile(running, (len(rows), 1)),
                main.flow_m3_s[np.ix_(rows, self._switched)] != 0,
                main.level_m[rows],
            ]
        )
