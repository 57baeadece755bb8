"""Bidding at the day-ahead and intraday auctions."""

import numpy as np

from backtest import Context, Floats, Gate
from backtest.planning import Plan

from .horizon import Horizon, with_a_like_day
from .outlook import Outlook
from .risk import ErrorScenarios, break_even_prices, plan_with_cvar
from .sequence import MarketSequence

_ANY_PRICE = 1e6


class AuctionBidder:
    def __init__(self, outlook: Outlook, ctx: Context) -> None:
        self._outlook, self._risk = outlook, outlook.settings.risk
        self._sequence = MarketSequence(outlook, ctx)
        self._scenarios = ErrorScenarios(self._risk.scenarios)

    def bid(self, ctx: Context, gate: Gate) -> None:
        """Plan a whole schedule, so that the position after this auction can be delivered."""
        outlook, count = self._outlook, len(gate.periods)
        horizon = self._horizon(ctx, gate)
        horizon = self._sequence.on_spreads(ctx, gate, horizon) or horizon
        outlook.add_impact(horizon, gate.venue)
        outlook.steering.limit(horizon, count)
        plan = self._plan(ctx, gate, horizon)
        trade_mw = (horizon.in_lots(plan, gate.lot_mw) - horizon.position_mw)[:count]
        trade_mw[np.abs(trade_mw) < 1e-9] = 0.0
        outlook.steering.follow(ctx, horizon, plan, horizon.position_mw[:count] + trade_mw)
        limits = break_even_prices(horizon, trade_mw) if self._risk.limit_prices else None
        if outlook.delivery is not None:
            outlook.delivery.adopt(ctx, horizon, plan, horizon.position_mw[:count] + trade_mw)
            limits = self._curtailment_prices(ctx, horizon, trade_mw)
        limits = None if limits is None else limits.clip(*gate.price_range)
        ctx.order(gate.venue, gate.periods, trade_mw, limits)

    def _curtailment_prices(
        self, ctx: Context, horizon: Horizon, trade_mw: Floats
    ) -> Floats | None:
        """Sell at no price at which curtailing is better, if a later plan can then curtail."""
        support, outlook = ctx.project.support, self._outlook
        replans = outlook.reserves is None or outlook.trades_intraday
        if not (ctx.project.may_curtail and replans):
            return None
        lowest = 0.0
        if support is not None and support.paid_when_negative:
            premium = support.premium_eur_per_mwh
            lowest = -_ANY_PRICE if premium is None else -premium
        # The battery may plan to sell at a loss, to make room for a still lower price.
        lowest_prices = np.minimum(horizon.sell_price[: len(trade_mw)], lowest)
        return np.where(trade_mw > 0, lowest_prices, _ANY_PRICE)

    def _plan(self, ctx: Context, gate: Gate, horizon: Horizon) -> Plan:
        plan = horizon.plan(self._outlook.planner, len(gate.periods))
        for note in plan.notes:
            ctx.note(note)
        if self._risk.measure != "cvar":
            return plan
        errors = self._scenarios.errors(ctx, gate, horizon.periods)
        return plan if errors is None else plan_with_cvar(horizon, plan, errors, self._risk)

    def _horizon(self, ctx: Context, gate: Gate) -> Horizon:
        outlook, periods = self._outlook, gate.periods
        prices = outlook.prices(gate.series, periods, gate.fee_eur_per_mwh)
        start_mwh = ctx.expected_mwh(int(periods.start_s[0]))
        if outlook.long_view is not None:
            return outlook.rolling_horizon(periods, prices, start_mwh, at_auction=True)
        if outlook.settings.values_what_is_left:
            periods, prices = with_a_like_day(periods, *prices)
        return outlook.horizon(periods, prices, start_mwh, at_auction=True)
