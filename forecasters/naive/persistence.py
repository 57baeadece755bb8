"""What was last seen goes on."""

from typing import Literal

import numpy as np

from backtest import DataView, Floats, Forecaster, Periods

from ..common.slots import published_until_s
from .seasonal_naive import repeat_season

_REAL_TIME_SERIES = ("imbalance", "balance_delta", "group_imbalance", "frequency")


class Persistence(Forecaster):
    """Repeats the last published day, or the last published value."""

    repeat: Literal["auto", "day", "value"] = "auto"
    """`auto` repeats the value for imbalance and other real-time signals, and else the day."""

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if self.repeat == "value" or (self.repeat == "auto" and self.series in _REAL_TIME_SERIES):
            return np.full(len(periods), data.latest(self.series, self.column))
        if not published_until_s(data, self.series):
            return np.full(len(periods), np.nan)
        return repeat_season(data, self.series, self.column, periods, 1)
