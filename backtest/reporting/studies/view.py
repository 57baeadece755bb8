"""What the page and the text of a study are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from backtest.reporting.page import Block, Headline, Section, Table
from backtest.reporting.wording import Format, number, setting_label

Columns = Mapping[str, tuple[str, Format | None]]
"""By column, its heading and format."""


@dataclass(frozen=True)
class View:
    title: str
    headlines: Sequence[Headline]
    charts: Sequence[Block]
    table: Table
    remarks: Sequence[str]
    """How to read the figures."""
    printed: Sequence[str] = ()
    """The remarks that the terminal shows too."""
    sections: Sequence[Section] = ()
    """If given, the page shows these in place of the charts and the table."""
    subtitle: str = ""
    """By default, the zone and the days of the data."""


def euros(amount_eur: float | None) -> str:
    return number(amount_eur, ",.2f" if abs(amount_eur or 0) < 1000 else ",.0f")


def plain(value: Any) -> str:
    """A setting as the user wrote it."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def table_of(title: str, frame: pl.DataFrame, columns: Columns, caption: str = "") -> Table:
    """The given columns, as far as they hold anything."""
    kept = {c: spec for c, spec in columns.items() if c in frame.columns and frame[c].count()}
    shown = frame.select(frame[column].alias(heading) for column, (heading, _) in kept.items())
    formats = {heading: form for heading, form in kept.values() if form}
    return Table(title, shown, caption, formats=formats, most_rows=100)


def axis(title: str, **settings: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **settings}


def _short(amount_eur: float | None) -> str:
    if amount_eur is None:
        return ""
    return f"{amount_eur / 1e6:,.2f}M" if abs(amount_eur) >= 1e6 else euros(amount_eur)


def heat_map(frame: pl.DataFrame, x: str, y: str, z: str, **style: Any) -> dict[str, Any]:
    """A cell for each pair of values, showing the highest `z` that the pair has."""
    xs, ys = (frame[name].unique(maintain_order=True).to_list() for name in (x, y))
    highest = {(a, b): value for a, b, value in frame.group_by(x, y).agg(pl.max(z)).iter_rows()}
    cells = [[highest.get((a, b)) for a in xs] for b in ys]
    trace: dict[str, Any] = {"x": [*map(plain, xs)], "y": [*map(plain, ys)], "z": cells}
    trace |= {
        "type": "heatmap",
        "hoverongaps": False,
        "hovertemplate": "%{z:,.0f} EUR<extra></extra>",
    }
    if len(xs) <= 16 and len(ys) <= 12:
        trace |= {"text": [[_short(value) for value in row] for row in cells]}
        trace |= {"texttemplate": "%{text}", "xgap": 2, "ygap": 2}
    axes = {
        "xaxis": axis(setting_label(x), type="category"),
        "yaxis": axis(setting_label(y), type="category", showgrid=False),
    }
    return {"data": [trace | style], "layout": axes}
