"""Retail tariffs: flat, time of use, dynamic, feed-in and demand charge."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, Bools, Floats, Ints, Periods, wall_clock_s
from backtest.base.settings import NonNegative, Settings

Hour = Annotated[float, Field(ge=0, le=24, multiple_of=0.25)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _calendar(periods: Periods, timezone: str, unit: str) -> np.ndarray:
    """The local month ("M") or year ("Y") of each period."""
    local_s = wall_clock_s(periods.start_s, timezone)
    return local_s.astype("datetime64[s]").astype(f"datetime64[{unit}]")


class Window(Settings):
    """Local times in which other prices hold."""

    hours: tuple[Hour, Hour] = (0, 24)
    """From and until; [22, 6] runs over midnight."""
    weekdays: tuple[Weekday, ...] = _WEEKDAYS
    """The days of the week."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    """The months; January is 1."""
    import_eur_per_mwh: float | None = None
    """Replaces the tariff's import price."""
    export_eur_per_mwh: float | None = None
    """Replaces the tariff's export price."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.hours[0] == self.hours[1]:
            raise ValueError("hours must differ. Write [0, 24] for the whole day.")
        if self.import_eur_per_mwh is None and self.export_eur_per_mwh is None:
            raise ValueError("a window needs import_eur_per_mwh or export_eur_per_mwh.")
        return self

    def covers(self, periods: Periods, timezone: str) -> Bools:
        hour, (first, stop) = periods.hour_of_day(timezone), self.hours
        begun, not_ended = hour >= first, hour < stop
        return (
            (begun & not_ended if first < stop else begun | not_ended)
            & np.isin(periods.weekday(timezone), [_WEEKDAYS.index(day) for day in self.weekdays])
            & np.isin(_calendar(periods, timezone, "M").astype(int) % 12 + 1, self.months)
        )


class Tariff(Settings):
    """A price is its fixed part plus its factor times the day-ahead price. 30 ct/kWh is 300."""

    import_eur_per_mwh: float | None = None
    """The fixed part of the price of energy taken."""
    export_eur_per_mwh: float | None = None
    """The fixed part of the feed-in price. By default exports earn nothing."""
    import_day_ahead_factor: NonNegative = 0.0
    """1 makes the import price dynamic; 1.21 adds 21 % tax on that part."""
    export_day_ahead_factor: NonNegative = 0.0
    """The same for the feed-in price."""
    windows: tuple[Window, ...] = ()
    """Time of use. Where windows overlap, the later one holds."""
    grid_fee_eur_per_mwh: NonNegative = 0.0
    """Charged on every MWh imported, whether it is billed at retail or bought on a market."""
    demand_eur_per_mw: NonNegative = 0.0
    """Charged for each billing period on its highest quarter-hour of import. A period that the run
    covers in part costs that part."""
    demand_period: Literal["month", "year"] = "month"
    """The billing period of the demand charge, by the local calendar."""

    @property
    def is_dynamic(self) -> bool:
        return bool(self.import_day_ahead_factor or self.export_day_ahead_factor)

    @property
    def prices_energy(self) -> bool:
        fixed = (self.import_eur_per_mwh, self.export_eur_per_mwh)
        return fixed != (None, None) or self.is_dynamic or bool(self.windows)

    def prices(
        self, periods: Periods, timezone: str, day_ahead: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The import and export price of each period, without the grid fee."""
        buy = np.full(len(periods), self.import_eur_per_mwh or 0.0)
        sell = np.full(len(periods), self.export_eur_per_mwh or 0.0)
        for window in self.windows:
            inside = window.covers(periods, timezone)
            if window.import_eur_per_mwh is not None:
                buy[inside] = window.import_eur_per_mwh
            if window.export_eur_per_mwh is not None:
                sell[inside] = window.export_eur_per_mwh
        if self.is_dynamic:
            if day_ahead is None:
                raise BacktestError("The tariff is dynamic. Give day-ahead prices or a forecast.")
            buy += self.import_day_ahead_factor * day_ahead
            sell += self.export_day_ahead_factor * day_ahead
        return buy, sell

    def billing_periods(self, periods: Periods, timezone: str) -> tuple[Ints, Ints]:
        """For each period, the number of its billing period, and that one's length in days."""
        billed = _calendar(periods, timezone, "M" if self.demand_period == "month" else "Y")
        first_s, stop_s = (b.astype("datetime64[s]").astype(int) for b in (billed, billed + 1))
        return billed.astype(np.int64), (stop_s - first_s) // DAY_S
