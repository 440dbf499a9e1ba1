"""A problem file in the making: what every task of `init` starts from."""

import math
import os
from pathlib import Path

import numpy as np

from wdsenv import analysis
from wdsenv.arrays import Floats
from wdsenv.engineering import limits
from wdsenv.engineering.limits import USUAL_PRESSURE_M, quoted
from wdsenv.engineering.lows import Lows
from wdsenv.files import parse_toml, read_bytes
from wdsenv.hydraulics.network import read_network
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.loadings import scenario
from wdsenv.loadings.spec import Simulation
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

RESERVE = 0.25  # of its range: what a tank keeps when its pumps are rescheduled
HELD = "The limits there are no worse than today."


class Draft:
    """A user's network, and the means to try out problems for it.

    Args:
        network_file: The EPANET file.
        out: Where the problem file will be. Its paths are relative to that.
        standard_m: The least pressure for consumers.

    Attributes:
        network: As built.
        figures: What `analysis.analyze` gives for it.
        header: The first lines of the problem file.
        warnings: Sentences for the user.

    Raises:
        InputError: If the network cannot be read.
    """

    def __init__(self, network_file: Path, out: Path, standard_m: float = USUAL_PRESSURE_M) -> None:
        self._out, self._home, self.standard_m = out, out.resolve().parent, standard_m
        self.network = read_network(read_bytes(network_file), str(network_file))
        # A file may have a duration of 0 and yet a whole day's demand in its patterns.
        whole_day = Simulation(duration_h=max(self.network.duration_s, DAY) / HOUR)
        self.figures = analysis.analyze(scenario.simulated(self.network, whole_day))
        self.warnings: list[str] = []
        self.header = (
            "# Paths are relative to this file.\n"
            "# A key may end in another unit: _ft, _in, _psi, _gpm.\n"
            f"format = 1\nnetwork = {quoted(self.relative(network_file))}\n"
        )

    def relative(self, path: Path) -> str:
        """A path as the problem file names it.

        Args:
            path: Of any file.

        Returns:
            The path from the problem file's folder, with forward slashes.
        """
        try:
            return Path(os.path.relpath(path.resolve(), self._home)).as_posix()
        except ValueError:  # on another drive
            return path.resolve().as_posix()

    def warn(self, sentence: str) -> None:
        """Tell the user something.

        Args:
            sentence: What `init` prints as a warning.
        """
        self.warnings.append(sentence)

    def problem(self, text: str) -> Problem:
        """Load a problem file for this network.

        Args:
            text: The file after its header.

        Returns:
            The problem.

        Raises:
            InputError: If it is not valid.
        """
        document = parse_toml(self.header + text)
        return Problem(Source(self._out.stem, str(self._out), document, self._home))

    def today(self, text: str, further: bool = True) -> Lows:
        """Run the network as built through the stages of verification.

        Args:
            text: A problem file after its header.
            further: Whether to go on from the loadings to the one-minute step and the week.

        Returns:
            Its worst moments. Pipes that the network file gives no size are at their largest.
        """
        problem = self.problem(text)
        problem, x = problem.today() or (problem, problem.space.start)
        return Lows.of(problem, x, further)

    def constraints(self, text: str, extra: str = "") -> str:
        """The limits for operating the network, which it keeps today. Warns of its faults.

        Args:
            text: The problem file so far, after its header.
            extra: More lines for [constraints].

        Returns:
            The table [constraints], and those below it.
        """
        today = self.today(text)
        self.warn_of_faults(today)
        floors = np.minimum(limits.tank_floors(self.network, today.level), RESERVE)
        return self.limits(today, floors, extra)

    def warn_of_faults(self, today: Lows) -> None:
        """Say where and when the network fails as built.

        Args:
            today: Its worst moments.
        """
        for fault in limits.faults(self.network, today, self.standard_m, "As built"):
            self.warn(fault if "EPANET" in fault else f"{fault} {HELD}")

    def limits(self, lows: Lows, floors: Floats, extra: str = "") -> str:
        """Limits that a network with these worst moments keeps.

        Args:
            lows: The worst moments.
            floors: Each tank's least level, as a share of its range.
            extra: More lines for [constraints].

        Returns:
            The table [constraints], and those below it.
        """
        network = self.network
        text = f"""
[constraints]
min_pressure_m = {self.standard_m:g}
min_pressure_no_demand_m = 0
# max_velocity_m_s = 3
{extra}"""
        if lows.warns:
            text += "warnings = false  # EPANET warns of the network as built too\n"
        if lows.served < 1:
            text += f"min_served = {math.floor(1000 * lows.served) / 1000}  # as built\n"
        usual_m = limits.usual_pressures_m(network, self.standard_m)
        text += limits.pressure_exceptions(
            "constraints", network, usual_m, lows.pressure_m, lows.pressure_h
        )
        comment = "the share of its range that each tank keeps"
        return text + limits.tank_table("min_tank_level_at", comment, network, floors)
