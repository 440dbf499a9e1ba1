"""The manual's examples, run page by page beside the files of the `town` fixture.

A block with title="name" is saved under that name. Python blocks run, and so do the `wdsenv`
commands of shell blocks, with their budgets cut short.
"""

import json
import re
import shlex
from pathlib import Path

import pytest

import wdsenv
from wdsenv.decisions import DECISIONS
from wdsenv.loadings.spec import Energy, Limits, Loading, Quality, Simulation
from wdsenv.metrics import CONSTRAINTS, OBJECTIVES
from wdsenv.problem.spec import ProblemSpec

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SHORT = {
    "solve": "--budget 300",
    "compare": "--budget 200 --seeds 1 --processes 1",
    "train": "--steps 100 --set envs=6 --set options={n_steps=16,batch_size=96}",
    "rollout": "--days 2 --tuning 1",
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, town, cli, monkeypatch):
    monkeypatch.syspath_prepend(town.parent)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, title, code in re.findall(
        r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', text, re.M
    ):
        if title:
            Path(title).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in code.splitlines()):
                if words[:1] == ["wdsenv"]:
                    outcome = cli(*words[1:], *SHORT.get(words[1], "").split())
                    assert outcome.status == 0, (words, outcome.err)


def test_the_manual_names_every_key():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    tables = [
        ProblemSpec,
        Simulation,
        Limits,
        Loading,
        Energy,
        Quality,
        *(d.spec for d in DECISIONS.values()),
    ]
    keys = [
        *DECISIONS,
        *OBJECTIVES,
        *CONSTRAINTS,
        *(key for table in tables for key in table.model_fields),
    ]
    assert [key for key in keys if not re.search(rf"[`\[]{key}\b", text)] == []


@pytest.mark.parametrize("name", wdsenv.problem_names())
def test_the_leaderboards_record_designs(name, builtin):
    board = (ROOT / "docs" / "leaderboard.md").read_text(encoding="utf-8")
    row = re.search(rf"\(records/{name}\.json\) \| \w+ \| ([\d,.]+)", board)
    if not row:
        pytest.skip("the leaderboard has no feasible design of it")
    problem = builtin(name)
    scores = problem.evaluate(
        problem.encode(json.loads((ROOT / "docs" / "records" / f"{name}.json").read_text()))
    )
    assert scores.feasible[0]
    assert scores.objectives[0, 0] == pytest.approx(
        float(row[1].replace(",", "")), rel=1e-6, abs=0.01
    )
