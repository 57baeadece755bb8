"""Elexon: Britain's imbalance prices, its market index, and its frequency every 15 seconds."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, days_between
from backtest.sources.publishers.common import (
    extract_british,
    extract_in_utc,
    settlement_periods,
    without_footer,
)
from backtest.sources.service import Client, Offer, Reply, Request, Service, parse_reply
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Elexon"
_STYLE = Style(PUBLISHER, decimal=".", date_order="dmy", currency="GBP")


def read_table(table: Table, options: Options) -> list[Reading] | None:
    if (time := table.find("^measurement ?time$")) and (hz := table.find("^frequency$")):
        return [extract_in_utc(table, (time,), _STYLE, options, "frequency", {"hz": hz}, "GB")]
    day, number = table.find("^settlement ?date$"), table.find("^settlement ?period$")
    sell, buy = table.find("^system ?sell ?price"), table.find("^system ?buy ?price")
    provider = table.find("data ?provider")
    if not (day and number and ((sell and buy) or provider)):
        return None
    table = without_footer(table, day)
    periods = settlement_periods(table, day, number, HOUR_S // 2, options)
    if provider:
        return [_market_index(table, periods, provider, options)]
    columns = {"long": sell, "short": buy, "niv_mwh": table.find("^net ?imbalance ?volume")}
    return [extract_british(table, periods, _STYLE, options, "imbalance", columns)]


def _market_index(table: Table, periods: pl.DataFrame, provider: str, options: Options) -> Reading:
    """Each provider has a row. One without trades shows a price of 0, which has no weight."""
    columns = {"price": table.named("price"), "volume_mwh": table.named("volume")}
    names, parts = table.upper(provider).fill_null(""), []
    for name in names.unique().sort():
        own = names == name
        reading = extract_british(
            table.where(own), periods.filter(own), _STYLE, options, "intraday_index", columns
        )
        parts.append(reading.rows.unique())
        if parts[-1]["start"].is_duplicated().any():
            raise BacktestError(f"it has two different rows of {name} for one period. Keep one.")
    price, volume = pl.col("price"), pl.col("volume_mwh")
    traded = pl.concat(parts).filter(volume > 0, price.is_not_null()).group_by("start", "end")
    mean = ((price * volume).sum() / volume.sum()).round(2)
    table.notes.append("Weighted the market index of its providers by their volumes.")
    return replace(reading, rows=traded.agg(mean, volume.sum()).sort("start"))


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    if request.series == "imbalance":
        # The first hour of a day on the markets' clock lies in Britain's day before.
        for day in days_between(request.start - timedelta(1), request.end):
            body = client.get(f"/balancing/settlement/system-prices/{day}")
            if parse_reply(body).get("data"):
                yield body
        return
    path = "/system/frequency" if request.series == "frequency" else "/datasets/MID"
    start, end = request.in_utc()
    body = client.get(f"{path}/stream", {"from": start, "to": end})
    if parse_reply(body):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://data.elexon.co.uk/bmrs/api/v1",
    licence="Contains BMRS data, copyright Elexon Limited",
    offers={
        "imbalance": Offer(["GB"], 31),
        "intraday_index": Offer(["GB"], 92),
        "frequency": Offer(["GB"], 7),
    },
    fetch=_fetch,
    zeros_are_real=True,
)
