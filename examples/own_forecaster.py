"""A forecaster of your own: the last weeks' daily shape, at yesterday's level."""

import numpy as np

from backtest import DAY_S, DataView, Floats, Forecaster, Periods


class ShapeAndLevel(Forecaster):
    window_days: int = 21
    refit_days: int = 7

    def fit(self, data: DataView) -> Floats | None:
        periods, values = data.history(
            self.series, self.column, data.now_s - self.window_days * DAY_S
        )
        known = ~np.isnan(values)
        hour = periods.hour_of_day(data.timezone).astype(int)[known]
        if len(set(hour)) < 24:
            return None  # Too little history: it is tried again tomorrow.
        means = np.bincount(hour, values[known]) / np.bincount(hour)
        return means - means.mean()

    def predict(self, data: DataView, periods: Periods) -> Floats:
        shape = self.fitted(data)
        _, recent = data.history(self.series, self.column, data.now_s - DAY_S // 2)
        if shape is None or np.isnan(recent).all():
            return np.full(len(periods), np.nan)
        return np.nanmean(recent) + shape[periods.hour_of_day(data.timezone).astype(int)]
