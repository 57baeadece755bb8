"""A user's own table of prices, load, PV or forecasts."""

import re

import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.data.catalog import CATALOG, TIME_COLUMNS, SeriesKind
from backtest.sources.publishers.entsoe import exaa_only
from backtest.sources.tables.extract import extract, known_kind, stated_unit
from backtest.sources.tables.reading import OWN, Options, Reading, plain
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style, time_headers, usual_times

_FORECAST = r"forecast|prognos|predict|prevision|voorspel|vorhersage"
_ACTUAL = r"\b(actuals?|measured|metered|reali[sz]ed|real|ist|istwert|gemessen)\b"
_NAME = re.compile(r"[a-z][a-z0-9_]{0,62}")


def read_table(table: Table, options: Options) -> Reading:
    series = options.series
    if series is None:
        raise BacktestError(
            f"it is in no publisher's layout that is known here (its columns: "
            f"{', '.join(table.headers[:12])}). If it is your own table, say what it holds with "
            "--series, such as day_ahead, load or pv."
        )
    kind, table = known_kind(series), usual_times(table)
    columns = (
        _given(table, series, kind, options) if options.columns else _found(table, series, kind)
    )
    # A table with the product's own column names is in the product's units.
    is_ours = "start" in map(plain, table.headers) and all(
        plain(column) == plain(header) for column, header in columns.items()
    )
    label = "start" if series == "frequency" else None
    style = Style(OWN, own_units=is_ours, label=label, currency=None)
    if series.startswith("imbalance") and "short" not in columns and "long" in columns:
        columns["short"] = columns["long"]
        table.notes.append("Took its one price for both long and short positions.")
    if len(table.headers) > 2 and not options.columns and not is_ours:
        table.notes.append(f"Read {', '.join(dict.fromkeys(columns.values()))}; see --column.")
    reading = extract(table, style, options, series, columns, None)
    if kind and kind.unit == "EUR/MWh" and not options.unit:
        _check_size_of_prices(table, reading, *next(iter(columns.items())))
    return reading


def _check_size_of_prices(table: Table, reading: Reading, column: str, header: str) -> None:
    if stated_unit(table, header):
        return
    largest = reading.rows.select(pl.col(column).abs().max()).item()
    money = reading.currency
    if largest and largest < (2 if money in ("EUR", "GBP", "CHF") else 20):
        raise BacktestError(
            f"its prices look like {money}/kWh. Pass --unit {money}/kWh, or --unit {money}/MWh."
        )
    reading.notes.append(f"It states no unit; took {reading.currency}/MWh. See --unit.")


def _unknown_series(series: str) -> BacktestError:
    return BacktestError(
        f"'{series}' is not a series that the product reads. {suggest(series, CATALOG)} For a "
        "series of your own, use a lower-case name and give each column as --column NAME=HEADER."
    )


def _given(table: Table, series: str, kind: SeriesKind | None, options: Options) -> dict[str, str]:
    """The columns from --column: HEADER in the series' order, or NAME=HEADER."""
    if not _NAME.fullmatch(series) or series == "dataset":
        raise _unknown_series(series)
    names = kind.columns + kind.optional if kind else ()
    columns: dict[str, str] = {}
    for choice in options.columns:
        name, is_pair, header = choice.partition("=")
        if not is_pair or choice in table.headers:
            if kind is None:
                raise _unknown_series(series)
            name, header = next((name for name in names if name not in columns), ""), choice
        if name not in names and (kind or not _NAME.fullmatch(name) or name in TIME_COLUMNS):
            has = f" It has {', '.join(names)}." if names else " Use a lower-case name."
            raise BacktestError(f"--column {choice} fits no column of '{series}'.{has}")
        columns[name] = table.named(header)
    return columns


def _found(table: Table, series: str, kind: SeriesKind | None) -> dict[str, str]:
    if kind is None:
        raise _unknown_series(series)
    times = time_headers(table)
    offered = [name for name in table.headers if name not in times and _has_numbers(table, name)]
    columns = {
        column: header
        for column in kind.columns + kind.optional
        for header in offered
        if plain(re.sub(r"[(\[].*", "", header)) == plain(column)
    }
    if not offered:
        raise BacktestError(f"it has no column of numbers, only {', '.join(table.headers)}.")
    offered = [
        name for name in offered if re.search(rf"\b{plain(series)}\b", plain(name))
    ] or offered
    if not columns and len(offered) == 1 and (len(kind.columns) == 1 or "long" in kind.columns):
        columns = {kind.columns[0]: offered[0]}
    if not columns:
        listed = ", ".join(offered)
        pairs = " ".join(f"--column {column}=HEADER" for column in kind.columns)
        raise BacktestError(
            f"cannot tell which of its columns holds {series}: {listed}. "
            f"Choose with {'--column HEADER' if len(kind.columns) == 1 else pairs}."
        )
    for header in columns.values():
        _check_forecast_or_actual(header, table.title, series)
        if series == "day_ahead" and "exaa" in plain(f"{header} {table.title}"):
            raise exaa_only()
    return columns


def _check_forecast_or_actual(header: str, title: str, series: str) -> None:
    if series.endswith("_forecast"):
        if re.search(_ACTUAL, plain(header)) and not re.search(_FORECAST, plain(header)):
            raise BacktestError(
                f"'{header}' seems to be what really happened; as a forecast it would be "
                f"hindsight. Pass --series {series.removesuffix('_forecast')}, or insist with "
                "--column."
            )
    elif re.search(_FORECAST, plain(f"{header} {title}")):
        raise BacktestError(
            f"'{header}' seems to be a forecast, and {series} holds what really happened. "
            f"Pass --series {series}_forecast, or insist with --column."
        )


def _has_numbers(table: Table, header: str) -> bool:
    column = table.cells[header]
    if column.dtype == pl.String:
        is_number = column.head(5000).str.contains(r"^[^\w]*\d[^a-df-zA-DF-Z]*(EUR)?$").any()
    else:
        is_number = column.dtype.is_numeric()
    # A spreadsheet's or a data frame's row numbers, under no header.
    is_index = re.fullmatch(r"column 1|index|unnamed 0|index level 0|nr|no|id", plain(header))
    return is_number and not is_index
