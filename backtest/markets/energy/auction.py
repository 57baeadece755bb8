"""Uniform-price energy auctions: day-ahead and the intraday sessions."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from backtest.base.periods import MINUTE_S, Floats, Periods
from backtest.base.settings import NonNegative, Settings
from backtest.markets.desk import Desk, Fill, Gate, Order, Refused
from backtest.markets.rules.timing import DayTime
from backtest.markets.world import World, result_times_s
from backtest.planning.whole_lots import to_lots

NO_PRICE_POLICY = "No price, no fill."


class AuctionRule(Settings):
    open: bool = True
    gate: DayTime
    first_delivery: DayTime = "D 00:00"
    period_minutes: Literal[15, 30, 60]
    lot_mw: NonNegative
    fee_eur_per_mwh: NonNegative
    price_floor: float
    price_cap: float


@dataclass(frozen=True)
class Session:
    gate: Gate
    rule: AuctionRule
    start_s: int
    end_s: int


class AuctionDesk(Desk):
    def __init__(self, world: World, venue: str, market: str) -> None:
        self.venue, self.market, self._world = venue, market, world
        world.archive.dataset.require(venue)
        days = zip(world.days, world.midnights_s[1:].tolist(), strict=True)
        self.sessions = [s for day, end_s in days if (s := self._session(day, end_s))]
        self._ends_s = np.array([session.end_s for session in self.sessions], np.int64)
        spans = Periods(
            np.array([session.start_s for session in self.sessions], np.int64), self._ends_s
        )
        gates_s = np.array([session.gate.time_s for session in self.sessions], np.int64)
        self._results_s = result_times_s(world, venue, spans, gates_s)

    def gates(self) -> list[Gate]:
        return [session.gate for session in self.sessions]

    def accept(self, order: Order) -> Order:
        session = self.sessions[self._session_index(order)]
        periods, rule = order.periods, session.rule
        if order.decided_s > session.gate.time_s:
            raise Refused("Too late: the gate had closed.")
        if periods.start_s[0] < session.start_s or periods.end_s[-1] > session.end_s:
            raise Refused("One order must stay within the periods of one auction.")
        length_s = rule.period_minutes * MINUTE_S
        if ((periods.start_s - session.start_s) % length_s | periods.end_s % length_s).any():
            raise Refused(f"The auction trades whole periods of {rule.period_minutes} minutes.")
        limit = order.limit_price
        if limit is not None and (limit.min() < rule.price_floor or limit.max() > rule.price_cap):
            raise Refused(f"Limit prices must be from {rule.price_floor:g} to {rule.price_cap:g}.")
        order.mw = to_lots(order.mw, session.gate.lot_mw)
        return order

    def clear(self, order: Order) -> Fill:
        index = self._session_index(order)
        price = self._world.archive.realised(self.venue, order.periods)
        filled = ~np.isnan(price)
        if order.limit_price is not None:
            filled &= np.where(order.mw > 0, price >= order.limit_price, price <= order.limit_price)
        fee = self.sessions[index].gate.fee_eur_per_mwh
        return Fill(self._results_s[index], np.where(filled, order.mw, 0.0), price, fee)

    def products(self) -> tuple[Periods, Floats, Floats]:
        """Every period on offer during the run, with its price and fee."""
        gates = self.gates()
        periods = Periods.join(Periods.between(0, 0), *(gate.periods for gate in gates))
        fees = np.repeat([g.fee_eur_per_mwh for g in gates], [len(g.periods) for g in gates])
        return periods, self._world.archive.realised(self.venue, periods), fees

    def note_gaps(self) -> None:
        periods, price, _ = self.products()
        self._world.notes.gap(self.venue, periods, np.isnan(price), NO_PRICE_POLICY)

    def _session(self, day: date, end_s: int) -> Session | None:
        rules, trading = self._world.rules, self._world.trading
        rule = rules.on(AuctionRule, self.venue, day)
        if not rule.open:
            return None
        start_s = self._world.market_time_s(rule.first_delivery, day)
        gate = Gate(
            time_s=self._world.market_time_s(rule.gate, day),
            market=self.market,
            venue=self.venue,
            series=self.venue,
            periods=Periods.between(start_s, end_s, rule.period_minutes * MINUTE_S),
            lot_mw=0.0 if trading.pooled else rule.lot_mw,
            fee_eur_per_mwh=rule.fee_eur_per_mwh if trading.fees else 0.0,
            price_range=(rule.price_floor, rule.price_cap),
        )
        return Session(gate, rule, start_s, end_s)

    def _session_index(self, order: Order) -> int:
        index = int(self._ends_s.searchsorted(order.periods.start_s[0], "right"))
        if index == len(self.sessions):
            raise Refused("No auction of this run covers the period.")
        return index
