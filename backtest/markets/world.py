"""The data, rules and dates that every market of a run shares."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtest.base.notes import Notes
from backtest.base.periods import SLOT_S, Floats, Ints, Periods, days_between, local_to_seconds
from backtest.base.spill import spilled
from backtest.data.archive import Archive
from backtest.data.catalog import INTRADAY_AUCTIONS
from backtest.markets.rules.rulebook import Rulebook, require_after_gate
from backtest.markets.rules.timing import instant_s
from backtest.markets.trading import Trading


class Year(NamedTuple):
    start_s: int
    end_s: int
    share: float


@dataclass
class World:
    """The data, rules and dates of one run. Its days are delivery days, on the market clock.

    It holds the future too, so only markets get it. A strategy gets a `Context`.
    """

    archive: Archive
    rules: Rulebook
    trading: Trading
    notes: Notes
    start: date
    end: date

    @cached_property
    def start_s(self) -> int:
        return local_to_seconds(self.start, self.rules.market_timezone)

    @cached_property
    def end_s(self) -> int:
        return local_to_seconds(self.end, self.rules.market_timezone)

    @cached_property
    def slots(self) -> Periods:
        """The run's quarter-hours."""
        return Periods.between(self.start_s, self.end_s)

    @cached_property
    def days(self) -> list[date]:
        return days_between(self.start, self.end)

    @cached_property
    def midnights_s(self) -> Ints:
        """The start of each day, then the end of the last."""
        days = (*self.days, self.end)
        return np.array([local_to_seconds(day, self.rules.market_timezone) for day in days])

    @cached_property
    def years(self) -> list[Year]:
        """The part of each calendar year that the run covers."""
        years = []
        for year in range(self.start.year, self.days[-1].year + 1):
            new_year, next_year = date(year, 1, 1), date(year + 1, 1, 1)
            first, stop = max(new_year, self.start), min(next_year, self.end)
            span_s = [local_to_seconds(day, self.rules.market_timezone) for day in (first, stop)]
            years.append(Year(span_s[0], span_s[1], (stop - first) / (next_year - new_year)))
        return years

    def market_time_s(self, text: str, day: date) -> int:
        """The instant that "D-1 12:00" names for a delivery day, on the market clock."""
        return instant_s(text, day, self.rules.market_timezone)

    def local_time_s(self, text: str, day: date) -> int:
        """The instant that "D 17:00" names for a day, on the local clock."""
        return instant_s(text, day, self.rules.timezone)

    def slot_of(self, time_s: int) -> int:
        """The index in `slots` of the quarter-hour that holds a time."""
        return (time_s - self.start_s) // SLOT_S

    def realised_by_slot(self, series: str, column: str | None = None) -> Floats:
        """A series on the run's slots; all NaN if the dataset lacks it."""
        if series not in self.archive.names:
            return np.full(len(self.slots), np.nan)
        return spilled(self.archive.realised(series, self.slots, column))


def result_times_s(world: World, series: str, spans: Periods, gates_s: Ints) -> list[int]:
    """When the prices of each auction's span came out: after its gate, and by its delivery."""
    timed = world.archive.timed(series)
    firsts = timed.series.end_s.searchsorted(spans.start_s, "right")
    stops = timed.series.start_s.searchsorted(spans.end_s)
    known_s, edges = np.append(timed.available_s, 0), np.column_stack([firsts, stops]).ravel()
    earliest_s, latest_s = (pick.reduceat(known_s, edges)[::2] for pick in (np.minimum, np.maximum))
    held = firsts < stops
    require_after_gate(series, spans.start_s[held], earliest_s[held], gates_s[held])
    known_s = np.where(held, latest_s, spans.start_s)
    if series in INTRADAY_AUCTIONS and not held.all():
        # A cancelled auction frees its bids' power when its results were due, for the next one.
        due_s = world.rules.publication_s(series, spans[~held])
        known_s[~held] = np.maximum(due_s, gates_s[~held] + 1)
    return np.minimum(known_s, spans.start_s).tolist()
