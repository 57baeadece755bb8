"""Ridge regression on random features (Rahimi and Recht 2008), on top of a linear model.

It bends where boosted trees do, but fits in one linear solve and imports nothing.
"""

from collections.abc import Hashable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from backtest import DAY_S, DataView, Floats

from ..common.ridge import ridge
from .blocks import BLOCK_DAYS
from .days import HOURS, DayRows
from .features import Features, hourly_features, spans_seasons
from .linear import LINEAR_SHARE, Linear, day_weights, scaled_shape, with_linear
from .model import DayModel, Days, WindowDays

_HINGES = 160
_COLUMNS_PER_HINGE = 4
_TELLING_COLUMNS = 11  # The last ones: the linear model's day, and the hour.
_PENALTY = 300.0
_SMALL_ERROR = 0.3  # Larger errors weigh less, as with Huber's loss.
_YOUNG_S = 364 * DAY_S
_YOUNG_REFIT_DAYS = 28
_HOUR_ANGLES = np.outer(np.arange(HOURS), [1, 2]) * 2 * np.pi / HOURS
_HOUR_WAVES = np.hstack([np.sin(_HOUR_ANGLES), np.cos(_HOUR_ANGLES)])


@cache
def _hinges(column_count: int) -> tuple[Floats, Floats]:
    """Each hinge's direction among the columns, and its offset. They are the same in every fit."""
    random = np.random.RandomState(0)  # Unlike a Generator's, its numbers never change.
    chances = np.where(np.arange(column_count) < column_count - _TELLING_COLUMNS, 1, 4)
    directions = np.zeros((column_count, _HINGES))
    for direction in directions.T:
        chosen = random.choice(column_count, _COLUMNS_PER_HINGE, False, chances / chances.sum())
        direction[chosen] = random.normal(0, _COLUMNS_PER_HINGE**-0.5, _COLUMNS_PER_HINGE)
    return directions, random.normal(0, 0.7, _HINGES)


def _columns(features: Features, level: Floats, shape: Floats) -> Floats:
    """The hour becomes waves, and the weekday, which has no order, is left out."""
    waves = np.tile(_HOUR_WAVES, (len(shape), 1))
    return np.hstack([with_linear(features, level, shape)[:, 2:], waves])


def _terms(columns: Floats, centre: Floats, unit: Floats) -> Floats:
    """Each term is measured from its mean over the day, since only the shape is learnt."""
    directions, offsets = _hinges(columns.shape[1])
    by_day = columns.reshape(-1, HOURS, len(directions))
    terms = np.empty((len(by_day), HOURS, len(directions) + _HINGES))
    for first in range(0, len(by_day), BLOCK_DAYS):
        days = slice(first, first + BLOCK_DAYS)
        standard = by_day[days] - centre
        standard /= unit
        hinges = standard.clip(-4, 4, out=standard).reshape(-1, len(directions)) @ directions
        hinges += offsets
        hinges = np.maximum(hinges, 0, out=hinges).reshape(-1, HOURS, _HINGES)
        np.concatenate([standard, hinges], axis=-1, out=terms[days])
        terms[days] -= terms[days].mean(1, keepdims=True)
    return terms.reshape(len(columns), -1)


class _Model(NamedTuple):
    linear: Linear
    centre: Floats
    unit: Floats
    coefficients: Floats


class Ridge(DayModel):
    """Ridge regressions on the features of `lightgbm`: about as good, and ten times as quick."""

    refit_days: Days = 91
    """The days between refits; at most 28 while the series is under a year old."""
    window_days: WindowDays = 728
    """The most days that it trains on."""

    _is_young = True

    @property
    def training_days(self) -> int:
        return self.window_days

    def fitted(self, data: DataView, *variant: Hashable, every_days: int | None = None) -> Any:
        if self._is_young:
            then = data.as_of(data.now_s // DAY_S * DAY_S - _YOUNG_S)
            self._is_young = bool(np.isnan(then.latest(self.series, self.column)))
        every_days = min(self.refit_days, _YOUNG_REFIT_DAYS) if self._is_young else every_days
        return super().fitted(data, *variant, every_days=every_days)

    def train(self, rows: DayRows, values: Floats) -> _Model:
        features, weights = hourly_features(rows, spans_seasons(rows)), day_weights(rows)
        linear = Linear.fit(features, values, weights)
        level, shape = linear.apply(features)
        columns, wanted = _columns(features, level, shape), scaled_shape(features, values)
        centre, unit = columns.mean(0), columns.std(0)
        unit = np.where(unit > 1e-9, unit, np.inf)
        weights = weights[:, None] / np.maximum(np.abs(wanted - shape) / _SMALL_ERROR, 1)
        rest = (wanted - LINEAR_SHARE * shape).ravel()
        coefficients = ridge(_terms(columns, centre, unit), rest, _PENALTY, weights.ravel())
        return _Model(linear, centre, unit, coefficients)

    def apply(self, model: _Model, rows: DayRows) -> Floats:
        features = hourly_features(rows, seasonal=True)  # Has no weight if it was not learnt.
        level, shape = model.linear.apply(features)
        terms = _terms(_columns(features, level, shape), model.centre, model.unit)
        rest = (terms @ model.coefficients).reshape(-1, HOURS)
        return features.unscaled(level + LINEAR_SHARE * shape + rest)
