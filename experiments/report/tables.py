"""A comparison's tables, and their forms as CSV, LaTeX and Markdown."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np

from experiments.analysis import statistics
from experiments.analysis.contest import TARGET_GAP, Contest, Measures
from wdsenv.files import inert

Cell = str | float | None
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


def shown(cell: Cell) -> str:
    """A cell as a reader sees it.

    Args:
        cell: Text, a number or None.

    Returns:
        The text itself, a rounded number, or "-" for what is missing or not finite.
    """
    if isinstance(cell, str):
        return cell
    if cell is None or not math.isfinite(cell):
        return "-"
    return (
        f"{cell:,.0f}"
        if abs(cell) >= 1e4 or cell == round(cell)
        else f"{cell:,.{2 if abs(cell) >= 10 or cell == round(cell, 2) else 4}f}"
    )


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers under named columns, with a note to print below them."""

    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""

    def texts(self) -> list[list[str]]:
        """The rows as a reader sees them."""
        return [[shown(cell) for cell in row] for row in self.rows]

    def only(self, columns: Sequence[str]) -> "Table":
        """The table with fewer columns.

        Args:
            columns: The names of those to keep.

        Returns:
            Those of them that hold any value.
        """
        kept = [
            k
            for k, name in enumerate(self.columns)
            if name in columns and any(row[k] is not None for row in self.rows)
        ]
        return Table(
            self.title,
            [self.columns[k] for k in kept],
            [[row[k] for k in kept] for row in self.rows],
            self.note,
        )

    def csv(self) -> bytes:
        """The table for a spreadsheet, at full precision. No text can act as a formula."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(self.columns)
        writer.writerows(map(inert, row) for row in self.rows)
        return text.getvalue().encode("utf-8-sig")

    def latex(self) -> str:
        """The table as a LaTeX tabular."""
        head, *body = (
            " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in row) + r" \\"
            for row in (self.columns, *self.texts())
        )
        sides = "".join(
            "l" if any(isinstance(row[k], str) for row in self.rows) else "r"
            for k in range(len(self.columns))
        )
        return "\n".join(
            [
                rf"\begin{{tabular}}{{{sides}}}",
                r"\hline",
                head,
                r"\hline",
                *body,
                r"\hline",
                "\\end{tabular}\n",
            ]
        )

    def markdown(self) -> str:
        """The table in Markdown."""
        rows = (
            [re.sub(r"([|<>\\])", r"\\\1", cell) for cell in row]
            for row in (self.columns, ["---"] * len(self.columns), *self.texts())
        )
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def summary(contests: Sequence[Contest]) -> Table:
    """A row for each problem and agent, the best agent first.

    Args:
        contests: The runs on each problem.

    Returns:
        Medians over seeds, with intervals where there are enough seeds.
    """
    rows: list[list[Cell]] = []
    for contest in contests:
        for label in contest.losses():
            own = {f.name: contest.column(label, f.name) for f in fields(Measures)}
            own["best"] *= contest.signs[0]
            median = {name: float(np.median(values)) for name, values in own.items()}
            runs, several = len(own["best"]), contest.several
            rows.append(
                [
                    contest.name,
                    label,
                    f"{np.isfinite(own['best']).sum()}/{runs}",
                    *(
                        [
                            median["ratio"],
                            *statistics.median_interval(own["ratio"]),
                            median["igd_plus"],
                        ]
                        if several
                        else [None] * 4
                    ),
                    median["best"],
                    *statistics.median_interval(own["best"]),
                    contest.reference.best,
                    median["first_feasible"],
                    median["to_target"],
                    f"{np.isfinite(own['to_target']).sum()}/{runs}",
                    median["evaluations"],
                    median["epanet_runs"],
                    median["seconds"],
                ]
            )
    columns = [
        "problem",
        "agent",
        "feasible",
        "HV ratio",
        "ratio low",
        "ratio high",
        "IGD+",
        "best",
        "best low",
        "best high",
        "published",
        "to feasible",
        "to target",
        "on target",
        "evaluations",
        "EPANET runs",
        "seconds",
    ]
    note = (
        "Medians over seeds. Low and high bound the true median with a chance of at least 95%; "
        f"they need {statistics.MIN_SEEDS} seeds or more. "
        f"Best is the first objective. The target is within {TARGET_GAP:.0%} of the published "
        "best, or else of the best found here. "
        "A run that found nothing feasible counts as the worst."
    )
    return Table("Summary", columns, rows, note)


def ranking(contests: Sequence[Contest]) -> Table:
    """The agents' mean ranks over the problems.

    Args:
        contests: The runs on each problem.

    Returns:
        A row for each agent, the best first.
    """
    medians = [
        {label: float(np.median(v)) for label, v in contest.losses().items()}
        for contest in contests
    ]
    rows: list[list[Cell]] = [
        [agent, *pair] for agent, pair in statistics.mean_ranks(medians).items()
    ]
    note = "By median hypervolume ratio, or by the median value where there is one objective."
    return Table("Ranking", ["agent", "mean rank", "problems"], rows, note)


def tests(contests: Sequence[Contest]) -> Table:
    """Whether one agent beats another by more than chance.

    Args:
        contests: The runs on each problem.

    Returns:
        A row for each problem and pair of agents.
    """
    rows: list[list[Cell]] = [
        [c.name, *pair] for c in contests for pair in statistics.pairwise(c.losses())
    ]
    note = (
        "Exact two-sided Mann-Whitney tests, Holm-corrected within each problem. "
        "A12 is the chance that a run of the agent beats a run of its rival."
    )
    return Table("Tests", ["problem", "agent", "rival", "A12", "p", "p (Holm)"], rows, note)


def runs(contests: Sequence[Contest]) -> Table:
    """Every run's measures.

    Args:
        contests: The runs on each problem.

    Returns:
        A row for each problem, agent and seed.
    """
    rows: list[list[Cell]] = []
    for contest in contests:
        for label, results in contest.runs.items():
            for result, measures in zip(results, contest.measures[label]):
                values = [
                    v * contest.signs[0] if f.name == "best" else v
                    for f, v in zip(fields(Measures), astuple(measures))
                ]
                rows.append(
                    [
                        contest.name,
                        label,
                        result.seed,
                        result.status,
                        *map(float, values),
                        result.error,
                    ]
                )
    return Table(
        "Runs",
        ["problem", "agent", "seed", "status", *(f.name for f in fields(Measures)), "error"],
        rows,
    )
