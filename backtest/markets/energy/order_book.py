"""Continuous intraday trading on an order book: orders arrive late, and use up what they take."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, Bools, Floats, Ints, Periods
from backtest.data.book.replay import NEVER_S, DayBook, Ladders
from backtest.data.book.rows import PRODUCT_LENGTHS_S, checked
from backtest.data.catalog import BOOK
from backtest.markets.desk import Fill, Order, Refused
from backtest.markets.energy.continuous import ContinuousDesk
from backtest.markets.settlement import Settlement
from backtest.markets.slots import set_slots
from backtest.markets.trading import Trading
from backtest.markets.world import World
from backtest.planning.whole_lots import to_lots

_UNFILLED = (
    "Some orders without a limit found too little volume in the order book, and their unfilled "
    "part lapsed."
)


def continuous_desk(world: World) -> ContinuousDesk:
    has_book = world.trading.uses_book(world.archive.names)
    return OrderBookDesk(world) if has_book else ContinuousDesk(world)


class OrderBookDesk(ContinuousDesk):
    has_book = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        _refuse_settings_of_the_index(world.trading)
        self.latency_s = world.trading.latency_s
        self.stand_in = np.zeros(len(world.slots), bool)
        self._leads_s = np.array([terms.lead_s for terms in self._terms])
        # In whole minutes, because a strategy's timers set the length of the plant's steps.
        margin_s = math.ceil(self.latency_s / MINUTE_S) * MINUTE_S
        self._terms = [
            replace(terms, lead_s=terms.lead_s + margin_s, most_mw=math.inf)
            for terms in self._terms
        ]
        self._days: dict[int, DayBook] = {}
        self._unquoted = np.zeros(len(world.slots))
        self._is_from_trades = False

    def ladders(self, periods: Periods, now_s: int, levels: int) -> Ladders:
        stacked = np.zeros((4, len(periods), levels))
        stacked[::2] = np.nan
        for book, rows in self._open_books(periods, now_s):
            stacked[:, rows] = book.ladders(periods[rows], now_s, levels)
        return Ladders(*stacked)

    def accept(self, order: Order) -> Order:
        periods, days = order.periods, self._days_of(order.periods)
        lengths_s = periods.end_s - periods.start_s
        if not np.isin(lengths_s, PRODUCT_LENGTHS_S).all() or (periods.start_s % lengths_s).any():
            raise Refused("Orders in the book are for single quarter-hours, half-hours or hours.")
        if order.decided_s + self.latency_s > self._closes_s(periods).min():
            minutes = self._leads_s[days[0]] // MINUTE_S
            raise Refused(f"Too late: an order must arrive {minutes} minutes before delivery.")
        if order.decided_s < self._opens_s[days[-1]]:
            raise Refused("Too early: continuous trading for that day had not opened.")
        rule, limit = self._rules[days[0]], order.limit_price
        if limit is not None and (limit.min() < rule.price_floor or limit.max() > rule.price_cap):
            raise Refused(f"A limit must lie between {rule.price_floor:g} and {rule.price_cap:g}.")
        order.mw = to_lots(order.mw, self._terms[days[0]].lot_mw)
        return order

    def clear(self, order: Order) -> Fill:
        periods, arrival_s = order.periods, order.decided_s + self.latency_s
        now_s = order.decided_s if order.retried_s is None else order.retried_s
        terms = self.terms(int(periods.start_s[0]))
        mw, price = np.zeros((2, len(periods)))
        fill = Fill(now_s, mw, price, terms.fee_eur_per_mwh)
        if now_s < arrival_s:
            fill.retry_s = arrival_s
            return fill
        limit = order.limit_price
        if limit is None:
            limit = np.where(order.mw > 0, -np.inf, np.inf)
        for book, rows in self._open_books(periods, now_s):
            mw[rows], price[rows] = book.take(periods[rows], now_s, order.mw[rows], limit[rows])
        if now_s > arrival_s:  # The order that was there first sets the price.
            fill.price = limit
        if order.limit_price is not None:
            self._let_rest(order, fill, limit)
        elif (mw != order.mw).any():
            self._world.notes.add("fallback", _UNFILLED, now_s)
        return fill

    def _let_rest(self, order: Order, fill: Fill, limit: Floats) -> None:
        """Come back when a quote reaches a limit, or else when the first product has closed."""
        closes_s = self._closes_s(order.periods)
        fill.lapsed = (closes_s <= fill.known_s) | (fill.mw == order.mw)
        if not (rests := ~fill.lapsed).any():
            return
        periods, sells, limit = order.periods[rests], order.mw[rests] > 0, limit[rests]
        chances_s = [
            book.next_chance_s(periods[rows], sells[rows], limit[rows])
            for book, rows in self._open_books(periods, fill.known_s)
        ]
        fill.retry_s = int(min(closes_s[rests].min(), min(chances_s, default=NEVER_S)))

    def price_steps(self, periods: Periods, most_mw: float) -> None:
        """The ladders themselves say what more volume costs."""

    def settle(self, settlement: Settlement) -> None:
        world = self._world
        if not self._days:
            return
        policy = "Nothing could be traded continuously for those periods."
        world.notes.gap(BOOK, world.slots, self._unquoted > 0, policy)
        world.notes.add(
            "assumption",
            f"Continuous intraday orders reached the order book after {self.latency_s} s, and used "
            "up the quotes that they took. Other traders did not react to them.",
        )
        if self._is_from_trades:
            world.notes.add(
                "warning",
                "The order book was made from trades, with a stated spread. Nobody quoted those "
                "prices, so its fills are a proxy.",
            )

    def _days_of(self, periods: Periods) -> Ints:
        days = self._world.midnights_s.searchsorted(periods.start_s, "right") - 1
        return days.clip(0, len(self._terms) - 1)

    def _closes_s(self, periods: Periods) -> Ints:
        return periods.start_s - self._leads_s[self._days_of(periods)]

    def _open_books(self, periods: Periods, now_s: int) -> Iterator[tuple[DayBook, Bools]]:
        """Each day's book, and which of the periods are open in it."""
        days, is_open = self._days_of(periods), now_s <= self._closes_s(periods)
        for day in np.unique(days[is_open]).tolist():
            if now_s >= self._opens_s[day]:
                yield self._days.get(day) or self._load(day, now_s), is_open & (days == day)

    def _load(self, day: int, now_s: int) -> DayBook:
        world, midnights_s = self._world, self._midnights_s
        self._days = {at: book for at, book in self._days.items() if midnights_s[at + 1] > now_s}
        span = midnights_s[day], midnights_s[day + 1]
        book = self._days[day] = DayBook(checked(world.archive.dataset.store.read(BOOK, span)))
        world.archive.record_use(f"{BOOK} {world.days[day]}", book.fingerprint)
        self._is_from_trades |= book.is_from_trades
        self._unquoted[world.slot_of(span[0]) : world.slot_of(span[1])] = 1.0
        quoted = book.products.shifted(0)
        set_slots(self._unquoted, world.start_s, quoted.start_s, quoted.end_s, 0 * quoted.hours)
        return book


def _refuse_settings_of_the_index(trading: Trading) -> None:
    for key in ("slippage_eur_per_mwh", "intraday_cap_mw"):
        if getattr(trading, key) not in (None, Trading.model_fields[key].default):
            raise BacktestError(
                f"trading.{key} is for fills at the index, and this run trades on an order book. "
                "Remove it, or set trading.order_book = false."
            )
