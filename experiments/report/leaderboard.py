"""The leaderboard: its page, picture and CSV file, and the record designs behind it."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.analysis.contest import Contest, load_contests
from experiments.fronts.indicators import clearly_dominated
from experiments.fronts.references import reference_for
from experiments.report.standings import picture, standings
from experiments.report.tables import Cell, Table, runs, shown
from experiments.runs.storage import read_versioned
from wdsenv.arrays import Floats
from wdsenv.benchmarks import problem_names
from wdsenv.decisions.plan import SOLUTION_FORMAT
from wdsenv.engineering.diagnosis import audit
from wdsenv.errors import InputError
from wdsenv.files import read_json, write_atomic
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.problem.source import Source

# The published fronts were scored by EPANET 2.0 with rounded prices, which moves them this much.
COST_MARGIN, RESILIENCE_MARGIN = 1e-4, 2e-4
MAX_SOLUTION_MB = 100

OPENING = """# Leaderboard

On each problem, every agent has the same budget of evaluations and the same scores of each design.
Any agent may also read heads and flows, as `memetic` does and the genetic algorithms do not. The
ratio compares the hypervolume of a run's front with that of the front of Wang et al. (2015) or,
where none is published, of all these runs together. Each figure is the median over seeds, averaged
over the problems. A run without a feasible design counts as 0, so one hard problem can decide a
mean: the picture has each problem.

{standings}
![Each agent's ratio, EPANET runs and seconds on each problem]({stem}.png)

A mark is the median over seeds, and its line reaches the worst and the best. One evaluation can
take many EPANET runs, one for each loading and each hour of an outage, or none where it is
[screened](experiments.md#screening). [{stem}.csv]({stem}.csv) has every run of every agent.

## How it was measured

These commands made this page. `make leaderboard` makes it anew, from the full experiments
`leaderboard`, `records` and `all-agents`, whose files give each agent's settings. Seconds are a
run's wall time on the machine that [Performance](performance.md) names.

```text
{commands}
```

{conditions}
"""


class Comparison(NamedTuple):
    """A folder of runs."""

    folder: Path
    title: str
    contests: list[Contest]


def write_leaderboard(folders: Sequence[Path], page: Path, records: Path) -> None:
    """Write the page, with a picture and a CSV file of the same name beside it.

    Args:
        folders: Finished comparisons. The first gives the opening table and the picture.
        page: The Markdown file.
        records: The folder of each problem's best solution. One that is there already stays
            unless these runs have beaten it.

    Raises:
        InputError: If a folder holds no runs, or a run that has not finished.
    """
    comparisons = [Comparison(folder, *load_contests(folder)) for folder in folders]
    for comparison in comparisons:
        _check_finished(comparison)
    contests = [contest for comparison in comparisons for contest in comparison.contests]
    commands = [*filter(None, map(_command, folders))]
    commands.append(
        f"wdsenv leaderboard {' '.join(folder.as_posix() for folder in folders)} "
        f"--page {page.as_posix()} --records {records.as_posix()}"
    )
    text = OPENING.format(
        standings=standings(comparisons[0].contests).markdown(),
        stem=page.stem,
        commands="\n".join(commands),
        conditions="\n".join(map(_conditions, comparisons)),
    )
    longest = _longest(contests)
    for table in (
        _against_published_best(longest),
        _against_published_points(longest),
        _records(contests, records, page),
        _sources(longest, records),
    ):
        if table.rows:
            text += f"\n## {table.title}\n\n{table.note}\n\n{table.markdown()}"
    write_atomic(page.with_suffix(".png"), picture(comparisons[0].contests))
    write_atomic(page.with_suffix(".csv"), _details(comparisons).csv())
    write_atomic(page, text)


def _check_finished(comparison: Comparison) -> None:
    """A run that stopped early would be ranked as if it had had its budget."""
    for run in (run for c in comparison.contests for own in c.runs.values() for run in own):
        if run.status != "finished":
            raise InputError(
                f"{comparison.folder}: {run.label} on {run.problem}, seed {run.seed}, is "
                f"{run.status}. Run its comparison again"
            )


def _command(folder: Path) -> str | None:
    listing = folder / "comparison.json"
    command = read_versioned(listing).get("command") if listing.exists() else None
    return command and f"{command} --out {folder.as_posix()}"


def _conditions(comparison: Comparison) -> str:
    """A line on a comparison's budgets, seeds and screening."""

    def span(values: list[int]) -> str:
        return " to ".join(f"{value:,}" for value in sorted({min(values), max(values)}))

    groups = [own for contest in comparison.contests for own in contest.runs.values()]
    budgets, seeds = span([own[0].budget for own in groups]), span([len(own) for own in groups])
    screened = any(own[0].screened for own in groups)
    return (
        f"- {comparison.title}: {budgets} evaluations a run, {seeds} seed{'s' * (seeds != '1')}, "
        f"{'screened where that applies' if screened else 'without screening'}."
    )


def _details(comparisons: Sequence[Comparison]) -> Table:
    tables = [runs(comparison.contests) for comparison in comparisons]
    rows: list[list[Cell]] = [
        [comparison.folder.name, *row]
        for comparison, table in zip(comparisons, tables)
        for row in table.rows
    ]
    return Table("Runs", ["comparison", *tables[0].columns], rows)


def _longest(contests: Sequence[Contest]) -> list[Contest]:
    """Of the contests of one name, that with the largest budget."""
    longest = {c.name: c for c in sorted(contests, key=lambda c: c.first.budget)}
    return [longest[name] for name in dict.fromkeys(c.name for c in contests)]


def _spread(values: Floats) -> str:
    low, middle, high = (shown(float(f(values))) for f in (np.min, np.median, np.max))
    return middle if low == high else f"{middle} ({low} to {high})"


def _against_published_best(contests: Sequence[Contest]) -> Table:
    """Runs on the first objective alone if there are any, or else the leading agent's fronts."""
    alone = {contest.first.source.name for contest in contests if not contest.several}
    rows: list[list[Cell]] = []
    for contest in contests:
        reference = contest.reference
        if reference.best is None or (contest.several and contest.first.source.name in alone):
            continue
        for label in list(contest.losses())[: 1 if contest.several else None]:
            best = contest.column(label, "best")
            rows.append(
                [
                    contest.name,
                    label,
                    f"{contest.runs[label][0].budget:,}",
                    f"{np.isfinite(best).sum()}/{len(best)}",
                    _spread(contest.column(label, "ratio")) if reference.scaling else None,
                    _spread(best * contest.signs[0]),
                    reference.best,
                    f"{reference.reached(best).sum()}/{len(best)}",
                    np.median(contest.column(label, "epanet_runs")).round(),
                    np.median(contest.column(label, "seconds")).round(),
                ]
            )
    columns = ["problem", "agent", "budget", "feasible", "HV ratio", "best", "published", "reached"]
    note = (
        "Best is the first objective: the median over seeds, with the lowest and highest in\n"
        "brackets. Reached counts the seeds that are as good as the published figure."
    )
    title = "Against the strongest published figure"
    return Table(title, [*columns, "EPANET runs", "seconds"], rows, note)


def _sources(contests: Sequence[Contest], records: Path) -> Table:
    references = {name: reference_for(Source.find(name)) for name in _with_record(records)}
    references |= {contest.first.source.name: contest.reference for contest in contests}
    rows: list[list[Cell]] = [
        [name, reference.source or None, reference.unconfirmed or None]
        for name, reference in references.items()
        if reference.source or reference.unconfirmed
    ]
    note = (
        "An unconfirmed figure could not be checked in its source, so no record is claimed\n"
        "against it. Later papers also claim better fronts than Wang et al.'s, without their files."
    )
    columns = ["problem", "source of the published figure", "unconfirmed"]
    return Table("Sources", columns, rows, note)


def _against_published_points(contests: Sequence[Contest]) -> Table:
    rows: list[list[Cell]] = []
    for contest in contests:
        published = contest.reference.designs_by_source()
        if contest.published is not None:
            published = {"Wang et al. (2015)": contest.published}
        for source, known in published.items():
            label = next(iter(contest.losses()))
            run = contest.typical(label)
            ours = run.objectives * contest.signs
            margins, own_margins = (
                0 * points
                if contest.published is None
                else points * (COST_MARGIN, 0) + (0, RESILIENCE_MARGIN)
                for points in (known, ours)
            )
            beaten = clearly_dominated(known, ours, margins)
            unbeaten = len(ours) - clearly_dominated(ours, known, own_margins)
            counts = len(known), beaten, len(ours), unbeaten
            rows.append([contest.name, label, run.budget, source, *counts])
    columns = ["source", "its points", "that ours dominate", "our points", "that none dominates"]
    note = (
        "This is the leading agent's median run at the largest budget. Against a published front,\n"
        "domination counts only by more than 0.01% in cost or 0.0002 in resilience."
    )
    return Table(
        "Against the published points", ["problem", "agent", "budget", *columns], rows, note
    )


def _with_record(folder: Path) -> list[str]:
    """The built-in problems that have a solution file in the folder."""
    return [name for name in problem_names() if (folder / f"{name}.json").exists()]


class Record(NamedTuple):
    """A feasible design that may be a problem's record. The least in this order is the best."""

    fails_finer_step: bool
    loss: float
    found_by: str
    verdict: str | None
    solution: str


def _records(contests: Sequence[Contest], folder: Path, page: Path) -> Table:
    """Each problem's best design in its first objective, written as a solution file."""
    rows: list[list[Cell]] = []
    every_run = [run for contest in contests for own in contest.runs.values() for run in own]
    solved = [run.source.name for run in every_run if len(run.X)]
    for name in dict.fromkeys([*_with_record(folder), *solved]):
        own = [run for run in every_run if run.source.name == name and len(run.X)]
        best = min(own, key=lambda run: run.signs[0] * run.objectives[0, 0], default=None)
        problem = best.load_problem() if best else load_problem(name)
        path, solutions = folder / f"{name}.json", {}
        if best:
            solutions[best.label] = {"format": SOLUTION_FORMAT} | problem.decode(best.X[0])
        if path.exists():
            solutions["an earlier run"] = read_json(path, MAX_SOLUTION_MB)
        candidates = filter(None, (_record(problem, *pair) for pair in solutions.items()))
        if not (record := min(candidates, key=lambda record: record[:2], default=None)):
            continue
        if best and record.found_by == best.label:
            write_atomic(path, record.solution)
        rows.append(
            [
                f"[{name}]({Path(os.path.relpath(path, page.parent)).as_posix()})",
                problem.objective_names[0],
                f"{record.loss * problem.evaluator.signs[0]:,.2f}",
                reference_for(problem.source).best,
                record.found_by,
                record.verdict,
            ]
        )
    note = (
        "A design that holds at a one-minute step is preferred to a cheaper one that does not.\n"
        "Each was scored anew for this page.\n"
        f"Confirm one with `wdsenv evaluate PROBLEM {folder.as_posix()}/PROBLEM.json`."
    )
    columns = ["problem", "objective", "value", "published", "found by", "at a one-minute step"]
    return Table("Record designs", columns, rows, note)


def _record(problem: Problem, found_by: str, solution: dict) -> Record | None:
    """None if the solution is infeasible, or no longer fits the problem."""
    try:
        problem, x = problem.narrowed(problem.encode(solution))
    except InputError:
        return None
    scores = problem.evaluate(x)
    if not scores.feasible[0]:
        return None
    replay = audit(problem, x)
    verdict = next(iter(replay["failures"]), "feasible") if replay else None
    loss = scores.objectives[0, 0] * problem.evaluator.signs[0]
    fails = bool(replay and replay["failures"])
    return Record(fails, loss, found_by, verdict, json.dumps(solution) + "\n")
