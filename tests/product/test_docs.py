"""Every `python` block, and every `backtest` line of a `sh` block, runs as the docs give it."""

import re
import runpy
import shlex
import shutil
import sys

import pytest

import backtest
from backtest.cli.main import main
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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


@pytest.mark.parametrize("page", [p for p in PAGES if any(steps(p))], ids=lambda page: page.name)
def test_the_code_and_commands_of_a_page_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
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


def test_the_scenario_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs/generate_reference.py"))
    assert generator["PAGE"].read_text("utf-8") == generator["reference"](), "Generate it again."


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/reference/api.md").read_text("utf-8")))
    assert set(backtest.__all__) - listed == set()
