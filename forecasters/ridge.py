"""Ridge regression, by its normal equations."""

import numpy as np

from backtest import Floats


def ridge(features: Floats, targets: Floats, penalty: float, weights: Floats) -> Floats:
    """The coefficients that minimise `sum(weights * error**2) + penalty * sum(coefficient**2)`."""
    weighted = features.T * weights
    gram = weighted @ features + penalty * np.eye(features.shape[1])
    return np.linalg.solve(gram, weighted @ targets)
