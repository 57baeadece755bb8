"""Nord Pool's data portal: auction prices as JSON or CSV."""

import re
from typing import Any

from backtest.data.catalog import INTRADAY_AUCTIONS
from backtest.data.zones import zone_named
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import Options, Reading, choose_zone, intraday_auction, unused
from backtest.sources.tables.table import Table, table_of_records
from backtest.sources.tables.timeline import Style

_STYLE = Style("Nord Pool", decimal=".")


def _series(market: str) -> str | None:
    if session := re.search(r"(?i)IntradayAuction([1-3])", market):
        return intraday_auction(int(session[1]))
    return "day_ahead" if "dayahead" in market.lower() else None


def read_json(data: Any, name: str, options: Options) -> list[Reading] | None:
    if not isinstance(data, dict) or "deliveryDateCET" not in data:
        return None
    entries = data.get("multiAreaEntries") or data.get("multiIndexEntries") or []
    series = _series(data.get("market", ""))
    if series is None or "currency" not in data:
        raise unused("Nord Pool data other than auction prices")
    records = [
        {"start": entry["deliveryStart"], "end": entry["deliveryEnd"]}
        | {
            f"{area} price ({data['currency']})": price
            for area, price in entry["entryPerArea"].items()
        }
        for entry in entries
    ]
    table = table_of_records(name, records)
    if any(state.get("state") != "Final" for state in data.get("areaStates", [])):
        table.notes.append("Nord Pool marks some of these prices as not final.")
    return [_one_area(table, options, series)]


def read_table(table: Table, options: Options) -> list[Reading] | None:
    if not table.find("^delivery start cet$") or not table.find(r"^\w+ price \w{3}$"):
        return None
    series = _series(table.name) or (
        options.series if options.series in INTRADAY_AUCTIONS else None
    )
    if series is None:
        series = "day_ahead"
        table.notes.append(
            "It does not name its auction, so it was taken as day-ahead. If that is wrong, pass "
            "--series."
        )
    return [_one_area(table, options, series)]


def _one_area(table: Table, options: Options, series: str) -> Reading:
    prices = {zone_named(name.split()[0]): name for name in table.find_all(r"^\w+ price\b")}
    zone = choose_zone(list(prices), options, None, table.notes)
    return extract(table, _STYLE, options, series, {"price": prices[zone]}, zone)
