"""The value of a week ago."""

from typing import Annotated

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, DataView, Floats, Forecaster, Periods

from ..common.slots import days_earlier, published_until_s

_SEASONS_TRIED = 8


def repeat_season(data: DataView, series: str, column: str, periods: Periods, days: int) -> Floats:
    """The newest published value at the same local time, a multiple of `days` before."""
    values = np.full(len(periods), np.nan)
    # An hour less, because a clock change can bring one more season within reach.
    unpublished_s = periods.end_s - published_until_s(data, series) - HOUR_S
    seasons = np.maximum(-(-unpublished_s // (days * DAY_S)), 1)
    for extra in range(_SEASONS_TRIED):
        if not (missing := np.isnan(values)).any():
            break
        earlier = days_earlier(
            periods[missing], (seasons[missing] + extra) * days, data.market_timezone
        )
        values[missing] = data.values(series, earlier, column)
    return values


class SeasonalNaive(Forecaster):
    """The newest published value at the same local time, a whole number of seasons ago."""

    season_days: Annotated[int, Field(ge=1, le=366)] = 7
    """The length of the season."""

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if not published_until_s(data, self.series):
            return np.full(len(periods), np.nan)
        values = repeat_season(data, self.series, self.column, periods, self.season_days)
        if (missing := np.isnan(values)).any():
            values[missing] = repeat_season(data, self.series, self.column, periods[missing], 1)
            self.note(f"'{self.series}' had no value a season ago; the newest day stood in.")
        return values
