"""Designs to start from."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from agents.hybrid_lp.branched import Branching, Forest
from agents.memetic.genome import Genome
from agents.memetic.trees import size_forest
from agents.operators import first_population
from wdsenv.arrays import Bools, Floats
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import State
from wdsenv.problem.view import View

LENGTH_NOISE = 0.4  # at most, the standard deviation of a length's logarithm, to vary the layout
LEAST_HANDICAP = 0.002  # of the network's length: how much further away a source may be made
HEAD_VALUES = -1.0, 1.0  # log10 of what all the spare head is worth, over the typical cost
CHEAPEST_EVERY = 4  # every so many layouts are sized for cost alone
LEVELLED = 4  # variants of each layout, with the smaller pipes raised to one size


def plain_seeds(
    problem: Problem | View, genome: Genome, count: int, keep_pipes: bool, rng: Generator
) -> Floats:
    """The starting design and variants of it, from one change to wholly random.

    Args:
        problem: The problem, or its view.
        genome: Its genes.
        count: How many are wanted.
        keep_pipes: Whether to vary only the other genes, where a run is too short to undo random
            pipes.
        rng: The source of chance.

    Returns:
        Their genomes. If only pipes can change, the largest pipes come before them.
    """
    genomes = first_population(genome.space, count, rng)
    if not genome.groups:
        return np.vstack([genome.space.upper, genomes])
    if keep_pipes:
        genomes[:, : genome.pipes] = genome.space.start[: genome.pipes]
    _raise_triggers(View.of(problem), genome, genomes)
    return genomes


def _raise_triggers(view: View, genome: Genome, genomes: Floats) -> None:
    """Where tanks must recover, squeeze the trigger levels into the range above the starting level.

    With lower ones a tank recovers by luck of timing, which any other change undoes.
    """
    if not (view.triggers and view.limits.tanks_recover):
        return
    start_levels_m = view.graph.start_level_m[view.triggers.tank]
    for j, start_m in zip(genome.genes(view.triggers.columns), start_levels_m):
        low, high = genome.space.lower[j], genome.space.upper[j]
        if low < start_m < high:
            genomes[:, j] = np.interp(genomes[:, j], (low, high), (start_m, high))


def branched_seeds(
    view: View, genome: Genome, reference: State, layouts: int, rng: Generator
) -> Iterator[Floats]:
    """The best designs of various branched layouts, since the cheapest networks are nearly trees.

    The idea is that of Creaco and Franchini (2014). Where something is to be maximised, head is
    given a value, and each design also comes with its smaller pipes raised to one size.

    Args:
        view: A problem of pipes alone, in a steady state.
        genome: Its genes.
        reference: The hydraulics of the largest pipes.
        layouts: How many layouts to size.
        rng: The source of chance.

    Yields:
        Genomes.
    """
    ladders = genome.ladders
    assert ladders
    branching = Branching(view, ladders, reference)
    is_resilient = any(objective.maximize for objective in view.objectives)
    surplus_m = reference.surplus_m[np.isfinite(reference.surplus_m)]
    spare_head_m = max(surplus_m.mean(), 1) if len(surplus_m) else np.inf
    for k in range(layouts):
        forest = branching.shortest(_varied_lengths(branching, k, rng))
        if forest is None:
            return
        head_value = 0.0
        if is_resilient and k % CHEAPEST_EVERY:
            head_value = view.typical_cost / spare_head_m * 10 ** rng.uniform(*HEAD_VALUES)
        rungs = size_forest(branching, forest, head_value, view.limits.max_velocity_m_s)
        yield ladders.highest(rungs).astype(float)
        # Between the areas of two sources pipes stay small, or one would drain into the other.
        inner = _is_within_one_area(branching, forest)
        for level in rng.random(LEVELLED * is_resilient):
            levelled = np.maximum(rungs, inner * np.floor(level * ladders.rungs))
            yield ladders.highest(levelled).astype(float)


def _varied_lengths(branching: Branching, k: int, rng: Generator) -> Floats:
    """The links' lengths for layout `k`: the true ones at first, and then with noise.

    In every second layout some sources are made further away, which moves their areas' borders.
    """
    noise = LENGTH_NOISE * rng.random() if k else 0
    lengths = branching.length_m * rng.lognormal(0, noise, len(branching.ends))
    if k % 2 == 0:
        return lengths
    sources = len(branching.head_m) - branching.junctions
    handicap = lengths.sum() * LEAST_HANDICAP ** rng.random(sources) * rng.integers(2, size=sources)
    by_node = np.append(np.zeros(branching.junctions), handicap)
    return lengths + by_node[branching.ends].sum(axis=1)


def _is_within_one_area(branching: Branching, forest: Forest) -> Bools:
    """For each pipe with a choice, whether the same source supplies both its ends."""
    source = np.append(forest.upstream, np.arange(branching.junctions, len(branching.head_m)))
    for _ in range(len(source).bit_length()):  # each round doubles the distance followed
        source = source[source]
    return np.equal(*source[branching.ends[branching.ladders.link]].T)
