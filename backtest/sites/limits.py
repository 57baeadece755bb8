"""A limit on power that may change with time, as it came true and as it was known."""

import math
from typing import Protocol

import numpy as np

from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Floats, Periods, format_time
from backtest.data.view import DataView
from backtest.markets.world import World
from backtest.plant.outages import Outages
from backtest.sites.windows import LimitWindow

_USUAL_DAYS = 28
_USUAL_UPDATE_S = 6 * HOUR_S


class Limit(Protocol):
    def by_slot(self, slots: Periods, now_s: int | None) -> Floats:
        """As it was known at a time; with None, as it came true. Infinite where there is none."""


class WindowLimit:
    """Agreed before the run, so it is always known."""

    def __init__(self, windows: tuple[LimitWindow, ...], timezone: str) -> None:
        self._windows, self._timezone = windows, timezone

    def by_slot(self, slots: Periods, now_s: int | None) -> Floats:
        mw = np.full(len(slots), math.inf)
        for window in self._windows:
            mw[window.covers(slots, self._timezone)] = window.mw
        return mw


class SeriesLimit:
    """A period without a row has no limit.

    One whose row is not yet known is expected at the highest limit of the last four weeks.
    """

    def __init__(self, world: World, key: str, name: str, columns: dict[str, float]) -> None:
        """`columns` gives each column that may hold the limit, and the factor on it."""
        self._archive, self._name = world.archive, name
        if name not in world.archive.names:
            hint = suggest(name, world.archive.names)
            raise BacktestError(f"{key}: the dataset has no series '{name}'. {hint}")
        series = world.archive.timed(name).series
        column = next((column for column in columns if column in series.columns), None)
        if column is None:
            wanted = " or ".join(f"'{column}'" for column in columns)
            raise BacktestError(
                f"{key}: the series '{name}' needs a column {wanted}; it has "
                f"{', '.join(series.columns)}. Rename the column."
            )
        values = series.column(column)
        if (wrong := (values < 0) | ((values > 1) & (column == "share"))).any():
            raise BacktestError(
                f"{key}: '{name}' is {values[wrong.argmax()]:g} at "
                f"{format_time(series.start_s[wrong.argmax()])}. A limit is never negative, and "
                "a share is at most 1."
            )
        self._column, self._factor = column, columns[column]
        self._usual = -1, math.inf

    def by_slot(self, slots: Periods, now_s: int | None) -> Floats:
        if now_s is None:
            values = self._archive.realised(self._name, slots, self._column)
            return np.where(np.isnan(values), math.inf, values * self._factor)
        values = DataView(self._archive, now_s).values(self._name, slots, self._column)
        if (unknown := np.isnan(values)).any():
            values[unknown] = max(self._usual_at(now_s), values[~unknown].max(initial=0.0))
        return values * self._factor

    def _usual_at(self, now_s: int) -> float:
        as_of_s = now_s - now_s % _USUAL_UPDATE_S
        if as_of_s != self._usual[0]:
            slots = Periods.between(as_of_s - _USUAL_DAYS * DAY_S, as_of_s)
            values = DataView(self._archive, as_of_s).values(self._name, slots, self._column)
            known = np.flatnonzero(~np.isnan(values))
            # A series that lists only the restrictions has gaps, and so usually no limit.
            is_whole = len(known) > 0 and not np.isnan(values[known[0] :]).any()
            self._usual = as_of_s, values[known].max() if is_whole else math.inf
        return self._usual[1]


class OutageSeries(SeriesLimit):
    def _usual_at(self, now_s: int) -> float:
        return math.inf


class DrawnOutages:
    """Zero in an outage. They are drawn once, for the run's own slots."""

    def __init__(self, outages: Outages, slots: Periods, seed: int) -> None:
        self._start_s = int(slots.start_s[0])
        self._is_out, self._known_s = outages.drawn(slots.start_s, seed)

    def by_slot(self, slots: Periods, now_s: int | None) -> Floats:
        index = (slots.start_s - self._start_s) // SLOT_S
        is_out = self._is_out.take(index, mode="clip") & (index >= 0) & (index < len(self._is_out))
        if now_s is not None:
            is_out &= self._known_s.take(index, mode="clip") <= now_s
        return np.where(is_out, 0.0, math.inf)


def slots_under(periods: Periods) -> tuple[Periods, np.ndarray | None]:
    """The quarter-hours of some periods, and each period's first; None if they are the same."""
    counts = -((periods.start_s - periods.end_s) // SLOT_S)
    if counts.sum() == len(counts):
        return periods, None
    firsts = counts.cumsum() - counts
    start_s = (periods.start_s - firsts * SLOT_S).repeat(counts) + np.arange(counts.sum()) * SLOT_S
    return Periods(start_s, start_s + SLOT_S), firsts


def tightest(limit: Limit | None, periods: Periods, now_s: int | None) -> Floats:
    if limit is None:
        return np.full(len(periods), math.inf)
    slots, firsts = slots_under(periods)
    values = limit.by_slot(slots, now_s)
    return values if firsts is None else np.minimum.reduceat(values, firsts)
