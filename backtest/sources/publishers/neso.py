"""NESO, Britain's system operator: the auctions of dynamic response, and frequency each second."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from urllib.parse import urlsplit

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, wall_clock_s
from backtest.sources.publishers.common import (
    UK,
    extract_british,
    extract_in_utc,
    instants_s,
    unpriced_where_none_bought,
    without_footer,
)
from backtest.sources.service import Client, Offer, Reply, Request, Service, has_rows, parse_reply
from backtest.sources.tables.reading import Options, Reading, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "NESO"
_STYLE = Style(PUBLISHER, decimal=".", date_order="dmy", currency="GBP")
_SERVICES = {"dc_capacity": "DC", "dm_capacity": "DM", "dr_capacity": "DR"}
_EAC_FROM = date(2023, 11, 3)  # The Enduring Auction Capability, which writes its times in UTC.
_BEFORE_EAC = "/datastore/dump/888e5029-f786-41d2-bc15-cbfd1d285e96"
_BLOCK_S = 4 * HOUR_S


def read_table(table: Table, options: Options) -> list[Reading] | None:
    if (time := table.find("^dtm$")) and (hz := table.find("^f$")):
        return [extract_in_utc(table, (time,), _STYLE, options, "frequency", {"hz": hz}, "GB")]
    product = table.find("^(auction ?product|service)$")
    start, end = table.find("^delivery ?start$"), table.find("^delivery ?end$")
    if not (product and start and end and table.find("^clearing ?price")):
        return None
    if table.find("unit"):
        raise BacktestError("it holds results by unit. Download the results summary.")
    table = without_footer(table, start)
    is_dynamic = table.upper(product).str.contains("^D[CMR][LH]$")
    if others := table.upper(product).filter(~is_dynamic).unique().sort().to_list():
        table.notes.append(f"Left out its other products: {', '.join(others[:8])}.")
    table = table.where(is_dynamic)
    if table.cells.is_empty():
        raise unused("NESO's results for other services than DC, DM and DR")
    timezone = "UTC" if table.find("^auction ?product$") else UK
    periods = pl.DataFrame(
        {
            "start": instants_s(table, start, timezone, options),
            "end": instants_s(table, end, timezone, options),
        }
    )
    fits = _are_blocks(periods)
    if not fits.all():
        problem = "which is not a block from 23:00, 03:00 and so on in Britain."
        error = table.error_at(~fits, start, problem)
        if fits.sum() < 0.9 * len(fits):
            raise BacktestError(f"{error} Check --timezone.")
        table.notes.append(f"Left out {(~fits).sum():,} rows: {error}")
    table, periods = table.where(fits), periods.filter(fits)
    return [
        _service(table, periods, table.upper(product), series, options)
        for series, code in _SERVICES.items()
        if table.upper(product).str.starts_with(code).any()
    ]


def _are_blocks(periods: pl.DataFrame) -> pl.Series:
    start_s, end_s = (wall_clock_s(periods[name].to_numpy(), UK) for name in ("start", "end"))
    return pl.Series(((start_s + HOUR_S) % DAY_S % _BLOCK_S == 0) & (end_s - start_s == _BLOCK_S))


def _service(
    table: Table, periods: pl.DataFrame, products: pl.Series, series: str, options: Options
) -> Reading:
    price, volume = table.find("^clearing ?price"), table.find("^cleared ?volume")
    sides = []
    for side in ("low", "high"):
        if (own := products == _SERVICES[series] + side[0].upper()).any():
            columns = {side: price, f"{side}_mw": volume}
            reading = extract_british(
                table.where(own), periods.filter(own), _STYLE, options, series, columns
            )
            sides.append(reading.rows.unique())
    reading = replace(reading, rows=pl.concat(sides, how="align"))
    return unpriced_where_none_bought(reading, {"low": "low_mw", "high": "high_mw"})


def _files(client: Client, package: str) -> list[tuple[str, str]]:
    """The name and the path of each file. Whatever host a reply names, only NESO's is asked."""
    listing = parse_reply(client.get("/api/3/action/package_show", {"id": package}))
    return [(file["name"], urlsplit(file["url"]).path) for file in listing["result"]["resources"]]


def _frequency_paths(client: Client, days: set[date]) -> list[str]:
    months = {(day.year, day.month) for day in days}
    return [
        path
        for _, path in _files(client, "system-frequency-data")
        if (named := re.search(r"(20\d\d)[-_](\d\d?)\.(csv|zip)$", path))
        and (int(named[1]), int(named[2])) in months
    ]


def _auction_paths(client: Client, days: set[date]) -> list[str]:
    """An archive holds a financial year from April, and one more file holds the running year."""
    paths = [_BEFORE_EAC] if min(days) < _EAC_FROM else []
    years = {day.year - (day.month < 4) for day in days if day >= _EAC_FROM - timedelta(1)}
    if not years:
        return paths
    summaries = {
        int(named[1] or 0): path
        for name, path in _files(client, "eac-auction-results")
        if (named := re.search(r"(?i)response-reserve results summary(?: FY ?(\d{4}))?", name))
    }
    if 0 not in summaries:
        raise BacktestError("NESO no longer lists its 'Response-Reserve Results Summary'.")
    return paths + list(dict.fromkeys(summaries.get(year, summaries[0]) for year in sorted(years)))


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    # A day on the markets' clock begins in Britain's day before, which may be in another file.
    days = {day - timedelta(back) for day in request.days for back in (0, 1)}
    find = _frequency_paths if request.series == "frequency" else _auction_paths
    for path in find(client, days):
        if has_rows(body := client.get(path)):
            yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://api.neso.energy",
    licence="NESO Open Data Licence",
    offers=dict.fromkeys((*_SERVICES, "frequency"), Offer(["GB"], None, pause_s=30)),
    fetch=_fetch,
)
