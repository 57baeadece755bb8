"""regelleistung.net: the results of the FCR, aFRR and mFRR capacity auctions."""

from collections.abc import Iterator

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S
from backtest.data.zones import zone_named
from backtest.sources.service import Client, Offer, Reply, Request, Service
from backtest.sources.tables.clock import latest_instants
from backtest.sources.tables.extract import stated_unit
from backtest.sources.tables.files import Document
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.reading import CET, Options, Reading, choose_zone, plain, unused
from backtest.sources.tables.stamps import DateOrder, read_stamps
from backtest.sources.tables.table import Table, excel_sheets

PUBLISHER = "regelleistung.net"
_HOME = "DE-LU"
_PRODUCTS = {"fcr_capacity": "FCR", "afrr_capacity": "aFRR", "mfrr_capacity": "mFRR"}


def read_table(table: Table, options: Options) -> list[Reading] | None:
    product = table.find("^product ?(name)?$")
    reserve = table.find("^(type of reserves|product type)$")
    if not product or not reserve:
        return None
    if not table.find("(settlement|marginal |average )capacity price"):
        what = "demand" if table.find("total demand") else "bids or energy prices"
        raise unused(f"the reserve auctions' {what}")
    kinds = table.upper(reserve).drop_nulls().unique().to_list()
    if kinds not in (["FCR"], ["AFRR"], ["MFRR"]):
        raise BacktestError(f"it holds {', '.join(kinds)}. Download one of FCR, aFRR and mFRR.")
    table = table.where(table.upper(reserve).is_not_null())
    table.habits.decimal = options.decimal
    if tender := table.find("^tender number$"):
        is_later = read_numbers(table, tender).fill_null(1) > 1
        if is_later.any():
            table.notes.append("Left out second tenders, which only fill a shortfall.")
        table = table.where(~is_later)
    if kinds == ["FCR"]:
        return [_fcr(table, options, product)]
    return [_frr(table, options, product, f"{kinds[0].lower()}_capacity")]


def _blocks(table: Table, options: Options, product: str) -> pl.DataFrame:
    """NEGPOS_04_08 is 04:00 to 08:00 local time; NEGPOS_00_24 may run over a week of days."""
    hours = table.upper(product).str.extract_groups(r"_(\d\d)_(\d\d)$").struct.unnest()
    if hours["1"].has_nulls():
        raise table.error_at(hours["1"].is_null(), product, "which is not a block of hours.")
    times = {}
    order = DateOrder(options.date_order)
    for name, header, hour in (("start", "date from", hours["1"]), ("end", "date to", hours["2"])):
        day_s = read_stamps(table.cells[table.named(header)], order).day_s
        if day_s.has_nulls():
            raise table.error_at(day_s.is_null(), table.named(header), "which is not a date.")
        wall_s = day_s + hour.cast(pl.Int64) * HOUR_S
        times[name] = latest_instants(wall_s.to_numpy(), CET)
    return pl.DataFrame(times)


def _hourly_price(table: Table, header: str, blocks: pl.DataFrame) -> pl.Series:
    unit = stated_unit(table, header)
    if unit is None or unit.quantity != "EUR/MW/h":
        raise BacktestError(f"'{header}' is not in EUR/MW or EUR/MW/h. Download it again.")
    if unit.per_period:
        table.notes.append("Its prices are per block, so each was divided by the block's hours.")
    return unit.convert(
        read_numbers(table, header, "."), (blocks["end"] - blocks["start"]) / HOUR_S
    )


def _zone_of(country: str) -> str:
    """Of Denmark, only the west is in the Continental market."""
    return "DK1" if plain(country) in ("denmark", "dk") else zone_named(country)


def _by_zone(table: Table, words: str) -> dict[str, str]:
    found = {plain(name).partition(f" {words}")[0]: name for name in table.find_all(f". {words}")}
    return {_zone_of(c): name for c, name in found.items() if c not in ("crossborder", "total")}


def _fcr(table: Table, options: Options, product: str) -> Reading:
    if country := table.find("^country$"):  # The list of bids, each with its country's price.
        countries = table.upper(country)
        zones = {name: _zone_of(name) for name in countries.drop_nulls().unique().sort()}
        zone = choose_zone(list(zones.values()), options, _HOME, table.notes)
        table = table.where(countries.replace_strict(zones, default=None) == zone)
        price = table.named("settlementcapacity price")
    else:
        prices = _by_zone(table, "settlementcapacity price")
        zone = choose_zone(list(prices), options, _HOME, table.notes)
        price = prices[zone]
    blocks = _blocks(table, options, product)
    rows = blocks.with_columns(price=_hourly_price(table, price, blocks)).drop_nulls().unique()
    return Reading("fcr_capacity", rows, PUBLISHER, zone, table.notes)


def _frr(table: Table, options: Options, product: str, series: str) -> Reading:
    prices = {kind: _by_zone(table, f"{kind} capacity price") for kind in ("average", "marginal")}
    zone = choose_zone(list(prices["marginal"] | prices["average"]), options, _HOME, table.notes)
    sides = []
    for side, prefix in (("up", "POS"), ("down", "NEG")):
        part = table.where(table.upper(product).str.starts_with(prefix))
        blocks = _blocks(part, options, product)
        columns = {
            f"{side}_{kind}": _hourly_price(part, headers[zone], blocks)
            for kind, headers in prices.items()
            if zone in headers
        }
        sides.append(blocks.with_columns(**columns))
    rows = sides[0].join(sides[1], on=["start", "end"], how="full", coalesce=True)
    return Reading(series, rows, PUBLISHER, zone, table.notes)


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    """A workbook for each day. Where no auction was held, it has a header at most."""
    for day in request.days:
        query = {
            "productType": _PRODUCTS[request.series],
            "market": "CAPACITY",
            "exportFormat": "xlsx",
            "deliveryDate": day.isoformat(),
        }
        if body := client.get("/tenders/results/aggregated", query):
            reply = Document.of_bytes(f"The reply of {PUBLISHER} for {day}", body)
            sheets = excel_sheets(reply, None).values() if body.startswith(b"PK") else None
            if sheets is None or any(sheet.height > 1 for sheet in sheets):
                yield reply


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://www.regelleistung.net/apps/crds/api/v2",
    licence="regelleistung.net's terms of use",
    offers={
        "fcr_capacity": Offer((_HOME, "AT", "BE", "CH", "CZ", "DK1", "FR", "NL", "SI"), 7, 0.5),
        "afrr_capacity": Offer((_HOME, "AT"), 7, 0.5),
        "mfrr_capacity": Offer((_HOME,), 7, 0.5),
    },
    fetch=_fetch,
    empty_is_404=True,
)
