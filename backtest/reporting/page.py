"""One offline HTML page in the house style, from flags, headline figures, tables and charts.

All text is escaped here, in the page and inside charts, so callers pass names as they are.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from backtest.base.currency import EURO, worded
from backtest.reporting.figures import TEMPLATE, figure_json, has_points, script_json
from backtest.reporting.files import drafted
from backtest.reporting.wording import Format, cell_text

if TYPE_CHECKING:
    from jinja2 import Template

_MOST_WARNINGS = 3
"""The rest of the list is folded away."""
_NOT_WORDED = re.compile(r'(<section class="verbatim".*?</section>|"packed":"[^"]*")', re.DOTALL)


@dataclass(frozen=True)
class Flag:
    """An alert invalidates the figures, and is a banner above them. Warnings are listed below."""

    title: str
    text: str
    level: Literal["alert", "warning"] = "alert"

    @property
    def line(self) -> str:
        """As the terminal shows it."""
        return f"{self.title.upper() if self.level == 'alert' else self.title}: {self.text}"


SYNTHETIC = Flag("Synthetic data", "These figures describe no real market.")


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    unit: str = ""
    detail: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    figure: Any
    """A plotly figure, or its plain dict of `data` and `layout`, which is much quicker to make."""
    caption: str = ""
    half: bool = False
    """Half the page's width, to stand beside another such block."""
    height: int = 300


@dataclass(frozen=True)
class Table:
    title: str
    frame: pl.DataFrame
    caption: str = ""
    half: bool = False
    formats: Mapping[str, Format] = field(default_factory=dict)
    """Per column, a format such as ",.0f" or ".1%", or a function to text."""
    most_rows: int = 60
    header: bool = True
    total: bool = False
    """The last row is a total."""

    def is_numeric(self, column: str) -> bool:
        return self.frame.schema[column].is_numeric() or column in self.formats

    def rows(self) -> list[list[str]]:
        shown = self.frame.head(self.most_rows)
        columns = [cell_text(column, self.formats.get(column.name)) for column in shown]
        return [list(row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Text:
    """Paragraphs, which are set as a list if there are several."""

    title: str
    lines: Sequence[str]
    half: bool = False


@dataclass(frozen=True)
class Code:
    title: str
    text: str
    caption: str = ""
    half: bool = False


Block = Chart | Table | Text | Code


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    intro: str = ""
    verbatim: bool = False
    """It quotes paths and sources, in which "EUR" does not stand for the run's currency."""

    def laid_out(self) -> list[Block]:
        """The blocks but empty charts, with a half-width chart that has no neighbour made wide."""
        shown = [b for b in self.blocks if not isinstance(b, Chart) or has_points(b.figure)]
        blocks: list[Block] = []
        for is_half, run in groupby(shown, lambda block: block.half):
            *rest, last = run
            if is_half and len(rest) % 2 == 0 and isinstance(last, Chart):
                last = replace(last, half=False)
            blocks += [*rest, last]
        return blocks


class Page(str):
    """The text of a whole page. It shows in a notebook."""

    def save(self, path: str | Path) -> None:
        with drafted(Path(path)) as draft:
            draft.write_text(self, "utf-8", "replace")

    def __repr__(self) -> str:
        return f"<Page of {len(self) / 1e6:.1f} MB>"

    def _repr_html_(self) -> str:
        return in_frame(self)


def facts(title: str, rows: Sequence[tuple[str, str, str]], caption: str = "") -> Table:
    """A half-width table of names, values and units."""
    frame = pl.DataFrame(list(rows), ["name", "value", "unit"], orient="row")
    is_short = all(len(value) <= 24 for _, value, _ in rows)
    formats = {"value": str} if is_short else {}
    return Table(title, frame, caption, half=True, formats=formats, header=False)


def render_page(
    title: str,
    subtitle: str = "",
    flags: Sequence[Flag] = (),
    headlines: Sequence[Headline] = (),
    sections: Sequence[Section] = (),
    currency: str = EURO,
) -> Page:
    """Sections with no blocks are left out. `currency` takes the place of "EUR" throughout."""
    sections = [section for section in sections if section.laid_out()]
    has_charts = any(isinstance(block, Chart) for s in sections for block in s.blocks)
    text = _template().render(
        title=title,
        subtitle=subtitle,
        banners=[flag for flag in flags if flag.level == "alert"],
        warnings=list(dict.fromkeys(flag.text for flag in flags if flag.level == "warning")),
        most_warnings=_MOST_WARNINGS,
        headlines=headlines,
        sections=sections,
        style=_asset("page.css"),
        scripts=[_plotly_js(), _asset("timeline.js"), _asset("page.js")] if has_charts else [],
        template=script_json(TEMPLATE),
    )
    return Page(text if currency == EURO else _in_currency(text, currency))


def _in_currency(page: str, currency: str) -> str:
    """The scripts, the packed series and verbatim sections stay as they are."""
    body, end, scripts = page.partition("</main>")
    parts = _NOT_WORDED.split(body)
    parts[::2] = [worded(part, currency) for part in parts[::2]]
    return "".join([*parts, end, scripts])


def in_frame(page: str, height: int = 720) -> str:
    """A page for a notebook's `_repr_html_`, in a frame that keeps its style and script apart."""
    return (
        f'<iframe sandbox="allow-scripts" srcdoc="{escape(page)}" title="Backtest" '
        f'style="width:100%;height:{height}px;border:0"></iframe>'
    )


@cache
def _template() -> "Template":
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined
    )
    environment.filters["figure_json"] = figure_json
    environment.filters["kind"] = lambda block: type(block).__name__.lower()
    return environment.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return (files("backtest.reporting") / "assets" / name).read_text("utf-8")


def _plotly_js() -> str:
    """Read from plotly's folder, because importing the package takes longer than the page."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
