"""The engineer's report: one HTML file that needs no network."""

from typing import Any

from experiments.report.engineer import changes, charts, maps, sheets
from experiments.report.engineer.review import Review
from experiments.report.templates import render
from experiments.runs.result import Result


def engineer_page(result: Result) -> str:
    """Report on the design that a run recommends or, if none passed, on the nearest.

    Args:
        result: A run of `solve`.

    Returns:
        The page's HTML.
    """
    review = Review(result)
    tables: dict[str, Any] = {}
    plots: dict[str, Any] = {}
    if review.x is not None:
        pipes = changes.pipe_changes(review)
        tables = {
            "scores": sheets.scores(review),
            "checks": sheets.checks(review),
            "hydrants": sheets.hydrants(review),
            "cut_offs": sheets.cut_offs(review),
            "pipe_totals": changes.pipe_totals(review, pipes),
            "pipes": changes.pipe_list(review, pipes),
            "settings": changes.other_changes(review),
        }
        plots = {
            "changes": maps.change_map(review, pipes),
            "pressure": maps.pressure_map(review),
            "tanks": charts.tank_chart(review),
            "pumps": charts.pump_chart(review),
            "front": charts.front_chart(review),
        }
        if plots["pumps"]:
            tables["pumping"] = sheets.pumping(review)
    return render(
        "engineer/page.html",
        ["engineer/page.js"],
        review=review,
        result=result,
        notes=dict.fromkeys([*result.notes, *review.problem.notes]),
        tables={name: table for name, table in tables.items() if table.rows},
        plots={name: plot for name, plot in plots.items() if plot},
    )
