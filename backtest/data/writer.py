"""Adds rows to a dataset: all of them or none, and never over other values unless told to."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

import polars as pl
import tomli_w

from backtest.base.errors import BacktestError
from backtest.base.periods import local_day, local_to_seconds
from backtest.data.book.rows import day_span, merge_products
from backtest.data.catalog import BOOK, DATASET_FORMAT, TIME_COLUMNS, kind_of, money_columns
from backtest.data.currency import EUR
from backtest.data.dataset import DEMO
from backtest.data.merging import Merged, merge
from backtest.data.store import Span, parse_manifest, require_instants
from backtest.data.targets import SOURCES_FILE, open_target
from backtest.data.zones import zone_named

MAX_HELD_ROWS = 1_000_000
_MONTH_TIMEZONE = "Europe/Brussels"
INSTANT = pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class Source:
    series: str
    publisher: str
    licence: str | None = None
    url: str | None = None


class _Part(NamedTuple):
    """What is merged and written as one: a month of a streamed series, or all of any other."""

    series: str
    span: Span | None


@dataclass
class _Tally:
    first: int
    last: int
    added: int = 0
    changed: int = 0
    unchanged: int = 0


class Writer:
    """Use it in a `with` block, which commits at its end unless something was raised."""

    def __init__(
        self,
        path: Path,
        zone: str | None = None,
        overwrite: bool = False,
        recipe: str | None = None,
        currency: str | None = None,
    ) -> None:
        """`recipe` is the text of dataset.toml for a dataset that does not exist yet."""
        if str(path) == DEMO:
            raise BacktestError(f"'{DEMO}' is the built-in synthetic dataset. Choose another name.")
        self._path, self._overwrite = path, overwrite
        self.zone = zone
        self.currency = currency
        """None until it is asked for, or the dataset states one or holds prices."""
        self._recipe = recipe
        self._held: dict[_Part, pl.DataFrame] = {}
        self._dirty: set[_Part] = set()
        self._tallies: dict[str, _Tally] = {}
        self.conflicts = 0
        self._examples: list[str] = []
        self._sources: dict[Source, None] = {}

    def __enter__(self) -> Self:
        with self._explained():
            self._target = open_target(self._path)
        try:
            stored = parse_manifest(self._target.manifest or "", self._path)
            asked_zone, self.zone = self.zone, stored.get("zone") and zone_named(stored["zone"])
            self.claim_zone(asked_zone, "--zone")
            asked_currency, self.currency = self.currency, self._stored_currency()
            self._claim_currency(asked_currency, "--currency")
        except BaseException:
            self._target.close()
            raise
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                with self._explained():
                    self._commit()
        finally:
            self._target.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            is_duckdb = "duckdb" in type(error).__module__  # Importing it would slow each import.
            if not (is_duckdb or isinstance(error, OSError | pl.exceptions.PolarsError)):
                raise
            reason = str(error).splitlines()[0]
            raise BacktestError(
                f"Cannot update {self._path}: {reason}. Nothing in it was changed."
            ) from error

    def claim_zone(self, zone: str | None, origin: str) -> None:
        if zone and self.zone and zone_named(zone) != zone_named(self.zone):
            raise BacktestError(
                f"{origin} is for {zone}, but {self._path} is for {self.zone}. "
                "Keep each zone in a dataset of its own."
            )
        self.zone = self.zone or zone

    def _stored_currency(self) -> str | None:
        manifest = parse_manifest(self._target.manifest or self._recipe or "", self._path)
        with self._explained():
            stored = self._target.columns()
        # A series of the user's own may hold prices too.
        has_prices = any(
            money_columns(name, columns) or not kind_of(name).unit
            for name, columns in stored.items()
        )
        return manifest.get("currency", EUR if has_prices else None)

    def _claim_currency(self, currency: str | None, origin: str) -> None:
        if currency and self.currency and currency != self.currency:
            raise BacktestError(
                f"{origin} is in {currency}, but {self._path} is in {self.currency}. A dataset has "
                "one currency: convert with `backtest import --exchange-rate`, or use another one."
            )
        self.currency = self.currency or currency

    def add(
        self, rows: pl.DataFrame, source: Source, origin: str, currency: str | None = None
    ) -> None:
        """`rows` are in time order, without overlaps, and have times in UTC epoch seconds.

        Their prices, if they have any, are in `currency`, by default EUR.
        """
        if rows.is_empty():
            return
        if money_columns(source.series, rows.columns):
            self._claim_currency(currency or EUR, origin)
        self._sources[source] = None
        first_s, last_s = rows["start"][0], rows["end" if "end" in rows.columns else "start"][-1]
        tally = self._tallies.setdefault(source.series, _Tally(first_s, last_s))
        tally.first, tally.last = min(tally.first, first_s), max(tally.last, last_s)
        for part, new in _parts(source.series, rows):
            with self._explained():
                merged = self._merge(part, new, origin)
            tally.added += merged.added
            tally.changed += merged.changed
            tally.unchanged += new.height - merged.added - merged.changed
            self.conflicts += merged.conflicts
            self._examples += [f"{part.series} at {text} in {origin}" for text in merged.examples]

    def _merge(self, part: _Part, new: pl.DataFrame, origin: str) -> Merged:
        if part not in self._held:
            if sum(rows.height for rows in self._held.values()) > MAX_HELD_ROWS:
                self._flush()
            stored = self._target.read(*part)
            self._held[part] = new.clear() if stored is None else _in_seconds(part.series, stored)
        old = self._held[part]
        if ("available_at" in old.columns) != ("available_at" in new.columns):
            raise BacktestError(
                f"Either {origin} or the stored '{part.series}' has a column 'available_at', but "
                "not both. Give both issue times (see --available-at), or use another dataset."
            )
        if part.span and "end" in old.columns and "end" not in new.columns:
            new = new.with_columns(end=pl.col("start") + (new["start"].diff().min() or 1))
        elif part.span and "end" not in old.columns:
            new = new.drop("end", strict=False)
        merged = merge_products(old, new) if part.series == BOOK else merge(old, new)
        if merged.added or merged.changed:
            self._held[part] = merged.rows
            self._dirty.add(part)
        return merged

    def _flush(self) -> None:
        for part, rows in self._held.items():
            if part in self._dirty:
                times = pl.col(name for name in TIME_COLUMNS if name in rows.columns)
                self._target.stage(*part, rows.with_columns((times * 1_000_000).cast(INSTANT)))
        self._held, self._dirty = {}, set()

    def _commit(self) -> None:
        if self.conflicts and not self._overwrite:
            examples = "".join(f"\n  {text}" for text in self._examples[:5])
            raise BacktestError(
                f"{self.conflicts:,} rows conflict with values that {self._path} or an "
                f"earlier file has, such as:{examples}\n"
                "Nothing was changed. Pass --overwrite to let the new values win."
            )
        if self.zone is None:
            raise BacktestError(
                "The data does not name its bidding zone. Pass --zone, such as DE-LU."
            )
        self._flush()
        self._target.commit(self._manifest_text(), self._sources_text())

    def _manifest_text(self) -> str:
        """The manifest as its author wrote it, under the keys that it still lacks."""
        text = self._target.manifest or self._recipe or ""
        keys: dict[str, object] = {} if text else {"format": DATASET_FORMAT}
        keys["zone"] = self.zone
        if self.currency not in (None, EUR):
            keys["currency"] = self.currency
        stated = tomllib.loads(text)
        return tomli_w.dumps({key: keys[key] for key in keys if key not in stated}) + text

    def _sources_text(self) -> str:
        try:
            listed = tomllib.loads(self._target.sources).get("source", [])
        except tomllib.TOMLDecodeError as error:
            raise BacktestError(
                f"{self._path / SOURCES_FILE} is not valid TOML: {error}."
            ) from None
        entries = [{k: v for k, v in asdict(source).items() if v} for source in self._sources]
        new = [f"[[source]]\n{tomli_w.dumps(entry)}\n" for entry in entries if entry not in listed]
        return self._target.sources + "".join(new)

    def changes(self) -> pl.DataFrame:
        schema = {"series": pl.String, **dict.fromkeys(asdict(_Tally(0, 0)), pl.Int64)}
        rows = [{"series": name, **asdict(tally)} for name, tally in self._tallies.items()]
        return pl.DataFrame(rows, schema).with_columns(
            (pl.col("first", "last") * 1_000_000).cast(INSTANT)
        )


def _parts(series: str, rows: pl.DataFrame) -> Iterator[tuple[_Part, pl.DataFrame]]:
    if not kind_of(series).streamed:
        yield _Part(series, None), rows
        return
    while rows.height:
        month = local_day(rows["start"][0], _MONTH_TIMEZONE).replace(day=1)
        following: date = (month + timedelta(days=31)).replace(day=1)
        span = (
            local_to_seconds(month, _MONTH_TIMEZONE),
            local_to_seconds(following, _MONTH_TIMEZONE),
        )
        if series == BOOK:  # A month of it would not fit in memory.
            span = day_span(rows["start"][0])
        count = rows["start"].search_sorted(span[1], "left")
        yield _Part(series, span), rows[:count]
        rows = rows[count:]


def _in_seconds(series: str, stored: pl.DataFrame) -> pl.DataFrame:
    times = [name for name in TIME_COLUMNS if name in stored.columns]
    for name in times if kind_of(series).streamed else {*times, "end"}:
        require_instants(series, stored.schema, name)
    rows = stored.with_columns(pl.col(times).dt.epoch("s"), pl.col(pl.Float64).fill_nan(None))
    return rows if rows["start"].is_sorted() else rows.sort(times)
