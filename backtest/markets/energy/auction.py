"""Uniform-price energy auctions: day-ahead and the intraday sessions."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from backtest.base.periods import MINUTE_S, SLOT_H, SLOT_S, Floats, Periods
from backtest.base.settings import Efficiency, NonNegative, Positive, Settings
from backtest.markets.desk import Desk, Fill, Gate, Order, PriceSteps, Refused
from backtest.markets.energy.impact import check_price_taking, report_impact, sloped_steps
from backtest.markets.energy.price_range import check_price_range
from backtest.markets.rules.timing import DayTime
from backtest.markets.settlement import Settlement
from backtest.markets.slots import add_to_slots, set_slots
from backtest.markets.world import World, result_times_s
from backtest.planning.whole_lots import to_lots

NO_PRICE_POLICY = "Orders for a period without a price are not filled."
_VOLUME_SERIES = "auction_volume"
_VOLUME_COLUMNS = {
    "intraday_auction": "ida1_mwh",
    "intraday_auction_2": "ida2_mwh",
    "intraday_auction_3": "ida3_mwh",
}


class AuctionRule(Settings):
    open: bool = True
    gate: DayTime
    first_delivery: DayTime = "D 00:00"
    period_minutes: Literal[15, 30, 60]
    lot_mw: NonNegative
    fee_eur_per_mwh: NonNegative
    price_floor: float
    price_cap: float
    price_taker_mw: Positive
    """Beyond this net volume, a run without price impact gets a banner."""
    slope_eur_per_mwh_per_mw: NonNegative
    """With price impact, each MW sold lowers the clearing price by this much."""
    volume_mw: Positive
    """What the auction usually clears, where the series `auction_volume` does not say."""
    most_volume_share: Efficiency
    """With price impact, no more than this share of the auction's volume fills."""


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
        self._net_mw, self._impact_eur = np.zeros(len(world.slots)), 0.0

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
        session, mw = self.sessions[index], np.where(filled, order.mw, 0.0)
        if self._world.trading.price_impact:
            mw, price = self._with_impact(session, order, mw, price)
        return Fill(self._results_s[index], mw, price, session.gate.fee_eur_per_mwh)

    def price_steps(self, periods: Periods, most_mw: float) -> PriceSteps:
        index = int(self._ends_s.searchsorted(periods.start_s[0], "right"))
        rule = self.sessions[min(index, len(self.sessions) - 1)].rule
        most_mw = min(most_mw, rule.most_volume_share * rule.volume_mw)
        return sloped_steps(rule.slope_eur_per_mwh_per_mw, most_mw, len(periods))

    def settle(self, settlement: Settlement) -> None:
        self.note_gaps()
        self._check_price_range()
        if self._world.trading.price_impact:
            return report_impact(settlement, self.market, self._impact_eur)
        limit_mw = self._by_slot([session.rule.price_taker_mw for session in self.sessions])
        check_price_taking(self._world, self.venue, settlement.filled_mw[self.venue], limit_mw)

    def products(self) -> tuple[Periods, Floats, Floats]:
        """Every period on offer during the run, with its price and fee."""
        gates = self.gates()
        periods = Periods.join(Periods.between(0, 0), *(gate.periods for gate in gates))
        fees = np.repeat([g.fee_eur_per_mwh for g in gates], [len(g.periods) for g in gates])
        return periods, self._world.archive.realised(self.venue, periods), fees

    def note_gaps(self) -> None:
        periods, price, _ = self.products()
        self._world.notes.gap(self.venue, periods, np.isnan(price), NO_PRICE_POLICY)

    def _with_impact(
        self, session: Session, order: Order, mw: Floats, price: Floats
    ) -> tuple[Floats, Floats]:
        """The volume that fills, and its price.

        All of the run's net volume clears at the moved price. An order also pays for what it does
        to the earlier ones, so splitting it gains nothing.
        """
        world, periods, slope = self._world, order.periods, session.rule.slope_eur_per_mwh_per_mw
        before_mw = self._net_mw[(periods.start_s - world.start_s) // SLOT_S]
        side = np.sign(mw)
        reach_mw = session.rule.most_volume_share * self._volume_mw(session, periods)
        if ((np.abs(mw) + side * before_mw > reach_mw + 1e-9) & (mw != 0)).any():
            text = f"Orders at {self.venue} were cut to a share of the auction's volume."
            world.notes.add("fallback", text, order.decided_s)
        if order.limit_price is not None and slope:
            reach_mw = np.fmin(reach_mw, side * (price - order.limit_price) / slope)
        room_mw = (reach_mw - side * before_mw).clip(0)
        mw = to_lots(side * np.minimum(np.abs(mw), room_mw), session.gate.lot_mw)
        moved = price - slope * (2 * before_mw + mw)
        self._impact_eur += float(np.nansum(mw * (price - moved) * periods.hours))
        add_to_slots(self._net_mw, world.start_s, periods.start_s, periods.end_s, mw)
        return mw, moved

    def _volume_mw(self, session: Session, periods: Periods) -> Floats:
        archive, column = self._world.archive, _VOLUME_COLUMNS.get(self.venue)
        volume_mw = np.full(len(periods), np.nan)
        if _VOLUME_SERIES in archive.names:
            series = archive.timed(_VOLUME_SERIES).series
            if column in series.columns:
                volume_mw = archive.realised(_VOLUME_SERIES, periods, column) / SLOT_H
        return np.where(np.isnan(volume_mw), session.rule.volume_mw, volume_mw)

    def _by_slot(self, by_session: list[float]) -> Floats:
        """Infinite where no session delivers."""
        by_slot = np.full(len(self._world.slots), np.inf)
        starts_s = np.array([session.start_s for session in self.sessions], np.int64)
        set_slots(by_slot, self._world.start_s, starts_s, self._ends_s, np.array(by_session, float))
        return by_slot

    def _check_price_range(self) -> None:
        floor = -self._by_slot([-session.rule.price_floor for session in self.sessions])
        cap = self._by_slot([session.rule.price_cap for session in self.sessions])
        check_price_range(
            self._world, self.venue, self._world.realised_by_slot(self.venue), floor, cap
        )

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
