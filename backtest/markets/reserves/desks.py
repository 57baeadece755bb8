"""The venues of the reserves: capacity auctions, and bids for balancing energy."""

import math
from typing import Protocol

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, Floats, Ints, Periods, format_time
from backtest.markets.desk import (
    Desk,
    Fill,
    Gate,
    Order,
    Refused,
    Terms,
    World,
    result_times_s,
)
from backtest.markets.energy.auction import NO_PRICE_POLICY
from backtest.markets.reserves.rules import Auction, Calendar, CapacityRule, FrrRule
from backtest.planning.whole_lots import to_lots

_TOLERANCE_MW = 1e-6


class Qualifier(Protocol):
    def room_mw(self, venue: str, periods: Periods, now_s: int) -> Floats:
        """What the battery may still offer in each period, beside its other reserves."""

    def commit(self, venue: str, auction: Auction) -> None:
        """Take note of what has been won."""


class ReserveDesk(Desk):
    def __init__(self, world: World, calendar: Calendar, product: str) -> None:
        self.market, self.product, self.calendar = calendar.market, product, calendar
        self.commits = f"{product}_mw"
        self._world = world

    def power_held(self, mw: Floats) -> tuple[Floats, Floats]:
        up, down = not self.product.endswith("down"), not self.product.endswith("up")
        return mw * up, mw * down

    def lot_and_minimum_mw(self, rule: CapacityRule) -> tuple[float, float]:
        return (0.0, 0.0) if self._world.trading.pooled else (rule.lot_mw, rule.min_mw)

    def _in_lots(self, mw: Floats, rule: CapacityRule) -> Floats:
        if mw.min() < 0:
            raise Refused("A reserve is offered in positive MW, the downward one too.")
        lot_mw, min_mw = self.lot_and_minimum_mw(rule)
        if (least_mw := max(lot_mw, min_mw)) > mw.min() + _TOLERANCE_MW:
            raise Refused(
                f"The least {self.calendar.label} bid is {least_mw:g} MW. Set trading.pooled = "
                "true to bid less, as part of a pool."
            )
        return to_lots(mw, lot_mw)

    def _slots(self, periods: Periods) -> tuple[Ints, Ints]:
        """The slots of some periods, and the period of each."""
        counts = (periods.end_s - periods.start_s) // SLOT_S
        period = np.repeat(np.arange(len(counts)), counts)
        first = (periods.start_s - self._world.start_s) // SLOT_S - (counts.cumsum() - counts)
        return first[period] + np.arange(len(period)), period


class CapacityDesk(ReserveDesk):
    """A price taker's view: a bid at or below the marginal price is won in full."""

    def __init__(
        self, world: World, calendar: Calendar, product: str, qualifier: Qualifier
    ) -> None:
        super().__init__(world, calendar, product)
        self.venue, self.series = product, f"{calendar.market}_capacity"
        self.column = "price" if product == "fcr" else f"{product.partition('_')[2]}_marginal"
        self._qualifier = qualifier
        self.bid_mw, self.won_mw, self.pay_eur_per_h = np.zeros((3, len(world.slots)))
        """By slot, for the engine alone: they hold results that are not published yet."""
        wholes = [auction.whole_products for auction in calendar.auctions]
        spans = Periods(*np.array([(w.start_s[0], w.end_s[-1]) for w in wholes]).T)
        gates_s = np.array([auction.gate_s for auction in calendar.auctions])
        self._results_s = result_times_s(world, self.series, spans, gates_s)
        self._known_s = np.empty(len(world.slots), np.int64)
        for auction, known_s in zip(calendar.auctions, self._results_s, strict=True):
            self._known_s[auction.slots] = known_s

    def gates(self) -> list[Gate]:
        return [
            Gate(
                auction.gate_s,
                self.market,
                self.venue,
                self.series,
                Periods.join(auction.products),
                self.lot_and_minimum_mw(auction.rule)[0],
            )
            for auction in self.calendar.auctions
        ]

    def standing_mw(self, slots: slice, now_s: int) -> Floats:
        """What is won, or else on offer while the result is unknown."""
        return np.where(self._known_s[slots] <= now_s, self.won_mw[slots], self.bid_mw[slots])

    def accept(self, order: Order) -> Order:
        periods = order.periods
        auction = self.calendar.auctions[self.calendar.index(periods.start_s[0])]
        if auction.rule.pay_as_bid and order.limit_price is None:
            raise BacktestError(
                f"{self.venue} pays each bid its own price at {format_time(periods.start_s[0])}. "
                "Give a limit_price: earning the marginal price would be hindsight."
            )
        if order.decided_s > auction.gate_s:
            raise Refused("Too late: the gate had closed.")
        _product_rows(auction.products, periods, "of one auction, such as gate.periods")
        order.mw = self._in_lots(order.mw, auction.rule)
        room_mw = self._qualifier.room_mw(self.venue, periods, order.decided_s)
        if (order.mw > room_mw + _TOLERANCE_MW).any():
            raise Refused(
                f"The battery does not qualify for that much {self.calendar.label}: it lacks the "
                "power to recharge, or the energy to hold. See ctx.reserves.room_mw."
            )
        return order

    def clear(self, order: Order) -> Fill:
        index = self.calendar.index(order.periods.start_s[0])
        auction = self.calendar.auctions[index]
        rows = auction.products.start_s.searchsorted(order.periods.start_s)
        price = self._world.archive.realised(self.series, auction.whole_products[rows], self.column)
        won = ~np.isnan(price)
        if order.limit_price is not None:
            won &= order.limit_price <= price
            price = order.limit_price if auction.rule.pay_as_bid else price
        mw, price = np.where(won, order.mw, 0.0), np.where(won, price, 0.0)
        slots, period = self._slots(order.periods)
        self.bid_mw[slots] += order.mw[period]
        self.won_mw[slots] += mw[period]
        self.pay_eur_per_h[slots] += (mw * price)[period]
        self._qualifier.commit(self.venue, auction)
        return Fill(self._results_s[index], mw, price)

    def note_gaps(self) -> None:
        whole = Periods.join(*(auction.whole_products for auction in self.calendar.auctions))
        missing = np.isnan(self._world.archive.realised(self.series, whole, self.column))
        self._world.notes.gap(self.series, self.calendar.products, missing, NO_PRICE_POLICY)


class EnergyBidDesk(ReserveDesk):
    """Bids for activation. A later bid may add volume, and its price replaces the earlier one."""

    is_trade = False

    def __init__(
        self,
        world: World,
        calendar: Calendar,
        product: str,
        capacity: CapacityDesk | None,
        schedule: np.ndarray,
        by_merit: bool,
    ) -> None:
        super().__init__(world, calendar, product)
        self.venue, self._capacity = f"{product}_energy", capacity
        self._by_merit = by_merit
        self.price = schedule[f"{product}_price"]
        self.price[:] = math.nan
        self.free_mw = np.zeros(len(world.slots))
        """By slot, what is offered beyond the capacity that was sold."""

    def product_at(self, time_s: int) -> tuple[int, int, int]:
        """The start, end and gate of the product that holds a time."""
        products, gates_s = self.calendar.energy_products
        row = min(int(products.end_s.searchsorted(time_s, "right")), len(gates_s) - 1)
        return int(products.start_s[row]), int(products.end_s[row]), int(gates_s[row])

    def terms(self, time_s: int) -> Terms:
        lot_mw, _ = self.lot_and_minimum_mw(self._rule(time_s))
        return Terms(time_s - self.product_at(time_s)[2], lot_mw, 0.0)

    def accept(self, order: Order) -> Order:
        """The order that goes on to the book holds only the volume that takes up more power."""
        products, gates_s = self.calendar.energy_products
        rows = _product_rows(products, order.periods, "that ctx.reserves.terms gives")
        if order.decided_s > gates_s[rows[0]]:
            raise Refused("Too late: the gate for energy bids had closed.")
        rule = self._rule(int(order.periods.start_s[0]))
        first = (order.periods.start_s - self._world.start_s) // SLOT_S
        offered_mw = self.free_mw[first]
        if self._capacity:
            span = slice(first[0], first[-1] + 1)
            offered_mw += self._capacity.standing_mw(span, order.decided_s)[first - first[0]]
        order.mw = np.maximum(self._in_lots(order.mw, rule) - offered_mw, 0.0)
        is_free = (order.mw + self.free_mw[first]).max() > 0
        if self._by_merit and is_free and order.limit_price is None:
            raise Refused("An energy bid beyond the capacity that was sold needs a limit_price.")
        if rule.energy_product == "with_capacity" and order.mw.max() > _TOLERANCE_MW:
            raise Refused("At this date energy could be bid only for the capacity that was bid.")
        return order

    def clear(self, order: Order) -> Fill:
        slots, period = self._slots(order.periods)
        self.free_mw[slots] += order.mw[period]
        self.price[slots] = math.nan if order.limit_price is None else order.limit_price[period]
        return Fill(order.decided_s, order.mw, np.zeros(len(order.mw)))

    def _rule(self, time_s: int) -> FrrRule:
        rule = self.calendar.auctions[self.calendar.index(time_s)].rule
        assert isinstance(rule, FrrRule)
        return rule


def _product_rows(products: Periods, periods: Periods, which: str) -> Ints:
    rows = products.start_s.searchsorted(periods.start_s).clip(max=len(products) - 1)
    if ((products.start_s[rows] - periods.start_s) | (products.end_s[rows] - periods.end_s)).any():
        raise Refused(f"A reserve is bid for the whole products {which}.")
    return rows
