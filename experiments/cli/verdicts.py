"""How the terminal shows designs beside today's network, and what verification found."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import typer

from experiments.cli.shared import figure, print_table

if TYPE_CHECKING:
    from experiments.runs.result import Result
    from wdsenv.engineering.verdict import Verdict

STAGE_PHRASES = {
    "loadings": "under every loading",
    "one-minute step": "at a one-minute step",
    "week": "over a week",
}


def print_designs(result: Result, designs: dict[str, dict[str, float]], passed: bool) -> None:
    """Print some designs' objectives beside today's, with what each saves.

    Args:
        result: The run.
        designs: Each column's heading and objectives.
        passed: Whether these designs have passed verification.
    """
    from experiments.fronts.choosing import cost_column

    names, baseline = result.objective_names, result.baseline
    columns = {
        heading: [figure(objectives[name]) for name in names]
        for heading, objectives in (
            designs | ({"today": baseline["objectives"]} if baseline else {})
        ).items()
    }
    rows = [[name, *(cells[k] for cells in columns.values())] for k, name in enumerate(names)]
    cost = names[cost_column(names)]
    if passed and baseline and "cost" in cost and (today := baseline["objectives"][cost]) > 0:
        savings = (today - objectives[cost] for objectives in designs.values())
        rows.append(["saving", *(f"{figure(s)} ({s / today:.1%})" for s in savings), ""])
    if passed:
        today_holds = (
            baseline and baseline["feasible"] and (not result.today or result.today.passed)
        )
        today_cell = ["yes" if today_holds else "no"] if baseline else []
        rows.append(["feasible", *["yes"] * len(designs), *today_cell])
    print_table(["", *columns], rows)


def print_verdict(verdict: Verdict, skipped_stages: tuple[str, ...] = ()) -> None:
    """Print a design's failures or, if it has none, its tightest margin in each constraint.

    Args:
        verdict: What `verify` found.
        skipped_stages: Those whose failures have been printed already.
    """
    for failure in verdict.failures:
        if failure.stage not in skipped_stages or failure.constraint == "tank_emptied":
            typer.echo(str(failure))
    if not verdict.passed:
        return
    phrases = [STAGE_PHRASES[stage] for stage in verdict.stages]
    if verdict.levels and STAGE_PHRASES["week"] not in phrases:  # a loading lasts the week
        phrases.append(STAGE_PHRASES["week"])
    together = " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))
    typer.echo(f"Verified {together}.")
    margins = sorted(
        (c for c in verdict.checks if c.margin is not None), key=lambda c: -(c.margin or 0)
    )
    for check in {check.constraint: check for check in margins}.values():
        typer.echo(f"  {check}")


def print_rows(rows: list[dict[str, Any]]) -> None:
    """Print records that share their keys, as a table.

    Args:
        rows: The records. Nothing is printed if there are none.
    """

    def cell(value: object) -> str:
        return figure(value) if isinstance(value, float) else "" if value is None else str(value)

    if rows:
        print_table(list(rows[0]), [[cell(value) for value in row.values()] for row in rows])
