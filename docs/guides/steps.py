"""Follow a guide as a reader would, and make a notebook of it.

Each line of a `sh` block is a command, which must succeed unless its comment says "exits with 1".
Each `python` block runs. A block under one of these comments quotes what really happened:

    <!-- output -->                     what the block before it printed
    <!-- output: 2 paragraphs -->       the beginning of that
    <!-- file: NAME from "TEXT" -->     a file, from that text on
"""

import io
import os
import re
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

from nbformat import NotebookNode, v4

from backtest.cli.main import main

FOLDER = Path(__file__).parent
GUIDES = ("value-a-project", "test-a-strategy", "compare-a-forecaster", "bring-your-data")
NOTEBOOKS = ("test-a-strategy", "compare-a-forecaster")
_BLOCK = re.compile(
    r"^(?:<!-- (?P<quotes>[^\n]*) -->\n)?```(?P<language>\w+)\n(?P<text>.*?)^```\n", re.M | re.S
)
_COMPILING = re.compile(r"^Compiling .*\n", re.M)


def text_of(guide: str) -> str:
    return (FOLDER / f"{guide}.md").read_text("utf-8")


def follow(page: str) -> str:
    """Do all that the page says, from the present folder. Returns it with fresh quotations."""
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = ""

    def step(block: re.Match[str]) -> str:
        nonlocal printed
        if block["quotes"]:
            quoted = _quoted(block["quotes"], printed)
            return f"<!-- {block['quotes']} -->\n```{block['language']}\n{quoted}\n```\n"
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            if block["language"] == "python":
                exec(block["text"], names)
            elif block["language"] == "sh":
                for line in block["text"].splitlines():
                    _run_command(line, output)
        printed = _COMPILING.sub("", output.getvalue())
        return block[0]

    return _BLOCK.sub(step, page)


def _run_command(line: str, output: io.StringIO) -> None:
    words = shlex.split(line, comments=True)
    if words[0] == "cd":
        return os.chdir(words[1])
    assert words[0] == "backtest", f"Only backtest and cd can be followed: {line}"
    assert words[1] != "fetch", "No test may reach a publisher, so put this in a text block."
    try:
        with patch.object(sys, "argv", words):
            main()
    except SystemExit as stop:
        assert stop.code == int("exits with 1" in line), f"{line}\n{output.getvalue()}"


def _quoted(what: str, printed: str) -> str:
    if file := re.fullmatch(r'file: (\S+) from "(.*)"', what):
        text = Path(file[1]).read_text("utf-8")
        return text[text.index(file[2]) :].rstrip()
    count = re.fullmatch(r"output(?:: (\d+) paragraphs)?", what)
    assert count, f"A block cannot quote '{what}'."
    return "\n\n".join(printed.rstrip().split("\n\n")[: count[1] and int(count[1])])


def notebook(page: str) -> NotebookNode:
    """The page's commands and code as cells, each with the output that the page quotes."""
    cells, prose, position = [], "", 0
    for block in _BLOCK.finditer(page):
        prose += page[position : block.start()]
        position = block.end()
        if (block["quotes"] or "").startswith("output"):
            cells[-1].outputs = [v4.new_output("stream", text=block["text"])]
        elif block["language"] in ("python", "sh"):
            code = block["text"].rstrip()
            if block["language"] == "sh":
                code = re.sub(r" *#.*", "", code)  # The shell of Windows knows no such comment.
                code = re.sub(r"(?m)^cd", "%cd -q", re.sub(r"(?m)^backtest", "!backtest", code))
            cells += [*_markdown(prose), v4.new_code_cell(code)]
            prose = ""
        else:
            prose += f"```{block['language']}\n{block['text']}```\n"
    cells += _markdown(prose + page[position:])
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def _markdown(prose: str) -> list[NotebookNode]:
    """Without the sentences that only a reader of the page needs."""
    prose = re.sub(r"\sIt\sis\salso\s\[a notebook\]\(\S+\)\.", "", prose)
    prose = re.sub(r"\sRun\sthis\sin\sPython,\sin\sthe\ssame\sfolder:", "", prose)
    prose = re.sub(r"\n{3,}", "\n\n", prose).strip()
    return [v4.new_markdown_cell(prose)] if prose else []
