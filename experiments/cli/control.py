"""train and rollout."""

import json
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import shared
from experiments.cli.shared import AsJson, Overwrite, ProblemName, Settings


def train(
    problem: ProblemName,
    out: Annotated[
        Path, typer.Option(help="The folder for the policy, its checkpoint and curves.")
    ],
    agent: Annotated[str, typer.Option(help="ppo, sac, dqn or sb3.")] = "ppo",
    steps: Annotated[int, typer.Option(help="Periods to train for.")] = 1_000_000,
    minutes: Annotated[
        float | None, typer.Option(help="Stop after this long at the latest.")
    ] = None,
    seed: int = 0,
    demand_noise: Annotated[float, typer.Option(help="Deviation of each period's demand.")] = 0.1,
    daily_noise: Annotated[float, typer.Option(help="Deviation of each day's demand.")] = 0,
    level_noise: Annotated[
        float, typer.Option(help="Share of its range by which a tank's start moves.")
    ] = 0,
    days: Annotated[int, typer.Option(help="Days in an episode.")] = 1,
    recovery_tolerance: Annotated[
        float, typer.Option(help="Share of its range by which a tank may end low.")
    ] = 0.05,
    strict: Annotated[
        bool, typer.Option("--strict", help="Keep the problem's own rule for that.")
    ] = False,
    set_: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Train a pump-control policy. The same command again resumes."""
    from experiments.control import training

    options = {
        "days": days,
        "demand_noise": demand_noise,
        "daily_noise": daily_noise,
        "level_noise": level_noise,
    }
    loaded = training.control_problem(problem, None if strict else recovery_tolerance)
    finished = training.train(
        loaded,
        agent,
        out,
        steps,
        options,
        seed=seed,
        minutes=minutes,
        settings=shared.settings(set_),
        overwrite=overwrite,
        progress=True,
    )
    if not finished:
        shared.note("Interrupted. The same command goes on from here.")
        raise typer.Exit(shared.INTERRUPTED)
    typer.echo(f"Policy: {out}\nCurves: tensorboard --logdir {out}\nNext: wdsenv rollout {out}")


def rollout(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What `wdsenv train` wrote.")],
    days: Annotated[int, typer.Option(min=2, max=100_000, help="Unseen episodes.")] = 100,
    tuning: Annotated[
        int, typer.Option(min=1, help="Episodes to tune each baseline with.")
    ] = 15_000,
    as_json: AsJson = False,
) -> None:
    """Score a policy on unseen days, beside triggers, a fixed schedule and the file's controls."""
    from experiments.control.policy import load_policy
    from experiments.control.rollout import rollout as score
    from wdsenv.files import write_atomic

    report = score(load_policy(folder), days, tuning)
    write_atomic(folder / "rollout.json", json.dumps(report, indent=1))
    if as_json:
        return shared.print_json(report)
    rows = [
        [
            name,
            f"{row['energy_cost']:,.2f}",
            "{:,.2f} to {:,.2f}".format(*row["energy_cost_interval"]),
            f"{row['share_without_violation']:.0%}",
            "{:.0%} to {:.0%}".format(*row["share_interval"]),
        ]
        for name, row in report["controllers"].items()
    ]
    shared.print_table(
        [f"{days} unseen days", "energy cost", "95% interval", "no violation", "95% interval"], rows
    )
    if report["tank_recovery"] is not None:
        typer.echo(
            f"For all, a tank may end {report['tank_recovery']:.0%} of its range below its start."
        )
    if report["tank_closure"] is not None:
        typer.echo(
            f"For all, a tank must end within {report['tank_closure']:.0%} of its starting level."
        )
