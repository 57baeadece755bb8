"""The tables in a file of any format, or in a table in memory, whoever published them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from backtest.base.errors import BacktestError
from backtest.data.frames import as_frame
from backtest.sources.tables import table as tables
from backtest.sources.tables.files import Document, documents_at, unpack


def tables_in(origin: Any, sheet: str | None = None) -> Iterator[tables.Table]:
    if not isinstance(origin, str | os.PathLike):
        yield tables.table_of_frame("the table", as_frame(origin))
        return
    for document in documents_at(Path(origin)):
        for member in unpack(document):
            yield from _tables(member, sheet)


def _tables(document: Document, sheet: str | None) -> Iterator[tables.Table]:
    if document.kind == "excel":
        yield tables.excel_table(document.name, tables.excel_sheets(document, sheet))
    elif document.kind == "parquet":
        yield from tables.parquet_tables(document)
    elif document.kind == "text":
        yield from tables.csv_tables(document)
    else:
        data = document.json() if document.kind == "json" else None
        records = data.get("results") if isinstance(data, dict) else data
        if not isinstance(records, list) or not all(isinstance(row, dict) for row in records):
            raise BacktestError("it is not a table. Give CSV, Excel, Parquet or JSON records.")
        yield tables.table_of_records(document.name, records)
