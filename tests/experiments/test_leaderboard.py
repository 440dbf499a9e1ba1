import csv
import json
import re
from pathlib import Path

import pytest

import experiments
import wdsenv
from experiments.fronts.references import reference_for


def test_the_page_has_medians_and_a_record_that_evaluate_confirms(cli):
    keys = {
        "problems": [{"name": "two-loop", "objectives": ["cost"]}],
        "agents": ["random", "memetic"],
    }
    experiments.compare(out="short", processes=1, budget=50, **keys)
    runs = experiments.compare(out="long", processes=1, budget=3000, **keys)
    assert cli("leaderboard", "long", "short", "--page", "page.md", "--records", "best").status == 0

    page = Path("page.md").read_text(encoding="utf-8")
    low, middle, high = sorted(run.objectives[0, 0] for run in runs if run.agent == "random")
    spread = f"{middle:,.0f} ({low:,.0f} to {high:,.0f})"
    assert f"| two-loop | random | 3,000 | 3/3 | - | {spread} | 419,000 | 0/3 |" in page
    assert page.index("| memetic | 3,000") < page.index("| random | 3,000")
    record = cli("evaluate", "two-loop", "best/two-loop.json", "--json").json
    assert record["feasible"]
    assert record["objectives"]["cost"] == min(run.objectives[0, 0] for run in runs)


def test_the_page_opens_with_a_table_and_a_picture_and_keeps_a_better_record(cli):
    Path("best").mkdir()
    problem = wdsenv.load_problem("two-loop")
    Path("best/two-loop.json").write_text(json.dumps(problem.decode([10, 6, 9, 3, 9, 6, 6, 0])))
    Path("e.toml").write_text('problems = ["two-loop"]\nagents = ["random", "nsga2"]\nseeds = 1\n')
    experiments.compare("e.toml", out="runs", processes=1, budget=1000)
    assert cli("leaderboard", "runs", "--page", "page.md", "--records", "best").status == 0

    page = Path("page.md").read_text(encoding="utf-8")
    opening = page.partition("\n## ")[0]
    assert (opening.count("| --- |\n"), opening.count("](page.png)")) == (1, 1)
    assert re.search(r"\| nsga2 \| 0\.9\d\d \| 1 of 1 \| 1 of 1 \| 1,000 \| 1,000 \|", opening)
    assert "wdsenv compare e.toml --budget=1000 --out runs\n" in page
    assert "| two-loop | Sangroula et al. (2022) |" in page
    assert "(best/two-loop.json) | cost | 419,000.00 | 419,000 | an earlier run |" in page
    assert Path("page.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader(Path("page.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["agent"], float(row["epanet_runs"])) for row in rows] == [
        ("random", 1000),
        ("nsga2", 1000),
    ]


@pytest.mark.parametrize("name", ["balerma", "fossolo"])
def test_a_published_figure_from_a_networks_file_is_that_files_cost(name, builtin):
    scores = builtin(name).evaluate(builtin(name).encode({}))
    assert scores.feasible[0]
    assert round(scores.objectives[0, 0]) == reference_for(builtin(name).source).best
