"""train and rollout."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli import shared
from experiments.cli.shared import AsJson, Objectives, Overwrite, ProblemName, Settings

if TYPE_CHECKING:
    from wdsenv.control.task import Task

Series = Annotated[
    str | None,
    typer.Option(help="measured or generated; by default measured, if they can be read."),
]
Events = Annotated[
    str | None, typer.Option(help="Any of burst, pump_failure and fire, separated by commas.")
]
Mismatch = Annotated[
    float, typer.Option(help="The share by which the plant is worse than its file.")
]
# The defaults of the flags that belong to the operation environment.
DEMAND_NOISE, RECOVERY_TOLERANCE = 0.1, 0.05


def train(
    problem: ProblemName,
    out: Annotated[
        Path, typer.Option(help="The folder for the policy, its checkpoint and curves.")
    ],
    agent: Annotated[
        str | None,
        typer.Option(
            help="For a control task search (the default with on/off pumps), gradient (with "
            "speeds), imitation, triggers or schedule; "
            "ppo (the default otherwise), sac, dqn or sb3."
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Periods to train for.")] = None,
    minutes: Annotated[
        float | None, typer.Option(help="Stop after this long at the latest.")
    ] = None,
    seed: int = 0,
    demand_noise: Annotated[
        float | None,
        typer.Option(help=f"One day: deviation of each period's demand ({DEMAND_NOISE})."),
    ] = None,
    daily_noise: Annotated[
        float, typer.Option(help="One day: deviation of each day's demand.")
    ] = 0,
    level_noise: Annotated[
        float, typer.Option(help="One day: share of its range by which a tank's start moves.")
    ] = 0,
    days: Annotated[int | None, typer.Option(help="Days in an episode.")] = None,
    recovery_tolerance: Annotated[
        float | None,
        typer.Option(
            help=f"One day: share of its range that a tank may end low ({RECOVERY_TOLERANCE})."
        ),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="One day: keep the problem's own rule for that.")
    ] = False,
    set_: Settings = None,
    overwrite: Overwrite = False,
    series: Series = None,
    events: Events = None,
    mismatch: Mismatch = 0,
    objectives: Objectives = None,
) -> None:
    """Train a pump-control policy. The same command again resumes.

    A file with a [control] table is a control task. Any other operation problem, and any file that
    is given a flag marked "One day", is trained on its own day with noise.
    """
    from experiments.control import searching, training
    from wdsenv.control.task import is_task
    from wdsenv.problem.source import Source

    settings, options = shared.settings(set_), _conditions(events, mismatch)
    one_day = daily_noise or level_noise or strict or {demand_noise, recovery_tolerance} != {None}
    subject: Any
    if is_task(Source.find(problem)) and not one_day:
        subject = _task(problem, series, shared.names(objectives))
        agent = agent or searching.usual_agent(subject)
        if days is not None and agent in searching.SEARCHES:
            settings["episode_days"] = days
        elif days is not None:
            options["days"] = days
    elif options or series or objectives:
        raise typer.BadParameter(
            "--series, --events, --mismatch and --objectives need a control task"
        )
    else:
        tolerance = RECOVERY_TOLERANCE if recovery_tolerance is None else recovery_tolerance
        subject = training.control_problem(problem, None if strict else tolerance)
        options = {
            "days": 1 if days is None else days,
            "demand_noise": DEMAND_NOISE if demand_noise is None else demand_noise,
            "daily_noise": daily_noise,
            "level_noise": level_noise,
        }
    finished = training.train(
        subject,
        agent or "ppo",
        out,
        steps,
        options,
        seed=seed,
        minutes=minutes,
        settings=settings,
        overwrite=overwrite,
        progress=True,
    )
    if not finished:
        shared.note("Interrupted. The same command goes on from here.")
        raise typer.Exit(shared.INTERRUPTED)
    typer.echo(f"Policy: {out}\nCurves: tensorboard --logdir {out}\nNext: wdsenv rollout {out}")


def rollout(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="TASK_OR_FOLDER", help="A control task, or what `wdsenv train` wrote."
        ),
    ],
    days: Annotated[
        int | None, typer.Option(min=2, max=100_000, help="Unseen days, in place of --weeks.")
    ] = None,
    tuning: Annotated[
        int | None, typer.Option(min=1, help="Episodes to tune each baseline with.")
    ] = None,
    as_json: AsJson = False,
    controllers: Annotated[
        str | None,
        typer.Option(
            help="Any of policy, mpc, triggers, schedule, file, hindsight and module:Class."
        ),
    ] = None,
    weeks: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="Test episodes; by default all.")
    ] = None,
    series: Series = None,
    events: Events = None,
    mismatch: Mismatch = 0,
    split: Annotated[str | None, typer.Option(help="test, validation or training.")] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the report.")] = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Import the modules that the policy names.")
    ] = False,
) -> None:
    """Judge controllers on the same unseen weeks, and write a report."""
    from experiments.control.policy import load_policy
    from experiments.control.rollout import rollout as judge
    from experiments.control.table import caption, table
    from experiments.runs.display import progress_bar
    from wdsenv.benchmarks import problem_names
    from wdsenv.errors import InputError
    from wdsenv.files import write_atomic

    is_policy = (folder / "policy.json").is_file()
    if not is_policy and (str(folder) in problem_names() or folder.is_file()):
        subject = task = _task(str(folder), series, None)
        out = out or Path("results", f"{task.name}-rollout")
    elif is_policy or folder.is_dir():
        subject = load_policy(folder, trust, series)
        task, out = subject.task, out or folder
    else:
        raise InputError(f"{folder}: is no control task, and no folder with a policy.json")
    count = days or (weeks and 7 * weeks)
    if task:
        count = weeks or (days and -(-days // task.spec.days))
    conditions = _conditions(events, mismatch) | ({"split": split} if split else {})
    with progress_bar("tuning and playing", 100, True) as show:
        names = shared.names(controllers)
        report = judge(
            subject, count, tuning, names, out, lambda done: show(int(100 * done)), **conditions
        )
    write_atomic(out / "rollout.json", json.dumps(report, indent=1))
    if as_json:
        shared.print_json(report)
    elif task:
        shared.print_table(*table(report))
        typer.echo(f"{caption(report)}\nReport: {out / 'rollout.html'}")
    else:
        _print_days(report)


def _conditions(events: str | None, mismatch: float) -> dict[str, Any]:
    given = {"events": shared.names(events), "mismatch": mismatch}
    return {key: value for key, value in given.items() if value}


def _task(name: str, series: Any, objectives: list[str] | None) -> "Task":
    """The task, on its measured series unless others are asked for or they are not at hand."""
    from wdsenv.control.task import load_task
    from wdsenv.errors import InputError

    task = load_task(name, objectives, series=series)
    if series is None and task.series == "generated" and task.spec.has_measured_series:
        try:
            return load_task(task, series="measured")
        except InputError as error:
            shared.note(f"Using the generated series, since the measured ones failed. {error}")
    return task


def _print_days(report: dict[str, Any]) -> None:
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
    columns = ["energy cost", "95% interval", "no violation", "95% interval"]
    shared.print_table([f"{report['days']} unseen days", *columns], rows)
    if report["tank_recovery"] is not None:
        typer.echo(
            f"For all, a tank may end {report['tank_recovery']:.0%} of its range below its start."
        )
    if report["tank_closure"] is not None:
        typer.echo(
            f"For all, a tank must end within {report['tank_closure']:.0%} of its starting level."
        )
