"""Ember: hourly day-ahead prices by country, in euros."""

from collections.abc import Iterator

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.zones import ZONES, zone_named, zones_of_country
from backtest.sources.publishers.common import extract_in_utc, rows_of_zone, without_footer
from backtest.sources.service import Client, Offer, Reply, Request, Service
from backtest.sources.tables.files import Document, unpack
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "Ember"
LICENCE = "CC BY 4.0, Ember"
_STYLE = Style(PUBLISHER, decimal=".", currency="EUR")
_ARCHIVE = "/public-downloads/price/outputs/european_wholesale_electricity_price_data_hourly.zip"


def read_table(table: Table, options: Options) -> list[Reading] | None:
    country, price = table.find("^country$"), table.find("^price eur mwh")
    if not (country and price and table.find("^iso3 code$")):
        return None
    if not (time := table.find("^datetime utc$")):
        raise BacktestError("it holds Ember's daily or monthly means. Download the hourly prices.")
    table = without_footer(table, time)
    names = table.upper(country).drop_nulls().unique().sort().to_list()
    is_part = ".zip/" in table.name or "all_countries" in table.name
    if is_part and options.zone is None:
        raise BacktestError("it is one of Ember's files for many countries. Pick one with --zone.")
    for name in names:
        several = zones_of_country(name) if zone_named(name) not in ZONES else []
        if several and (options.zone in several or (len(names) == 1 and not is_part)):
            raise BacktestError(
                f"it holds a mean of {', '.join(several)}, at which no one can trade. "
                "Get the prices of one zone with `backtest fetch`."
            )
    if is_part and options.zone not in [zone_named(name) for name in names]:
        schema = {"start": pl.Int64, "end": pl.Int64, "price": pl.Float64}
        return [Reading("day_ahead", pl.DataFrame(schema=schema), PUBLISHER, options.zone)]
    if "GERMANY" in names:  # Luxembourg repeats the zone's prices.
        table = table.where(table.upper(country) != "LUXEMBOURG")
    table, zone = rows_of_zone(table, country, options)
    if zone == "GB":
        table.notes.append("Ember has converted these prices to euros. LCCC has them in pounds.")
    reading = extract_in_utc(table, (time,), _STYLE, options, "day_ahead", {"price": price}, zone)
    reading.licence = LICENCE
    return [reading]


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    archive = Document.of_bytes(f"The reply of {PUBLISHER}", client.get(_ARCHIVE))
    for file in unpack(archive):
        if zone_named(file.name.rpartition("/")[2].removesuffix(".csv")) == request.zone:
            yield file
            return
    raise BacktestError(f"Ember's archive has no file for {request.zone}.")


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://files.ember-energy.org",
    licence=LICENCE,
    # It has hours only, so it is the usual source just where those without a key have gaps.
    offers={"day_ahead": Offer(["IE", "ME", "MK"], None)},
    fetch=_fetch,
    takes_any_zone=True,
)
