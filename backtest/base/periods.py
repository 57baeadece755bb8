"""Time: UTC epoch seconds, local delivery days and arrays of periods."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MINUTE_S = 60
SLOT_S = 900  # The grid of positions and meter readings; every product is a multiple of it.
HOUR_S = 3600
DAY_S = 86400
SLOT_H = SLOT_S / HOUR_S

_ONE_INDEX = (int, np.integer)


def local_to_seconds(day: date, timezone: str, clock: time = time()) -> int:
    """The instant at which the wall clock of `timezone` shows `clock` on `day`."""
    return int(datetime.combine(day, clock, ZoneInfo(timezone)).timestamp())


def local_day(time_s: int, timezone: str) -> date:
    return datetime.fromtimestamp(time_s, ZoneInfo(timezone)).date()


def format_time(time_s: int) -> str:
    return f"{datetime.fromtimestamp(int(time_s), UTC):%Y-%m-%d %H:%M:%S} UTC".replace(":00 ", " ")


def days_between(start: date, end: date) -> list[date]:
    return [start + timedelta(days=offset) for offset in range((end - start).days)]


def wall_clock_s(times_s: Ints, timezone: str) -> Ints:
    """Seconds since 1970 on the local wall clock, so `// DAY_S` numbers the local days."""
    if len(times_s) == 0:
        return times_s
    year_s = 365 * DAY_S
    first_s, last_s = times_s.item(times_s.argmin()), times_s.item(times_s.argmax())
    changes_s, offsets_s = _clock_changes(
        timezone, int(first_s) // year_s * year_s, (int(last_s) // year_s + 1) * year_s
    )
    return times_s + offsets_s[changes_s.searchsorted(times_s, "right")]


@cache
def _clock_changes(timezone: str, start_s: int, end_s: int) -> tuple[Ints, Ints]:
    zone = ZoneInfo(timezone)

    def offset_s(time_s: int) -> int:
        return int(
            (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds()
        )

    changes_s, offsets_s = [], [offset_s(start_s)]
    for day_s in range(start_s, end_s, DAY_S):
        if offset_s(day_s + DAY_S) != offsets_s[-1]:
            slots_s = range(day_s, day_s + DAY_S + 1, SLOT_S)
            changes_s.append(next(slot for slot in slots_s if offset_s(slot) != offsets_s[-1]))
            offsets_s.append(offset_s(changes_s[-1]))
    return np.array(changes_s, np.int64), np.array(offsets_s, np.int64)


@dataclass(slots=True, eq=False)
class Periods:
    """Intervals `[start_s, end_s)` in UTC epoch seconds, in time order."""

    start_s: Ints
    end_s: Ints

    @classmethod
    def between(cls, start_s: int, end_s: int, length_s: int = SLOT_S) -> "Periods":
        """Back-to-back periods from one time to another; by default, quarter-hours."""
        starts_s = np.arange(start_s, end_s, length_s, dtype=np.int64)
        return cls(starts_s, starts_s + length_s)

    @classmethod
    def join(cls, *parts: "Periods") -> "Periods":
        """The periods of several parts, one after the other."""
        return cls(
            np.concatenate([part.start_s for part in parts]),
            np.concatenate([part.end_s for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, index: int | slice | Ints | Bools) -> "Periods":
        chosen = np.array([index]) if isinstance(index, _ONE_INDEX) else index
        return Periods(self.start_s[chosen], self.end_s[chosen])

    @property
    def hours(self) -> Floats:
        """The length of each period."""
        return (self.end_s - self.start_s) / HOUR_S

    def shifted(self, seconds: int | Ints) -> "Periods":
        """The same periods, moved by this many seconds."""
        return Periods(self.start_s + seconds, self.end_s + seconds)

    def hour_of_day(self, timezone: str) -> Floats:
        """The local time at which each period starts: 13.25 is 13:15."""
        return wall_clock_s(self.start_s, timezone) % DAY_S / HOUR_S

    def weekday(self, timezone: str) -> Ints:
        """The local weekday of each period; Monday is 0."""
        return (wall_clock_s(self.start_s, timezone) // DAY_S + 3) % 7
