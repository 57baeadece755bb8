"""Fingrid: Finland's FCR and imbalance prices, and the Nordic frequency."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import polars as pl

from backtest.base.periods import HOUR_S
from backtest.sources.publishers.common import NORDIC, extract_in_utc, frequency_zone
from backtest.sources.service import Access, Client, Offer, Reply, Request, Service, parse_reply
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import Options, Reading, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Fingrid"
LICENCE = "CC BY 4.0, Fingrid / data.fingrid.fi"
_STYLE = Style(PUBLISHER, "Europe/Helsinki", decimal=".", date_order="dmy", currency="EUR")
# By number: the series, its columns, and the dataset's title as the site's files have it.
_DATASETS = {
    317: ("fcr_n_capacity", ("price",), "normal operation hourly market prices"),
    318: ("fcr_d_capacity", ("up",), "disturbances upwards? regulation hourly market prices"),
    283: ("fcr_d_capacity", ("down",), "disturbances downwards? regulation hourly market prices"),
    319: ("imbalance", ("long", "short"), "^imbalance price$"),
}
_ROWS_PER_PAGE = 20_000


def read_table(table: Table, options: Options) -> list[Reading] | None:
    if re.search(r"(?i)taajuusdata[^/\\]*$", table.name) and table.find("^value$"):
        return [_frequency(table, options)]
    start, end = table.find("^starttime$"), table.find("^endtime$")
    if not (start and end):
        return None
    parts: dict[str, list[Reading]] = {}
    for number, (series, columns, title) in _DATASETS.items():
        own, header = table, table.find(title)
        if numbers := table.find("^datasetid$"):
            own = table.where(table.cells[numbers].cast(pl.Float64, strict=False) == number)
            header = table.named("value")
        if header and own.cells.height:
            values = dict.fromkeys(columns, header)
            reading = extract_in_utc(own, (start, end), _STYLE, options, series, values, "FI")
            parts.setdefault(series, []).append(_as_settled(reading))
    if not parts and table.find("^datasetid$"):
        raise unused(f"Fingrid's dataset {table.cells[table.named('datasetid')][0]}")
    return [
        replace(sides[0], rows=pl.concat([s.rows for s in sides], how="align"), licence=LICENCE)
        for sides in parts.values()
    ]


def _as_settled(reading: Reading) -> Reading:
    """For four days of March 2025 it has both hours and quarters. The hours were settled."""
    rows = reading.rows.filter(pl.any_horizontal(pl.exclude("start", "end").is_not_null()))
    is_hour = pl.col("end") - pl.col("start") == HOUR_S
    has_hour = is_hour.any().over(pl.col("start") // HOUR_S)
    return replace(reading, rows=rows.filter(is_hour | ~has_hour).unique(maintain_order=True))


def _frequency(table: Table, options: Options) -> Reading:
    zone = frequency_zone(options, NORDIC, "FI", "Nordic")
    time = table.named("time")
    is_later = table.upper(time).str.contains(r":\d\d[.,][1-9]").fill_null(False)
    table = table.where(~is_later)
    table.notes.append("Kept the first of its ten readings in each second.")
    if not options.timezone:
        table.notes.append(
            "Its times were taken as Finnish local time. If that is wrong, pass --timezone."
        )
    reading = extract(table, _STYLE, options, "frequency", {"hz": table.named("value")}, zone)
    return replace(reading, licence=LICENCE)


def _records(client: Client, number: int, request: Request) -> Iterator[Any]:
    start, end = request.in_utc()
    query: dict[str, str | int] = {
        "startTime": start,
        "endTime": end,
        "pageSize": _ROWS_PER_PAGE,
        "sortBy": "startTime",
        "sortOrder": "asc",
    }
    for page in count(1):
        reply = parse_reply(client.get(f"/datasets/{number}/data", query | {"page": page}))
        yield from reply.get("data", [])
        if not reply.get("data") or page >= reply["pagination"]["lastPage"]:
            return


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    """The pages are joined, and so are the two directions of FCR-D."""
    numbers = [number for number, (series, *_) in _DATASETS.items() if series == request.series]
    if records := [record for number in numbers for record in _records(client, number, request)]:
        yield json.dumps(records).encode()


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://data.fingrid.fi/api",
    licence=LICENCE,
    offers={series: Offer(["FI"], 366, pause_s=2) for series, *_ in _DATASETS.values()},
    fetch=_fetch,
    access=Access("FINGRID_API_KEY", header="x-api-key"),
)
