"""What all venues share: gates, orders, fills, and the desk that turns one into the other."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.periods import (
    SLOT_S,
    Floats,
    Ints,
    Periods,
    days_between,
    local_to_seconds,
)
from backtest.data.archive import Archive
from backtest.markets.rules.rulebook import Rulebook, require_after_gate
from backtest.markets.trading import Trading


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
    decided_s: int
    venue: str
    periods: Periods
    mw: Floats
    limit_price: Floats | None = None

    def part(self, chosen: np.ndarray) -> "Order":
        limit = None if self.limit_price is None else self.limit_price[chosen]
        return Order(self.decided_s, self.venue, self.periods[chosen], self.mw[chosen], limit)


@dataclass(slots=True)
class Fill:
    """The outcome of an order, period by period. The strategy learns it at `known_s`."""

    known_s: int
    mw: Floats
    price: Floats
    """EUR/MWh for energy, EUR/MW/h for capacity."""
    fee_eur_per_mwh: float = 0.0


@dataclass(frozen=True)
class Terms:
    lead_s: int
    """How long before delivery trading ends."""
    lot_mw: float
    fee_eur_per_mwh: float


class Refused(Exception):
    """An order breaks a rule of its venue. The run goes on, and the result lists the order."""


class Year(NamedTuple):
    start_s: int
    end_s: int
    share: float


@dataclass
class World:
    """The data, rules and dates of one run."""

    archive: Archive
    rules: Rulebook
    trading: Trading
    notes: Notes
    start: date
    end: date

    @cached_property
    def start_s(self) -> int:
        return local_to_seconds(self.start, self.rules.timezone)

    @cached_property
    def end_s(self) -> int:
        return local_to_seconds(self.end, self.rules.timezone)

    @cached_property
    def slots(self) -> Periods:
        return Periods.between(self.start_s, self.end_s)

    @cached_property
    def days(self) -> list[date]:
        return days_between(self.start, self.end)

    @cached_property
    def midnights_s(self) -> Ints:
        """The start of each day, then the end of the last."""
        days = (*self.days, self.end)
        return np.array([local_to_seconds(day, self.rules.timezone) for day in days])

    @cached_property
    def years(self) -> list[Year]:
        """The part of each calendar year that the run covers."""
        years = []
        for year in range(self.start.year, self.days[-1].year + 1):
            new_year, next_year = date(year, 1, 1), date(year + 1, 1, 1)
            first, stop = max(new_year, self.start), min(next_year, self.end)
            span_s = [local_to_seconds(day, self.rules.timezone) for day in (first, stop)]
            years.append(Year(span_s[0], span_s[1], (stop - first) / (next_year - new_year)))
        return years

    def slot_of(self, time_s: int) -> int:
        return (time_s - self.start_s) // SLOT_S

    def realised_by_slot(self, series: str, column: str | None = None) -> Floats:
        """A series on the run's slots; all NaN if the dataset lacks it."""
        if series not in self.archive.names:
            return np.full(len(self.slots), np.nan)
        return self.archive.realised(series, self.slots, column)


class Desk:
    """One venue. It prices and clears orders; the engine's book checks power and keeps accounts."""

    venue: str
    market: str
    commits = "position_mw"
    """The field of the plant's schedule that a fill adds to, if any."""
    is_trade = True
    """False where a fill is only a standing offer, which earns when it is activated."""

    def gates(self) -> list[Gate]:
        return []

    def terms(self, time_s: int) -> Terms:
        raise BacktestError(f"{self.venue} is an auction: its terms are on its gates.")

    def accept(self, order: Order) -> Order:
        """The order as the venue takes it, in whole lots; or raise `Refused`."""
        raise NotImplementedError

    def clear(self, order: Order) -> Fill:
        raise NotImplementedError

    def power_held(self, mw: Floats) -> tuple[Floats, Floats]:
        """How much discharge and charge power this volume takes up."""
        return mw, -mw


def result_times_s(world: World, series: str, spans: Periods, gates_s: Ints) -> list[int]:
    """When the prices of each auction's span came out: after its gate, and by its delivery."""
    timed = world.archive.timed(series)
    firsts = timed.series.end_s.searchsorted(spans.start_s, "right")
    stops = timed.series.start_s.searchsorted(spans.end_s)
    known_s, edges = np.append(timed.available_s, 0), np.column_stack([firsts, stops]).ravel()
    earliest_s, latest_s = (pick.reduceat(known_s, edges)[::2] for pick in (np.minimum, np.maximum))
    held = firsts < stops
    require_after_gate(series, spans.start_s[held], earliest_s[held], gates_s[held])
    return np.where(held, np.minimum(latest_s, spans.start_s), spans.start_s).tolist()
