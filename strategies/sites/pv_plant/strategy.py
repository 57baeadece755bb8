"""A PV plant that sells constant power per product (Saez de Ibarra 2016)."""

import math
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from backtest import (
    HOUR_S,
    SLOT_H,
    SLOT_S,
    BacktestError,
    Bools,
    Context,
    Floats,
    Fraction,
    Gate,
    Ints,
    NonNegative,
    Periods,
    Strategy,
    WearCost,
)
from backtest.planning import CashCurve, Connection, Firming, Offers, Plan, Planner

from ..outlook import (
    battery_terms,
    follow_plan,
    forecast_site,
    nearest_lots,
    plan_site,
    site_meter,
    support_eur_per_mwh,
    trading_site,
)
from ..ramp_path import RampPath
from .auctions import Auctions
from .rules import Rule, firm_mw
from .tracking import track_position

_PROHIBITIVE_EUR_PER_MWH = 1e4


class PvPlant(Strategy):
    """Sells forecast PV day-ahead, re-bids at each intraday auction, and firms the output."""

    markets: tuple[Literal["day_ahead", "intraday"], ...] = ("day_ahead",)
    """With `intraday` it re-bids at every intraday auction that the data holds."""
    method: Literal["lp"] | Rule = "lp"
    """`lp` plans on prices and the state of charge. The rules offer a product's first (`rb1`), last
    (`rb2`) or middle (`rb3`) value, the mean of its ends (`rb4`), its mean (`rb5`) or, with
    no battery, its `minimum`, to which the plant is then curtailed."""
    curtail: bool = True
    """Sell at no price below zero, and spill unsold PV while the day-ahead price is negative."""
    sample_minutes: Literal[1, 2, 5, 10, 15] = 15
    """Rules: the step of the forecast that they read."""
    soc_end_of_day: Fraction | None = None
    """Rules: offer more or less, so as to end each day at this state of charge."""
    horizon_hours: Annotated[float, Field(ge=1, le=72)] = 36.0
    """LP: how far it plans."""
    surplus_discount_eur_per_mwh: NonNegative = 8.0
    """LP: it expects a surplus to earn this much less than the market price."""
    shortfall_premium_eur_per_mwh: NonNegative = 14.0
    """LP: it expects a shortfall to cost this much more."""
    leftover_eur_per_mwh: float | None = None
    """LP: the value of stored energy at the horizon. By default, the mean price less losses."""
    wear_eur_per_mwh: WearCost = 0.0
    """LP: a cost per MWh discharged. It steers the plan, and is not cash. "auto" takes it from
    the ageing law and the price of cells."""

    def start(self, ctx: Context) -> None:
        self._site = trading_site(ctx, "pv_plant")
        self._auctions, self._planner, self._path = Auctions(ctx), Planner(), RampPath(ctx)
        if self.method == "minimum" and self._site.has_battery:
            raise BacktestError(
                'method = "minimum" needs no battery. Set site.has_battery = false.'
            )
        if self.curtail and not ctx.project.may_curtail:
            raise BacktestError(
                "site.curtail = false forbids curtailing. Set strategy.curtail = false."
            )
        # Without a battery the best that a forecast allows is to offer its mean.
        keeps_method = self._site.has_battery or self.method == "minimum"
        self._method = self.method if keeps_method else "rb5"
        ctx.control(track_position)
        if self.curtail or self._method == "minimum":
            ctx.every(HOUR_S, self._limit_export)
        if self._method == "lp":
            ctx.every(SLOT_S, self._dispatch)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if self._method == "lp":
            trade_mw = self._trade_by_lp(ctx, gate)
        else:
            wanted_mw = self._offer_by_rule(ctx, gate, self._method)
            trade_mw = wanted_mw - self._auctions.position_mw(ctx, gate.periods)
        lowest_price: Floats | float | None = 0.0 if self.curtail else None
        if self.curtail and self._method == "lp" and not self._site.charge_only_from_pv:
            # The battery may plan to sell at a loss, to make room for a still lower price.
            lowest_price = np.minimum(self._price(ctx, gate.series, gate.periods), 0.0)
        support = ctx.project.support
        if support is not None and support.paid_when_negative:
            lowest_price = None
        self._auctions.send(ctx, gate, nearest_lots(trade_mw, gate.lot_mw), lowest_price)

    def finish(self, ctx: Context) -> None:
        hours = {name: float(ctx.memory[f"{name}_h"][0]) for name in ("matched", "over", "under")}
        ctx.record("tracking", {f"{n}_share": h / sum(hours.values()) for n, h in hours.items()})

    def _offer_by_rule(self, ctx: Context, gate: Gate, rule: Rule) -> Floats:
        site, periods = self._site, gate.periods
        first_s, length_s = int(periods.start_s[0]), int(periods.end_s[0] - periods.start_s[0])
        sample_s = math.gcd(60 * self.sample_minutes, length_s)
        samples = Periods.between(first_s, int(periods.end_s[-1]) + sample_s, sample_s)
        offer_mw = firm_mw(rule, forecast_site(ctx, site, samples).surplus_mw, length_s // sample_s)
        sunny_mw = offer_mw.clip(0)
        if self.soc_end_of_day is not None and sunny_mw.any() and site.has_battery:
            excess_mwh = self._expected_mwh(ctx, first_s) - self.soc_end_of_day * ctx.capacity_mwh
            offer_mw = offer_mw + sunny_mw * max(excess_mwh / (sunny_mw @ periods.hours), -1.0)
        limits = ctx.project.limits(periods)
        inverter_mw = math.inf if site.has_wind else ctx.project.inverter_mw
        return offer_mw.clip(-limits.import_mw, np.minimum(limits.export_mw, inverter_mw))

    def _expected_mwh(self, ctx: Context, time_s: int) -> float:
        """What will be stored by then, if the battery covers every gap without loss."""
        next_slot_s = math.ceil(ctx.now_s / SLOT_S) * SLOT_S
        slots = Periods.between(max(next_slot_s, ctx.start_s), time_s)
        if not len(slots):
            return ctx.stored_mwh
        surplus_mw = forecast_site(ctx, self._site, slots).surplus_mw
        gained_mwh = (surplus_mw - self._auctions.position_mw(ctx, slots)).sum() * SLOT_H
        storage = ctx.storage()
        return float(np.clip(ctx.stored_mwh + gained_mwh, storage.min_mwh, storage.max_mwh))

    def _trade_by_lp(self, ctx: Context, gate: Gate) -> Floats:
        site, first_s = self._site, max(ctx.now_s - ctx.now_s % SLOT_S, ctx.start_s)
        last_s = math.ceil(ctx.now_s / HOUR_S + self.horizon_hours) * HOUR_S
        slots = Periods.between(first_s, min(max(last_s, gate.periods.end_s[-1]), ctx.end_s))
        price = self._price(ctx, "day_ahead", slots)
        product, fee = np.full(len(slots), -1), np.zeros(len(slots))
        for number, chance in enumerate(self._auctions.next_chances(gate, slots)):
            product[chance.slots] = number * len(slots) + chance.products
            fee[chance.slots] = chance.gate.fee_eur_per_mwh
            if chance.gate.series != "day_ahead":
                offered = self._price(ctx, chance.gate.series, chance.gate.periods)
                price[chance.slots] = offered[chance.products]
        if not self._fits_the_lp(ctx, slots, price):
            return self._trade_by_planner(ctx, gate, slots, price, product, fee)
        outlook = forecast_site(ctx, site, slots)
        connection = Connection(
            *outlook,
            export_limit_mw=site.export_limit_mw,
            import_limit_mw=site.import_limit_mw,
            charge_only_from_pv=site.charge_only_from_pv,
            curtail=self.curtail,
        )
        if self.curtail and site.charge_only_from_pv:
            # A sale with a limit of zero cannot lose, so it is worth offering at any forecast.
            price = np.where(product >= 0, np.maximum(price, 2 * fee + 0.01), price)
        position_mw = self._auctions.position_mw(ctx, slots)
        offers = Offers(product, price, *self._imbalance_prices(price), position_mw, fee)
        plan = Firming(
            ctx.storage(self.wear_eur_per_mwh),
            SLOT_H,
            connection,
            offers,
            start_mwh=ctx.stored_mwh,
            leftover_eur_per_mwh=self._leftover_value(ctx, price),
        ).solve()
        return plan.trade_mw[slots.start_s.searchsorted(gate.periods.start_s)]

    def _fits_the_lp(self, ctx: Context, slots: Periods, price: Floats) -> bool:
        """The thesis's LP firms the quarter-hours within a product, which the planner cannot.

        But of the project's terms it knows only fixed limits. And if it may buy at a negative
        price, it burns energy by charging while it discharges.
        """
        project, site, limits = ctx.project, self._site, ctx.project.limits(slots)
        return bool(
            not (project.has_charges or project.support or site.tariff.demand_eur_per_mw)
            and project.inverter_mw == project.ramp_mw_per_minute == math.inf
            and not any(project.min_power_mw)
            and (site.charge_only_from_pv or price.min() >= 0)
            and (limits.import_mw == site.import_limit_mw).all()
            and (limits.export_mw == site.export_limit_mw).all()
            and (limits.discharge_mw == ctx.storage().discharge_mw).all()
        )

    def _trade_by_planner(
        self, ctx: Context, gate: Gate, slots: Periods, price: Floats, product: Ints, fee: Floats
    ) -> Floats:
        """Plan with one step for each product that is still open."""
        firsts = np.flatnonzero((np.diff(product, prepend=-1) != 0) | (product < 0))
        steps = Periods(slots.start_s[firsts], np.r_[slots.start_s[firsts[1:]], slots.end_s[-1]])
        price = np.add.reduceat(price, firsts) / np.diff(firsts, append=len(slots))
        offered = steps.start_s.searchsorted(gate.periods.start_s)
        plan, _ = self._plan(ctx, steps, price, product[firsts] >= 0, offered[-1] + 1, fee[firsts])
        assert plan.meter_mw is not None
        return plan.meter_mw[offered] - self._auctions.position_mw(ctx, gate.periods)

    def _dispatch(self, ctx: Context) -> None:
        """Plan anew from the measured state. What can still be traded earns the market price."""
        slots = ctx.upcoming(self.horizon_hours)
        is_open = self._auctions.still_open(ctx.now_s, slots)
        price = self._price(ctx, "day_ahead", slots)
        plan, balancing_mw = self._plan(ctx, slots, price, is_open)
        follow_plan(ctx, plan.power_mw[0], balancing_mw[0])
        if plan.end_mw is not None:
            ctx.steer(*self._path.adopt(slots[:1], plan.power_mw, plan.end_mw))
        if self.curtail and plan.power_mw[0] > 0 and plan.meter_mw is not None:
            # To make room, the battery may take the PV's place on a full connection.
            limit_mw = ctx.project.limits(slots[:1]).export_mw[0]
            if plan.meter_mw[0] >= limit_mw and price[0] >= 0:
                ctx.curtail(slots[:1], limit_mw)

    def _plan(
        self,
        ctx: Context,
        slots: Periods,
        price: Floats,
        is_open: Bools,
        decided: int = 1,
        fee: Floats | float = 0.0,
    ) -> tuple[Plan, Floats]:
        """The plan, and the battery power that would leave no imbalance."""
        outlook, support = forecast_site(ctx, self._site, slots), support_eur_per_mwh(ctx, slots)
        position_mw = self._auctions.position_mw(ctx, slots)
        surplus, shortfall = self._imbalance_prices(price)
        if self.curtail:  # At a negative price it curtails to its position, and seeks no imbalance.
            shortfall = np.maximum(shortfall, self.shortfall_premium_eur_per_mwh - support)
            surplus = np.where(price + support < 0, -_PROHIBITIVE_EUR_PER_MWH, surplus)
        sell = np.where(is_open, price - fee, surplus)
        buy = np.where(is_open, price + fee, shortfall)
        cash = CashCurve.kinked(position_mw, buy, sell)
        if ctx.project.has_charges:
            cash += CashCurve.kinked(0.0, ctx.project.charges(slots).grid_fee, 0.0)
        balancing_mw = position_mw - outlook.surplus_mw
        solve = partial(
            self._planner.plan,
            ctx.storage(self.wear_eur_per_mwh),
            slots.hours,
            np.zeros(len(slots)),
            start_mwh=ctx.stored_mwh,
            position_mw=balancing_mw,
            leftover_eur_per_mwh=self._leftover_value(ctx, price),
        )
        meter = site_meter(ctx, slots, outlook, cash, support, self.curtail)
        terms, ramp = battery_terms(ctx, slots, decided), self._path.ramp(slots, decided)
        return plan_site(solve, meter, terms, ramp), balancing_mw

    def _limit_export(self, ctx: Context) -> None:
        slots = ctx.upcoming(1)
        if self._method == "minimum":
            return ctx.limit_export(slots, ctx.position(slots).clip(0))
        spills = ctx.data.values("day_ahead", slots) + support_eur_per_mwh(ctx, slots) < 0
        if spills.any():
            ctx.curtail(slots[spills], ctx.position(slots[spills]))

    def _price(self, ctx: Context, series: str, periods: Periods) -> Floats:
        price = ctx.forecast(series, periods)
        if (unknown := np.isnan(price)).any():
            ctx.note(f"Where '{series}' had no forecast, the plan took the mean of the rest.")
            price[unknown] = 0.0 if unknown.all() else price[~unknown].mean()
        return price

    def _imbalance_prices(self, price: Floats) -> tuple[Floats, Floats]:
        return price - self.surplus_discount_eur_per_mwh, price + self.shortfall_premium_eur_per_mwh

    def _leftover_value(self, ctx: Context, price: Floats) -> float:
        if self.leftover_eur_per_mwh is not None:
            return self.leftover_eur_per_mwh
        return max(price.mean() - self.wear_eur_per_mwh, 0) * ctx.storage().discharge_efficiency
