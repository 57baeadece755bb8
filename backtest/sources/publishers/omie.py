"""OMIE, the Iberian market operator: its marginalpdbc files and its reports, text or Excel."""

import re
from collections.abc import Iterator
from datetime import date
from pathlib import PurePath

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Ints, days_between, local_to_seconds
from backtest.sources.service import Client, Offer, Reply, Request, Service
from backtest.sources.tables.clock import numbered_periods
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.reading import (
    CET,
    Options,
    Reading,
    choose_zone,
    intraday_auction,
    plain,
    unused,
)
from backtest.sources.tables.table import Row, table_of_records
from backtest.sources.tables.units import parse_unit

PUBLISHER = "OMIE"
MARK = re.compile(r"(?im)^\W*(MARGINALP[DI]BC|OM(IE|EL) - Mercado)")
_HOME = "ES"
_VERSIONS = 3  # A day's file is .1, unless it was withdrawn and issued again.
_QUARTERS_FROM = {"day_ahead": date(2025, 10, 1), "intraday": date(2025, 3, 19)}
_CENTS_UNTIL = date(2010, 6, 1)


def read_rows(rows: list[Row], name: str, options: Options) -> list[Reading]:
    rows = [row for row in rows if any(row)]
    notes: list[str] = []
    if options.unit and parse_unit(options.unit).currency not in (None, "EUR"):
        raise BacktestError(f"its prices are in EUR, but --unit says {options.unit}.")
    zone = choose_zone([_HOME, "PT"], options, _HOME, notes)
    is_list = any(row[0].upper().startswith("MARGINALP") for row in rows)
    read = _marginal_prices if is_list else _report
    series, periods = read(rows, PurePath(name).name, zone, options, notes)
    return [Reading(series, periods, PUBLISHER, zone, notes)]


def _prices(cells: list[str], usual_decimal: str) -> pl.Series:
    table = table_of_records(
        PUBLISHER, [{"at": at, "price": cell} for at, cell in enumerate(cells)]
    )
    return read_numbers(table, "price", usual_decimal)


def _periods(days: list[date], numbers: Ints, market: str) -> pl.DataFrame:
    length_s = SLOT_S if max(days) >= _QUARTERS_FROM[market] or numbers.max() > 25 else HOUR_S
    day_s = np.array(days, "datetime64[D]").astype(np.int64) * DAY_S
    return numbered_periods(day_s, numbers, length_s, CET)


def _marginal_prices(
    rows: list[Row], name: str, zone: str, options: Options, notes: list[str]
) -> tuple[str, pl.DataFrame]:
    """Rows of year, month, day, period, Portugal's price and Spain's, closed by a star."""
    if not any(row[0] == "*" for row in rows):
        raise BacktestError("it is cut short: its closing * is missing. Download it again.")
    is_intraday = any(row[0].upper().startswith("MARGINALPIBC") for row in rows)
    by_day: dict[date, list[Row]] = {}
    for row in rows:
        if row[0][:4].isdigit() and any(row[4:]):
            by_day.setdefault(date(*map(_number, row[:3])), []).append(row)
    if not by_day:
        raise BacktestError("it holds no prices; the auction may have been cancelled.")
    parts = []
    for day, cells in by_day.items():
        numbers = np.array([_number(row[3]) for row in cells])
        prices = _prices([row[5 if zone == _HOME else 4] for row in cells], ".")
        periods = _periods([day] * len(cells), numbers, "intraday" if is_intraday else "day_ahead")
        parts.append(periods.with_columns(price=prices))
    if min(by_day) < _CENTS_UNTIL and not options.unit:
        raise BacktestError("files this old may be in cents. Pass --unit ct/kWh or EUR/MWh.")
    found = pl.concat(parts)
    unit = parse_unit(options.unit or "EUR/MWh")
    found = found.with_columns(unit.convert(found["price"], pl.Series()))
    return _session(name, options) if is_intraday else "day_ahead", found


def _session(name: str, options: Options) -> str:
    if session := re.search(r"_\d{8}0([1-6])\b", name):
        return intraday_auction(int(session[1]))
    if options.series is None or not options.series.startswith("intraday_auction"):
        raise BacktestError(
            "it does not say which intraday session it holds. Keep OMIE's file name, or pass "
            "--series intraday_auction, intraday_auction_2 and so on."
        )
    return options.series


def _report(
    rows: list[Row], name: str, zone: str, options: Options, notes: list[str]
) -> tuple[str, pl.DataFrame]:
    """A title, a row of period numbers, and a row for each quantity."""
    at = next(
        (
            at
            for at, row in enumerate(rows)
            if not row[0] and re.fullmatch(r"(?i)\d+|H\d+Q\d", row[1])
        ),
        None,
    )
    system = "espa" if zone == _HOME else "portugu"
    prices = next(
        (
            r
            for r in rows
            if re.match(rf"precio marginal( en el sistema {system}| \w+ [km]wh)", plain(r[0]))
        ),
        None,
    )
    if at is None or prices is None:
        raise unused("an OMIE report without auction prices")
    title = " ".join(cell for row in rows[:at] for cell in row)
    numbers = np.array([_number(label) for label in rows[at][1:] if label])
    day = _delivery_day(title, name, options, notes)
    # An intraday session may begin with the last hours of the day before.
    restarts = np.flatnonzero(np.diff(numbers) < 0)
    early = int(restarts[0]) + 1 if len(restarts) else 0
    days = [date.fromordinal(day.toordinal() - (at < early)) for at in range(len(numbers))]
    cells = (prices[1:] + [""] * len(numbers))[: len(numbers)]
    session = re.search(r"intradiario.*sesi\D*(\d)", plain(title))
    periods = _periods(days, numbers, "intraday" if session else "day_ahead")
    values = parse_unit(options.unit or prices[0]).convert(_prices(cells, ","), pl.Series())
    found = periods.with_columns(price=values)
    if found.filter(pl.col("start") < local_to_seconds(day, CET))["price"].count():
        notes.append("Left out the hours of the day before, which belong to another gate.")
    return intraday_auction(int(session[1])) if session else "day_ahead", found[early:]


def _number(label: str) -> int:
    quarter = re.fullmatch(r"(?i)H(\d+)Q(\d)", label)
    return 4 * (int(quarter[1]) - 1) + int(quarter[2]) if quarter else int(float(label))


def _delivery_day(title: str, name: str, options: Options, notes: list[str]) -> date:
    if stated := re.search(r"(\d\d)/(\d\d)/(\d{4})(?! - \d)", title):  # Not the time of issue.
        return date(*map(int, reversed(stated.groups())))
    if options.date:
        return options.date
    if named := re.search(r"_(\d\d)_(\d\d)_(\d{4})\.", name):
        notes.append("Took the delivery day from the file's name.")
        return date(*map(int, reversed(named.groups())))
    raise BacktestError("it does not state its delivery day. Give it with --date.")


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    for day in days_between(request.start, request.end):
        for version in range(1, _VERSIONS + 1):
            name = f"marginalpdbc_{day:%Y%m%d}.{version}"
            body = client.get("/file-download", {"parents[0]": "marginalpdbc", "filename": name})
            if body.strip() and not body.lstrip().startswith(b"<"):  # A page says "not found".
                yield body
                break


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://www.omie.es/es",
    licence="OMIE's legal notice; name OMIE as the source",
    offers={"day_ahead": Offer([_HOME, "PT"], 14)},
    fetch=_fetch,
    empty_is_404=True,
)
