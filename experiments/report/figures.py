"""Figures for papers."""

import io
import warnings
from itertools import combinations, cycle

import numpy as np
from matplotlib.figure import Figure

from experiments.analysis.contest import Contest
from wdsenv.arrays import Floats

COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#882255",
    "#999933",
    "#332288",
    "#44AA99",
]
INDICATORS = {"ratio": "hypervolume ratio", "igd_plus": "IGD+", "best": "best first objective"}
MAX_LEGEND = 12


def colours(contest: Contest) -> dict[str, str]:
    """A colour for each agent, the same in every figure.

    Args:
        contest: All runs on one problem.

    Returns:
        Hexadecimal colours, by the agents' labels.
    """
    return dict(zip(contest.runs, cycle(COLOURS)))


def best_known(contest: Contest) -> Floats:
    """The published front or designs, in natural sign.

    Args:
        contest: All runs on one problem.

    Returns:
        (designs, objectives); no rows if nothing is published.
    """
    known = contest.reference.points if contest.published is None else contest.published
    return np.empty((0, len(contest.signs))) if known is None else known * contest.signs


def _plain(text: str) -> str:
    """Not mathematics, and not hidden from a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def fronts(contest: Contest) -> Figure:
    """Each agent's median run, for each pair of the first three objectives.

    Args:
        contest: All runs on one problem.

    Returns:
        A panel for each pair, or a row of results for each agent if there is one objective.
    """
    names, known = contest.first.objective_names, best_known(contest)
    pairs = list(combinations(range(min(len(names), 3)), 2))
    figure = Figure(figsize=(3.5 + 4 * max(len(pairs), 1), 4.5), layout="constrained")
    panels = figure.subplots(1, max(len(pairs), 1), squeeze=False)[0]
    for axes, (a, b) in zip(panels, pairs):
        if len(known):
            axes.plot(
                known[:, a],
                known[:, b],
                "-" if contest.published is not None else "*",
                color="black",
                lw=0.8,
                label="best known",
                zorder=3,
            )
        for label, colour in colours(contest).items():
            front = contest.typical(label).objectives
            axes.plot(
                front[:, a],
                front[:, b],
                ".",
                ms=4,
                color=colour,
                label=_plain(label) + " (none feasible)" * (not len(front)),
            )
        axes.set(xlabel=_plain(names[a]), ylabel=_plain(names[b]))
    for row, (label, colour) in enumerate(colours(contest).items()) if not pairs else ():
        values = contest.column(label, "best") * contest.signs[0]
        panels[0].plot(values, [row] * len(values), "o", color=colour, alpha=0.6)
        panels[0].set(
            xlabel=_plain(names[0]),
            yticks=range(len(contest.runs)),
            yticklabels=[*map(_plain, contest.runs)],
        )
    return _finished(figure, contest)


def convergence(contest: Contest, curves: dict[str, dict[str, dict[str, Floats]]]) -> Figure:
    """Medians and quartiles against evaluations and against time.

    Args:
        contest: All runs on one problem.
        curves: What `Contest.curves` gives for each agent.

    Returns:
        Two panels.
    """
    figure, indicator = (
        Figure(figsize=(11, 4), layout="constrained"),
        "ratio" if contest.several else "best",
    )
    for axes, axis in zip(figure.subplots(1, 2, sharey=True), ("evaluations", "seconds")):
        for label, colour in colours(contest).items():
            band = curves[label][indicator][axis]
            x, low, median, high = np.where(np.isfinite(band), band, np.nan)
            axes.plot(x, median, color=colour, label=_plain(label))
            axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        axes.set(xlabel=axis, xscale="log", xlim=(x[0], None))
    figure.axes[0].set_ylabel(
        INDICATORS["ratio"] if contest.several else _plain(contest.first.objective_names[0])
    )
    return _finished(figure, contest)


def _finished(figure: Figure, contest: Contest) -> Figure:
    figure.suptitle(_plain(contest.name))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if 0 < len(labels) <= MAX_LEGEND:
        figure.legend(handles, labels, loc="outside right center", frameon=False)
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    """Draw a figure.

    Args:
        figure: The figure.
        kind: "png" or "pdf".

    Returns:
        The file's contents.
    """
    buffer = io.BytesIO()
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # a glyph that the font lacks
        figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()
