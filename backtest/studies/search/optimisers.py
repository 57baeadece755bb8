"""Searches for the highest score in a box. They hand over whole batches, to be run in parallel."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.periods import Bools, Floats
from backtest.studies.search.evolution import Population

Score = Callable[[Floats], ArrayLike]
"""From points, a row each, to their scores. NaN marks a point that is not allowed."""
Bounds = Sequence[tuple[float, float]]

_FEWEST_MEMBERS = 5


@dataclass(frozen=True)
class Search:
    points: Floats
    """Every point that was scored, in order."""
    scores: Floats
    """Minus infinity where a point was not allowed."""
    bounds: Floats

    @property
    def best(self) -> Floats:
        """Of equals, the first."""
        return self.points[self.scores.argmax()]

    @property
    def best_score(self) -> float:
        return float(self.scores.max())

    @property
    def on_boundary(self) -> Bools:
        """Per dimension, whether the best lies on the box's edge, so a wider box may do better."""
        low, high = self.bounds.T
        margin = np.minimum(self.best - low, high - self.best)
        return (margin <= 1e-3 * (high - low)) & (high > low)


class _Log:
    def __init__(self, score: Score, bounds: Bounds) -> None:
        self._score = score
        self.search = Search(np.empty((0, len(bounds))), np.empty(0), np.array(bounds, float))

    def score(self, points: Floats) -> Floats:
        scores = np.asarray(self._score(points), float)
        scores = np.where(np.isnan(scores), -np.inf, scores)
        before = self.search
        self.search = Search(
            np.vstack([before.points, points]), np.append(before.scores, scores), before.bounds
        )
        return scores


def zooming_grid(score: Score, bounds: Bounds, *, points: int = 10, stages: int = 3) -> Search:
    """A grid of `points` a side, then finer ones within a spacing of the best (Rosman 2017)."""
    log = _Log(score, bounds)
    low, high = outer_low, outer_high = log.search.bounds.T
    for _ in range(stages):
        axes = [np.unique(np.linspace(a, b, points)) for a, b in zip(low, high, strict=True)]
        log.score(np.array(list(itertools.product(*axes))))
        best, spacing = log.search.best, (high - low) / (points - 1)
        low, high = np.maximum(best - spacing, outer_low), np.minimum(best + spacing, outer_high)
    return log.search


def differential_evolution(
    score: Score,
    bounds: Bounds,
    *,
    members_per_dimension: int = 15,
    generations: int = 100,
    tolerance: float = 5e-4,
    seed: int = 0,
) -> Search:
    """Breed a population that starts scattered over the box, for at most `generations`.

    It stops early once the scores' standard deviation is below `tolerance` times their mean.
    """
    log = _Log(score, bounds)

    def judge(points: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(points)), -log.score(points)

    count = max(members_per_dimension * len(bounds), _FEWEST_MEMBERS)
    members = Population(judge, log.search.bounds, count, np.random.default_rng(seed))
    for _ in range(generations):
        members.breed()
        costs = members.costs
        if np.isfinite(costs).all() and costs.std() <= tolerance * abs(costs.mean()):
            break
    return log.search
