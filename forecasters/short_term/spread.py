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


@jit(forceinline=True)
def _ramp(baseline: Floats, slot: Ints, k: int, step: int) -> float:
    """The change over `step` slots. It is zero into the next day, which may be unpublished."""
    if not (0 <= k + step < len(slot) and slot[k] + step < SLOTS_PER_DAY):
        return 0.0
    change = baseline[k + step] - baseline[k]
    return 0.0 if np.isnan(change) else change


@jit(error_model="numpy")
def _fill_terms(baseline: Floats, slot: Ints, typical: Floats, terms: Floats) -> None:
    """Hourly products leave quarter hours short or long on a ramp, hence terms for each quarter."""
    centre, width, step = typical
    for k in range(len(slot)):
        for side, sign in enumerate((-1, 1)):
            hourly = min(max(_ramp(baseline, slot, k, 4 * sign) / step, -10), 10)
            first = 4 * (slot[k] % 4) + 2 * side
            terms[k, first], terms[k, first + 1] = hourly, hourly / np.sqrt(1 + hourly * hourly)
            terms[k, 16 + side] = min(max(_ramp(baseline, slot, k, sign) / step, -10), 10)
        height = min(max((baseline[k] - centre) / width, -4), 4)
        terms[k, 18], terms[k, 19] = height, min(height + 1, 0)


def _terms(baseline: Floats, slot: Ints, typical: Floats) -> Floats:
    terms = np.zeros((len(slot), 20))
    _fill_terms(baseline, slot, typical, terms)
    return terms


@jit(error_model="numpy")
def _remove_profile(columns: Floats, slot: Ints, weights: Floats) -> None:
    """Takes from each column its mean at that time of day, which the ridge penalty shrinks too."""
    means, counts = np.zeros((SLOTS_PER_DAY, columns.shape[1])), np.full(SLOTS_PER_DAY, _PENALTY)
    for k in range(len(slot)):
        counts[slot[k]] += weights[k]
        for column in range(columns.shape[1]):
            means[slot[k], column] += weights[k] * columns[k, column]
    for time_of_day in range(SLOTS_PER_DAY):
        for column in range(columns.shape[1]):
            means[time_of_day, column] /= counts[time_of_day]
    for k in range(len(slot)):
        for column in range(columns.shape[1]):
            columns[k, column] -= means[slot[k], column]


def _reliable_profile(values: Floats, slot: Ints, odd: Ints, weights: Floats) -> Floats:
    """The mean by time of day, shrunk by how little odd and even days agree on it."""
    totals, counts = (
        np.bincount(slot + SLOTS_PER_DAY * odd, each, 2 * SLOTS_PER_DAY).reshape(2, -1)
        for each in (weights * values, weights)
    )
    one, other = totals / (counts + 1e-9)
    whole = totals.sum(0) / (counts.sum(0) + 1e-9)
    return whole * np.clip(one @ other / (whole @ whole + 1e-18), 0, 1)


class Spread(NamedTuple):
    typical: Floats
    """The baseline's mean, deviation and hourly step."""
    coefficients: Floats
    profile: Floats
    unit: float
    """The mean absolute error."""

    @classmethod
    def fit(cls, values: Floats, baseline: Floats, slot: Ints) -> tuple["Spread", Floats]:
        """The model, and what it expects of these consecutive slots, which may have gaps."""
        known = np.flatnonzero(np.isfinite(values - baseline))
        step = np.nanmean(np.abs(baseline[4:] - baseline[:-4]))
        typical = np.array([baseline[known].mean(), baseline[known].std() or 1, step or 1])
        terms = _terms(baseline, slot, typical)
        spread, known_slot = (values - baseline)[known], slot[known]
        age_days = (known[-1] - known) / SLOTS_PER_DAY
        weights = np.exp2(-age_days / _LONG_HALF_LIFE_DAYS)
        mean = np.average(spread, weights=weights)
        limit = LARGEST_ERROR * np.abs(spread - mean).mean()
        spread = np.clip(spread - mean, -limit, limit)
        features, wanted = terms.take(known, 0), spread.reshape(-1, 1).copy()
        for columns in (features, wanted):
            _remove_profile(columns, known_slot, weights)
        coefficients = ridge(features, wanted[:, 0], _PENALTY, weights)
        explained = terms @ coefficients
        rest, profile = spread - explained[known], np.zeros(SLOTS_PER_DAY)
        odd = age_days.astype(int) & 1
        for fading in (weights, np.exp2(-age_days / _SHORT_HALF_LIFE_DAYS)):
            profile += _reliable_profile(rest - profile[known_slot], known_slot, odd, fading)
        unit = np.abs(rest - profile[known_slot]).mean()
        model = cls(typical, coefficients, profile + mean, max(unit, 1e-9))
        return model, baseline + explained + model.profile[slot]

    def expect(self, baseline: Floats, slot: Ints) -> Floats:
        terms = _terms(baseline, slot, self.typical)
        return baseline + terms @ self.coefficients + self.profile[slot]
