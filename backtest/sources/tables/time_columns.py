"""Tells which columns of a table hold time, and of what kind."""

import re
from dataclasses import replace

import polars as pl

from backtest.sources.tables.reading import plain
from backtest.sources.tables.stamps import looks_like_date, looks_like_time
from backtest.sources.tables.table import Table

TIMEZONE_HEADER = r"^(zeitzone|time ?zone|tz)\b"
ISSUE_HEADER = (
    r"available|issue|created|publi|vintage|erstellt|prediction|forecast (time|date)"
    r"|\b(run|made|as of)\b"
)
END_HEADER = r"\b(end|ending|ende|bis|to|until|tot|eind|fin|hasta)\b|end(time|date)|deliveryend"
START_HEADER = r"\b(start|begin|beginn|beginning|von|from|van|desde|mtu)\b|start(time|date)"
_TIME_WORD = r"time|date|datum|zeit|tijd|fecha|unix|epoch|utc$|^(ts|day|tag|start|end|column 1)\b"
_NUMBERED = r"^(hour|he|hour ending|stunde|uur|hora|heure|period|periodo?e?|pt[ue]|isp|quarter)$"


def time_headers(table: Table) -> list[str]:
    """Every column that holds dates, clock times or period numbers."""
    return [name for name in table.headers if time_kind(table, name)]


def time_kind(table: Table, header: str) -> str | None:
    """Whether a column holds a "date", a "clock" time or a period's "number"."""
    column = table.cells[header]
    if column.dtype.is_temporal():
        return "clock" if column.dtype == pl.Time else "date"
    if column.dtype.is_nested() or column.null_count() == len(column):
        return None
    first = str(column[column.is_not_null().arg_max() or 0])
    if looks_like_time(first):
        return "date" if looks_like_date(first) and not first.startswith("1899") else "clock"
    if re.fullmatch(r"\d{1,3}(\.0)?", first):
        return "number" if re.search(_NUMBERED, plain(header)) else None
    is_count = re.fullmatch(r"([3-5]\d{4}|\d{8,19})([.,]\d+)?([eE]\+?\d+)?", first)
    is_named = re.search(f"{_TIME_WORD}|{ISSUE_HEADER}", plain(header))
    return "date" if is_count and is_named else None


def usual_times(table: Table) -> Table:
    """Dates in three columns as one, and hours such as 00 - 01 as clock times."""
    parts = [table.find(f"^({names})$") for names in ("year|jahr", "month|monat", "day|tag")]
    names = [name for name in parts if name and time_kind(table, name) is None]
    if len(names) == 3:
        day = pl.concat_str(names, separator="-").alias(names[2])
        table = replace(table, cells=table.cells.with_columns(day).drop(names[:2]))
    hours = r"^(\d\d?) ?[-\u2013] ?(\d\d?)$"
    for name in table.find_all(f"{_NUMBERED}|^(time|zeit)$"):
        if (
            table.cells[name].dtype == pl.String
            and table.cells[name].head(1).str.contains(hours).any()
        ):
            table = table.with_columns(pl.col(name).str.replace(hours, "${1}:00 - ${2}:00"))
    return table
