"""The leaderboard's first table and its picture: what each agent achieved, and what that took."""

import io
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from experiments.analysis.contest import Contest
from experiments.report.figures import COLOURS
from experiments.report.tables import Cell, Table
from wdsenv.arrays import Floats

TIE = 1e-4  # medians this close, as a share, both count as first
MARKERS = "osD^vP*X"  # so that the picture reads without colour


def quality(contest: Contest, label: str) -> Floats:
    """Put an agent's runs on a scale on which 1 is the best known and 0 is nothing feasible.

    Args:
        contest: The runs on one problem.
        label: The agent.

    Returns:
        For each run its hypervolume ratio or, with one objective, the ratio of its value to the
        best known.
    """
    if contest.several:
        return contest.column(label, "ratio")
    own, best = contest.column(label, "best"), contest.reference.best
    if best is None:
        best = min(contest.column(rival, "best").min() for rival in contest.runs)
    found = np.isfinite(own)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(own == best, 1, best / own if best > 0 else own / best)
    return np.where(found, ratio, 0)


def standings(contests: Sequence[Contest]) -> Table:
    """Sum a comparison up, apart for the problems with a published front and for the others.

    Args:
        contests: The comparison's problems.

    Returns:
        A row for each agent in each group, the best first.
    """
    groups = {
        "with a published front": [c for c in contests if c.reference.scaling],
        "without one": [c for c in contests if not c.reference.scaling],
    }
    rows: list[list[Cell]] = []
    for name, group in groups.items():
        labels = dict.fromkeys(label for contest in group for label in contest.runs)
        entered = {label: [c for c in group if label in c.runs] for label in labels}
        ranked = sorted(labels, key=lambda label: -_mean_quality(entered[label], label))
        rows += [[name, label, *_standing(entered[label], label)] for label in ranked]
    columns = ["problems", "agent", "mean ratio", "first on", "feasible runs"]
    return Table("Standings", [*columns, "evaluations", "EPANET runs", "seconds"], rows)


def _mean_quality(contests: Sequence[Contest], label: str) -> float:
    return float(np.mean([np.median(quality(contest, label)) for contest in contests]))


def _standing(contests: Sequence[Contest], label: str) -> list[Cell]:
    def mean(measure: str) -> float:
        return float(np.mean([np.median(contest.column(label, measure)) for contest in contests]))

    def leads(contest: Contest) -> bool:
        medians = {rival: np.median(quality(contest, rival)) for rival in contest.runs}
        return bool(0 < medians[label] >= (1 - TIE) * max(medians.values()))

    feasible = np.concatenate([np.isfinite(contest.column(label, "best")) for contest in contests])
    return [
        f"{_mean_quality(contests, label):.3f}",
        f"{sum(map(leads, contests))} of {len(contests)}",
        f"{feasible.sum()} of {len(feasible)}",
        np.round(mean("evaluations")),
        np.round(mean("epanet_runs")),
        f"{mean('seconds'):,.1f}",
    ]


def picture(contests: Sequence[Contest]) -> bytes:
    """Draw each agent's ratio, EPANET runs and seconds, problem by problem.

    Args:
        contests: The comparison's problems.

    Returns:
        A PNG file. A mark is the median over seeds, and its line reaches the lowest and highest.
    """
    labels = list(dict.fromkeys(label for contest in contests for label in contest.runs))
    figure = Figure(figsize=(10, 1.4 + 0.38 * len(contests)), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True, width_ratios=(2.4, 1, 1))
    offsets = 0.7 * ((np.arange(len(labels)) + 0.5) / len(labels) - 0.5)
    for label, colour, marker, offset in zip(labels, cycle(COLOURS), cycle(MARKERS), offsets):
        entered = [(row, c) for row, c in enumerate(contests) if label in c.runs]
        heights = [row + offset for row, _ in entered]
        for axes, measure in zip(panels, ("ratio", "epanet_runs", "seconds")):
            values = [
                quality(c, label) if measure == "ratio" else c.column(label, measure)
                for _, c in entered
            ]
            low, middle, high = np.transpose([np.quantile(v, (0, 0.5, 1)) for v in values])
            axes.hlines(heights, low, high, color=colour, linewidth=1)
            axes.plot(middle, heights, marker, color=colour, markersize=4)
    for axes in panels:
        for row in range(0, len(contests), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    names = [c.name.replace("$", r"\$") + ("" if c.reference.scaling else " *") for c in contests]
    panels[0].set_yticks(range(len(contests)), names)
    panels[0].set(ylim=(len(contests) - 0.5, -0.5))
    starred = "" if all(c.reference.scaling for c in contests) else " (*: to the best known)"
    panels[0].set_xlabel(f"ratio to the published front{starred}; more is better")
    for axes, name in zip(panels[1:], ("EPANET runs", "seconds")):
        axes.set_xlabel(name)
        if axes.dataLim.xmax > 0:  # an older folder has no count of runs
            axes.set_xscale("log")
            low, high = np.log10(axes.get_xlim())
            axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))  # whole decades have labels
            axes.xaxis.set_minor_formatter(NullFormatter())
    legend = [label.replace("$", r"\$") for label in labels]
    figure.legend(panels[0].lines, legend, loc="outside upper center", ncols=6, frameon=False)
    panels[0].axvline(1, color="0.4", linewidth=0.8, zorder=1)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=110)
    return file.getvalue()
