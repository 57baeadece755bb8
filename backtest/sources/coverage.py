"""Which days a dataset still lacks, and how they are cut into requests."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from backtest.base.periods import DAY_S, local_to_seconds, wall_clock_s
from backtest.data.catalog import kind_of
from backtest.data.store import open_store
from backtest.sources.recipe import exists
from backtest.sources.tables.reading import CET

_DAYS_READ_AT_ONCE = 31  # Of a streamed series, a year would take a gigabyte.
_WHOLE_SHARE = 0.99  # Meters drop some readings on most days, which asking again cannot mend.


def days_of(start_s: pl.Series) -> pl.Series:
    """The day of each time, on the clock of the coupled markets."""
    return pl.Series(wall_clock_s(start_s.to_numpy(), CET) // DAY_S, dtype=pl.Int32).cast(pl.Date)


def windows(days: list[date], most: int | None) -> Iterator[list[date]]:
    """Runs of at most `most` consecutive days; without a limit, all days as one."""
    window: list[date] = []
    for day in days:
        if window and most and (len(window) == most or (day - window[-1]).days > 1):
            yield window
            window = []
        window.append(day)
    if window:
        yield window


def missing_days(path: Path, series: str, days: list[date]) -> list[date]:
    """The days that the stored rows do not cover from midnight to midnight."""
    store = open_store(path) if exists(path) else None
    if store is None or series not in store.names:
        return days
    is_streamed = kind_of(series).streamed
    share = _WHOLE_SHARE if is_streamed else 1.0
    missing = []
    for window in windows(days, _DAYS_READ_AT_ONCE if is_streamed else None):
        covered_s = _covered_s(_with_values(store.read(series, _span(window)), series))
        missing += [
            day
            for day in window
            if covered_s.get(day, 0) < share * (_midnight_s(day + timedelta(1)) - _midnight_s(day))
        ]
    return missing


def stored_periods(path: Path, series: str, days: list[date]) -> pl.DataFrame:
    """The `start` and `end`, in seconds and in order, of the rows that hold values on `days`."""
    store = open_store(path) if exists(path) else None
    if store is not None and series in store.names:
        rows = _with_values(store.read(series, _span(days)), series)
        if "end" in rows.columns:
            return rows.select(pl.col("start", "end").dt.epoch("s")).unique().sort("start")
    return pl.DataFrame(schema={"start": pl.Int64, "end": pl.Int64})


def in_gaps(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """The rows that overlap none of the `stored` periods."""
    if stored.is_empty() or "end" not in rows.columns:
        return rows
    ended = stored["end"].search_sorted(rows["start"], "right")
    begun = stored["start"].search_sorted(rows["end"], "left")
    return rows.filter(begun <= ended)


def _span(days: list[date]) -> tuple[int, int]:
    return _midnight_s(days[0]), _midnight_s(days[-1] + timedelta(1))


def _with_values(rows: pl.DataFrame, series: str) -> pl.DataFrame:
    if series.endswith("_capacity"):  # There, a blank side means that nothing was bought.
        return rows
    return rows.drop_nulls([name for name in kind_of(series).columns if name in rows.columns])


def _midnight_s(day: date) -> int:
    return local_to_seconds(day, CET)


def _covered_s(rows: pl.DataFrame) -> dict[date, int]:
    start_s = pl.col("start").dt.epoch("s")
    if "end" in rows.columns:
        periods = rows.select(start_s, length=pl.col("end").dt.epoch("s") - start_s).unique()
        covered = pl.col("length").sum()
    else:
        periods = rows.select(start_s.sort())
        covered = pl.len() * pl.col("start").diff().median().fill_null(0)
    by_day = periods.with_columns(day=days_of(periods["start"])).group_by("day")
    return dict(by_day.agg(covered.alias("covered")).rows())
