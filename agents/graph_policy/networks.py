"""Random sizing problems, on which the policy is trained. They owe nothing to any benchmark."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from wdsenv.arrays import Floats, Ints
from wdsenv.problem.problem import Problem
from wdsenv.problem.source import Source

MIN_PRESSURE_M = 20
# Each of these is drawn between its two values, evenly on a logarithmic scale.
JUNCTIONS = 20, 300
PIPE_LENGTH_M = 80, 1200  # about the mean of a network
LOOPS_PER_JUNCTION = 0.02, 0.7  # from an irrigation scheme to a town's grid
GRADIENT_M_KM = 1.5, 20  # the head that may be lost on the way to the farthest junction
LARGEST_MM = 300, 1200
SIZE_RANGE = 3, 14  # the largest diameter / the smallest
TRUNK_VELOCITY_M_S = 0.4, 5  # if each source's share of the demand ran in one largest pipe
COST_EXPONENT = 1.0, 2.1  # of the diameter
VELOCITY_LIMIT = 1.3, 4  # times the highest velocity with the largest pipes


def generated_problem(rng: np.random.Generator, junctions: int | None = None) -> Problem:
    """Draw a problem of cost against network resilience, in which the largest pipes are feasible.

    It has one to four reservoirs, hilly or flat ground, a catalogue with uneven prices, either
    formula for head loss, and one time in three a limit on velocity.

    Args:
        rng: The source of chance.
        junctions: How many; by default 20 to 300.

    Returns:
        The problem.
    """
    while True:
        source = _draft(rng, junctions or round(_between(rng, JUNCTIONS)))
        problem = Problem(source)
        largest = problem.evaluate(problem.space.start, details=True)
        if largest.feasible[0]:
            break
    if rng.random() < 2 / 3:
        return problem
    assert largest.state
    velocity = np.abs(largest.state.flow_m3_s) / (np.pi / 4 * largest.state.diameter_m**2)
    limit = float(velocity.max() * _between(rng, VELOCITY_LIMIT))
    return Problem(source.with_changes({"constraints": {"max_velocity_m_s": limit}}))


def _between(rng: np.random.Generator, bounds: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))


def _draft(rng: np.random.Generator, junctions: int) -> Source:
    sources = int(rng.integers(1, min(junctions // 20, 3) + 2))
    nodes = junctions + sources
    places = rng.random((nodes, 2)) * (1, rng.uniform(0.3, 1))
    ends, length_m = _streets(rng, places)
    graph = coo_array((length_m, ends.T), (nodes, nodes))
    reach_m = dijkstra(graph, False, np.arange(junctions, nodes), min_only=True).max()
    spare_m = reach_m / 1000 * _between(rng, GRADIENT_M_KM)

    hills = np.sin(places @ rng.normal(0, 4, (2, 3)) + rng.uniform(0, 2 * np.pi, 3)).sum(axis=1)
    elevation_m = (hills - hills.max()) / np.ptp(hills) * spare_m * rng.uniform(0, 1.5) ** 2
    head_m = MIN_PRESSURE_M + spare_m * (1 + rng.uniform(-0.25, 0.25, sources) * rng.random())

    largest_mm = _between(rng, LARGEST_MM)
    trunk_l_s = 1000 * np.pi / 4 * (largest_mm / 1000) ** 2 * _between(rng, TRUNK_VELOCITY_M_S)
    demand = rng.lognormal(0, rng.random(), junctions) * (rng.random(junctions) < 0.9)
    demand_l_s = demand / demand.sum() * trunk_l_s * sources**0.5

    formula, roughness = ("H-W", 130) if rng.random() < 0.7 else ("D-W", 0.05)
    lines = [
        "[JUNCTIONS]",
        *(f"{n} {elevation_m[n]:.3f} {demand_l_s[n]:.4f}" for n in range(junctions)),
        "[RESERVOIRS]",
        *(f"{junctions + k} {head:.3f}" for k, head in enumerate(head_m)),
        "[PIPES]",
        *(
            f"{k} {a} {b} {length_m[k]:.1f} {largest_mm:.1f} {roughness}"
            for k, (a, b) in enumerate(ends)
        ),
        f"[OPTIONS]\nUnits LPS\nHeadloss {formula}\n[END]",
    ]
    document = {
        "network": "generated.inp",
        "objectives": ["cost", "network_resilience"],
        "pipes": [{"catalog": "sizes"}],
        "catalogs": {"sizes": _catalogue(rng, largest_mm)},
        "constraints": {"min_pressure_m": MIN_PRESSURE_M},
    }
    files = {"generated.inp": "\n".join(lines).encode()}
    return Source("generated", "a generated network", document, files=files)


def _streets(rng: np.random.Generator, places: Floats) -> tuple[Ints, Floats]:
    """The shortest tree through the places, and some more links between neighbours."""
    triangles = Delaunay(places).simplices
    sides = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    length = np.linalg.norm(places[sides[:, 0]] - places[sides[:, 1]], axis=1)
    tree = minimum_spanning_tree(coo_array((length, sides.T), (len(places),) * 2)).toarray()
    in_tree = (tree + tree.T)[sides[:, 0], sides[:, 1]] > 0
    loops = 1 + round(len(places) * _between(rng, LOOPS_PER_JUNCTION))
    order = np.argsort(np.where(in_tree, 0, length * rng.lognormal(0, 0.5, len(length))))
    kept = order[: in_tree.sum() + loops]
    scale_m = _between(rng, PIPE_LENGTH_M) / length[kept].mean()
    return sides[kept], np.maximum(length[kept] * scale_m, 1)


def _catalogue(rng: np.random.Generator, largest_mm: float) -> dict[str, list[float]]:
    steps = rng.uniform(0.6, 1.4, rng.integers(5, 16))
    rise = np.append(0, steps.cumsum()) / steps.sum()
    diameter_mm = largest_mm * _between(rng, SIZE_RANGE) ** (rise - 1)
    increase = np.diff((diameter_mm / 100) ** _between(rng, COST_EXPONENT), prepend=0)
    cost = 20 * (increase * rng.lognormal(0, rng.uniform(0, 0.5), len(increase))).cumsum()
    return {"diameter_mm": diameter_mm.round(1).tolist(), "cost_per_m": cost.round(3).tolist()}
