import csv
import shutil
from pathlib import Path

import pytest

import experiments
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


def test_the_page_in_a_browser(report):
    from playwright.sync_api import expect, sync_playwright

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
