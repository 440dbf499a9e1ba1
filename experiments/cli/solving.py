"""list, solve and report."""

import json
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import shared
from experiments.cli.shared import Objectives, Overwrite, ProblemName, Settings, Threads, note

HEADLINE = (
    "problem",
    "agent",
    "feasible",
    "HV ratio",
    "IGD+",
    "best",
    "published",
    "evaluations",
    "seconds",
)


def list_all() -> None:
    """Show the built-in problems, agents and experiments."""
    import dataclasses

    import agents
    import wdsenv
    from experiments.runs.experiment import read_experiment, study_names
    from wdsenv.envs import env_id
    from wdsenv.problem.source import Source

    documents = {name: Source.find(name).document for name in wdsenv.problem_names()}
    rows = [
        [
            name,
            env_id(name),
            "download" if d["network"].startswith("data:") else "offline",
            d["title"],
        ]
        for name, d in documents.items()
    ]
    shared.print_table(["problem", "environment", "network", "what it is"], rows)
    for name in agents.registry():
        try:
            kind = agents.find(name)
        except wdsenv.InputError as error:
            typer.echo(f"{name}: {error}")
            continue
        defaults = (
            key if value is dataclasses.MISSING else f"{key}={value}"
            for key, value in agents.settings_of(kind).items()
        )
        typer.echo(
            f"{name}: {(kind.__doc__ or ' ').splitlines()[0]}\n    --set {' '.join(defaults)}"
        )
    typer.echo()
    shared.print_table(
        ["experiment", "what it is"],
        [[name, read_experiment(name, False, {})[0].title] for name in study_names()],
    )


def solve(
    problem: ProblemName,
    agent: Annotated[
        str, typer.Option(help="See `wdsenv list`, or name module:Class.")
    ] = "memetic",
    objectives: Objectives = None,
    budget: Annotated[int, typer.Option(help="Evaluations.")] = 20_000,
    seed: int = 0,
    workers: Threads = 1,
    out: Annotated[Path | None, typer.Option(help="By default results/PROBLEM-AGENT-SEED.")] = None,
    set_: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Run one agent on one problem. The same command again resumes."""
    from experiments.analysis.choice import pick
    from experiments.report.writer import write_report
    from experiments.runs import single
    from experiments.runs.experiment import folder_name
    from wdsenv.decisions.plan import SOLUTION_FORMAT
    from wdsenv.engineering import diagnosis
    from wdsenv.files import write_atomic
    from wdsenv.problem.problem import load_problem

    loaded = load_problem(problem, shared.names(objectives))
    out = out or Path("results", folder_name(f"{loaded.name}-{agent}-{seed}"))
    for failure in diagnosis.out_of_reach(loaded):
        note(f"warning: even with the largest pipes, {failure}")
    try:
        result = single.solve(
            loaded,
            agent,
            budget,
            seed,
            settings=shared.settings(set_),
            workers=workers,
            out=out,
            overwrite=overwrite,
            progress=True,
        )
    except single.RunFailed as error:
        note(f"error: {error} (the traceback is in {out / 'error.txt'})")
        raise typer.Exit(1) from None
    table = write_report(out)["summary"].only(
        [n for n in HEADLINE if n not in ("HV ratio", "IGD+")]
    )
    shared.print_table(table.columns, table.texts())
    if len(result.X) or result.least_violating:
        x = pick(result, "balanced" if len(result.X) else "least-violating")
        name = "solution.json" if len(result.X) else "least-violating.json"
        write_atomic(
            out / name, json.dumps({"format": SOLUTION_FORMAT} | loaded.decode(x), indent=1)
        )
        heading = "Nothing feasible was found. The least violating design"
        if len(result.X):
            heading = (
                f"The balanced design of the {len(result.X):,} on the front"
                if len(result.X) > 1
                else "The best design"
            )
        typer.echo(f"{heading} is in {out / name}:\n")
        shared.print_assessment(
            diagnosis.assess(loaded, x), diagnosis.audit(loaded, x) if len(result.X) else None
        )
    typer.echo(f"Report: {out / 'report.html'}")
    if result.status == "interrupted":
        note("Interrupted. The same command goes on from here.")
        raise typer.Exit(shared.INTERRUPTED)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the report, tables and figures of a run or a comparison."""
    from experiments.report.writer import write_report

    tables = write_report(folder)
    for table in (tables["summary"].only(HEADLINE), tables["ranking"]):
        shared.print_table(table.columns, table.texts())
    typer.echo(
        f"Report: {folder / 'report.html'}\nFronts: {folder / 'figures'}\n"
        f"Curves: tensorboard --logdir {folder}"
    )
