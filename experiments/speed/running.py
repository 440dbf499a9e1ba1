"""What runs and commands cost on top of the hydraulics."""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from experiments.report.tables import Cell, Table
from experiments.runs.comparison import compare
from experiments.runs.job import Job, Session
from experiments.speed.timing import seconds
from wdsenv.problem.problem import load_problem

SEARCH_BUDGET = 100_000


def agent() -> Table:
    """Time whole searches on Modena, with screening and without.

    Returns:
        The seconds of each for three agents, and the gain.
    """
    problem = load_problem("modena")

    def search(name: str, budget: int, screening: bool) -> float:
        job = Job.checked(problem, name, None, 0, budget, 1, screening=screening)
        began = time.perf_counter()
        Session(job, problem, None).advance(lambda: False)
        return time.perf_counter() - began

    rows: list[list[Cell]] = []
    for name in ("memetic", "nsga2", "spea2"):
        search(name, 1000, screening=True)  # loads the compiled code
        plain, screened = (search(name, SEARCH_BUDGET, screening) for screening in (False, True))
        rows.append([name, *(round(value, 1) for value in (plain, screened, plain / screened))])
    return Table(
        f"Seconds for {SEARCH_BUDGET:,} evaluations on Modena",
        ["agent", "EPANET", "screened", "gain"],
        rows,
    )


def processes() -> Table:
    """Time a comparison on one process and on two.

    Returns:
        The seconds of each, and their ratio.
    """
    times = []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            compare(
                out=folder,
                processes=count,
                problems=["modena"],
                agents=["nsga2"],
                seeds=4,
                budget=50_000,
            )
            times.append(time.perf_counter() - began)
    row: list[Cell] = [round(value, 2) for value in (*times, times[0] / times[1])]
    return Table(
        "Seconds for four runs of nsga2 on Modena", ["1 process", "2 processes", "speed-up"], [row]
    )


def startup() -> Table:
    """Time two commands from start to exit.

    Returns:
        The seconds of each.
    """
    problem = load_problem("hanoi")
    with tempfile.TemporaryDirectory() as folder:
        solution = Path(folder, "solution.json")
        solution.write_text(json.dumps(problem.decode(problem.space.start)))
        commands = ["--help"], ["evaluate", "hanoi", str(solution)]
        run = partial(subprocess.run, check=True, capture_output=True)
        times = seconds(
            *(
                partial(run, [sys.executable, "-m", "experiments.cli", *words])
                for words in commands
            ),
            repeats=3,
        )
    return Table(
        "Seconds with a warm cache",
        ["wdsenv --help", "wdsenv evaluate"],
        [[round(t, 2) for t in times]],
    )
