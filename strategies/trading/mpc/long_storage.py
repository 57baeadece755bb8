"""Looking days or weeks ahead, for a store that takes longer than a day to use."""

import math

import numpy as np

from backtest import DAY_S, HOUR_S, SLOT_S, Context, Floats, Periods, wall_clock_s
from backtest.planning import Storage

_LONG_HOURS = 6.0
_WEEK_H, _HISTORY_WEEKS, _MOST_WEEKS = 168, 8, 4
_LEVEL_LASTS_HOURS = 48
_UPDATE_S = 6 * HOUR_S
_BLIND_TO_WEEKDAYS = ("rolling_profile",)


def look_ahead_weeks(storage: Storage) -> int:
    """Enough for two full cycles; none for a store that a day's plan serves well."""
    usable_mwh = storage.max_mwh - storage.min_mwh
    if not (storage.charge_mw and usable_mwh > _LONG_HOURS * storage.discharge_mw > 0):
        return 0
    cycle_hours = usable_mwh * (
        storage.discharge_efficiency / storage.discharge_mw
        + 1 / (storage.charge_efficiency * storage.charge_mw)
    )
    return min(math.ceil(2 * cycle_hours / _WEEK_H), _MOST_WEEKS)


class LongView:
    """Prices for the weeks after a plan's own periods.

    A forecaster that the scenario chose gives them. Where it has none, or does not know the
    weekday, they are the mean week of the last weeks, starting from the latest day's level.
    """

    def __init__(self, ctx: Context, series: str, weeks: int) -> None:
        self.series, self._reach_s = series, weeks * _WEEK_H * HOUR_S
        chosen = ctx.forecaster(series)
        self._trusts_forecaster = chosen is not None and chosen["name"] not in _BLIND_TO_WEEKDAYS
        self.end_mwh = ctx.stored_mwh
        """The run should end with what it was given, since the plans reach its end."""
        self._made_s, self._price = -_UPDATE_S, np.empty(0)

    def forecast(self, ctx: Context, periods: Periods) -> Floats:
        """For periods from now on."""
        if self._trusts_forecaster:
            return ctx.forecast(self.series, periods)
        known = ctx.data.values(self.series, periods)
        expected = np.where(np.isnan(known), self._means(ctx, periods), known)
        return np.where(np.isnan(expected), ctx.forecast(self.series, periods), expected)

    def later(self, ctx: Context, after_s: int) -> tuple[Periods, Floats]:
        """The hours that follow, as far as the run goes."""
        end_s = min(after_s + self._reach_s, ctx.end_s)
        hours = Periods.between(after_s, end_s, HOUR_S)
        hours.end_s[-1:] = end_s
        return hours, self._means(ctx, hours) if len(hours) else np.empty(0)

    def _means(self, ctx: Context, periods: Periods) -> Floats:
        reach = (periods.end_s[-1] - self._made_s) // SLOT_S
        if ctx.now_s >= self._made_s + _UPDATE_S or reach > len(self._price):
            self._made_s = ctx.now_s - ctx.now_s % HOUR_S
            end_s = max(int(periods.end_s[-1]), self._made_s + self._reach_s) + 2 * DAY_S
            end_s = min(end_s, max(ctx.end_s, int(periods.end_s[-1])))
            self._price = self._expect(ctx, Periods.between(self._made_s, end_s))
        firsts = (periods.start_s - self._made_s) // SLOT_S
        stop = (periods.end_s[-1] - self._made_s) // SLOT_S
        return np.add.reduceat(self._price[:stop], firsts) / np.diff(firsts, append=stop)

    def _expect(self, ctx: Context, slots: Periods) -> Floats:
        if self._trusts_forecaster:
            price = ctx.forecast(self.series, slots)
        else:
            price = ctx.data.values(self.series, slots)
        if np.isnan(price).any():
            price = np.where(np.isnan(price), self._usual(ctx, slots), price)
        return price

    def _usual(self, ctx: Context, slots: Periods) -> Floats:
        first_s = self._made_s - _HISTORY_WEEKS * _WEEK_H * HOUR_S
        past = Periods.between(first_s, self._made_s + 2 * DAY_S, HOUR_S)
        price = ctx.data.values(self.series, past)
        past, price = past[~np.isnan(price)], price[~np.isnan(price)]
        if not len(price):
            return np.full(len(slots), np.nan)
        hour, wanted = (
            wall_clock_s(each.start_s, ctx.market_timezone) // HOUR_S % _WEEK_H
            for each in (past, slots)
        )
        week = _mean_by(hour, price, _WEEK_H)
        week = np.where(np.isnan(week), np.tile(_mean_by(hour % 24, price, 24), 7), week)
        level = (price - week[hour])[-24:].mean()
        hours_on = (slots.start_s - past.end_s[-1]).clip(0) / HOUR_S
        return week[wanted] + level * np.exp(-hours_on / _LEVEL_LASTS_HOURS)


def _mean_by(group: np.ndarray, values: Floats, count: int) -> Floats:
    sizes = np.bincount(group, minlength=count)
    return np.bincount(group, values, count) / np.where(sizes, sizes, np.nan)
