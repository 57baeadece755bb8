"""Tells formats apart by their content, and hands each to its reader."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from backtest.base.errors import BacktestError
from backtest.sources import own
from backtest.sources.publishers import (
    elexon,
    elia,
    ember,
    energinet,
    energy_charts,
    entsoe,
    esett,
    fingrid,
    lccc,
    neso,
    netztransparenz,
    nordpool,
    omie,
    regelleistung,
    smard,
    svk,
    tennet,
)
from backtest.sources.tables import table as tables
from backtest.sources.tables.cleaning import clean
from backtest.sources.tables.files import Document, unpack
from backtest.sources.tables.reading import Options, Reading

_TABLE_READERS = (
    entsoe,
    smard,
    energy_charts,
    netztransparenz,
    regelleistung,
    tennet,
    elia,
    nordpool,
    elexon,
    neso,
    lccc,
    energinet,
    svk,
    esett,
    fingrid,
    ember,
)
_JSON_READERS = (energy_charts, smard, nordpool, tennet)
# What a parser raises for content that is cut short, or not shaped as its layout promises.
_DAMAGE = (ValueError, KeyError, IndexError, TypeError, AttributeError, OverflowError)
_PACKING_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


@contextmanager
def blamed_on(name: str, only_damage: bool = False) -> Iterator[None]:
    """Puts `name` before each refusal, and turns what a parser raises into one."""
    try:
        yield
    except BacktestError as error:
        message = str(error)
        blamed = message if only_damage or message.startswith(name) else f"{name}: {message}"
        raise BacktestError(blamed) from error.__cause__
    except (*_DAMAGE, *_PACKING_DAMAGE) as error:
        reason = f"{type(error).__name__}: {str(error)[:120]}"
        raise BacktestError(f"{name}: it is damaged ({reason}). Download it again.") from error
    except OSError as error:
        raise BacktestError(f"{name}: cannot read it ({error.strerror or error}).") from None


def read_document(document: Document, options: Options) -> Iterator[Reading]:
    """The clean readings in a file, a block at a time."""
    with blamed_on(document.name):
        for member in unpack(document):
            with blamed_on(member.name):
                yield from chosen(_read(member, options), options)


def chosen(readings: Iterable[Reading], options: Options) -> Iterator[Reading]:
    """The readings that --series asks for, cleaned."""
    offered = set()
    for reading in readings:
        offered.add(reading.series)
        if options.series in (None, reading.series):
            yield clean(reading, options)
    if not offered:
        raise BacktestError("it has a header but no rows.")
    if options.series and options.series not in offered:
        raise BacktestError(
            f"it holds {' and '.join(sorted(offered))}, not {options.series}. Leave out --series; "
            "or, to read it as a table of your own, add --column."
        )


def read_table(table: tables.Table, options: Options) -> list[Reading]:
    if not options.columns:
        for publisher in _TABLE_READERS:
            if readings := publisher.read_table(table, options):
                return readings
    return [own.read_table(table, options)]


def _read(document: Document, options: Options) -> Iterator[Reading]:
    if document.kind == "json":
        yield from _read_json(document.json(), document.name, options)
    elif document.kind == "xml":
        root = document.xml()
        readings = entsoe.read_xml(root, options) or tennet.read_xml(root, document.name, options)
        if not readings:
            raise BacktestError(f"its XML (<{root.tag}>) is not in a layout of ENTSO-E or TenneT.")
        yield from readings
    elif document.kind == "excel":
        yield from _read_excel(document, options)
    elif document.kind == "text" and omie.MARK.search(document.head_text[:1000]):
        text = document.text()
        delimiter = next((mark for mark in ";\t" if mark in text), ",")
        yield from omie.read_rows(tables.split_rows(text, delimiter), document.name, options)
    else:
        read = tables.parquet_tables if document.kind == "parquet" else tables.csv_tables
        for table in read(document):
            yield from read_table(table, options)


def _read_excel(document: Document, options: Options) -> list[Reading]:
    grids = tables.excel_sheets(document, options.sheet)
    for grid in grids.values():
        rows = tables.grid_rows(grid)
        if any(omie.MARK.match(row[0]) for row in rows[:5]):
            return omie.read_rows(rows, document.name, options)
    return read_table(tables.excel_table(document.name, grids), options)


def _read_json(data: Any, name: str, options: Options) -> list[Reading]:
    for publisher in _JSON_READERS:
        if readings := publisher.read_json(data, name, options):
            return readings
    records = data
    for key in ("result", "results", "records", "data"):  # The wrappers of publishers' APIs.
        if isinstance(records, dict) and key in records:
            records = records[key]
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise BacktestError("its JSON is neither a known publisher's nor a list of records.")
    return read_table(tables.table_of_records(name, records), options)
