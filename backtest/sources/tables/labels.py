"""Signs that a file's times mark the ends of periods, and such times across clock changes."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, Bools, Ints
from backtest.sources.tables.stamps import Stamps


def with_closing_midnights(stamps: Stamps) -> Stamps:
    """Meters write a day's last reading under that day's date as 00:00, meaning 24:00."""
    if stamps.wall_s.is_sorted():
        return stamps
    day, clock_s = pl.col("day"), pl.col("clock")
    is_last = (day == day.shift()) & day.ne_missing(day.shift(-1))
    closes = is_last & (clock_s == 0) & (clock_s.shift() > 0)
    is_habit = (closes & (clock_s.shift() >= DAY_S - HOUR_S)).any()
    rows = pl.DataFrame({"day": stamps.day_s, "clock": stamps.clock_s})
    closed = rows.select(pl.when(closes & is_habit).then(DAY_S).otherwise(clock_s))
    return replace(stamps, clock_s=closed.to_series())


def runs_up_to_midnight(wall_s: Ints) -> bool:
    """Whether the times run from one step after midnight up to a midnight."""
    first_s, last_s = wall_s.min() % DAY_S, wall_s.max() % DAY_S
    return bool(last_s == 0 and 0 < first_s == np.diff(np.unique(wall_s)[:2]).sum())


@dataclass(frozen=True)
class Instants:
    times_s: Ints
    skipped: Bools
    """Which times the clock jumped over."""

    def flaws(self, rows: Bools) -> int:
        """How many of these rows are skipped, repeated or out of step."""
        distinct_s = np.unique(self.times_s[rows])
        repeats = rows.sum() - len(distinct_s)
        return int(self.skipped[rows].sum() + repeats + np.count_nonzero(np.diff(distinct_s, 2)))


def on_former_clock(wall_s: Ints, as_written: Instants, former: Instants) -> Bools:
    """The rows that end on the clock that held during their period, not on the one after it.

    The period before the spring change ends at 02:00 on the former clock, and at 03:00 on the new
    one. A file may follow one habit in spring and the other in autumn, so each day is judged alone.
    """
    days = wall_s // DAY_S
    differs = (as_written.times_s != former.times_s) | (as_written.skipped != former.skipped)
    chosen = np.zeros(len(wall_s), bool)
    for day in np.unique(days[differs]):
        rows = days == day
        if not former.skipped[rows].any() and former.flaws(rows) < as_written.flaws(rows):
            chosen |= rows
    return chosen
