"""How a series usually stands to its baseline, such as the imbalance price to the day-ahead."""

from typing import NamedTuple

import numpy as np

from backtest import Floats, Ints, jit

from ..common.ridge import ridge
from ..common.slots import SLOTS_PER_DAY

_LONG_HALF_LIFE_DAYS = 180
_SHORT_HALF_LIFE_DAYS = 10
_PENALTY = 30.0
LARGEST_ERROR = 12.0  # In mean absolute deviations; larger spikes are cut for fitting.


@jit
def _ramp(baseline: Floats, slot: Ints, k: int, step: int) -> float:
    """The change over `step` slots. It is zero into the next day, which may be unpublished."""
    if not (0 <= k + step < len(slot) and slot[k] + step < SLOTS_PER_DAY):
        return 0.0
    change = baseline[k + step] - baseline[k]
    return 0.0 if np.isnan(change) else change


@jit
def _terms(baseline: Floats, slot: Ints, typical: Floats) -> Floats:
    """Hourly products leave quarter hours short or long on a ramp, hence terms for each quarter."""
    centre, width, step = typical
    terms = np.zeros((len(slot), 20))
    for k in range(len(slot)):
        for side, sign in enumerate((-1, 1)):
            hourly = min(max(_ramp(baseline, slot, k, 4 * sign) / step, -10), 10)
            first = 4 * (slot[k] % 4) + 2 * side
            terms[k, first], terms[k, first + 1] = hourly, hourly / np.sqrt(1 + hourly * hourly)
            terms[k, 16 + side] = min(max(_ramp(baseline, slot, k, sign) / step, -10), 10)
        height = min(max((baseline[k] - centre) / width, -4), 4)
        terms[k, 18], terms[k, 19] = height, min(height + 1, 0)
    return terms


@jit
def _without_profile(columns: Floats, slot: Ints, weights: Floats) -> Floats:
    """Each column less its mean at that time of day, which the ridge penalty shrinks too."""
    totals, counts = np.zeros((SLOTS_PER_DAY, columns.shape[1])), np.full(SLOTS_PER_DAY, _PENALTY)
    for k in range(len(slot)):
        counts[slot[k]] += weights[k]
        for column in range(columns.shape[1]):
            totals[slot[k], column] += weights[k] * columns[k, column]
    rest = np.empty_like(columns)
    for k in range(len(slot)):
        for column in range(columns.shape[1]):
            rest[k, column] = columns[k, column] - totals[slot[k], column] / counts[slot[k]]
    return rest


def _profile(values: Floats, slot: Ints, weights: Floats) -> Floats:
    totals = np.bincount(slot, weights * values, SLOTS_PER_DAY)
    return totals / (np.bincount(slot, weights, SLOTS_PER_DAY) + 1e-9)


def _reliable_profile(values: Floats, slot: Ints, age_days: Floats, half_life: float) -> Floats:
    """The mean by time of day, shrunk by how little odd and even days agree on it."""
    weights, odd = 0.5 ** (age_days / half_life), age_days.astype(int) & 1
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
        step = np.nanmean(np.abs(baseline[4:] - baseline[:-4]))
        typical = np.array([baseline[known].mean(), baseline[known].std() or 1, step or 1])
        terms = _terms(baseline, slot, typical)[known]
        spread, slot = (values - baseline)[known], slot[known]
        age_days = (np.flatnonzero(known)[-1] - np.flatnonzero(known)) / SLOTS_PER_DAY
        weights = 0.5 ** (age_days / _LONG_HALF_LIFE_DAYS)
        mean = np.average(spread, weights=weights)
        limit = LARGEST_ERROR * np.abs(spread - mean).mean()
        spread = np.clip(spread - mean, -limit, limit)
        wanted = _without_profile(spread.reshape(-1, 1), slot, weights)[:, 0]
        coefficients = ridge(_without_profile(terms, slot, weights), wanted, _PENALTY, weights)
        rest, profile = spread - terms @ coefficients, np.zeros(SLOTS_PER_DAY)
        for half_life in (_LONG_HALF_LIFE_DAYS, _SHORT_HALF_LIFE_DAYS):
            profile += _reliable_profile(rest - profile[slot], slot, age_days, half_life)
        unit = np.abs(rest - profile[slot]).mean()
        return cls(typical, coefficients, profile + mean, max(unit, 1e-9))

    def expect(self, baseline: Floats, slot: Ints) -> Floats:
        terms = _terms(baseline, slot, self.typical)
        return baseline + terms @ self.coefficients + self.profile[slot]
