"""The guides and their notebooks run as they are written."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest

from docs.guides.steps import FOLDER, GUIDES, NOTEBOOKS, follow, notebook, text_of

QUICK = "bring-your-data"
CASES = [pytest.param(name, marks=[] if name == QUICK else [pytest.mark.slow]) for name in GUIDES]


def without_figures(page):
    """Figures differ a little between machines, and with them the widths of a table."""
    return re.sub(r"[-+]?\d[\d,.]*|[ \t]+", "", page)


@pytest.mark.parametrize("guide", CASES)
def test_a_guide_runs_and_prints_what_it_quotes(guide, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = text_of(guide)
    assert without_figures(follow(page)) == without_figures(page), "Run docs/guides/remake.py."


@pytest.mark.parametrize("guide", NOTEBOOKS)
def test_a_notebook_is_that_of_its_guide(guide):
    assert nbformat.read(FOLDER / f"{guide}.ipynb", 4) == notebook(text_of(guide))


@pytest.mark.slow
@pytest.mark.parametrize("guide", NOTEBOOKS)
def test_a_notebook_runs_in_jupyter(guide, tmp_path, monkeypatch):
    from nbclient import NotebookClient

    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    stored = nbformat.read(FOLDER / f"{guide}.ipynb", 4)
    quoted = [printed(cell) for cell in stored.cells]
    ran = NotebookClient(stored, resources={"metadata": {"path": tmp_path}}).execute()
    # A shell command that fails raises nothing in a notebook, so its output has to show it.
    for cell, text in zip(ran.cells, quoted, strict=True):
        assert text in printed(cell), cell.source


def printed(cell):
    text = "".join(output.get("text", "") for output in cell.get("outputs", ()))
    return without_figures(text.replace("\r", ""))
