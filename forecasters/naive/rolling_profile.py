"""The mean of the last published days at each local time of day."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from backtest import (
    DAY_S,
    HOUR_S,
    SLOT_S,
    DataView,
    Floats,
    Forecaster,
    Ints,
    Periods,
    jit,
    wall_clock_s,
)

from ..common.slots import (
    SLOTS_PER_DAY,
    Curve,
    published_until_s,
    slot_of_day,
    slots_around,
)

_UPDATE_S = 6 * HOUR_S


@jit
def _by_time_of_day(wall_s: Ints, values: Floats) -> tuple[Ints, Floats, Floats]:
    """The known values with their slots of the day, and the mean of each slot."""
    slots, known, count = np.empty(len(values), np.int64), np.empty(len(values)), 0
    totals, counts = np.zeros(SLOTS_PER_DAY), np.zeros(SLOTS_PER_DAY)
    for k in range(len(values)):
        if not np.isnan(values[k]):
            slot = slots[count] = wall_s[k] % DAY_S // SLOT_S
            known[count] = values[k]
            totals[slot] += values[k]
            counts[slot] += 1
            count += 1
    for slot in range(SLOTS_PER_DAY):
        totals[slot] = totals[slot] / counts[slot] if counts[slot] else np.nan
    return slots[:count], known[:count], totals


class RollingProfile(Forecaster):
    """The mean of the last published days at each local time of day, updated every six hours."""

    window_days: Annotated[int, Field(ge=1, le=3660)] = 28
    """How many days are averaged."""

    _valid_from_s = _valid_until_s = 0
    _curve = Curve(0, np.empty(0))

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if not self._valid_from_s <= data.now_s < self._valid_until_s:
            self._update(data)
        if not self._curve.covers(periods):
            slots = slots_around(periods, _UPDATE_S)
            self._curve_slots = slot_of_day(slots, data.market_timezone)
            self._curve = Curve(int(slots.start_s[0]), self._profile[self._curve_slots])
        return self._curve.means(periods)

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """The spread of the same days at the same time of day."""
        self.predict(data, periods)
        if not (len(self._values) and len(periods)):
            return np.full((len(levels), len(periods)), np.nan)
        if (key := tuple(levels)) not in self._spreads:
            self._spreads[key] = self._spread(key)
        rows = self._spreads[key].take(self._curve_slots, axis=1)
        return np.array([Curve(self._curve.start_s, row).means(periods) for row in rows])

    def probabilities(self, data: DataView, periods: Periods, states: Sequence[float]) -> Floats:
        """How often each state came up on the same days, at any time."""
        self.predict(data, periods)
        count = len(self._values) or np.nan
        shares = np.equal.outer(states, self._values).sum(1, keepdims=True) / count
        return np.repeat(shares, len(periods), axis=1)

    def _update(self, data: DataView) -> None:
        self._valid_from_s = data.now_s // _UPDATE_S * _UPDATE_S
        self._valid_until_s = self._valid_from_s + _UPDATE_S
        self._average(data.as_of(self._valid_from_s))
        if np.isnan(self._profile).any():  # So little is known that each new value counts.
            self._valid_from_s, self._valid_until_s = data.now_s, data.now_s + 1
            self._average(data)
        if 0 < len(self._values) < self.window_days * SLOTS_PER_DAY / 2:
            self.note(
                f"The profile of '{self.series}' had less than half of its {self.window_days} days "
                "of history, and used what there was."
            )
        self._curve = Curve(0, np.empty(0))
        self._spreads: dict[tuple[float, ...], Floats] = {}

    def _average(self, data: DataView) -> None:
        end_s = published_until_s(data, self.series) // SLOT_S * SLOT_S
        earlier = datetime.fromtimestamp(end_s, ZoneInfo(data.market_timezone)) - timedelta(
            self.window_days
        )
        slots = Periods.between(max(int(earlier.timestamp()), 0), end_s)
        values = data.values(self.series, slots, self.column)
        wall_s = wall_clock_s(slots.start_s, data.market_timezone)
        self._slot, self._values, self._profile = _by_time_of_day(wall_s, values)

    def _spread(self, levels: tuple[float, ...]) -> Floats:
        ordered = self._values[np.lexsort((self._values, self._slot))]
        counts = np.bincount(self._slot, minlength=SLOTS_PER_DAY)
        # Weibull positions: a new day falls below the k-th of n with probability k / (n + 1).
        ranks = np.clip(np.outer(levels, counts + 1) - 1, 0, counts - 1)
        spread = np.interp(counts.cumsum() - counts + ranks, np.arange(len(ordered)), ordered)
        return np.where(counts > 0, spread, np.nan)
