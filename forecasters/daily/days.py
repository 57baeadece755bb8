"""Delivery days as rows of 24 local hours, each row as it was known at its own decision time."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from backtest import DAY_S, HOUR_S, Bools, DataView, Floats, Ints, Periods, wall_clock_s

from ..common.slots import from_wall_clock_s

HOURS = 24
PAST_DAYS = 28
_LEAST_HOURS = 20  # With fewer, a day counts as unknown; with more, its gaps are filled.
_EPOCH = date(1970, 1, 1).toordinal()


class Source(NamedTuple):
    series: str
    column: str


def read_days(
    data: DataView, source: Source, days: Ints, as_of_s: Ints, step_s: int = HOUR_S
) -> Floats:
    """Adds an axis of steps of the local clock to `days`, whose rows each have a time in `as_of_s`.

    A clock change's missing hour repeats a neighbour, and its doubled hour counts once.
    """
    return _Steps.of(days, as_of_s, step_s, data.market_timezone).read(data, source)


class _Steps(NamedTuple):
    """The steps of some days, each with the time as of which it is read."""

    periods: Periods
    as_of_s: Ints
    shape: tuple[int, ...]

    @classmethod
    def of(cls, days: Ints, as_of_s: Ints, step_s: int, timezone: str) -> "_Steps":
        first = days.min()
        wall_s = np.arange(first * DAY_S, (days.max() + 1) * DAY_S, step_s)
        start_s = from_wall_clock_s(wall_s, timezone).reshape(-1, DAY_S // step_s)[days - first]
        periods = Periods(start_s.ravel(), start_s.ravel() + step_s)
        return cls(periods, as_of_s.repeat(start_s[0].size), start_s.shape)

    def read(self, data: DataView, source: Source) -> Floats:
        values = data.values(source.series, self.periods, source.column, self.as_of_s)
        return values.reshape(self.shape)


def local_days(times_s: Ints, timezone: str) -> Ints:
    return wall_clock_s(times_s, timezone) // DAY_S


def day_slots(first: int, last: int, timezone: str) -> Periods:
    """The 15-minute slots of the local days from `first` to `last`."""
    start_s, end_s = from_wall_clock_s(np.array([first, last + 1]) * DAY_S, timezone)
    return Periods.between(start_s, end_s)


def newest_days(data: DataView, series: str, as_of_s: Ints) -> Ints:
    """The last day that had been published to its end at each time; -1 if there was none."""
    newest, _ = data.latest_at(series, as_of_s)
    days = np.full(len(as_of_s), -1)
    known = newest.end_s > 0
    days[known] = local_days(newest.end_s[known], data.market_timezone) - 1
    return days


def is_known(hours: Floats) -> Bools:
    return np.isfinite(hours).sum(axis=-1) >= _LEAST_HOURS


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN, keeping the axis."""
    known = np.isfinite(values)
    counts = known.sum(axis, keepdims=True)
    return values.sum(axis, keepdims=True, where=known) / np.where(counts > 0, counts, np.nan)


def weekdays(days: Ints) -> Ints:
    return (days + 3) % 7


@cache
def _holidays(country: str, year: int) -> list[int]:
    import holidays

    if not hasattr(holidays, country):
        return []
    days = [*holidays.country_holidays(country, years=year), date(year, 12, 24), date(year, 12, 31)]
    return [day.toordinal() - _EPOCH for day in days]


def is_holiday(days: Ints, country: str) -> Bools:
    first_day, last_day = int(days.min()), int(days.max())
    first, last = (date.fromordinal(day + _EPOCH).year for day in (first_day, last_day))
    holidays = {day for year in range(first, last + 1) for day in _holidays(country, year)}
    return np.array([day in holidays for day in range(first_day, last_day + 1)])[days - first_day]


def day_kinds(days: Ints, country: str) -> Ints:
    """0 for a working day, 1 for a Saturday or a day between holiday and weekend, else 2."""
    before, holiday, after = is_holiday(np.array([days - 1, days, days + 1]), country)
    weekday = weekdays(days)
    bridge = (before & (weekday == 4)) | (after & (weekday == 0))
    return np.where(holiday | (weekday == 6), 2, (weekday == 5) | bridge)


@dataclass(frozen=True)
class Track:
    """One column around each delivery day."""

    past: Floats
    """Row, day, hour: the days up to the target's newest published one."""
    ahead: Floats | None
    """Row, hour: the delivery day itself, if this column is published by then."""


@dataclass(frozen=True)
class DayRows:
    days: Ints
    past_days: Ints
    country: str
    target: Floats
    """Row, day, hour: the newest published days of the column that is forecast."""
    inputs: dict[Source, Track]

    @property
    def usable(self) -> Bools:
        ahead = [track.ahead for track in self.inputs.values() if track.ahead is not None]
        return np.asarray(np.isfinite([self.target[:, -1], *ahead]).all(axis=(0, 2)))

    def select(self, rows: Bools | slice) -> "DayRows":
        inputs = {
            source: Track(track.past[rows], None if track.ahead is None else track.ahead[rows])
            for source, track in self.inputs.items()
        }
        return DayRows(
            self.days[rows], self.past_days[rows], self.country, self.target[rows], inputs
        )


def _filled(past: Floats) -> Floats:
    """Gaps take the mean of the same hour on the other days."""
    gaps = np.isnan(past)
    return np.where(gaps, known_mean(past, 1), past) if gaps.any() else past


class Reading(NamedTuple):
    """What is read for each row."""

    target: Source
    inputs: dict[Source, bool]
    """Each further column, and whether its delivery day is read too."""
    past_days: int
    country: str

    def rows(self, data: DataView, days: Ints, as_of_s: Ints) -> DayRows:
        newest = np.clip(newest_days(data, self.target.series, as_of_s), days - 366, days - 1)
        past_days = newest[:, None] + np.arange(1 - self.past_days, 1)
        past_hours = _Steps.of(past_days, as_of_s, HOUR_S, data.market_timezone)
        own_hours = _Steps.of(days, as_of_s, HOUR_S, data.market_timezone)
        tracks = {}
        for source, has_ahead in self.inputs.items():
            past = past_hours.read(data, source)
            if not np.isfinite(past).all():
                past = np.nan_to_num(_filled(past))
            ahead = None
            if has_ahead:
                ahead = own_hours.read(data, source)
                ahead = np.where(np.isnan(ahead) & is_known(ahead)[:, None], past[:, -1], ahead)
            tracks[source] = Track(past, ahead)
        own = _filled(past_hours.read(data, self.target))
        return DayRows(days, past_days, self.country, own, tracks)
