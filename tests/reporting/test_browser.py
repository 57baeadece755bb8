import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import backtest
from backtest.reporting.figures import figure
from backtest.reporting.page import Chart, Section, render_page
from backtest.reporting.studies.page import study_page
from tests.reporting.browser import CHROMIUM, chromium, visit
from tests.reporting.runs import HOSTILE
from tests.studies.made_up import write_scenario

TIMELINE = "figure:has(.controls) .plot"
PHONE = 375
STACK = Path(__file__).parents[2] / "examples" / "stack.toml"
COLLISIONS = """() => [...document.querySelectorAll(".plot")].flatMap((plot) => {
  const boxes = (selector) => [...plot.querySelectorAll(selector)]
    .filter((node) => !/rotate\\((?!0)/.test(node.getAttribute("transform") ?? ""))
    .map((node) => [node.textContent, node.getBoundingClientRect()]);
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
  const [ticks, panels] = [boxes(".xtick text"), boxes(".nsewdrag")];
  return [
    ...ticks.filter(([, box], index) => index && meet(box, ticks[index - 1][1])),
    ...boxes(".legend, .key").filter(([, box]) => panels.some(([, panel]) => meet(box, panel))),
  ].map(([text]) => text);
})"""


def require(program, name):
    if not program:
        message = f"{name} is not on PATH"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)


@pytest.fixture(scope="module")
def open_page(tmp_path_factory):
    require(CHROMIUM, "chromium")

    def opened(page, width=1160):
        file = tmp_path_factory.mktemp("page") / "report.html"
        file.write_text(page, "utf-8")
        return visit(browser, file, width)

    with chromium() as browser:
        yield opened


@pytest.fixture(scope="module")
def seen(open_page, known):
    return open_page(known.report())


def test_every_chart_is_drawn_with_no_errors_and_no_requests(seen):
    plots = seen.page.locator(".plot")
    drawn = plots.filter(has=seen.page.locator(".js-line, .point, .hm image"))
    assert drawn.count() == plots.count() >= 9
    assert seen.errors == seen.requests == []
    box = seen.page.locator(".headlines").bounding_box()
    assert box["y"] + box["height"] < 500


def test_zooming_shows_each_quarter_hour_in_local_time(seen):
    def points(name):
        find = "(plot, name) => plot.data.find((trace) => trace.name === name)"
        trace = seen.page.locator(TIMELINE).evaluate(find, name)
        return dict(zip(trace["x"], trace["y"], strict=True))

    seen.page.get_by_role("button", name="Day", exact=True).click()
    seen.page.get_by_label("First day shown").fill(
        "2024-04-01"
    )  # Summer time began the day before.
    assert points("Day-ahead")["2024-04-01 22:45:00"] == 50
    assert points("Day-ahead")["2024-04-01 23:00:00"] == 150
    assert points("Battery power")["2024-04-01 00:00:00"] == -1
    assert points("State of charge")["2024-04-01 01:00:00"] == 100
    plot = seen.page.locator(TIMELINE)
    plot.scroll_into_view_if_needed()
    box = plot.locator(".nsewdrag").first.bounding_box()
    seen.page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 20)
    seen.page.mouse.down()
    seen.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20, steps=2)
    seen.page.mouse.up()
    seen.page.wait_for_function("(plot) => plot.data[0].x.length < 30", arg=plot.element_handle())
    assert "2024-04-01 09:00:00" in points("Day-ahead")
    seen.page.get_by_role("button", name="All").click()
    assert (min(points("Day-ahead").values()), max(points("Day-ahead").values())) == (20, 150)
    assert seen.errors == []


def test_it_prints_with_its_charts(seen, tmp_path):
    require(shutil.which("pdftotext"), "pdftotext")
    seen.page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
    pages = text.split("\f")[:-1]
    assert 2 <= len(pages) <= 6
    assert "260.00" in pages[0]
    assert "Hindsight bound" in pages[0]  # The legend of the chart on the right.
    assert "State of charge" in text


def test_names_stay_text_in_the_page_and_its_charts(open_page, hostile):
    comparison = backtest.compare({"plain": hostile, HOSTILE: hostile})
    for page in (hostile.report(), comparison.report()):
        seen = open_page(page)
        assert HOSTILE in seen.page.locator(".legendtext").all_text_contents()
        assert HOSTILE in seen.page.locator("main").inner_text()
        assert seen.page.locator("img, a[href='x'], svg text a").count() == 0
        assert seen.errors == seen.requests == []


def assert_tidy(seen, width):
    assert seen.errors == []
    assert seen.page.evaluate(COLLISIONS) == []
    assert seen.page.evaluate("document.documentElement.scrollWidth") <= width
    first = seen.page.locator(".headlines div").first.bounding_box()
    assert first["y"] + first["height"] < 600


def test_a_stacked_week_fits_a_phone_and_a_desktop(open_page):
    week = backtest.run(STACK, {"end": "2024-03-08", "reserves.step_s": 60}, bound=False)
    seen = open_page(week.report(), PHONE)
    assert_tidy(seen, PHONE)
    seen.page.set_viewport_size({"width": 1160, "height": 800})
    is_redrawn = f"plots.every((plot) => plot.layout.width > 400) && !({COLLISIONS})().length"
    seen.page.wait_for_function(f"() => {is_redrawn}", timeout=20_000)
    assert_tidy(seen, 1160)
    plot = seen.page.locator(TIMELINE)
    lines = plot.locator(".scatterlayer .trace").count()
    plot.get_by_role("button", name="FCR position").click()
    assert plot.locator(".scatterlayer .trace").count() == lines - 1


def test_studies_fit_a_phone(open_page, known, tmp_path):
    vary = {"strategy.hour": [6, 12, 18], "battery.energy_mwh": [1, 2]}
    sweep = backtest.sweep(write_scenario(tmp_path), vary=vary, workers=1)
    seen = open_page(study_page(sweep), PHONE)
    assert_tidy(seen, PHONE)
    assert "Battery energy, MWh" in seen.page.locator(".ytitle").all_text_contents()
    assert_tidy(open_page(backtest.compare({"a": known, "b": known}).report(), PHONE), PHONE)


def test_empty_series_are_left_out(open_page):
    nothing = [{"x": [], "y": []}, {"x": [1, 2], "y": np.full(2, np.nan)}]
    stacked = [trace | {"stackgroup": "all"} for trace in (*nothing, {"x": [1, 2], "y": [3, 4]})]
    charts = [Chart("Empty", figure(nothing)), Chart("Partly", figure(stacked))]
    seen = open_page(render_page("Page", sections=[Section("Charts", charts)]))
    assert seen.page.locator("h3").all_text_contents() == ["Partly"]
    assert seen.page.locator(".scatterlayer .trace").count() == 1
    assert seen.errors == []
