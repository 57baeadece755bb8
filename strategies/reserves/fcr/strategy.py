"""Sell FCR, and keep the charge in its band with intraday trades (Engels 2020, section 3.2.4)."""

import math
from typing import Annotated, Any, ClassVar, Literal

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
    Positive,
    ReservesView,
    Strategy,
)
from backtest.planning import to_lots

from ..recharge import VENUE, before_each_product
from .control import STEERING, droop, recharge_mw, sampled_day
from .prices import Cheapness


class Fcr(Strategy):
    """Bids in every FCR auction, and decides one recharge trade for each intraday product."""

    sampler: ClassVar[Any] = sampled_day
    """Droop and recharge in one controller, for tuning on sampled days."""

    markets: tuple[Literal["fcr"] | str, ...] = ("fcr",)
    """The reserve to sell: FCR, or another single product that follows the frequency. Recharge
    trades need no entry."""
    capacity_mw: Positive | None = None
    """The FCR to sell. By default, all that the battery qualifies for."""
    bid_eur_per_mw_h: NonNegative | None = None
    """The lowest price to accept. Where bids are paid their own price, the default is
    `bid_share` of the forecast."""
    bid_share: Positive = 0.9
    """In a pay-as-bid auction with no `bid_eur_per_mw_h`, this share of the forecast is bid."""
    recharge: Literal["proportional", "price_aware"] = "proportional"
    """`price_aware` raises the target in cheap hours and lowers it in dear ones."""
    soc_target: Fraction | None = None
    """The state of charge to return to. By default, the middle of the charge band."""
    gain: NonNegative = 2.0
    """Recharge power, in rated powers, for each unit of charge beyond the dead band. A product
    that is longer than a quarter-hour trades the same energy."""
    soc_dead_band: Fraction = 0.2
    """The full width of the range around the target in which nothing is traded."""
    overdelivery: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """The share delivered on top whenever that moves the charge towards the target."""
    dead_band_mode: Literal["idle", "follow", "steer"] = "idle"
    """Within the dead band: do nothing, follow the curve, or follow it only towards the target."""
    price_swing: Fraction = 0.3
    """`price_aware` moves the target by up to this share of the way to the band's edge."""

    def start(self, ctx: Context) -> None:
        self._has_battery = ctx.site is None or ctx.site.has_battery
        if not self._has_battery:  # The site's baseline.
            return
        self._reserves, self._cheapness = _one_frequency_product(ctx, self.markets), Cheapness()
        terms = self._reserves.terms(self._reserves.venues[0], ctx.start_s)
        least_mw = max(terms.min_mw, terms.lot_mw, 1e-6)
        wanted_mw = self.capacity_mw or least_mw
        if wanted_mw < least_mw:
            raise BacktestError(
                f"strategy.capacity_mw = {wanted_mw:g}, but the smallest FCR bid is {least_mw:g} "
                "MW. Set trading.pooled = true to bid less, as part of a pool."
            )
        if wanted_mw > terms.max_mw + 1e-6:
            self._fall_short(ctx, wanted_mw)
        mw = min(self.capacity_mw or math.inf, terms.max_mw)
        mw = to_lots(mw, terms.lot_mw)
        storage = ctx.storage()
        soc_low = (storage.min_mwh + terms.up_hours * mw) / ctx.capacity_mwh
        soc_high = (storage.max_mwh - terms.down_hours * mw) / ctx.capacity_mwh
        self._target = (soc_low + soc_high) / 2 if self.soc_target is None else self.soc_target
        self._half_band = max(min(self._target - soc_low, soc_high - self._target), 0.0)
        self._power_mw = min(storage.charge_mw, storage.discharge_mw)
        self._spare_to_sell_mw = self._power_mw - mw * (terms.directions != "down")
        self._spare_to_buy_mw = self._power_mw - mw * (terms.directions != "up")
        ctx.control(droop, self.controller_settings(self._target))
        before_each_product(ctx, self._recharge)

    def controller_settings(self, soc_target: float) -> dict[str, float]:
        return {
            "soc_target": soc_target,
            "overdelivery": self.overdelivery,
            "dead_band_mode": STEERING.index(self.dead_band_mode),
        }

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if not self._has_battery:
            return
        terms = self._reserves.terms(gate.venue, gate.periods.start_s[0])
        mw: Any = min(self.capacity_mw or math.inf, terms.max_mw)
        if mw < (self.capacity_mw or max(terms.min_mw, terms.lot_mw)) - 1e-6:
            ctx.note("The aged battery qualified for less FCR than was to be sold.", "warning")
            if mw < max(terms.min_mw, terms.lot_mw):
                return
        if ctx.project.has_limits:
            mw = self._within_limits(ctx, gate, mw, max(terms.min_mw, terms.lot_mw))
        if self.bid_eur_per_mw_h is not None or not terms.pay_as_bid:
            return ctx.order(gate.venue, gate.periods, mw, self.bid_eur_per_mw_h)
        if terms.fixed_price is not None:
            return ctx.order(gate.venue, gate.periods, mw, terms.fixed_price)
        bid = self.bid_share * ctx.forecast(gate.series, gate.periods, terms.price_column)
        if np.isnan(bid).any():
            ctx.note("With no forecast of its price, FCR was not bid.")
        ctx.order(gate.venue, gate.periods, np.where(np.isnan(bid), 0, mw), np.nan_to_num(bid))

    def _within_limits(self, ctx: Context, gate: Gate, mw: float, least_mw: float) -> Floats:
        room_mw = self._reserves.room_mw(gate.venue, gate.periods)
        if room_mw.min() < mw - 1e-6:
            ctx.note("Outages or the connection left room for less FCR in some blocks.")
        return np.where(room_mw < max(least_mw - 1e-6, 1e-6), 0.0, np.minimum(room_mw, mw))

    def _fall_short(self, ctx: Context, wanted_mw: float) -> None:
        terms = self._reserves.terms(self._reserves.venues[0], ctx.start_s)
        if ctx.capacity_mwh < ctx.battery.energy_mwh * (1 - 1e-9):
            return  # Only its age is against it, which each gate reports.
        pool = "" if ctx.trading.pooled else " Less than 1 MW needs trading.pooled = true."
        raise BacktestError(
            f"The battery qualifies for {terms.max_mw:.3f} MW of FCR, not {wanted_mw:g}: each MW "
            f"needs {max(terms.up_mw_per_mw, terms.down_mw_per_mw):g} MW of power and "
            f"{terms.up_hours + terms.down_hours:.2f} MWh of energy. Lower strategy.capacity_mw or "
            f"enlarge the battery.{pool}"
        )

    def _recharge(self, ctx: Context, product: Periods, lead_s: int, lot_mw: float) -> None:
        delivery_s = int(product.start_s[0])
        excess = ctx.soc - self._target
        if self.recharge == "price_aware":
            excess -= self.price_swing * self._half_band * self._cheapness.at(ctx, delivery_s)
        if lead_s >= SLOT_S:  # Trades that have not begun would otherwise be made again.
            pending = Periods.between(delivery_s - lead_s // SLOT_S * SLOT_S, delivery_s)
            excess -= ctx.position(pending).sum() * SLOT_S / HOUR_S / ctx.capacity_mwh
        gain_mw = self.gain * self._power_mw * SLOT_S / (int(product.end_s[0]) - delivery_s)
        spare_mw = self._spare_to_sell_mw if excess > 0 else self._spare_to_buy_mw
        if ctx.project.has_limits:
            limits, held = ctx.project.limits(product), self._reserves.held(product)
            sell_mw = np.minimum(limits.discharge_mw, limits.export_mw) - held.up_mw
            buy_mw = np.minimum(limits.charge_mw, limits.import_mw) - held.down_mw
            spare_mw = max(float((sell_mw if excess > 0 else buy_mw)[0]), 0.0)
        if mw := recharge_mw(excess, gain_mw, self.soc_dead_band, lot_mw, spare_mw):
            ctx.order(VENUE, product, mw)


def _one_frequency_product(ctx: Context, markets: tuple[str, ...]) -> ReservesView:
    reserves = ctx.reserves
    if reserves is None or len(markets) != 1 or len(reserves.venues) != 1:
        raise BacktestError(
            "The fcr strategy sells one product that follows the frequency, such as "
            'strategy.markets = ["fcr"]. For several products or other markets, use mpc.'
        )
    return reserves
