"""Datasets as they are written to: changes are staged, then committed together or dropped."""

import os
import shutil
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S
from backtest.base.text import read_text
from backtest.data.store import MANIFEST_FILE, MANIFEST_TABLE, Span, quoted, require_instants

SOURCES_FILE = "sources.toml"
_WITHIN = " WHERE start >= to_timestamp(?) AND start < to_timestamp(?)"
_STAGING_PREFIX = ".import-"


class Target(Protocol):
    manifest: str | None
    """The text of dataset.toml, or None for a dataset that is still to be made."""
    sources: str

    def columns(self) -> dict[str, list[str]]:
        """Each stored series, with the names of its columns."""

    def read(self, series: str, span: Span | None) -> pl.DataFrame | None:
        """The rows that start in `span`, staged ones included; None if there is no such series."""

    def stage(self, series: str, span: Span | None, rows: pl.DataFrame) -> None:
        """Replace the rows that start in `span`."""

    def commit(self, manifest: str, sources: str) -> None: ...

    def close(self) -> None: ...


def open_target(path: Path) -> Target:
    is_database = path.is_file() or (not path.exists() and path.suffix in (".duckdb", ".db"))
    return DuckDbTarget(path) if is_database else FolderTarget(path)


def _staging_folder(near: Path) -> Path:
    """A hidden folder on the same disk as `near`, so that a rename moves files out of it."""
    home = next(folder for folder in (near, *near.absolute().parents) if folder.is_dir())
    for stale in home.glob(f"{_STAGING_PREFIX}*"):  # Left by a process that was killed.
        with suppress(OSError):
            if stale.stat().st_mtime < time.time() - DAY_S:
                shutil.rmtree(stale)
    return Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=home))


def _starts_in(span: Span | None) -> pl.Expr:
    if span is None:
        return pl.lit(True)
    return pl.col("start").dt.epoch("s").is_between(*span, closed="left")


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


class FolderTarget:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.manifest = self._text(MANIFEST_FILE)
        self.sources = self._text(SOURCES_FILE) or ""
        if self.manifest is None and any(folder.glob("[!.]*")):
            raise BacktestError(
                f"{folder} holds other files and no {MANIFEST_FILE}, so it is not a dataset. "
                "Import to a new or empty folder."
            )
        self._before = self._state()
        self._staging = _staging_folder(folder)
        self._staged: dict[Path, Path | None] = {}  # Each file's new content; None deletes it.
        self._extents: dict[Path, Span] = {}

    def _text(self, name: str) -> str | None:
        return read_text(self._folder / name) if (self._folder / name).is_file() else None

    def _state(self) -> dict[Path, tuple[int, int]]:
        patterns = ("[!.]*.parquet", "[!.]*/[!.]*.parquet", MANIFEST_FILE)
        paths = [path for pattern in patterns for path in self._folder.glob(pattern)]
        return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}

    def columns(self) -> dict[str, list[str]]:
        files = {
            path.stem if path.parent == self._folder else path.parent.name: path
            for path in self._before
            if path.suffix == ".parquet"
        }
        return {name: _scan(path).collect_schema().names() for name, path in files.items()}

    def _files(self, series: str) -> dict[Path, Path]:
        """Where each file of a series belongs, and where its content is now."""
        contents = {path: path for path in self._before} | self._staged
        return {
            path: content
            for path, content in sorted(contents.items())
            if content
            and (path == self._folder / f"{series}.parquet" or path.parent == self._folder / series)
        }

    def _touches(self, content: Path, span: Span | None) -> bool:
        if content not in self._extents:
            start_s = pl.col("start").dt.epoch("s")
            bounds = _scan(content).select(first=start_s.min(), last=start_s.max()).fill_null(0)
            self._extents[content] = bounds.collect().row(0)
        first_s, last_s = self._extents[content]
        return span is None or (first_s < span[1] and last_s >= span[0])

    def read(self, series: str, span: Span | None) -> pl.DataFrame | None:
        contents = list(self._files(series).values())
        if not contents:
            return None
        empty = _scan(contents[0]).head(0)
        require_instants(series, empty.collect_schema(), "start")
        parts = [
            _scan(path).filter(_starts_in(span)) for path in contents if self._touches(path, span)
        ]
        return pl.concat([empty, *parts], how="diagonal_relaxed").collect()

    def stage(self, series: str, span: Span | None, rows: pl.DataFrame) -> None:
        home = self._folder / f"{series}.parquet"
        if span is not None:
            middle = datetime.fromtimestamp(sum(span) // 2, UTC)
            stem = f"{middle:%Y-%m-%d}" if span[1] - span[0] < 2 * DAY_S else f"{middle:%Y-%m}"
            home = self._folder / series / f"{stem}.parquet"
        files = self._files(series)
        if files:  # The files of one series are read as one, so they need one schema.
            schema = _scan(next(iter(files.values()))).collect_schema()
            rows = rows.cast({n: t for n, t in schema.items() if t.is_temporal()})
        for path, content in files.items():
            if (
                path == home
                or self._touches(content, span)
                or _scan(content).collect_schema() != rows.schema
            ):
                rest = _scan(content).filter(~_starts_in(span)).collect()
                rest = pl.concat([rows.clear(), rest], how="diagonal_relaxed")
                if path == home:
                    rows = (
                        pl.concat([rows, rest]).sort("start", maintain_order=True)
                        if rest.height
                        else rows
                    )
                else:
                    self._write(path, rest)
        self._write(home, rows)

    def _write(self, path: Path, content: pl.DataFrame | str) -> None:
        if superseded := self._staged.get(path):
            superseded.unlink()
        self._staged[path] = None
        if len(content):
            staged = self._staged[path] = (
                self._staging / f"{time.monotonic_ns()}-{len(self._staged)}"
            )
            with staged.open("xb") as file:
                if isinstance(content, str):
                    file.write(content.encode())
                else:
                    content.write_parquet(file)
                file.flush()
                os.fsync(file.fileno())

    def commit(self, manifest: str, sources: str) -> None:
        if manifest != self.manifest:
            self._write(self._folder / MANIFEST_FILE, manifest)
        if sources != self.sources:
            self._write(self._folder / SOURCES_FILE, sources)
        if self._state() != self._before:
            raise BacktestError(
                f"Another program changed {self._folder} during the import. Try again."
            )
        if self._folder.exists():
            self._swap_files()
        else:
            self._create()

    def _create(self) -> None:
        whole = self._staging / "whole"
        for path, content in self._staged.items():
            if content:
                _move(content, whole / path.relative_to(self._folder))
        _move(whole, self._folder)

    def _swap_files(self) -> None:
        """Only renames, which are undone if one fails or the user interrupts them."""
        backups = {
            path: self._staging / f"old-{at}"
            for at, path in enumerate(self._staged)
            if path.exists()
        }
        for path, backup in backups.items():
            try:
                backup.hardlink_to(path)
            except OSError:  # Not every file system has links.
                shutil.copy2(path, backup)
        try:
            for path, content in self._staged.items():
                if content:
                    _move(content, path)
            for path in (path for path, content in self._staged.items() if content is None):
                path.unlink(missing_ok=True)
        except BaseException:
            for path in self._staged:
                if path in backups:
                    backups[path].replace(path)
                else:
                    path.unlink(missing_ok=True)
            raise

    def close(self) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


class DuckDbTarget:
    """One transaction. Values are bound, and names quoted, so neither is ever read as SQL."""

    def __init__(self, path: Path) -> None:
        import duckdb

        self._path = path
        self._staging = None if path.exists() else _staging_folder(path.parent)
        if not self._staging:
            with path.open("rb") as file:
                if file.read(12)[8:] != b"DUCK":
                    raise BacktestError(f"{path} is not a DuckDB file. Import to a new name.")
        try:
            self._database = duckdb.connect(self._staging / "new.duckdb" if self._staging else path)
        except duckdb.Error as error:
            reason = str(error).splitlines()[0]
            raise BacktestError(
                f"Cannot open {path}: {reason}. Close any other program that uses it."
            ) from None
        self._database.execute("SET TimeZone = 'UTC'; SET memory_limit = '160MB'; BEGIN")
        row = (
            self._database.table(MANIFEST_TABLE).pl()
            if self._has(MANIFEST_TABLE)
            else pl.DataFrame()
        )
        if row.columns and ("toml" not in row.columns or row.height != 1):
            self.close()
            raise BacktestError(f"{path} has another table called '{MANIFEST_TABLE}'. Rename it.")
        self.manifest = row["toml"][0] if row.columns else None
        self.sources = row["sources"][0] if "sources" in row.columns else ""

    def columns(self) -> dict[str, list[str]]:
        query = "SELECT table_name, list(column_name) FROM information_schema.columns GROUP BY 1"
        tables = dict(self._database.execute(query).fetchall())
        return {name: columns for name, columns in tables.items() if name != MANIFEST_TABLE}

    def _has(self, table: str) -> bool:
        query = "SELECT 1 FROM information_schema.tables WHERE table_name = ?"
        return bool(self._database.execute(query, [table]).fetchall())

    def read(self, series: str, span: Span | None) -> pl.DataFrame | None:
        if not self._has(series):
            return None
        query = f"FROM {quoted(series)}{_WITHIN if span else ''}"
        rows = self._database.sql(query, params=span).pl()
        require_instants(series, rows.schema, "start")
        return rows

    def stage(self, series: str, span: Span | None, rows: pl.DataFrame) -> None:
        table = quoted(series)
        if span is None or not self._has(series):
            self._load(f"CREATE OR REPLACE TABLE {table} AS", rows)
        else:
            stored = self._database.sql(f"FROM {table}").columns
            for name in (name for name in rows.columns if name not in stored):
                self._database.execute(f"ALTER TABLE {table} ADD COLUMN {quoted(name)} DOUBLE")
            self._database.execute(f"DELETE FROM {table}{_WITHIN}", span)
            self._load(f"INSERT INTO {table} BY NAME", rows)

    def _load(self, statement: str, rows: pl.DataFrame) -> None:
        """Through a file, as a transaction keeps each registered frame in memory to its end."""
        with tempfile.TemporaryDirectory() as folder:
            rows.write_parquet(file := Path(folder, "rows.parquet"), compression="lz4")
            self._database.execute(f"{statement} FROM read_parquet(?)", [str(file)])

    def commit(self, manifest: str, sources: str) -> None:
        if (manifest, sources) != (self.manifest, self.sources):
            self.stage(
                MANIFEST_TABLE, None, pl.DataFrame({"toml": [manifest], "sources": [sources]})
            )
        self._database.execute("COMMIT")
        if self._staging:
            self._database.close()
            _move(self._staging / "new.duckdb", self._path)

    def close(self) -> None:
        self._database.close()
        if self._staging:
            shutil.rmtree(self._staging, ignore_errors=True)
