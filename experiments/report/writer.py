"""Everything that `wdsenv report` writes."""

from pathlib import Path

from experiments.analysis.contest import load_contests
from experiments.report import figures, tables
from experiments.report.engineer.page import engineer_page
from experiments.report.page import page
from experiments.runs.experiment import folder_name
from wdsenv.files import write_atomic


def write_report(folder: Path) -> dict[str, tables.Table]:
    """Write report.html, with tables/ and figures/ beside it.

    A comparison's page ranks its agents. A single run's page is about the design that it found.

    Args:
        folder: What `solve` or `compare` wrote.

    Returns:
        The tables "ranking", "summary", "tests" and "runs".

    Raises:
        InputError: If the folder holds no finished run.
    """
    title, contests = load_contests(folder)
    made = {
        make.__name__: make(contests)
        for make in (tables.ranking, tables.summary, tables.tests, tables.runs)
    }
    for name, table in made.items():
        write_atomic(folder / "tables" / f"{name}.csv", table.csv())
        write_atomic(folder / "tables" / f"{name}.tex", table.latex())
    curves = [{label: contest.curves(label) for label in contest.runs} for contest in contests]
    compared = (folder / "comparison.json").exists()
    for contest, own in zip(contests, curves):
        if not compared and not len(contest.first.X):
            continue  # there is nothing to draw
        stem, fronts = folder / "figures" / folder_name(contest.name), figures.fronts(contest)
        write_atomic(Path(f"{stem}-fronts.png"), figures.rendered(fronts, "png"))
        write_atomic(Path(f"{stem}-fronts.pdf"), figures.rendered(fronts, "pdf"))
        write_atomic(
            Path(f"{stem}-convergence.pdf"),
            figures.rendered(figures.convergence(contest, own), "pdf"),
        )
    if compared:
        write_atomic(folder / "report.html", page(title, contests, curves, made))
    else:
        write_atomic(folder / "report.html", engineer_page(contests[0].first))
    return made
