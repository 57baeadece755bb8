"""From hourly forecasts to quarter hours, for series that are finer than an hour."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from backtest import SLOT_S, DataView, Floats

from .days import HOURS, DayRows, Source, read_days

_QUARTERS = 4
_FROM_MID_HOUR = (np.arange(_QUARTERS) - 1.5) / _QUARTERS


def _ramps(hours: Floats) -> Floats:
    """How a line through the neighbouring hours leaves each hour's mean."""
    return np.gradient(hours, axis=-1)[..., None] * _FROM_MID_HOUR


class WithinHour(NamedTuple):
    """How quarter hours left their hour's mean on recent days."""

    ramp_share: float
    pattern: Floats
    error: Floats

    @classmethod
    def learn(cls, data: DataView, target: Source, row: DayRows) -> "WithinHour":
        days = read_days(data, target, row.past_days, np.array([data.now_s]), SLOT_S)
        days = days.reshape(-1, HOURS, _QUARTERS)
        days = days[np.isfinite(days).all((1, 2)) & (np.ptp(days, axis=2) > 0).any(1)]
        if not len(days):
            return cls(0.0, np.zeros((HOURS, _QUARTERS)), np.zeros((HOURS, 1)))
        weights = 0.5 ** (np.arange(len(days))[::-1] / 10)
        ramps, offsets = _ramps(days.mean(2)), days - days.mean(2, keepdims=True)
        share = float(np.clip(np.vdot(ramps, offsets) / (np.vdot(ramps, ramps) + 1e-12), 0, 2))
        rest = offsets - share * ramps
        pattern = np.tensordot(weights, rest, 1) / (weights.sum() + 0.5)
        return cls(share, pattern, np.sqrt(((rest - pattern) ** 2).mean((0, 2)))[:, None])

    def point(self, hours: Floats) -> Floats:
        return (hours[:, None] + self.ramp_share * _ramps(hours) + self.pattern).ravel()

    def quantile(self, hours: Floats, quantile: Floats, level: float) -> Floats:
        """The hour's own uncertainty and that within it add as if they were independent."""
        reach = (quantile - hours)[:, None]
        within = NormalDist().inv_cdf(level) * self.error
        squares = reach * np.abs(reach) + within * np.abs(within)
        offsets = np.sign(squares) * np.sqrt(np.abs(squares))
        return self.point(hours) + np.repeat(offsets.ravel(), _QUARTERS)
