"""The user's own forecasts, each visible from its issue time."""

import re
from collections.abc import Sequence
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

_TIMES = ("start", "end", "available_at")
_QUANTILE = re.compile(r"(?:(?P<column>.+)_)?q(?P<percent>\d\d?(?:\.\d+)?)")


def _read_file(path: Path) -> pl.DataFrame:
    try:
        if path.suffix.lower() == ".parquet":
            frame = pl.read_parquet(path, glob=False)
        else:
            frame = pl.read_csv(path, glob=False, infer_schema_length=None)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise BacktestError(f"Cannot read the forecasts in {path}: {error}") from None
    if missing := [name for name in _TIMES if name not in frame.columns]:
        raise BacktestError(
            f"{path} has no '{missing[0]}' column; it has {', '.join(frame.columns)}. Give each "
            "row a start, an end and its issue time as available_at, separated by commas."
        )
    return frame.with_columns(_instants(path, frame[name]) for name in _TIMES)


def _instants(path: Path, times: pl.Series) -> pl.Series:
    if times.dtype != pl.String:
        return times
    text = times.str.strip_chars().str.replace(" ", "T", literal=True)
    formats = ("%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z")
    parsed, short = (text.str.to_datetime(f, time_unit="us", strict=False) for f in formats)
    parsed = parsed.fill_null(short)
    if parsed.has_nulls():
        row = parsed.is_null().arg_true()[0]
        raise BacktestError(
            f"{path}, line {row + 2}: {times.name} = {times[row]!r} is not a time with its UTC "
            "offset. Write it like 2024-01-01T13:00+01:00."
        )
    return parsed


class External(Forecaster):
    """Forecasts that were made elsewhere: for each period, the newest issue so far."""

    file: ScenarioPath | None = None
    """A CSV or Parquet file with `start`, `end`, `available_at` and the values."""
    source: str | None = None
    """Or a series of the dataset. By default, the forecast of `X` is the series `X_forecast`."""
    value_column: str | None = None
    """By default, the column that is named like the one forecast, or else the only one."""
    fallback: Any = "rolling_profile"
    """The forecaster for periods that no issue covers yet."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.file and self.source:
            raise BacktestError("An external forecaster takes a file or a source. Remove one.")
        self._name = self.file.name if self.file else self.source
        self._table = None
        if self.file:
            self._table = Dataset.from_tables({self.file.name: _read_file(self.file)}, "")
        self._hindsight = self.member(self.fallback).uses_hindsight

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
                f"{list(columns)}. Name one '{self.column}', or choose it with value_column."
            )
        return plain[0]

    def _has_holes(self, data: DataView, periods: Periods, values: Floats) -> bool:
        """Whether a period has no issue, and is not published either."""
        if not (missing := np.isnan(values)).any():
            return False
        published = data.as_of(data.now_s).values(self.series, periods[missing], self.column)
        if np.isnan(published).any():
            self.note(
                f"Some periods of '{self.series}' had no external forecast issued in time; "
                f"{type(self._fallback).__name__} stood in."
            )
        return True
