"""The user's own forecasts, each visible from its issue time."""

import re
from collections.abc import Sequence
from datetime import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from backtest import (
    BacktestError,
    Dataset,
    DataView,
    Floats,
    Forecaster,
    Periods,
    ScenarioPath,
)

from ..common.slots import interpolation
from .files import read_forecasts

_IN_MEMORY = "(in memory)"
_OTHER_UNIT = re.compile(r"(?i)(?<![a-z])(kwh?|ct|cents?)(?![a-z])")
_QUANTILE = re.compile(r"(?:(?P<column>.+)_)?q(?P<percent>\d\d?(?:\.\d+)?)")


def _known_on_the_eve(frame: pl.DataFrame, at: time, timezone: str) -> pl.DataFrame:
    eve = pl.col("start").dt.convert_time_zone(timezone).dt.date() - pl.duration(days=1)
    # A time that the clock skips in spring is reached an hour later.
    on_time, late = (
        (eve.dt.combine(at) + pl.duration(hours=hours)).dt.replace_time_zone(
            timezone, ambiguous="latest", non_existent="null"
        )
        for hours in (0, 1)
    )
    return frame.with_columns(available_at=on_time.fill_null(late))


class External(Forecaster):
    """Forecasts that were made elsewhere: for each period, the newest issue so far."""

    file: ScenarioPath | None = None
    """A CSV or Parquet file with `start`, `available_at`, the values and optionally `end`. In
    Python, any table or pandas Series that `Dataset.from_tables` takes will do."""
    source: str | None = None
    """In place of `file`, a series of the dataset. By default, the forecast of `X` is the series
    `X_forecast`."""
    available_at: time | None = None
    """For a file without that column: when each day's forecast was known on the day before, on
    the market clock, such as "11:00"."""
    value_column: str | None = None
    """The column that holds the forecasts. By default it is the one with the same name as the
    forecast column, or else the only one."""
    fallback: Any = "rolling_profile"
    """The forecaster for periods that no issue covers yet."""

    def __init__(self, **settings: Any) -> None:
        given = [key for key in ("file", "source") if settings.get(key) is not None]
        if len(given) > 1:
            raise BacktestError("An external forecaster takes a file or a source. Remove one.")
        tables = [settings.pop(key) for key in given if not isinstance(settings[key], str | Path)]
        super().__init__(**settings)
        self._name = self.file.name if self.file else "external" if tables else self.source
        self._issues: pl.DataFrame | None = None
        self._table: Dataset | None = None
        if self._name and (self.file or tables):
            table = read_forecasts(self.file) if self.file else tables[0]
            self._issues = Dataset.from_tables({self._name: table}, "").frame(self._name)
        self._check_issue_times()
        self._hindsight = self.member(self.fallback).uses_hindsight

    def _check_issue_times(self) -> None:
        is_dated = self._issues is None or "available_at" in self._issues.columns
        if is_dated and self.available_at is not None:
            raise BacktestError(
                "available_at is for a file or table without issue times of its own. Remove it."
            )
        if self._issues is not None and not is_dated and self.available_at is None:
            raise BacktestError(
                f"'{self._name}' has no 'available_at' column; it has "
                f"{', '.join(self._issues.columns)}. Give each row its issue time there, or set "
                'available_at = "11:00" for that time on the day before.'
            )

    @property
    def settings(self) -> dict[str, Any]:
        is_in_memory = self._issues is not None and self.file is None
        return super().settings | ({"file": _IN_MEMORY} if is_in_memory else {})

    @property
    def uses_hindsight(self) -> bool:
        return self._hindsight

    def predict(self, data: DataView, periods: Periods) -> Floats:
        view, series = self._view(data)
        values = view.values(series, periods, self._point_column(view.columns(series)))
        if self._has_holes(data, periods, values):
            return np.where(np.isnan(values), self._fallback.predict(data, periods), values)
        return values

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """From columns such as `q10` or `short_q90`, interpolated between them."""
        view, series = self._view(data)
        matches = filter(None, map(_QUANTILE.fullmatch, view.columns(series)))
        own = (None, self.column, self.value_column)
        stored = {float(m["percent"]) / 100: m[0] for m in matches if m["column"] in own}
        if not stored:
            raise NotImplementedError
        known = sorted(stored)
        if min(levels) < known[0] - 1e-9 or max(levels) > known[-1] + 1e-9:
            raise BacktestError(
                f"'{series}' holds quantiles from {known[0]:g} to {known[-1]:g}, but "
                f"{list(levels)} were asked for. Add columns, or ask for others."
            )
        shares = interpolation(levels, known)
        rows = shares @ [view.values(series, periods, stored[level]) for level in known]
        if self._has_holes(data, periods, rows[0]):
            return np.where(np.isnan(rows), self._fallback.quantiles(data, periods, levels), rows)
        return rows

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member(self.fallback)

    def _view(self, data: DataView) -> tuple[DataView, str]:
        series = self._name or f"{self.series}_forecast"
        if self._table is None and (issues := self._issues) is not None:
            if self.available_at is not None:
                issues = _known_on_the_eve(issues, self.available_at, data.market_timezone)
            self._table = Dataset.from_tables({series: issues}, "")
        if self._table is not None:
            return self.view_of(self._table, data), series
        if not data.has(series):
            raise BacktestError(
                f"forecast.{self.series}: the dataset has no series '{series}'. Import it, or "
                "give the external forecaster a file."
            )
        return data.as_of(data.now_s), series

    def _point_column(self, columns: tuple[str, ...]) -> str:
        plain = [column for column in columns if not _QUANTILE.fullmatch(column)]
        if self.value_column or self.column in plain:
            return self.value_column or self.column
        if len(plain) != 1:
            raise BacktestError(
                f"forecast.{self.series}: the stored forecasts have the numeric columns "
                f"{list(columns)[:12]}. Name one '{self.column}', or choose it with value_column."
            )
        if _OTHER_UNIT.search(plain[0]) and not _OTHER_UNIT.search(self.column):
            raise BacktestError(
                f"forecast.{self.series}: the column '{plain[0]}' seems not to be in the series' "
                "own unit, and the external forecaster converts nothing. Convert it with "
                "`backtest import`, or name it in value_column to use it as it is."
            )
        return plain[0]

    def _has_holes(self, data: DataView, periods: Periods, values: Floats) -> bool:
        """Whether a period has no issue, and is not published either."""
        if not (missing := np.isnan(values)).any():
            return False
        published = data.as_of(data.now_s).values(self.series, periods[missing], self.column)
        if np.isnan(published).any():
            self.note(
                f"Some periods of '{self.series}' had no external forecast that was issued in "
                f"time, so {type(self._fallback).__name__} stood in."
            )
        return True
