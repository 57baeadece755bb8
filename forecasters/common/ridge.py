"""Ridge regression, by its normal equations."""

import numpy as np

from backtest import Floats

_BLOCK_ROWS = 1024  # A block stays in the processor's cache.


def ridge(features: Floats, targets: Floats, penalty: float, weights: Floats) -> Floats:
    """The coefficients that minimise `sum(weights * error**2) + penalty * sum(coefficient**2)`."""
    gram = penalty * np.eye(features.shape[1])
    moments = np.zeros((features.shape[1], *targets.shape[1:]))
    for first in range(0, len(features), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        roots = np.sqrt(weights[rows])
        weighted = features[rows].T * roots
        gram += weighted @ weighted.T
        moments += weighted @ (targets[rows].T * roots).T
    return np.asarray(np.linalg.solve(gram, moments), np.float64)
