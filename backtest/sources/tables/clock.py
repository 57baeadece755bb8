"""From the wall clock to UTC, across clock changes, and the lengths of periods."""

import re
from datetime import time
from zoneinfo import available_timezones

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import DAY_S, HOUR_S, Bools, Ints, wall_clock_s
from backtest.sources.tables.reading import CET
from backtest.sources.tables.stamps import zone_offset_s


def parse_timezone(name: str) -> str:
    """An IANA name for `name`, which may be in any letter case, CET or a fixed UTC+1."""
    if re.fullmatch(r"(?i)(cet|mez)(/(cest|mesz))?", name):
        return CET
    offset_s = zone_offset_s(name)
    if offset_s is not None and offset_s % HOUR_S == 0 and abs(offset_s) <= 12 * HOUR_S:
        return f"Etc/GMT{-offset_s // HOUR_S:+d}"
    zones = {zone.lower(): zone for zone in available_timezones()}
    if name.lower() not in zones:
        hint = suggest(name, [CET, "Europe/Berlin", "Europe/Amsterdam", "Europe/Madrid", "UTC"])
        raise BacktestError(f"'{name}' is not a time zone. {hint}")
    return zones[name.lower()]


def offset_at(times_s: Ints, timezone: str) -> Ints:
    return wall_clock_s(times_s, timezone) - times_s


def to_utc(wall_s: Ints, timezone: str, groups: Ints | None = None) -> tuple[Ints, Bools]:
    """The instants of wall-clock times, oldest first, and which of them the clock skipped.

    In autumn, a time that comes again in its group, or after the clock went back, is winter time.
    """
    before_s = wall_s - offset_at(wall_s - DAY_S, timezone)
    after_s = wall_s - offset_at(wall_s + DAY_S, timezone)
    near = np.flatnonzero(before_s != after_s)
    fits_before = wall_clock_s(before_s[near], timezone) == wall_s[near]
    fits_after = wall_clock_s(after_s[near], timezone) == wall_s[near]
    skipped = np.zeros(len(wall_s), bool)
    skipped[near] = ~fits_before & ~fits_after
    twice = near[fits_before & fits_after]
    steps_back = np.count_nonzero(np.diff(wall_s) < 0) if len(twice) and groups is None else 0
    if steps_back > 1 + len(wall_s) / 5:
        raise BacktestError(
            "its rows are not in time order, so the hour that repeats in autumn cannot be told "
            "apart. Export it in time order, or with UTC offsets."
        )
    winter = twice[_is_second_pass(wall_s[twice], 0 * twice if groups is None else groups[twice])]
    later = np.concatenate([near[~fits_before], winter])
    before_s[later] = after_s[later]
    return before_s, skipped


def _is_second_pass(wall_s: Ints, groups: Ints) -> Bools:
    wall = pl.col("wall")
    second = ~wall.is_first_distinct() | ((wall.diff() < 0).fill_null(False).cum_sum() > 0)
    rows = pl.DataFrame({"wall": wall_s, "day": wall_s // DAY_S, "group": groups})
    return rows.select(second.over("day", "group")).to_series().to_numpy()


def latest_instants(wall_s: Ints, timezone: str) -> Ints:
    """The instants of wall-clock times; of two, the later, which is the safe one for knowledge."""
    before_s = wall_s - offset_at(wall_s - DAY_S, timezone)
    after_s = wall_s - offset_at(wall_s + DAY_S, timezone)
    return np.where(wall_clock_s(after_s, timezone) == wall_s, after_s, before_s)


def on_day_before(start_s: Ints, at: time, timezone: str) -> Ints:
    """The instant `at` on the local day before each start."""
    eve_s = (wall_clock_s(start_s, timezone) // DAY_S - 1) * DAY_S
    return latest_instants(eve_s + at.hour * HOUR_S + at.minute * 60 + at.second, timezone)


def numbered_periods(day_s: Ints, numbers: Ints, length_s: int, timezone: str) -> pl.DataFrame:
    """Periods counted from 1 at local midnight, so a day has 23, 24 or 25 hours of them."""
    start_s = latest_instants(day_s, timezone) + (numbers - 1) * length_s
    beyond = start_s >= latest_instants(day_s + DAY_S, timezone)
    if beyond.any():
        day = np.datetime64(int(day_s[beyond][0]), "s").astype("datetime64[D]")
        raise BacktestError(
            f"it has a period {numbers[beyond][0]} on {day}, a day with fewer in {timezone}. "
            "If its days ignore summer time, pass a fixed offset such as --timezone UTC+1."
        )
    return pl.DataFrame({"start": start_s, "end": start_s + length_s})


def stated_lengths(start_s: Ints, on_wall_s: Ints, timezone: str) -> Ints:
    """True lengths, given each end less its start on the wall clock.

    Around a clock change publishers write 01:00-02:00 or 01:00-03:00 for the same hour, and
    02:45-03:00 or 02:45-02:00 for the same quarter.
    """
    length_s = np.where(on_wall_s < -HOUR_S, on_wall_s % DAY_S, on_wall_s)
    length_s += np.select([length_s % 60 == 59, length_s % 900 == 840], [1, 60], 0)  # To 00:59.
    later_s = start_s + np.maximum(length_s, HOUR_S)
    change_s = offset_at(later_s, timezone) - offset_at(start_s, timezone)
    return np.where((length_s <= 0) | (length_s > HOUR_S), length_s - change_s, length_s)


def earliest_instants(wall_s: Ints, timezone: str) -> Ints:
    """The instants of wall-clock times; of two, the earlier."""
    before_s = wall_s - offset_at(wall_s - DAY_S, timezone)
    is_real = wall_clock_s(before_s, timezone) == wall_s
    return np.where(is_real, before_s, latest_instants(wall_s, timezone))
