"""Made-up swings from minute to minute, for a profile that was measured by the quarter-hour."""

from collections.abc import Sequence

import numpy as np

from backtest.base.periods import DAY_S, MINUTE_S, SLOT_S, Floats

NOTE = "The swings of a profile within each quarter-hour are synthetic. Its means are as given."
_PER_SLOT = SLOT_S // MINUTE_S
_MEMORY_MINUTES = 3.0


def minute_factors(first_s: int, minutes: int, sigma: float, seed: Sequence[int]) -> Floats:
    """Lognormal factors whose mean is exactly 1 in each quarter-hour from `first_s` on.

    Their logarithm is a first-order autoregression. Each UTC day has draws of its own, so a minute
    gets the same factor whatever the run's dates.
    """
    first_day, skipped_s = divmod(first_s, DAY_S)
    days = range(first_day, (first_s + minutes * MINUTE_S - 1) // DAY_S + 1)
    shape = DAY_S // SLOT_S, _PER_SLOT
    noise = np.vstack([np.random.default_rng([*seed, day]).normal(size=shape) for day in days])
    kept = np.exp(-1 / _MEMORY_MINUTES)
    for minute in range(1, _PER_SLOT):
        noise[:, minute] = kept * noise[:, minute - 1] + np.sqrt(1 - kept**2) * noise[:, minute]
    factors = np.exp(sigma * noise)
    factors /= factors.mean(axis=1, keepdims=True)
    return factors.ravel()[skipped_s // MINUTE_S :][:minutes]
