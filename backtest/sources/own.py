"""A user's own table of prices, load, PV or forecasts."""

import re
from shlex import quote

import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.data.catalog import CATALOG, TIME_COLUMNS, SeriesKind
from backtest.data.currency import EUR, ROUGH_RATES
from backtest.data.zones import zone_named
from backtest.sources.publishers.entsoe import exaa_only
from backtest.sources.tables.extract import extract, known_kind, stated_unit
from backtest.sources.tables.numbers import units_into_headers
from backtest.sources.tables.reading import OWN, Options, Reading, plain
from backtest.sources.tables.selection import refuse_mixed_rows, rows_of_zone, rows_where
from backtest.sources.tables.table import Table
from backtest.sources.tables.time_columns import time_headers, usual_times
from backtest.sources.tables.timeline import Style
from backtest.sources.tables.units import currency_in, parse_unit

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
    kind, table = _kind(series, options), rows_where(usual_times(table), options)
    table = units_into_headers(table)
    zone = None
    if kind:
        table, zone = rows_of_zone(table, options, is_price=kind.unit.startswith(EUR))
    if table.cells.is_empty():
        return Reading(series, pl.DataFrame(), OWN)
    if options.columns:
        columns = _given(table, series, kind, options)
    else:
        found = _found(table, series, kind, options)
        columns = {column: [header] for column, header in found.items()}
    headers = list(dict.fromkeys(header for summed in columns.values() for header in summed))
    refuse_mixed_rows(table, headers)
    # A table with the product's own column names is in the product's units.
    is_ours = "start" in map(plain, table.headers) and all(
        [plain(column)] == list(map(plain, summed)) for column, summed in columns.items()
    )
    label = "start" if series == "frequency" else None
    style = Style(OWN, own_units=is_ours, label=label, currency=None)
    if series.startswith("imbalance") and "short" not in columns and "long" in columns:
        columns["short"] = columns["long"]
        table.notes.append("Its one price is used for both long and short positions.")
    if len(table.headers) > 2 and not options.columns and not is_ours:
        table.notes.append(
            f"The values were read from {', '.join(headers)}. For other columns, pass --column."
        )
    reading = extract(table, style, options, series, columns, zone)
    if kind and kind.unit == "EUR/MWh" and not options.unit:
        _check_size_of_prices(table, reading, next(iter(columns)), headers[0])
    for header in headers if kind is None else ():
        if (currency := currency_in(header)) not in (None, options.currency or EUR):
            reading.notes.append(f"'{header}' stays in {currency}: own series are not converted.")
    return reading


def _kind(series: str, options: Options) -> SeriesKind | None:
    """None for a series of the user's own, which may bear a name that the product took later."""
    kind = known_kind(series)
    names = {choice.partition("=")[0] for choice in options.columns if "=" in choice}
    is_own = kind and kind.may_be_own and names and names.isdisjoint(kind.columns + kind.optional)
    return None if is_own else kind


def _check_size_of_prices(table: Table, reading: Reading, column: str, header: str) -> None:
    if stated_unit(table, header):
        return
    largest = reading.rows.select(pl.col(column).abs().max()).item()
    money = reading.currency or EUR
    if largest and largest < 2 * ROUGH_RATES.get(money, 1):
        raise BacktestError(
            f"its prices look like {money}/kWh. Pass --unit {money}/kWh, or --unit {money}/MWh."
        )
    reading.notes.append(
        f"It states no unit, so its prices were taken as {money}/MWh. If that is wrong, pass "
        "--unit."
    )


def _unknown_series(series: str) -> BacktestError:
    return BacktestError(
        f"'{series}' is not a series that the product reads. {suggest(series, CATALOG)} For a "
        "series of your own, use a lower-case name and give each column as --column NAME=HEADER."
    )


def _given(
    table: Table, series: str, kind: SeriesKind | None, options: Options
) -> dict[str, list[str]]:
    """The columns from --column: HEADER in the series' order, or NAME=HEADER."""
    if not _NAME.fullmatch(series) or series == "dataset":
        raise _unknown_series(series)
    names = kind.columns + kind.optional if kind else ()
    columns: dict[str, list[str]] = {}
    for choice in options.columns:
        name, is_pair, header = choice.partition("=")
        if not is_pair or choice in table.headers:
            if kind is None:
                raise _unknown_series(series)
            name, header = next((name for name in names if name not in columns), ""), choice
        if name not in names and (kind or not _NAME.fullmatch(name) or name in TIME_COLUMNS):
            has = f" It has {', '.join(names)}." if names else " Use a lower-case name."
            adding = " To add columns up, write --column A+B." if not name else ""
            raise BacktestError(f"--column {choice} fits no column of '{series}'.{has}{adding}")
        columns[name] = summed_headers(table, header)
    return columns


def summed_headers(table: Table, choice: str) -> list[str]:
    """The header that `choice` names, or the several that it joins with plus signs."""
    if choice in table.headers or "+" not in choice:
        return [table.named(choice)]
    # A header may hold a plus itself, as the register A+ does.
    terms = choice.split(" + ") if " + " in choice else choice.split("+")
    if not all(map(plain, terms)):
        return [table.named(choice)]
    headers = [table.named(term.strip()) for term in terms]
    if len(set(headers)) < len(headers):
        return [table.named(choice)]
    return headers


def number_headers(table: Table) -> list[str]:
    """The columns that hold values, and neither times nor the numbers of rows."""
    times = time_headers(table)
    return [name for name in table.headers if name not in times and _has_numbers(table, name)]


def _narrowed(offered: list[str], series: str, options: Options) -> list[str]:
    """Of several columns, those that name the series, the zone and the currency."""
    unit = parse_unit(options.unit) if options.unit else None
    currencies = [unit.currency if unit else None, options.currency, EUR]
    currency = next((c for c in currencies if c and c in map(currency_in, offered)), None)
    is_mixed = _in_several_currencies(offered)
    for fits in (
        lambda header: re.search(rf"\b{plain(series)}\b", plain(header)),
        lambda header: options.zone in _zones_in(header),
        lambda header: is_mixed and currency_in(header) == currency,
    ):
        offered = [header for header in offered if fits(header)] or offered
    return offered


def _zones_in(header: str) -> list[str]:
    return [zone_named(word) for word in re.findall(r"[A-Z][-A-Z\d]+", header)]


def _in_several_currencies(headers: list[str]) -> bool:
    return len(set(map(currency_in, headers)) - {None}) > 1


def _found(table: Table, series: str, kind: SeriesKind | None, options: Options) -> dict[str, str]:
    if kind is None:
        raise _unknown_series(series)
    offered = number_headers(table)
    columns = {
        column: header
        for column in kind.columns + kind.optional
        for header in offered
        if plain(re.sub(r"[(\[].*", "", header)) == plain(column)
    }
    if not offered:
        raise BacktestError(f"it has no column of numbers, only {', '.join(table.headers)}.")
    if _in_several_currencies(offered):  # As in "Price (DKK)" beside "Price (EUR)".
        kept = _narrowed(offered, series, options)
        columns = {column: header for column, header in columns.items() if header in kept}
    offered = _narrowed(offered, series, options)
    if not columns and len(offered) == 1 and (len(kind.columns) == 1 or "long" in kind.columns):
        columns = {kind.columns[0]: offered[0]}
    if not columns:
        listed = ", ".join(offered)
        pairs = " ".join(f"--column {column}=HEADER" for column in kind.columns)
        if kind.columns == ("mw",):
            pairs = f"--column HEADER, or add some up with --column {quote('+'.join(offered[:2]))}"
        elif len(kind.columns) == 1:
            pairs = "--column HEADER"
        raise BacktestError(
            f"it is not clear which of its columns holds {series}: {listed}. Choose with {pairs}."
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
