"""The capacity auctions of the reserves."""

from typing import Protocol

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, Bools, Floats, Ints, Periods, format_time
from backtest.base.spill import spilled
from backtest.markets.desk import Desk, Fill, Gate, Order, Refused, is_among
from backtest.markets.energy.auction import NO_PRICE_POLICY
from backtest.markets.reserves.calendar import Auction, Calendar
from backtest.markets.reserves.demand import Demand
from backtest.markets.reserves.rules import CapacityRule, Product
from backtest.markets.slots import add_to_slots
from backtest.markets.world import World, result_times_s
from backtest.planning.whole_lots import to_lots

TOLERANCE_MW = 1e-6


class Qualifier(Protocol):
    def room_mw(self, venue: str, periods: Periods, now_s: int) -> Floats:
        """What the battery may still offer in each period, beside its other reserves."""

    def is_excluded(self, venue: str, periods: Periods, now_s: int) -> Bools:
        """The periods in which another reserve stands that may not be sold with this one."""

    def commit(self, venue: str, auction: Auction) -> None:
        """Take note of what has been won."""


class ReserveDesk(Desk):
    may_use_recharge_power = True  # The qualification keeps it free.

    def __init__(self, world: World, calendar: Calendar, product: Product, commits: str) -> None:
        self.market, self.product, self.calendar = calendar.market, product, calendar
        self.commits, self._world = commits, world

    def power_held(self, mw: Floats) -> tuple[Floats, Floats]:
        return mw * self.product.up, mw * self.product.down

    def lot_and_minimum_mw(self, rule: CapacityRule) -> tuple[float, float]:
        return (0.0, 0.0) if self._world.trading.pooled else (rule.lot_mw, rule.min_mw)

    def _in_lots(self, mw: Floats, rule: CapacityRule) -> Floats:
        if (smallest_mw := min(mw.tolist())) < 0:
            raise Refused("A reserve is offered in positive MW, the downward one too.")
        lot_mw, min_mw = self.lot_and_minimum_mw(rule)
        if (least_mw := max(lot_mw, min_mw)) > smallest_mw + TOLERANCE_MW:
            raise Refused(
                f"The smallest {self.calendar.label} bid is {least_mw:g} MW. Set trading.pooled = "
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
    """A price taker's view: a bid at or below the marginal price is won, up to the demand."""

    def __init__(
        self,
        world: World,
        calendar: Calendar,
        product: Product,
        commits: str,
        qualifier: Qualifier,
        won_mw: Floats | None = None,
    ) -> None:
        super().__init__(world, calendar, product, commits)
        self.venue = product.venue
        self.series = calendar.auctions[0].rule.series or f"{calendar.market}_capacity"
        self._qualifier = qualifier
        self.bid_mw, self.won_mw, self.pay_eur_per_h = spilled(np.zeros((3, len(world.slots))))
        """By slot, for the engine alone: they hold results that are not published yet."""
        if won_mw is not None:  # The kernel reads what was won from this very array.
            self.won_mw = won_mw
        self._results_s = self._result_times_s()
        self.demand = Demand(world, calendar, product, self.series)
        self.known_s = spilled(np.empty(len(world.slots), np.int64))
        """By slot, when its result comes out."""
        for auction, known_s in zip(calendar.auctions, self._results_s, strict=True):
            self.known_s[auction.slots] = known_s

    def marginal_price(self, auction: Auction) -> Floats:
        """For each block, in EUR/MW/h. It is NaN where nothing was bought."""
        if (fixed := auction.rule.price_eur_per_mw_h) is not None:
            return np.full(len(auction.blocks), fixed)
        column = self.product.price_column
        return self._world.archive.realised(self.series, auction.whole_blocks, column)

    def gates(self) -> list[Gate]:
        return [
            Gate(
                auction.gate_s,
                self.market,
                self.venue,
                self.series,
                Periods.join(auction.blocks),
                self.lot_and_minimum_mw(auction.rule)[0],
            )
            for auction in self.calendar.auctions
        ]

    def standing_mw(self, slots: slice | Ints, now_s: int) -> Floats:
        """What is won, or else on offer while the result is unknown."""
        return np.where(self.known_s[slots] <= now_s, self.won_mw[slots], self.bid_mw[slots])

    def accept(self, order: Order) -> Order:
        periods = order.periods
        auction = self.calendar.auction_at(int(periods.start_s[0]))
        if auction.rule.pay_as_bid and order.limit_price is None:
            raise BacktestError(
                f"{self.venue} pays each bid its own price at {format_time(periods.start_s[0])}. "
                "Give a limit_price: earning the marginal price would be hindsight."
            )
        if order.decided_s > auction.gate_s:
            raise Refused("Too late: the gate had closed.")
        if not is_among(periods, auction.blocks):
            raise Refused(
                "A reserve is bid for the whole products of one auction, such as gate.periods."
            )
        order.mw = self._in_lots(order.mw, auction.rule)
        room_mw = self._qualifier.room_mw(self.venue, periods, order.decided_s)
        if (order.mw > room_mw + TOLERANCE_MW).any():
            self._explain_limit(order, auction.rule)
            raise Refused(
                f"The battery does not qualify for that much {self.calendar.label}: it lacks the "
                "power, with its limits and outages, or the energy. See ctx.reserves.room_mw."
            )
        return order

    def clear(self, order: Order) -> Fill:
        index = self.calendar.index(int(order.periods.start_s[0]))
        auction = self.calendar.auctions[index]
        rows = auction.blocks.start_s.searchsorted(order.periods.start_s)
        price = self.marginal_price(auction)[rows]
        won = ~np.isnan(price)
        if order.limit_price is not None:
            won &= order.limit_price <= price
            price = order.limit_price if auction.rule.pay_as_bid else price
        first_slots = (order.periods.start_s - self._world.start_s) // SLOT_S
        lot_mw, _ = self.lot_and_minimum_mw(auction.rule)
        mw = self.demand.award(first_slots, order.mw * won, self.won_mw[first_slots], lot_mw)
        price = np.where(won, price, 0.0)
        span = self._world.start_s, order.periods.start_s, order.periods.end_s
        add_to_slots(self.bid_mw, *span, order.mw)
        add_to_slots(self.won_mw, *span, mw)
        add_to_slots(self.pay_eur_per_h, *span, mw * price)
        self._qualifier.commit(self.venue, auction)
        return Fill(self._results_s[index], mw, price)

    def note_gaps(self) -> None:
        price = np.concatenate([self.marginal_price(a) for a in self.calendar.auctions])
        self._world.notes.gap(self.series, self.calendar.blocks, np.isnan(price), NO_PRICE_POLICY)

    def _explain_limit(self, order: Order, rule: CapacityRule) -> None:
        """Refuse an order by name if a rule of the market is against it, and not the battery."""
        label, (slots, period) = self.calendar.label, self._slots(order.periods)
        if rule.max_mw and (self.bid_mw[slots] + order.mw[period]).max() > rule.max_mw:
            raise Refused(f"One unit may sell at most {rule.max_mw:g} MW of {label}.")
        if self._qualifier.is_excluded(self.venue, order.periods, order.decided_s).any():
            others = " or ".join(rule.exclusive_with)
            raise Refused(f"{label} may not be sold in the same block as {others}.")

    def _result_times_s(self) -> list[int]:
        """At a fixed price there is no result to wait for."""
        auctions = self.calendar.auctions
        gates_s = np.array([auction.gate_s for auction in auctions])
        is_fixed = np.array([auction.rule.price_eur_per_mw_h is not None for auction in auctions])
        if is_fixed.all():
            return gates_s.tolist()
        self._world.archive.dataset.require(self.series)
        wholes = [auction.whole_blocks for auction in auctions]
        spans = Periods(*np.array([(w.start_s[0], w.end_s[-1]) for w in wholes]).T)
        results_s = result_times_s(self._world, self.series, spans, gates_s)
        return np.where(is_fixed, gates_s, results_s).tolist()
