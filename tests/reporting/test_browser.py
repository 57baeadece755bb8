import os
import shutil
import subprocess

import pytest

import backtest
from tests.reporting.browser import CHROMIUM, chromium, visit
from tests.reporting.runs import HOSTILE

TIMELINE = "figure:has(.controls) .plot"


def require(program, name):
    if not program:
        message = f"{name} is not on PATH"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)


@pytest.fixture(scope="module")
def open_page(tmp_path_factory):
    require(CHROMIUM, "chromium")

    def opened(page):
        file = tmp_path_factory.mktemp("page") / "report.html"
        file.write_text(page, "utf-8")
        return visit(browser, file)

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

    seen.page.get_by_role("button", name="Day").click()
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
