"""Differential evolution: mutation of the best member with binomial crossover.

This is the method of Storn and Price 1997 (best/1/bin), as Engels 2020 uses it in section 3.3. The
caller scores the members and decides when to stop, so it may change the problem on the way.
"""

from collections.abc import Callable

import numpy as np

from backtest.base.periods import Floats, Ints

_MUTATION, _CROSSOVER = (0.5, 1.0), 0.7

Judge = Callable[[Floats], tuple[Floats, Floats]]
"""From points, a row each, to their penalties and their costs."""


class Population:
    """Points in a box. They rank by their penalty, then by their cost, and lower is better."""

    def __init__(
        self,
        judge: Judge,
        bounds: Floats,
        members: int,
        random: np.random.Generator,
        *,
        decimals: int | None = None,
        clips: bool = False,
        first: Floats | None = None,
    ) -> None:
        """`bounds` has a row (low, high) for each dimension. Points are rounded to `decimals`.

        A trial's value outside the box is drawn afresh. With `clips` it goes to the edge instead,
        which finds a best point on the edge exactly, but may miss one that lies just inside.
        `first` is a known point to take as the first member.
        """
        self._judge, self._random, self._decimals = judge, random, decimals
        self._low, self._high = bounds.T
        self._clips = clips
        self.generation = 0
        self.points = self._scattered(members)
        if first is not None:
            self.points[0] = first
        self.penalties, self.costs = judge(self.points)

    @property
    def best(self) -> int:
        return int(self._ranking()[0])

    def breed(self) -> None:
        """One generation: each member gives way to its trial, unless the trial is worse."""
        random, points = self._random, self.points
        count, dimensions = points.shape
        first = random.integers(count, size=count)
        second = (first + random.integers(1, count, size=count)) % count
        mutants = points[self.best] + random.uniform(*_MUTATION) * (points[first] - points[second])
        crossed = random.random(points.shape) < _CROSSOVER
        crossed[np.arange(count), random.integers(dimensions, size=count)] = True
        trials = self._rounded(self._inside(np.where(crossed, mutants, points)))
        penalties, costs = self._judge(trials)
        wins = np.where(
            penalties == self.penalties, costs <= self.costs, penalties < self.penalties
        )
        points[wins] = trials[wins]
        self.penalties[wins], self.costs[wins] = penalties[wins], costs[wins]
        self.generation += 1

    def renew_worse_half(self) -> None:
        """Scatter the worse half afresh and judge every member again, for a changed problem."""
        worse = self._ranking()[len(self.points) // 2 :]
        self.points[worse] = self._scattered(len(worse))
        self.penalties, self.costs = self._judge(self.points)

    def _ranking(self) -> Ints:
        return np.lexsort((self.costs, self.penalties))

    def _inside(self, points: Floats) -> Floats:
        clipped = points.clip(self._low, self._high)
        if self._clips:
            return clipped
        return np.where(clipped == points, points, self._scattered(len(points)))

    def _scattered(self, count: int) -> Floats:
        return self._rounded(self._random.uniform(self._low, self._high, (count, len(self._low))))

    def _rounded(self, points: Floats) -> Floats:
        return points if self._decimals is None else points.round(self._decimals)
