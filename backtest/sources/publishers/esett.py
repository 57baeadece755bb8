"""eSett, which settles imbalances in the Nordics: the imbalance prices of their twelve zones."""

from collections.abc import Iterator
from dataclasses import replace

from backtest.base.errors import BacktestError
from backtest.data.zones import eic_code
from backtest.sources.publishers.common import (
    NORDIC,
    extract_in_utc,
    rows_of_zone,
    without_footer,
)
from backtest.sources.service import Client, Offer, Reply, Request, Service, parse_reply
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "eSett"
_STYLE = Style(PUBLISHER, decimal=".", date_order="dmy", currency="EUR")


def read_table(table: Table, options: Options) -> list[Reading] | None:
    # The prices are named from eSett's side: it purchases from a party that is long.
    columns = {
        "long": table.find("^(imbl|imbalance) ?purchase ?price"),
        "short": table.find("^(imbl|imbalance) ?sales ?price"),
        "direction": table.find("^main ?dir"),
    }
    area = table.find("^mba$")
    if not (area and columns["long"] and columns["short"]):
        return None
    if not (time := table.find("utc$")):
        raise BacktestError("it lacks eSett's column of times in UTC. Download all its columns.")
    table, zone = rows_of_zone(without_footer(table, time), area, options)
    if (direction := columns["direction"]) and table.upper(direction).str.contains("[A-Z]").any():
        columns["direction"] = None  # Only the API's codes are known.
    return [extract_in_utc(table, (time,), _STYLE, options, "imbalance", columns, zone)]


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    # Zeros at a reply's end count as not yet published, so it runs a day past those wanted.
    longer = replace(request, days=[*request.days, request.end])
    start, end = longer.in_utc("%Y-%m-%dT%H:%M:%S.000Z")
    body = client.get("/EXP14/Prices", {"mba": eic_code(request.zone), "start": start, "end": end})
    if parse_reply(body):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://api.opendata.esett.com",
    licence="eSett Open Data terms of use",
    offers={"imbalance": Offer((*NORDIC, "DK1"), 30, pause_s=1)},
    fetch=_fetch,
)
