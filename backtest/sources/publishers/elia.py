"""Elia's open data: imbalance prices, and national solar output with its forecasts."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time

import polars as pl

from backtest.base.errors import BacktestError
from backtest.sources.service import Client, Reply, Request, Service, parse_reply, utc_text
from backtest.sources.tables.clock import on_day_before
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import CET, Options, Reading, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Elia"
LICENCE = "Elia Open Data Licence"
_STYLE = Style(PUBLISHER, CET, decimal=".", date_order="dmy")
_NEW_PRICES_FROM = date(2024, 5, 22)
_PV_FORECASTS = {
    time(11): "^day ?ahead ?11(h|am) ?forecast$",
    time(18): "^day ?ahead ?(6pm )?forecast$",
}


def read_table(table: Table, options: Options) -> list[Reading] | None:
    if table.find("^strquarter$"):
        return [_old_prices(table, options)]
    resolution = table.find("^resolution ?code$")
    if not resolution:
        return None
    if table.find("^system ?imbalance ?forecast"):
        raise unused("Elia's forecasts of the system imbalance")
    if (table.upper(resolution) == "PT1M").any():
        raise unused("Elia's running estimates for each minute")
    if single := table.find("^imbalance ?price$"):
        readings = [_imbalance(table, options, single, single)]
    elif (long := table.find("^positive ?imbalance ?price")) and (
        short := table.find("^negative ?imbalance ?price")
    ):
        readings = [_imbalance(table, options, long, short)]
    elif table.find("^monitored ?capacity") and table.find("^region$") and not table.find("shore"):
        readings = _solar(table, options)
    else:
        raise unused(f"Elia's {', '.join(table.headers[2:6])}")
    return [replace(reading, licence=LICENCE) for reading in readings]


def _imbalance(table: Table, options: Options, long: str, short: str) -> Reading:
    status = table.find("^(quality ?status|validity)$")
    if status and table.upper(status).str.contains("^(NV|NO[TN] ?VALIDATED)").any():
        table.notes.append("Elia had not yet validated some of these prices; they may change.")
    return extract(table, _STYLE, options, "imbalance", {"long": long, "short": short}, "BE")


def _old_prices(table: Table, options: Options) -> Reading:
    merged = table.upper(table.named("strquarter")).str.contains(";") | table.upper(
        table.named("nrv")
    ).str.contains(";")
    if table.delimiter == "," and merged.any():
        raise BacktestError(
            "it is damaged: commas and semicolons both separate its cells, so its prices are not "
            "under their headers. Download it again, and do not open it in a spreadsheet."
        )
    return _imbalance(table, options, table.named("pos"), table.named("neg"))


def _solar(table: Table, options: Options) -> list[Reading]:
    table = table.where(table.upper(table.named("region")) == "BELGIUM")
    if table.cells.is_empty():
        raise BacktestError("it has no rows for the region Belgium. Download those.")
    table.notes.append("Scaled Belgium's solar output to 1 MWp; it is smoother than one plant's.")

    def per_mwp(series: str, header: str) -> Reading:
        columns = {"mw": header, "peak": table.find("^monitored ?capacity")}
        reading = extract(table, _STYLE, options, series, columns, "BE")
        share = pl.when(pl.col("peak") > 0).then(pl.col("mw") / pl.col("peak"))
        return replace(reading, rows=reading.rows.with_columns(mw=share).drop("peak"))

    readings = [per_mwp("pv", header) for header in table.find_all("^measured")]
    for issued, pattern in _PV_FORECASTS.items():
        if header := table.find(pattern):
            reading = per_mwp("pv_forecast", header)
            known_s = on_day_before(reading.rows["start"].to_numpy(), issued, CET)
            readings.append(replace(reading, rows=reading.rows.with_columns(available_at=known_s)))
    return readings


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    """Through `exports`, which unlike `records` has no cap on rows."""
    if request.zone != "BE":
        raise BacktestError(f"Elia has no {request.series} for {request.zone}.")
    start, end = (utc_text(s, "%Y-%m-%dT%H:%M:%SZ") for s in (request.start_s, request.end_s))
    where = f"datetime >= date'{start}' and datetime < date'{end}'"
    if request.series == "imbalance":
        names = ["ods047"] if request.start < _NEW_PRICES_FROM else []
        names += ["ods134"] if request.end > _NEW_PRICES_FROM else []
    else:
        names, where = ["ods032"], f"{where} and region = 'Belgium'"
    for name in names:
        query = {"where": where, "order_by": "datetime", "timezone": "UTC"}
        body = client.get(f"/catalog/datasets/{name}/exports/json", query)
        if parse_reply(body):
            yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://opendata.elia.be/api/explore/v2.1",
    licence=LICENCE,
    series=("imbalance", "pv", "pv_forecast"),
    days_per_request=92,
    fetch=_fetch,
)
