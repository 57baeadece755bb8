"""Every `python` block, and every `backtest` line of a `sh` block, runs as the docs give it.

The guides have tests of their own, and `make docs` checks the anchors of links.
"""

import re
import shlex
import sys
import tomllib

import pytest

import backtest
from backtest.cli.main import main
from docs.tools import generate
from docs.tools.new_names_page import released_names
from docs.tools.public_names import public_names
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOT_GUIDES = [page for page in PAGES if page.parent.name != "guides"]
BLOCK = re.compile(r"^```(python|sh|toml)(?: +(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps(page):
    """A block that is headed with a file's name is saved under that name."""
    for language, file, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            yield "file", (file, text)
        elif language == "python":
            yield "python", text
        elif language == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            commands = [shlex.split(line, comments=True) for line in lines]
            yield from (("command", words) for words in commands if words[:1] == ["backtest"])


@pytest.mark.parametrize("page", [p for p in NOT_GUIDES if any(steps(p))], ids=lambda p: p.name)
def test_the_code_and_commands_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "docs"}
    for kind, step in steps(page):
        if kind == "file":
            (tmp_path / step[0]).write_text(step[1], "utf-8")
        elif kind == "python":
            exec(compile(step, page.name, "exec"), namespace)
        else:
            assert step[1] != "fetch", "No test may reach a publisher: put this in a text block."
            monkeypatch.setattr(sys, "argv", step)
            with pytest.raises(SystemExit) as stop:
                main()
            assert stop.value.code == 0, step


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted((ROOT / "reports").rglob("*.md"))],
    ids=lambda p: f"{p.parent.name}/{p.name}",
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_each_part_of_a_scenario_that_a_page_shows_is_valid():
    least = {"dataset": "demo", "battery": {"power_mw": 1, "energy_mwh": 2}, "strategy": "mpc"}
    blocks = [block for page in NOT_GUIDES for block in BLOCK.findall(page.read_text("utf-8"))]
    parts = [tomllib.loads(text) for kind, file, text in blocks if kind == "toml" and not file]
    assert parts
    for part in parts:
        battery = least["battery"] | part.get("battery", {})
        backtest.Scenario.load(least | part | {"battery": battery})


def test_no_page_needs_the_examples_which_the_wheel_lacks():
    assert [page.name for page in PAGES if "examples/" in page.read_text("utf-8")] == []


@pytest.mark.parametrize("name", generate.PAGES)
def test_a_generated_page_is_current(name):
    written = (generate.FOLDER / name).read_text("utf-8")
    assert written == generate.text_of(name), "Run `make reference`."


def test_no_released_name_is_gone():
    assert released_names() - public_names() == set()


def test_the_figures_of_the_readme_are_stored_totals_of_the_results_that_it_links():
    readme = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"^\| \[.*\((reports/[\w-]+)/README.md\)(.*)$", readme, re.MULTILINE)
    assert rows
    for folder, cells in rows:
        entries = tomllib.loads((ROOT / folder / "totals.toml").read_text("utf-8")).values()
        stored = {f"{eur:,.0f}" for entry in entries for eur in entry["totals"].values()}
        assert set(re.findall(r"\d+,\d{3}", cells)) <= stored, folder
