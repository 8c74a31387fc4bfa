import csv
import html
import os
import re
import shutil

import pytest

import calib

NAMES = ["<script>alert(1)</script>", "$x_1$", "=SUM(A1)"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A report with every section, and a hostile name wherever a user can put one."""
    folder = tmp_path_factory.mktemp("report")
    table = calib.load("hudson_bay").set_axis(NAMES[:2], axis=1)
    table.attrs = {"source": NAMES[0]}
    model = calib.Model(NAMES[2], {"N": "r*N - a*N*P", "P": "h*N*P - m*P"})
    ranking = calib.compare(table, [model, "lotka_volterra"], error="process")
    ranking.hindcast(1917)
    ranking.best.forecast(3)
    ranking.report(folder, papers=["carpenter2018"])
    return folder


def test_users_text_stays_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert all(name in html.unescape(page) for name in NAMES)
    figure = (folder / "figures" / "data.svg").read_text(encoding="utf-8")
    assert "<script" not in figure
    assert all(name in html.unescape(figure) for name in NAMES[:2])
    cells = [
        cell
        for path in folder.glob("*.csv")
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines())
        for cell in row
    ]
    assert "'=SUM(A1)" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_the_page_has_its_sections_and_every_figure_is_saved(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'<h2 id="([a-z]+)', page) == [
        "findings",
        "data",
        "ranking",
        "fit",
        "fit",
        "hindcasts",
        "forecast",
        "paper",
        "methods",
    ]
    described = re.findall(r'<img src="data:[^"]+" alt="[^"]{20,}"', page)
    assert (
        len(described)
        == page.count("<img")
        == len([*folder.glob("figures/*.svg")])
        == len([*folder.glob("figures/*.png")])
    )


def test_in_a_browser(folder):
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser_path:
        (pytest.fail if os.environ.get("CALIB_REQUIRE_BROWSER") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    address, events = (folder / "report.html").as_uri(), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: events.extend([request.url] * (request.url != address)))
        page.goto(address)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert events == []


def test_the_error_against_last_year_is_said_with_its_interval(run):
    shown = run(
        "fit", "yellowstone", "lotka_volterra_logistic_prey", "--error", "process", "--hindcast-from", 2010
    ).stdout
    assert "“same as last year” for elk (relative error 1.29; 95%: " in shown
    assert "for wolves (1.33; 95%: " in shown
    assert "Akaike-weighted average" in shown


def test_the_kill_rate_is_checked_against_the_measured_one(run, tmp_path):
    run("fit", "isle_royale", "watt_predator_prey_map", "--error", "process", "--out", "out", "--no-report")
    (check,) = calib.load_results(tmp_path / "out")["checks"]
    assert check["means"]["measured"] == pytest.approx(12 * calib.load("isle_royale")["kills_per_wolf_month"].mean())
    assert "multiplied by 12" in check["conversion"]
