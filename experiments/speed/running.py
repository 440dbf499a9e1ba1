"""What runs and commands cost on top of the hydraulics."""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from experiments.report.tables import Cell, Table
from experiments.runs.comparison import compare
from experiments.runs.single import solve
from experiments.speed.timing import seconds
from wdsenv.hydraulics import loop
from wdsenv.problem.problem import load_problem


def agent() -> Table:
    run_all, inside = loop.run_all, [0.0]

    def timed(*arguments: Any) -> int:
        began = time.perf_counter()
        rows = run_all(*arguments)
        inside[0] += time.perf_counter() - began
        return rows

    solve("modena", "memetic", 500)  # loads the compiled code
    rows: list[list[Cell]] = []
    for objectives in (["cost"], ["cost", "network_resilience"]):
        inside[0] = 0
        with mock.patch.object(loop, "run_all", timed):
            taken = solve("modena", "memetic", 200_000, objectives=objectives).seconds
        rows.append([", ".join(objectives), round(taken, 1), round(100 * inside[0] / taken)])
    return Table(
        "memetic on Modena, 200,000 evaluations", ["objectives", "seconds", "% in EPANET"], rows
    )


def processes() -> Table:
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
