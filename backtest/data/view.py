"""The as-of view: the only way from a strategy or forecaster to the data."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, Floats, Ints, Periods, format_time
from backtest.data.archive import FOREVER_S, Archive
from backtest.data.catalog import kind_of
from backtest.data.series import to_instants


class DataView:
    """What had been published at `now_s`. Every answer is a copy, and unknown values are NaN."""

    __slots__ = ("_archive", "_known_by_s", "_now_s")

    def __init__(self, archive: Archive, now_s: int, hindsight: bool = False) -> None:
        self._archive = archive
        self._now_s = now_s
        self._known_by_s = FOREVER_S if hindsight else now_s

    @property
    def now_s(self) -> int:
        return self._now_s

    @property
    def timezone(self) -> str:
        """The zone's local clock."""
        return self._archive.timezone

    @property
    def market_timezone(self) -> str:
        """The clock of gates and delivery days."""
        return self._archive.market_timezone

    def has(self, series: str) -> bool:
        """Whether the dataset has this series."""
        return series in self._archive.names

    def columns(self, series: str) -> tuple[str, ...]:
        """The names of a series' value columns."""
        return tuple(self._archive.timed(series, self._now_s, self._now_s).series.columns)

    def as_of(self, time_s: int) -> "DataView":
        """The view as it was at an earlier time."""
        self._refuse_future(time_s)
        return DataView(self._archive, int(time_s))

    def values(
        self, series: str, periods: Periods, column: str | None = None, as_of_s: Ints | None = None
    ) -> Floats:
        """The mean over each period, whatever the series' own resolution.

        `as_of_s` gives each period its own earlier knowledge time, for building training rows.
        """
        as_of_s = self._knowledge_times_s(periods, as_of_s)
        return self._archive.covering(series, periods).means(column, periods, as_of_s)

    def table(
        self, series: str, periods: Periods, columns: Sequence[str], as_of_s: Ints | None = None
    ) -> Floats:
        """`values` of several columns at once, with a row for each."""
        as_of_s = self._knowledge_times_s(periods, as_of_s)
        return self._archive.covering(series, periods).table(columns, periods, as_of_s)

    def recent(self, series: str, columns: Sequence[str], count: int, step_s: int) -> Floats:
        """`table` of the last `count` steps that have ended, the newest last.

        This is the quickest look-up, for code that runs at every decision.
        """
        if step_s < 1 or count < 0:
            raise BacktestError(
                f"recent() got {count} steps of {step_s} s. Give a count of zero or more, and a "
                "step of at least one second."
            )
        end_s = self._now_s - self._now_s % step_s
        first_s = end_s - count * step_s
        timed = self._archive.timed(series, first_s, end_s)
        return timed.steps(tuple(columns), first_s, step_s, count, self._known_by_s)

    def published_s(self, series: str) -> int:
        """When the series last had news, or 0 if never. While this stays, so does all of it."""
        times_s, _ = self._archive.timed(series, self._now_s - DAY_S, self._now_s).newest
        count = times_s.searchsorted(self._known_by_s, "right")
        return times_s.item(count - 1) if count else 0

    def latest(self, series: str, column: str | None = None) -> float:
        """The value of the newest published period."""
        timed = self._archive.timed(series, self._now_s - DAY_S, self._now_s)
        times_s, rows = timed.newest
        count = times_s.searchsorted(self._known_by_s, "right")
        return float(timed.series.column(column)[rows[count - 1]]) if count else np.nan

    def latest_at(
        self, series: str, times_s: Ints, column: str | None = None
    ) -> tuple[Periods, Floats]:
        """The newest period, and its value, that had been published at each earlier time.

        Where there was none, the value is NaN and the period is empty.
        """
        self._refuse_future(times_s.max(initial=0))
        last_s = int(times_s.max(initial=0))
        timed = self._archive.timed(series, int(times_s.min(initial=last_s)) - DAY_S, last_s)
        published_s, rows = timed.newest
        count = published_s.searchsorted(times_s, "right")
        known, values = count > 0, np.full(len(times_s), np.nan)
        periods = Periods(np.zeros_like(times_s), np.zeros_like(times_s))
        row = rows[count[known] - 1]
        periods.start_s[known] = timed.series.start_s[row]
        periods.end_s[known] = timed.series.end_s[row]
        values[known] = timed.series.column(column)[row]
        return periods, values

    def history(
        self, series: str, column: str | None = None, since_s: int | None = None
    ) -> tuple[Periods, Floats]:
        """Every published period that starts at or after `since_s`, with its newest value."""
        if since_s is None and kind_of(series).streamed:
            raise BacktestError(f"'{series}' is too large to read whole. Give since_s.")
        timed = self._archive.timed(series, since_s or 0, self._now_s)
        published_s, newest = timed.newest
        count = published_s.searchsorted(self._known_by_s, "right")
        first = 0 if since_s is None else timed.series.start_s.searchsorted(since_s)
        stop = newest[count - 1] + 1 if count else 0
        rows = first + np.flatnonzero(timed.available_s[first:stop] <= self._known_by_s)
        if timed.series.available_s is not None:
            rows = rows[np.diff(timed.series.start_s[rows], append=FOREVER_S) > 0]
        return timed.series.periods[rows], timed.series.column(column)[rows]

    def frame(self, series: str, since_s: int | None = None) -> pl.DataFrame:
        """`history` of all columns, as a polars frame."""
        periods, _ = self.history(series, None, since_s)
        values = [
            pl.Series(column, self.history(series, column, since_s)[1], nan_to_null=True)
            for column in self.columns(series)
        ]
        times = [to_instants("start", periods.start_s), to_instants("end", periods.end_s)]
        return pl.DataFrame([*times, *values])

    def _knowledge_times_s(self, periods: Periods, as_of_s: Ints | None) -> Ints:
        if as_of_s is None:
            return np.array([self._known_by_s])
        if len(as_of_s) != len(periods):
            raise BacktestError("as_of_s must hold one time for each period.")
        if len(as_of_s):
            self._refuse_future(as_of_s.max())
        return as_of_s

    def _refuse_future(self, time_s: int) -> None:
        if math.isnan(time_s):
            raise BacktestError("The data was asked for as of NaN. Give a time in epoch seconds.")
        if time_s > self._known_by_s:
            raise BacktestError(
                f"The data was asked for as of {format_time(time_s)}, but it is only "
                f"{format_time(self._now_s)}. Ask for the present or the past."
            )
