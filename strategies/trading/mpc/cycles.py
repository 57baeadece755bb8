"""Daily cycle caps, and a yearly budget that is spent on the best days."""

import dataclasses

import numpy as np

from backtest import DAY_S, HOUR_S, Context
from backtest.planning import Cap, Planner

from .horizon import Horizon

_REPRICE_S = 3 * DAY_S
_HISTORY_S = 365 * DAY_S
_DEAREST_CYCLE_EUR_PER_MWH = 2000.0
_BISECTIONS = 14


def cap_between(ctx: Context, horizon: Horizon, start_s: int, end_s: int, cycles: float) -> Cap:
    """What is left of `cycles` in a span, after what was and will be drawn before the horizon."""
    first, stop = horizon.periods.start_s.searchsorted((start_s, end_s)).tolist()
    begin_s = max(int(horizon.periods.start_s[0]), ctx.now_s)
    used_mwh = ctx.drawn_mwh(start_s, begin_s) if first == 0 else 0.0
    return Cap(first, stop, max(cycles * ctx.battery.energy_mwh - used_mwh, 0.0))


def daily_caps(ctx: Context, horizon: Horizon, cycles: float) -> list[Cap]:
    span_s = horizon.periods.start_s[0], horizon.periods.start_s[-1]
    first, last = ctx.midnights_s.searchsorted(span_s, "right") - 1
    bounds_s = [*ctx.midnights_s[first : last + 2].tolist(), int(horizon.periods.end_s[-1])]
    return [
        cap_between(ctx, horizon, bounds_s[day], bounds_s[day + 1], cycles)
        for day in range(last - first + 1)
    ]


class CycleBudget:
    """Puts the price on cycling at which the past year's prices would have used what is left."""

    def __init__(self, cycles_per_year: float, series: str, wear_eur_per_mwh: float) -> None:
        self._cycles_per_year, self._series, self._wear = cycles_per_year, series, wear_eur_per_mwh
        self._planner = Planner()
        self._priced_until_s = 0
        self._price_eur_per_mwh = wear_eur_per_mwh

    def apply(self, ctx: Context, horizon: Horizon) -> None:
        first_s = int(horizon.periods.start_s[0])
        start_s, end_s, share = next(year for year in ctx.years if first_s < year[1])
        cap = cap_between(ctx, horizon, start_s, end_s, self._cycles_per_year * share)
        if first_s >= self._priced_until_s:
            self._price_eur_per_mwh = self._price(ctx, cap.mwh / (end_s - first_s))
            self._priced_until_s = min(first_s + _REPRICE_S, end_s)
        horizon.caps.append(cap)
        horizon.storage = ctx.storage(self._price_eur_per_mwh)

    def _price(self, ctx: Context, allowed_mwh_per_s: float) -> float:
        periods, price = ctx.data.history(self._series, None, ctx.now_s - _HISTORY_S)
        known = ~np.isnan(price)
        hours, price, storage = periods.hours[known], price[known], ctx.storage()
        if not len(price):
            ctx.note(
                "There were no past prices to tell good days from poor ones, so the cycle budget "
                "was not saved for the best days."
            )
            return self._wear
        allowed_mwh = allowed_mwh_per_s * HOUR_S * hours.sum() * storage.discharge_efficiency

        def is_too_cheap(wear: float) -> bool:
            worn = dataclasses.replace(storage, wear_eur_per_mwh=wear)
            plan = self._planner.plan(worn, hours, price, start_mwh=storage.min_mwh)
            return bool(plan.power_mw.clip(0) @ hours > allowed_mwh)

        low, high = self._wear, _DEAREST_CYCLE_EUR_PER_MWH
        if not is_too_cheap(low):
            return low
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_too_cheap(middle) else (low, middle)
        return high
