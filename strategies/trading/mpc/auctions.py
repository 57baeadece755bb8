"""Bidding at the day-ahead and intraday auctions."""

import numpy as np

from backtest import Context, Gate, Periods
from backtest.planning import Plan

from .horizon import Horizon, with_a_like_day
from .outlook import INDEX, Outlook, Prices
from .risk import ErrorScenarios, Risk, break_even_prices, plan_with_cvar


class AuctionBidder:
    def __init__(self, outlook: Outlook, gates: list[Gate]) -> None:
        self._outlook, self._risk = outlook, outlook.settings.risk
        self._scenarios = ErrorScenarios(self._risk.scenarios)
        # Selling early is the safer course, so a risk-aware bidder leaves nothing for later.
        self._may_wait = self._risk == Risk()
        self._gates_from: dict[int, list[Gate]] = {}
        for gate in gates:
            self._gates_from.setdefault(int(gate.periods.start_s[0]), []).append(gate)

    def bid(self, ctx: Context, gate: Gate) -> None:
        """Plan on the best prices here or later, and trade here what is best traded here."""
        sell, buy = self._outlook.prices(gate.series, gate.periods, gate.fee_eur_per_mwh)
        offers = [(sell, buy), *(self._later_prices(gate) if self._may_wait else ())]
        best_sell = np.fmax.reduce([offer[0] for offer in offers])
        best_buy = np.fmin.reduce([offer[1] for offer in offers])
        horizon = self._day(gate.periods, (best_sell, best_buy))
        plan = self._plan(ctx, gate, horizon)
        trade_mw = (horizon.in_lots(plan, gate.lot_mw) - horizon.position_mw)[: len(gate.periods)]
        is_best_here = np.where(trade_mw > 0, sell >= best_sell, buy <= best_buy)
        trade_mw[~is_best_here | (np.abs(trade_mw) < 1e-9)] = 0.0
        limits = break_even_prices(horizon, trade_mw) if self._risk.limit_prices else None
        limits = None if limits is None else limits.clip(*gate.price_range)
        ctx.order(gate.venue, gate.periods, trade_mw, limits)

    def _later_prices(self, gate: Gate) -> list[Prices]:
        """Wherever all of a gate's periods can still be traded afterwards."""
        gates = self._gates_from[int(gate.periods.start_s[0])]
        fees = {
            other.series: other.fee_eur_per_mwh for other in gates if other.time_s > gate.time_s
        }
        fees |= {series: 0.0 for series in self._outlook.series if series in (INDEX, "imbalance")}
        return [self._outlook.prices(series, gate.periods, fee) for series, fee in fees.items()]

    def _plan(self, ctx: Context, gate: Gate, horizon: Horizon) -> Plan:
        plan = horizon.plan(self._outlook.planner)
        for note in plan.notes:
            ctx.note(note)
        if self._risk.measure != "cvar":
            return plan
        errors = self._scenarios.errors(ctx, gate, horizon.periods)
        return plan if errors is None else plan_with_cvar(horizon, plan, errors, self._risk)

    def _day(self, periods: Periods, prices: Prices) -> Horizon:
        settings, start_mwh = self._outlook.settings, self._outlook.expected_mwh(periods)
        if settings.soc_end_of_day is None and settings.leftover_eur_per_mwh is None:
            periods, prices = with_a_like_day(periods, *prices)
        return self._outlook.horizon(periods, prices, start_mwh)
