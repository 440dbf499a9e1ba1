"""How fast designs are scored, and in how much memory."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import wdsenv
from experiments.report.tables import Cell, Table
from experiments.speed import peers
from experiments.speed.timing import peak_memory_mb, seconds
from wdsenv.arrays import Floats
from wdsenv.engineering.export import designed
from wdsenv.hydraulics import bare
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.project import Project
from wdsenv.hydraulics.settings import write_settings
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.problem.source import Source

STEADY = ("hanoi", "modena", "balerma")
SCALING = (
    "data:MOD.inp",
    "epyt:asce-tf-wdst/ky4.inp",
    "wntr:Net6.inp",
    "epyt:asce-tf-wdst/BWSN_Network_2.inp",
)


def _sample(problem: Problem, count: int) -> Floats:
    return problem.space.sample(count, np.random.default_rng(0))


def _steady(name: str) -> list[Cell]:
    problem = load_problem(name)
    network, project = problem.network, Project(problem.network.inp)
    X = _sample(problem, 400_000 // len(problem.space))
    diameters_m = problem.plan.settings(X, problem.cases[0].loading)
    arrays = (
        diameters_m / network.units.diameter,
        np.empty(len(network.node_ids)),
        np.empty(len(network.link_ids)),
    )
    env, episodes = wdsenv.make(problem), X[: len(X) // X.shape[1]].astype(int).tolist()

    def step() -> None:
        for actions in episodes:
            env.reset()
            for action in actions:
                env.step(action)

    loop = partial(bare.steady, project.handle.value, network.pipes + 1, *arrays)
    times = seconds(loop, partial(problem.evaluate, X), partial(problem.evaluate, X, 2), step)
    least, one, two = (1e6 * taken / len(X) for taken in times[:3])
    stepped = 1e6 * times[3] / np.size(episodes)
    epyt, wntr = (
        1e6 * peers.epyt_seconds(problem, diameters_m[:50]),
        1e6 * peers.wntr_seconds(problem, diameters_m[:10]),
    )
    ratios = one / least, one / two, stepped / least, wntr / one
    return [
        name,
        *(round(t, 1) for t in (least, one, two, stepped)),
        round(epyt),
        round(wntr),
        *(round(r, 2) for r in ratios),
    ]


def steady() -> Table:
    """Time one steady state in a bare EPANET loop, here, and in EPyT and WNTR.

    Returns:
        The microseconds of each on three networks, and their ratios.
    """
    columns = ["network", "bare loop", "evaluate", "2 threads", "env step", "EPyT", "WNTR"]
    ratios = ["evaluate / bare", "speed-up of 2", "step / bare", "WNTR / evaluate"]
    return Table(
        "Microseconds for one random design", columns + ratios, [_steady(name) for name in STEADY]
    )


def _bare_run(problem: Problem, inp: InpFile) -> partial[None]:
    project, network = Project(inp), problem.network
    project.call("openQ")
    run = partial(
        bare.extended,
        project.handle.value,
        np.empty(len(network.node_ids)),
        np.empty(len(network.link_ids)),
    )
    run.project = project  # type: ignore[attr-defined]
    return run


def _extended(name: str, count: int) -> list[Cell]:
    """The first loading alone. With one design, it is the problem's starting design."""
    problem = load_problem(name, changes={"loadings": None})
    X, plan = _sample(problem, count) if count > 1 else problem.space.start[None], problem.plan
    values = plan.settings(plan.full(X), problem.cases[0].loading)
    same = [
        _bare_run(problem, write_settings(problem.network, plan.targets, row)) for row in values
    ]
    built = [_bare_run(problem, designed(problem, x)) for x in X]
    times = seconds(
        lambda: [run() for run in built],
        lambda: [run() for run in same],
        partial(problem.evaluate, X),
    )
    return [
        name,
        *(round(1e3 * taken / count, 2) for taken in times),
        round(times[2] / times[1], 2),
        round(times[1] / times[0], 2),
    ]


def extended() -> Table:
    """Time an extended run with water age, in a bare EPANET loop and here.

    Returns:
        The milliseconds of each on two networks, and their ratios.
    """
    columns = [
        "problem",
        "bare, as built",
        "bare, with candidates",
        "evaluate",
        "evaluate / bare",
        "candidates / as built",
    ]
    return Table(
        "Milliseconds for one run with water age",
        columns,
        [_extended("net3-age", 50), _extended("d-town", 1)],
    )


def _scaling(network: str) -> list[Cell]:
    sizes = {"diameter_mm": [200, 300, 400, 600], "cost_per_m": [1, 2, 3, 4]}
    document = {
        "objectives": ["cost", "network_resilience"],
        "simulation": {"duration_h": 0},
        "pipes": [{"catalog": sizes}],
        "constraints": {"min_pressure_m": 20},
    }
    load_problem("hanoi").evaluate(np.zeros((1, 34)))  # loads the compiled code
    before = peak_memory_mb()
    problem = Problem(Source(network, network, document | {"network": network}))
    links, X = len(problem.network.link_ids), _sample(problem, 40)
    taken, memory = (
        seconds(partial(problem.evaluate, X), repeats=3)[0] / len(X),
        peak_memory_mb() - before,
    )
    name = network.replace(":", "/").split("/")[-1]
    return [
        name,
        links,
        round(1e6 * taken),
        round(1e6 * taken / links, 2),
        round(memory),
        round(1e3 * memory / links),
    ]


def _memory() -> list[list[Cell]]:
    problem = load_problem("hanoi")
    X, rows = _sample(problem, 1000), []
    for thousands in range(1, 1001):
        problem.evaluate(X)
        if thousands in (10, 100, 1000):
            rows.append([1000.0 * thousands, round(peak_memory_mb(), 1)])
    return rows  # type: ignore[return-value]


def _fresh_processes() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)


def scaling() -> Table:
    """Size every pipe of ever larger networks, each in a new process.

    Returns:
        The time and memory of each, in all and for one link.
    """
    with _fresh_processes() as pool:
        rows = list(pool.map(_scaling, SCALING))
    return Table(
        "Sizing every pipe, by network size",
        ["network", "links", "microseconds", "a link", "MB", "kB a link"],
        rows,
    )


def memory() -> Table:
    """Evaluate a million designs in a new process.

    Returns:
        Its peak memory along the way, in MB.
    """
    with _fresh_processes() as pool:
        return Table("Peak memory on Hanoi", ["evaluations", "MB"], pool.submit(_memory).result())
