"""State reaches a network in one order, and the later one wins.

1. The file.
2. The simulation settings, written into its text (`scenario.simulated`).
3. The decisions: candidates and takeovers in the text, then each design's settings.
4. The loading, written into a copy of that text (`scenario.loaded`).

A design's settings reach EPANET's memory after the loading's text has. `overrule` keeps the order
all the same, by withdrawing the settings that the loading has a say in.
"""

from collections.abc import Sequence

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.targets import Property, Target
from wdsenv.loadings.scenario import start_levels
from wdsenv.loadings.spec import Loading

Columns = Sequence[tuple[int, Target]]


def contested(targets: Sequence[Target]) -> Columns:
    """The targets that a loading can overrule, each with its column.

    `BUILT` is not among them: a built link is as the loading's text has it, and no loading can
    open one that is not there.
    """
    kinds = (Property.SPEED, Property.VALVE, Property.STATUS, Property.TANK_START)
    return [(column, target) for column, target in enumerate(targets) if target.property in kinds]


def overrule(loading: Loading, columns: Columns, settings: Floats) -> None:
    """Change designs' settings in place, so that the loading has the last word."""
    for column, target in columns:
        if target.property == Property.TANK_START:  # followed by the lowest and highest level
            start, low, high = settings[:, column : column + 3].T
            start[:], low[:] = start_levels(loading.tank_levels, start, low, high)
            if target.id in loading.start_levels_m:
                start[:] = np.clip(loading.start_levels_m[target.id], low, high)
        elif target.id in loading.closed or target.id in loading.statuses:
            settings[:, column] = np.nan
