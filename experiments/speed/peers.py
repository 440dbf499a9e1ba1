"""The same designs through EPyT and WNTR, as their users would write it. Seconds a design."""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

from experiments.speed.timing import seconds
from wdsenv.arrays import Floats
from wdsenv.engineering.export import designed
from wdsenv.engineering.interchange import to_wntr
from wdsenv.problem.problem import Problem


def epyt_seconds(problem: Problem, diameters_m: Floats) -> float:
    """Time EPyT with the network kept in memory.

    Args:
        problem: One that sizes every pipe.
        diameters_m: (designs, pipes).

    Returns:
        Seconds for one design.
    """
    from epyt import epanet

    def run() -> None:
        for row in diameters_m / problem.network.units.diameter:
            model.setLinkDiameter(row.tolist())
            model.initializeHydraulicAnalysis(10)
            model.runHydraulicAnalysis()
            model.getNodeHydraulicHead(), model.getLinkFlows()

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        Path("network.inp").write_text(
            designed(problem, problem.space.start).text(), encoding="utf-8"
        )
        model = epanet(
            str(Path("network.inp").resolve()), display_msg=False, display_warnings=False
        )
        model.openHydraulicAnalysis()
        (taken,) = seconds(run, repeats=3)
        model.closeHydraulicAnalysis()
        model.unload()
    return taken / len(diameters_m)


def wntr_seconds(problem: Problem, diameters_m: Floats) -> float:
    """Time WNTR's `EpanetSimulator`.

    Args:
        problem: One that sizes every pipe.
        diameters_m: (designs, pipes).

    Returns:
        Seconds for one design.
    """
    import wntr

    def run() -> None:
        for row in diameters_m:
            for pipe, diameter in zip(problem.network.ids("pipe"), row):
                model.get_link(pipe).diameter = diameter
            wntr.sim.EpanetSimulator(model).run_sim()

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        model = to_wntr(problem, problem.space.start)
        return seconds(run, repeats=3)[0] / len(diameters_m)
