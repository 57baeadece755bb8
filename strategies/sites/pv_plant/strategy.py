"""A PV plant that sells constant power per product (Saez de Ibarra 2016)."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from backtest import (
    HOUR_S,
    SLOT_H,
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
from backtest.planning import Connection, Firming, Offers, Planner

from ..outlook import (
    battery_limits_mw,
    follow_plan,
    forecast_site,
    nearest_lots,
    trading_site,
)
from .auctions import Auctions
from .rules import Rule, firm_mw
from .tracking import track_position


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
    wear_eur_per_mwh: NonNegative = 0.0
    """LP: a cost per MWh discharged. It steers the plan, and is not cash."""

    def start(self, ctx: Context) -> None:
        self._site = trading_site(ctx, "pv_plant")
        self._auctions, self._planner = Auctions(ctx), Planner()
        if self.method == "minimum" and self._site.has_battery:
            raise BacktestError(
                'method = "minimum" needs no battery. Set site.has_battery = false.'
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
        lowest_price = 0.0 if self.curtail else None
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
        return offer_mw.clip(-site.import_limit_mw, site.export_limit_mw)

    def _expected_mwh(self, ctx: Context, time_s: int) -> float:
        """What will be stored by then, if the battery covers every gap without loss."""
        slots = Periods.between(max(ctx.now_s - ctx.now_s % -SLOT_S, ctx.start_s), time_s)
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

    def _dispatch(self, ctx: Context) -> None:
        """Plan anew from the measured state. What can still be traded earns the market price."""
        slots = ctx.upcoming(self.horizon_hours)
        outlook, price = forecast_site(ctx, self._site, slots), self._price(ctx, "day_ahead", slots)
        is_open = self._auctions.still_open(ctx.now_s, slots)
        sell, buy = (np.where(is_open, price, side) for side in self._imbalance_prices(price))
        if self.curtail:  # Spilling is free.
            sell, buy = sell.clip(0), buy.clip(0)
        balancing_mw = self._auctions.position_mw(ctx, slots) - outlook.surplus_mw
        min_mw, max_mw = battery_limits_mw(self._site, outlook)
        plan = self._planner.plan(
            ctx.storage(self.wear_eur_per_mwh),
            SLOT_H,
            sell,
            buy,
            start_mwh=ctx.stored_mwh,
            position_mw=balancing_mw,
            min_mw=min_mw,
            max_mw=max_mw,
            leftover_eur_per_mwh=self._leftover_value(ctx, price),
        )
        follow_plan(ctx, plan.power_mw[0], balancing_mw[0])

    def _limit_export(self, ctx: Context) -> None:
        slots = ctx.upcoming(1)
        spills = (ctx.data.values("day_ahead", slots) < 0) | (self._method == "minimum")
        if spills.any():
            ctx.limit_export(slots[spills], ctx.position(slots[spills]).clip(0))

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
