import csv
import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

import experiments
import wdsenv
from experiments.report.engineer.wording import setting
from experiments.report.writer import write_report

HOSTILE = "</script><script>alert(1)</script>"


@pytest.fixture
def report(town):
    Path("town.inp").write_text(Path("town.inp").read_text().replace("J2", "<img/src=x>"))
    problems = [
        {
            "name": str(town),
            "label": HOSTILE,
            "objectives": ["cost", "network_resilience", "leakage"],
        },
        {"name": "two-loop", "objectives": ["cost"]},
    ]
    agents = [{"name": "nsga2", "label": "=1+1"}, {"name": "random", "label": r"<b>_50% & $\x$"}]
    experiments.compare(
        out="out", problems=problems, agents=agents, seeds=2, budget=300, title=HOSTILE, processes=1
    )
    write_report(Path("out"))
    return Path("out").resolve()


def test_names_stay_text_in_csv_and_latex(report):
    with (report / "tables" / "summary.csv").open(encoding="utf-8-sig") as file:
        assert "'=1+1" in [row["agent"] for row in csv.DictReader(file)]
    latex = (report / "tables" / "summary.tex").read_text()
    assert r"\textless{}b\textgreater{}\_50\% \& \$\textbackslash{}x\$" in latex
    assert [path.read_bytes()[:4] for path in report.glob("figures/*.pdf")] == [b"%PDF"] * 4


@contextmanager
def browser():
    """A page, and a list of its errors, dialogues and requests for other files."""
    from playwright.sync_api import sync_playwright

    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser_path:
        pytest.skip("no Chromium is installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_page()
        trouble = []
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog.message) or dialog.dismiss())
        page.on(
            "request",
            lambda request: request.url.endswith("report.html") or trouble.append(request.url),
        )
        yield page, trouble


def test_the_page_in_a_browser(report):
    from playwright.sync_api import expect

    with browser() as (page, trouble):
        page.goto((report / "report.html").as_uri())
        assert page.inner_text("h1") == HOSTILE
        assert page.locator("#fronts > div").count() == 3
        assert r"<b>_50% & $\x$" in page.locator("#fronts .legendtext").all_text_contents()

        before, points = (
            page.inner_html("#map"),
            page.locator("#fronts > div").first.locator(".scatterlayer .point"),
        )
        points.last.scroll_into_view_if_needed()
        box = points.last.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.wait_for_selector("#fronts .hovertext")
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#design")).to_contain_text("<b>_50%")  # the second agent's
        assert page.inner_html("#map") != before
        assert (page.locator("#map line").count(), page.locator("#map circle").count()) == (6, 4)
        assert "<img/src=x>" in page.text_content("#map")
        assert page.locator("#levels .scatterlayer .trace").count() == 1
        assert page.locator("#speeds").is_visible()

        page.select_option("#problem", "two-loop")
        assert page.locator("#map line").count() == 8
        assert not page.locator("#levels").is_visible()
        assert not trouble


def engineers_page(folder):
    """The text of a single run's report, and the data of its plots."""
    html = Path(folder, "report.html").read_text(encoding="utf-8")
    body, data = re.search(r'(?s)<body>(.*?)<script id="data"[^>]*>(.*?)</script>', html).groups()
    return " ".join(re.sub(r"<[^>]*>", " ", body).split()), json.loads(data)


def test_the_engineers_report_shows_the_recommended_design_beside_todays(town):
    Path("town.inp").write_text(Path("town.inp").read_text().replace("P5", "<img/src=x>"))
    loadings = [
        {"name": "day"},
        {"name": HOSTILE, "fire_flow_l_s": 20, "duration_h": 0, "min_pressure_m": 14},
        {"name": "burst", "breaks": "all", "duration_h": 0, "closed": ["PU"], "min_pressure_m": 5},
    ]
    changes = {"loadings": loadings, "assumptions": ["The prices are placeholders."]}
    problem = wdsenv.load_problem(town, changes=changes)
    result = experiments.solve(problem, budget=60, out="run", verify=True)
    write_report(Path("run"))
    text, plots = engineers_page("run")
    x = result.X[result.recommended]
    cost, today = problem.evaluate([x, problem.encode({})]).objectives[:, 0]
    assert "Verified." in text and "The prices are placeholders" in text
    assert f"Cost {cost:,.0f} {today:,.0f}" in text
    spare_m = (problem.simulate(x)["day"].head_m - problem.network.elevation_m)[:, :4].min() - 20
    assert re.search(rf"Least pressure day[^+]* passes \+{spare_m:.2f} m junction", text)
    assert "&lt;img/src=x&gt; burst 3 27.00" in text  # all consumers, at 0.6 of 45 L/s
    assert "<img" not in json.dumps(plots) and "<script" not in json.dumps(plots)
    assert set(plots) == {"changes", "pressure", "tanks", "pumps", "front"}
    assert [line["x"][-1] for line in plots["tanks"]["data"]] == [168, 168]
    assert not re.search("median|hypervolume|interval", text, re.I)

    with browser() as (page, trouble):
        page.goto(Path("run/report.html").resolve().as_uri())
        assert page.locator(".js-plotly-plot").count() == 5
        assert page.locator("#pumps-plot .ytick").all_text_contents() == ["PU"]
        assert HOSTILE in page.inner_text("#checks")
        assert not trouble


def test_a_design_that_fails_is_not_recommended_and_no_chart_is_empty():
    problem = wdsenv.load_problem("two-loop", changes={"constraints": {"min_pressure_m": 50}})
    experiments.solve(problem, "random", 20, out="run")
    write_report(Path("run"))
    text, plots = engineers_page("run")
    assert "No design is recommended" in text and "Least pressure normal fails -" in text
    assert not re.search("feasible|verified|placeholder", text, re.I)
    assert set(plots) == {"changes", "pressure"}


def test_settings_read_as_instructions(town):
    trigger = {"link": "PU", "tank": "T", "bands": [7, 23]}
    problem = wdsenv.load_problem(town, changes={"pipes": None, "triggers": [trigger]})
    levels = {"on_below_m": [1, 4.5], "off_above_m": [2, 5.75]}
    assert setting(problem, "triggers", "PU", levels) == (
        "by the level of T: 07:00 to 23:00 on below 1.00 m, off above 2.00 m; "
        "23:00 to 07:00 on below 4.50 m, off above 5.75 m"
    )
    speeds = [1] * 7 + [0] * 15 + [0.8] * 2
    assert (
        setting(problem, "pump_speeds", "PU", speeds) == "on 00:00 to 07:00; at 80% 22:00 to 00:00"
    )
    assert setting(problem, "tanks", "T", {"diameter_m": 12.504}) == "diameter 12.5 m"
