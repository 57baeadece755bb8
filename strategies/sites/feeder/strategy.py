"""A feeder's battery under three stacked controllers (Garoufalos et al. 2013)."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from backtest import (
    SLOT_H,
    SLOT_S,
    BacktestError,
    Context,
    Floats,
    Fraction,
    Gate,
    Periods,
    Strategy,
    WearCost,
)
from backtest.planning import CashCurve, Meter, Plan, Planner

from ..outlook import (
    Outlook,
    forecast_site,
    levies,
    nearest_lots,
    site_meter,
    trading_site,
)
from ..ramp_path import RampPath
from .look_ahead import LookAhead
from .prices import (
    PROHIBITIVE_EUR_PER_MWH,
    SIGNAL,
    STATES,
    Prices,
    last_incentive,
    planning_prices,
    running_period,
    terminal_prices,
)
from .real_time import balance_period

_MINUTE_S = 60
_STAKES = ("surplus_price", "shortfall_price", "excess_price", "deficit_price", "reference_mwh")
_CHARGES = ("grid_fee", "charge_levy", "discharge_levy")


class Feeder(Strategy):
    """Buys a feeder's load day-ahead, and deviates from that where imbalance should pay."""

    markets: tuple[Literal["day_ahead", "imbalance"], ...] = ("day_ahead", "imbalance")
    """Without `imbalance`, only level 1 runs, and the battery keeps its day-ahead schedule."""
    hierarchical: bool = True
    """Level 1 schedules the battery day-ahead. If false, it buys the load alone."""
    real_time: bool = True
    """Level 3 steers each minute. If false, the battery holds the power that level 2 chose."""
    soc_end_of_day: Fraction | None = None
    """Where each day's schedule starts and ends. By default, the battery's `soc_min`."""
    horizon_hours: Annotated[float, Field(ge=0.25, le=12)] = 12.0
    """How far level 2 plans."""
    refresh_minutes: Literal[1, 3, 5, 15] = 5
    """How often level 3 gets new price forecasts."""
    read_signal: bool = False
    """Level 3 takes the running period's state and prices from the published minutes of
    `balance_delta`, by TenneT's rule, instead of from the forecaster. The incentive component is
    that of the last published prices."""
    hedge: bool = True
    """Plan as if any imbalance lost money in regulation states 0 and 2. It needs `state` data."""
    terminal: Literal["plan", "next_period", "thesis"] = "plan"
    """How level 3 values stored energy: by level 2's whole plan, at the next quarter-hour's price
    after conversion losses, or at that price with no losses."""
    wear_eur_per_mwh: WearCost = 0.0
    """A cost per MWh discharged. It steers the plan, and is not cash. "auto" takes it from the
    ageing law and the price of cells."""
    load_error_mw: float = 0.0
    """A what-if: the day-ahead forecast of the load is too low by this much."""
    blind_minutes: Annotated[int, Field(ge=0, le=15)] = 0
    """A what-if: for this long, level 3 takes each quarter-hour to be in state 0."""

    def start(self, ctx: Context) -> None:
        self._site, self._planner = trading_site(ctx, "feeder"), Planner()
        if "day_ahead" not in self.markets:
            raise BacktestError('feeder buys its load day-ahead. Add "day_ahead" to its markets.')
        project = ctx.project
        self._needs_meter = bool(self._site.tariff.demand_eur_per_mw) or (
            min(project.inverter_mw, project.ramp_mw_per_minute) < math.inf
        )
        self._day_ahead_path, self._path = RampPath(ctx), RampPath(ctx)
        slot_count = (ctx.end_s - ctx.start_s) // SLOT_S
        self._target_soc = (
            ctx.battery.soc_min if self.soc_end_of_day is None else self.soc_end_of_day
        )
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
            fixed = {
                "wear_eur_per_mwh": self.wear_eur_per_mwh,
                "ramp_mw_per_minute": project.ramp_mw_per_minute,
            }
            ctx.control(balance_period, fixed, step_s=_MINUTE_S)
        ctx.every(self.refresh_minutes * _MINUTE_S if self.real_time else SLOT_S, self._wake)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        """Level 1."""
        periods = gate.periods
        pv_mw, load_mw = forecast_site(ctx, self._site, periods)
        outlook = Outlook(pv_mw, load_mw - self.load_error_mw)
        battery_mw, meter_mw = np.zeros(len(periods)), None
        day = slice(*((s - ctx.start_s) // SLOT_S for s in (periods.start_s[0], periods.end_s[-1])))
        per_period = (day.stop - day.start) // len(periods)
        if self.hierarchical and self._site.has_battery:
            price, fee = ctx.forecast("day_ahead", periods), gate.fee_eur_per_mwh
            problem = self._problem(ctx, periods, outlook, battery_mw, self._target_soc)
            problem = self._deciding(ctx, problem, periods, len(periods), self._day_ahead_path)
            prices = _or_prohibitive(price - fee, price + fee)
            plan = _noted(ctx, problem.plan(prices, problem.end_mwh))
            battery_mw, meter_mw = plan.power_mw, plan.meter_mw
            if plan.end_mw is not None and "imbalance" not in self.markets:
                ctx.steer(*self._day_ahead_path.adopt(periods, battery_mw, plan.end_mw))
            self._days_used += bool(np.abs(battery_mw).max() > 1e-9)
            soc = np.r_[self._target_soc, plan.energy_mwh / ctx.capacity_mwh]
            slot_ends = np.arange(1, day.stop - day.start + 1) / per_period
            self._reference_soc[day] = np.interp(slot_ends, np.arange(len(soc)), soc)
        if meter_mw is None:
            meter = self._meter(ctx, periods, outlook)
            meter_mw = (battery_mw + outlook.surplus_mw).clip(
                np.negative(meter.import_limit_mw), meter.export_limit_mw
            )
        offer_mw = nearest_lots(meter_mw, gate.lot_mw)
        self._offered_mw[day] = offer_mw.repeat(per_period)
        ctx.order(gate.venue, periods, offer_mw)
        if "imbalance" not in self.markets:
            ctx.dispatch(periods, battery_mw)

    def finish(self, ctx: Context) -> None:
        ctx.record("days_scheduled_share", self._days_used / (len(ctx.midnights_s) - 1))

    def _wake(self, ctx: Context) -> None:
        slots = ctx.upcoming(max(self.horizon_hours, 2 * SLOT_H))
        settled, chances = self._expectations(ctx, slots)
        prices = planning_prices(settled, chances)
        if ctx.now_s % SLOT_S == 0:  # Level 2.
            ahead = self._look_ahead(ctx, slots[: round(self.horizon_hours / SLOT_H)])
            plan = _noted(ctx, ahead.plan(prices, ctx.stored_mwh))
            if plan.end_mw is not None:
                path = self._path.adopt(slots[:1], plan.power_mw, plan.end_mw)
                if not self.real_time:
                    ctx.steer(*path)
            if not self.real_time:
                return ctx.dispatch(slots[:1], plan.power_mw[0])
            self._hand_to_level_3(ctx, slots[:1], ahead, plan)
        if self._later is not None:
            later = self._later.worth(Prices(prices[0][1:], prices[1][1:]), *self._span_mwh)
        else:
            later = self._next_period_prices(settled, chances)
        values = (*self._running_prices(ctx, settled, chances), *later, self._span_mwh[1])
        ctx.adjust(dict(zip(_STAKES, values, strict=True)))

    def _hand_to_level_3(
        self, ctx: Context, running: Periods, ahead: LookAhead, plan: Plan
    ) -> None:
        self._storage, self._span_mwh = ahead.storage, (ctx.stored_mwh, plan.energy_mwh[0])
        values_by_plan = self.terminal == "plan" and len(ahead.hours) > 1
        self._later = ahead.after_first_step(plan) if values_by_plan else None
        self._incentive = last_incentive(ctx.data) if self.read_signal else 0.0
        if self._needs_meter:
            end_mw = 0.0 if plan.end_mw is None else plan.end_mw[0]
            ctx.adjust({"peak_mw": ahead.peak_mw(plan), "end_mw": end_mw})
        if ctx.project.has_charges:
            charges, storage = ctx.project.charges(running), ahead.storage
            both = charges.on_battery((storage.charge_efficiency, storage.discharge_efficiency))
            values = np.concatenate([charges.grid_fee, *both]).tolist()
            ctx.adjust(dict(zip(_CHARGES, values, strict=True)))

    def _look_ahead(self, ctx: Context, slots: Periods) -> LookAhead:
        first, outlook = (ctx.now_s - ctx.start_s) // SLOT_S, forecast_site(ctx, self._site, slots)
        midnight_s = ctx.midnights_s[ctx.midnights_s.searchsorted(ctx.now_s, "right")]
        offered_mw = self._offered_mw[first : first + len(slots)]  # Tomorrow may not have cleared.
        position_mw = np.where(slots.start_s < midnight_s, ctx.position(slots), offered_mw)
        end_soc = self._reference_soc[first + len(slots) - 1]
        problem = self._problem(ctx, slots, outlook, position_mw - outlook.surplus_mw, end_soc)
        return self._deciding(ctx, problem, slots, 1, self._path)

    def _deciding(
        self, ctx: Context, problem: LookAhead, periods: Periods, count: int, path: RampPath
    ) -> LookAhead:
        """With the ramp and the least power, which hold in the steps that are decided now."""
        if any(least_mw := ctx.project.min_power_mw):
            is_decided: Floats = (np.arange(len(periods)) < count).astype(float)
            problem = replace(
                problem, min_power_mw=(least_mw[0] * is_decided, least_mw[1] * is_decided)
            )
        return replace(problem, ramp=path.ramp(periods, count)) if self._needs_meter else problem

    def _meter(self, ctx: Context, periods: Periods, outlook: Outlook) -> Meter:
        fee = CashCurve.kinked(0.0, ctx.project.charges(periods).grid_fee, 0.0)
        return site_meter(ctx, periods, outlook, fee, 0.0, may_curtail=False)

    def _problem(
        self, ctx: Context, periods: Periods, outlook: Outlook, position_mw: Floats, end_soc: float
    ) -> LookAhead:
        storage, end_mwh = ctx.storage(self.wear_eur_per_mwh), end_soc * ctx.capacity_mwh
        limits_mw, charges = _limits_mw(ctx, periods, outlook), levies(ctx, periods)
        meter = self._meter(ctx, periods, outlook) if self._needs_meter else None
        if charges is not None and meter is None:
            grid_fee = ctx.project.charges(periods).grid_fee
            charges += CashCurve.kinked(-outlook.surplus_mw, grid_fee, 0.0)
        return LookAhead(
            self._planner, storage, periods.hours, position_mw, limits_mw, end_mwh, charges, meter
        )

    def _running_prices(self, ctx: Context, settled: Prices, chances: Floats) -> Prices:
        pair, chances = (settled.surplus[0], settled.shortfall[0]), chances[:, 0]
        elapsed_s = ctx.now_s % SLOT_S
        start_s = ctx.now_s - elapsed_s
        if self.read_signal and (seen := running_period(ctx.data, start_s, self._incentive)):
            pair, chances = seen[1:], np.equal(STATES, seen[0]) * float(self.hedge)
        if elapsed_s < self.blind_minutes * _MINUTE_S:
            chances = np.equal(STATES, 0) * 1.0
        return planning_prices(Prices(*pair), chances)

    def _next_period_prices(self, settled: Prices, chances: Floats) -> tuple[float, float]:
        index, storage = min(1, chances.shape[1] - 1), self._storage
        excess, deficit = (side[index] for side in terminal_prices(settled, chances))
        if self.terminal == "thesis":
            return excess, deficit
        sold, bought = storage.discharge_efficiency, 1 / storage.charge_efficiency
        if self._has_states:
            sold = bought = float(chances[:, index] @ (bought, 1, sold, 1))
        return excess * sold, deficit * bought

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


def _limits_mw(ctx: Context, periods: Periods, outlook: Outlook) -> tuple[Floats, Floats]:
    """The power that the connection and outages allow. A bound past zero means it must help."""
    assert ctx.site is not None
    limits = ctx.project.limits(periods)
    lowest_mw = np.maximum(-limits.import_mw - outlook.surplus_mw, -limits.charge_mw)
    if ctx.site.charge_only_from_pv:
        lowest_mw = np.maximum(lowest_mw, -outlook.pv_mw)
    return lowest_mw, (limits.export_mw - outlook.surplus_mw).clip(0, limits.discharge_mw)


def _noted(ctx: Context, plan: Plan) -> Plan:
    for note in plan.notes:
        ctx.note(note)
    return plan


def _or_prohibitive(sell: Floats, buy: Floats) -> Prices:
    """With no forecast there is no reason to trade."""
    if not (unknown := np.isnan(sell + buy)).any():
        return Prices(sell, buy)
    return Prices(
        np.where(unknown, -PROHIBITIVE_EUR_PER_MWH, sell),
        np.where(unknown, PROHIBITIVE_EUR_PER_MWH, buy),
    )
