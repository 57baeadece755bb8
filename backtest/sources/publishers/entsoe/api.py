"""ENTSO-E's Transparency Platform: requests to its API, which answers in XML."""

from collections.abc import Iterator
from datetime import date

from backtest.base.errors import BacktestError
from backtest.data.zones import ZONES, eic_code
from backtest.sources.publishers.entsoe.csv_files import PUBLISHER
from backtest.sources.publishers.entsoe.xml_documents import no_data_reason
from backtest.sources.service import Access, Client, Offer, Reply, Request, Service, utc_text
from backtest.sources.tables.files import Document

GERMAN_IMBALANCE_UNTIL = date(2022, 7, 1)  # Later prices are only at netztransparenz.de.
_MONTH_DAYS = 28  # It refuses more than a calendar month, which it counts from the start in UTC.
_ZONES = [code for code in ZONES if code != "GB"]  # Britain stopped reporting in 2021.
# Where the zone is one control area, which settles in euros and has no service of its own.
_IMBALANCE_ZONES = ("AT", "CH", "EE", "ES", "FR", "GR", "HR", "LT", "LV", "NL", "PT", "SI", "SK")
_SERIES_PER_PAGE = 100
_MAX_OFFSET = 4800


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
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
        "periodStart": utc_text(request.start_s, "%Y%m%d%H%M"),
        "periodEnd": utc_text(request.end_s, "%Y%m%d%H%M"),
        "securityToken": client.secret,
    }
    is_paged = request.series == "day_ahead"
    for offset in range(0, _MAX_OFFSET + 1, _SERIES_PER_PAGE) if is_paged else [0]:
        body = client.get("", query | ({"offset": offset} if is_paged else {}), accept=400)
        if b"Acknowledgement_MarketDocument" in body[:1000]:
            reason = no_data_reason(Document.of_bytes("", body).xml()) or ""
            if not reason.lower().startswith("no matching data"):
                raise BacktestError(f"ENTSO-E refused the request: {client.redact(reason)[:300]}")
            return
        if body.strip():
            yield body
        if body.count(b"<TimeSeries>") < _SERIES_PER_PAGE:
            return


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://web-api.tp.entsoe.eu/api",
    licence="ENTSO-E Transparency Platform terms of use",
    offers={
        "day_ahead": Offer(_ZONES, 92),
        "imbalance": Offer(_IMBALANCE_ZONES, _MONTH_DAYS),
        "load_forecast": Offer(_ZONES, _MONTH_DAYS),
        "wind_solar_forecast": Offer(_ZONES, _MONTH_DAYS),
    },
    fetch=_fetch,
    access=Access("ENTSOE_TOKEN"),
    takes_any_zone=True,
)
