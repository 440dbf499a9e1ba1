"""Single steady solves of an extended run, at any time, pump speeds and tank levels."""

from collections.abc import Mapping, Sequence

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.hydraulics import controls, edits
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.operating import bypass_state
from wdsenv.hydraulics.simulator import Simulator
from wdsenv.hydraulics.targets import Property, Target, state_target
from wdsenv.hydraulics.trace import Trace


class Snapshots:
    """For one thread. Each solve starts afresh, so none depends on an earlier one.

    Args:
        network: The network of the extended run.
        pumps: The pumps whose speeds will be given. They lose their patterns and controls.
        bypasses: For some of them, the link that is open while the pump is off.
        design: Targets and their values that hold in every solve.

    Attributes:
        empty_m: The level of each tank at which EPANET lets no more water out.
        full_m: The level at which it lets no more in.
        runs: One number, which counts the solves.
    """

    def __init__(
        self,
        network: Network,
        pumps: Sequence[str],
        bypasses: Mapping[str, str],
        design: Mapping[Target, float] | None = None,
    ) -> None:
        inp, design = network.inp.copy(), design or {}
        edits.set_time(inp, "Duration", 0)
        controls.remove_controls(inp, [*pumps, *bypasses.values()])
        for pump in pumps:
            edits.set_pump(inp, pump, "PATTERN", None)
        self._bypasses = [
            (pumps.index(pump), state_target(network, network.number("link", link)))
            for pump, link in bypasses.items()
        ]
        targets = [
            *design,
            Target(Property.PATTERN_START),
            *(Target(Property.SPEED, pump) for pump in pumps),
            *(target for _, target in self._bypasses),
            *(Target(Property.START_LEVEL, tank) for tank in network.ids("tank")),
        ]
        self._simulator = Simulator(Network(inp), targets)
        self.runs = self._simulator.runs
        self._design, self._pattern_start_s = list(design.values()), network.pattern_start_s
        # As the file has them: EPANET's own answer is rounded, and might lie just inside.
        ends = [inp.row("TANKS", tank).tokens[3:5] for tank in network.ids("tank")]
        self.empty_m, self.full_m = np.array(ends, float).reshape(-1, 2).T * network.units.length

    def solve(self, time_s: Ints, speeds: Floats, levels_m: Floats) -> Trace:
        """Solve the network in several states.

        Args:
            time_s: For each solve, how far into the run it is.
            speeds: (solves, pumps); 0 is off.
            levels_m: (solves, tanks).

        Returns:
            A trace with one row a solve, which is valid until the next call.
        """
        columns = [
            np.tile(self._design, (len(time_s), 1)),
            self._pattern_start_s + time_s,
            speeds,
            *(bypass_state(target, speeds[:, pump]) for pump, target in self._bypasses),
            levels_m,
        ]
        return self._simulator.run(np.column_stack(columns))
