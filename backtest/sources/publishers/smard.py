"""SMARD, the Bundesnetzagentur's market data: CSV in German and English, and JSON."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S
from backtest.data.zones import zone_named
from backtest.sources.service import Client, Offer, Reply, Request, Service, parse_reply
from backtest.sources.tables.cleaning import QUARTER_HOURS_FROM_S, clean
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import CET, Options, Reading, choose_zone, plain, unused
from backtest.sources.tables.table import Table, table_of_records
from backtest.sources.tables.timeline import Style

PUBLISHER = "SMARD"
LICENCE = "CC BY 4.0, Bundesnetzagentur | SMARD.de"
PRICE_FILTERS = {
    "DE-LU": 4169, "AT": 4170, "BE": 4996, "NO2": 4997, "DK1": 252, "DK2": 253, "FR": 254,
    "IT-NORD": 255, "NL": 256, "PL": 257, "CH": 259, "SI": 260, "CZ": 261, "HU": 262,
}  # fmt: skip
FORECAST_FILTERS: dict[str, dict[str, tuple[int, ...]]] = {
    "load_forecast": {"mw": (411,)},
    "wind_solar_forecast": {"wind_mw": (123, 3791), "solar_mw": (125,)},
}
_HOME = "DE-LU"
_RESOLUTION_WORDS = r"(original|berechnete|calculated) ?(aufl|resolution)"


def read_table(table: Table, options: Options) -> list[Reading] | None:
    is_german = bool(table.find("^(datum von|anfang|uhrzeit)$"))
    if not table.find(_RESOLUTION_WORDS) and not table.find(
        "^(deutschland luxemburg|germany luxembourg) "
    ):
        return None
    style = Style(PUBLISHER, CET, decimal="," if is_german else ".")
    if prices := [name for name in table.headers if re.search(r"(?i)/MWh\]", name)]:
        zones = {zone_named(name.partition("[")[0]): name for name in prices}
        if not {"DE-LU", "AT", "NL", "BE", "FR", "DE-AT-LU", options.zone} & set(zones):
            raise unused(f"SMARD's {prices[0]}")
        zone = choose_zone(list(zones), options, _HOME, table.notes)
        reading = extract(table, style, options, "day_ahead", {"price": zones[zone]}, zone)
    elif load := table.find("netzlast|grid load"):
        is_actual = table.find("pumpspeicher|pumped storage")
        series = _forecast_or_actual(table, options, "load_forecast", bool(is_actual), False)
        reading = extract(table, style, options, series, {"mw": load}, options.zone or _HOME)
    elif (wind := table.find_all("^wind o")) and (solar := table.find(r"^photovoltai\w+ mwh?\b")):
        is_actual = table.find("biomass|kohle|coal|gas")
        is_forecast = table.find("^(gesamt|total|sonstige|other) mwh")
        series = _forecast_or_actual(
            table, options, "wind_solar_forecast", bool(is_actual), bool(is_forecast)
        )
        columns = {"wind_mw": wind, "solar_mw": [solar]}
        reading = extract(table, style, options, series, columns, options.zone or _HOME)
    else:
        raise unused(f"SMARD's {table.headers[-1]}")
    return [replace(reading, licence=LICENCE)]


def _forecast_or_actual(
    table: Table, options: Options, forecast: str, is_actual: bool, is_forecast: bool
) -> str:
    """SMARD gives forecasts and outcomes the same headers. An outcome as a forecast looks ahead."""
    name = plain(PurePath(table.name).name)
    is_actual = is_actual or bool(re.search("realisiert|actual", name))
    is_forecast = not is_actual and (is_forecast or bool(re.search("prognos|forecast", name)))
    if options.series == "load" and forecast == "load_forecast" and not is_forecast:
        return "load"
    if is_actual or "intraday" in name:
        raise unused("a zone's actual values, or forecasts made on the day")
    if not is_forecast and options.series != forecast:
        raise BacktestError(
            "its header does not say whether it holds SMARD's day-ahead forecasts or what really "
            f"happened. If they are forecasts, pass --series {forecast}."
        )
    return forecast


def read_json(data: Any, name: str, options: Options) -> list[Reading] | None:
    if (
        not isinstance(data, dict)
        or "series" not in data
        or not {"meta_data", "filter"} & set(data)
    ):
        return None
    in_name = re.match(r"(\d+)_[A-Z]", PurePath(name).name)
    number = int(data.get("filter") or (in_name[1] if in_name else 0))
    zones = {number: zone for zone, number in PRICE_FILTERS.items()}
    if number in zones:
        return [read_points({"price": [data["series"]]}, "day_ahead", zones[number])]
    if number in FORECAST_FILTERS["load_forecast"]["mw"]:
        return [read_points({"mw": [data["series"]]}, "load_forecast", options.zone or _HOME)]
    if number:
        raise unused(f"SMARD's series {number} alone")
    if options.series not in ("day_ahead", "load_forecast"):
        raise BacktestError(
            "SMARD's JSON does not say what it holds. Keep its name, such as "
            "4169_DE_hour_1704063600000.json, or pass --series day_ahead or load_forecast."
        )
    column = "price" if options.series == "day_ahead" else "mw"
    return [read_points({column: [data["series"]]}, options.series, options.zone)]


def read_points(parts: dict[str, list[list[Any]]], series: str, zone: str | None) -> Reading:
    """For each column, the lists of [milliseconds, value] that add up to it."""
    unit = "EUR/MWh" if series == "day_ahead" else "MWh"
    records: dict[int, dict[str, Any]] = {}
    headers = {
        column: [f"[{unit}] {plain(column).split()[0]}{at}" for at in range(len(lists))]
        for column, lists in parts.items()
    }
    for column, lists in parts.items():
        for header, points in zip(headers[column], lists, strict=True):
            for time_ms, value in points:
                blank = {"unix time": time_ms} | {
                    name: None for names in headers.values() for name in names
                }
                records.setdefault(time_ms, blank)[header] = value
    table = table_of_records(PUBLISHER, [records[time_ms] for time_ms in sorted(records)])
    return replace(
        extract(table, Style(PUBLISHER), Options(), series, headers, zone), licence=LICENCE
    )


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    """SMARD lists the weeks that it has, and serves a file for each."""
    filters = FORECAST_FILTERS.get(request.series) or {"price": (PRICE_FILTERS[request.zone],)}
    is_quarters = request.series == "day_ahead" and request.end_s > QUARTER_HOURS_FROM_S
    resolution = "quarterhour" if is_quarters else "hour"
    region = "DE" if request.series == "day_ahead" else request.zone  # A price's number says where.

    def points(number: int) -> list[list]:
        index = parse_reply(client.get(f"/{number}/{region}/index_{resolution}.json"))
        earliest_ms = (request.start_s - 7 * DAY_S + 2 * HOUR_S) * 1000
        weeks = [
            int(ms)
            for ms in index.get("timestamps", [])
            if earliest_ms <= ms < request.end_s * 1000
        ]
        replies = (
            client.get(f"/{number}/{region}/{number}_{region}_{resolution}_{ms}.json")
            for ms in weeks
        )
        return [point for body in replies for point in parse_reply(body).get("series", [])]

    parts = {column: [points(number) for number in numbers] for column, numbers in filters.items()}
    if any(map(any, parts.values())):
        yield clean(read_points(parts, request.series, request.zone), Options())


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://www.smard.de/app/chart_data",
    licence=LICENCE,
    offers={
        "day_ahead": Offer(PRICE_FILTERS, 91),
        **dict.fromkeys(FORECAST_FILTERS, Offer([_HOME], 91)),
    },
    fetch=_fetch,
    empty_is_404=True,
)
