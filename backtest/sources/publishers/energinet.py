"""Energinet's Energi Data Service: Danish day-ahead, imbalance and reserve prices."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import PurePath

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.catalog import money_columns
from backtest.sources.publishers.common import (
    BOTH_AUCTIONS,
    JOINT_FCR,
    extract_in_utc,
    paid_as_cleared,
    rows_of_zone,
    unpriced_where_none_bought,
    without_footer,
)
from backtest.sources.service import Client, Offer, Reply, Request, Service, parse_reply
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Energinet"
LICENCE = "CC BY 4.0, Energinet (www.energidataservice.dk)"
_STYLE = Style(PUBLISHER, decimal=".", date_order="dmy")
_TIME = "^(hour|time) ?utc$"
_DANISH = ("DK1", "DK2")
# By series, each dataset with the day from which it holds the values, up to the next one's.
_DATASETS = {
    "day_ahead": {"Elspotprices": date.min, "DayAheadPrices": date(2025, 10, 1)},
    "imbalance": {"RegulatingBalancePowerdata": date.min, "ImbalancePrice": date(2025, 3, 4)},
    "fcr_n_capacity": {"FcrNdDK2": date.min},
    "fcr_d_capacity": {"FcrNdDK2": date.min},
    "afrr_capacity": {"AfrrReservesNordic": date.min},
    "mfrr_capacity": {"mFRRCapacityMarket": date.min},
}


def read_table(table: Table, options: Options) -> list[Reading] | None:
    if not (time := table.find(_TIME)):
        return None
    money = "dkk" if options.currency == "DKK" else "eur"

    def price(words: str) -> str | None:
        return table.find(f"^{words} ?{money}$") or table.find(f"^{words} ?(eur|dkk)$")

    area = table.find("^price ?area$")
    if fcr_n := price("fcr n ?price"):
        return [
            _old_fcr(table, options, "fcr_n_capacity", "price", fcr_n),
            _old_fcr(table, options, "fcr_d_capacity", "up", price("fcr d up ?price")),
        ]
    if area is None:
        return None
    up, down = price("([am]frr )?up ?(cap)? ?price"), price("([am]frr )?down ?(cap)? ?price")
    total, imbalance = price("price ?total"), price("imbalance ?price")
    spot = price("(spot|day ?ahead) ?price")
    if not (up or total or imbalance or spot):
        return None
    table, zone = rows_of_zone(without_footer(table, time), area, options)
    if total:
        return _joint_fcr(table, options, total, zone)
    if imbalance:  # Its file also repeats the day-ahead price, by the quarter-hour.
        return [_read(table, options, "imbalance", {"long": imbalance, "short": imbalance}, zone)]
    if up:
        columns = {"up": up, "down": down} | {
            f"{side}_mw": table.find(f"{side} ?(purchased|procured)") for side in ("up", "down")
        }
        reading = _read(table, options, "fcr_d_capacity", columns, zone)
        return [replace(paid_as_cleared(reading), series=_reserve(table, up, options))]
    return [_read(table, options, "day_ahead", {"price": spot}, zone)]


def _read(
    table: Table, options: Options, series: str, columns: dict[str, str | None], zone: str
) -> Reading:
    times = tuple(table.find_all(_TIME)[:1])
    reading = extract_in_utc(table, times, _STYLE, options, series, columns, zone)
    if series in ("day_ahead", "imbalance"):
        # It keeps cents in single precision, so that 95.62 comes out as 95.620003.
        prices = pl.col(money_columns(series, reading.rows.columns))
        is_noise = (prices - prices.round(2)).abs() <= 2e-7 * prices.abs() + 1e-6
        reading.rows = reading.rows.with_columns(
            pl.when(is_noise).then(prices.round(2)).otherwise(prices)
        )
    return replace(reading, licence=LICENCE)


def _old_fcr(
    table: Table, options: Options, series: str, column: str, header: str | None
) -> Reading:
    """Until 2021 it has no volumes. Bids were paid as bid, so a mean of 0 stands for no value."""
    if header is None:
        raise BacktestError("it lacks the price of FCR-D. Download all its columns.")
    reading = _read(table, options, series, {column: header}, "DK2")
    return replace(reading, rows=reading.rows.filter(pl.col(column) != 0))


def _reserve(table: Table, header: str, options: Options) -> str:
    """Newer files of aFRR and of mFRR have the same columns."""
    if named := re.search("[am]frr", f"{header} {PurePath(table.name).name}".lower()):
        return f"{named[0]}_capacity"
    if options.series in ("afrr_capacity", "mfrr_capacity"):
        return options.series
    raise BacktestError(
        "it does not name its reserve. Pass --series afrr_capacity or --series mfrr_capacity."
    )


def _joint_fcr(table: Table, options: Options, price: str, zone: str) -> list[Reading]:
    auction, product = table.find("^auction ?type$"), table.find("^product ?name$")
    if not (auction and product):
        raise BacktestError("it lacks ProductName or AuctionType. Download all its columns.")
    if (table.upper(auction) == "TOTAL").any():
        table = table.where(table.upper(auction) == "TOTAL")
        table.notes.append(BOTH_AUCTIONS)
    volume = table.find("^purchased ?volume ?total$")
    parts: dict[str, list[Reading]] = {}
    for name, series, column, mw in (
        ("FCR-N", "fcr_n_capacity", "price", "mw"),
        ("FCR-D UPP", "fcr_d_capacity", "up", "up_mw"),
        ("FCR-D NED", "fcr_d_capacity", "down", "down_mw"),
    ):
        own = table.where(table.upper(product) == name)
        if own.cells.height:
            reading = _read(own, options, series, {column: price, mw: volume}, zone)
            reading = unpriced_where_none_bought(reading, {column: mw})
            parts.setdefault(series, []).append(_without_doubles(reading))
    return [
        replace(sides[0], rows=pl.concat([side.rows for side in sides], how="align"))
        for sides in parts.values()
    ]


def _without_doubles(reading: Reading) -> Reading:
    """The dataset is known to give two hours one time at the end of summer time in 2024."""
    rows = reading.rows.unique(maintain_order=True)
    doubled = rows["start"].is_duplicated()
    if doubled.sum() > max(2, rows.height // 100):
        return reading  # Not that fault, so it is refused as any file with two rows for a time.
    if doubled.any():
        reading.notes.append("Left out hours for which it has two different prices.")
    return replace(reading, rows=rows.filter(~doubled))


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    datasets = _DATASETS[request.series]
    ends = [*list(datasets.values())[1:], date.max]
    for (name, first), stop in zip(datasets.items(), ends, strict=True):
        days = [day for day in request.days if first <= day < stop]
        if not days:
            continue
        start, end = replace(request, days=days).in_utc("%Y-%m-%dT%H:%M")
        rows = {"PriceArea": [request.zone]}
        if name == "FcrNdDK2":
            rows["AuctionType"] = ["Total"]
        query: dict[str, str | int] = {"start": start, "end": end, "timezone": "UTC", "limit": 0}
        body = client.get(f"/dataset/{name}", query | {"filter": json.dumps(rows)})
        reply = parse_reply(body)
        if len(records := reply.get("records", [])) < reply.get("total", 0):
            raise BacktestError(f"Energinet sent only {len(records):,} of {reply['total']:,} rows.")
        if records:
            yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://api.energidataservice.dk",
    licence=LICENCE,
    # It limits requests tightly, so each asks for a year.
    offers={
        "day_ahead": Offer((*_DANISH, "SE3", "SE4", "NO2"), 366),
        "imbalance": Offer(_DANISH, 366),
        "fcr_n_capacity": Offer(JOINT_FCR, 366),
        "fcr_d_capacity": Offer(JOINT_FCR, 366),
        "afrr_capacity": Offer((*_DANISH, "FI"), 366),
        "mfrr_capacity": Offer(_DANISH, 366),
    },
    fetch=_fetch,
)
