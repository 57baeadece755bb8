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
from backtest.data.writer import Source, Writer
from backtest.sources import recognise
from backtest.sources.tables.clock import parse_timezone
from backtest.sources.tables.files import documents_at
from backtest.sources.tables.reading import Options, Reading, zone_named
from backtest.sources.tables.table import table_of_frame
from backtest.sources.tables.units import parse_unit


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
) -> Imported:
    """Add `files` to the dataset `to`, a folder or a .duckdb file, which is created if need be.

    `files` is a path, a polars, pandas or Arrow table, or a list of those. The other arguments
    are the options of `backtest import`. If anything is refused, nothing is written.
    """
    options = Options(
        zone=zone_named(zone) if zone else None,
        series=series,
        columns=(column,) if isinstance(column, str) else tuple(column),
        time_columns=(time_column,) if isinstance(time_column, str) else tuple(time_column),
        timezone=parse_timezone(timezone) if timezone else None,
        unit=unit if unit and parse_unit(unit) else None,
        label=_one_of("label", label, ("start", "end")),
        date_order=_one_of("date-order", date_order, ("dmy", "mdy", "ymd")),
        decimal=_one_of("decimal", decimal, (".", ",")),
        date=parse_iso(dt.date, "date", date),
        available_at=parse_iso(dt.time, "available-at", available_at),
        sheet=sheet,
        keep_zeros=keep_zeros,
    )
    noted: dict[str, dict[str, None]] = defaultdict(dict)
    with Writer(Path(to), options.zone, overwrite) as writer:
        for name, readings in _inputs(files, writer, options):
            rows = 0
            for reading in readings:
                writer.claim_zone(reading.zone, name)
                source = Source(reading.series, reading.publisher, reading.licence)
                writer.add(reading.rows, source, name, reading.currency)
                rows += reading.rows.height
                for note in reading.notes:
                    noted[note][name] = None
            if not rows:
                noted["It holds no published values."][name] = None
        if writer.changes().is_empty():
            raise BacktestError(" ".join(["There are no values to import.", *_listed(noted)]))
    replaced = [f"Replaced {writer.conflicts:,} conflicting rows."] if writer.conflicts else []
    return Imported(writer.changes(), _listed(noted) + replaced)


def _listed(noted: dict[str, dict[str, None]]) -> list[str]:
    def subject(names: list[str]) -> str:
        return Path(names[0]).name + (f" and {len(names) - 1} more" if len(names) > 1 else "")

    return [f"{subject(list(names))}: {note}" for note, names in noted.items()]


def _one_of(option: str, value: Any, choices: tuple[str, ...]) -> Any:
    if value is not None and value not in choices:
        raise BacktestError(f"--{option} is {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def parse_iso(kind: type[dt.date] | type[dt.time], option: str, value: Any) -> Any:
    try:
        return kind.fromisoformat(value.zfill(5)) if isinstance(value, str) else value
    except ValueError:
        example = "2024-01-31" if kind is dt.date else "11:00"
        raise BacktestError(f"Cannot read --{option} {value}. Write it like {example}.") from None


def _inputs(
    files: Any, writer: Writer, options: Options
) -> Iterator[tuple[str, Iterable[Reading]]]:
    is_many = isinstance(files, list | tuple | Iterator)
    for number, item in enumerate(files if is_many else [files], 1):
        if isinstance(item, str | os.PathLike):
            for document in documents_at(Path(item)):
                in_zone = replace(options, zone=writer.zone, currency=writer.currency)
                yield document.name, recognise.read_document(document, in_zone)
        else:
            name = f"table {number}"
            in_zone = replace(options, zone=writer.zone, currency=writer.currency)
            yield name, _read_frame(name, item, in_zone)


def _read_frame(name: str, table: Any, options: Options) -> Iterator[Reading]:
    if hasattr(table, "reset_index"):  # pandas keeps its times in the index.
        frame = pl.from_pandas(
            table.reset_index(drop=table.index.dtype.kind == "i").rename(columns=str)
        )
    elif isinstance(table, pl.LazyFrame):
        frame = table.collect()
    elif hasattr(table, "__arrow_c_stream__"):
        frame = pl.DataFrame(table)
    else:
        raise BacktestError(f"Cannot import a {type(table).__name__}. Give a path or a table.")
    with recognise.blamed_on(name):
        yield from recognise.chosen(
            recognise.read_table(table_of_frame(name, frame), options), options
        )
