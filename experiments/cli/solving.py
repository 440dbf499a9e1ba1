"""list, solve and report."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli import shared, verdicts
from experiments.cli.shared import Objectives, Overwrite, ProblemName, Settings, Threads, note

if TYPE_CHECKING:
    from experiments.runs.result import Result
    from wdsenv.problem.problem import Problem

SOLUTION_FILES = ("solution.json", "unverified.json", "least-violating.json")
NOTABLY = 0.995  # a rejected design is mentioned if it costs less than this share of the cheapest
CONTEST_ONLY = ("HV ratio", "IGD+")  # columns that mean nothing for a single run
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
        str | None,
        typer.Option(
            help="See `wdsenv list`, or name module:Class. By default memetic, after an opening "
            "by a specialist where one applies."
        ),
    ] = None,
    objectives: Objectives = None,
    budget: Annotated[
        int | None, typer.Option(help="Evaluations. By default 20,000, or fewer for long runs.")
    ] = None,
    seed: int = 0,
    workers: Threads = 1,
    out: Annotated[Path | None, typer.Option(help="By default results/PROBLEM-AGENT-SEED.")] = None,
    set_: Settings = None,
    overwrite: Overwrite = False,
    screening: Annotated[
        bool, typer.Option(help="Search on fast approximate scores, where the problem allows it.")
    ] = True,
    verify: Annotated[
        bool, typer.Option(help="Verify finalists at a one-minute step and over a week.")
    ] = True,
) -> None:
    """Search for a problem's best designs and verify them. The same command again resumes."""
    from experiments.report.writer import write_report
    from experiments.runs import defaults, single
    from experiments.runs.experiment import folder_name
    from wdsenv.engineering import diagnosis
    from wdsenv.problem.problem import load_problem

    loaded = load_problem(problem, shared.names(objectives))
    out = out or Path("results", folder_name(f"{loaded.name}-{agent or defaults.AGENT}-{seed}"))
    # Where tanks feed one another, the largest pipes may fail although smaller ones hold.
    if not loaded.evaluate(loaded.space.start).feasible[0]:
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
            screening=screening,
            verify=verify,
        )
    except single.RunFailed as error:
        note(f"error: {error} (the traceback is in {out / 'error.txt'})")
        raise typer.Exit(1) from None
    file = _write_solution(result, loaded, out)
    summary = write_report(out)["summary"].only([n for n in HEADLINE if n not in CONTEST_ONLY])
    if result.recommended is not None:
        shared.print_table(summary.columns, summary.texts())
    for sentence in result.notes:
        typer.echo(sentence)
    if result.screened:
        typer.echo("The search was screened (see --no-screening). EPANET scored all that follows.")
    if file:
        _print_outcome(result, loaded, file)
    typer.echo(f"Report: {out / 'report.html'}")
    if result.status == "interrupted":
        note("Interrupted. The same command goes on from here.")
        raise typer.Exit(shared.INTERRUPTED)


def _write_solution(result: Result, problem: Problem, out: Path) -> Path | None:
    """Store the design that the run puts forward, under a name that says how far it holds."""
    from experiments.analysis.choice import pick
    from wdsenv.decisions.plan import SOLUTION_FORMAT
    from wdsenv.files import write_atomic

    for name in SOLUTION_FILES:  # of an earlier run, or an earlier part of this one
        (out / name).unlink(missing_ok=True)
    if not (len(result.X) or result.least_violating):
        return None
    passed, unverified, violating = (out / name for name in SOLUTION_FILES)
    if not len(result.X):
        file, x = violating, pick(result, "least-violating")
    elif result.recommended is None and result.verdict:
        file, x = unverified, pick(result, "cheapest")
    else:
        file, x = passed, pick(result, "balanced")
    write_atomic(file, json.dumps({"format": SOLUTION_FORMAT} | problem.decode(x), indent=1))
    return file


def _print_outcome(result: Result, problem: Problem, file: Path) -> None:
    from experiments.analysis.choice import pick
    from wdsenv.engineering import diagnosis

    def objectives(rule: str) -> dict[str, float]:
        row = (pick(result, rule) == result.X).all(axis=1).argmax()
        return dict(zip(result.objective_names, result.objectives[row].tolist()))

    if result.recommended is not None:
        return _print_recommendation(result, problem, file, objectives("cheapest"))
    if not len(result.X):
        typer.echo(f"Nothing feasible was found. The least violating design is in {file}:\n")
        report = diagnosis.assess(problem, pick(result, "least-violating"))
        verdicts.print_designs(result, {"least violating": report["objectives"]}, passed=False)
        typer.echo("\n".join(report["failures"]))
    elif result.verdict:
        typer.echo(
            "No design passed verification, so none is recommended. The cheapest, which holds only "
            f"at the problem's own step and duration, is in {file}:\n"
        )
        verdicts.print_designs(result, {"unverified": objectives("cheapest")}, passed=False)
        verdicts.print_verdict(result.verdict)
    else:
        typer.echo(
            f"Not verified: the balanced design, in {file}, has been run only at the problem's own "
            "step and duration. `wdsenv export` verifies what it writes.\n"
        )
        verdicts.print_designs(result, {"unverified": objectives("balanced")}, passed=False)


def _print_recommendation(
    result: Result, problem: Problem, file: Path, cheapest: dict[str, float]
) -> None:
    from experiments.fronts.choosing import cost_column
    from wdsenv.engineering.diagnosis import assess
    from wdsenv.engineering.verification import verify

    assert result.recommended is not None
    x, best = result.X[result.recommended], result.front[result.recommended]["objectives"]
    verdict, designs = result.verdict or verify(problem, x), {"recommended": best}
    if verdict.minute_objectives:
        designs["at a 1-minute step"] = verdict.minute_objectives
    if cheapest != best:
        designs["cheapest"] = cheapest
    among = f" of the {len(result.X):,} on the front" if len(result.X) > 1 else ""
    if result.baseline and (x == problem.encode({})).all():
        typer.echo("The search found nothing to recommend over the network as it is today.")
    typer.echo(f"The recommended design{among} is in {file}:\n")
    verdicts.print_designs(result, designs, passed=True)
    verdicts.print_verdict(verdict)
    if any(case.loading.breaks for case in problem.cases):
        shared.print_cut_offs(assess(problem, x)["cut_off"])
    cost = result.objective_names[cost_column(result.objective_names)]
    if cheaper := [d for d in result.rejected if d["objectives"][cost] < NOTABLY * cheapest[cost]]:
        least = min(cheaper, key=lambda design: design["objectives"][cost])
        typer.echo(
            f"A finalist with {cost} {shared.figure(least['objectives'][cost])} was rejected: "
            f"{least['failures'][0]}."
        )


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
