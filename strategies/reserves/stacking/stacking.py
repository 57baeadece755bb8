"""FCR alone or with a second service, at one site or pooled over a few."""

import math
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt

from backtest import DAY_S, HOUR_S, SLOT_S, BacktestError, Context, Floats, Periods

from .base import RobustFcr
from .cones import Asset
from .daily import Day, DayPlan, Loads, PeakValue
from .history import is_weekend, past_net_load_mw
from .operation import Duties, Units
from .peaks import ShavingDay, backward, peak_grid
from .scenarios import euclidean_costs, reduce_backward
from .split import Envelope, Split

_MOST_SITES = 8
_LARGEST_MEAN_ACTIVATION = 0.4  # Of a quarter-hour: how far above the load the peak grid reaches.


class FcrStacking(RobustFcr):
    """Sells the FCR that pays and is safe, and leaves what is left to a second service."""

    service: Literal["none", "self_consumption", "peak_shaving"] = "none"
    """The second service."""
    load_days: Annotated[int, Field(ge=3)] = 56
    """How far back the load scenarios come from. Weekends and other days are kept apart."""
    load_scenarios: PositiveInt | None = None
    """How many past days of load the optimiser keeps. By default 10, or 5 for peak shaving."""
    frequency_scenarios: PositiveInt = 5
    """For peak shaving: how many past days of frequency it crosses them with."""
    peak_points: Annotated[int, Field(ge=2)] = 5
    """For peak shaving: at how many running peaks of each site the month's value is worked out."""

    @property
    def _step_s(self) -> int:
        is_large = self.service == "peak_shaving" or len(self._units.power) > 1
        return 60 * (self.recharge_minutes or (60 if is_large else 15))

    def start(self, ctx: Context) -> None:
        self._units = Units.of(ctx)
        if self.service != "none" and ctx.site is None:
            raise BacktestError(f'service = "{self.service}" needs a [site] with a load. Add one.')
        if len(self._units.power) > _MOST_SITES or not self._units.power.all():
            raise BacktestError(
                f"fcr_stacking plans up to {_MOST_SITES} sites, each with a battery. For a fleet, "
                'use name = "fcr_pool".'
            )
        if self.service == "peak_shaving" and not (ctx.site and ctx.site.tariff.demand_eur_per_mw):
            raise BacktestError("Peak shaving needs a charge. Set site.tariff.demand_eur_per_mw.")
        super().start(ctx)
        self._plans: dict[int, DayPlan] = {}
        self._shaving: dict[int, ShavingDay] = {}
        self._value_after: dict[int, PeakValue] = {}
        self._alone: dict[tuple[int, float, float], DayPlan] = {}

    def _refit(self, ctx: Context) -> None:
        super()._refit(ctx)
        self._alone.clear()

    @property
    def _most_fcr_mw(self) -> float:
        return math.inf if self.max_fcr_mw is None else self.max_fcr_mw

    def _assets_on(self, ctx: Context, day: Periods) -> list[Asset]:
        return [self._asset(ctx, day, storage) for storage in self._units.storages(self._storage)]

    def _plan(self, ctx: Context, day: Periods, fcr_price: float) -> float:
        start_s = int(day.start_s[0])
        if not self._most_fcr_mw and self.service != "peak_shaving":
            return 0.0
        if self._activation(ctx, len(day)) is None:
            return 0.0
        assets = self._assets_on(ctx, day)
        if self.service == "none":
            key = len(day), assets[0].reserve_h, assets[0].spare_mw_per_mw
            plan = self._alone[key] = self._alone.get(key) or Day(assets, self._most_fcr_mw).alone()
        elif not (net_mw := self._past_loads(ctx, day, is_weekend(ctx, start_s))).size:
            ctx.note("No FCR was offered until a whole day of the site's load was known.")
            return 0.0
        elif self.service == "self_consumption":
            costs = euclidean_costs(net_mw.swapaxes(0, 1))
            reduced = reduce_backward(costs, self.load_scenarios or 10)
            loads = Loads(net_mw[:, reduced.kept], reduced.weights, *_mean_prices(ctx, day))
            plan = Day(assets, self._most_fcr_mw).with_self_consumption(fcr_price, loads)
        else:
            if start_s not in self._value_after:
                self._value_the_peaks(ctx, day, fcr_price)
            self._shaving[start_s] = shaving = self._shaving_day(ctx, day, net_mw, fcr_price)
            plan = shaving.plan(_running_peaks_mw(ctx, day), self._value_after[start_s])
        self._plans[start_s] = plan
        return plan.fcr_mw

    def _past_loads(self, ctx: Context, day: Periods, weekend: bool) -> Floats:
        return past_net_load_mw(ctx, self.load_days, len(day), weekend)

    def _shaving_day(self, ctx: Context, day: Periods, net_mw: Floats, price: float) -> ShavingDay:
        return ShavingDay(
            self._assets_on(ctx, day),
            net_mw,
            self._activations[len(day)],
            fcr_price=price,
            energy_price=_mean_prices(ctx, day)[0],
            most_fcr_mw=self._most_fcr_mw,
            load_scenarios=self.load_scenarios or 5,
            frequency_scenarios=self.frequency_scenarios,
        )

    def _value_the_peaks(self, ctx: Context, day: Periods, fcr_price: float) -> None:
        """Go backwards through the rest of the billing period, taking each day to be like this."""
        assert ctx.site is not None
        days = Periods(ctx.midnights_s[:-1], ctx.midnights_s[1:])
        billed, period_days = ctx.site.tariff.billing_periods(days, ctx.timezone)
        today = days.start_s.searchsorted(day.start_s[0])
        same_bill = billed == billed[today]
        peak_price = ctx.site.tariff.demand_eur_per_mw * same_bill.sum() / period_days[today]
        starts_s = days.start_s[today:][same_bill[today:]].tolist()
        kinds = [
            self._shaving_day(ctx, day, self._past_loads(ctx, day, weekend), fcr_price)
            for weekend in (False, True)
        ]
        net_mw = np.concatenate([kind.net_mw for kind in kinds], axis=1)
        added_mw = _LARGEST_MEAN_ACTIVATION * self._storage.charge_mw * self._units.power
        high_mw = net_mw.max(axis=(1, 2)).clip(0) + added_mw
        grid_mw = peak_grid(net_mw.mean(axis=(1, 2)).clip(0), high_mw, self.peak_points)
        later = [kinds[is_weekend(ctx, start_s)].cost_eur for start_s in starts_s[1:]]
        self._value_after |= zip(starts_s, backward(later, grid_mw, peak_price), strict=True)

    def _duties(self, ctx: Context, day: Periods, fcr_mw: float) -> Duties:
        start_s, slots = int(day.start_s[0]), len(day)
        plan, shaving = self._plans.pop(start_s, None), self._shaving.pop(start_s, None)
        if plan and fcr_mw:
            splits = [split.scaled(fcr_mw / plan.fcr_mw) for split in plan.splits]
        else:
            steps = slots * SLOT_S // self._step_s
            storages = self._units.storages(ctx.storage())
            splits = [Split.unused(storage, steps, self._step_s / HOUR_S) for storage in storages]
        envelopes = [s.at_rest() if self.service == "none" else s.envelope() for s in splits]
        share_mw = np.column_stack([s.share_mw.repeat(self._step_s // SLOT_S) for s in splits])
        duties = partial(
            Duties, splits, share_mw, Envelope.stack([e.by_slot(slots) for e in envelopes])
        )
        if self.service != "peak_shaving":
            return duties()
        peaks_mw = _running_peaks_mw(ctx, day)
        if shaving is None:
            return duties(peaks_mw, np.zeros_like(share_mw))
        rules, _ = shaving.tune(splits, peaks_mw, self._value_after[start_s])
        thresholds_mw = np.array([rule.threshold_mw for rule in rules])
        return duties(thresholds_mw, np.column_stack([rule.margin_mw for rule in rules]))


def _running_peaks_mw(ctx: Context, day: Periods) -> Floats:
    """Each site's highest import so far in the billing period of a day."""
    assert ctx.site is not None
    last_s = (ctx.now_s - 1) // SLOT_S * SLOT_S
    both = Periods.join(Periods.between(last_s, last_s + SLOT_S), day[0])
    billed, _ = ctx.site.tariff.billing_periods(both, ctx.timezone)
    return ctx.memory["peak_mw"] * (billed[0] == billed[1])


def _mean_prices(ctx: Context, day: Periods) -> tuple[float, float]:
    """The day's mean import and export price. Wholesale ones are those of the last known day."""
    assert ctx.site is not None
    day_ahead = np.zeros(len(day))
    if ctx.site.tariff.is_dynamic or not ctx.site.tariff.prices_energy:
        recent = Periods.between(ctx.now_s - DAY_S, ctx.now_s, DAY_S)
        day_ahead += np.nan_to_num(ctx.data.values("day_ahead", recent))
    wholesale = 0.0 if ctx.site.tariff.prices_energy else float(day_ahead[0])
    buy, sell = ctx.site.prices(day, day_ahead)
    return float(buy.mean()) + wholesale, float(sell.mean()) + wholesale
