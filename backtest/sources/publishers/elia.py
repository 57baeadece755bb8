"""Elia's open data: imbalance prices, its minute data, and national solar output and forecasts."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, local_to_seconds
from backtest.sources.publishers.common import only
from backtest.sources.service import Client, Offer, Reply, Request, Service, parse_reply, utc_text
from backtest.sources.tables.clock import on_day_before
from backtest.sources.tables.extract import extract
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.reading import CET, Options, Reading, unused
from backtest.sources.tables.table import Habits, Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Elia"
LICENCE = "Elia Open Data Licence"
_STYLE = Style(PUBLISHER, CET, decimal=".", date_order="dmy")
_MARI_S = local_to_seconds(date(2024, 5, 22), CET)
_NEW_SOLAR_S = local_to_seconds(date(2026, 10, 26), CET)
_NEW_FORMULA_S = local_to_seconds(date(2026, 11, 24), CET, time(10))
_EVER_S = 2**62
_SOLAR = {"ods032": (0, _NEW_SOLAR_S), "ods209": (_NEW_SOLAR_S, _EVER_S)}
# By series, each dataset with the time that it covers. The new price formula's date was only
# planned when this was written, so its predecessor is asked beyond it too.
_DATASETS = {
    "imbalance": {
        "ods047": (0, _MARI_S),
        "ods134": (_MARI_S, _EVER_S),
        "ods212": (_NEW_FORMULA_S, _EVER_S),
    },
    "imbalance_estimate": {"ods133": (_MARI_S, _EVER_S), "ods211": (_NEW_FORMULA_S, _EVER_S)},
    "afrr_activation": {"ods126": (_MARI_S, _EVER_S)},
    "pv": _SOLAR,
    "pv_forecast": _SOLAR,
}
_FILTERS = {
    "ods032": " and region = 'Belgium'",
    "ods209": " and region = 'Belgium' and gridconnectiontype = 'Total'",
}
_MINUTE_DELAY_S = 120  # A minute's row has been seen to appear up to 50 s after its end.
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
    single = table.find("^imbalance ?price$")
    up, down = table.find("^afrr ?(volume)? ?up$"), table.find("^afrr ?(volume)? ?down$")
    is_minutes = (table.upper(resolution) == "PT1M").any()
    table.habits.length_s = table.habits.length_s or (60 if is_minutes else SLOT_S)
    if is_minutes and (estimate := single or table.find("^positive ?imbalance ?price")):
        readings = [_estimate(table, options, estimate)]
    elif single:
        readings = [_imbalance(table, options, single, single)]
    elif (long := table.find("^positive ?imbalance ?price")) and (
        short := table.find("^negative ?imbalance ?price")
    ):
        readings = [_imbalance(table, options, long, short)]
    elif table.find("^monitored ?capacity") and table.find("^region$") and not table.find("shore"):
        readings = _solar(table, options)
    elif up and down:
        readings = [_activation(table, options, up, down)]
    else:
        raise unused(f"Elia's {', '.join(table.headers[2:6])}")
    if table.find("^main ?price ?component"):
        readings = [_without_simulated(reading) for reading in readings]
    return [replace(reading, licence=LICENCE) for reading in readings]


def _imbalance(table: Table, options: Options, long: str, short: str) -> Reading:
    status = table.find("^(quality ?status|validity)$")
    if status and table.upper(status).str.contains("^(NV|NO[TN] ?VALIDATED)").any():
        table.notes.append("Elia had not yet validated some of these prices; they may change.")
    return extract(table, _STYLE, options, "imbalance", {"long": long, "short": short}, "BE")


def _by_minute(
    table: Table, options: Options, series: str, columns: dict[str, str | None]
) -> Reading:
    """Beside each minute stands its quarter-hour, which is not the row's time."""
    narrow = only(table, table.find("^date ?time$"), *columns.values())
    return extract(narrow, _STYLE, options, series, columns, "BE")


def _estimate(table: Table, options: Options, price: str) -> Reading:
    """What the quarter-hour's price and imbalance came to, up to each minute."""
    columns = {"price": price, "system_imbalance_mw": table.find("^system ?imbalance$")}
    reading = _by_minute(table, options, "imbalance_estimate", columns)
    end_s = pl.col("start") + 60
    rows = reading.rows.with_columns(end=end_s, available_at=end_s + _MINUTE_DELAY_S)
    table.notes.append("Each minute's estimate is known from two minutes after that minute's end.")
    return replace(reading, rows=rows)


def _activation(table: Table, options: Options, up: str, down: str) -> Reading:
    reading = _by_minute(table, options, "afrr_activation", {"up_mw": up, "down_mw": down})
    rows = reading.rows.with_columns(pl.col("down_mw").abs())
    return replace(reading, rows=rows.with_columns(mw=pl.col("up_mw") - pl.col("down_mw")))


def _without_simulated(reading: Reading) -> Reading:
    real = reading.rows.filter(pl.col("start") >= _NEW_FORMULA_S)
    if real.height < reading.rows.height:
        reading.notes.append(
            "Left out prices before 24 November 2026, which only simulate Elia's new formula."
        )
    return replace(reading, rows=real)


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
    if grid := table.find("^grid ?connection ?type$"):
        table = table.where(table.upper(grid) == "TOTAL")
        for measured in table.find_all("^measured"):  # This column alone has decimal commas.
            alone = replace(only(table, measured), habits=Habits())
            table = table.with_columns(read_numbers(alone, measured, is_small=True))
    if table.cells.is_empty():
        raise BacktestError("it has no rows for the whole of the region Belgium. Download those.")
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
    for name, (first_s, stop_s) in _DATASETS[request.series].items():
        start_s, end_s = max(first_s, request.start_s), min(stop_s, request.end_s)
        if start_s >= end_s:
            continue
        where = f"datetime >= date'{utc_text(start_s)}' and datetime < date'{utc_text(end_s)}'"
        query = {"where": where + _FILTERS.get(name, ""), "order_by": "datetime", "timezone": "UTC"}
        body = client.get(f"/catalog/datasets/{name}/exports/json", query)
        if parse_reply(body):
            yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://opendata.elia.be/api/explore/v2.1",
    licence=LICENCE,
    offers={
        **dict.fromkeys(("imbalance", "pv", "pv_forecast"), Offer(["BE"], 92)),
        **dict.fromkeys(("imbalance_estimate", "afrr_activation"), Offer(["BE"], 14)),
    },
    fetch=_fetch,
)
