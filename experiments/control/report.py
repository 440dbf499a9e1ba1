"""The report of a rollout: cost against reliability, and one week's traces."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from experiments.control.contest import Contest
from experiments.control.table import caption, table
from wdsenv.files import write_atomic

MARKERS = "osD^vPX*"
MAX_LEGEND = 12  # names, beyond which a legend would hide the picture


def write_report(contest: Contest, folder: Path) -> None:
    """Write rollout.html, which needs no network, and its two pictures beside it.

    Args:
        contest: What was played.
        folder: It is made if need be.
    """
    report, pictures = contest.report(), {}
    for name, figure in (("costs", _costs(report)), ("traces", _traces(contest))):
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=100)
        write_atomic(folder / f"rollout-{name}.png", buffer.getvalue())
        pictures[name] = base64.b64encode(buffer.getvalue()).decode()
    template = jinja2.Template(Path(__file__).with_suffix(".html").read_text(), autoescape=True)
    columns, rows = table(report)
    page = template.render(
        title=report["problem"], caption=caption(report), columns=columns, rows=rows, **pictures
    )
    write_atomic(folder / "rollout.html", page)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # which would start a formula


def _costs(report: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    means, weekly = figure.subplots(1, 2)
    rows, days = report["controllers"], np.array(report["dates"], "datetime64[D]")
    least = np.min([row["weekly_energy_cost"] for row in rows.values()], axis=0)
    for k, (name, row) in enumerate(rows.items()):
        style = {"color": f"C{k}", "marker": MARKERS[k % len(MARKERS)], "fillstyle": "none"}
        point = row["share_without_violation"], row["energy_cost"]
        means.plot(*point, linestyle="none", markersize=9, label=_plain(name), **style)
        weekly.plot(np.array(row["weekly_energy_cost"]) - least, **style)
    lowest = min(row["share_without_violation"] for row in rows.values())
    means.set(xlabel="days without a violation", ylabel="energy cost of an episode")
    means.set(xlim=(min(lowest, 0.95) - 0.02, 1.005), title="Lower and further right is better")
    means.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ticks = np.arange(len(days))[:: len(days) // 5 + 1]
    weekly.set_xticks(ticks, days[ticks].astype(str))
    weekly.set(xlabel="first day", ylabel="cost above the cheapest", title="Episode by episode")
    figure.legend(loc="outside right upper")
    for axes in (means, weekly):
        axes.grid(alpha=0.3)
    return figure


def _traces(contest: Contest) -> Figure:
    """The middle episode: its prices and demand, then each controller's levels over its pumping."""
    task, middle = contest.task, len(contest.dates) // 2
    tanks, per_day = task.plant().wiring.tanks, task.periods_per_day
    strip = 0.13 * min(len(task.actuators), MAX_LEGEND) + 0.1  # inches
    heights = [1.3, *[1.2, strip] * len(contest.played)]
    figure = Figure(
        figsize=(11, sum(heights) + 0.35 * len(contest.played) + 0.9), layout="constrained"
    )
    market, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    days = np.arange(task.spec.days * per_day + 1) / per_day
    first = (contest.dates[middle] - task.calendar.first_day).days * per_day
    rows = slice(first, first + len(days) - 1)

    market.stairs(task.calendar.prices[rows].mean(axis=1), days, baseline=None, color="black")
    market.set(ylabel="price per kWh", xlim=(0, days[-1]))
    demand = market.twinx()
    drawn = task.calendar.history["demand"][rows] @ task.districts.weights
    demand.stairs(drawn, days, baseline=None, color="C0", alpha=0.6)
    demand.set_ylabel("demand / mean", color="C0")

    range_m = np.maximum(tanks["high_m"] - tanks["low_m"], 1e-9)
    for (name, weeks), levels, pumping in zip(contest.played.items(), panels[::2], panels[1::2]):
        week = weeks[middle]
        lines = levels.plot(days, (week.levels_m - tanks["low_m"]) / range_m, linewidth=1.2)
        for reserve in np.unique(task.reserves.round(6)):
            levels.axhline(reserve, color="grey", linestyle=":")
        for period in np.flatnonzero(week.outcomes.violated):
            levels.axvspan(*days[period : period + 2], color="red", alpha=0.25, linewidth=0)
        levels.set(ylim=(0, 1.03), ylabel="tank level")
        levels.yaxis.set_major_formatter(PercentFormatter(1))
        levels.set_title(_plain(f"{name}: {np.sum(week.outcomes.energy_cost):,.0f}"), loc="left")
        _strip(pumping, week.running, days[-1], [each.id for each in task.actuators])
    if 0 < len(tanks) <= MAX_LEGEND:
        names = [_plain(f"tank {tank}") for tank in task.network.ids("tank")]
        figure.legend(lines, names, loc="outside upper center", ncols=min(len(names), 8))
    panels[-1].set_xlabel(f"days from {contest.dates[middle]:%A %Y-%m-%d}")
    return figure


def _strip(axes: Axes, running: np.ndarray, days: float, names: list[str]) -> None:
    """A row for each actuator, darker where it works harder."""
    extent = (0, days, len(names) - 0.5, -0.5)
    axes.imshow(
        running.T, "Greys", vmin=0, vmax=1.3, aspect="auto", interpolation="none", extent=extent
    )
    shown = names if len(names) <= MAX_LEGEND else []
    axes.set_yticks(range(len(shown)), map(_plain, shown), fontsize=7)
