"""A forecaster of your own. `data` shows only what had been published at the time."""

import numpy as np

from backtest import DAY_S, DataView, Floats, Forecaster, Periods


class ShapeAndLevel(Forecaster):
    """The daily shape of the last weeks, at the level of the latest prices."""

    window_days: int = 21
    """How far back the shape is taken from. Each annotated attribute can be set in a scenario."""
    refit_days: int = 7
    """How often `fit` is called again."""

    def fit(self, data: DataView) -> Floats | None:
        """Returns the model, which here is each hour's distance from the mean."""
        since_s = data.now_s - self.window_days * DAY_S
        periods, values = data.history(self.series, self.column, since_s)
        known = ~np.isnan(values)
        hour = periods.hour_of_day(data.timezone).astype(int)[known]
        if len(set(hour)) < 24:
            return None  # There is too little history, so the fit is tried again tomorrow.
        means = np.bincount(hour, values[known]) / np.bincount(hour)
        return means - means.mean()

    def predict(self, data: DataView, periods: Periods) -> Floats:
        """Returns one value for each period, or NaN where there is no forecast."""
        shape = self.fitted(data)  # This is the model of the latest fit.
        _, latest = data.history(self.series, self.column, data.now_s - DAY_S // 2)
        if shape is None or np.isnan(latest).all():
            return np.full(len(periods), np.nan)
        return np.nanmean(latest) + shape[periods.hour_of_day(data.timezone).astype(int)]
