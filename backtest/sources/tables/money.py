"""Which currency a table's prices are in."""

from backtest.base.errors import BacktestError
from backtest.data.currency import EUR, currency_code
from backtest.sources.tables.reading import Options
from backtest.sources.tables.table import Table
from backtest.sources.tables.units import CROWNS, currency_in, parse_unit

UNIT_HEADER = "^(unit|einheit|eenheid|unidad|unite|enhed|enhet)$"
_CROWNS_OF = {"DK": "DKK", "NO": "NOK", "SE": "SEK"}  # By the first letters of a zone.
_CROWNS = (*_CROWNS_OF.values(), "ISK")


def stated_currency(table: Table, header: str) -> str | None:
    """The currency in a header; else in its cells, a column for it, or the title."""
    first = str(next(iter(table.cells[header].drop_nulls().head(1)), ""))
    if currency := currency_in(header) or currency_in(first):
        return currency
    if column := table.find(r"^(currency|wahrung|valuta)\b"):
        texts = table.distinct(column)
        stated = {currency_in(text) or currency_code(text, f"'{column}'") for text in texts}
        if len(stated) > 1:
            raise BacktestError(f"'{column}' holds several currencies. Pick one with --where.")
        if stated:
            return stated.pop()
    units = table.distinct(column) if (column := table.find(UNIT_HEADER)) else []
    return currency_in(" ".join(units)) or currency_in(table.title)


def currency_of(table: Table, headers: list[str], usual: str | None, options: Options) -> str:
    """The one currency of the prices under `headers`. No option can overrule what a file says."""
    stated = {stated_currency(table, header) for header in headers}
    given = parse_unit(options.unit).currency if options.unit else None
    codes = sorted(code for code in stated if code and code != CROWNS)
    if len(codes) > 1:
        raise BacktestError(
            f"its prices are in {' and '.join(codes)}. Choose those of one with --column."
        )
    if codes and given not in (None, codes[0]) and not (given == CROWNS and codes[0] in _CROWNS):
        raise BacktestError(
            f"its prices are in {codes[0]}, but --unit says {options.unit}. Name {codes[0]} in "
            "--unit; to convert them, add --exchange-rate."
        )
    if codes:
        return codes[0]
    if CROWNS in (*stated, given):
        whose = given if given not in (None, CROWNS) else _CROWNS_OF.get((options.zone or "")[:2])
        if (whose := whose or options.currency) is None or whose not in _CROWNS:
            raise BacktestError(
                "its prices are in crowns or øre, but it does not say whose. Name them in "
                "--unit, such as SEK/kWh or 'SEK öre/kWh'."
            )
        return whose
    return given or usual or options.currency or EUR
