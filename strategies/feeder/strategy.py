"""A feeder's battery under three stacked controllers (Garoufalos et al. 2013)."""

from typing import Annotated, Any, Literal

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
    NonNegative,
    Periods,
    Strategy,
)
from backtest.planning import Plan, Planner
from strategies.feeder.prices import (
    SIGNAL,
    STATES,
    Prices,
    planning_prices,
    running_period,
    terminal_prices,
)
from strategies.feeder.real_time import balance_period
from strategies.site_outlook import (
    Outlook,
    battery_limits_mw,
    forecast_site,
    nearest_lots,
    trading_site,
)

_SLOT_H = SLOT_S / HOUR_S
_MINUTE_S = 60
_PROHIBITIVE_EUR_PER_MWH = 1e4


class Feeder(Strategy):
    """Buys a feeder's load day-ahead, and deviates from that where imbalance should pay."""

    markets: tuple[Literal["day_ahead", "imbalance"], ...] = ("day_ahead", "imbalance")
    """Without `imbalance`, only level 1 runs, and the battery keeps its day-ahead schedule."""
    hierarchical: bool = True
    """Level 1 schedules the battery day-ahead. If false, it buys the load alone."""
    real_time: bool = True
    """Level 3 steers each minute. If false, the battery holds the power that level 2 chose."""
    soc_target: Fraction | None = None
    """Where each day's schedule starts and ends. By default, the battery's `soc_min`."""
    horizon_hours: Annotated[float, Field(ge=0.25, le=12)] = 12.0
    """How far level 2 plans."""
    refresh_minutes: Literal[1, 3, 5, 15] = 5
    """How often level 3 gets new price forecasts."""
    read_signal: bool = False
    """Level 3 takes the running period's state and prices from the published minutes of
    `balance_delta`, by TenneT's rule, instead of from the forecaster."""
    hedge: bool = True
    """Plan as if any imbalance lost money in regulation states 0 and 2. It needs `state` data."""
    terminal_losses: bool = True
    """Level 3 values stored energy after conversion losses. The thesis does not."""
    wear_eur_per_mwh: NonNegative = 0.0
    """A cost per MWh discharged. It steers the plan, and is not cash."""
    load_error_mw: float = 0.0
    """A what-if: the day-ahead forecast of the load is too low by this much."""
    blind_minutes: Annotated[int, Field(ge=0, le=15)] = 0
    """A what-if: for this long, level 3 takes each quarter-hour to be in state 0."""

    def start(self, ctx: Context) -> None:
        self._site, self._planner = trading_site(ctx, "feeder"), Planner()
        if "day_ahead" not in self.markets:
            raise BacktestError('feeder buys its load day-ahead. Add "day_ahead" to its markets.')
        slot_count = (ctx.end_s - ctx.start_s) // SLOT_S
        self._target_soc = ctx.battery.soc_min if self.soc_target is None else self.soc_target
        self._reference_soc = np.full(slot_count, self._target_soc)
        self._offered_mw = np.zeros(slot_count)
        self._days_used = 0
        if "imbalance" not in self.markets or not self._site.has_battery:
            return
        if self.read_signal and not (
            ctx.data.has(SIGNAL) and "mid_price" in ctx.data.columns(SIGNAL)
        ):
            raise BacktestError(f"read_signal needs the series '{SIGNAL}' with its prices.")
        self._has_states = self.hedge and "state" in ctx.data.columns("imbalance")
        self._has_chances = True
        if self.hedge and not self._has_states:
            text = "The data has no regulation state, so the feeder planned on the prices alone."
            ctx.note(text, "assumption")
        if self.real_time:
            ctx.control(
                balance_period, {"wear_eur_per_mwh": self.wear_eur_per_mwh}, step_s=_MINUTE_S
            )
        ctx.every(self.refresh_minutes * _MINUTE_S if self.real_time else SLOT_S, self._wake)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        """Level 1."""
        periods = gate.periods
        pv_mw, load_mw = forecast_site(ctx, self._site, periods)
        outlook = Outlook(pv_mw, load_mw - self.load_error_mw)
        battery_mw = np.zeros(len(periods))
        day = slice(*((s - ctx.start_s) // SLOT_S for s in (periods.start_s[0], periods.end_s[-1])))
        per_period = (day.stop - day.start) // len(periods)
        if self.hierarchical and self._site.has_battery:
            price, fee = ctx.forecast("day_ahead", periods), gate.fee_eur_per_mwh
            target_mwh = self._target_soc * ctx.capacity_mwh
            prices = _or_prohibitive(price - fee, price + fee)
            plan = self._plan(
                ctx, periods, prices, outlook, start_mwh=target_mwh, end_mwh=target_mwh
            )
            battery_mw = plan.power_mw
            self._days_used += bool(np.abs(battery_mw).max() > 1e-9)
            soc = np.r_[self._target_soc, plan.energy_mwh / ctx.capacity_mwh]
            slot_ends = np.arange(1, day.stop - day.start + 1) / per_period
            self._reference_soc[day] = np.interp(slot_ends, np.arange(len(soc)), soc)
        limits_mw = -self._site.import_limit_mw, self._site.export_limit_mw
        offer_mw = nearest_lots((battery_mw + outlook.surplus_mw).clip(*limits_mw), gate.lot_mw)
        self._offered_mw[day] = offer_mw.repeat(per_period)
        ctx.order(gate.venue, periods, offer_mw)
        if "imbalance" not in self.markets:
            ctx.dispatch(periods, battery_mw)

    def finish(self, ctx: Context) -> None:
        ctx.record("days_scheduled_share", self._days_used / (len(ctx.midnights_s) - 1))

    def _wake(self, ctx: Context) -> None:
        starts_period = ctx.now_s % SLOT_S == 0
        slots = ctx.upcoming(max(self.horizon_hours, 0.5) if starts_period else 0.5)
        settled, chances = self._expectations(ctx, slots)
        stakes = {}
        if starts_period:
            plan = self._plan_ahead(ctx, slots, settled, chances)
            stakes["reference_mwh"] = plan.energy_mwh[0]
            if not self.real_time:
                return ctx.dispatch(slots[:1], plan.power_mw[0])
        ctx.adjust(stakes | self._stakes(ctx, settled, chances))

    def _plan_ahead(self, ctx: Context, slots: Periods, settled: Prices, chances: Floats) -> Plan:
        """Level 2."""
        count = min(round(self.horizon_hours / _SLOT_H), len(slots))
        slots, first = slots[:count], (ctx.now_s - ctx.start_s) // SLOT_S
        outlook = forecast_site(ctx, self._site, slots)
        midnight_s = ctx.midnights_s[ctx.midnights_s.searchsorted(ctx.now_s, "right")]
        offered_mw = self._offered_mw[first : first + count]  # Tomorrow may not have cleared yet.
        position_mw = np.where(slots.start_s < midnight_s, ctx.position(slots), offered_mw)
        surplus, shortfall = planning_prices(settled, chances)
        return self._plan(
            ctx,
            slots,
            Prices(surplus[:count], shortfall[:count]),
            outlook,
            start_mwh=ctx.stored_mwh,
            position_mw=position_mw - outlook.surplus_mw,
            end_mwh=self._reference_soc[first + count - 1] * ctx.capacity_mwh,
        )

    def _plan(
        self, ctx: Context, periods: Periods, prices: Prices, outlook: Outlook, **terms: Any
    ) -> Plan:
        min_mw, max_mw = battery_limits_mw(self._site, outlook)
        storage = ctx.storage(self.wear_eur_per_mwh)
        plan = self._planner.plan(
            storage, periods.hours, *prices, min_mw=min_mw, max_mw=max_mw, **terms
        )
        for note in plan.notes:
            ctx.note(note)
        return plan

    def _stakes(self, ctx: Context, settled: Prices, chances: Floats) -> dict[str, float]:
        """Level 3's prices: of imbalance now, and of stored energy in the next quarter-hour."""
        settled, chances = Prices(*(side[:2].copy() for side in settled)), chances[:, :2].copy()
        elapsed_s = ctx.now_s % SLOT_S
        if self.read_signal and (seen := running_period(ctx.data, ctx.now_s - elapsed_s)):
            state, settled.surplus[0], settled.shortfall[0] = seen
            chances[:, 0] = np.equal(STATES, state) * self.hedge
        if elapsed_s < self.blind_minutes * _MINUTE_S:
            chances[:, 0] = np.equal(STATES, 0)
        now, later = planning_prices(settled, chances), terminal_prices(settled, chances)
        factors = 1.0, 1.0
        if self.terminal_losses:
            storage = ctx.storage()
            factors = storage.discharge_efficiency, 1 / storage.charge_efficiency
            if self._has_states:
                factor = float(chances[:, -1] @ (factors[1], 1, factors[0], 1))
                factors = factor, factor
        return {
            "surplus_price": now.surplus[0],
            "shortfall_price": now.shortfall[0],
            "excess_price": later.surplus[-1] * factors[0],
            "deficit_price": later.shortfall[-1] * factors[1],
        }

    def _expectations(self, ctx: Context, slots: Periods) -> tuple[Prices, Floats]:
        """The forecast imbalance prices, and the chance of each state; all zero without states."""
        long, short = (ctx.forecast("imbalance", slots, side) for side in ("long", "short"))
        settled = _or_prohibitive(np.minimum(long, short), short)
        if not self._has_states:
            return settled, np.zeros((len(STATES), len(slots)))
        if self._has_chances:
            try:
                return settled, np.nan_to_num(ctx.probabilities("imbalance", slots, STATES))
            except BacktestError:
                self._has_chances = False
        states = ctx.forecast("imbalance", slots, "state").round()
        return settled, np.equal.outer(STATES, states).astype(float)


def _or_prohibitive(sell: Floats, buy: Floats) -> Prices:
    """With no forecast there is no reason to trade."""
    if not (unknown := np.isnan(sell + buy)).any():
        return Prices(sell, buy)
    return Prices(
        np.where(unknown, -_PROHIBITIVE_EUR_PER_MWH, sell),
        np.where(unknown, _PROHIBITIVE_EUR_PER_MWH, buy),
    )
