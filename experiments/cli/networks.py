"""analyze, init, evaluate and export."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import shared
from experiments.cli.shared import AsJson, Objectives, Overwrite, ProblemName, note

NetworkFile = Annotated[Path, typer.Argument(metavar="NETWORK.inp")]
ROWS = {
    "peak demand (L/s)": ("peak_demand_m3_s", 1000),
    "mean demand (L/s)": ("mean_demand_m3_s", 1000),
    "largest useful diameter (mm)": ("max_diameter_mm", 1),
    "balancing storage (m3)": ("balancing_storage_m3", 1),
    "tank volume (m3)": ("tank_volume_m3", 1),
    "pump flow needed (L/s)": ("pump_flow_needed_m3_s", 1000),
    "pump flow installed (L/s)": ("pump_flow_installed_m3_s", 1000),
    "pump head needed (m)": ("pump_head_needed_m", 1),
    "pump head installed (m)": ("pump_head_installed_m", 1),
}


class Task(StrEnum):
    DESIGN = "design"
    OPERATION = "operation"


def analyze(
    network: NetworkFile,
    min_pressure_m: float = 25,
    max_pressure_m: float = 60,
    max_velocity_m_s: float = 3,
    as_json: AsJson = False,
) -> None:
    """Demands, pressure zones, storage and pumping: a first look at a network."""
    from wdsenv import analysis
    from wdsenv.files import read_bytes
    from wdsenv.hydraulics.network import read_network
    from wdsenv.schema import validate

    given = {
        "min_pressure_m": min_pressure_m,
        "max_pressure_m": max_pressure_m,
        "max_velocity_m_s": max_velocity_m_s,
    }
    criteria = validate(analysis.Criteria, given)
    figures = analysis.analyze(read_network(read_bytes(network), str(network)), criteria)
    if as_json:
        return shared.print_json(figures)

    def cell(of: dict[str, Any], key: str, factor: float) -> str:
        return "-" if of[key] is None else f"{of[key] * factor:,.1f}"

    parts = {"whole network": figures} | figures["districts"]
    shared.print_table(
        ["", *parts],
        [[name, *(cell(part, *row) for part in parts.values())] for name, row in ROWS.items()],
    )
    zones = [
        [str(k), *(f"{value:.2f}" for value in zone.values())]
        for k, zone in enumerate(figures["zones"], 1)
    ]
    shared.print_table(
        ["zone", "lowest node (m)", "highest node (m)", "tank bottom from (m)", "to (m)"], zones
    )


def init(
    network: NetworkFile,
    task: Task = Task.DESIGN,
    out: Path = Path("problem.toml"),
    catalog: Annotated[Path | None, typer.Option(help="Your pipe prices, as a CSV file.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented problem file for a network."""
    from wdsenv.engineering.starter import write_starter

    write_starter(network, task.value, out, catalog, overwrite)
    typer.echo(f"Wrote {out}. Put in your own prices and limits, then run: wdsenv solve {out}")


def evaluate(
    problem: ProblemName,
    solution: Annotated[Path, typer.Argument(metavar="SOLUTION.json")],
    objectives: Objectives = None,
    audit: Annotated[
        bool, typer.Option("--audit", help="Replay it at a one-minute step too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Score one solution under every loading."""
    from wdsenv.engineering import diagnosis
    from wdsenv.errors import located
    from wdsenv.files import read_json
    from wdsenv.problem.problem import load_problem

    loaded, given = load_problem(problem, shared.names(objectives)), read_json(solution)
    with located(solution):
        x = loaded.encode(given)
    report, replay = diagnosis.assess(loaded, x), diagnosis.audit(loaded, x) if audit else None
    if audit and not replay:
        note("A steady state has no time step to audit.")
    if as_json:
        return shared.print_json(report | ({"audit": replay} if audit else {}))
    shared.print_assessment(report, replay)


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    out: Path = Path("design.inp"),
    pick: Annotated[
        str, typer.Option(help="cheapest, balanced, least-violating or an index.")
    ] = "balanced",
    limit: Annotated[list[str] | None, typer.Option(help='Narrows the front: "cost<=7e6".')] = None,
    weight: Annotated[list[str] | None, typer.Option(help='Tilts balanced: "cost=2".')] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one design of a run as an EPANET file, with a table of its changes."""
    from experiments.analysis import choice
    from experiments.runs.result import load_result
    from wdsenv.engineering import diagnosis
    from wdsenv.engineering import export as exporting

    result = load_result(folder)
    x, problem = choice.pick(result, pick, limit or (), weight or ()), result.load_problem()
    table = exporting.export(problem, x, out, overwrite)
    shared.print_assessment(diagnosis.assess(problem, x), None)
    typer.echo(f"Wrote {out} and {table}")
    if problem.network.misreads_power:
        note(
            "warning: EPANET 2.3.5 makes this file's constant-power pump 1.341 times too strong. "
            "EPANET 2.2 and WNTR give the pressures that were scored."
        )
