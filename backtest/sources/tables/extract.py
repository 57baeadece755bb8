"""Chosen columns of a table as one series. Every table, a publisher's or a user's, ends here."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S
from backtest.data.catalog import CATALOG, SeriesKind
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import SKIPPED, Style, read_timeline
from backtest.sources.tables.units import Unit, parse_unit, refuse_other_money, unit_in

# For each column of the series, its header; or several, whose values add up; or None if absent.
Columns = Mapping[str, str | Sequence[str] | None]
_EXAMPLES = {
    "EUR/MWh": "EUR/MWh, EUR/kWh or ct/kWh",
    "EUR/MW/h": "EUR/MW/h, or EUR/MW for a price per block",
    "Hz": "Hz",
    "MW": "MW or kW for power, or MWh or kWh for energy per period",
}


def known_kind(series: str) -> SeriesKind | None:
    """A forecast has the columns of what it forecasts."""
    return CATALOG.get(series) or CATALOG.get(series.removesuffix("_forecast"))


def extract(
    table: Table, style: Style, options: Options, series: str, columns: Columns, zone: str | None
) -> Reading:
    table.habits.decimal = options.decimal or table.habits.decimal
    table, times = read_timeline(table, style, options)
    hours = (times["end"] - times["start"]) / HOUR_S
    values = {}
    for column, source in columns.items():
        parts = []
        for header in [source] if isinstance(source, str) else source or []:
            numbers = read_numbers(table, header, style.decimal, is_small=series == "frequency")
            _check_skipped(table, header, times[SKIPPED] & (numbers != 0).fill_null(False))
            unit = _unit(table, header, _quantity(series, column), style, options)
            parts.append(unit.convert(numbers, hours) if unit else numbers)
        if parts:
            values[column] = sum(parts[1:], parts[0])
    rows = times.with_columns(**values).filter(~pl.col(SKIPPED)).drop(SKIPPED)
    return Reading(series, rows, style.publisher, zone, table.notes)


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
    if kind is None or column == "state" or column not in kind.columns + kind.optional:
        return None
    return "EUR/MWh" if column.endswith("_price") else kind.unit


def stated_unit(table: Table, header: str) -> Unit | None:
    """The unit in a header; else in a column of units; else in the title."""
    refuse_other_money(header)
    if currency := table.find(r"^(currency|wahrung)\b"):
        refuse_other_money(" ".join(table.upper(currency).drop_nulls().unique()))
    if unit := unit_in(header):
        return unit
    if units := table.find("^(unit|einheit|eenheid|unidad)$"):
        stated = {parse_unit(text) for text in table.upper(units).drop_nulls().unique()}
        if len(stated) > 1:
            raise BacktestError(f"'{units}' holds several units. Split the file by unit.")
        return next(iter(stated), None)
    # "Load in kW" names a unit; "Plant (500 kW)" names a size.
    marked = re.search(r"(?i)(?:[(\[]|\bin |unit:? |einheit:? )([^\n\d)\]]+)", table.title)
    if unit := unit_in(marked[1]) if marked else None:
        table.notes.append("Took the unit from its title.")
    return unit


def _unit(
    table: Table, header: str, quantity: str | None, style: Style, options: Options
) -> Unit | None:
    if quantity is None:
        return None
    stated = stated_unit(table, header)
    given = parse_unit(options.unit) if options.unit else None
    if given and given.quantity == quantity:
        if stated not in (None, given):
            table.notes.append(
                f"Read '{header}' in {options.unit}, though the file says otherwise."
            )
        return given
    if stated is None and (style.own_units or quantity == "Hz"):
        return None
    unit = stated or given
    if unit is None:
        raise BacktestError(f"'{header}' has no unit. Pass --unit, such as {_EXAMPLES[quantity]}.")
    if unit.quantity != quantity:
        raise BacktestError(
            f"the unit of '{header}' cannot be turned into {quantity}. Check --series and "
            f"--column, or pass --unit, such as {_EXAMPLES[quantity]}."
        )
    return unit
