"""`import_files`: files or tables into a dataset, all or nothing."""

import datetime as dt
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.currency import EUR
from backtest.data.frames import as_frame
from backtest.data.writer import Source, Writer
from backtest.sources import recognise
from backtest.sources.books.importing import BookFiles
from backtest.sources.exchange import Exchange
from backtest.sources.options import parse_iso as parse_iso
from backtest.sources.options import parse_options
from backtest.sources.tables.files import documents_at
from backtest.sources.tables.reading import Options, Reading
from backtest.sources.tables.table import table_of_frame


@dataclass(frozen=True)
class Imported:
    changes: pl.DataFrame
    """A row per series: its `first` and `last` time, and rows `added`, `changed`, `unchanged`."""
    notes: list[str]
    """Each assumption made, and all that was left out."""


def import_files(
    files: Any,
    to: str | Path,
    *,
    zone: str | None = None,
    series: str | None = None,
    column: str | Sequence[str] = (),
    time_column: str | Sequence[str] = (),
    timezone: str | None = None,
    unit: str | None = None,
    label: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    date: dt.date | str | None = None,
    available_at: dt.time | str | None = None,
    sheet: str | None = None,
    keep_zeros: bool = False,
    overwrite: bool = False,
    where: str | Sequence[str] = (),
    counter: bool | None = None,
    currency: str | None = None,
    exchange_rate: Any = None,
    spread: float | None = None,
) -> Imported:
    """Add `files` to the dataset `to`, a folder or a .duckdb file, which is created if need be.

    `files` is a path, a polars, pandas or Arrow table, a pandas Series, or a list of those. The
    other arguments are the options of `backtest import`; `exchange_rate` may be a table too.
    If anything is refused, nothing is written.
    """
    options = parse_options(
        zone=zone,
        series=series,
        column=column,
        time_column=time_column,
        where=where,
        timezone=timezone,
        unit=unit,
        currency=currency,
        counter=counter,
        label=label,
        date_order=date_order,
        decimal=decimal,
        date=date,
        available_at=available_at,
        sheet=sheet,
        keep_zeros=keep_zeros,
    )
    noted: dict[str, dict[str, None]] = defaultdict(dict)
    with (
        BookFiles(options, spread) as books,
        Writer(Path(to), options.zone, overwrite, currency=options.currency) as writer,
    ):
        exchange = None
        if exchange_rate is not None:
            exchange = Exchange(exchange_rate, writer.currency or EUR, options)
        for name, readings in _inputs(files, writer, options, books):
            rows = 0
            for reading in readings:
                writer.claim_zone(reading.zone, name)
                if exchange:
                    reading = exchange.convert(reading, writer.zone)
                source = Source(reading.series, reading.publisher, reading.licence)
                writer.add(reading.rows, source, name, reading.currency)
                rows += reading.rows.height
                for note in reading.notes:
                    noted[note][name] = None
            if not rows:
                noted["It holds no published values."][name] = None
        if writer.changes().is_empty():
            raise BacktestError(" ".join(["There are no values to import.", *_listed(noted)]))
        if exchange:
            exchange.require_use()
    replaced = [f"Replaced {writer.conflicts:,} conflicting rows."] if writer.conflicts else []
    return Imported(writer.changes(), _listed(noted) + replaced)


def _listed(noted: dict[str, dict[str, None]]) -> list[str]:
    def subject(names: list[str]) -> str:
        return Path(names[0]).name + (f" and {len(names) - 1} more" if len(names) > 1 else "")

    return [f"{subject(list(names))}: {note}" for note, names in noted.items()]


def _inputs(
    files: Any, writer: Writer, options: Options, books: BookFiles
) -> Iterator[tuple[str, Iterable[Reading]]]:
    is_many = isinstance(files, list | tuple | Iterator)
    for number, item in enumerate(files if is_many else [files], 1):
        if isinstance(item, str | os.PathLike):
            for document in books.others(documents_at(Path(item)), writer.zone):
                in_zone = replace(options, zone=writer.zone, currency=writer.currency)
                yield document.name, recognise.read_document(document, in_zone)
        else:
            name = f"table {number}"
            in_zone = replace(options, zone=writer.zone, currency=writer.currency)
            yield name, _read_frame(name, item, in_zone)
    yield from books.readings()


def _read_frame(name: str, table: Any, options: Options) -> Iterator[Reading]:
    if not any(hasattr(table, mark) for mark in ("reset_index", "collect", "__arrow_c_stream__")):
        raise BacktestError(f"Cannot import a {type(table).__name__}. Give a path or a table.")
    with recognise.blamed_on(name):
        yield from recognise.chosen(
            recognise.read_table(table_of_frame(name, as_frame(table)), options), options
        )
