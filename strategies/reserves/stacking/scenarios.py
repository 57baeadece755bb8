"""Reducing many equally likely scenarios to a few weighted ones (Heitsch and Römisch 2003)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from backtest import Floats, Ints


@dataclass(frozen=True)
class Reduction:
    kept: Ints
    weights: Floats
    distance: float
    """The Kantorovich distance from the full set."""


def euclidean_costs(scenarios: Floats) -> Floats:
    """Between each two scenarios, which run along the first axis."""
    flat = scenarios.reshape(len(scenarios), -1)
    return cdist(flat, flat)


def peak_costs(scenarios: Floats) -> Floats:
    """The difference in peaks over the last axis. Unlike the Euclidean, it keeps their mean."""
    peaks = scenarios.max(axis=-1).reshape(len(scenarios), -1)
    return cdist(peaks, peaks, "cityblock")


def select_forward(costs: Floats, count: int) -> Reduction:
    """Add, one at a time, the scenario that lowers the distance most."""
    kept: list[int] = []
    nearest = np.full(len(costs), np.inf)
    for _ in range(min(count, len(costs))):
        distances = np.minimum(costs, nearest).sum(axis=1)
        distances[kept] = np.inf
        kept.append(int(distances.argmin()))
        nearest = np.minimum(nearest, costs[kept[-1]])
    return _redistribute(costs, np.array(kept))


def reduce_backward(costs: Floats, count: int) -> Reduction:
    """Delete, one at a time, the scenario whose loss raises the distance least."""
    kept = np.arange(len(costs))
    while len(kept) > count:
        nearest, second = np.partition(costs[kept], 1, axis=0)[:2]
        rise = np.bincount(costs[kept].argmin(axis=0), second - nearest, len(kept))
        kept = np.delete(kept, rise.argmin())
    return _redistribute(costs, kept)


def draw(random: np.random.Generator, scenarios: int, count: int) -> Reduction:
    """A sample with replacement, which makes no claim to be near the full set."""
    kept, times = np.unique(random.integers(scenarios, size=count), return_counts=True)
    return Reduction(kept, times / count, np.nan)


def _redistribute(costs: Floats, kept: Ints) -> Reduction:
    weights = np.bincount(costs[kept].argmin(axis=0), minlength=len(kept)) / len(costs)
    distance = float(costs[kept].min(axis=0).mean())
    return Reduction(kept[weights > 0], weights[weights > 0], distance)
