"""Maps of what a design changes and of where its pressure is tight."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from experiments.report.engineer import plots
from experiments.report.engineer.changes import SAME_SIZE, PipeChange, size
from experiments.report.engineer.plots import Plot, plain
from experiments.report.engineer.review import Review
from wdsenv.arrays import Floats, Ints

HEIGHT_PX = 560
MOST_LABELS = 20  # more names of tanks and reservoirs than this would hide the network
_KINDS = {
    "Smaller": plots.ORANGE,
    "Larger": plots.BLUE,
    "New": plots.BLUE,
    "Duplicated": plots.GREEN,
    "Cleaned": plots.SKY,
    "Relaid": plots.PINK,
    "Left out": plots.RED,
}
# Bands of spare pressure: the upper end of each, its name and its colour.
_BANDS = (
    (0, "Below the limit", "#c1121f"),
    (2, "Under 2 m to spare", "#f77f00"),
    (10, "2 to 10 m", "#e9c46a"),
    (math.inf, "Over 10 m", "#8ecae6"),
)


def change_map(review: Review, changes: list[PipeChange]) -> Plot | None:
    """The pipes by their kind of change, each as wide as its size.

    Args:
        review: A run that has a design.
        changes: Its changes to pipes.

    Returns:
        The map, or None if no pipe changes.
    """
    changed = [change for change in changes if change.kind != SAME_SIZE]
    if not changed:
        return None
    view, network = review.drawing, review.problem.network
    widest_px = 7 if len(view.ends) < 200 else 4
    widths = np.ceil(widest_px * view.diameter_m / view.diameter_m.max()).clip(1)
    traces = [_pipes(review, np.flatnonzero(view.built), plots.PALE, 1) | {"name": "Unchanged"}]
    for kind, colour in _KINDS.items():
        links = np.array([change.link for change in changed if change.kind == kind], dtype=int)
        for k, width in enumerate(np.unique(widths[links])[::-1]):
            lines = _pipes(review, links[widths[links] == width], colour, width + 0.5)
            traces.append(lines | {"name": kind, "legendgroup": kind, "showlegend": k == 0})
    texts = {link: size(network, view.diameter_m[link]) for link in network.pipes.tolist()}
    texts = {link: text for link, text in texts.items() if view.built[link]}
    texts |= {change.link: f"{change.kind.lower()}, {change.text}" for change in changed}
    hints = [f"{plain(network.link_ids[link])}: {text}" for link, text in texts.items()]
    middles = view.places[view.ends[list(texts)]].mean(axis=1)
    traces.append(_points(middles, hints, {"opacity": 0}) | {"showlegend": False})
    return _map(review, traces)


def pressure_map(review: Review) -> Plot | None:
    """The junctions by the least pressure that they have to spare, under any loading.

    Args:
        review: A run that has a design.

    Returns:
        The map, or None if no junction has a limit.
    """
    view, ids = review.drawing, review.problem.network.node_ids
    spare_m, loading = review.simulated.spare_m, review.simulated.loading
    if not np.isfinite(spare_m).any():
        return None
    traces = [_pipes(review, np.flatnonzero(view.built), plots.PALE, 1) | {"showlegend": False}]
    dot_px = float(np.clip(130 / math.sqrt(len(spare_m)), 3, 11))
    lows = [-math.inf, *(band[0] for band in _BANDS)]
    # The tightest are drawn last and largest, so that they stay in sight.
    for k, ((low, high), (_, name, colour)) in enumerate(list(zip(pairwise(lows), _BANDS))[::-1]):
        nodes = np.flatnonzero((spare_m >= low) & (spare_m < high))
        hints = [f"{plain(ids[n])}: {spare_m[n]:+.2f} m ({plain(loading[n])})" for n in nodes]
        if len(nodes):
            dots = _points(view.places[nodes], hints, {"color": colour, "size": dot_px + 1.5 * k})
            traces.append(dots | {"name": f"{name} ({len(nodes):,})", "legendrank": -k})
    return _map(review, traces)


def _rounded(review: Review, values: Floats) -> list[float | None]:
    """Places to a millionth of the map's width, with None to break a line."""
    digits = 6 - math.floor(math.log10(review.drawing.places.max() or 1))
    return [None if math.isnan(value) else round(value, digits) for value in values.tolist()]


def _pipes(review: Review, links: Ints, colour: str, width_px: float) -> dict[str, Any]:
    view = review.drawing
    points = np.full((len(links), 3, 2), np.nan)
    points[:, :2] = view.places[view.ends[links]]
    x, y = (_rounded(review, axis) for axis in points.reshape(-1, 2).T)
    line = {"color": colour, "width": width_px}
    return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"}


def _points(places: Floats, hints: list[str], marker: dict[str, Any]) -> dict[str, Any]:
    x, y = places.T.tolist()
    return {"x": x, "y": y, "mode": "markers", "marker": marker, "text": hints, "hoverinfo": "text"}


def _map(review: Review, traces: list[dict[str, Any]]) -> Plot:
    """Add the tanks, reservoirs and pumps, on equal axes."""
    view, network = review.drawing, review.problem.network
    sources = np.intersect1d([*network.tanks, *network.reservoirs], view.ends[view.built])
    if len(network.pumps):
        names = [plain(pump) for pump in network.ids("pump")]
        middles = view.places[view.ends[network.pumps]].mean(axis=1)
        marker = {"color": "white", "symbol": "triangle-right", "size": 9, "line": {"width": 1.2}}
        traces.append(_points(middles, names, marker) | {"name": "Pump"})
    names = [plain(network.node_ids[node]) for node in sources]
    squares = _points(
        view.places[sources], names, {"color": plots.INK, "symbol": "square", "size": 8}
    )
    if len(sources) <= MOST_LABELS:
        squares |= {"mode": "markers+text", "textposition": "top center", "cliponaxis": False}
    traces.append(squares | {"name": "Tank or reservoir"})
    return plots.plot(
        traces,
        HEIGHT_PX,
        xaxis={"visible": False},
        yaxis={"visible": False, "scaleanchor": "x"},
        margin={"l": 5, "r": 5, "t": 60, "b": 5},
    )
