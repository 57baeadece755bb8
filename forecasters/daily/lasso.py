"""Lasso paths for many targets that share their regressors, by ADMM (Boyd et al. 2011, 6.4)."""

from collections.abc import Iterable, Iterator

import numpy as np

from backtest import Floats

_OVER_RELAXATION = 1.7
_CHECK_EVERY = 10


def lasso_path(
    features: Floats, targets: Floats, penalties: Iterable[float], tolerance: float = 1e-3
) -> Iterator[Floats]:
    """For each penalty, the weights that minimise `mean(error**2) / 2 + penalty * sum(|weight|)`.

    Both arrays must be centred. Each solution starts from the one before, and all targets share
    one factorisation, which is what makes this quicker than a solver for one target.
    """
    gram = features.T @ features / len(features)
    moments = features.T @ targets / len(features)
    eigenvalues, vectors = np.linalg.eigh(gram)
    weights, gradient = np.zeros_like(moments), np.zeros_like(moments)
    for penalty in penalties:
        stiffness = 6 * penalty
        inverse = (vectors / (eigenvalues + stiffness)) @ vectors.T
        free, pull = inverse @ moments, stiffness * inverse
        dual = gradient / stiffness
        for step in range(1, 5001):
            smooth = free + pull @ (weights - dual)
            total = weights + _OVER_RELAXATION * (smooth - weights) + dual
            dual = np.clip(total, -penalty / stiffness, penalty / stiffness)
            before, weights = weights, total - dual
            if step % _CHECK_EVERY == 0 and np.abs([smooth - weights, before - weights]).max() < (
                tolerance
            ):
                break
        gradient = dual * stiffness
        yield weights
