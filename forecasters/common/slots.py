"""Values on the 15-minute grid, and steps along the local clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backtest import DAY_S, SLOT_S, DataView, Floats, Ints, Periods, jit, wall_clock_s

SLOTS_PER_DAY = DAY_S // SLOT_S


@jit(error_model="numpy")
def slot_means(values: Floats, origin_s: int, start_s: Ints, end_s: Ints) -> Floats:
    means = np.full(len(start_s), np.nan)
    for k in range(len(start_s)):
        first = (start_s[k] - origin_s) // SLOT_S
        stop = (end_s[k] - origin_s + SLOT_S - 1) // SLOT_S
        if 0 <= first < stop <= len(values):
            total = 0.0
            for slot in range(first, stop):
                total += values[slot]
            means[k] = total / (stop - first)
    return means


class Curve(NamedTuple):
    """One value for each slot from `start_s` on."""

    start_s: int
    values: Floats

    def covers(self, periods: Periods) -> bool:
        end_s = self.start_s + len(self.values) * SLOT_S
        return not len(periods) or (
            self.start_s <= periods.start_s[0] and periods.end_s[-1] <= end_s
        )

    def means(self, periods: Periods) -> Floats:
        return slot_means(self.values, self.start_s, periods.start_s, periods.end_s)


def slots_around(periods: Periods, extra_s: int = 0) -> Periods:
    """The slots that cover the periods, and `extra_s` after them."""
    first_s = int(periods.start_s[0]) // SLOT_S * SLOT_S
    return Periods.between(first_s, int(periods.end_s[-1]) + extra_s)


def slot_of_day(periods: Periods, timezone: str) -> Ints:
    return wall_clock_s(periods.start_s, timezone) % DAY_S // SLOT_S


def from_wall_clock_s(wall_s: Ints, timezone: str) -> Ints:
    """The inverse of `wall_clock_s`. A time that the clock skips gives a neighbouring hour."""
    guess_s = wall_s - (wall_clock_s(wall_s, timezone) - wall_s)
    return wall_s - (wall_clock_s(guess_s, timezone) - guess_s)


def days_earlier(periods: Periods, days: int | Ints, timezone: str) -> Periods:
    """The periods at the same local time, whole days before."""
    wanted_s = wall_clock_s(periods.start_s, timezone) - days * DAY_S
    start_s = from_wall_clock_s(np.asarray(wanted_s, np.int64), timezone)
    return periods.shifted(start_s - periods.start_s)


def published_until_s(data: DataView, series: str) -> int:
    """The end of the newest published period; 0 if there is none."""
    newest, _ = data.latest_at(series, np.array([data.now_s]))
    return int(newest.end_s[0])


def interpolation(wanted: Sequence[float], known: Sequence[float]) -> Floats:
    """The matrix that takes rows at the `known` quantile levels to the `wanted` ones."""
    return np.array([np.interp(wanted, known, row) for row in np.eye(len(known))]).T
