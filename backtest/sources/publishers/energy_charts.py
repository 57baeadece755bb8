"""Energy-Charts, by Fraunhofer ISE: prices and frequency from its API, and its charts' CSV."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S
from backtest.data.zones import ZONES, zone_named
from backtest.sources.publishers.common import CONTINENTAL, frequency_zone
from backtest.sources.publishers.entsoe import exaa_only
from backtest.sources.service import Client, Offer, Reply, Request, Service, parse_reply, utc_text
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import Options, Reading, choose_zone, unused
from backtest.sources.tables.table import Table, table_of_frame
from backtest.sources.tables.timeline import Style

PUBLISHER = "Energy-Charts"
_STYLE = Style(PUBLISHER, decimal=".")
_INDEX_COLUMNS = {"price": r"id1\b", "id3": r"id3\b", "low": "niedrig|low", "high": "hochst|high"}
_NO_PRICES = ("AL", "BA", "CY", "GB", "MD", "MK", "UA", "XK")
_ZONE_NAMES = {
    "IE": "IE(SEM)", "IT-NORD": "IT-North", "IT-CNOR": "IT-Centre-North",
    "IT-CSUD": "IT-Centre-South", "IT-SUD": "IT-South", "IT-CALA": "IT-Calabria",
    "IT-SICI": "IT-Sicily", "IT-SARD": "IT-Sardinia",
}  # fmt: skip
_MOST_FREQUENCY_S = 3 * DAY_S


def read_json(data: Any, name: str, options: Options) -> list[Reading] | None:
    if not isinstance(data, dict):
        return None
    if "unix_seconds" in data:
        time_header, times = "unix time", data["unix_seconds"]
        prices, hz = data.get("price"), data.get("data")
    elif "schema_version" in data and "series" in data:  # The API's second version.
        time_header, times = "start", [row["timestamp"] for row in data["data"]]
        values = {
            series["id"]: [row["values"].get(series["id"]) for row in data["data"]]
            for series in data["series"]
        }
        prices, hz = values.get("day_ahead_price"), values.get("frequency")
    else:
        return None
    if prices is not None:
        series, column, numbers = "day_ahead", "price", prices
        header = f"price [{data.get('unit') or 'EUR/MWh'}]"
        zone = zone_named(data["bidding_zone"]) if data.get("bidding_zone") else None
    elif hz is not None and all(45 < value < 55 for value in [v for v in hz if v][:3]):
        series, column, numbers, header = "frequency", "hz", hz, "frequency"
        zone = frequency_zone(options, CONTINENTAL, "DE-LU", "Continental")
    else:
        raise unused("Energy-Charts data other than prices and frequency")
    if len(times) != len(numbers):
        raise BacktestError("it is damaged: its numbers of values and of times differ.")
    if not times:
        raise BacktestError("it holds no rows.")
    frame = pl.DataFrame({time_header: times, header: numbers}, strict=False)
    table = table_of_frame(name, frame)
    if minutes := data.get("interval_minutes"):
        table.habits.length_s = round(60 * float(minutes))
    reading = extract(table, _STYLE, options, series, {column: header}, zone)
    return [replace(reading, licence=data.get("license_info") or data.get("license"))]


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
    """Its `end` is inclusive. The API's first version is asked, whose replies are far smaller."""
    if request.series == "frequency":
        # Three days with the autumn change are an hour over its limit.
        for start_s in range(request.start_s, request.end_s, _MOST_FREQUENCY_S):
            last_s = min(start_s + _MOST_FREQUENCY_S, request.end_s) - 1
            query = {"region": "DE-Freiburg", "start": str(start_s), "end": str(last_s)}
            if parse_reply(body := client.get("/frequency", query)).get("unix_seconds"):
                yield body
        return
    start, end = (utc_text(s, "%Y-%m-%dT%H:%MZ") for s in (request.start_s, request.end_s - 60))
    zone = _ZONE_NAMES.get(request.zone, request.zone)
    body = client.get("/price", {"bzn": zone, "start": start, "end": end})
    if parse_reply(body).get("unix_seconds"):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://api.energy-charts.info",
    licence="As stated in each reply",
    offers={
        "day_ahead": Offer([code for code in ZONES if code not in _NO_PRICES], 366),
        "frequency": Offer(CONTINENTAL, 3, pause_s=30),
    },
    fetch=_fetch,
    empty_is_404=True,
    takes_any_zone=True,
)
