"""Resuming, failing and scaling out, with real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import experiments
import wdsenv
from experiments.runs.experiment import plan_jobs, read_experiment, study_names
from experiments.runs.storage import read_arrays

WDSENV = [sys.executable, "-m", "experiments.cli"]
ODD_AGENTS = """
import os
from agents.random_search import RandomSearch

class Raises(RandomSearch):
    def step(self, env):
        super().step(env)
        raise ZeroDivisionError("my mistake")

class Crashes(RandomSearch):
    def step(self, env):
        os._exit(1)

class Greedy(RandomSearch):
    def step(self, env):
        for _ in range(100):
            try:
                super().step(env)
            except Exception:
                pass

class Unpicklable(RandomSearch):
    def start(self, env, budget, seed):
        super().start(env, budget, seed)
        self.generator = (k for k in range(3))
"""


def fronts(results):
    return {(r.label, r.seed): (r.status, r.evaluations, r.front) for r in results}


def wait_until(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, "it ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.01)


def checkpointed(folder):
    """The evaluations in the checkpoints and results under a folder."""
    try:
        running = sum(
            read_arrays(path)["evaluations"] for path in Path(folder).rglob("checkpoint.npz")
        )
    except wdsenv.InputError:  # a run has just finished
        return 0
    return running + sum(
        json.loads(p.read_text())["evaluations"] for p in Path(folder).rglob("result.json")
    )


def test_a_comparison_killed_again_and_again_gives_the_same_fronts():
    options = {
        "problems": ["hanoi"],
        "agents": ["memetic", "nsga2", "spea2", "ga"],
        "seeds": 1,
        "budget": 15_000,
    }
    command = [
        *WDSENV,
        "compare",
        "--problems=hanoi",
        "--agents=memetic,nsga2,spea2,ga",
        "--seeds=1",
        "--budget=15000",
    ]
    for moment in (1, 12_000, 27_000):
        with subprocess.Popen(
            [*command, "--checkpoint-s=0.05", "--out=broken"], stderr=subprocess.DEVNULL
        ) as process:
            wait_until(lambda moment=moment: checkpointed("broken") >= moment, process)
            process.kill()
        assert moment > 1 or list(Path("broken").rglob("checkpoint.npz"))
    resumed = experiments.compare(out="broken", **options)
    assert fronts(resumed) == fronts(experiments.compare(out="whole", **options))
    assert not list(Path("broken").rglob("checkpoint.npz"))

    stamps = {path: path.stat().st_mtime_ns for path in Path("broken").rglob("result.json")}
    experiments.compare(out="broken", **options)
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}

    steps = []  # every agent's curve has the same evaluations on its axis, each once
    for folder in Path("broken").rglob("tensorboard"):
        steps.append(
            [
                e.step
                for e in EventAccumulator(str(folder)).Reload().Scalars("hanoi/hypervolume_ratio")
            ]
        )
    assert steps == [sorted(set(steps[0]))] * 4
    assert steps[0][-1] == 15_000


@pytest.mark.parametrize(
    ("words", "run", "started"),
    [
        (
            ["solve", "hanoi", "--agent=ga", "--set=seeded=true"],
            "out",
            lambda: Path("out").exists(),
        ),
        (
            ["compare", "--problems=hanoi", "--agents=nsga2", "--seeds=1", "--checkpoint-s=0.2"],
            "out/hanoi/nsga2/seed-1",
            lambda: checkpointed("out"),
        ),
    ],
)
def test_ctrl_c_keeps_the_front(words, run, started):
    command = [*WDSENV, *words, "--budget=100000000", "--out=out"]
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        wait_until(started, process)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    result = experiments.load_result(run)
    assert (process.returncode, result.status) == (130, "interrupted")
    assert len(result.X)
    assert Path(run, "checkpoint.npz").exists()


def test_failed_runs_are_reported_and_the_others_go_on(cli, monkeypatch, tmp_path):
    Path("odd.py").write_text(ODD_AGENTS)
    monkeypatch.syspath_prepend(tmp_path)
    names = "odd:Raises,odd:Crashes,odd:Greedy,odd:Unpicklable"
    outcome = cli(
        "compare",
        "--problems=two-loop",
        f"--agents={names}",
        "--seeds=1",
        "--budget=1000",
        "--checkpoint-s=0",
        "--out=out",
    )
    assert outcome.status == 1
    assert "odd:Raises on two-loop, seed 1: ZeroDivisionError: my mistake" in outcome.err
    results = {
        r.agent: (r.status, r.evaluations)
        for r in map(experiments.load_result, Path("out").glob("two-loop/*/*"))
    }
    assert results == {
        "odd:Raises": ("failed", 200),
        "odd:Crashes": ("failed", 0),
        "odd:Greedy": ("finished", 1000),
        "odd:Unpicklable": ("finished", 1000),
    }


def test_a_stored_run_is_not_mixed_with_another(town):
    first = experiments.solve(town, "nsga2", 200, out="out")
    assert experiments.solve(town, "nsga2", 200, out="out").seconds == first.seconds
    for options, message in (
        ({"seed": 1}, "seed 0, not 1"),
        ({"settings": {"population": 8}}, "population = 100, not 8"),
    ):
        with pytest.raises(wdsenv.InputError, match=message):
            experiments.solve(town, "nsga2", 200, out="out", **options)
    Path("town.inp").write_text(Path("town.inp").read_text().replace("450", "451"))
    with pytest.raises(wdsenv.InputError, match="a different network"):
        experiments.solve(town, "nsga2", 200, out="out")
    assert experiments.load_result("out").front == first.front
    assert experiments.solve(town, "nsga2", 200, out="out", overwrite=True).hashes != first.hashes


def test_a_cluster_that_loses_a_worker_gives_the_local_fronts(town, tmp_path):
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    (tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:

        def launch(*command, cwd=tmp_path / "elsewhere"):
            process = stack.enter_context(
                subprocess.Popen(
                    command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
            )
            stack.callback(process.kill)
            return process

        launch(*dask, "scheduler", f"--port={port}", *local)
        workers = [
            launch(*dask, "worker", address, "--nthreads=1", "--no-nanny", *local) for _ in range(2)
        ]
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        words = [
            f"--problems={town}",
            "--agents=nsga2,random",
            "--seeds=2",
            "--budget=8000",
            "--checkpoint-s=0.1",
        ]
        comparison = launch(
            *WDSENV, "compare", *words, f"--scheduler={address}", "--out=cluster", cwd=tmp_path
        )
        wait_until(lambda: checkpointed("cluster") > 2000, comparison)
        workers[0].kill()
        Path("town.inp").rename("moved.inp")  # the workers never read it
        assert checkpointed("cluster") < 32_000
        assert comparison.wait(180) == 0
    Path("moved.inp").rename("town.inp")
    here = experiments.compare(
        out="local", problems=[str(town)], agents=["nsga2", "random"], seeds=2, budget=8000
    )
    assert fronts(map(experiments.load_result, Path("cluster").glob("town/*/*"))) == fronts(here)


def test_a_sweep_makes_an_agent_of_each_combination():
    Path("e.toml").write_text(
        'problems = ["hanoi"]\nseeds = [7]\n[[agents]]\nname = "ga"\n'
        "sweep = { population = [10, 20], tau = [1.1] }\n"
    )
    jobs = [job for job, _ in plan_jobs(*read_experiment("e.toml", False, {}), 1).values()]
    assert [(j.agent_label, j.settings["population"], j.seed) for j in jobs] == [
        ("ga population=10 tau=1.1", 10, 7),
        ("ga population=20 tau=1.1", 20, 7),
    ]


@pytest.mark.parametrize("name", study_names())
def test_shipped_experiments_are_valid_and_have_a_quick_variant(name, builtin):
    full, quick = (read_experiment(name, short, {})[0] for short in (False, True))
    for entry in full.problems:
        builtin(entry.name)
    budgets = [
        sum(job.budget for job, _ in plan_jobs(e, Path(), 1).values()) for e in (full, quick)
    ]
    assert budgets[1] < budgets[0] / 5


def test_unsuited_agents_are_refused_or_skipped():
    keys = {"problems": ["two-loop", "net3-age"], "agents": ["hybrid-lp", "random"], "seeds": 1}
    with pytest.raises(wdsenv.InputError, match="hybrid-lp cannot solve net3-age"):
        plan_jobs(*read_experiment(None, False, keys), 1)
    jobs = plan_jobs(*read_experiment(None, False, keys | {"skip_unsuited": True}), 1)
    assert [path.parent.as_posix() for path in jobs] == [
        "two-loop/hybrid-lp",
        "two-loop/random",
        "net3-age/random",
    ]


def test_a_half_written_curve_is_not_read(monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", die)
    with pytest.raises(KeyboardInterrupt):
        experiments.solve("two-loop", "random", 100, out="out")
    assert list(Path("out/tensorboard").iterdir())
    assert not EventAccumulator("out/tensorboard").Reload().Tags()["scalars"]
