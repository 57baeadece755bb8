"""Means over earlier days, in which older days count less."""

from functools import lru_cache

import numpy as np

from backtest import Floats, Ints


def fading_weights(days: Ints, past_days: Ints, half_life_days: float, lag_days: int) -> Floats:
    """Day, past day. Days that are less than `lag_days` old have no weight."""
    rows = days[:, None] - (past_days + (lag_days - 1))
    count = 2 ** int(rows.max(initial=0)).bit_length()
    return _weights_by_age(half_life_days, count).take(rows, mode="clip")


@lru_cache(maxsize=128)
def _weights_by_age(half_life_days: float, count: int) -> Floats:
    """A zero, and then the weight at each age from 0 on."""
    return np.append(0.0, 0.5 ** (np.arange(count) / half_life_days))


def fading_mean(past: Floats, weights: Floats, doubt: float = 1e-30) -> Floats:
    """Skips what is NaN. `doubt` is the weight of a further day of zeros, which shrinks it."""
    known = np.isfinite(past)
    return weights @ np.where(known, past, 0.0) / (weights @ known + doubt)
