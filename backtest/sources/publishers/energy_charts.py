"""Energy-Charts, by Fraunhofer ISE: prices as JSON from its API, and CSV from its charts."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from backtest.base.errors import BacktestError
from backtest.sources.publishers.entsoe import exaa_only
from backtest.sources.service import Client, Reply, Request, Service, parse_reply, utc_text
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import (
    Options,
    Reading,
    choose_zone,
    unused,
    zone_named,
)
from backtest.sources.tables.table import Table, table_of_records
from backtest.sources.tables.timeline import Style

PUBLISHER = "Energy-Charts"
_STYLE = Style(PUBLISHER, decimal=".")
_INDEX_COLUMNS = {"price": r"id1\b", "id3": r"id3\b", "low": "niedrig|low", "high": "hochst|high"}


def read_json(data: Any, name: str, options: Options) -> list[Reading] | None:
    if not isinstance(data, dict) or "unix_seconds" not in data:
        return None
    if "price" not in data:
        raise unused("Energy-Charts data other than prices")
    if len(data["unix_seconds"]) != len(data["price"]):
        raise BacktestError("it is damaged: it has not as many prices as times.")
    header = f"price [{data.get('unit', 'EUR/MWh')}]"
    pairs = zip(data["unix_seconds"], data["price"], strict=True)
    table = table_of_records(
        name, [{"unix time": time_s, header: price} for time_s, price in pairs]
    )
    reading = extract(table, _STYLE, options, "day_ahead", {"price": header}, None)
    return [replace(reading, licence=data.get("license_info"))]


def read_table(table: Table, options: Options) -> list[Reading] | None:
    prices = table.find_all("day ahead au[ck]tion|intraday (au[ck]tion|kontinuierlich|continuous)")
    if not table.find("^(datum|date) (mez|mesz|gmt|utc|cet)") or not prices:
        return None
    zones = {
        name: zone_named(area[1])
        for name in prices
        if (area := re.search(r"\(([A-Za-z]{2}[-\w]*)\)", name))
    }
    zone = choose_zone(list(zones.values()), options, None, table.notes) if zones else None
    table = replace(table, cells=table.cells.drop(name for name in zones if zones[name] != zone))
    readings = []
    for series, columns in _offered(table).items():
        if next(iter(columns.values())):
            readings.append(extract(table, _STYLE, options, series, columns, zone))
    if table.find("exaa"):
        if not readings:
            raise exaa_only()
        table.notes.append("Left out EXAA's auction, which is not the coupled one.")
    if not readings:
        raise unused(prices[0])
    return readings


def _offered(table: Table) -> dict[str, dict[str, str | None]]:
    continuous = "intraday (kontinuierlich|continuous).*"
    index = {name: table.find_all(f"{continuous}({word})") for name, word in _INDEX_COLUMNS.items()}
    quarters = {name: [h for h in found if "15" in h] or found for name, found in index.items()}
    return {
        "day_ahead": {"price": table.find("^(?!.*exaa).*day ahead au[ck]tion")},
        "intraday_auction": {"price": table.find("^(?!.*ida ?[23]).*intraday au[ck]tion")},
        "intraday_auction_2": {"price": table.find("intraday au[ck]tion.*ida ?2")},
        "intraday_auction_3": {"price": table.find("intraday au[ck]tion.*ida ?3")},
        "intraday_index": {name: next(iter(found), None) for name, found in quarters.items()},
    }


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    # Its `end` is inclusive.
    start, end = (utc_text(s, "%Y-%m-%dT%H:%MZ") for s in (request.start_s, request.end_s - 60))
    body = client.get("/price", {"bzn": request.zone, "start": start, "end": end})
    if parse_reply(body).get("unix_seconds"):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://api.energy-charts.info",
    licence="As stated in each reply",
    series=("day_ahead",),
    days_per_request=366,
    fetch=_fetch,
)
