"""Svenska kraftnät's Mimer: the capacity prices of FCR-N, FCR-D, aFRR and mFRR."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from backtest.data.zones import zone_named
from backtest.sources.publishers.common import (
    BOTH_AUCTIONS,
    JOINT_FCR,
    SWEDISH,
    paid_as_cleared,
    rows_of_zone,
    unpriced_where_none_bought,
    without_footer,
)
from backtest.sources.service import Client, Offer, Reply, Request, Service
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import CET, Options, Reading, choose_zone, plain, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Svenska kraftnät"
_STYLE = Style(PUBLISHER, CET, decimal=",", date_order="dmy", currency="EUR")
_PAGES = {
    "fcr_n_capacity": "PrimaryRegulation",
    "fcr_d_capacity": "PrimaryRegulation",
    "afrr_capacity": "AutomaticFrequencyRestorationReserve",
    "mfrr_capacity": "ManualFrequencyRestorationReserveCM",
}


def read_table(table: Table, options: Options) -> list[Reading] | None:
    time = table.find("^(datum|period)$")
    prices = table.find_all("^(fcr n|(fcr d|[am]frr) (upp|ned)) pris")
    if not (time and prices):
        return None
    table = without_footer(table, time)
    if table.cells[time].dtype == pl.String:  # The hour that repeats in autumn is written 02:01.
        table = table.with_columns(pl.col(time).str.replace(r"([ T]0?2:)01", "${1}00"))
    options = replace(options, time_columns=options.time_columns or (time,))
    if plain(prices[0]).startswith("fcr"):
        return _fcr(table, options)
    if not table.find("pris eur mw$"):
        raise unused("prices of activated balancing energy")
    table, zone = rows_of_zone(
        table, table.named("Elområde"), options, lambda name: zone_named(name.replace("SN", "SE"))
    )
    columns = {
        "up": table.find("upp pris"),
        "down": table.find("ned pris"),
        "up_mw": table.find("upp volym"),
        "down_mw": table.find("ned volym"),
    }
    # Its columns are those of FCR-D, whose units apply.
    reading = extract(table, _STYLE, options, "fcr_d_capacity", columns, zone)
    return [replace(paid_as_cleared(reading), series=f"{plain(prices[0])[:4]}_capacity")]


def _fcr(table: Table, options: Options) -> list[Reading]:
    zone = choose_zone(list(JOINT_FCR), options, None, table.notes)
    table.notes.append(BOTH_AUCTIONS)
    readings = []
    if price := table.find("^fcr n pris"):
        columns = {"price": price, "mw": table.find("^total( fcr ?n)?$")}
        reading = extract(table, _STYLE, options, "fcr_n_capacity", columns, zone)
        readings.append(unpriced_where_none_bought(reading, {"price": "mw"}))
    if table.find("^fcr d (upp|ned) pris"):
        columns = {
            "up": table.find("^fcr d upp pris"),
            "down": table.find("^fcr d ned pris"),
            "up_mw": table.find("^total fcr ?d upp"),
            "down_mw": table.find("^total fcr ?d ned"),
        }
        reading = extract(table, _STYLE, options, "fcr_d_capacity", columns, zone)
        readings.append(unpriced_where_none_bought(reading, {"up": "up_mw", "down": "down_mw"}))
    return readings


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    query: dict[str, str | int] = {
        "periodFrom": f"{request.start:%m/%d/%Y} 00:00:00",
        "periodTo": f"{request.end:%m/%d/%Y} 00:00:00",
    }
    is_fcr = request.series.startswith("fcr")
    query |= {"auctionTypeId": 1, "productTypeId": 0} if is_fcr else {"ConstraintAreaId": 0}
    body = client.get(f"/{_PAGES[request.series]}/DownloadText", query)
    # Without values, a header and a row of sums are left.
    if body.lstrip().startswith(b"<") or any(line[:1].isdigit() for line in body.splitlines()):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://mimer.svk.se",
    licence="Not stated by Mimer; name Svenska kraftnät as the source",
    offers={
        series: Offer(JOINT_FCR if series.startswith("fcr") else SWEDISH, 92, pause_s=1)
        for series in _PAGES
    },
    fetch=_fetch,
)
