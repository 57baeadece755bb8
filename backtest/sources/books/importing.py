"""Gathers the order and trade files of one import, and builds the book a delivery day at a time.

A product's orders may be spread over many files, in any order. So they wait on disk, by day.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.book.rows import COLUMNS, PRODUCT, day_span
from backtest.data.catalog import BOOK
from backtest.sources.books.layouts import Block, headers_in, json_records, layout_of
from backtest.sources.recognise import blamed_on
from backtest.sources.tables import table as tables
from backtest.sources.tables.files import Document, unpack
from backtest.sources.tables.reading import Options, Reading

_HEAD_CHARACTERS = {"text": 4000, "json": 200_000}
_OPTIONS_THAT_APPLY = ("zone", "series", "timezone", "decimal", "currency")


class BookFiles:
    """Use it in a `with` block, which removes what waited on disk."""

    def __init__(self, options: Options, spread: float | None) -> None:
        if spread is not None and not 0 < spread < math.inf:
            raise BacktestError(f"--spread must be above 0, not {spread:g}.")
        self._options, self._spread = options, spread
        self._folder: TemporaryDirectory[str] | None = None
        self._parts: dict[int, list[Path]] = defaultdict(list)
        self._names: list[str] = []
        self._notes: dict[str, None] = {}
        self._facts: dict[str, str] = {}

    def __enter__(self) -> "BookFiles":
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder:
            self._folder.cleanup()

    def others(self, documents: Iterable[Document], zone: str | None) -> Iterator[Document]:
        """Keep the files of orders or trades, and pass on all others."""
        for document in documents:
            with blamed_on(document.name):
                members = unpack(document)
                first = next(members, None)
                is_ours = first is not None and not self._options.columns and _is_book(first)
            if not is_ours:
                yield document
                continue
            with blamed_on(document.name):
                for member in unpack(document):
                    if not _is_book(member):
                        yield member
                        continue
                    with blamed_on(member.name):
                        self._keep(member, zone)

    def readings(self) -> Iterator[tuple[str, Iterator[Reading]]]:
        """After all files: their common name, and the book of each delivery day."""
        if self._spread is not None and self._facts.get("kind") != "trades":
            raise BacktestError("--spread is for files of intraday trades. Leave it out.")
        if self._names:
            more = f" and {len(self._names) - 1} more" if len(self._names) > 1 else ""
            yield self._names[0] + more, map(self._reading, sorted(self._parts))

    def _keep(self, document: Document, zone: str | None) -> None:
        self._refuse_idle_options()
        self._names.append(document.name)
        options = replace(self._options, zone=zone)
        for table in _tables(document):
            if (layout := layout_of(table.headers)) is None:
                raise BacktestError("its headers are not all in one row above the data.")
            exchange, has_trades = layout
            if has_trades and self._spread is None:
                raise BacktestError(
                    "it holds trades, which show no bids or asks. State the spread between them "
                    "with --spread, such as --spread 4 for 4 EUR/MWh."
                )
            block = Block(table, options)
            rows = block.trades() if has_trades else block.orders()
            kind = "trades" if has_trades else "orders"
            self._agree(exchange=exchange, kind=kind, zone=block.zone, currency=block.currency)
            self._notes |= dict.fromkeys(block.notes)
            self._put_aside(rows)

    def _refuse_idle_options(self) -> None:
        if self._options.series not in (None, BOOK):
            raise BacktestError(f"it holds {BOOK}, not {self._options.series}. Leave out --series.")
        for option in fields(Options):
            is_given = getattr(self._options, option.name) != option.default
            if is_given and option.name not in _OPTIONS_THAT_APPLY:
                flag = option.name.removesuffix("s") if "column" in option.name else option.name
                raise BacktestError(f"--{flag.replace('_', '-')} does not apply to an order book.")

    def _agree(self, **facts: str | None) -> None:
        for name, value in facts.items():
            if value is not None and self._facts.setdefault(name, value) != value:
                raise BacktestError(
                    f"it has {value}, and what came before it has {self._facts[name]}. A book is "
                    f"built from files of one {name}."
                )

    def _put_aside(self, rows: pl.DataFrame) -> None:
        self._folder = self._folder or TemporaryDirectory(prefix="backtest-book-")
        days_s = {start_s: day_span(start_s)[0] for start_s in rows["start"].unique()}
        for day_s in set(days_s.values()):
            starts_s = [start_s for start_s in days_s if days_s[start_s] == day_s]
            path = Path(self._folder.name, f"{day_s}-{len(self._parts[day_s])}.parquet")
            rows.filter(pl.col("start").is_in(starts_s)).write_parquet(path, compression="lz4")
            self._parts[day_s].append(path)

    def _reading(self, day_s: int) -> Reading:
        from backtest.sources.books import matching  # It loads numba.

        events = pl.concat([pl.read_parquet(path, glob=False) for path in self._parts[day_s]])
        products = []
        for start_s, end_s in events.select(PRODUCT).unique().sort(PRODUCT).rows():
            own = events.filter(start=start_s, end=end_s)
            if self._spread is None:
                quotes = matching.quotes_of_orders(own, start_s)
            else:
                quotes = matching.quotes_of_trades(own, self._spread)
            span = {"start": pl.lit(start_s, pl.Int64), "end": pl.lit(end_s, pl.Int64)}
            products.append(quotes.with_columns(**span).select(COLUMNS))
        publisher, notes = f"{self._facts['exchange']} {self._facts['kind']}", list(self._notes)
        if self._spread is not None:
            publisher += f", with a stated spread of {self._spread:g}"
            notes.append(
                f"Each minute's trades were turned into quotes at a spread of {self._spread:g} "
                "per MWh."
            )
        zone, currency = (self._facts.get(name) for name in ("zone", "currency"))
        return Reading(BOOK, pl.concat(products), publisher, zone, notes, currency=currency)


def _is_book(document: Document) -> bool:
    if document.kind == "parquet":
        import pyarrow.parquet as pq

        with document.open() as file:
            return layout_of(pq.read_schema(file).names) is not None
    head = document.head_text[: _HEAD_CHARACTERS.get(document.kind, 0)]
    return layout_of(headers_in(head)) is not None


def _tables(document: Document) -> Iterable[tables.Table]:
    if document.kind == "json":
        return [tables.table_of_records(document.name, json_records(document.json()))]
    return (tables.parquet_tables if document.kind == "parquet" else tables.csv_tables)(document)
