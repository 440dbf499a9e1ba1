"""A control task's rollout as a table, for the terminal and the report alike."""

from typing import Any


def table(report: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Lay out the figures.

    Args:
        report: From `Contest.report`.

    Returns:
        The headings, and a row of texts for each controller.
    """
    rows = report["controllers"]
    columns = {
        "energy_cost": ("energy cost", "{:,.1f}"),
        "above_hindsight": ("above hindsight", "{:.1%}"),
        "quality_cost": ("quality cost", "{:,.1f}"),
        "share_without_violation": ("days without violation", "{:.1%}"),
        "violation_cost": ("violation cost", "{:,.1f}"),
    }
    for key in ("above_hindsight", "quality_cost"):
        if not any(row.get(key) for row in rows.values()):
            del columns[key]
    return ["controller", *(heading for heading, _ in columns.values()), "ms a decision"], [
        [
            name,
            *(form.format(row[key]) for key, (_, form) in columns.items()),
            f"{1000 * row['cpu_s_per_decision']:,.3f}",
        ]
        for name, row in rows.items()
    ]


def caption(report: dict[str, Any]) -> str:
    """Say what the table of a report was measured on."""
    conditions, weeks = report["environment"], report["weeks"]
    text = (
        f"{weeks} {conditions['split']} episode{'s' * (weeks > 1)} of {report['days'] // weeks} "
        f"days, with the {report['series']} series"
    )
    if conditions["events"]:
        text += f"; events: {', '.join(conditions['events'])}"
    if conditions["mismatch"]:
        text += f"; a plant up to {conditions['mismatch']:.0%} worse than its model"
    return f"{text}. Costs are means of an episode, with the change in stored water priced."
