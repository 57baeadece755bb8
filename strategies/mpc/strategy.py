"""Model-predictive control: at each gate, plan on forecasts around what is already sold."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from backtest import (
    HOUR_S,
    SLOT_S,
    BacktestError,
    Context,
    Floats,
    Fraction,
    Gate,
    Limits,
    NonNegative,
    Periods,
    Strategy,
)
from backtest.planning import Plan, Planner
from strategies.mpc.cycles import CycleBudget, daily_caps
from strategies.mpc.horizon import PROHIBITIVE_EUR_PER_MWH, Horizon, with_a_like_day
from strategies.mpc.risk import ErrorScenarios, Risk, break_even_prices, plan_with_cvar

CONTINUOUS = "intraday_continuous"
INDEX = "intraday_index"


class Mpc(Strategy):
    """Plans the best schedule on forecasts at every gate, in any set of markets."""

    soc_end_of_day: Fraction | None = None
    """The state of charge to plan for each midnight. Without it, energy left over is valued."""
    leftover_eur_per_mwh: float | None = None
    """The value of stored energy at the end of a plan. By default it follows from the forecast."""
    wear_eur_per_mwh: NonNegative = 0.0
    """A cost per MWh delivered. It steers the plan, and is not cash."""
    max_cycles_per_day: NonNegative | None = None
    """A cap on each local day's cycles."""
    max_cycles_per_year: NonNegative | None = None
    """A budget for each calendar year, pro rata for a part of one. It is spent on the best days."""
    horizon_hours: Annotated[float, Field(ge=0.25, le=48)] = 24.0
    """How far continuous intraday and imbalance trading plan ahead."""
    react_minutes: Literal[1, 3, 5, 15] = 15
    """How often imbalance trading plans anew."""
    margin_eur_per_mwh: NonNegative = 0.0
    """What intraday or imbalance must be expected to gain before a position is changed."""
    risk: Risk = Risk()

    @property
    def limits(self) -> Limits:
        return Limits(self.soc_end_of_day, self.max_cycles_per_day, self.max_cycles_per_year)

    def start(self, ctx: Context) -> None:
        self._check(ctx)
        self._planner = Planner()
        self._scenarios = ErrorScenarios(self.risk.scenarios)
        self._budget = None
        if self.max_cycles_per_year is not None:
            series = self._energy_series(ctx)[-1]
            self._budget = CycleBudget(self.max_cycles_per_year, series, self.wear_eur_per_mwh)
        self._trades_index = "intraday" in self.markets and ctx.data.has(INDEX)
        self._reserves = None
        if self._trades_index or self._reserves:
            lead_s = max(ctx.terms(CONTINUOUS, day_s).lead_s for day_s in ctx.midnights_s[:-1])
            self._lead_s = lead_s
            ctx.every(SLOT_S, self._trade_continuously, -lead_s)
        if "imbalance" in self.markets:
            ctx.every(60 * self.react_minutes, self._trade_imbalance)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        horizon = self._auction_horizon(ctx, gate)
        plan = self._plan(ctx, horizon)
        if self.risk.measure == "cvar":
            errors = self._scenarios.errors(ctx, gate, horizon.periods)
            plan = plan if errors is None else plan_with_cvar(horizon, plan, errors, self.risk)
        count = len(gate.periods)
        trade_mw = (horizon.in_lots(plan, gate.lot_mw) - horizon.position_mw)[:count]
        trade_mw[np.abs(trade_mw) < 1e-9] = 0.0
        trade_mw[horizon.buy_price[:count] == PROHIBITIVE_EUR_PER_MWH] = 0.0
        limits = break_even_prices(horizon, trade_mw) if self.risk.limit_prices else None
        limits = None if limits is None else limits.clip(*gate.price_range)
        ctx.order(gate.venue, gate.periods, trade_mw, limits)

    def _auction_horizon(self, ctx: Context, gate: Gate) -> Horizon:
        periods, count = gate.periods, len(gate.periods)
        margin = 0.0 if gate.market == "day_ahead" else self.margin_eur_per_mwh
        sell, buy = self._prices(ctx, gate.series, periods, gate.fee_eur_per_mwh + margin)
        if self.soc_end_of_day is None and self.leftover_eur_per_mwh is None:
            periods, sell, buy = with_a_like_day(periods, sell, buy)
        start_mwh = ctx.expected_mwh(int(periods.start_s[0]))
        horizon = self._horizon(ctx, periods, sell, buy, start_mwh)
        horizon.position_mw[count:] = 0.0
        return horizon

    def _trade_continuously(self, ctx: Context) -> None:
        """Fix the volume of the next quarter-hour at the last moment, planning beyond it."""
        first_s = ctx.now_s + self._lead_s
        periods = Periods.between(
            first_s, min(first_s + round(self.horizon_hours * HOUR_S), ctx.end_s)
        )
        terms = ctx.terms(CONTINUOUS, first_s)
        cost = terms.fee_eur_per_mwh + ctx.trading.slippage_eur_per_mwh + self.margin_eur_per_mwh
        sell, buy = self._prices(ctx, INDEX, periods, cost)
        horizon = self._horizon(ctx, periods, sell, buy, ctx.expected_mwh(first_s))
        plan = self._plan(ctx, horizon)
        trade_mw = plan.power_mw[0] - horizon.position_mw[0]
        if terms.lot_mw:
            trade_mw = math.trunc(trade_mw / terms.lot_mw * (1 + 1e-9)) * terms.lot_mw
        if abs(trade_mw) > 1e-9:
            ctx.order(CONTINUOUS, periods[:1], trade_mw)

    def _trade_imbalance(self, ctx: Context) -> None:
        periods = ctx.upcoming(self.horizon_hours)
        sell, buy = self._prices(ctx, "imbalance", periods, self.margin_eur_per_mwh)
        horizon, running = self._horizon(ctx, periods, sell, buy, ctx.stored_mwh), periods[:1]
        if elapsed_s := ctx.now_s % SLOT_S:
            # Only the period's net energy counts, so aim at what is still owed of it.
            owed_mwh = horizon.position_mw[0] * horizon.hours[0] - ctx.metered(running)[0]
            horizon.hours[0] = (SLOT_S - elapsed_s) / HOUR_S
            horizon.position_mw[0] = owed_mwh / horizon.hours[0]
        ctx.dispatch(running, self._plan(ctx, horizon).power_mw[0])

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

    def _horizon(
        self, ctx: Context, periods: Periods, sell: Floats, buy: Floats, start_mwh: float
    ) -> Horizon:
        storage = ctx.storage(self.wear_eur_per_mwh)
        horizon = Horizon(
            storage, periods, periods.hours, sell, buy, start_mwh, ctx.position(periods)
        )
        horizon.leftover_eur_per_mwh = self._leftover_value(horizon)
        horizon.hold_where_unpriced()
        if self.soc_end_of_day is not None:
            day = ctx.midnights_s.searchsorted(periods.end_s).clip(max=len(ctx.midnights_s) - 1)
            at_midnight = ctx.midnights_s[day] == periods.end_s
            horizon.pin_energy(at_midnight, self.soc_end_of_day * ctx.capacity_mwh)
        if self.max_cycles_per_day is not None:
            horizon.caps = daily_caps(ctx, horizon, self.max_cycles_per_day)
        if self._budget is not None:
            self._budget.apply(ctx, horizon)
        return horizon

    def _leftover_value(self, horizon: Horizon) -> float:
        if self.leftover_eur_per_mwh is not None:
            return self.leftover_eur_per_mwh
        price = horizon.sell_price
        if math.isnan(total := price.sum()):
            price = price[~np.isnan(price)]
            total = price.sum()
        storage = horizon.storage
        return (
            total / max(len(price), 1) - storage.wear_eur_per_mwh
        ) * storage.discharge_efficiency

    def _plan(self, ctx: Context, horizon: Horizon) -> Plan:
        plan = horizon.plan(self._planner)
        for note in plan.notes:
            ctx.note(note)
        return plan

    def _energy_series(self, ctx: Context) -> list[str]:
        """The price series of the energy markets traded, in gate order."""
        intraday = INDEX if ctx.data.has(INDEX) else "intraday_auction"
        series = {"day_ahead": "day_ahead", "intraday": intraday, "imbalance": "imbalance"}
        return [series[m] for m in series if m in self.markets] or ["day_ahead"]

    def _check(self, ctx: Context) -> None:
        battery, target = ctx.battery, self.soc_end_of_day
        if not self.markets:
            raise BacktestError(
                'strategy.markets is empty. Name at least one, such as "day_ahead".'
            )
        if target is not None and not battery.soc_min <= target <= battery.soc_max:
            ctx.note("soc_end_of_day lies outside the charge window, so the nearest edge was used.")
