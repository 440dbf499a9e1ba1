"""Pictures of a design and of a day's operation."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from wdsenv.arrays import Floats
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
    """Pipes by diameter and junctions by their lowest pressure; a cross marks one that fails."""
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
    """Tank levels and pump speeds so far, over the tariffs."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    levels, speeds, prices = figure.subplots(3, sharex=True)
    times = np.arange(0, network.duration_s + 1, network.pattern_step_s)
    pumps = network.ids("pump")
    prices.step(times / HOUR, network.price_per_kwh(times), where="post")
    if trace is not None:
        lines = (
            levels.plot(trace.time_s / HOUR, trace.level_m),
            speeds.step(trace.time_s / HOUR, trace.speed, where="post"),
        )
        for axes, drawn, names in zip((levels, speeds), lines, (network.ids("tank"), pumps)):
            axes.legend(
                drawn,
                [name.replace("$", r"\$") for name in names],
                loc="center left",
                bbox_to_anchor=(1, 0.5),
            )
    levels.set_ylabel("level (m)")
    speeds.set_ylabel("pump speed")
    prices.set(
        ylabel="price per kWh", xlabel="hours from the start", xlim=(0, network.duration_s / HOUR)
    )
    return _pixels(figure)
