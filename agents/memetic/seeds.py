"""Designs to start from."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from agents.hybrid_lp.branched import Branching
from agents.ladders import Ladders
from agents.memetic.genome import Genome
from agents.operators import first_population
from wdsenv.arrays import Floats
from wdsenv.decisions.triggers import Triggers
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores

PROGRAMME_PIPES = 30_000  # summed over the linear programmes
MAX_PROGRAMME_PIPES = 700  # in one; its time grows with the square


def plain_seeds(
    problem: Problem, genome: Genome, count: int, hasty: bool, rng: Generator
) -> Floats:
    """The starting design and its variants, after the largest pipes if only pipes change."""
    genomes = first_population(genome.space, count, rng)
    if not genome.groups:
        return np.vstack([genome.space.upper, genomes])
    if hasty:  # too few evaluations to undo random pipes
        genomes[:, : genome.pipes] = genome.space.start[: genome.pipes]
    _raise_triggers(problem, genome, genomes)
    return genomes


def _raise_triggers(problem: Problem, genome: Genome, genomes: Floats) -> None:
    """Where tanks must recover, squeeze the trigger levels into the range above the starting level.

    With lower ones a tank recovers by luck of timing, which any other change undoes.
    """
    triggers, case = problem.plan.find(Triggers), problem.cases[0]
    if not triggers or case.limits.tank_recovery is None:
        return
    columns = genome.columns(problem, triggers)
    for j, start_m in zip(columns, case.network.start_level_m[np.repeat(triggers.tanks, 2)]):
        low, high = genome.space.lower[j], genome.space.upper[j]
        if j >= 0 and low < start_m < high:
            genomes[:, j] = np.interp(genomes[:, j], (low, high), (start_m, high))


def branched_seeds(
    problem: Problem, genome: Genome, plain: Scores, count: int, rng: Generator
) -> Iterator[Floats]:
    """Least-cost designs of various branched layouts, by Creaco and Franchini's linear programme.

    Where something is to be maximised, each also comes with its smaller pipes raised to one size,
    except those between the areas of two sources, through which one would drain into the other.
    """
    if genome.groups or not (genome.ladders and plain.state) or problem.cases[0].network.duration_s:
        return
    ladders, ends = genome.ladders, problem.network.ends
    if len(ladders) > MAX_PROGRAMME_PIPES:
        yield from _by_velocity(ladders, plain.state.flow_m3_s[0], 4 * count)
        return
    branching = Branching(problem, ladders, plain.state)
    resilient = any(objective.maximize for objective in problem.objectives)
    for k in range(min(count, PROGRAMME_PIPES // len(problem.network.pipes))):
        lengths = branching.length_m * rng.lognormal(0, 0.4 * rng.random() * (k > 0), len(ends))
        handicap = np.zeros(len(problem.network.node_ids))  # moves the borders between sources
        sources = handicap[branching.junctions :]
        sources[:] = (
            lengths.sum()
            * 0.002 ** rng.random(len(sources))
            * (k % 2)
            * rng.integers(2, size=len(sources))
        )
        forest = branching.shortest(lengths + handicap[ends].sum(axis=1))
        if forest is None:
            return
        resilience = rng.uniform(0.3, 1) if resilient and k % 4 else 0
        shares = branching.design(forest, 1, resilience, problem.spec.constraints.max_velocity_m_s)
        rungs = np.ceil(shares @ np.arange(shares.shape[1]) - 0.3).clip(0) + 0.0
        yield rungs
        source = np.append(forest.upstream, np.arange(branching.junctions, len(handicap)))
        for _ in range(len(source).bit_length()):
            source = source[source]
        within = np.equal(*source[ends[ladders.link]].T)
        for level in rng.random(4 * resilient):
            yield np.maximum(rungs, within * np.floor(level * ladders.rungs))


def _by_velocity(ladders: Ladders, flow_m3_s: Floats, count: int) -> Iterator[Floats]:
    """The smallest pipes that carry these flows, at velocities from 0.03 to 2 m/s."""
    flow = np.abs(flow_m3_s[ladders.link] + (ladders.twin >= 0) * flow_m3_s[ladders.twin])
    for velocity in np.geomspace(0.03, 2, count):
        too_small = ladders.area_m2 * velocity < flow[:, None]
        yield np.minimum(too_small.sum(axis=1), ladders.rungs - 1.0)
