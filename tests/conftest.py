import functools
import json
import os
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pooch
import pytest

import wdsenv
from experiments.cli import main
from wdsenv.benchmarks import data
from wdsenv.problem.source import Source

ROOT = Path(__file__).parent.parent
if "WDSENV_DATA" not in os.environ and (ROOT.parent / "shared" / "data").is_dir():
    os.environ["WDSENV_DATA"] = str(ROOT.parent / "shared" / "data")
if "WDSENV_DATA" in os.environ:
    os.environ["WDSENV_DATA"] = str(Path(os.environ["WDSENV_DATA"]).resolve())
os.environ.setdefault("OMP_NUM_THREADS", "1")

TOWN = """[TITLE]
A pumped town

[JUNCTIONS]
;ID  Elevation  Demand  Pattern
 J1  10  0
 J2  12  20  day  ;the school
 J3  15  15  day
 J4  11  10  day

[RESERVOIRS]
 R  5

[TANKS]
 T  50  3  0.5  6  18  0

[PIPES]
 P1  J1  J2  500  300  120  0  Open
 P2  J2  J3  400  200  120  0.5  Open
 P3  J2  J4  450  200  120  0  Open
 P4  J4  J3  300  150  120  0  Open
 P5  J3  T  200  250  120  0  Open

[PUMPS]
 PU  R  J1  HEAD  C

[TAGS]
 NODE  J2  north
 LINK  P1  trunk

[PATTERNS]
 day  0.6  0.8  1.4  1.2  1.1  0.9

[CURVES]
 C  70  55

[CONTROLS]
 LINK PU OPEN IF NODE T BELOW 2
 LINK PU CLOSED IF NODE T ABOVE 5

[TIMES]
 Duration  24:00
 Hydraulic Timestep  1:00
 Pattern Timestep  4:00

[OPTIONS]
 Units  LPS
 Headloss  H-W

[COORDINATES]
 J1  1  0
 J2  2  0
 J3  3  1
 J4  3  -1
 R  0  0
 T  4  1

[END]
"""
SIZES = "diameter_mm,cost_per_m\n100,20.5\n150,31\n200,45.25\n250,60\n300,80\n"
PROBLEM = """network = "town.inp"
objectives = ["cost", "network_resilience"]

[[pipes]]
catalog = "sizes.csv"

[constraints]
min_pressure_m = 20
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """Each test has its own working directory, and downloads only through `data_file`."""

    def refuse(*arguments, **options):
        raise OSError("tests are offline")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pooch, "retrieve", refuse)


@pytest.fixture
def town(tmp_path):
    """A user's problem file, with its network and catalogue beside it."""
    for name, text in {"town.inp": TOWN, "sizes.csv": SIZES, "town.toml": PROBLEM}.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "town.toml"


def data_file(name):
    """A published file, which is downloaded if need be. Offline, the test is skipped."""
    with mock.patch.object(pooch, "retrieve", pooch.core.retrieve):
        try:
            return data.fetch(name)
        except wdsenv.InputError as error:
            if (data.cache_folder() / name).exists():
                raise
            pytest.skip(str(error))


@functools.cache
def builtin(name):
    network = Source.find(name).document["network"]
    if network.startswith("data:"):
        data_file(network.removeprefix("data:"))
    return wdsenv.load_problem(name)


@pytest.fixture(name="data_file")
def data_file_fixture():
    return data_file


@pytest.fixture(name="builtin")
def builtin_fixture():
    """Loads a built-in problem, or skips if its network cannot be downloaded."""
    return builtin


@pytest.fixture
def simulate_in_wntr():
    def simulate(path):
        import wntr

        model = wntr.network.WaterNetworkModel(str(path))
        return wntr.sim.EpanetSimulator(model).run_sim(convergence_error=True)

    return simulate


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
