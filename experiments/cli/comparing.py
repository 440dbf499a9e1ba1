"""compare and leaderboard."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import shared
from experiments.cli.shared import Objectives, Overwrite, Threads, note
from experiments.cli.solving import report


def compare(
    out: Annotated[Path, typer.Option(help="The folder for runs and report.")],
    experiment: Annotated[
        str | None, typer.Argument(help="A shipped experiment or a TOML file.")
    ] = None,
    problems: Annotated[str | None, typer.Option(help="Separated by commas.")] = None,
    agents: Annotated[str | None, typer.Option(help="Separated by commas.")] = None,
    objectives: Objectives = None,
    seeds: Annotated[int | None, typer.Option(help="How many, from seed 1.")] = None,
    budget: Annotated[int | None, typer.Option(help="Evaluations a run.")] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="AGENT.NAME=VALUE", help="A setting of one of --agents."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="The experiment's short variant.")] = False,
    processes: Annotated[
        int | None, typer.Option(help="Runs at a time; by default one a core.")
    ] = None,
    workers: Threads = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
    checkpoint_s: Annotated[float, typer.Option(min=0, help="Seconds between checkpoints.")] = 15,
    screening: Annotated[
        bool | None,
        typer.Option(help="Screen designs for every agent; EPANET confirms the fronts."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run problems x agents x seeds and report on them. The same command again resumes."""
    from experiments.runs import comparison
    from wdsenv.errors import InputError, unknown

    if not experiment and not problems:
        raise InputError("name an experiment, or give --problems")
    if objectives and not problems:
        raise InputError("--objectives needs --problems")
    own: dict[str, dict] = {
        name: {}
        for name in shared.names(agents) or ([] if experiment else ["memetic", "nsga2", "random"])
    }
    for key, value in shared.settings(set_).items():
        name, _, setting = key.rpartition(".")
        if name not in own:
            raise unknown("agent in --set", name, own)
        own[name][setting] = value
    changes = {
        "problems": [
            {"name": name, "objectives": shared.names(objectives)}
            for name in shared.names(problems) or ()
        ],
        "agents": [{"name": name, "settings": values} for name, values in own.items()],
        "seeds": seeds,
        "budget": budget,
        "screening": screening,
    }
    results = comparison.compare(
        experiment,
        out=out,
        quick=quick,
        processes=processes,
        workers=workers,
        scheduler=scheduler,
        checkpoint_s=checkpoint_s,
        overwrite=overwrite,
        progress=True,
        **{key: value for key, value in changes.items() if value not in (None, [])},
    )
    if results:
        report(out)
    for result in results:
        for sentence in result.notes:
            note(f"note: {result.label} on {result.problem}, seed {result.seed}: {sentence}")
        if result.status == "failed":
            note(f"failed: {result.label} on {result.problem}, seed {result.seed}: {result.error}")
    statuses = {result.status for result in results}
    if "interrupted" in statuses or len(results) < comparison.run_count(out):
        note("Interrupted. The same command goes on from here.")
        raise typer.Exit(shared.INTERRUPTED)
    raise typer.Exit(int("failed" in statuses))


def leaderboard(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Comparisons.")],
    page: Annotated[Path, typer.Option(help="The Markdown file to write.")],
    records: Annotated[Path, typer.Option(help="The folder for the best solutions.")],
) -> None:
    """Write the tables of finished comparisons as Markdown, and keep their record designs."""
    from experiments.report.leaderboard import write_leaderboard

    write_leaderboard(folders, page, records)
    typer.echo(f"Wrote {page} and {records}")
