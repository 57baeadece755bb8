"""The Low Carbon Contracts Company: its reference price, the open mean of Britain's auctions."""

from collections.abc import Iterator

from backtest.base.periods import HOUR_S
from backtest.sources.publishers.common import extract_british, settlement_periods, without_footer
from backtest.sources.service import Client, Offer, Reply, Request, Service
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "LCCC"
_STYLE = Style(PUBLISHER, decimal=".", currency="GBP")
_FILE = (
    "/dataset/19f1ebee-93b7-4ef4-9465-bba50fa4ad06"
    "/resource/866e6a4e-86c7-411e-9464-2ac3ad56ae35/download/imrp_actuals.csv"
)


def read_table(table: Table, options: Options) -> list[Reading] | None:
    day, price = table.find("^imrp ?date$"), table.find("^imrp ?amount")
    if not (day and price):
        return None
    table = without_footer(table, day)
    # Despite their name, its settlement periods are hours.
    periods = settlement_periods(table, day, table.named("period"), HOUR_S, options)
    table.notes.append("Its price is the mean of the N2EX and EPEX auctions, weighted by volume.")
    return [extract_british(table, periods, _STYLE, options, "day_ahead", {"price": price})]


def _fetch(client: Client, request: Request) -> Iterator[Reply]:
    yield client.get(_FILE)


SERVICE = Service(
    publisher=PUBLISHER,
    url="https://dp.lowcarboncontracts.uk",
    licence="As stated on LCCC's data portal",
    offers={"day_ahead": Offer(["GB"], None)},
    fetch=_fetch,
)
