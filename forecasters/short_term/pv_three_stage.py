"""Last year's season, the last days, and today's error (Saez de Ibarra 2016, section 3.2.2)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, DataView, Floats, Forecaster, Fraction, Periods, wall_clock_s

from ..common.slots import published_until_s

_YEAR_DAYS = 365


class PvThreeStage(Forecaster):
    """PV from its own history: a seasonal mean, blended with recent days, corrected on the day."""

    season_days: Annotated[int, Field(ge=0, le=60)] = 30
    """Stage 1 averages last year's days within half of this on either side."""
    recent_days: Annotated[int, Field(ge=1, le=30)] = 3
    """Stage 2 blends in the mean of this many measured days."""
    recent_weight: Fraction = 0.8
    """The weight of the recent days in the blend."""
    blend_from_hour: Annotated[float, Field(ge=0, le=24)] = 13.0
    """The local hour from which tomorrow's forecast is the blend. 0 uses it day-ahead too."""
    correct: bool = True
    """Stage 3 spreads today's error so far over the daylight left. It stands in for feedback from
    the state of charge, so switch it off for a strategy that plans on that."""

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if not len(periods):
            return np.empty(0)
        local_s = wall_clock_s(np.r_[data.now_s, periods.start_s], data.timezone)
        today, time_s = divmod(int(local_s[0]), DAY_S)
        days_ahead = local_s[1:] // DAY_S - today
        seasonal, blend = self._stages(data, periods)
        mw = np.where(days_ahead <= (time_s >= self.blend_from_hour * HOUR_S), blend, seasonal)
        if self.correct and days_ahead[0] == 0:
            correction_mw, sunset_s = self._correction(data, int(periods.start_s[0]), time_s)
            mw = np.where(periods.start_s < sunset_s, np.maximum(mw + correction_mw, 0), mw)
        return mw

    def _stages(self, data: DataView, periods: Periods) -> tuple[Floats, Floats]:
        reach = self.season_days // 2
        last_year = _YEAR_DAYS + np.arange(-reach, reach + 1)[:, np.newaxis]
        newest = np.maximum(-((published_until_s(data, self.series) - periods.end_s) // DAY_S), 1)
        seasonal = self._mean(data, periods, last_year)
        recent = self._mean(data, periods, newest + np.arange(self.recent_days)[:, np.newaxis])
        if (unknown := np.isnan(seasonal)).any():
            self.note(f"'{self.series}' had no values of the year before; recent days stood in.")
            seasonal = np.where(unknown, recent, seasonal)
        recent = np.where(np.isnan(recent), seasonal, recent)
        return seasonal, seasonal + self.recent_weight * (recent - seasonal)

    def _mean(self, data: DataView, periods: Periods, days_back: np.ndarray) -> Floats:
        """Whole days of UTC, since the sun ignores the change of clocks."""
        start_s, end_s = (
            times_s - days_back * DAY_S for times_s in (periods.start_s, periods.end_s)
        )
        mw = data.values(self.series, Periods(start_s.ravel(), end_s.ravel()), self.column)
        known = ~np.isnan(mw := mw.reshape(start_s.shape))
        return mw.sum(axis=0, where=known) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)

    def _correction(self, data: DataView, delivery_s: int, time_s: int) -> tuple[float, int]:
        """The MW to add from the first delivery until sunset, and the time of sunset."""
        midnight_s = data.now_s - time_s
        midnight_s -= int(wall_clock_s(np.array([midnight_s]), data.timezone)[0] + HOUR_S) % DAY_S
        midnight_s += HOUR_S
        day = Periods.between(midnight_s, midnight_s + DAY_S)
        sunset_s = int(day.end_s[self._stages(data, day)[1] > 0].max(initial=0))
        measured_until_s = min(published_until_s(data, self.series), data.now_s)
        if measured_until_s <= midnight_s or sunset_s <= delivery_s:
            return 0.0, 0
        so_far = Periods(np.array([midnight_s]), np.array([measured_until_s]))
        error_mw = data.values(self.series, so_far, self.column) - self._stages(data, so_far)[1]
        share = (delivery_s - midnight_s) / (sunset_s - delivery_s)
        return float(np.nan_to_num(error_mw[0])) * share, sunset_s
