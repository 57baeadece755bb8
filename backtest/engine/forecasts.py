"""A run's forecasters: built on first use, checked, and recorded for the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backtest.compiled import jit
from backtest.data.archive import Archive
from backtest.data.view import DataView
from backtest.engine.forecaster import Forecaster
from backtest.errors import BacktestError
from backtest.notes import Notes
from backtest.periods import SLOT_S, Floats, Ints, Periods

DEFAULT_FORECASTER = "rolling_profile"

ForecasterSpec = str | Mapping[str, Any]


@jit
def _merge(
    known: Floats, predicted: Floats, start_s: Ints, end_s: Ints, log: Floats, log_start_s: int
) -> int:
    """Fill the unknown values with predictions and log those; count the ones still missing."""
    missing = 0
    for k in range(len(known)):
        if np.isnan(known[k]):
            known[k] = predicted[k]
            first = max((start_s[k] - log_start_s) // SLOT_S, 0)
            stop = min((end_s[k] - log_start_s) // SLOT_S, len(log))
            for slot in range(first, stop):
                log[slot] = predicted[k]
            if first < stop and not np.isfinite(predicted[k]):
                missing += 1
    return missing


class Forecasts:
    def __init__(
        self,
        specs: Mapping[str, ForecasterSpec],
        archive: Archive,
        slots: Periods,
        notes: Notes,
        folder: Path,
    ) -> None:
        self._specs, self._archive, self._notes, self._folder = specs, archive, notes, folder
        self._start_s, self._slot_count = int(slots.start_s[0]), len(slots)
        self._active: dict[tuple[str, str | None], tuple[Forecaster, Floats]] = {}
        self._configured = {series: self._load(series) for series in specs}
        for series in specs:
            if series not in archive.names:
                raise BacktestError(
                    f"forecast.{series}: the dataset has no such series; it has "
                    f"{', '.join(archive.names)}. Correct the key or remove it."
                )

    @property
    def uses_hindsight(self) -> list[str]:
        """The series whose forecaster sees the future."""
        return [name for name, forecaster in self._configured.items() if forecaster.uses_hindsight]

    def predict(self, now_s: int, series: str, periods: Periods, column: str | None) -> Floats:
        """Published values where there are any, and the forecaster's elsewhere."""
        forecaster, log = self._forecaster(series, column)
        data = DataView(self._archive, now_s)
        values = data.values(series, periods, column)
        if forecaster.uses_hindsight:
            data = DataView(self._archive, now_s, hindsight=True)
        predicted = np.asarray(forecaster.predict(data, periods), np.float64)
        if predicted.shape != values.shape:
            raise BacktestError(
                f"The forecaster of '{series}' returned shape {predicted.shape} for "
                f"{len(periods)} periods. Return one value for each period."
            )
        if _merge(values, predicted, periods.start_s, periods.end_s, log, self._start_s):
            if np.isinf(values).any():
                raise BacktestError(f"The forecaster of '{series}' returned an infinite value.")
            self._notes.add("fallback", f"Some periods had no forecast of '{series}'.", now_s)
        return values

    def quantiles(
        self, now_s: int, series: str, periods: Periods, levels: Sequence[float], column: str | None
    ) -> Floats:
        forecaster, _ = self._forecaster(series, column)
        known = DataView(self._archive, now_s).values(series, periods, column)
        data = DataView(self._archive, now_s, forecaster.uses_hindsight)
        return np.where(np.isnan(known), forecaster.quantiles(data, periods, levels), known)

    def resolved(self) -> dict[str, dict[str, Any]]:
        """Each forecaster's name and settings, defaults included."""
        specs = {series: self._specs.get(series, DEFAULT_FORECASTER) for series in self._configured}
        return {
            series: self._configured[series].settings
            | ({"name": spec} if isinstance(spec, str) else dict(spec))
            for series, spec in specs.items()
        }

    def logs(self) -> dict[tuple[str, str], Floats]:
        """Per series and column, the last forecast made for each slot."""
        return {(f.series, f.column): log for f, log in self._active.values()}

    def _load(self, series: str) -> Forecaster:
        spec = self._specs.get(series, DEFAULT_FORECASTER)
        return Forecaster.load(spec, f"forecast.{series}", self._folder)

    def _forecaster(self, series: str, column: str | None) -> tuple[Forecaster, Floats]:
        if (active := self._active.get((series, column))) is None:
            if column is None:
                active = self._forecaster(
                    series, next(iter(self._archive.timed(series).series.columns))
                )
            else:
                forecaster = self._load(series)
                forecaster.series, forecaster.column = series, column
                forecaster.note = lambda text: self._notes.add("fallback", text)  # type: ignore[method-assign]
                self._configured.setdefault(series, forecaster)
                active = forecaster, np.full(self._slot_count, np.nan)
            self._active[series, column] = active
        return active
