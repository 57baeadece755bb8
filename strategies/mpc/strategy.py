"""Model-predictive control: at each gate, plan on forecasts around what is already sold."""

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_S, BacktestError, Context, Floats, Gate, Periods
from backtest.planning import Plan, Planner
from strategies.mpc.cycles import CycleBudget, daily_caps
from strategies.mpc.horizon import PROHIBITIVE_EUR_PER_MWH, Horizon, with_a_like_day
from strategies.mpc.reserves import LEAD_IN_S, VENUES, ReserveBidder
from strategies.mpc.risk import ErrorScenarios, Risk, break_even_prices, plan_with_cvar
from strategies.mpc.settings import MpcSettings
from strategies.mpc.venues import VenueChoice

CONTINUOUS = "intraday_continuous"
INDEX = "intraday_index"
_RECHARGE_SPREAD_EUR_PER_MWH = 20.0


class Mpc(MpcSettings):
    """Plans the best schedule on forecasts at every gate, in any set of markets."""

    def start(self, ctx: Context) -> None:
        self._check(ctx)
        self._planner = Planner()
        self._scenarios = ErrorScenarios(self.risk.scenarios)
        self._series = self._energy_series(ctx)
        self._auctions_from: dict[int, list[Gate]] = {}
        for gate in ctx.gates:
            if gate.venue not in VENUES:
                self._auctions_from.setdefault(int(gate.periods.start_s[0]), []).append(gate)
        self._budget = self._reserves = None
        if self.max_cycles_per_year is not None:
            series = self._series[-1] if self._series else "day_ahead"
            self._budget = CycleBudget(self.max_cycles_per_year, series, self.wear_eur_per_mwh)
        if ctx.reserves is not None:
            self._reserves = ReserveBidder(ctx.reserves, self.fcr_buffer_hours, ctx.gates)
        if INDEX in self._series or self._reserves:
            self._lead_s = max(ctx.terms(CONTINUOUS, at_s).lead_s for at_s in ctx.midnights_s[:-1])
            ctx.every(SLOT_S, self._trade_continuously, -self._lead_s)
        if "imbalance" in self.markets:
            # A new price is the best news there is, so the timer acts only where none has come.
            self._replan_s = 0
            ctx.on_publication("imbalance", self._trade_imbalance)
            ctx.every(MINUTE_S * self.react_minutes, self._trade_imbalance_if_due)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if self._reserves and gate.venue in VENUES:
            self._reserves.bid(ctx, gate, self._trading_outlook(ctx, gate))
        else:
            self._bid_energy(ctx, gate)

    def _bid_energy(self, ctx: Context, gate: Gate) -> None:
        margin = 0.0 if gate.market == "day_ahead" else self.margin_eur_per_mwh
        prices = self._prices(ctx, gate.series, gate.periods, gate.fee_eur_per_mwh + margin)
        # Selling early is the safer course, so a risk-aware bidder leaves nothing for later.
        later = self._later_series(ctx, gate) if self.risk == Risk() else []
        if not later:
            return self._bid_whole_plan(ctx, gate, *prices)
        slots = Periods.between(int(gate.periods.start_s[0]), int(gate.periods.end_s[-1]))
        offers = [self._prices(ctx, s, slots, self._cost(ctx, s, gate)) for s in later]
        choice = VenueChoice(gate, prices, offers)
        horizon = self._day_horizon(ctx, slots, *choice.best_prices())
        wanted_mw = (horizon.plan(self._planner).power_mw - horizon.position_mw)[: len(slots)]
        ctx.order(gate.venue, gate.periods, choice.trade_now_mw(wanted_mw))

    def _day_horizon(self, ctx: Context, periods: Periods, sell: Floats, buy: Floats) -> Horizon:
        if self.soc_end_of_day is None and self.leftover_eur_per_mwh is None:
            periods, sell, buy = with_a_like_day(periods, sell, buy)
        return self._horizon(ctx, periods, sell, buy, self._expected_mwh(ctx, periods))

    def _later_series(self, ctx: Context, gate: Gate) -> list[str]:
        """The prices at which all of a gate's periods can still be traded afterwards."""
        auctions = self._auctions_from.get(int(gate.periods.start_s[0]), ())
        later = [other.series for other in auctions if other.time_s > gate.time_s]
        return later + [series for series in self._series if series in (INDEX, "imbalance")]

    def _cost(self, ctx: Context, series: str, gate: Gate) -> float:
        if series == INDEX:
            fee = ctx.terms(CONTINUOUS, int(gate.periods.start_s[0])).fee_eur_per_mwh
            return fee + ctx.trading.slippage_eur_per_mwh + self.margin_eur_per_mwh
        return gate.fee_eur_per_mwh * (series != "imbalance") + self.margin_eur_per_mwh

    def _bid_whole_plan(self, ctx: Context, gate: Gate, sell: Floats, buy: Floats) -> None:
        count, unpriced = len(gate.periods), np.isnan(sell + buy)
        horizon = self._day_horizon(ctx, gate.periods, sell, buy)
        plan = self._plan(ctx, horizon)
        if self.risk.measure == "cvar":
            errors = self._scenarios.errors(ctx, gate, horizon.periods)
            plan = plan if errors is None else plan_with_cvar(horizon, plan, errors, self.risk)
        trade_mw = (horizon.in_lots(plan, gate.lot_mw) - horizon.position_mw)[:count]
        trade_mw[unpriced | (np.abs(trade_mw) < 1e-9)] = 0.0
        limits = break_even_prices(horizon, trade_mw) if self.risk.limit_prices else None
        ctx.order(
            gate.venue,
            gate.periods,
            trade_mw,
            None if limits is None else limits.clip(*gate.price_range),
        )

    def _trading_outlook(self, ctx: Context, gate: Gate) -> Horizon:
        """The trading that reserves would displace, hour by hour."""
        first_s = max(int(gate.periods.start_s[0]) - LEAD_IN_S, ctx.start_s)
        periods = Periods.between(first_s, int(gate.periods.end_s[-1]), HOUR_S)
        if self._series:
            sell, buy = self._prices(ctx, self._series[0], periods, 0.0)
        else:
            buy = np.full(len(periods), _RECHARGE_SPREAD_EUR_PER_MWH)
            sell = -buy
        return self._horizon(ctx, periods, sell, buy, self._expected_mwh(ctx, periods))

    def _trade_continuously(self, ctx: Context) -> None:
        """Fix the volume of the next quarter-hour at the last moment, planning beyond it."""
        first_s = ctx.now_s + self._lead_s
        end_s = min(first_s + round(self.horizon_hours * HOUR_S), ctx.end_s)
        periods, terms = Periods.between(first_s, end_s), ctx.terms(CONTINUOUS, first_s)
        start_mwh, plan = ctx.expected_mwh(first_s), None
        if INDEX in self._series:
            cost = terms.fee_eur_per_mwh + ctx.trading.slippage_eur_per_mwh
            sell, buy = self._prices(ctx, INDEX, periods, cost + self.margin_eur_per_mwh)
            horizon = self._horizon(ctx, periods, sell, buy, start_mwh)
            plan = horizon.plan(self._planner)
        if plan is None or (plan.notes and self._reserves):
            buy = np.full(len(periods), PROHIBITIVE_EUR_PER_MWH)
            horizon = self._horizon(ctx, periods, -buy, buy, start_mwh, recharging=True)
            horizon.leftover_eur_per_mwh = 0.0
            plan = horizon.plan(self._planner)
        trade_mw = horizon.first_trade_mw(plan, terms.lot_mw)
        if abs(trade_mw) > 1e-9:
            ctx.order(CONTINUOUS, periods[:1], trade_mw)

    def _trade_imbalance_if_due(self, ctx: Context) -> None:
        if ctx.now_s >= self._replan_s:
            self._trade_imbalance(ctx)

    def _trade_imbalance(self, ctx: Context) -> None:
        if ctx.now_s < ctx.start_s:
            return
        self._replan_s = ctx.now_s + MINUTE_S * self.react_minutes
        periods = ctx.upcoming(self.horizon_hours)
        sell, buy = self._prices(ctx, "imbalance", periods, self.margin_eur_per_mwh)
        horizon = self._horizon(ctx, periods, sell, buy, ctx.stored_mwh)
        if elapsed_s := ctx.now_s % SLOT_S:
            # Only the period's net energy counts, so aim at what is still owed of it.
            owed_mwh = horizon.position_mw[0] * horizon.hours[0] - ctx.metered(periods[:1])[0]
            horizon.hours[0] = (SLOT_S - elapsed_s) / HOUR_S
            horizon.position_mw[0] = owed_mwh / horizon.hours[0]
        power_mw = horizon.plan(self._planner).power_mw
        ctx.dispatch(periods[:2], power_mw[:2])  # The second holds until the next plan.

    def _prices(
        self, ctx: Context, series: str, periods: Periods, cost: float
    ) -> tuple[Floats, Floats]:
        """What a sale is expected to earn, and a purchase to cost."""
        columns = ("long", "short") if series == "imbalance" else (None, None)
        if self.risk.measure == "quantile":
            sell = ctx.quantiles(series, periods, [self.risk.level], columns[0])[0]
            buy = ctx.quantiles(series, periods, [1 - self.risk.level], columns[1])[0]
        else:
            sell = ctx.forecast(series, periods, columns[0])
            buy = ctx.forecast(series, periods, columns[1]) if columns[1] else sell
        return (sell - cost, buy + cost) if cost else (sell, buy)

    def _expected_mwh(self, ctx: Context, periods: Periods) -> float:
        """The energy at the start of the periods; recharge trades will bring it into the band."""
        expected_mwh = ctx.expected_mwh(int(periods.start_s[0]))
        if self._reserves is None:
            return expected_mwh
        room = self._reserves.room(ctx, periods[:1])
        return min(max(expected_mwh, room.min_mwh[0]), room.max_mwh[0])

    def _horizon(
        self,
        ctx: Context,
        periods: Periods,
        sell: Floats,
        buy: Floats,
        start_mwh: float,
        recharging: bool = False,
    ) -> Horizon:
        storage, position_mw = ctx.storage(self.wear_eur_per_mwh), ctx.position(periods)
        horizon = Horizon(storage, periods, periods.hours, sell, buy, start_mwh, position_mw)
        leftover = self.leftover_eur_per_mwh
        horizon.leftover_eur_per_mwh = horizon.mean_worth() if leftover is None else leftover
        horizon.hold_where_unpriced()
        if self._reserves is not None:
            self._reserves.room(ctx, periods, recharging).confine(horizon)
        if recharging:
            return horizon  # The duty to deliver comes before the strategy's own limits.
        if self.soc_end_of_day is not None:
            day = ctx.midnights_s.searchsorted(periods.end_s).clip(max=len(ctx.midnights_s) - 1)
            at_midnight = ctx.midnights_s[day] == periods.end_s
            horizon.pin_energy(at_midnight, self.soc_end_of_day * ctx.capacity_mwh)
        if self.max_cycles_per_day is not None:
            horizon.caps = daily_caps(ctx, horizon, self.max_cycles_per_day)
        if self._budget is not None:
            self._budget.apply(ctx, horizon)
        return horizon

    def _plan(self, ctx: Context, horizon: Horizon) -> Plan:
        plan = horizon.plan(self._planner)
        for note in plan.notes:
            ctx.note(note)
        return plan

    def _energy_series(self, ctx: Context) -> list[str]:
        """The price series of the energy markets that are traded, in gate order."""
        intraday = INDEX if ctx.data.has(INDEX) else "intraday_auction"
        series = {"day_ahead": "day_ahead", "intraday": intraday, "imbalance": "imbalance"}
        return [series[market] for market in series if market in self.markets]

    def _check(self, ctx: Context) -> None:
        if not self.markets:
            raise BacktestError(
                'strategy.markets is empty. Name at least one, such as "day_ahead".'
            )
        if ctx.site is not None and ctx.site.settlement != "incremental":
            raise BacktestError(
                'mpc trades the battery alone. Set site.settlement = "incremental", or choose a '
                "strategy for sites, such as self_consumption, pv_plant or feeder."
            )
        if ctx.reserves is not None and not any(gate.venue in VENUES for gate in ctx.gates):
            raise BacktestError(
                "mpc sells reserve capacity, and the dataset has no capacity prices. Import them, "
                "or bid for energy alone with the afrr strategy."
            )
