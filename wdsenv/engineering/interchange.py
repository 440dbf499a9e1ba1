"""To and from WNTR's WaterNetworkModel."""

import tempfile
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from wdsenv.engineering.export import designed
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.portable import for_version_2_2
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source


def from_wntr(model: Any, name: str = "network", **tables: Any) -> Problem:
    """A problem on a WNTR model. `tables` are a problem file's keys, `network` aside.

    Args:
        model: A `wntr.network.WaterNetworkModel`.
        name: What messages and reports call the problem.
        **tables: Such as `objectives=["cost"]` and `pipes=[{"catalog": "sizes.csv"}]`.

    Returns:
        The problem, which holds its own copy of the model.

    Raises:
        InputError: If a table is wrong.
    """
    import wntr

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.inp")
        wntr.network.write_inpfile(model, str(path))
        # WNTR dates its files; without the comments, the same model has the same hash.
        lines = path.read_bytes().splitlines(keepends=True)
    files = {path.name: b"".join(line for line in lines if not line.startswith(b";"))}
    return Problem(Source(name, name, {"network": path.name, **tables}, Path.cwd(), files))


def to_wntr(problem: Problem, solution: dict[str, Any] | ArrayLike) -> Any:
    """A solution, or its `x`, as a WNTR model.

    Args:
        problem: The solution's problem.
        solution: In physical terms, or as a design.

    Returns:
        A `wntr.network.WaterNetworkModel` of the exported design.

    Raises:
        InputError: If the network uses something that only EPANET 2.3 can model.
    """
    import wntr

    x = problem.encode(solution) if isinstance(solution, dict) else solution
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "design.inp")
        path.write_text(for_version_2_2(Network(designed(problem, x))).text(), encoding="utf-8")
        return wntr.network.WaterNetworkModel(str(path))
