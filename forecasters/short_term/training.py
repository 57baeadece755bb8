"""Trains the nowcast on one row for each past period, as it was known in that period."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from backtest import DAY_S, SLOT_S, DataView, Floats, Ints, Periods

from ..common.related import is_energy_price
from ..common.ridge import ridge
from ..common.slots import SLOTS_PER_DAY, interpolation, published_until_s, slot_of_day
from ..daily.days import Source
from . import recent
from .recent import (
    HORIZON_SLOTS,
    SIGNAL_COLUMNS,
    SIGNAL_MINUTES,
    STALEST_SLOTS,
    WINDOW_SLOTS,
)
from .spread import LARGEST_ERROR, Spread

SIGNAL = "balance_delta"
LEAST_DAYS = 3
ERROR_LEVELS = np.r_[0.001, 0.01, np.linspace(0.025, 0.975, 39), 0.99, 0.999]
_ERROR_SLOTS = 90 * SLOTS_PER_DAY
_STATE_HORIZON_SLOTS = 3
_PENALTY = 300.0
_HALF_LIFE_DAYS = 365


class Layout(NamedTuple):
    target: Source
    sides: tuple[str, str]
    """The lower and the higher column; for most series, the target's twice."""
    baseline: Source | None
    has_signal: bool

    @property
    def feature_count(self) -> int:
        return recent.PERIOD_FEATURES + self.has_signal * recent.SIGNAL_FEATURES


class Model(NamedTuple):
    spread: Spread
    coefficients: Floats
    """Feature, horizon. It is empty if the series is published too late to be of use."""
    floor: float
    near_errors: Floats = np.empty((len(ERROR_LEVELS), 0))
    """Level, horizon."""
    far_errors: Floats = np.empty((len(ERROR_LEVELS), 0))
    """Level, slot of the day."""


class StateModel(NamedTuple):
    spread: Spread
    states: Floats
    shares: Floats
    coefficients: Floats
    """Horizon, state, feature."""
    intercepts: Floats


class History(NamedTuple):
    slots: Periods
    slot_of_day: Ints
    values: Floats
    baseline: Floats
    usual: Floats
    spread: Spread


@cache
def level_shares(levels: tuple[float, ...]) -> Floats:
    """The matrix that takes errors at `ERROR_LEVELS` to these levels."""
    return interpolation(levels, ERROR_LEVELS.tolist())


def read_signal(data: DataView, times_s: Ints) -> Floats:
    """Time, column, minute: the minutes before each time, as they were known then."""
    start_s = (times_s[:, None] + 60 * np.arange(-SIGNAL_MINUTES, 0)).ravel()
    periods, as_of_s = Periods(start_s, start_s + 60), np.repeat(times_s, SIGNAL_MINUTES)
    minutes = np.full((len(times_s), len(SIGNAL_COLUMNS), SIGNAL_MINUTES), np.nan)
    present = data.columns(SIGNAL)
    for k, column in enumerate(SIGNAL_COLUMNS):
        if column in present:
            minutes[:, k] = data.values(SIGNAL, periods, column, as_of_s).reshape(len(times_s), -1)
    return minutes


def read_history(data: DataView, layout: Layout, days: int) -> History | None:
    end_s = published_until_s(data, layout.target.series) // SLOT_S * SLOT_S
    slots = Periods.between(max(end_s - days * DAY_S, 0), end_s)
    values = data.values(layout.target.series, slots, layout.target.column)
    baseline = np.zeros(len(slots))
    if source := layout.baseline:
        as_of_s = np.minimum(slots.start_s - HORIZON_SLOTS * SLOT_S, data.now_s)
        baseline = data.values(source.series, slots, source.column, as_of_s)
    if (known := np.isfinite(values + baseline)).sum() < LEAST_DAYS * SLOTS_PER_DAY - 4:
        return None
    first = known.argmax()
    slots, values, baseline = slots[first:], values[first:], baseline[first:]
    slot = slot_of_day(slots, data.market_timezone)
    spread, usual = Spread.fit(values, baseline, slot)
    return History(slots, slot, values, baseline, usual, spread)


def _sides(data: DataView, layout: Layout, start_s: Ints, as_of_s: Ints) -> Floats:
    slots = Periods(start_s, start_s + SLOT_S)
    return data.table(layout.target.series, slots, layout.sides, as_of_s)


def _rows(data: DataView, layout: Layout, past: History, minute: int) -> tuple[Floats, Ints]:
    """The features in each period, and the index of the first slot that was then unpublished.

    Where nothing recent was known, that index lies past the end.
    """
    decided_s = past.slots.start_s[WINDOW_SLOTS:] + 60 * minute
    decided_s = decided_s[decided_s <= data.now_s]
    sampled_s = decided_s[:: SLOTS_PER_DAY + 1]
    age_s = sampled_s - data.latest_at(layout.target.series, sampled_s)[0].end_s
    if not ((age_s >= 0) & (age_s < STALEST_SLOTS * SLOT_S)).mean() > 0.25:
        return np.empty((0, layout.feature_count)), np.empty(0, np.int64)
    start_s = (decided_s[:, None] - 60 * minute + SLOT_S * np.arange(-STALEST_SLOTS, 0)).ravel()
    fresh = _sides(data, layout, start_s, np.repeat(decided_s, STALEST_SLOTS))
    # Older slots are read once, as they stood when they first became that old.
    aged_s = np.minimum(past.slots.end_s + STALEST_SLOTS * SLOT_S, data.now_s)
    table = np.empty((len(decided_s), layout.feature_count))
    newest = recent.training_features(
        fresh.reshape(2, -1, STALEST_SLOTS),
        _sides(data, layout, past.slots.start_s, aged_s),
        np.array([past.baseline, past.usual]),
        past.slots.start_s[0] // SLOT_S,
        past.spread.unit,
        table,
    )
    if layout.has_signal:
        more = table[:, recent.PERIOD_FEATURES :]
        for k, minutes in enumerate(read_signal(data, decided_s)):
            usual = past.usual[WINDOW_SLOTS + k]
            recent.signal_features(minutes, minute, usual, past.spread.unit, more[k])
    return table, np.where(newest < 0, len(past.slots), np.arange(len(table)) + newest + 1)


def _ahead(values: Floats, first: Ints, count: int, beyond: float = np.nan) -> Floats:
    return sliding_window_view(np.r_[values, np.full(count, beyond)], count)[first]


def train(
    data: DataView, layout: Layout, days: int, minute: int, with_errors: bool
) -> Model | None:
    """Only quantiles need the errors, and sorting them takes as long as the regression."""
    if (past := read_history(data, layout, days)) is None:
        return None
    errors = past.values - past.usual
    table, first = _rows(data, layout, past, minute)
    limit = LARGEST_ERROR * past.spread.unit
    # A row counts only if none of the errors ahead of it is missing.
    gaps = np.r_[0, np.cumsum(np.r_[~np.isfinite(errors), np.ones(HORIZON_SLOTS, bool)])]
    whole = gaps[first + HORIZON_SLOTS] == gaps[first]
    can_be_negative = is_energy_price(layout.target.series) or np.nanmin(past.values) < 0
    model = Model(past.spread, np.empty((0, 0)), -np.inf if can_be_negative else 0.0)
    if whole.any():
        age_days = (len(errors) - first) / SLOTS_PER_DAY
        weights = np.where(whole, np.exp2(-age_days / _HALF_LIFE_DAYS), 0.0)
        wanted = _ahead(np.nan_to_num(errors.clip(-limit, limit)), first, HORIZON_SLOTS, 0.0)
        model = model._replace(coefficients=ridge(table, wanted, _PENALTY, weights))
    if not with_errors:
        return model
    if whole.any():
        last = np.flatnonzero(whole)[-_ERROR_SLOTS:]
        misses = _ahead(errors, first[last], HORIZON_SLOTS) - table[last] @ model.coefficients
        model = model._replace(near_errors=error_quantiles(misses.T).T)
    return model._replace(far_errors=errors_by_time_of_day(errors, past.slot_of_day))


def error_quantiles(errors: Floats) -> Floats:
    """Along the last axis. For many levels one sort is quicker than numpy's selection."""
    return np.sort(errors)[..., np.rint(ERROR_LEVELS * (errors.shape[-1] - 1)).astype(int)]


def errors_by_time_of_day(errors: Floats, slot: Ints) -> Floats:
    chosen = np.flatnonzero(np.isfinite(errors))[-_ERROR_SLOTS:]
    errors, part = errors[chosen], slot[chosen] // 8
    parts = [errors[part == k] if (part == k).any() else errors for k in range(SLOTS_PER_DAY // 8)]
    return np.repeat([error_quantiles(each) for each in parts], 8, axis=0).T


def train_states(
    data: DataView, layout: Layout, days: int, minute: int, column: str
) -> StateModel | None:
    from sklearn.linear_model import LogisticRegression

    if (past := read_history(data, layout, days)) is None:
        return None
    observed = data.values(layout.target.series, past.slots, column)
    states, counts = np.unique(observed[np.isfinite(observed)], return_counts=True)
    if not len(states):
        return None
    shares = counts / counts.sum()
    table, first = _rows(data, layout, past, minute)
    horizons = _STATE_HORIZON_SLOTS if len(table) else 0
    coefficients = np.zeros((horizons, len(states), layout.feature_count))
    intercepts = np.tile(np.log(shares), (horizons, 1))
    for horizon, outcome in enumerate(_ahead(observed, first, _STATE_HORIZON_SLOTS).T[:horizons]):
        known = np.isfinite(outcome)
        if len(seen := np.searchsorted(states, np.unique(outcome[known]))) > 1:
            model = LogisticRegression(C=0.01, solver="newton-cholesky")
            model.fit(table[known], outcome[known])
            if len(seen) == 2:  # Then only the second state gets a score.
                intercepts[horizon, seen[0]], seen = 0.0, seen[1:]
            coefficients[horizon, seen], intercepts[horizon, seen] = model.coef_, model.intercept_
    return StateModel(past.spread, states, shares, coefficients, intercepts)
