"""Prices of reserve capacity: the last days, pulled back towards the usual."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import Bools, DataView, Floats, Forecaster, Ints, Periods

from ..common.fading import fading_mean, fading_weights
from ..common.ridge import ridge
from ..common.slots import Curve, slot_of_day
from .days import HOURS, Source, day_kinds, day_slots, local_days, newest_days, read_days
from .model import Days

_LEAST_DAYS = 14
_WARM_UP_DAYS = 7
_PAST_DAYS = 84
_FURTHEST_GAP_DAYS = 3
_PENALTY = 600.0
_EVEN_LEVELS = np.arange(0.025, 1, 0.05)


class _Model(NamedTuple):
    unit: float
    """Prices are measured as `asinh(price / unit)`: logarithmic when large, and fine at zero."""
    coefficients: Floats
    errors: Floats
    """In rising order, in units of the recent volatility."""
    floor: float


class _Rows(NamedTuple):
    recent: Floats
    terms: Floats
    volatility: Floats


def _day_mean(hours: Floats) -> Floats:
    return (hours.sum(1, keepdims=True) / HOURS).repeat(HOURS, axis=1)


def _rows(past: Floats, past_days: Ints, days: Ints, gap_days: int, country: str) -> _Rows:
    """Each of `days` from the past days that lie at least `gap_days` before it."""

    def mean(values: Floats, half_life_days: float, of: Ints = days) -> Floats:
        return fading_mean(values, fading_weights(of, past_days, half_life_days, gap_days))

    all_days = np.concatenate([past_days, days, days - gap_days])
    kinds = day_kinds(all_days, country) > 0
    was_off, (is_off, was_off_at_gap) = kinds[: len(past)], kinds[len(past) :].reshape(2, -1)
    surprise = past - mean(past, 14, past_days)
    surprise[: gap_days + 1] = np.nan  # These days had nothing to be measured against.

    weights = fading_weights(days, past_days, 21, gap_days)

    def kind_effect(are_off: Bools) -> Floats:
        return fading_mean(surprise, weights * (are_off[:, None] == was_off), 0.5)

    recent = mean(past, 2)
    last, usual = mean(past, 0.25) - recent, mean(past, 14) - recent
    is_week_ago = (days[:, None] - past_days == 7) * 1.0
    week_ago = fading_mean(past, is_week_ago) - recent * (is_week_ago @ np.isfinite(past))
    terms = [last, usual, kind_effect(is_off), kind_effect(was_off_at_gap)]
    terms += [_day_mean(term) for term in terms]
    terms += [mean(past, 5) - recent, week_ago, last[:, -1:] + 0 * last, np.ones_like(last)]
    misses = np.abs(past - mean(past, 2, past_days))
    misses[:gap_days] = np.nan
    usual_miss = mean(misses, 10)
    volatility = (usual_miss + _day_mean(usual_miss)) / 2 + 0.02
    return _Rows(recent, np.stack(terms, axis=-1), volatility)


@lru_cache(maxsize=16)
def _clock(day: int, timezone: str) -> tuple[int, Ints]:
    """When a day starts, and the hour of the day of each of its slots."""
    slots = day_slots(day, day, timezone)
    return int(slots.start_s[0]), slot_of_day(slots, timezone) // 4


class Capacity(Forecaster):
    """For reserve prices, which move in proportion to their level and have a long upper tail."""

    refit_days: Days = 14
    """The days between refits."""
    window_days: Annotated[int, Field(ge=_LEAST_DAYS, le=1830)] = 365
    """The most days that it trains on."""

    _newest = _published_s = -1

    def fit(self, data: DataView, *variant: Any) -> _Model | None:
        (gap_days,) = variant
        days, prices = self._history(data, self.window_days)
        if np.isfinite(prices).any(1).sum() < _LEAST_DAYS:
            return None
        unit = 0.3 * float(np.nanmedian(np.abs(prices)) or np.nanmean(np.abs(prices)) or 1.0)
        past = np.arcsinh(prices / unit)
        rows = _rows(past, days, days[_WARM_UP_DAYS:], gap_days, self.country)
        wanted = (past[_WARM_UP_DAYS:] - rows.recent) / rows.volatility
        known = np.isfinite(wanted)
        terms, wanted = (rows.terms / rows.volatility[..., None])[known], wanted[known]
        coefficients = ridge(terms, wanted, _PENALTY, np.ones(len(wanted)))
        floor = -np.inf if np.nanmin(prices) < 0 else 0.0
        return _Model(unit, coefficients, np.sort(wanted - terms @ coefficients), floor)

    def predict(self, data: DataView, periods: Periods) -> Floats:
        """The mean of the distribution, which lies above its median."""
        rows = self._quantiles(data, periods, _EVEN_LEVELS)
        return self._fallback.predict(data, periods) if rows is None else rows.mean(0).round(6)

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        rows = self._quantiles(data, periods, np.array(levels))
        return self._fallback.quantiles(data, periods, levels) if rows is None else rows

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member("rolling_profile")

    def _history(self, data: DataView, count: int) -> tuple[Ints, Floats]:
        """The last published days, from the first that has a price."""
        newest = newest_days(data, self.series, np.array([data.now_s]))[0]
        if newest < 0:
            return np.empty(0, np.int64), np.empty((0, HOURS))
        days = np.arange(newest + 1 - count, newest + 1)
        prices = read_days(data, Source(self.series, self.column), days, np.full(count, data.now_s))
        first = np.isfinite(prices).any(1).argmax()
        return days[first:], prices[first:]

    def _quantiles(self, data: DataView, periods: Periods, levels: Floats) -> Floats | None:
        if not len(periods):
            return np.empty((len(levels), 0))
        newest = self._newest
        if (published_s := data.published_s(self.series)) != self._published_s:
            self._published_s = published_s
            newest = int(newest_days(data, self.series, np.array([data.now_s]))[0])
        if newest != self._newest or newest < 0:
            self._newest = newest
            self._issues: dict[int, tuple[_Model, Floats, Floats] | None] = {}
        ends_s = np.array([periods.start_s[0], periods.end_s[-1] - 1])
        first, last = local_days(ends_s, data.market_timezone).tolist()
        days = []
        for day in range(first, last + 1):
            if day not in self._issues:
                self._issues[day] = self._issue(data, day)
            if (issue := self._issues[day]) is None:
                self.note(
                    f"The forecast of '{self.series}' had fewer than {_LEAST_DAYS} days to learn "
                    "from; the rolling profile stood in."
                )
                return None
            model, centre, volatility = issue
            errors = model.errors[np.rint(levels * (len(model.errors) - 1)).astype(int)]
            prices = model.unit * np.sinh(centre + np.outer(errors, volatility))
            start_s, hours = _clock(day, data.market_timezone)
            # Rounded, so that a bid at a price that never moves is not a hair above it.
            days.append((start_s, np.maximum(prices, model.floor).round(6)[:, hours]))
        start_s, rows = days[0][0], np.hstack([rows for _, rows in days])
        return np.array([Curve(start_s, row).means(periods) for row in rows])

    def _issue(self, data: DataView, day: int) -> tuple[_Model, Floats, Floats] | None:
        """The model, and each hour's centre and volatility."""
        gap_days = min(max(day - self._newest, 1), _FURTHEST_GAP_DAYS)
        if self._newest < 0 or (model := self.fitted(data, gap_days)) is None:
            return None
        days, prices = self._history(data, _PAST_DAYS)
        # A day far ahead is forecast like the one of its weekday that comes first.
        like_day = self._newest + 1 + (day - self._newest - 1) % 7
        past = np.arcsinh(prices / model.unit)
        rows = _rows(past, days, np.array([like_day]), gap_days, self.country)
        centre = rows.recent[0] + rows.terms[0] @ model.coefficients
        return model, np.where(np.isfinite(prices).any(0), centre, np.nan), rows.volatility[0]
