"""Follow the guides, and renew their quoted output, their pictures and their notebooks.

    python -m docs.guides.remake [GUIDE...]

Afterwards, read each guide's prose against its new figures. The pictures need Chromium.
"""

import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import nbformat

from docs.guides.steps import FOLDER, GUIDES, NOTEBOOKS, follow, notebook, text_of
from tests.reporting.browser import chromium, visit

_WIDTH = 1000


class Picture(NamedTuple):
    name: str
    result: str
    first: str
    last: str
    """The picture reaches from the element `first` to the element `last`."""


def _block(title: str) -> str:
    return f"figure:has(h3:text-matches('^{title}'))"


_PICTURES = {
    "value-a-project": [
        Picture("year", "two-hours", "header", _block("By market")),
        Picture("investment-case", "scenario-lifetime", "header", _block("What moves the NPV")),
    ],
    "test-a-strategy": [Picture("operation", "rule", _block("Prices"), _block("Prices"))],
    "compare-a-forecaster": [
        Picture("errors", "scenario-forecast", _block("Error by hour"), _block("Is the diff"))
    ],
    "bring-your-data": [Picture("gaps", "scenario", _block("Gaps in"), _block("Each gap"))],
}


def remake(guide: str) -> None:
    with TemporaryDirectory() as scratch, chdir(scratch):
        page = follow(text_of(guide))
        for picture in _PICTURES[guide]:
            _take(picture)
    (FOLDER / f"{guide}.md").write_text(page, "utf-8")
    if guide in NOTEBOOKS:
        nbformat.write(notebook(page), FOLDER / f"{guide}.ipynb")


def _take(picture: Picture) -> None:
    with chromium() as browser:
        page = visit(browser, Path("results", picture.result, "report.html"), _WIDTH).page
        page.add_style_tag(content="nav { display: none }")
        first, last = (page.locator(one).first.bounding_box() for one in picture[2:])
        top, bottom = max(first["y"] - 6, 0), last["y"] + last["height"] + 12
        clip = {"x": 0, "y": top, "width": _WIDTH, "height": bottom - top}
        page.screenshot(path=FOLDER / f"pictures/{picture.name}.png", clip=clip, full_page=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or GUIDES:
        remake(name)
