"""Chosen columns of a table as one series. Every table, a publisher's or a user's, ends here."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S
from backtest.data.catalog import CATALOG, SeriesKind, money_columns, unit_of
from backtest.data.currency import EUR, currency_code
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import SKIPPED, Style, read_timeline
from backtest.sources.tables.units import CROWNS, Unit, currency_in, parse_unit, unit_in

# For each column of the series, its header; or several, whose values add up; or None if absent.
Columns = Mapping[str, str | Sequence[str] | None]
_EXAMPLES = {
    "EUR/MWh": "EUR/MWh or EUR/kWh",
    "EUR/MW/h": "EUR/MW/h, or EUR/MW for a price per block",
    "Hz": "Hz",
    "MWh": "MWh or kWh",
    "MW": "MW or kW for power, or MWh or kWh for energy per period",
}
_CROWNS_OF = {"DK": "DKK", "NO": "NOK", "SE": "SEK"}  # By the first letters of a zone.
_CROWNS = (*_CROWNS_OF.values(), "ISK")


def known_kind(series: str) -> SeriesKind | None:
    """A forecast has the columns of what it forecasts."""
    return CATALOG.get(series) or CATALOG.get(series.removesuffix("_forecast"))


def extract(
    table: Table, style: Style, options: Options, series: str, columns: Columns, zone: str | None
) -> Reading:
    table.habits.decimal = options.decimal or table.habits.decimal
    table, times = read_timeline(table, style, options)
    hours = (times["end"] - times["start"]) / HOUR_S
    values, prices = {}, []
    for column, source in columns.items():
        parts = []
        for header in [source] if isinstance(source, str) else source or []:
            numbers = read_numbers(table, header, style.decimal, is_small=series == "frequency")
            _check_skipped(table, header, times[SKIPPED] & (numbers != 0).fill_null(False))
            unit = _unit(table, header, _quantity(series, column), style, options)
            prices += [header] if money_columns(series, [column]) else []
            parts.append(unit.convert(numbers, hours) if unit else numbers)
        if parts:
            values[column] = sum(parts[1:], parts[0])
    rows = times.with_columns(**values).filter(~pl.col(SKIPPED)).drop(SKIPPED)
    currency = _currency(table, prices, style, replace(options, zone=zone or options.zone))
    return Reading(series, rows, style.publisher, zone, table.notes, currency=currency)


def _check_skipped(table: Table, header: str, wrong: pl.Series) -> None:
    if wrong.any():
        raise table.error_at(
            wrong,
            header,
            "at a time that the clock skipped in spring. If the file ignores summer time, pass "
            "--timezone UTC+1 or UTC; if the row is a filler, clear its value.",
        )


def _quantity(series: str, column: str) -> str | None:
    kind = known_kind(series)
    return unit_of(kind, column) if kind else None


def _cells(table: Table, header: str | None) -> list[str]:
    """The distinct texts in a column, if the table has it."""
    return table.cells[header].cast(pl.String).drop_nulls().unique().to_list() if header else []


def stated_unit(table: Table, header: str) -> Unit | None:
    """The unit in a header; else in a column of units; else in the title."""
    if unit := unit_in(header):
        return unit
    if units := table.find("^(unit|einheit|eenheid|unidad|unite|enhed|enhet)$"):
        stated = {parse_unit(text) for text in _cells(table, units)}
        if len(stated) > 1:
            raise BacktestError(f"'{units}' holds several units. Split the file by unit.")
        return next(iter(stated), None)
    # "Load in kW" names a unit; "Plant (500 kW)" names a size.
    marked = re.search(r"(?i)(?:[(\[]|\bin |unit:? |einheit:? )([^\n\d)\]]+)", table.title)
    if unit := unit_in(marked[1]) if marked else None:
        table.notes.append("Took the unit from its title.")
    return unit


def stated_currency(table: Table, header: str) -> str | None:
    """The currency in a header; else in its cells, a column of currencies, or its unit."""
    if currency := currency_in(header):
        return currency
    first = str(next(iter(table.cells[header].drop_nulls().head(1)), ""))
    if currency := currency_in(first):
        return currency
    if column := table.find(r"^(currency|wahrung|valuta)\b"):
        stated = {
            currency_in(text) or currency_code(text, f"'{column}'")
            for text in _cells(table, column)
        }
        if len(stated) > 1:
            raise BacktestError(f"'{column}' holds several currencies. Split the file by currency.")
        if stated:
            return stated.pop()
    unit = stated_unit(table, header)
    return unit.currency if unit else currency_in(table.title)


def _currency(table: Table, headers: list[str], style: Style, options: Options) -> str | None:
    """The one currency of the prices under `headers`. No option can overrule what a file says."""
    if not headers:
        return None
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
        if (whose := whose or options.currency) not in _CROWNS:
            raise BacktestError(
                "its prices are in crowns or øre, but it does not say whose. Name them in "
                "--unit, such as SEK/kWh or 'SEK öre/kWh'."
            )
        return whose
    return given or style.currency or options.currency or EUR


def _unit(
    table: Table, header: str, quantity: str | None, style: Style, options: Options
) -> Unit | None:
    if quantity is None:
        return None
    stated = _as_energy(stated_unit(table, header), quantity)
    given = _as_energy(parse_unit(options.unit), quantity) if options.unit else None
    if given and given.quantity == quantity:
        if stated and replace(stated, currency=given.currency) != given:
            table.notes.append(
                f"Read '{header}' in {options.unit}, though the file says otherwise."
            )
        return given
    if stated is None and (style.own_units or quantity == "Hz"):
        return None
    currency = stated_currency(table, header) or options.currency or EUR
    if stated is None and quantity == "EUR/MWh" and currency_in(header):
        return None  # As in SpotPriceDKK. The size of the prices shows whether they are per MWh.
    examples = _EXAMPLES[quantity].replace(EUR, currency if currency != CROWNS else EUR)
    unit = stated or given
    if unit is None:
        raise BacktestError(f"'{header}' has no unit. Pass --unit, such as {examples}.")
    if unit.quantity != quantity:
        raise BacktestError(
            f"the unit of '{header}' cannot be turned into {quantity}. Check --series and "
            f"--column, or pass --unit, such as {examples}."
        )
    return unit


def _as_energy(unit: Unit | None, quantity: str) -> Unit | None:
    """Energy per period is read as power, but for a column that holds volumes."""
    if unit and quantity == "MWh" and unit.quantity == "MW" and unit.per_period:
        return Unit("MWh", unit.factor)
    return unit
