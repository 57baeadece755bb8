"""How a series usually stands to its baseline, such as the imbalance price to the day-ahead."""

from typing import NamedTuple

import numpy as np

from backtest import Floats, Ints
from forecasters.ridge import ridge
from forecasters.slots import SLOTS_PER_DAY

_LONG_HALF_LIFE_DAYS = 180
_SHORT_HALF_LIFE_DAYS = 10
_PENALTY = 30.0
LARGEST_ERROR = 12.0  # In mean absolute deviations; larger spikes are cut for fitting.


def _ramps(baseline: Floats, slot: Ints, step: int) -> Floats:
    """The change over `step` slots. It is zero into the next day, which may be unpublished."""
    other = np.clip(np.arange(len(slot)) + step, 0, len(slot) - 1)
    return np.where(slot + step < SLOTS_PER_DAY, np.nan_to_num(baseline[other] - baseline), 0.0)


def _terms(baseline: Floats, slot: Ints, typical: Floats) -> Floats:
    """Hourly products leave quarter hours short or long on a ramp, hence terms for each quarter."""
    centre, width, step = typical
    ramps = np.stack([_ramps(baseline, slot, 4), _ramps(baseline, slot, -4)], axis=1) / step
    ramps = np.hstack([np.clip(ramps, -10, 10), np.tanh(ramps)])
    by_quarter = np.eye(4)[slot % 4][:, :, None] * ramps[:, None]
    height = np.clip((baseline - centre) / width, -4, 4)
    others = [height, np.minimum(height + 1, 0)]
    others += [np.clip(_ramps(baseline, slot, k) / step, -10, 10) for k in (-1, 1)]
    return np.column_stack([by_quarter.reshape(len(slot), -1), *others])


def _profile(values: Floats, slot: Ints, weights: Floats, prior_days: float = 1e-9) -> Floats:
    totals = np.bincount(slot, weights * values, SLOTS_PER_DAY)
    return totals / (np.bincount(slot, weights, SLOTS_PER_DAY) + prior_days)


def _reliable_profile(values: Floats, slot: Ints, age_days: Floats, half_life: float) -> Floats:
    """The mean by time of day, shrunk by how little odd and even days agree on it."""
    weights, odd = 0.5 ** (age_days / half_life), age_days // 1 % 2
    one, other = (_profile(values, slot, weights * half) for half in (odd, 1 - odd))
    whole = _profile(values, slot, weights)
    return whole * np.clip(one @ other / (whole @ whole + 1e-18), 0, 1)


class Spread(NamedTuple):
    typical: Floats
    """The baseline's mean, deviation and hourly step."""
    coefficients: Floats
    profile: Floats
    unit: float
    """The mean absolute error."""

    @classmethod
    def fit(cls, values: Floats, baseline: Floats, slot: Ints) -> "Spread":
        """The arrays hold consecutive slots, and may have gaps."""
        known = np.isfinite(values - baseline)
        step = np.abs(_ramps(baseline, slot, 4)[known]).mean()
        typical = np.array([baseline[known].mean(), baseline[known].std() or 1, step or 1])
        terms = _terms(baseline, slot, typical)[known]
        spread, slot = (values - baseline)[known], slot[known]
        age_days = (np.flatnonzero(known)[-1] - np.flatnonzero(known)) / SLOTS_PER_DAY
        weights = 0.5 ** (age_days / _LONG_HALF_LIFE_DAYS)
        mean = np.average(spread, weights=weights)
        limit = LARGEST_ERROR * np.abs(spread - mean).mean()
        spread = np.clip(spread - mean, -limit, limit)
        # Without the part that the time of day explains, in the terms as in the spread.
        both = np.column_stack([spread, terms])
        both -= np.column_stack([_profile(c, slot, weights, _PENALTY) for c in both.T])[slot]
        coefficients = ridge(both[:, 1:], both[:, 0], _PENALTY, weights)
        rest, profile = spread - terms @ coefficients, np.zeros(SLOTS_PER_DAY)
        for half_life in (_LONG_HALF_LIFE_DAYS, _SHORT_HALF_LIFE_DAYS):
            profile += _reliable_profile(rest - profile[slot], slot, age_days, half_life)
        unit = np.abs(rest - profile[slot]).mean()
        return cls(typical, coefficients, profile + mean, max(unit, 1e-9))

    def expect(self, baseline: Floats, slot: Ints) -> Floats:
        terms = _terms(baseline, slot, self.typical)
        return baseline + terms @ self.coefficients + self.profile[slot]
