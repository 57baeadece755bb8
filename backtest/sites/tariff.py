"""Retail tariffs: flat, time of use, dynamic, feed-in and demand charge."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, Floats, Ints, Periods
from backtest.base.settings import NonNegative, Settings
from backtest.sites.windows import Times, calendar

_PRICES = ("import_eur_per_mwh", "export_eur_per_mwh")
_FEES = ("grid_fee_eur_per_mwh", "loss_fee_eur_per_mwh")


class Window(Times):
    """Local times in which other prices or fees hold."""

    import_eur_per_mwh: float | None = None
    """Replaces the tariff's import price."""
    export_eur_per_mwh: float | None = None
    """Replaces the tariff's export price."""
    grid_fee_eur_per_mwh: NonNegative | None = None
    """Replaces the tariff's grid fee."""
    loss_fee_eur_per_mwh: NonNegative | None = None
    """Replaces the tariff's fee on losses."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if all(getattr(self, name) is None for name in (*_PRICES, *_FEES)):
            raise ValueError("a window needs import_eur_per_mwh or export_eur_per_mwh, or a fee.")
        return self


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
    export_paid_when_negative: bool = True
    """False stops the pay for exports while the day-ahead price is negative."""
    windows: tuple[Window, ...] = ()
    """Time of use. Where windows overlap, the later one holds."""
    grid_fee_eur_per_mwh: NonNegative = 0.0
    """Charged on every MWh imported, whether it is billed at retail or bought on a market."""
    loss_fee_eur_per_mwh: NonNegative = 0.0
    """Charged on the battery's losses alone, as where storage is exempt from the grid fee."""
    demand_eur_per_mw: NonNegative = 0.0
    """Charged for each billing period on its highest quarter-hour of import. A period that the run
    covers in part costs that part."""
    demand_period: Literal["month", "year"] = "month"
    """The billing period of the demand charge, by the local calendar."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.export_paid_when_negative or self.prices_energy):
            raise ValueError(
                "export_paid_when_negative needs a feed-in price. For a farm on the markets, use "
                "site.support."
            )
        return self

    @property
    def is_dynamic(self) -> bool:
        """Whether its prices depend on the day-ahead price."""
        factors = self.import_day_ahead_factor, self.export_day_ahead_factor
        return any(factors) or not self.export_paid_when_negative

    @property
    def prices_energy(self) -> bool:
        given = (getattr(each, name) for each in (self, *self.windows) for name in _PRICES)
        factors = self.import_day_ahead_factor, self.export_day_ahead_factor
        return any(factors) or any(price is not None for price in given)

    @property
    def has_fees(self) -> bool:
        return any(getattr(each, name) for each in (self, *self.windows) for name in _FEES)

    def prices(
        self, periods: Periods, timezone: str, day_ahead: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The import and export price of each period, without the grid fee."""
        buy, sell = self._by_time(_PRICES, periods, timezone)
        if self.is_dynamic:
            if day_ahead is None:
                raise BacktestError("The tariff is dynamic. Give day-ahead prices or a forecast.")
            buy += self.import_day_ahead_factor * day_ahead
            sell += self.export_day_ahead_factor * day_ahead
            if not self.export_paid_when_negative:
                sell = np.where(day_ahead < 0, np.minimum(sell, 0.0), sell)
        return buy, sell

    def fees(self, periods: Periods, timezone: str) -> tuple[Floats, Floats]:
        """The grid fee and the fee on losses of each period."""
        return self._by_time(_FEES, periods, timezone)

    @staticmethod
    def curtail_above_mw(buy: Floats, sell: Floats) -> Floats:
        """The export beyond which generation loses money at these prices."""
        return np.where(sell < 0, np.where(buy < 0, -math.inf, 0.0), math.inf)

    def _by_time(
        self, names: tuple[str, str], periods: Periods, timezone: str
    ) -> tuple[Floats, Floats]:
        first, second = (np.full(len(periods), getattr(self, name) or 0.0, float) for name in names)
        for window in self.windows:
            rates = [getattr(window, name) for name in names]
            if rates != [None, None]:
                inside = window.covers(periods, timezone)
                for values, rate in zip((first, second), rates, strict=True):
                    if rate is not None:
                        values[inside] = rate
        return first, second

    def billing_periods(self, periods: Periods, timezone: str) -> tuple[Ints, Ints]:
        """For each period, the number of its billing period, and that one's length in days."""
        billed = calendar(periods, timezone, "M" if self.demand_period == "month" else "Y")
        first_s, stop_s = (b.astype("datetime64[s]").astype(int) for b in (billed, billed + 1))
        return billed.astype(np.int64), (stop_s - first_s) // DAY_S
