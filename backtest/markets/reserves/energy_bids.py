"""Bids for the energy of aFRR and mFRR."""

import math

import numpy as np

from backtest.base.periods import MINUTE_S, SLOT_S, Ints, Periods
from backtest.markets.desk import Fill, Order, Refused, Terms, is_among
from backtest.markets.reserves.calendar import Calendar
from backtest.markets.reserves.desks import TOLERANCE_MW, CapacityDesk, ReserveDesk
from backtest.markets.reserves.rules import Product, RestorationRule
from backtest.markets.slots import add_to_slots, set_slots
from backtest.markets.world import World


class EnergyBidDesk(ReserveDesk):
    """Bids for activation. A later bid may add volume, and its price replaces the earlier one."""

    is_trade = False
    may_use_recharge_power = False

    def __init__(
        self,
        world: World,
        calendar: Calendar[RestorationRule],
        product: Product,
        capacity: CapacityDesk | None,
        schedule: np.ndarray,
        by_merit: bool,
    ) -> None:
        super().__init__(world, calendar, product, f"{product.venue}_mw")
        self.venue, self._capacity = f"{product.venue}_energy", capacity
        self._products, self._gates_s = _energy_products(world, calendar)
        self._by_merit = by_merit
        self.price = schedule[f"{product.venue}_price"]
        self.price[:] = math.nan
        self.free_mw = np.zeros(len(world.slots))
        """By slot, what is offered beyond the capacity that was sold."""

    def product_at(self, time_s: int) -> tuple[int, int, int]:
        """The start, end and gate of the product that holds a time."""
        products, gates_s = self._products, self._gates_s
        row = min(int(products.end_s.searchsorted(time_s, "right")), len(gates_s) - 1)
        return int(products.start_s[row]), int(products.end_s[row]), int(gates_s[row])

    def terms(self, time_s: int) -> Terms:
        lot_mw, _ = self.lot_and_minimum_mw(self._rule(time_s))
        return Terms(time_s - self.product_at(time_s)[2], lot_mw, 0.0)

    def accept(self, order: Order) -> Order:
        """The order that goes on to the book holds only the volume that takes up more power."""
        products, gates_s = self._products, self._gates_s
        if not is_among(order.periods, products):
            raise Refused("A reserve is bid for the whole products that ctx.reserves.terms gives.")
        if order.decided_s > gates_s[products.start_s.searchsorted(order.periods.start_s[0])]:
            raise Refused("Too late: the gate for energy bids had closed.")
        rule = self._rule(int(order.periods.start_s[0]))
        first = (order.periods.start_s - self._world.start_s) // SLOT_S
        offered_mw = free_mw = self.free_mw[first]
        if self._capacity:
            offered_mw = free_mw + self._capacity.standing_mw(first, order.decided_s)
        order.mw = np.maximum(self._in_lots(order.mw, rule) - offered_mw, 0.0)
        if self._by_merit and order.limit_price is None and (order.mw + free_mw).max() > 0:
            raise Refused("An energy bid beyond the capacity that was sold needs a limit_price.")
        if rule.energy_product == "with_capacity" and order.mw.max() > TOLERANCE_MW:
            raise Refused("At this date energy could be bid only for the capacity that was bid.")
        return order

    def clear(self, order: Order) -> Fill:
        span = self._world.start_s, order.periods.start_s, order.periods.end_s
        add_to_slots(self.free_mw, *span, order.mw)
        limit = np.full(len(order.mw), math.nan) if order.limit_price is None else order.limit_price
        set_slots(self.price, *span, limit)
        return Fill(order.decided_s, order.mw, np.zeros(len(order.mw)))

    def _rule(self, time_s: int) -> RestorationRule:
        return self.calendar.auction_at(time_s).rule


def _energy_products(world: World, calendar: Calendar[RestorationRule]) -> tuple[Periods, Ints]:
    """What an energy bid is for, and the last moment to place it."""
    parts, gates_s = [], []
    for auction in calendar.auctions:
        rule, products, whole = auction.rule, auction.blocks, auction.whole_blocks
        if rule.energy_product == "quarter_hour":
            products = whole = world.slots[auction.slots]
        gate_s = whole.start_s - rule.energy_lead_minutes * MINUTE_S
        if rule.energy_product == "with_capacity":
            gate_s[:] = auction.gate_s
        parts.append(products)
        gates_s.append(gate_s)
    return Periods.join(*parts), np.concatenate(gates_s)
