"""The services that `backtest fetch` asks, each for the local days `[start, end)` of a series.

Replies go through the same readers as downloaded files.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, days_between, local_to_seconds
from backtest.sources.network import Client
from backtest.sources.publishers import elia, energy_charts, entsoe, omie, smard
from backtest.sources.publishers.entsoe_xml import no_data_reason
from backtest.sources.recognise import read_document
from backtest.sources.tables.cleaning import QUARTER_HOURS_FROM_S, clean
from backtest.sources.tables.files import Document
from backtest.sources.tables.reading import CET, Options, Reading, eic_code

_ELIA_NEW_PRICES_FROM = date(2024, 5, 22)
_ENTSOE_PAGE = 100
_ENTSOE_MAX_OFFSET = 4800
_OMIE_VERSIONS = 3  # A day's file is .1, unless it was withdrawn and issued again.


@dataclass(frozen=True)
class Request:
    series: str
    zone: str
    start: date
    end: date

    @property
    def start_s(self) -> int:
        return local_to_seconds(self.start, CET)

    @property
    def end_s(self) -> int:
        return local_to_seconds(self.end, CET)

    def read(self, client: Client, body: bytes) -> Iterator[Reading]:
        options = Options(self.zone, self.series)
        return read_document(Document.of_bytes(f"The reply of {client.name}", body), options)


def _utc(time_s: int, pattern: str) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)


def _json(body: bytes) -> Any:
    return json.loads(body) if body.strip() else {}


def fetch_energy_charts(client: Client, request: Request) -> Iterator[Reading]:
    # Its `end` is inclusive.
    start, end = (_utc(s, "%Y-%m-%dT%H:%MZ") for s in (request.start_s, request.end_s - 60))
    body = client.get("/price", {"bzn": request.zone, "start": start, "end": end})
    if _json(body).get("unix_seconds"):
        yield from request.read(client, body)


def fetch_smard(client: Client, request: Request) -> Iterator[Reading]:
    """SMARD lists the weeks that it has, and serves a file for each."""
    filters: dict[str, tuple[int, ...]]
    if request.series == "day_ahead" and request.zone in smard.PRICE_FILTERS:
        filters = {"price": (smard.PRICE_FILTERS[request.zone],)}
    elif request.series in smard.FORECAST_FILTERS and request.zone == "DE-LU":
        filters = smard.FORECAST_FILTERS[request.series]
    else:
        raise BacktestError(f"SMARD has no {request.series} for {request.zone}.")
    is_quarters = request.series == "day_ahead" and request.end_s > QUARTER_HOURS_FROM_S
    resolution = "quarterhour" if is_quarters else "hour"
    region = "DE" if request.series == "day_ahead" else request.zone  # A price's number says where.

    def points(number: int) -> list[list]:
        index = _json(client.get(f"/{number}/{region}/index_{resolution}.json"))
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
        return [point for body in replies for point in _json(body).get("series", [])]

    parts = {column: [points(number) for number in numbers] for column, numbers in filters.items()}
    if any(map(any, parts.values())):
        yield clean(smard.read_points(parts, request.series, request.zone), Options())


def fetch_elia(client: Client, request: Request) -> Iterator[Reading]:
    """Through `exports`, which unlike `records` has no cap on rows."""
    if request.zone != "BE":
        raise BacktestError(f"Elia has no {request.series} for {request.zone}.")
    start, end = (_utc(s, "%Y-%m-%dT%H:%M:%SZ") for s in (request.start_s, request.end_s))
    where = f"datetime >= date'{start}' and datetime < date'{end}'"
    if request.series == "imbalance":
        names = ["ods047"] if request.start < _ELIA_NEW_PRICES_FROM else []
        names += ["ods134"] if request.end > _ELIA_NEW_PRICES_FROM else []
    else:
        names, where = ["ods032"], f"{where} and region = 'Belgium'"
    for name in names:
        query = {"where": where, "order_by": "datetime", "timezone": "UTC"}
        body = client.get(f"/catalog/datasets/{name}/exports/json", query)
        if _json(body):
            yield from request.read(client, body)


def fetch_omie(client: Client, request: Request) -> Iterator[Reading]:
    for day in days_between(request.start, request.end):
        for version in range(1, _OMIE_VERSIONS + 1):
            name = f"marginalpdbc_{day:%Y%m%d}.{version}"
            body = client.get("/file-download", {"parents[0]": "marginalpdbc", "filename": name})
            if body.strip() and not body.lstrip().startswith(b"<"):  # A page says "not found".
                yield from request.read(client, body)
                break


def fetch_entsoe(client: Client, request: Request) -> Iterator[Reading]:
    area = eic_code(request.zone)
    # All four German control areas have one imbalance price; this is 50Hertz.
    control_area = "10YDE-VE-------2" if request.zone == "DE-LU" else area
    queries: dict[str, dict[str, str | int]] = {
        "day_ahead": {
            "documentType": "A44",
            "in_Domain": area,
            "out_Domain": area,
            "contract_MarketAgreement.type": "A01",
        },
        "imbalance": {"documentType": "A85", "controlArea_Domain": control_area},
        "load_forecast": {
            "documentType": "A65",
            "processType": "A01",
            "outBiddingZone_Domain": area,
        },
        "wind_solar_forecast": {"documentType": "A69", "processType": "A01", "in_Domain": area},
    }
    query = queries[request.series] | {
        "periodStart": _utc(request.start_s, "%Y%m%d%H%M"),
        "periodEnd": _utc(request.end_s, "%Y%m%d%H%M"),
        "securityToken": client.secret,
    }
    is_paged = request.series == "day_ahead"
    for offset in range(0, _ENTSOE_MAX_OFFSET + 1, _ENTSOE_PAGE) if is_paged else [0]:
        body = client.get("", query | ({"offset": offset} if is_paged else {}), accept=400)
        if b"Acknowledgement_MarketDocument" in body[:1000]:
            reason = no_data_reason(Document.of_bytes("", body).xml()) or ""
            if not reason.lower().startswith("no matching data"):
                raise BacktestError(f"ENTSO-E refused the request: {client.redact(reason)[:300]}")
            return
        if body.strip():
            yield from request.read(client, body)
        if body.count(b"<TimeSeries>") < _ENTSOE_PAGE:
            return


@dataclass(frozen=True)
class Service:
    publisher: str
    url: str
    licence: str
    series: tuple[str, ...]
    days_per_request: int
    fetch: Callable[[Client, Request], Iterator[Reading]]
    token_variable: str | None = None


SERVICES = {
    "energy-charts": Service(
        energy_charts.PUBLISHER,
        "https://api.energy-charts.info",
        "As stated in each reply",
        ("day_ahead",),
        366,
        fetch_energy_charts,
    ),
    "smard": Service(
        smard.PUBLISHER,
        "https://www.smard.de/app/chart_data",
        smard.LICENCE,
        ("day_ahead", *smard.FORECAST_FILTERS),
        91,
        fetch_smard,
    ),
    "elia": Service(
        elia.PUBLISHER,
        "https://opendata.elia.be/api/explore/v2.1",
        elia.LICENCE,
        ("imbalance", "pv", "pv_forecast"),
        92,
        fetch_elia,
    ),
    "omie": Service(
        omie.PUBLISHER,
        "https://www.omie.es/es",
        "OMIE's legal notice; name OMIE as the source",
        ("day_ahead",),
        14,
        fetch_omie,
    ),
    "entsoe": Service(
        entsoe.PUBLISHER,
        "https://web-api.tp.entsoe.eu/api",
        "ENTSO-E Transparency Platform terms of use",
        ("day_ahead", "imbalance", "load_forecast", "wind_solar_forecast"),
        92,
        fetch_entsoe,
        "ENTSOE_TOKEN",
    ),
}
