"""Intervals and tests for series whose neighbouring days are alike."""

from math import ceil
from typing import NamedTuple

import numpy as np

from backtest.base.periods import Floats


class Interval(NamedTuple):
    low: float
    high: float


class Comparison(NamedTuple):
    statistic: float
    p_value: float


def bootstrap_sums(values: Floats, block: int = 7, draws: int = 2000, seed: int = 0) -> Floats:
    """Sums over the last axis of circular block resamples (Politis and Romano 1992).

    That axis is replaced by one of `draws`. Series of one length and seed are resampled alike, so
    their ratios and differences are paired. Blocks shrink so that a short series has at least four.
    """
    values = np.asarray(values, np.float64)
    count = values.shape[-1]
    block = max(min(block, count // 4), 1)
    starts = np.random.default_rng(seed).integers(max(count, 1), size=(draws, ceil(count / block)))
    lengths = np.minimum(block, count - block * np.arange(starts.shape[1]))
    wrapped = np.concatenate([np.zeros((*values.shape[:-1], 1)), values, values], axis=-1)
    totals = wrapped.cumsum(axis=-1)
    return (totals[..., starts + lengths] - totals[..., starts]).sum(axis=-1)


def interval(draws: Floats, level: float = 0.95) -> Interval:
    """The central share `level` of bootstrap draws."""
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return Interval(float(low), float(high))


def diebold_mariano(loss: Floats, other_loss: Floats, lags: int | None = None) -> Comparison:
    """Tests whether `loss` is lower on average; a small p-value says that it is.

    Diebold and Mariano (1995), one-sided, with Newey-West weights over `lags` (by default the cube
    root of the length) and Student's t. It is NaN where the difference does not vary.
    """
    from scipy.special import stdtr

    difference = np.asarray(loss, np.float64) - other_loss
    count = len(difference)
    if count < 2 or np.ptp(difference) == 0:
        return Comparison(np.nan, np.nan)
    lags = min(int(count ** (1 / 3)) if lags is None else lags, count - 1)
    centred = difference - difference.mean()
    squares = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    statistic = float(difference.mean() / np.sqrt(squares / (count - 1) / count))
    return Comparison(statistic, float(stdtr(count - 1, statistic)))
