"""What all venues share: gates, orders, fills, and the desk that turns one into the other."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, Bools, Floats, Periods
from backtest.planning.whole_lots import to_lots


@dataclass(frozen=True)
class Gate:
    """The last moment to bid in one auction."""

    time_s: int
    market: str
    venue: str
    """Where to send the order."""
    series: str
    """The series that will hold the auction's prices."""
    periods: Periods
    lot_mw: float = 0.0
    """Orders are rounded towards zero to a multiple of this; 0 means any volume."""
    fee_eur_per_mwh: float = 0.0
    price_range: tuple[float, float] = (-np.inf, np.inf)
    """The lowest and the highest limit price that the venue takes."""


@dataclass(slots=True)
class Order:
    """A sale (positive MW) or a purchase, period by period."""

    decided_s: int
    venue: str
    periods: Periods
    mw: Floats
    limit_price: Floats | None = None
    retried_s: int | None = None
    """For an order that has rested, the time at which it is being cleared again."""

    def part(self, chosen: np.ndarray) -> "Order":
        limit = None if self.limit_price is None else self.limit_price[chosen]
        periods, mw = self.periods[chosen], self.mw[chosen]
        return Order(self.decided_s, self.venue, periods, mw, limit, self.retried_s)


@dataclass(slots=True)
class Fill:
    """The outcome of an order, period by period. The strategy learns it at `known_s`."""

    known_s: int
    mw: Floats
    price: Floats
    """EUR/MWh for energy, EUR/MW/h for capacity."""
    fee_eur_per_mwh: float = 0.0
    retry_s: int | None = None
    """If set, what is left of the order rests in the book, and is cleared again at this time."""
    lapsed: Bools | None = None
    """With `retry_s`: the periods for which the order rests no longer."""


@dataclass(frozen=True)
class Terms:
    """The terms of a venue that has no gates, such as continuous intraday trading."""

    lead_s: int
    """How long before delivery trading ends."""
    lot_mw: float
    fee_eur_per_mwh: float
    period_s: int = SLOT_S
    """The length of one product."""
    most_mw: float = math.inf
    """The most that fills in one period, sales and purchases together."""

    @property
    def locked_s(self) -> int:
        """From a product's start to that of the first one which can still be traded after it."""
        return (self.lead_s // self.period_s + 1) * self.period_s


@dataclass(frozen=True)
class PriceSteps:
    """How much worse each further MWh trades, as the net volume in one period grows."""

    mw: Floats
    """The upper edge of each step. No more than the last can be expected to fill."""
    sell_eur_per_mwh: Floats
    """A row for each period, and a column for each step. It is never negative, and never falls."""
    buy_eur_per_mwh: Floats


class Refused(Exception):
    """An order breaks a rule of its venue. The run goes on, and the result lists the order."""


class Desk:
    """One venue of a market. It checks and clears orders.

    The engine checks that the battery has room for each order, and posts each fill to the market's
    account as MW times hours times price.
    """

    # These have no annotations, which would make them settings of a class that is a market too.
    venue = ""
    """Where orders are sent. By default, the market's name."""
    market = ""
    commits = cast("str | None", "position_mw")
    """The field of the plant's schedule that a fill adds to. None if a fill only holds the battery
    ready, and asks for no energy."""
    is_trade = True
    """False where a fill is only a standing offer, which earns when it is activated."""
    may_use_recharge_power = False
    """Whether orders may always take the power that reserves keep free for recharging. Otherwise
    only energy may, where the charge band would hold under a full call."""
    latency_s = 0
    """How long a cancellation takes to reach the venue."""

    def gates(self) -> list[Gate]:
        """The moments at which the strategy is asked to bid here."""
        return []

    def terms(self, time_s: int) -> Terms:
        """The lead time, lot and fee of a venue that has no gates."""
        raise BacktestError(
            f"{self.venue} is an auction, so read its lot and fee from the gate that on_gate "
            "receives."
        )

    def accept(self, order: Order) -> Order:
        """The order as the venue takes it; or raise `Refused`.

        By default an order must be for whole periods of one gate that is still open. It is
        rounded to that gate's lot.
        """
        gate = self._gate_by_start_s.get(int(order.periods.start_s[0]))
        if gate is None or not is_among(order.periods, gate.periods):
            raise Refused("An order must be for whole periods of one gate, such as gate.periods.")
        if order.decided_s > gate.time_s:
            raise Refused("Too late: the gate had closed.")
        if self.commits is None and order.mw.min() < 0:
            raise Refused("Capacity is offered in positive MW.")
        order.mw = to_lots(order.mw, gate.lot_mw)
        return order

    def clear(self, order: Order) -> Fill:
        """Fill an accepted order. The strategy learns the outcome at the fill's `known_s`."""
        raise NotImplementedError

    def is_last_chance(self, order: Order) -> bool:
        """Whether the order is for the very next product to close, in a market that rolls on."""
        return False

    def price_steps(self, periods: Periods, most_mw: float) -> PriceSteps | None:
        """With price impact, what volumes up to `most_mw` are expected to cost. No look-ahead!"""
        return None

    def power_held(self, mw: Floats) -> tuple[Floats, Floats]:
        """How much discharge power and charge power this volume takes up."""
        return mw, -mw

    def energy_held(self, mw: Floats) -> tuple[Floats, Floats]:
        """Where `commits` is None: the MWh that this volume needs stored, and needs free."""
        return 0 * mw, 0 * mw

    @cached_property
    def _gate_by_start_s(self) -> dict[int, Gate]:
        return {start_s: gate for gate in self.gates() for start_s in gate.periods.start_s.tolist()}


def is_among(periods: Periods, products: Periods) -> bool:
    """Whether each period is exactly one of the products."""
    rows = products.start_s.searchsorted(periods.start_s)
    other_start = products.start_s.take(rows, mode="clip") != periods.start_s
    other_end = products.end_s.take(rows, mode="clip") != periods.end_s
    return not (np.count_nonzero(other_start) or np.count_nonzero(other_end))
