"""Forecasts, commitments and the strategy's limits, put together as planning problems."""

import numpy as np

from backtest import SLOT_H, Bools, Context, Floats, Periods
from backtest.planning import Planner

from ...reserves.calls import CallMargins
from .cycles import CycleBudget, daily_caps
from .delivery import Delivery
from .displaced import DisplacedTrading
from .horizon import Horizon
from .long_storage import LongView, look_ahead_weeks
from .project import ProjectTerms, price_impact
from .reserves import ReserveBidder
from .room import CONTINUOUS, RoomKeeper, room_beside_contracts
from .settings import MpcSettings
from .steering import Steering

INDEX = "intraday_index"

Prices = tuple[Floats, Floats]
"""What a sale is expected to earn, and a purchase to cost."""


class Outlook:
    def __init__(self, settings: MpcSettings, ctx: Context) -> None:
        self.settings, self._ctx, self.planner = settings, ctx, Planner()
        intraday = INDEX if ctx.data.has(INDEX) else "intraday_auction"
        if ctx.has_order_book:  # The book needs no forecast. Longer views take an auction's.
            intraday = "intraday_auction" if ctx.data.has("intraday_auction") else "day_ahead"
        series = {"day_ahead": "day_ahead", "intraday": intraday, "imbalance": "imbalance"}
        self.series = [series[market] for market in series if market in settings.markets]
        """The prices of the energy markets that are traded, in gate order."""
        has_venue = ctx.has_order_book or intraday == INDEX
        self.trades_intraday = has_venue and "intraday" in settings.markets
        """Whether continuous trading is for profit, and not only for recharging."""
        self._may_hold_contracts = not set(settings.markets) <= set(series)
        """A plug-in market, in which a subclass may sell capacity."""
        self.project = ProjectTerms(ctx)
        self.steering = Steering(ctx, settings.markets)
        self.delivery = Delivery(ctx) if self.project.sells_meter else None
        self._plans_for_impact = ctx.trading.price_impact and settings.plan_for_impact
        self.reserves = self._budget = self.long_view = None
        weeks = look_ahead_weeks(ctx.storage())
        if weeks and self.series and settings.values_what_is_left:
            far = "day_ahead" if ctx.data.has("day_ahead") else self.series[0]
            self.long_view = LongView(ctx, far, weeks)
        self._keeper, storage = RoomKeeper(), ctx.storage()
        has_continuous = self.trades_intraday or ctx.reserves is not None
        most_mw = ctx.terms(CONTINUOUS, ctx.start_s).most_mw if has_continuous else np.inf
        self.is_capped = most_mw < storage.charge_mw + storage.discharge_mw
        """Whether continuous trading is too small to undo every position."""
        if ctx.reserves is not None:
            wear, last = settings.wear_eur_per_mwh, self.series[-1] if self.series else None
            self.reserves = ReserveBidder(
                ctx.reserves,
                settings.fcr_buffer_hours,
                ctx.gates,
                self._keeper,
                DisplacedTrading(last, self.prices, wear, self._keeper, ctx.gates),
                CallMargins(wear),
            )
        if (cycles := settings.max_cycles_per_year) is not None:
            last = self.series[-1] if self.series else "day_ahead"
            self._budget = CycleBudget(cycles, last, settings.wear_eur_per_mwh)

    def prices(self, series: str, periods: Periods, fee_eur_per_mwh: float = 0.0) -> Prices:
        """Net of what trading costs: an auction's given fee, or what follows from the series."""
        ctx, risk = self._ctx, self.settings.risk
        cost = fee_eur_per_mwh + (series != "day_ahead") * self.settings.margin_eur_per_mwh
        if series == INDEX:
            fee = ctx.terms(CONTINUOUS, int(periods.start_s[0])).fee_eur_per_mwh
            cost += fee + ctx.trading.slippage_eur_per_mwh
        columns = ("long", "short") if series == "imbalance" else (None, None)
        if risk.measure == "quantile":
            sell = ctx.quantiles(series, periods, [risk.level], columns[0])[0]
            buy = ctx.quantiles(series, periods, [1 - risk.level], columns[1])[0]
        elif self.long_view is not None and series == self.long_view.series == "day_ahead":
            sell = buy = self.long_view.forecast(ctx, periods)
        else:
            sell = ctx.forecast(series, periods, columns[0])
            buy = ctx.forecast(series, periods, columns[1]) if columns[1] else sell
        return (sell - cost, buy + cost) if cost else (sell, buy)

    def rolling_horizon(
        self, periods: Periods, prices: Prices, start_mwh: float, at_auction: bool = False
    ) -> Horizon:
        """For long storage, with the weeks that follow the periods."""
        if self.long_view is None:
            return self.horizon(periods, prices, start_mwh, at_auction=at_auction)
        later, price = self.long_view.later(self._ctx, int(periods.end_s[-1]))
        # Trading will cost as much then as it does now.
        gaps = (prices[1] - prices[0])[~np.isnan(prices[1] - prices[0])]
        cost = max(gaps.min(), 0.0) / 2 if len(gaps) else 0.0
        prices = np.r_[prices[0], price - cost], np.r_[prices[1], price + cost]
        horizon = self.horizon(Periods.join(periods, later), prices, start_mwh, False, at_auction)
        if horizon.periods.end_s[-1] >= self._ctx.end_s:
            horizon.end_with_at_least(self.long_view.end_mwh)
        return horizon

    def add_impact(self, horizon: Horizon, venue: str) -> None:
        if not self._plans_for_impact:
            return
        ctx, periods = self._ctx, horizon.periods
        if venue == "imbalance":
            scale = np.maximum(SLOT_H / horizon.hours, 1.0)
            horizon.impact = price_impact(ctx, venue, horizon, horizon.position_mw, scale)
        else:
            elsewhere_mw = horizon.position_mw - ctx.position(periods, venue)
            horizon.impact = price_impact(ctx, venue, horizon, elsewhere_mw)

    def horizon(
        self,
        periods: Periods,
        prices: Prices,
        start_mwh: float,
        recharging: bool = False,
        at_auction: bool = False,
    ) -> Horizon:
        ctx, settings = self._ctx, self.settings
        storage, position_mw = ctx.storage(settings.wear_eur_per_mwh), ctx.position(periods)
        horizon = Horizon(storage, periods, periods.hours, *prices, start_mwh, position_mw)
        if not self.project.is_plain:
            self.project.apply(ctx, horizon)
        # Imbalance plans react to the charge, so in the recharge power they would counter calls.
        is_reactive = "imbalance" in self.series and not recharging
        if self.reserves is not None and (at_auction or is_reactive):
            intended = self.reserves.intended(ctx, periods) if at_auction else None
            keeps_free = self.is_capped or is_reactive
            self._keeper.room_ahead(ctx, periods, intended, keeps_free).confine(horizon)
        elif self.reserves is not None:
            self._keeper.room(ctx, periods, recharging).confine(horizon)
        elif self._may_hold_contracts:
            room_beside_contracts(ctx, periods).confine(horizon)
        if recharging:
            if self.delivery is not None:  # Only the battery's plan is mended, not the forecast.
                horizon.sells_meter, horizon.position_mw = False, self.delivery.battery_mw(periods)
            return horizon  # The duty to deliver comes before the strategy's own limits.
        leftover = settings.leftover_eur_per_mwh
        horizon.leftover_eur_per_mwh = horizon.mean_worth() if leftover is None else leftover
        horizon.hold_where_unpriced()
        if settings.soc_end_of_day is not None:
            at_midnight = _ends_a_day(ctx, periods)
            horizon.pin_energy(at_midnight, settings.soc_end_of_day * ctx.capacity_mwh)
        if settings.max_cycles_per_day is not None:
            horizon.caps = daily_caps(ctx, horizon, settings.max_cycles_per_day)
        if self._budget is not None:
            self._budget.apply(ctx, horizon)
        return horizon


def _ends_a_day(ctx: Context, periods: Periods) -> Bools:
    return (
        ctx.midnights_s.take(ctx.midnights_s.searchsorted(periods.end_s), mode="clip")
        == periods.end_s
    )
