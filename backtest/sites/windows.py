"""Recurring local times, in which another price or limit holds."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from backtest.base.periods import Bools, Periods, wall_clock_s
from backtest.base.settings import NonNegative, Settings

Hour = Annotated[float, Field(ge=0, le=24, multiple_of=0.25)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = tuple(range(1, 13))


def calendar(periods: Periods, timezone: str, unit: str) -> np.ndarray:
    """The local month ("M") or year ("Y") of each period."""
    local_s = wall_clock_s(periods.start_s, timezone)
    return local_s.astype("datetime64[s]").astype(f"datetime64[{unit}]")


class Times(Settings):
    hours: tuple[Hour, Hour] = (0, 24)
    """From and until; [22, 6] runs over midnight."""
    weekdays: tuple[Weekday, ...] = _WEEKDAYS
    """The days of the week."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = _MONTHS
    """The months; January is 1."""

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        if self.hours[0] == self.hours[1]:
            raise ValueError("the two hours must differ. Write [0, 24] for the whole day.")
        return self

    def covers(self, periods: Periods, timezone: str) -> Bools:
        hour, (first, stop) = periods.hour_of_day(timezone), self.hours
        begun, not_ended = hour >= first, hour < stop
        inside = begun & not_ended if first < stop else begun | not_ended
        if self.weekdays != _WEEKDAYS:
            days = [_WEEKDAYS.index(day) for day in self.weekdays]
            inside &= np.isin(periods.weekday(timezone), days)
        if self.months != _MONTHS:
            inside &= np.isin(calendar(periods, timezone, "M").astype(int) % 12 + 1, self.months)
        return inside


class LimitWindow(Times):
    """Local times in which a limit holds. Where windows overlap, the later one holds."""

    mw: NonNegative
    """The limit."""
