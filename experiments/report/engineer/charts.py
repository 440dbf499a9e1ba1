"""Charts of the tanks over the week, the pumps over the tariff, and the other designs found."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from experiments.report.engineer import plots
from experiments.report.engineer.plots import Plot, plain
from experiments.report.engineer.review import Review
from experiments.report.engineer.sheets import objective_title
from experiments.report.engineer.wording import clock
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import DAY, HOUR

TANKS_A_ROW = 3
TANK_ROW_PX, PUMP_ROW_PX, TARIFF_PX = 150, 30, 80
FRAME_PX = 90  # the legend above a chart and the axis below it
TARIFF_STEP_S = HOUR // 4  # the shortest period that tariffs have


def tank_chart(review: Review) -> Plot | None:
    """A panel for each tank: its level over the week, and today's, within its range.

    Args:
        review: A run that has a design.

    Returns:
        The chart, or None without tanks.
    """
    levels = review.verdict and review.verdict.levels
    if not levels or not levels.ids:
        return None
    today = review.today and review.today.levels
    columns = min(len(levels.ids), TANKS_A_ROW)
    rows = math.ceil(len(levels.ids) / columns)
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"shapes": [], "annotations": []}
    for k, tank in enumerate(levels.ids):
        n = str(k + 1) if k else ""  # Plotly numbers its axes x, x2, x3 and so on
        for name, colour, own in (("Today", plots.GREY, today), (review.label, plots.BLUE, levels)):
            if own and tank in own.ids:
                traces.append(
                    {
                        "x": own.time_h.tolist(),
                        "y": own.level_m[:, own.ids.index(tank)].round(2).tolist(),
                        "xaxis": f"x{n}",
                        "yaxis": f"y{n}",
                        "name": name,
                        "legendgroup": name,
                        "showlegend": k == 0,
                        "line": {"color": colour, "width": 1.8 if own is levels else 1.1},
                    }
                )
        panel = {"xref": f"x{n} domain", "yref": f"y{n}"}
        operating_range = {
            "y0": levels.min_level_m[k],
            "y1": levels.max_level_m[k],
            "x0": 0,
            "x1": 1,
        }
        band = {"type": "rect", "fillcolor": "#eef4f9", "line": {"width": 0}, "layer": "below"}
        layout["shapes"].append(panel | operating_range | band)
        title = {"text": plain(tank), "x": 0, "y": 1, "yanchor": "bottom", "showarrow": False}
        layout["annotations"].append(panel | title | {"yref": f"y{n} domain"})
        lowest = k + columns >= len(levels.ids)
        layout[f"xaxis{n}"] = {"dtick": 24, "title": {"text": "Hour" * lowest, "standoff": 4}}
        layout[f"yaxis{n}"] = {
            "title": {"text": "Level (m)" * (k % columns == 0)},
            "zeroline": False,
        }
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.1, "ygap": 0.35}
    return plots.plot(traces, FRAME_PX + rows * TANK_ROW_PX, grid=grid, **layout)


def pump_chart(review: Review) -> Plot | None:
    """A row for each pump, with a bar while it runs, under the tariff and shaded by its price.

    Args:
        review: A run that has a design.

    Returns:
        The chart, or None without pumps or without a loading that lasts.
    """
    if not review.simulated.over_time or not review.pumps:
        return None
    network, trace = review.simulated.over_time
    pumps = review.pumps
    traces = [
        _bars(network, trace, pumps, -0.12 * bool(review.run_today), 0.44, plots.BLUE, review.label)
    ]
    if review.run_today:
        traces.append(_bars(*review.run_today, pumps, 0.27, 0.2, plots.GREY, "Today"))
    tariff = _tariff(network, list(pumps))
    rows_px, tariff_px = PUMP_ROW_PX * len(pumps), TARIFF_PX * bool(tariff)
    share = rows_px / (rows_px + tariff_px)
    rows = {
        "tickvals": list(range(len(pumps))),
        "ticktext": [plain(pump) for pump in pumps.values()],
        "range": [len(pumps) - 0.5, -0.5],
        "domain": [0, share],
        "automargin": True,
        "showgrid": False,
        "zeroline": False,
        "fixedrange": True,
    }
    prices = {
        "domain": [share + (1 - share) / 8, 1],
        "title": {"text": "Price/kWh", "font": {"size": 12}},
        "rangemode": "tozero",
        "fixedrange": True,
    }
    return plots.plot(
        traces + tariff,
        FRAME_PX + rows_px + tariff_px,
        barmode="overlay",
        xaxis=_time_axis(network),
        yaxis=rows,
        **({"yaxis2": prices} if tariff else {}),
    )


def _bars(
    network: Network,
    trace: Trace,
    pumps: dict[int, str],
    offset: float,
    thickness: float,
    colour: str,
    name: str,
) -> dict[str, Any]:
    """A bar for each spell at one speed. A slower pump has a thinner bar."""
    speeds, hours = (trace.speed * (trace.power_kw > 0)).round(2), trace.time_s / HOUR
    bars: dict[str, list[Any]] = {"y": [], "base": [], "x": [], "width": [], "hovertext": []}
    for row, (pump, speed) in enumerate(zip(pumps.values(), speeds.T[list(pumps)])):
        edges = np.union1d(np.flatnonzero(np.diff(speed)) + 1, [0, len(speed) - 1])
        for begin, end in pairwise(edges):
            if speed[begin]:
                times = (clock(network.clock_start_s + trace.time_s[k]) for k in (begin, end))
                bars["y"].append(row + offset)
                bars["base"].append(hours[begin])
                bars["x"].append(hours[end] - hours[begin])
                bars["width"].append(thickness * min(speed[begin], 1))
                bars["hovertext"].append(
                    f"{plain(pump)}: {' to '.join(times)}, speed {speed[begin]:g}"
                )
    style = {"type": "bar", "orientation": "h", "marker": {"color": colour}, "hoverinfo": "text"}
    return bars | style | {"name": name}


def _tariff(network: Network, pumps: list[int]) -> list[dict[str, Any]]:
    """Each different tariff as a line, and each pump's as shading; nothing if energy is free."""
    edges_s = np.append(np.arange(0, network.duration_s, TARIFF_STEP_S), network.duration_s)
    prices = network.price_per_kwh(edges_s[:-1]).T[pumps]
    if not prices.any():
        return []
    changes = np.union1d(0, np.flatnonzero(np.diff(prices).any(axis=0)) + 1)
    prices, hours = prices[:, changes], (np.append(edges_s[changes], edges_s[-1]) / HOUR).tolist()
    line = {"color": plots.ORANGE, "shape": "hv"}
    traces: list[dict[str, Any]] = [
        {"x": hours, "y": [*own, own[-1]], "yaxis": "y2", "mode": "lines", "line": line}
        | {"name": "Tariff", "legendgroup": "Tariff", "showlegend": k == 0}
        for k, own in enumerate(np.unique(prices, axis=0).tolist())
    ]
    span = np.ptp(prices, axis=1, keepdims=True)
    if span.any():
        dearness = (prices - prices.min(axis=1, keepdims=True)) / np.where(span, span, 1)
        shades = {"colorscale": [[0, "#fffdf8"], [1, "#fbe3b5"]], "showscale": False, "ygap": 2}
        heatmap = {"type": "heatmap", "x": hours, "z": dearness.round(2).tolist()}
        traces.append(heatmap | shades | {"hoverinfo": "skip"})
    return traces


def _time_axis(network: Network) -> dict[str, Any]:
    hours = network.duration_s / HOUR
    if network.duration_s > 2 * DAY:
        return {
            "range": [0, hours],
            "dtick": 24 * math.ceil(hours / 24 / 14),
            "title": {"text": "Hour"},
        }
    ticks = np.arange(0, hours + 1, 2 if hours <= 24 else 4).tolist()
    return {
        "range": [0, hours],
        "tickvals": ticks,
        "ticktext": [clock(network.clock_start_s + hour * HOUR) for hour in ticks],
        "title": {"text": "Time of day"},
    }


def front_chart(review: Review) -> Plot | None:
    """The designs of the front by their first two objectives, with today's network among them.

    Args:
        review: A run that has a design.

    Returns:
        The chart, or None where there is no trade-off to show.
    """
    result, names = review.result, review.result.objective_names[:2]
    if len(names) < 2 or len(result.X) < 2:
        return None
    verified = np.array(result.verified or [False] * len(result.X))
    traces = []
    for name, colour, rows in (
        ("Not verified", plots.PALE, ~verified),
        ("Verified", plots.SKY, verified),
    ):
        if rows.any():
            x, y = result.objectives[rows, :2].T.tolist()
            hints = [f"--pick {row}" for row in np.flatnonzero(rows)]
            traces.append(
                {"x": x, "y": y, "name": name, "text": hints, "marker": {"color": colour}}
            )
    marked = {review.label: (review.objectives, plots.BLUE, "star")}
    if result.baseline:
        marked["Today"] = result.baseline["objectives"], plots.INK, "diamond"
    for name, (objectives, colour, symbol) in marked.items():
        marker = {"color": colour, "symbol": symbol, "size": 14}
        traces.append(
            {
                "x": [objectives[names[0]]],
                "y": [objectives[names[1]]],
                "name": name,
                "marker": marker,
            }
        )
    xaxis, yaxis = (
        {"title": {"text": plain(objective_title(review, n))}, "automargin": True} for n in names
    )
    return plots.plot(
        [trace | {"mode": "markers"} for trace in traces], 380, xaxis=xaxis, yaxis=yaxis
    )
