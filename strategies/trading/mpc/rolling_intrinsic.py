"""Rolling intrinsic: on an order book, re-trade every open product whenever that pays.

It needs no forecast. Each set of orders leads from one deliverable schedule to another.
"""

import math
from dataclasses import replace

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_S, Context, Floats, Periods
from backtest.planning import Plan

from .horizon import PROHIBITIVE_EUR_PER_MWH, Horizon
from .outlook import CONTINUOUS, Outlook
from .quotes import Quotes
from .trades import Trade, breach_mwh, power_after_mw, room_mw, slots_of, value_eur, with_pending

_LONGER_PRODUCTS_S = (2 * SLOT_S, HOUR_S)
_LEAST_GAIN_EUR = 0.01
_LONGEST_AUCTION_S = 3 * HOUR_S


class BookTrader:
    def __init__(self, outlook: Outlook, ctx: Context) -> None:
        self._outlook, self._horizon_s = outlook, round(outlook.settings.horizon_hours * HOUR_S)
        self._lead_s = max(ctx.terms(CONTINUOUS, day_s).lead_s for day_s in ctx.midnights_s[:-1])
        self._auctions = [gate for gate in ctx.gates if gate.market in ("day_ahead", "intraday")]
        self._auctions_s = np.array([gate.time_s for gate in self._auctions], np.int64)
        self._filled_s = 0

    def start(self, ctx: Context) -> None:
        every_s = MINUTE_S * self._outlook.settings.react_minutes
        ctx.every(every_s, self._trade, -self._lead_s)
        for time_s in range(ctx.start_s - self._lead_s - every_s, ctx.now_s, -every_s):
            ctx.at(time_s, self._trade)  # The first day's products open on its eve.

    def _trade(self, ctx: Context) -> None:
        if ctx.now_s < self._filled_s or not (products := self._open_products(ctx)):
            return
        shortest = next(quotes for quotes in products if quotes.is_quoted.any())
        if self._outlook.project.is_metered:
            trades = [self._for_a_meter(ctx, shortest)]
        elif math.isfinite(ctx.project.ramp_mw_per_minute):
            trades = self._under_a_ramp(ctx, products[0], shortest)
        else:
            trades = self._best_trades(ctx, products[0], products[1:])
        for quotes, mw in trades:
            ctx.order(CONTINUOUS, quotes.periods, mw, quotes.limit_prices(mw))
        if any(mw.any() for _, mw in trades):
            ctx.cancel(CONTINUOUS)  # What does not fill at once is planned anew.
            self._filled_s = ctx.now_s + ctx.trading.latency_s

    def _open_products(self, ctx: Context) -> list[Quotes]:
        """The quarter-hours as far as anything is quoted, then the longer products with quotes."""
        first_s = max(math.ceil((ctx.now_s + self._lead_s) / SLOT_S) * SLOT_S, ctx.start_s)
        stop_s = min(first_s + self._horizon_s, ctx.end_s, self._awaited_from_s(ctx))
        margin, products = self._outlook.settings.margin_eur_per_mwh, []
        for length_s in (SLOT_S, *_LONGER_PRODUCTS_S):
            edges_s = math.ceil(first_s / length_s) * length_s, stop_s - stop_s % length_s
            if len(periods := Periods.between(*edges_s, length_s)):
                products.append(Quotes.of(ctx, periods, margin))
        ends_s = [q.periods.end_s[q.is_quoted][-1] for q in products if q.is_quoted.any()]
        kept = [products[0], *(q for q in products[1:] if q.is_quoted.any())] if ends_s else []
        return [quotes.until(max(ends_s)) for quotes in kept]

    def _awaited_from_s(self, ctx: Context) -> int:
        """Where the periods begin whose position an auction is about to change."""
        recent_s = ctx.now_s - _LONGEST_AUCTION_S, ctx.now_s
        recent = self._auctions[slice(*self._auctions_s.searchsorted(recent_s, "right"))]
        awaited = (g for g in recent if np.isnan(ctx.data.values(g.series, g.periods[:1])[0]))
        return min((int(gate.periods.start_s[0]) for gate in awaited), default=ctx.end_s)

    def _horizon(self, ctx: Context, quotes: Quotes, recharging: bool = False) -> Horizon:
        periods, outlook = quotes.periods, self._outlook
        start_mwh, end_s = ctx.expected_mwh(int(periods.start_s[0])), int(periods.end_s[-1])
        horizon = outlook.horizon(periods, quotes.best_prices, start_mwh, recharging)
        horizon.impact = quotes.depth_cost(horizon.position_mw)
        later = Periods.between(end_s, min(end_s + 48 * HOUR_S, ctx.end_s))
        is_promised = self._awaited_from_s(ctx) < ctx.end_s or ctx.position(later).any()
        if is_promised and not recharging:  # Later trades count on this energy.
            horizon.pin_energy(np.array([-1]), ctx.expected_mwh(end_s))
        return horizon

    def _best_trades(self, ctx: Context, slots: Quotes, longer: list[Quotes]) -> list[Trade]:
        """Quarter-hours alone, or longer products with the quarter-hours that complete them."""
        horizon = self._horizon(ctx, slots)
        if self._outlook.settings.leftover_eur_per_mwh is None:
            shortest = next(quotes for quotes in (slots, *longer) if quotes.is_quoted.any())
            priced = replace(horizon, sell_price=shortest.best_prices[0])
            horizon.leftover_eur_per_mwh = priced.mean_worth()
        choices = [[self._planned(horizon, slots)]]
        firsts = [self._planned(self._coarse(ctx, horizon, quotes), quotes) for quotes in longer]
        if slots.is_quoted.any():
            firsts += [self._as_if_divisible(horizon, slots, quotes) for quotes in longer]
        for first in firsts:
            if first.mw.any():
                choices.append([first, self._planned(with_pending(horizon, first, slots), slots)])
        values_eur = [value_eur(horizon, trades, slots.lot_mw) for trades in choices]
        is_better = max(values_eur) > value_eur(horizon, [], slots.lot_mw) + _LEAST_GAIN_EUR
        best = choices[int(np.argmax(values_eur))] if is_better else []
        return self._or_recharge(ctx, horizon, slots, best)

    def _under_a_ramp(self, ctx: Context, slots: Quotes, shortest: Quotes) -> list[Trade]:
        """Trade the shortest product alone, if that pays beside what the ramp would then miss."""
        fine = self._horizon(ctx, slots)
        if self._outlook.settings.leftover_eur_per_mwh is None:
            priced = replace(fine, sell_price=shortest.best_prices[0])
            fine.leftover_eur_per_mwh = priced.mean_worth()
        own = fine if shortest is slots else self._coarse(ctx, fine, shortest)
        self._keep_ramp(ctx, own)
        self._keep_ramp(ctx, fine)
        trades = [self._planned(own, shortest)]
        gain_eur = value_eur(fine, trades, slots.lot_mw) - value_eur(fine, [], slots.lot_mw)
        before, after = (self._nearest_path(fine, power_after_mw(fine, t)) for t in ([], trades))
        # Energy that the ramp misses counts at the dearest quote.
        gain_eur += (after.value_eur - before.value_eur) * np.nanmax(np.abs(shortest.best_prices))
        trades, path = (trades, after) if gain_eur > _LEAST_GAIN_EUR else ([], before)
        self._outlook.steering.follow(ctx, fine, path, path.power_mw)
        return self._or_recharge(ctx, fine, slots, trades)

    def _keep_ramp(self, ctx: Context, horizon: Horizon) -> None:
        """In every step. It need not end at rest if the next product is traded already."""
        count, end_s = len(horizon.periods), int(horizon.periods.end_s[-1])
        self._outlook.steering.limit(horizon, count)
        if horizon.ramp and count > 1 and ctx.position(Periods.between(end_s, end_s + SLOT_S))[0]:
            horizon.ramp = replace(horizon.ramp, steps=count - 1)

    def _nearest_path(self, horizon: Horizon, power_mw: Floats) -> Plan:
        """What can be delivered of a schedule. Its value is minus the MWh that it misses."""
        return self._outlook.planner.plan(
            replace(horizon.storage, wear_eur_per_mwh=0.0),
            horizon.hours,
            np.full(len(power_mw), -1.0),
            1.0,
            start_mwh=horizon.start_mwh,
            position_mw=power_mw,
            min_mw=horizon.min_mw,
            max_mw=horizon.max_mw,
            ramp=horizon.ramp,
        )

    def _or_recharge(
        self, ctx: Context, horizon: Horizon, slots: Quotes, trades: list[Trade]
    ) -> list[Trade]:
        if self._outlook.reserves and breach_mwh(
            horizon, power_after_mw(horizon, trades), slots.lot_mw
        ):
            return self._recharge(ctx, slots) or trades
        return trades

    def _planned(self, horizon: Horizon, quotes: Quotes) -> Trade:
        if not quotes.is_quoted.any():
            return Trade(quotes, np.zeros(len(quotes.periods)))
        plan = horizon.plan(self._outlook.planner, len(quotes.periods))
        wanted_mw = horizon.in_lots(plan, quotes.lot_mw) - horizon.position_mw
        return Trade(quotes, quotes.available_mw(wanted_mw))

    def _coarse(self, ctx: Context, fine: Horizon, quotes: Quotes) -> Horizon:
        horizon = self._horizon(ctx, quotes)
        horizon.leftover_eur_per_mwh = fine.leftover_eur_per_mwh
        horizon.narrow(*(horizon.position_mw + mw for mw in room_mw(fine, quotes.periods)))
        return horizon

    def _as_if_divisible(self, horizon: Horizon, slots: Quotes, longer: Quotes) -> Trade:
        """Plan each quarter-hour on the better product, and trade the mean of the longer one."""
        rows = slots_of(horizon, longer.periods)
        mixed, sells_longer, buys_longer = slots.or_better(longer, rows)
        sell, buy = np.nan_to_num(mixed.best_prices)
        impact = mixed.depth_cost(horizon.position_mw)
        horizon = replace(horizon, sell_price=sell, buy_price=buy, impact=impact)
        mw = horizon.plan(self._outlook.planner).power_mw - horizon.position_mw
        mean_mw = (mw * np.where(mw > 0, sells_longer, buys_longer))[rows].mean(axis=1)
        return Trade(longer, longer.available_mw(mean_mw.clip(*room_mw(horizon, longer.periods))))

    def _recharge(self, ctx: Context, slots: Quotes) -> list[Trade]:
        """Where the reserves' band is out of reach, the next quarter-hour may use their power."""
        horizon = self._horizon(ctx, slots, recharging=True)
        horizon.buy_price = np.full(len(slots.periods), PROHIBITIVE_EUR_PER_MWH)
        horizon.sell_price = -horizon.buy_price
        mw = np.zeros(len(slots.periods))
        mw[0] = horizon.first_trade_mw(horizon.plan(self._outlook.planner, 1), slots.lot_mw)
        return [Trade(slots, mw)] if (mw := slots.available_mw(mw)).any() else []

    def _for_a_meter(self, ctx: Context, quotes: Quotes) -> Trade:
        """The site's own flows and charges are planned with the shortest product that is quoted."""
        horizon, delivery = self._horizon(ctx, quotes), self._outlook.delivery
        self._keep_ramp(ctx, horizon)
        plan = horizon.plan(self._outlook.planner, len(quotes.periods))
        mw = quotes.available_mw(horizon.in_lots(plan, quotes.lot_mw) - horizon.position_mw)
        self._outlook.steering.follow(ctx, horizon, plan, horizon.position_mw + mw)
        if delivery is not None:
            delivery.adopt(ctx, horizon, plan, horizon.position_mw + mw)
        return Trade(quotes, mw)
