"""A run's forecasters: built on first use, checked, and recorded for the report."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.periods import SLOT_S, Floats, Ints, Periods
from backtest.base.spill import spilled
from backtest.compiled import lean_jit
from backtest.data.archive import Archive
from backtest.data.catalog import kind_of
from backtest.data.view import DataView
from backtest.engine.plugins.forecaster import Forecaster, ForecasterSpec, Host, build, name_of


def default_forecaster(series: str, held: Collection[str]) -> str:
    """The best forecaster of a series that is quick, given the series that the dataset holds."""
    if series == "day_ahead":
        return "ridge"
    if series.endswith("_capacity"):
        return "capacity"
    if series == "intraday_index" or series.startswith("intraday_auction"):
        # The nowcast builds on a stored forecast, and needs no earlier price.
        follows_prices = "day_ahead" in held and f"{series}_forecast" not in held
        return "intraday" if follows_prices else "nowcast"
    if series == "imbalance" and "balance_delta" in held:
        return "live_signal"
    follows = series == "imbalance" or series.startswith("intraday_")
    return "nowcast" if follows else "rolling_profile"


class NotOfferedError(BacktestError):
    """The forecaster has no such output."""


@lean_jit()
def _count_unknown(values: Floats) -> int:
    count = 0
    for value in values:
        count += np.isnan(value)
    return count


@lean_jit()
def _merge(
    values: Floats,
    may_be_known: bool,
    predicted: Floats,
    start_s: Ints,
    end_s: Ints,
    log: Floats,
    log_start_s: int,
) -> int:
    """Fill the unknown values with predictions and log those; count the ones still missing."""
    missing = 0
    for k in range(len(values)):
        if not may_be_known or np.isnan(values[k]):
            values[k] = predicted[k]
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
        country: str = "",
    ) -> None:
        self._host = Host(country, lambda text: notes.add("fallback", text), self._expect)
        self._last_expected: tuple[object, Floats] = None, np.empty(0)
        self._waiting: set[str] = set()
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

    @property
    def in_use(self) -> list[Forecaster]:
        """Those that have been asked, one for each series and column."""
        return list({id(f): f for f, _ in self._active.values()}.values())

    def predict(self, now_s: int, series: str, periods: Periods, column: str | None) -> Floats:
        """Published values where there are any, and the forecaster's elsewhere."""
        forecaster, log = self._forecaster(series, column)
        data = DataView(self._archive, now_s)
        start_s, end_s = periods.start_s, periods.end_s
        is_future = len(end_s) > 0 and end_s.item(0) > now_s
        may_be_known = not (is_future and kind_of(series).known_after_end)
        if not may_be_known:
            values = np.empty(len(end_s))
        elif not _count_unknown(values := data.values(series, periods, column)):
            return values
        if forecaster.uses_hindsight:
            data = DataView(self._archive, now_s, hindsight=True)
        predicted = np.asarray(forecaster.predict(data, periods), np.float64)
        if predicted.shape != values.shape:
            raise BacktestError(
                f"The forecaster of '{series}' returned shape {predicted.shape} for "
                f"{len(periods)} periods. Return one value for each period."
            )
        if _merge(values, may_be_known, predicted, start_s, end_s, log, self._start_s):
            if np.isinf(values).any():
                raise BacktestError(f"The forecaster of '{series}' returned an infinite value.")
            self._notes.add("fallback", f"Some periods had no forecast of '{series}'.", now_s)
        return values

    def quantiles(
        self, now_s: int, series: str, periods: Periods, levels: Sequence[float], column: str | None
    ) -> Floats:
        """One row for each level, in which a higher level is never lower."""
        if not (len(levels) and all(0 < level < 1 for level in levels)):
            raise BacktestError(f"Quantile levels {list(levels)} must lie between 0 and 1.")
        known, rows = self._rows("quantiles", now_s, series, periods, levels, column)
        rows = np.sort(rows, axis=0)[np.argsort(np.argsort(levels))]
        return np.where(np.isnan(known), rows, known)

    def probabilities(
        self, now_s: int, series: str, periods: Periods, states: Sequence[float], column: str | None
    ) -> Floats:
        """One row for each state of a column such as the imbalance's regulation `state`."""
        known, rows = self._rows("probabilities", now_s, series, periods, states, column)
        return np.where(np.isnan(known), rows, np.equal.outer(states, known))

    @property
    def fit_seconds(self) -> float:
        """The CPU time of all fits; a cached one counts with the time that it once took."""
        return self._host.fit_seconds

    def resolved(self) -> dict[str, dict[str, Any]]:
        """Each forecaster's name and settings, defaults included."""
        resolved = {}
        for series, forecaster in self._configured.items():
            spec = self._spec(series)
            given = spec.items() if isinstance(spec, Mapping) else ()
            # Text is kept as it was given, so that paths stay relative.
            texts = {key: value for key, value in given if isinstance(value, str)}
            resolved[series] = {"name": name_of(spec)} | forecaster.settings | texts
        return resolved

    def logs(self) -> dict[tuple[str, str], Floats]:
        """Per series and column, the last forecast made for each slot."""
        return {(f.series, f.column): log for f, log in self._active.values()}

    def _rows(
        self,
        method: str,
        now_s: int,
        series: str,
        periods: Periods,
        rows: Sequence[float],
        column: str | None,
    ) -> tuple[Floats, Floats]:
        """What is published, and the forecaster's quantiles or probabilities."""
        forecaster, _ = self._forecaster(series, column)
        known = DataView(self._archive, now_s).values(series, periods, column)
        shape = (len(rows), len(periods))
        if not _count_unknown(known):
            return known, np.full(shape, np.nan)
        data = DataView(self._archive, now_s, forecaster.uses_hindsight)
        try:
            answer = getattr(forecaster, method)(data, periods, tuple(map(float, rows)))
        except NotImplementedError:
            raise NotOfferedError(
                f"forecast.{series}: {type(forecaster).__name__} gives no {method}. Choose a "
                'forecaster that does, such as "rolling_profile".'
            ) from None
        answer = np.asarray(answer, np.float64)
        if answer.shape != shape or np.isinf(answer).any():
            raise BacktestError(
                f"The {method} of '{series}' must be finite or NaN, with shape {shape}; the "
                f"forecaster returned shape {answer.shape}."
            )
        return known, answer

    def _expect(self, data: DataView, series: str, periods: Periods, column: str | None) -> Floats:
        """One forecaster's look at another's forecast. Two columns often ask for the same."""
        question = data.now_s, series, column, periods.start_s.tobytes(), periods.end_s.tobytes()
        if question != self._last_expected[0]:
            self._last_expected = question, self._predict_unlogged(data, series, periods, column)
        return self._last_expected[1].copy()

    def _predict_unlogged(
        self, data: DataView, series: str, periods: Periods, column: str | None
    ) -> Floats:
        if series in self._waiting:
            raise BacktestError(
                f"The forecast of '{series}' depends on itself. Change a forecaster's baseline."
            )
        forecaster, _ = self._forecaster(series, column)
        known = DataView(self._archive, data.now_s).values(series, periods, column)
        if not _count_unknown(known):
            return known
        self._waiting.add(series)
        try:
            view = DataView(self._archive, data.now_s, forecaster.uses_hindsight)
            return np.where(np.isnan(known), forecaster.predict(view, periods), known)
        finally:
            self._waiting.remove(series)

    def _spec(self, series: str) -> ForecasterSpec:
        return self._specs.get(series, default_forecaster(series, self._archive.names))

    def _load(self, series: str) -> Forecaster:
        currency = self._archive.dataset.currency
        return build(self._spec(series), f"forecast.{series}", self._folder, currency)

    def _forecaster(self, series: str, column: str | None) -> tuple[Forecaster, Floats]:
        if (active := self._active.get((series, column))) is None:
            if column is None:
                active = self._forecaster(
                    series, next(iter(self._archive.timed(series).series.columns))
                )
            else:
                forecaster = self._load(series)
                forecaster.series, forecaster.column = series, column
                forecaster._host = self._host
                self._configured.setdefault(series, forecaster)
                active = forecaster, spilled(np.full(self._slot_count, np.nan))
            self._active[series, column] = active
        return active
