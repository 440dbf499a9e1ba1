"""analyze, init, evaluate and export."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import shared, verdicts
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
    """What `init` writes a problem for."""

    DESIGN = "design"
    REINFORCE = "reinforce"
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
    task: Annotated[Task, typer.Option(case_sensitive=False)] = Task.DESIGN,
    out: Path = Path("problem.toml"),
    catalog: Annotated[
        Path | None, typer.Option(help="Your pipe prices, as a CSV file or a workbook.")
    ] = None,
    overwrite: Overwrite = False,
    growth: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[TAG=]FACTOR", help="Of all demands (1.3), or of a tag's (north=1.5)."
        ),
    ] = None,
    fire_flow: Annotated[
        float | None, typer.Option(metavar="L/S", help="A fire at each junction in turn.")
    ] = None,
    min_pressure_m: Annotated[
        float | None, typer.Option(help="The least pressure for consumers. By default 20.")
    ] = None,
) -> None:
    """Write a commented problem file for a network."""
    from wdsenv.engineering.starter import write_starter

    factors = _factors(growth or [])
    warnings = write_starter(
        network,
        task.value,
        out,
        catalog,
        overwrite,
        growth=factors.pop("", 1.0),
        growth_by_tag=factors,
        fire_flow_l_s=fire_flow,
        min_pressure_m=min_pressure_m,
    )
    for warning in warnings:
        note(f"warning: {warning}")
    typer.echo(f"Wrote {out}. Put in your own prices and limits, then run: wdsenv solve {out}")
    if task == Task.OPERATION:
        typer.echo(f"To try controllers on uncertain demands, run: wdsenv rollout {out}")


def _factors(growth: list[str]) -> dict[str, float]:
    """The values of --growth by tag, where "" stands for all junctions."""
    from wdsenv.errors import InputError

    factors = {}
    for text in growth:
        tag, _, factor = (part.strip() for part in text.rpartition("="))
        if tag in factors:
            raise InputError(f"--growth is given twice for {repr(tag) if tag else 'all junctions'}")
        try:
            factors[tag] = float(factor)
        except ValueError:
            raise InputError(f"--growth {text} should read like 1.3 or north=1.5") from None
    return factors


def evaluate(
    problem: ProblemName,
    solution: Annotated[
        Path | None,
        typer.Argument(metavar="[SOLUTION.json]", help="By default the network as it is today."),
    ] = None,
    objectives: Objectives = None,
    audit: Annotated[
        bool, typer.Option("--audit", help="Verify it at a one-minute step and over a week too.")
    ] = False,
    hydrants: Annotated[
        bool, typer.Option("--hydrants", help="List each hydrant's available flow.")
    ] = False,
    criticality: Annotated[
        bool, typer.Option("--criticality", help="List what each pipe's burst does.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Score one solution, or today's network, under every loading."""
    from wdsenv.engineering import diagnosis, incidents
    from wdsenv.engineering.stages import has_more_stages
    from wdsenv.engineering.verification import verify
    from wdsenv.errors import InputError, located
    from wdsenv.files import read_json
    from wdsenv.problem.problem import load_problem

    loaded = load_problem(problem, shared.names(objectives))
    given = read_json(solution) if solution else {}
    if not solution and not loaded.today():
        raise InputError(f"{problem}: its network has pipes without a size; name a solution")
    with located(solution or problem):
        x = loaded.encode(given)
    report = diagnosis.assess(loaded, x)
    replay, verdict = (diagnosis.audit(loaded, x), verify(loaded, x)) if audit else (None, None)
    if audit and not replay:
        note("A steady state has no time step to audit.")
    lists = {"hydrants": incidents.hydrants(loaded, x)} if hydrants else {}
    lists |= {"criticality": incidents.bursts(loaded, x)} if criticality else {}
    if as_json:
        audited = {"audit": replay, "verdict": verdict.to_json()} if verdict else {}
        return shared.print_json(report | audited | lists)
    for sentence in loaded.notes if solution else ["The network as it is today:\n"]:
        typer.echo(sentence)
    shared.print_assessment(report, replay)
    if verdict:
        verdicts.print_verdict(verdict, skipped_stages=("loadings", "one-minute step"))
    elif report["feasible"] and has_more_stages(loaded):
        typer.echo("That is at the problem's own step and duration. --audit verifies it.")
    for rows in lists.values():
        typer.echo()
        verdicts.print_rows(rows)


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
    """Write a verified design of a run as an EPANET file, with a table of its changes."""
    from experiments.analysis import choice
    from experiments.runs.result import load_result
    from wdsenv.engineering import export as exporting

    result = load_result(folder)
    problem = result.load_problem()
    x, verdict = choice.pick_verified(result, problem, pick, limit or (), weight or ())
    table = exporting.export(problem, x, out, overwrite)
    objectives = dict(zip(problem.objective_names, problem.evaluate(x).objectives[0].tolist()))
    passed = not verdict or verdict.passed
    verdicts.print_designs(result, {"exported": objectives}, passed)
    if verdict:
        verdicts.print_verdict(verdict)
    else:
        typer.echo("The run verified this design.")
    typer.echo(f"Wrote {out} and {table}")
    if not passed:
        note("warning: this design fails verification, and should not be built.")
    if problem.network.misreads_power:
        note(
            "warning: EPANET 2.3.5 makes this file's constant-power pump 1.341 times too strong. "
            "EPANET 2.2 and WNTR give the pressures that were scored."
        )
