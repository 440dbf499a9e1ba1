"""The leaderboard page, and the record designs behind it."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.analysis.contest import Contest, load_contests
from experiments.fronts.indicators import clearly_dominated
from experiments.report.tables import Cell, Table, shown
from experiments.runs.result import Result
from wdsenv.decisions.plan import SOLUTION_FORMAT
from wdsenv.engineering.diagnosis import audit
from wdsenv.files import write_atomic

COST_MARGIN, RESILIENCE_MARGIN = 1e-4, 2e-4
HEAD = """# Leaderboard

`make leaderboard` runs the experiments `leaderboard`, `records` and `all-agents`, and writes this
page. Values are medians over seeds, with the lowest and highest in brackets. Best is the first
objective. A ratio marked * is to the best of these runs, since no front is published. Seconds are
one run's wall time while other work shares the machine, which [Performance](performance.md) names,
so they are rough.
"""


def _spread(values: np.ndarray, mark: str = "") -> str:
    low, middle, high = (shown(float(f(values))) for f in (np.min, np.median, np.max))
    return middle + mark if low == high else f"{middle}{mark} ({low} to {high})"


def _scores(title: str, contests: Sequence[Contest]) -> Table:
    rows: list[list[Cell]] = []
    for contest in contests:
        for label in contest.losses():
            best, published = contest.column(label, "best"), contest.reference.best
            ratio = _spread(
                contest.column(label, "ratio"), "" if contest.reference.scaling else "*"
            )
            rounded = best.round(0 if isinstance(published, int) else 2)  # as it is published
            reached = f"{(rounded <= published).sum()}/{len(best)}" if published else None
            rows.append(
                [
                    contest.name,
                    label,
                    f"{contest.runs[label][0].budget:,}",
                    f"{np.isfinite(best).sum()}/{len(best)}",
                    ratio if contest.several else None,
                    _spread(best * contest.signs[0]),
                    published,
                    reached,
                    round(float(np.median(contest.column(label, "seconds")))),
                ]
            )
    columns = [
        "problem",
        "agent",
        "budget",
        "feasible",
        "HV ratio",
        "best",
        "published",
        "reached",
        "seconds",
    ]
    return Table(title, columns, rows)


def _against_published(contests: Sequence[Contest]) -> Table:
    rows: list[list[Cell]] = []
    longest = {c.name: c for c in sorted(contests, key=lambda c: c.first.budget)}
    for contest in (longest[name] for name in dict.fromkeys(c.name for c in contests)):
        known = contest.reference.points if contest.published is None else contest.published
        if known is None:
            continue

        label = next(iter(contest.losses()))
        run = contest.typical(label)
        ours = run.objectives * contest.signs
        margins, own_margins = (
            0 * points
            if contest.published is None
            else points * (COST_MARGIN, 0) + (0, RESILIENCE_MARGIN)
            for points in (known, ours)
        )
        beaten = clearly_dominated(ours, known, own_margins)
        rows.append(
            [
                contest.name,
                label,
                run.budget,
                len(known),
                clearly_dominated(known, ours, margins),
                len(ours),
                len(ours) - beaten,
            ]
        )
    columns = [
        "problem",
        "agent",
        "budget",
        "published points",
        "that ours dominate",
        "our points",
        "that none dominates",
    ]
    note = (
        "The leading agent's median run at the largest budget. Against a published front,\n"
        "domination counts only by more than 0.01% in cost or 0.0002 in resilience."
    )
    return Table("Against the published points", columns, rows, note)


def _records(contests: Sequence[Contest], folder: Path) -> Table:
    """Each problem's best design in its first objective, written as a solution file."""
    best: dict[str, Result] = {}
    for run in (run for contest in contests for runs in contest.runs.values() for run in runs):
        rival = best.get(run.source.name)
        if len(run.X) and (
            not rival or run.signs[0] * (run.objectives[0, 0] - rival.objectives[0, 0]) < 0
        ):
            best[run.source.name] = run
    rows: list[list[Cell]] = []
    for name, run in best.items():
        problem = run.load_problem()
        sections = {"format": SOLUTION_FORMAT} | problem.decode(run.X[0])
        write_atomic(folder / f"{name}.json", json.dumps(sections) + "\n")
        replay = audit(problem, run.X[0])
        verdict = next(iter(replay["failures"]), "feasible") if replay else None
        link = f"[{name}]({folder.name}/{name}.json)"
        rows.append(
            [link, run.objective_names[0], f"{run.objectives[0, 0]:,.2f}", run.label, verdict]
        )
    note = f"Confirm one with `wdsenv evaluate hanoi docs/{folder.name}/hanoi.json`."
    return Table(
        "Record designs",
        ["problem", "objective", "value", "agent", "at a one-minute step"],
        rows,
        note,
    )


def write_leaderboard(folders: Sequence[Path], page: Path, records: Path) -> None:
    comparisons = [load_contests(folder) for folder in folders]
    contests = [contest for _, own in comparisons for contest in own]
    tables = [_scores(*comparison) for comparison in comparisons]
    tables += [_against_published(contests), _records(contests, records)]
    parts = (f"\n## {t.title}\n\n" + f"{t.note}\n\n" * bool(t.note) + t.markdown() for t in tables)
    write_atomic(page, HEAD + "".join(parts))
