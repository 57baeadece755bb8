"""Where a dataset's tables come from: a folder of Parquet files, a DuckDB file, or memory."""

import tomllib
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.text import read_text
from backtest.data.catalog import DATASET_FORMAT
from backtest.data.currency import EUR, currency_code
from backtest.data.frames import series_frame

MANIFEST_FILE = "dataset.toml"
MANIFEST_TABLE = "dataset"
"""In a DuckDB file: one row, whose `toml` column holds what `dataset.toml` would."""

Span = tuple[int, int]


class Store(Protocol):
    manifest: dict[str, Any]
    names: tuple[str, ...]

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        """The rows of a series as stored; with `span`, those that start in it."""

    def extent(self, name: str) -> Span | None:
        """The first and the last `start` of a series, or None if it has no rows."""


def open_store(path: Path) -> Store:
    if path.is_dir():
        return FolderStore(path)
    if path.is_file():
        return DuckDbStore(path)
    raise BacktestError(
        f"There is no dataset at {path}. Give a folder with {MANIFEST_FILE}, a .duckdb file "
        'or "demo".'
    )


def parse_manifest(text: str, where: Path) -> dict[str, Any]:
    try:
        manifest = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BacktestError(f"{where} is not valid TOML: {error}.") from None
    if manifest.get("format", DATASET_FORMAT) != DATASET_FORMAT:
        raise BacktestError(
            f"{where} has format = {manifest['format']!r}, and this version reads format "
            f"{DATASET_FORMAT}. Upgrade the package."
        )
    if not isinstance(manifest.get("zone", ""), str):
        raise BacktestError(f'The zone of {where} must be text, such as zone = "NL".')
    if "currency" in manifest:
        manifest["currency"] = currency_code(manifest["currency"], f"The currency of {where}")
    return manifest


def require_instants(name: str, schema: Mapping[str, pl.DataType], column: str) -> None:
    if column not in schema:
        raise BacktestError(f"Series '{name}' has no '{column}' column. Add it, in UTC.")
    dtype = schema[column]
    if not isinstance(dtype, pl.Datetime) or dtype.time_zone is None:
        raise BacktestError(
            f"Column '{column}' of series '{name}' is {dtype}, but must be timestamps with a time "
            "zone. Store it in UTC, or convert the file with `backtest import --timezone`."
        )


class _FrameStore:
    def _scan(self, name: str) -> pl.LazyFrame:
        raise NotImplementedError

    def _collect(self, name: str, span: Span | None, *columns: pl.Expr) -> pl.DataFrame:
        try:
            rows = self._scan(name)
            schema = rows.collect_schema()
            require_instants(name, schema, "start")
            if span is not None:
                first, stop = (
                    pl.lit(datetime.fromtimestamp(time_s, UTC)).cast(schema["start"])
                    for time_s in span
                )
                rows = rows.filter(pl.col("start") >= first, pl.col("start") < stop)
            return (rows.select(columns) if columns else rows).collect()
        except (pl.exceptions.PolarsError, OSError) as error:
            reason = str(error).splitlines()[0]
            raise BacktestError(
                f"Cannot read series '{name}': {reason}. Import it again."
            ) from None

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        return self._collect(name, span)

    def extent(self, name: str) -> Span | None:
        start = pl.col("start")
        first, last = self._collect(name, None, start.min(), start.max().alias("last")).row(0)
        return None if first is None else (int(first.timestamp()), int(last.timestamp()))


class FolderStore(_FrameStore):
    def __init__(self, folder: Path) -> None:
        manifest = folder / MANIFEST_FILE
        if not manifest.is_file():
            raise BacktestError(
                f"{folder} is not a dataset: it has no {MANIFEST_FILE}. "
                "Create one with `backtest import` or `backtest fetch`."
            )
        self.manifest = parse_manifest(read_text(manifest), manifest)
        self._files: dict[str, list[Path]] = {}
        for path in sorted([*folder.glob("[!.]*.parquet"), *folder.glob("[!.]*/[!.]*.parquet")]):
            name = path.stem if path.parent == folder else path.parent.name
            self._files.setdefault(name, []).append(path)
        self.names = tuple(self._files)

    def _scan(self, name: str) -> pl.LazyFrame:
        return pl.scan_parquet(self._files[name], glob=False, hive_partitioning=False)


class MemoryStore(_FrameStore):
    def __init__(self, manifest: dict[str, Any], tables: Mapping[str, Any]) -> None:
        self.manifest = manifest
        currency = manifest.get("currency", EUR)
        self._frames = {name: series_frame(name, table, currency) for name, table in tables.items()}
        self.names = tuple(tables)

    def _scan(self, name: str) -> pl.LazyFrame:
        return self._frames[name].lazy()


class DuckDbStore:
    def __init__(self, path: Path) -> None:
        self._path = path
        tables = self._query("SELECT table_name FROM information_schema.tables ORDER BY 1")
        self.names = tuple(name for name in tables.to_series() if name != MANIFEST_TABLE)
        self.manifest: dict[str, Any] = {}
        if MANIFEST_TABLE in tables.to_series():
            self.manifest = parse_manifest(self._query("SELECT toml FROM dataset").item(), path)

    def _query(self, sql: str, *parameters: int) -> pl.DataFrame:
        import duckdb

        # A connection per query, so that a run never holds the lock that an import needs.
        try:
            with duckdb.connect(self._path, read_only=True) as connection:
                connection.execute("SET TimeZone = 'UTC'")
                return connection.sql(sql, params=parameters or None).pl()
        except duckdb.Error as error:
            reason = str(error).splitlines()[0]
            raise BacktestError(f"Cannot read {self._path} as a DuckDB dataset: {reason}") from None

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        within = " WHERE start >= to_timestamp(?) AND start < to_timestamp(?)" if span else ""
        return self._query(f"SELECT * FROM {quoted(name)}{within}", *span or ())

    def extent(self, name: str) -> Span | None:
        bounds = self._query(f"SELECT min(start) AS start, max(start) FROM {quoted(name)}")
        require_instants(name, bounds.schema, "start")
        first, last = bounds.row(0)
        return None if first is None else (int(first.timestamp()), int(last.timestamp()))


def quoted(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'
