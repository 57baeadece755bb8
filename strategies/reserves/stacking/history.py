"""Past days of frequency and load, as far as they are known."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from backtest import DAY_S, SLOT_S, Context, Floats, Ints, Periods

from .frequency import Activation

_MOST_MISSING_S = 60  # In a quarter-hour. A day with more is left out.
_DAY_SLOTS = DAY_S // SLOT_S
_LEVELS = 10


def past_midnights_s(ctx: Context, days: int, slots: int) -> Ints:
    """The starts of recent local days that have run for at least `slots` quarter-hours."""
    today = ctx.now.astimezone(ZoneInfo(ctx.market_timezone)).replace(hour=0, minute=0, second=0)
    starts_s = np.array([(today - timedelta(n)).timestamp() for n in range(days, 0, -1)], np.int64)
    return starts_s[starts_s + slots * SLOT_S <= ctx.now_s]


def is_weekend(ctx: Context, time_s: int) -> bool:
    return datetime.fromtimestamp(time_s, ZoneInfo(ctx.market_timezone)).weekday() >= 5


def past_net_load_mw(ctx: Context, days: int, slots: int, weekend: bool) -> Floats:
    """By site, day and slot: the complete days of the same kind, or failing that of any kind."""
    assert ctx.site is not None
    starts_s = past_midnights_s(ctx, days, slots)
    periods = Periods.between(int(starts_s[0]), int(starts_s[-1]) + slots * SLOT_S)
    rows = (starts_s - starts_s[0])[:, None] // SLOT_S + np.arange(slots)
    net_mw = -ctx.site.surplus_by_unit_mw(ctx.data, periods).T[:, rows]
    complete = ~np.isnan(net_mw).any(axis=(0, 2))
    alike = complete & np.array([is_weekend(ctx, start_s) == weekend for start_s in starts_s])
    return net_mw[:, alike if alike.any() else complete]


class FrequencyHistory:
    """Reads each second once, and keeps each quarter-hour's mean activation and its levels."""

    def __init__(self) -> None:
        self._by_utc_day: dict[int, Floats] = {}

    def activation(self, ctx: Context, days: int, slots: int) -> Activation:
        starts_s = past_midnights_s(ctx, days, slots)
        first, last = starts_s[0] // DAY_S, (starts_s[-1] + slots * SLOT_S - 1) // DAY_S
        means = np.hstack([self._read(ctx, day) for day in range(first, last + 1)])
        slots_of_days = (starts_s // SLOT_S - first * _DAY_SLOTS)[:, None] + np.arange(slots)
        up, down, *levels = means[:, slots_of_days]
        return Activation(up, down, np.stack(levels, axis=-1)).days(~np.isnan(up).any(axis=1))

    def _read(self, ctx: Context, day: int) -> Floats:
        if day in self._by_utc_day:
            return self._by_utc_day[day]
        seconds = Periods.between(day * DAY_S, (day + 1) * DAY_S, 1)
        assert ctx.reserves is not None
        hz = ctx.data.values("frequency", seconds).reshape(-1, SLOT_S)
        response = np.nan_to_num(ctx.reserves.response("fcr", ctx.now_s, hz))
        activation = Activation.of(response)
        levels = np.sort(response).reshape(_DAY_SLOTS, _LEVELS, -1).mean(axis=2)
        means = np.vstack([activation.up, activation.down, levels.T])
        means[:, np.isnan(hz).sum(axis=1) > _MOST_MISSING_S] = np.nan
        if seconds.end_s[-1] <= ctx.now_s:
            self._by_utc_day[day] = means
        return means
