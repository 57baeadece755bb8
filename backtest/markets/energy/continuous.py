"""Continuous intraday trading, filled at an index. That is a proxy: an index is not a quote."""

from bisect import bisect_right
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, SLOT_S, Floats
from backtest.base.settings import NonNegative, Settings
from backtest.markets.desk import Desk, Fill, Order, Refused, Terms
from backtest.markets.energy.stand_in import note_stand_in, with_stand_in
from backtest.markets.rules.timing import DayTime
from backtest.markets.trading import Trading
from backtest.markets.world import World
from backtest.planning.whole_lots import to_lots

INDEX = "intraday_index"


class ContinuousRule(Settings):
    opens: DayTime
    lead_minutes: NonNegativeInt
    period_minutes: Literal[15]
    lot_mw: NonNegative
    fee_eur_per_mwh: NonNegative


def fill_prices(index: Floats, trading: Trading) -> tuple[Floats, Floats]:
    """The prices at which a sale and a purchase fill."""
    return index - trading.slippage_eur_per_mwh, index + trading.slippage_eur_per_mwh


class ContinuousDesk(Desk):
    venue = "intraday_continuous"
    market = "intraday"
    may_use_recharge_power = True

    def __init__(self, world: World) -> None:
        self._world = world
        self._midnights_s = world.midnights_s.tolist()
        rules = [world.rules.on(ContinuousRule, self.venue, day) for day in world.days]
        self._terms = [
            Terms(
                lead_s=rule.lead_minutes * MINUTE_S,
                lot_mw=0.0 if world.trading.pooled else rule.lot_mw,
                fee_eur_per_mwh=rule.fee_eur_per_mwh if world.trading.fees else 0.0,
            )
            for rule in rules
        ]
        self._opens_s = [
            world.market_time_s(rule.opens, day)
            for rule, day in zip(rules, world.days, strict=True)
        ]
        index = world.realised_by_slot(INDEX)
        self.sell_price, self.buy_price, self._stand_in = with_stand_in(
            world, *fill_prices(index, world.trading)
        )
        self._traded_mw = np.zeros(len(index))
        self.cash_eur = np.zeros(len(index))
        """By slot and before fees, for the hindsight bound."""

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
        if (periods.end_s - periods.start_s).max() != SLOT_S:
            raise Refused("Continuous orders are for single quarter-hours.")
        room_mw = self._world.trading.intraday_cap_mw - self._traded_mw[self._slots(order)]
        if (np.abs(order.mw) > room_mw + 1e-9).any():
            text = "Continuous intraday orders were cut to trading.intraday_cap_mw."
            self._world.notes.add("fallback", text, order.decided_s)
            order.mw = order.mw.clip(-room_mw, room_mw)
        order.mw = to_lots(order.mw, terms.lot_mw)
        return order

    def clear(self, order: Order) -> Fill:
        slots = self._slots(order)
        self._traded_mw[slots] += np.abs(order.mw)
        price = np.where(order.mw > 0, self.sell_price[slots], self.buy_price[slots])
        self.cash_eur[slots] += order.mw * price * order.periods.hours
        fee = self.terms(int(order.periods.start_s[0])).fee_eur_per_mwh
        return Fill(order.decided_s, order.mw, price, fee)

    def note_fills(self) -> None:
        if not (traded := self._traded_mw > 0).any():
            return
        note_stand_in(self._world, INDEX, traded & self._stand_in, self.sell_price)
        self._world.notes.add(
            "warning",
            "Continuous intraday fills are a proxy: the volume is fixed first, then priced at an "
            f"index with {self._world.trading.slippage_eur_per_mwh:g} EUR/MWh of slippage.",
        )

    def _slots(self, order: Order) -> np.ndarray:
        return (order.periods.start_s - self._world.start_s) // SLOT_S

    def _day_index(self, time_s: int) -> int:
        return min(max(bisect_right(self._midnights_s, time_s), 1), len(self._terms)) - 1
