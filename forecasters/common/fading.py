"""Means over earlier days, in which older days count less."""

import numpy as np

from backtest import Floats, Ints


def fading_weights(days: Ints, past_days: Ints, half_life_days: float, lag_days: int) -> Floats:
    """Day, past day. Days that are less than `lag_days` old have no weight."""
    age_days = days[:, None] - past_days - lag_days
    return np.where(age_days >= 0, 0.5 ** (age_days.clip(0) / half_life_days), 0.0)


def fading_mean(past: Floats, weights: Floats, doubt: float = 1e-30) -> Floats:
    """Skips what is NaN. `doubt` is the weight of a further day of zeros, which shrinks it."""
    known = np.isfinite(past)
    return weights @ np.where(known, past, 0.0) / (weights @ known + doubt)
