"""Pictures of a design and of a day's operation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wdsenv.arrays import Floats
from wdsenv.control.episodes import Episodes
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.problem.drawing import drawing
from wdsenv.problem.problem import Problem


def _pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def design_map(problem: Problem, x: Floats) -> np.ndarray:
    """Draw pipes by diameter and junctions by their lowest pressure; a cross marks one that fails.

    Args:
        problem: The problem.
        x: One of its designs.

    Returns:
        An RGB array.
    """
    view, network = drawing(problem, x), problem.network
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    built = view.built
    size = 1000 * view.diameter_m[built]
    pipes = LineCollection(
        list(view.places[view.ends[built]]),
        array=size,
        cmap="winter_r",
        clim=(0, size.max()),
        linewidths=0.6 + 4.4 * size / size.max(),
    )
    axes.add_collection(pipes)
    x, y = view.places[: network.junction_count].T
    area = float(np.clip(3000 / len(x), 4, 50))
    nodes = axes.scatter(x, y, c=view.pressure_m, s=area, cmap="plasma", zorder=2)
    axes.scatter(x[view.short], y[view.short], marker="x", c="red", s=2 * area, zorder=3)
    sources = np.intersect1d([*network.reservoirs, *network.tanks], view.ends[built])
    axes.scatter(
        view.places[sources, 0], view.places[sources, 1], marker="s", c="black", s=50, zorder=3
    )
    figure.colorbar(pipes, label="diameter (mm)", shrink=0.6)
    figure.colorbar(nodes, label="lowest pressure (m)", shrink=0.6)
    axes.set_title(problem.name, parse_math=False)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    return _pixels(figure)


def operation_chart(network: Network, trace: Trace | None) -> np.ndarray:
    """Draw the tank levels and pump speeds so far, over the tariffs.

    Args:
        network: The network.
        trace: Its run so far, or None before the first step.

    Returns:
        An RGB array.
    """
    figure, (levels, speeds, prices) = _panels("pump speed", network.duration_s)
    times = np.arange(0, network.duration_s + 1, network.pattern_step_s)
    prices.step(times / HOUR, network.price_per_kwh(times), where="post")
    if trace is not None:
        hours = trace.time_s / HOUR
        _legend(levels, levels.plot(hours, trace.level_m), network.ids("tank"))
        _legend(speeds, speeds.step(hours, trace.speed, where="post"), network.ids("pump"))
    return _pixels(figure)


def control_chart(episodes: Episodes, levels_m: Floats) -> np.ndarray:
    """Draw the tank levels, commands and prices of the first episode so far.

    Args:
        episodes: The episodes.
        levels_m: The levels at the start and after each step.

    Returns:
        An RGB array.
    """
    task, period_s = episodes.task, episodes.task.problem.period_s
    figure, (levels, commands, prices) = _panels("share of range", episodes.periods * period_s)
    hours, row = np.arange(len(levels_m)) * period_s / HOUR, episodes.state.episodes["first_row"][0]
    _legend(levels, levels.plot(hours, levels_m), task.network.ids("tank"))
    drawn = commands.step(hours, episodes.state.commands[0, : len(hours)], where="pre")
    _legend(commands, drawn, [each.name for each in task.actuators])
    prices.step(hours, task.calendar.prices[row - 1 : row - 1 + len(hours)], where="pre")
    return _pixels(figure)


def _panels(middle: str, duration_s: int) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(8, 6), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    for axes, label in zip(panels, ("level (m)", middle, "price per kWh")):
        axes.set_ylabel(label)
    panels[-1].set(xlabel="hours from the start", xlim=(0, duration_s / HOUR))
    return figure, panels


def _legend(axes: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    labels = [name.replace("$", r"\$") for name in names]
    axes.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5))
