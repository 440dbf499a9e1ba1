import json
import subprocess
import sys
from pathlib import Path

import pytest

import experiments
from wdsenv.benchmarks import data

QUICK_BYTES = 20_000  # a larger network's week at a one-minute step takes seconds
EXAMPLES = sorted(
    path for origin in ("epyt:", "wntr:") for path in data.locate(origin).rglob("*.inp")
)


def test_help_imports_nothing_heavy():
    code = "import sys, experiments.cli; print({'numpy', 'numba', 'wdsenv'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_list(cli):
    out = cli("list").out
    assert all(word in out for word in ("wdsenv/Hanoi-v0", "population=300", "sangroula-2022"))


def test_from_a_network_to_a_design_in_three_commands(cli, town, simulate_in_wntr):
    assert (
        cli("init", "town.inp", "--out", "work/problem.toml", "--catalog", "sizes.csv").status == 0
    )
    assert cli("solve", "work/problem.toml", "--budget", 500, "--out", "run").status == 0
    stored = json.loads(Path("run/result.json").read_text())
    assert (stored["format"], stored["agent"], stored["seed"], stored["evaluations"]) == (
        1,
        "memetic",
        0,
        500,
    )
    assert stored["versions"]["epanet"].startswith("2.3")
    report = cli("evaluate", "work/problem.toml", "run/solution.json", "--json").json
    assert report["feasible"]
    assert report["objectives"] in [point["objectives"] for point in stored["front"]]

    Path("town.inp").unlink()  # the run folder is enough
    assert cli("export", "run", "--pick", "cheapest", "--out", "design.inp").status == 0
    assert simulate_in_wntr("design.inp").node["pressure"].loc[8 * 3600, "J3"] > 20
    total = Path("design-changes.csv").read_text().splitlines()[-1]
    assert float(total.split(",")[-1]) == stored["front"][0]["objectives"]["cost"]


def test_an_operation_problem_is_solved_and_audited(cli, town):
    assert cli("init", "town.inp", "--task", "operation").status == 0
    assert "PLACEHOLDER" in Path("problem.toml").read_text()
    assert "problem.toml exists" in cli("init", "town.inp").err
    assert "at a 1-minute step" in cli("solve", "problem.toml", "--budget", 300, "--out", "run").out
    report = cli("evaluate", "problem.toml", "run/solution.json", "--audit", "--json").json
    assert (
        0
        < abs(
            report["audit"]["objectives"]["energy_cost"] / report["objectives"]["energy_cost"] - 1
        )
        < 0.05
    )


def test_when_nothing_is_feasible_it_says_where_and_by_how_much(cli, town):
    town.write_text(town.read_text().replace("= 20", "= 45"))
    outcome = cli("solve", town, "--budget", 100, "--out", "run")
    assert "warning: even with the largest pipes, min_pressure_m fails by" in outcome.err
    assert "Nothing feasible" in outcome.out
    assert "at junction J3" in outcome.out
    assert not cli("evaluate", town, "run/least-violating.json", "--json").json["feasible"]
    assert cli("export", "run").status == 2
    assert cli("export", "run", "--pick", "least-violating").status == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve hanio", "the nearest is 'hanoi'"),
        ("solve hanoi --budget 0", "budget"),
        ("solve hanoi --workers 0", "workers"),
        ("solve hanoi --agent ga --set population=many", "population"),
        ("solve hanoi --out town.inp", "cannot be made"),
        ("evaluate hanoi missing.json", "missing.json"),
        ("evaluate hanoi town.inp", "not valid JSON"),
        ("export nowhere", "holds no result.json"),
        ("report nowhere", "holds no result.json"),
        ("rollout nowhere", "policy.json"),
        ("compare --out out", "--problems"),
        ("compare sangroula --out out", "the nearest is 'sangroula-2022'"),
        ("compare --problems hanoi --seeds 0 --out out", "seeds"),
        ("train hanoi --out out", "not an operation problem"),
        ("train net3-age --agent ga --out out", "learns no policy"),
        ("train net3-age --demand-noise -1 --out out", "demand_noise"),
        ("analyze sizes.csv", "is it an EPANET input file"),
    ],
)
def test_a_mistake_exits_with_2_and_one_line(words, message, cli, town):
    outcome = cli(*words.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_network(path, cli):
    analysis = cli("analyze", path, "--json")
    if path.name == "Net1broken.inp":
        assert analysis.status == 2
        assert "Net1broken.inp, line 24: duplicate ID label 2 in [RESERVOIRS]" in analysis.err
        return
    assert analysis.json["peak_demand_m3_s"] >= analysis.json["mean_demand_m3_s"] * (1 - 1e-9)
    if path.stat().st_size < QUICK_BYTES:  # tests/signing/sweep.py takes them all
        assert cli("init", path).status == 0
        assert len(experiments.solve("problem.toml", budget=12).X)


@pytest.mark.parametrize("agent", ["ppo", "sac", "dqn"])
def test_train_resume_and_load(agent, cli):
    words = (
        "train",
        "net3-age",
        "--agent",
        agent,
        "--steps",
        500,
        "--set",
        "envs=16",
        "--out",
        "policy",
    )
    assert cli(*words).status == 0
    assert list(Path("policy/tensorboard").iterdir())
    saved = Path("policy/policy.json").read_text()
    assert cli(*words).status == 0
    assert Path("policy/policy.json").read_text() == saved
    assert "holds another training" in cli(*words, "--seed", 1).err

    policy = experiments.load_policy("policy")
    env = policy.make_env()
    assert env.step(policy(env.reset(seed=0)[0]))[4]["objectives"]["energy_cost"] > 0
    assert policy.mean.any()


def test_rollout_scores_the_policy_and_three_baselines(cli):
    cli(
        "train",
        "net3-age",
        "--steps",
        100,
        "--set",
        "envs=6",
        "--set",
        "options={n_steps=16,batch_size=96}",
        "--out",
        "policy",
    )
    rows = cli("rollout", "policy", "--days", 5, "--tuning", 300, "--json").json["controllers"]
    assert list(rows) == ["policy", "tuned triggers", "fixed schedule", "file's controls"]
    for row in rows.values():
        assert row["energy_cost_interval"][0] < row["energy_cost"] < row["energy_cost_interval"][1]
        assert (
            row["share_interval"][0] <= row["share_without_violation"] <= row["share_interval"][1]
        )
