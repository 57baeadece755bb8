"""LEAR, the lasso autoregression of Lago, Marcjasz, De Schutter and Weron (2021)."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from backtest import Floats

from .days import HOURS, DayRows, is_holiday, weekdays
from .lasso import lasso_path
from .model import DayModel, Days, WindowDays

_PENALTIES = np.geomspace(0.1, 0.002, 8)
_MAD_PER_SIGMA = 0.6745


class _Stabiliser(NamedTuple):
    """The asinh transform about the median (Uniejewski, Weron and Ziel 2018)."""

    median: Floats
    spread: Floats

    @classmethod
    def of(cls, columns: Floats) -> "_Stabiliser":
        median = np.median(columns, axis=0)
        spread = np.median(np.abs(columns - median), axis=0) / _MAD_PER_SIGMA
        deviation = columns.std(axis=0)
        # Sunshine at dawn is zero on most days, which leaves its median deviation useless.
        spread = np.where(spread > 0.1 * deviation, spread, deviation)
        return cls(median, np.where(spread > 1e-9 * np.abs(median), spread, 1.0))

    def forward(self, columns: Floats) -> Floats:
        return np.arcsinh((columns - self.median) / self.spread)

    def back(self, columns: Floats) -> Floats:
        return np.sinh(columns) * self.spread + self.median


class _Window(NamedTuple):
    lags: _Stabiliser
    target: _Stabiliser
    weights: Floats
    intercept: Floats
    lowest: float
    highest: float


def _regressors(rows: DayRows) -> tuple[Floats, Floats]:
    """The target 1, 2, 3 and 7 days back, each input 0, 1 and 7 days back, and the weekday."""
    week_ago = np.arange(len(rows.days)), -1 - (rows.past_days[:, -1] - rows.days) % 7
    lags = [rows.target[:, -1], rows.target[:, -2], rows.target[:, -3], rows.target[week_ago]]
    for track in rows.inputs.values():
        lags += [track.past[:, -1], track.past[week_ago]]
        lags += [] if track.ahead is None else [track.ahead]
    weekday = np.where(is_holiday(rows.days, rows.country), 6, weekdays(rows.days))
    return np.hstack(lags), 2 * np.eye(7)[weekday]


def _fit_window(lags: Floats, weekday: Floats, values: Floats) -> _Window:
    """One lasso for each hour, with the penalty that the corrected Akaike criterion prefers."""
    of_lags, of_target = _Stabiliser.of(lags), _Stabiliser.of(values)
    features, targets = np.hstack([of_lags.forward(lags), weekday]), of_target.forward(values)
    centred, wanted = features - features.mean(0), targets - targets.mean(0)
    count = len(values)
    penalties = _PENALTIES if count > features.shape[1] else 2 * _PENALTIES[:6]
    path = np.array(list(lasso_path(centred, wanted, penalties, tolerance=3e-3)))
    squares, used = ((centred @ path - wanted) ** 2).mean(1), (path != 0).sum(1)
    criterion = np.log(squares + 1e-12) + 2 * used / np.maximum(count - used - 1, 1e-3)
    weights = path[criterion.argmin(0), :, np.arange(HOURS)].T
    intercept = targets.mean(0) - features.mean(0) @ weights
    return _Window(of_lags, of_target, weights, intercept, targets.min() - 1, targets.max() + 1)


class Lear(DayModel):
    """A lasso for each hour on the last days' values, averaged over calibration windows."""

    refit_days: Days = 7
    """The days between refits."""
    windows_days: Annotated[list[WindowDays], Field(min_length=1)] = [56, 84, 1092, 1456]  # noqa: RUF012
    """The calibration windows; these are the paper's."""

    past_days = 7

    @property
    def training_days(self) -> int:
        return max(self.windows_days)

    def train(self, rows: DayRows, values: Floats) -> list[_Window]:
        lags, weekday = _regressors(rows)
        lengths = [min(days, len(values)) for days in self.windows_days]
        fits = {n: _fit_window(lags[-n:], weekday[-n:], values[-n:]) for n in set(lengths)}
        return [fits[length] for length in lengths]

    def apply(self, model: list[_Window], rows: DayRows) -> Floats:
        lags, weekday = _regressors(rows)
        forecasts = []
        for window in model:
            features = np.hstack([window.lags.forward(lags), weekday])
            # Undoing the transform is exponential, so keep near what the window has seen.
            stable = np.clip(
                features @ window.weights + window.intercept, window.lowest, window.highest
            )
            forecasts.append(window.target.back(stable))
        return np.mean(forecasts, axis=0)
