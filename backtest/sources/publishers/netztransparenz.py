"""netztransparenz.de, the German TSOs: reBAP, ID-AEP, frequency and activated reserves."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

import polars as pl

from backtest.base.errors import BacktestError
from backtest.sources.publishers.common import CONTINENTAL, frequency_zone
from backtest.sources.service import Access, Client, Offer, Reply, Request, Service, has_rows
from backtest.sources.tables.extract import Columns, extract
from backtest.sources.tables.reading import CET, Options, Reading, plain, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "netztransparenz.de"
_STYLE = Style(PUBLISHER, decimal=",")
_PATHS = {
    "imbalance": "NrvSaldo/reBAP/Qualitaetsgesichert",
    "intraday_index": "IdAep",
    "afrr_activation": "NrvSaldo/AktivierteSRL/Qualitaetsgesichert",
    "mfrr_activation": "NrvSaldo/AktivierteMRL/Qualitaetsgesichert",
}


def read_table(table: Table, options: Options) -> list[Reading] | None:
    def read(series: str, columns: Columns, zone: str = "DE-LU") -> list[Reading]:
        return [extract(table, _STYLE, options, series, columns, zone)]

    if rebap := table.find("^re ?bap"):
        long, short = table.find("^re ?bap ue?berdeckt"), table.find("^re ?bap unterdeckt")
        return read("imbalance", {"long": long or rebap, "short": short or rebap})
    if index := table.find("^id aep"):
        return read("intraday_index", {"price": index})
    up, down = table.find("^deutschland positiv$"), table.find("^deutschland negativ$")
    if up and down:
        (reading,) = read(_activated_reserve(table, options), {"up_mw": up, "down_mw": down})
        rows = reading.rows.with_columns(pl.col("down_mw").abs())
        return [replace(reading, rows=rows.with_columns(mw=pl.col("up_mw") - pl.col("down_mw")))]
    is_frequency = table.find("^date$") and table.find("^time$") and table.find("^frequency hz$")
    set_point = table.find("^germany a ?frr setpoint")
    if (is_frequency or set_point) and not options.timezone:
        options = replace(options, timezone=CET)
        table.notes.append(
            "Its times were taken as German local time. If that is wrong, pass --timezone."
        )
    if is_frequency:
        zone = frequency_zone(options, CONTINENTAL, "DE-LU", "Continental")
        return read("frequency", {"hz": table.find("^frequency hz$")}, zone)
    if set_point:
        return read("afrr_activation", {"mw": set_point})
    if table.find("^zeitzone") and table.find(r"\bvon$") and options.series is None:
        raise unused(f"netztransparenz.de's '{table.headers[-1]}'")
    return None


def _activated_reserve(table: Table, options: Options) -> str:
    """Many of its tables have these columns; the category or the file's name tells them apart."""
    category = table.find("^datenkategorie$")
    stated = " ".join(table.upper(category).drop_nulls().unique()) if category else ""
    label = plain(stated or PurePath(table.name).name)
    if named := re.search(r"^(?:aktivierte ?)?(srl|afrr|mrl|mfrr)(?! ?optim)", label):
        return "afrr_activation" if named[1] in ("srl", "afrr") else "mfrr_activation"
    if stated:
        raise unused(f"netztransparenz.de's '{stated}'")
    if options.series in ("afrr_activation", "mfrr_activation"):
        return options.series
    raise BacktestError(
        "it does not name its reserve. Pass --series afrr_activation or --series mfrr_activation."
    )


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    start, end = request.in_utc("%Y-%m-%dT%H:%M:%S")
    if has_rows(body := client.get(f"/{_PATHS[request.series]}/{start}/{end}")):
        yield body


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://ds.netztransparenz.de/api/v1/data",
    licence="netztransparenz.de's terms of use",
    offers=dict.fromkeys(_PATHS, Offer(["DE-LU"], 31, pause_s=1)),
    fetch=_fetch,
    access=Access(
        "NETZTRANSPARENZ_CLIENT_SECRET",
        header="Authorization",
        login_url="https://identity.netztransparenz.de/users/connect/token",
        id_variable="NETZTRANSPARENZ_CLIENT_ID",
    ),
)
