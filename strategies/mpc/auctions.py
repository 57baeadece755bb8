"""Bidding at the day-ahead and intraday auctions."""

import numpy as np

from backtest import Context, Gate, Periods
from strategies.mpc.horizon import Horizon, with_a_like_day
from strategies.mpc.outlook import INDEX, Outlook, Prices
from strategies.mpc.risk import ErrorScenarios, Risk, break_even_prices, plan_with_cvar
from strategies.mpc.venues import VenueChoice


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
        prices = self._outlook.prices(gate.series, gate.periods, gate.fee_eur_per_mwh)
        if self._may_wait and (later := self._later_fees(gate)):
            self._bid_best_part(ctx, gate, prices, later)
        else:
            self._bid_whole_plan(ctx, gate, prices)

    def _later_fees(self, gate: Gate) -> dict[str, float]:
        """The series at which all of a gate's periods can still be traded, with any auction fee."""
        gates = self._gates_from[int(gate.periods.start_s[0])]
        fees = {
            other.series: other.fee_eur_per_mwh for other in gates if other.time_s > gate.time_s
        }
        return fees | {
            series: 0.0 for series in self._outlook.series if series in (INDEX, "imbalance")
        }

    def _bid_best_part(
        self, ctx: Context, gate: Gate, prices: Prices, later: dict[str, float]
    ) -> None:
        slots = Periods.between(int(gate.periods.start_s[0]), int(gate.periods.end_s[-1]))
        offers = [self._outlook.prices(series, slots, fee) for series, fee in later.items()]
        choice = VenueChoice(gate, prices, offers)
        horizon = self._day(slots, choice.best_prices())
        wanted_mw = horizon.plan(self._outlook.planner).power_mw - horizon.position_mw
        ctx.order(gate.venue, gate.periods, choice.trade_now_mw(wanted_mw[: len(slots)]))

    def _bid_whole_plan(self, ctx: Context, gate: Gate, prices: Prices) -> None:
        horizon = self._day(gate.periods, prices)
        plan = horizon.plan(self._outlook.planner)
        for note in plan.notes:
            ctx.note(note)
        if self._risk.measure == "cvar":
            errors = self._scenarios.errors(ctx, gate, horizon.periods)
            plan = plan if errors is None else plan_with_cvar(horizon, plan, errors, self._risk)
        trade_mw = (horizon.in_lots(plan, gate.lot_mw) - horizon.position_mw)[: len(gate.periods)]
        trade_mw[np.isnan(np.add(*prices)) | (np.abs(trade_mw) < 1e-9)] = 0.0
        limits = break_even_prices(horizon, trade_mw) if self._risk.limit_prices else None
        limits = None if limits is None else limits.clip(*gate.price_range)
        ctx.order(gate.venue, gate.periods, trade_mw, limits)

    def _day(self, periods: Periods, prices: Prices) -> Horizon:
        settings, start_mwh = self._outlook.settings, self._outlook.expected_mwh(periods)
        if settings.soc_end_of_day is None and settings.leftover_eur_per_mwh is None:
            periods, prices = with_a_like_day(periods, *prices)
        return self._outlook.horizon(periods, prices, start_mwh)
