"""A page for a table of cases: a bar for each, and the figures."""

from pathlib import Path

import polars as pl

from backtest.reporting.page import Chart, Section, Table, render_page


def publish_cases(table: pl.DataFrame, column: str, *, title: str, chart: str, path: Path) -> None:
    """Save the page, and print the table. Its column `case` names the bars of `column`."""
    bars = {"type": "bar", "orientation": "h", "y": table["case"], "x": table[column]}
    axis = {"type": "category", "autorange": "reversed", "automargin": True}
    figure = {"data": [bars], "layout": {"yaxis": axis, "xaxis": {"type": "linear"}}}
    blocks: list[Chart | Table] = [
        Chart(chart, figure, height=180 + 20 * len(table)),
        Table("Figures", table),
    ]
    path.parent.mkdir(exist_ok=True)
    render_page(title, sections=[Section("Results", blocks)]).save(path)
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=3):
        print(table, f"Page: {path}", sep="\n")
