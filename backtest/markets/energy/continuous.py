"""Continuous intraday trading, filled at an index. That is a proxy: an index is not a quote."""

import math
from bisect import bisect_right
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, SLOT_S, Floats, Ints, Periods
from backtest.base.settings import NonNegative, Positive, Settings
from backtest.base.spill import spilled
from backtest.compiled import lean_jit
from backtest.markets.desk import Desk, Fill, Order, PriceSteps, Refused, Terms
from backtest.markets.energy.impact import check_price_taking, report_impact, sloped_steps
from backtest.markets.energy.price_range import check_price_range
from backtest.markets.energy.stand_in import note_stand_in, with_stand_in
from backtest.markets.rules.timing import DayTime
from backtest.markets.settlement import Settlement
from backtest.markets.trading import Trading
from backtest.markets.world import World
from backtest.planning.whole_lots import to_lots

INDEX = "intraday_index"


class ContinuousRule(Settings):
    opens: DayTime
    lead_minutes: NonNegativeInt
    period_minutes: Literal[15, 30, 60]
    lot_mw: NonNegative
    fee_eur_per_mwh: NonNegative
    price_floor: float = -9999.0
    price_cap: float = 9999.0
    price_taker_mw: Positive
    """Beyond this volume, a run without price impact gets a banner."""
    slope_eur_per_mwh_per_mw: NonNegative
    """With price impact, each MW worsens the mean price on its side of the book by this much."""
    depth_mw: Positive
    """With price impact, the most that fills in one period."""


def fill_prices(index: Floats, trading: Trading) -> tuple[Floats, Floats]:
    """The prices at which a sale and a purchase fill."""
    return index - trading.slippage_eur_per_mwh, index + trading.slippage_eur_per_mwh


class ContinuousDesk(Desk):
    venue = "intraday_continuous"
    market = "intraday"
    has_book = False

    def __init__(self, world: World) -> None:
        self._world = world
        self._midnights_s = world.midnights_s.tolist()
        rules = [world.rules.on(ContinuousRule, self.venue, day) for day in world.days]
        self._rules, self._terms = rules, [_terms(rule, world.trading) for rule in rules]
        self._opens_s = [
            world.market_time_s(rule.opens, day)
            for rule, day in zip(rules, world.days, strict=True)
        ]
        index = world.realised_by_slot(INDEX)
        self.sell_price, self.buy_price, self.stand_in = with_stand_in(
            world, *map(spilled, fill_prices(index, world.trading))
        )
        self._sold_mw, self._bought_mw = spilled(np.zeros((2, len(index))))
        """By slot, in the first slot of each product."""
        self._impact_eur = 0.0

    def terms(self, time_s: int) -> Terms:
        return self._terms[self._day_index(time_s)]

    def accept(self, order: Order) -> Order:
        if order.limit_price is not None:
            raise BacktestError(
                "A continuous intraday order takes no limit price: comparing it with the index, "
                "which is known only afterwards, would be look-ahead. Leave limit_price out."
            )
        periods = order.periods
        first_s, last_s = int(periods.start_s[0]), int(periods.start_s[-1])
        terms = self.terms(first_s)
        if order.decided_s > first_s - terms.lead_s:
            minutes = terms.lead_s // MINUTE_S
            raise Refused(f"Too late: trading ends {minutes} minutes before delivery.")
        if order.decided_s < self._opens_s[self._day_index(last_s)]:
            raise Refused("Too early: continuous trading for that day had not opened.")
        length_s = terms.period_s
        if not _are_products(periods.start_s, periods.end_s, length_s):
            products = {SLOT_S: "quarter-hours", 2 * SLOT_S: "half-hours"}.get(length_s, "hours")
            raise Refused(f"Continuous orders are for single {products}.")
        if terms.most_mw < math.inf:
            self._cut_to_room(order, terms)
        order.mw = to_lots(order.mw, terms.lot_mw)
        return order

    def _cut_to_room(self, order: Order, terms: Terms) -> None:
        span = self._world.start_s, order.periods.start_s
        if _exceeds(self._sold_mw, self._bought_mw, *span, order.mw, terms.most_mw):
            slots = self._first_slots(order.periods)
            room_mw = terms.most_mw - self._sold_mw[slots] - self._bought_mw[slots]
            limit = "trading.intraday_cap_mw"
            if terms.most_mw != self._world.trading.intraday_cap_mw:
                limit = "the market's depth"
            text = f"Continuous intraday orders were cut to {limit}."
            self._world.notes.add("fallback", text, order.decided_s)
            order.mw = order.mw.clip(-room_mw, room_mw)

    def clear(self, order: Order) -> Fill:
        start_s, first_s = order.periods.start_s, self._world.start_s
        day = self._day_index(int(start_s[0]))
        terms, price = self._terms[day], np.empty(len(start_s))
        count = terms.period_s // SLOT_S
        _look_up(self.sell_price, self.buy_price, first_s, start_s, count, order.mw, price)
        if self._world.trading.price_impact:  # What earlier orders took of the book stays gone.
            slots = self._first_slots(order.periods)
            taken_mw = np.where(order.mw > 0, self._sold_mw[slots], -self._bought_mw[slots])
            worse = self._rules[day].slope_eur_per_mwh_per_mw * (2 * taken_mw + order.mw)
            self._impact_eur += float((order.mw * worse * order.periods.hours).sum())
            price = price - worse
        _count_volume(self._sold_mw, self._bought_mw, first_s, start_s, order.mw)
        return Fill(order.decided_s, order.mw, price, terms.fee_eur_per_mwh)

    def is_last_chance(self, order: Order) -> bool:
        last_s = int(order.periods.start_s[-1])
        terms = self.terms(last_s)
        return last_s - terms.lead_s - order.decided_s < terms.period_s

    def price_steps(self, periods: Periods, most_mw: float) -> PriceSteps | None:
        day = self._day_index(int(periods.start_s[0]))
        slope = self._rules[day].slope_eur_per_mwh_per_mw
        return sloped_steps(slope, min(most_mw, self._terms[day].most_mw), len(periods))

    def settle(self, settlement: Settlement) -> None:
        world = self._world
        if not (traded := self._sold_mw + self._bought_mw > 0).any():
            return
        note_stand_in(world, INDEX, traded & self.stand_in, self.sell_price)
        world.notes.add(
            "warning",
            "Continuous intraday fills are a proxy, not real trades. The strategy fixes its "
            "volume first, and then gets the intraday price index, made worse by "
            f"{world.trading.slippage_eur_per_mwh:g} EUR/MWh of slippage.",
        )
        floor, cap, limit_mw = map(self.by_slot, ("price_floor", "price_cap", "price_taker_mw"))
        check_price_range(world, INDEX, world.realised_by_slot(INDEX), floor, cap)
        if world.trading.price_impact:
            return report_impact(settlement, self.market, self._impact_eur)
        check_price_taking(world, self.venue, np.maximum(self._sold_mw, self._bought_mw), limit_mw)

    def by_slot(self, key: str) -> Floats:
        """One key of the rules, for each slot."""
        values = [getattr(rule, key) for rule in self._rules]
        return np.repeat(values, np.diff(self._world.midnights_s) // SLOT_S)

    def _first_slots(self, periods: Periods) -> Ints:
        return (periods.start_s - self._world.start_s) // SLOT_S

    def _day_index(self, time_s: int) -> int:
        return bisect_right(self._midnights_s, time_s, 1, len(self._terms)) - 1


@lean_jit()
def _are_products(start_s: Ints, end_s: Ints, length_s: int) -> bool:
    for k in range(len(start_s)):
        if start_s[k] % length_s or end_s[k] - start_s[k] != length_s:
            return False
    return len(start_s) > 0


@lean_jit()
def _exceeds(
    sold_mw: Floats, bought_mw: Floats, first_s: int, start_s: Ints, mw: Floats, most_mw: float
) -> bool:
    for k in range(len(start_s)):
        slot = (start_s[k] - first_s) // SLOT_S
        if abs(mw[k]) > most_mw - sold_mw[slot] - bought_mw[slot] + 1e-9:
            return True
    return False


@lean_jit()
def _look_up(
    sell: Floats, buy: Floats, first_s: int, start_s: Ints, count: int, mw: Floats, price: Floats
) -> None:
    """Set `price` to the mean over each product's `count` slots, on the side of its order."""
    for k in range(len(start_s)):
        first, total = (start_s[k] - first_s) // SLOT_S, 0.0
        for slot in range(first, first + count):
            total += sell[slot] if mw[k] > 0 else buy[slot]
        price[k] = total / count


@lean_jit()
def _count_volume(
    sold_mw: Floats, bought_mw: Floats, first_s: int, start_s: Ints, mw: Floats
) -> None:
    for k in range(len(start_s)):
        slot = (start_s[k] - first_s) // SLOT_S
        sold_mw[slot] += max(mw[k], 0.0)
        bought_mw[slot] -= min(mw[k], 0.0)


def _terms(rule: ContinuousRule, trading: Trading) -> Terms:
    most_mw = trading.intraday_cap_mw
    if trading.price_impact:
        most_mw = min(most_mw or math.inf, rule.depth_mw)
    return Terms(
        lead_s=rule.lead_minutes * MINUTE_S,
        lot_mw=0.0 if trading.pooled else rule.lot_mw,
        fee_eur_per_mwh=rule.fee_eur_per_mwh if trading.fees else 0.0,
        period_s=rule.period_minutes * MINUTE_S,
        most_mw=most_mw or math.inf,
    )
