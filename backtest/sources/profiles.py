"""A site's measured load or output, read from any file that `import` takes, with no dataset."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.sources import own, recognise
from backtest.sources.tables.cleaning import each_period_once
from backtest.sources.tables.extract import (
    Part,
    looks_like_counter,
    read_rows,
    stated_unit,
    unit_for,
)
from backtest.sources.tables.files import documents_at
from backtest.sources.tables.numbers import units_into_headers
from backtest.sources.tables.origins import tables_in
from backtest.sources.tables.reading import OWN, Options
from backtest.sources.tables.selection import refuse_mixed_rows, rows_where
from backtest.sources.tables.table import Table
from backtest.sources.tables.time_columns import usual_times
from backtest.sources.tables.timeline import Style
from backtest.sources.tables.units import Unit


@dataclass
class Measured:
    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`start` and `end` in UTC epoch seconds, and a column for each profile in the file."""
    units: dict[str, Unit | None] = field(default_factory=dict)
    """The unit that each column had. It is in MW now, unless it had none."""
    notes: list[str] = field(default_factory=list)
    timezone: str | None = None
    """The clock on which its times were read, if the file does not state it."""
    is_plain: bool = False
    """Whether it has the product's own layout: a column `start` of times with their offset."""


def read_measured(path: Path, series: str, options: Options, timezone: str) -> Measured:
    """Each of `options.columns` is a profile of its own. `timezone` is the site's."""
    try:
        with recognise.blamed_on(str(path)):
            return _own_file(path, series, options, timezone)
    except BacktestError:
        if published := _publishers_file(path, series, options):
            return published
        raise


def _own_file(path: Path, series: str, options: Options, timezone: str) -> Measured:
    measured, blocks = Measured(), []
    style = Style(OWN, timezone, label=None)
    for table in tables_in(path, options.sheet):
        table = replace(table, cells=table.cells.drop("available_at", strict=False))
        table = rows_where(table if "start" in table.headers else usual_times(table), options)
        if table.cells.is_empty():
            continue
        table = units_into_headers(table)
        headers = _headers(table, series, options.columns or tuple(measured.units))
        refuse_mixed_rows(table, [header for summed in headers.values() for header in summed])
        parts = {
            name: [Part(header, _unit(table, header, style, options)) for header in summed]
            for name, summed in headers.items()
        }
        if any(len({part.unit is None for part in summed}) > 1 for summed in parts.values()):
            raise BacktestError("only some of the columns to add up have a unit. Pass --unit.")
        blocks.append(
            read_rows(table, style, options, series, parts).select("start", "end", *parts)
        )
        measured.units = {name: summed[0].unit for name, summed in parts.items()}
        measured.timezone = table.habits.timezone
        measured.is_plain = "start" in table.headers and measured.timezone is None
        measured.notes += table.notes
    if not blocks:
        raise BacktestError("it has no rows to read.")
    measured.rows = each_period_once(pl.concat(blocks))
    return measured


def _headers(table: Table, series: str, chosen: tuple[str, ...]) -> dict[str, list[str]]:
    """The columns chosen; by default the only one, or those that are named after the series."""
    if chosen:
        return {name: own.summed_headers(table, name) for name in chosen}
    offered = own.number_headers(table)
    named = [header for header in offered if header.lower().startswith(series)]
    named = named or [header for header in offered if re.search(rf"(?i)\b{series}\b", header)]
    if not named and len(offered) != 1:
        raise BacktestError(
            f'site.{series}.column must name a column of numbers, or a sum such as "A + B". '
            + suggest(series, offered)
        )
    return {header: [header] for header in named or offered}


def _unit(table: Table, header: str, style: Style, options: Options) -> Unit | None:
    stated = stated_unit(table, header)
    if options.unit is None and (stated is None or stated.quantity != "MW"):
        if options.counter is None and looks_like_counter(table, header):
            raise BacktestError(
                f"'{header}' only rises, as a meter's counter does. Pass --unit, such as kWh, or "
                "else --no-counter."
            )
        return None
    return unit_for(table, header, "MW", style, options)


def _publishers_file(path: Path, series: str, options: Options) -> Measured | None:
    try:
        readings = [
            reading
            for document in documents_at(path)
            for reading in recognise.read_document(document, replace(options, series=series))
        ]
    except BacktestError:
        return None
    if not readings or readings[0].publisher == OWN:
        return None
    rows = pl.concat(reading.rows.select("start", "end", "mw") for reading in readings)
    notes = [note for reading in readings for note in reading.notes]
    return Measured(each_period_once(rows), {"mw": Unit("MW")}, notes)
