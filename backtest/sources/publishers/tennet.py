"""TenneT NL: settlement prices, the balance delta and aFRR activation, as XML, JSON or CSV."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from backtest.sources.service import Access, Client, Offer, Reply, Request, Service, parse_reply
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import CET, Options, Reading, unused
from backtest.sources.tables.table import Table, table_of_records
from backtest.sources.tables.timeline import Style

PUBLISHER = "TenneT"
_STYLE = Style(PUBLISHER, CET, decimal=".")
_PATHS = {
    "imbalance": "/settlement-prices",
    "balance_delta": "/balance-delta",
    "afrr_activation": "/frequency-restoration-reserve-activations",
}

# Each column under its names in the old site's files, the API's JSON and the new site's CSV.
_LAYOUTS = {
    "imbalance": {
        "long": "feed( into system)?|invoeden|(price )?surplus",
        "short": "take from system|consume|afnemen|(price )?shortage",
        "state": "regulation state|regeltoestand",
    },
    "balance_delta": {
        "up_mw": "upward dispatch|power afrr in|power in activated afrr|opregelen",
        "down_mw": "downward dispatch|power afrr out|power out activated afrr|afregelen",
        "mid_price": "mid price|mid prijs( opregelen)?",
        "up_price": "max price|(max upw|highest upward) regulation price|hoogste prijs opregelen",
        "down_price": "min price|(min downw|lowest downward) regulation price"
        "|laagste prijs afregelen",
        "igcc_up_mw": "power igcc in|power in igcc|igcc ?contribution up",
        "igcc_down_mw": "power igcc out|power out igcc|igcc ?contribution down",
    },
}


def read_table(table: Table, options: Options) -> list[Reading] | None:
    for series, names in _LAYOUTS.items():
        columns = {column: table.find(f"^({pattern})$") for column, pattern in names.items()}
        if all(list(columns.values())[:3]):
            day, number = table.find("^(date|datum)$"), table.find("^pt[ue]$")
            if day and number:  # Safe on days of 23 and 25 hours, as clock times are not.
                options = replace(options, time_columns=(day, number))
            return [extract(table, _STYLE, options, series, columns, "NL")]
    up, down = table.find("^afrr up$"), table.find("^afrr down$")
    if up and down and table.find("^isp$"):
        table.notes.append(
            "Its upward and downward kWh were converted to the net mean power of each quarter-hour."
        )
        in_kwh = replace(options, unit=options.unit or "kWh")
        return [extract(table, _STYLE, in_kwh, "afrr_activation", {"mw": [up, down]}, "NL")]
    return None


def _points(response: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        point
        for curve in response["TimeSeries"]
        for period in (curve["Period"] if isinstance(curve["Period"], list) else [curve["Period"]])
        for point in period.get("Points") or period.get("points") or []
    ]


def read_json(data: Any, name: str, options: Options) -> list[Reading] | None:
    response = data.get("Response") if isinstance(data, dict) else None
    if not isinstance(response, dict) or "TimeSeries" not in response:
        return None
    if readings := read_table(table_of_records(name, _points(response)), options):
        return readings
    raise unused(f"TenneT's {response.get('informationType')}")


def read_xml(root: Element, name: str, options: Options) -> list[Reading] | None:
    records = [node for node in root.iter() if node.tag.lower() in ("record", "points", "point")]
    if not records:
        return None
    table = table_of_records(name, [{cell.tag: cell.text for cell in record} for record in records])
    return read_table(table, options)


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    query = {
        "date_from": f"{request.start:%d-%m-%Y} 00:00:00",
        "date_to": f"{request.end:%d-%m-%Y} 00:00:00",
    }
    body = client.get(_PATHS[request.series], query)
    if (reply := parse_reply(body)) and _points(reply["Response"]):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://api.tennet.eu/publications/v1",
    licence="TenneT's terms of use",
    offers={
        "imbalance": Offer(["NL"], 28, pause_s=12),
        "balance_delta": Offer(["NL"], 1, pause_s=2.5),
        "afrr_activation": Offer(["NL"], 1, pause_s=1),
    },
    fetch=_fetch,
    access=Access("TENNET_API_KEY", header="apikey"),
    media_type="application/json",
)
