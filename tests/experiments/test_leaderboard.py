from pathlib import Path

import experiments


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
