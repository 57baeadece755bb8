"""Sell aFRR or mFRR: capacity where the data has its prices, and balancing energy."""

import math
from functools import partial
from typing import Literal

import numpy as np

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
    ReserveTerms,
    Strategy,
)
from backtest.planning import to_grid_side, to_lots

from .calls import CallMargins
from .capacity_bids import price_ladder
from .recharge import VENUE, before_each_product

_SIDES = ("up", "down")
_SOLD_SHARE_OF_ENERGY = 0.8  # The rest is room for the charge to move in.


class Afrr(Strategy):
    """Bids capacity for the best expected pay, and energy around the day-ahead price."""

    markets: tuple[Literal["afrr"]] | tuple[Literal["mfrr"]] = ("afrr",)
    """The reserve to sell: `["afrr"]` or `["mfrr"]`. Recharge trades need no entry."""
    sell_capacity: bool = True
    """Bid in the capacity auctions, if the dataset has their prices. Otherwise bid energy only."""
    up_mw: NonNegative | None = None
    """The upward reserve to offer. By default, the most that fits when both ways are equal."""
    down_mw: NonNegative | None = None
    """The downward reserve to offer."""
    bid_eur_per_mw_h: NonNegative | None = None
    """A fixed capacity bid. By default, the one with the best expected margin."""
    margin_eur_per_mwh: NonNegative = 25.0
    """Upward energy is bid this far above the cost of recharging at the day-ahead price, and
    downward energy this far below what selling it again would earn."""
    charge_shift_eur_per_mwh: NonNegative = 25.0
    """Both energy bids rise by this much when the battery is empty, and fall when it is full."""
    count_recharging: bool = True
    """Put the losses of recharging into energy bids, and what calls have lately earned beyond that
    cost into capacity bids."""
    recharge_dead_band: Fraction = 0.4
    """The share of the charge band, around its middle, in which no recharge is traded."""

    def start(self, ctx: Context) -> None:
        self._has_battery = ctx.site is None or ctx.site.has_battery
        if not self._has_battery:  # The site's baseline.
            return
        assert ctx.reserves is not None
        self._reserves, market = ctx.reserves, self.markets[0]
        self._venue = {side: f"{market}_{side}" for side in _SIDES}
        self._sells_capacity = self.sell_capacity and self._venue["up"] in ctx.reserves.venues
        is_activated = market in ctx.reserves.activation_series
        if not (self._sells_capacity or is_activated):
            raise BacktestError(
                f"Energy bids need the series '{market}_activation' for these dates. Add it, or "
                "set strategy.sell_capacity = true."
            )
        self._size_mw = self._sizes_mw(ctx)
        self._offered_mw = {s: np.zeros((ctx.end_s - ctx.start_s) // SLOT_S) for s in _SIDES}
        if is_activated:
            self._wake_to_bid(ctx, ctx.start_s)
        self._held_until_s, self._margins = 0, CallMargins()
        before_each_product(ctx, self._recharge)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if not self._has_battery:
            return
        side = gate.venue.partition("_")[2]
        if not (self._sells_capacity and self._size_mw[side]):
            return
        terms = self._reserves.terms(gate.venue, gate.periods.start_s[0])
        mw = self._reserves.room_mw(gate.venue, gate.periods)
        if mw.min() < self._size_mw[side] - 1e-6:
            ctx.note("The aged battery qualified for less reserve than was to be sold.", "warning")
        mw = mw.clip(max=self._size_mw[side])
        mw[mw < max(terms.min_mw, terms.lot_mw) - 1e-6] = 0.0
        bid = self._capacity_bid(ctx, gate, terms)
        if np.isnan(bid).any():
            ctx.note("With no forecast of its price, some capacity was not bid.")
        ctx.order(gate.venue, gate.periods, np.where(np.isnan(bid), 0.0, mw), np.nan_to_num(bid))

    def _capacity_bid(self, ctx: Context, gate: Gate, terms: ReserveTerms) -> Floats:
        """The sale's only cost is that of recharging, less what the calls pay."""
        if self.bid_eur_per_mw_h is not None:
            return np.full(len(gate.periods), self.bid_eur_per_mw_h)
        costs = -self._margins.expected(ctx, gate.venue, gate.periods, terms)
        costs *= self.count_recharging
        if not terms.pay_as_bid:
            return costs.clip(0)
        ladder = price_ladder(ctx, gate.series, gate.periods, terms)
        return np.where(ladder.is_known, ladder.best_bids(costs)[0].clip(0), np.nan)

    def _sizes_mw(self, ctx: Context) -> dict[str, float]:
        suffix = "" if self._sells_capacity else "_energy"
        up, down = (self._reserves.terms(self._venue[s] + suffix, ctx.start_s) for s in _SIDES)
        storage = ctx.storage()
        window_mwh, spare = storage.max_mwh - storage.min_mwh, up.recharge_mw_per_mw
        even_mw = min(storage.charge_mw, storage.discharge_mw)
        if self._sells_capacity:
            by_energy_mw = (
                _SOLD_SHARE_OF_ENERGY * window_mwh / (up.up_hours + down.down_hours or 1e-9)
            )
            even_mw = min(even_mw / (1 + spare), by_energy_mw)
        even_mw = _in_lots(even_mw, up.lot_mw) or even_mw
        up_mw, down_mw = (even_mw if mw is None else mw for mw in (self.up_mw, self.down_mw))
        least_mw = max(up.min_mw, up.lot_mw)
        if not (up_mw or down_mw) or any(0 < mw < least_mw for mw in (up_mw, down_mw)):
            raise BacktestError(
                f"The smallest bid is {least_mw:g} MW, and this battery would offer {up_mw:.3g} "
                f"MW up and {down_mw:.3g} MW down. Set trading.pooled = true to bid less, in a "
                "pool."
            )
        spare *= self._sells_capacity
        held_mwh = (up_mw * up.up_hours + down_mw * down.down_hours) * self._sells_capacity
        # A battery that is too small only for its age bids less, which each gate reports.
        new_mwh = window_mwh * max(ctx.battery.energy_mwh / ctx.capacity_mwh, 1.0)
        needs = (
            (up_mw + spare * down_mw, storage.discharge_mw, "MW of discharge power"),
            (down_mw + spare * up_mw, storage.charge_mw, "MW of charge power"),
            (held_mwh, new_mwh, "MWh"),
        )
        for needed, has, unit in needs:
            if needed > has + 1e-6:
                raise BacktestError(
                    f"{up_mw:g} MW up and {down_mw:g} MW down need {needed:.3g} {unit}, and the "
                    f"battery has {has:.3g}. Lower strategy.up_mw and strategy.down_mw."
                )
        return {"up": up_mw, "down": down_mw}

    def _wake_to_bid(self, ctx: Context, delivery_s: int) -> None:
        if delivery_s < ctx.end_s:
            terms = self._reserves.terms(f"{self._venue['up']}_energy", delivery_s)
            product = Periods(np.array([terms.start_s]), np.array([terms.end_s]))
            bid = partial(self._bid_energy, product=product, terms=terms)
            ctx.at(max(terms.gate_s, ctx.now_s), bid)

    def _bid_energy(self, ctx: Context, product: Periods, terms: ReserveTerms) -> None:
        self._wake_to_bid(ctx, terms.end_s)
        storage, held = ctx.storage(), self._reserves.held(product)
        stored_mwh = ctx.expected_mwh(terms.start_s)
        fullness = (stored_mwh - storage.min_mwh) / (storage.max_mwh - storage.min_mwh)
        reference = ctx.forecast("day_ahead", product)[0]
        if math.isnan(reference):
            return ctx.note("With no day-ahead price or forecast, no energy was bid.")
        reference += self.charge_shift_eur_per_mwh * (1 - 2 * fullness)
        extremes_mwh = stored_mwh, ctx.stored_mwh
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        round_trip = math.prod(efficiencies) if self.count_recharging else 1.0
        usable_mwh = {
            "up": to_grid_side(min(extremes_mwh) - storage.min_mwh, efficiencies),
            "down": -to_grid_side(max(extremes_mwh) - storage.max_mwh, efficiencies),
        }
        now, first, stop = (
            max(time_s - ctx.start_s, 0) // SLOT_S
            for time_s in (ctx.now_s, terms.start_s, terms.end_s)
        )
        for side, sold_mw, sign in (("up", held.up_mw[0], 1), ("down", held.down_mw[0], -1)):
            # Beyond what is sold, offer only what would last if every open bid were called.
            open_mwh = self._offered_mw[side][now:first].sum() * SLOT_S / HOUR_S
            lasting_mw = (usable_mwh[side] - open_mwh) / product.hours[0]
            free_mw = _in_lots(min(self._size_mw[side], lasting_mw), terms.lot_mw)
            is_free = free_mw >= max(terms.min_mw, 1e-3) and terms.free_bids
            mw = self._offered_mw[side][first:stop] = max(sold_mw, free_mw * is_free)
            price = reference / round_trip**sign + sign * self.margin_eur_per_mwh
            ctx.order(f"{self._venue[side]}_energy", product, mw, price)

    def _recharge(self, ctx: Context, product: Periods, lead_s: int, lot_mw: float) -> None:
        """Trade the charge back into the middle part of the band of the coming hours."""
        delivery_s, period_s = int(product.start_s[0]), int(product.end_s[0] - product.start_s[0])
        if delivery_s >= self._held_until_s:
            self._held_until_s = delivery_s + 4 * HOUR_S
            self._held = self._reserves.held(Periods.between(delivery_s, delivery_s + 6 * HOUR_S))
        row = (delivery_s - self._held_until_s + 4 * HOUR_S) // SLOT_S
        held, ahead = self._held, slice(row, row + 2 * HOUR_S // SLOT_S)
        if not (held.up_mw[ahead].any() or held.down_mw[ahead].any()):
            return
        low_mwh, high_mwh = held.min_mwh[ahead].max(), held.max_mwh[ahead].min()
        excess_mwh = ctx.expected_mwh(delivery_s) - (low_mwh + high_mwh) / 2
        beyond_mwh = abs(excess_mwh) - self.recharge_dead_band * max(high_mwh - low_mwh, 0.0) / 2
        if beyond_mwh <= 0:
            return
        storage, slot = ctx.storage(), (delivery_s - ctx.start_s) // SLOT_S
        if excess_mwh > 0:
            side, power_mw, held_mw = "up", storage.discharge_mw, held.up_mw
        else:
            side, power_mw, held_mw = "down", storage.charge_mw, held.down_mw
        count = period_s // SLOT_S
        spare_mw = power_mw - max(*held_mw[row:][:count], *self._offered_mw[side][slot:][:count])
        mw = _in_lots(min(beyond_mwh * HOUR_S / period_s + lot_mw / 2, spare_mw), lot_mw)
        if mw > 1e-3:
            ctx.order(VENUE, product, math.copysign(mw, excess_mwh))


def _in_lots(mw: float, lot_mw: float) -> float:
    return float(to_lots(mw, lot_mw)) if mw > 0 else 0.0
