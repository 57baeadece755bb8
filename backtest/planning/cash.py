"""Cash as a piecewise-linear function of power, for prices that change with the volume."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.compiled import jit


@dataclass(frozen=True, slots=True)
class CashCurve:
    """What each further MWh of injection earns, by step and by band of power.

    Taking one MWh less counts as injecting one more, so below zero the price is that of a purchase.
    The prices may rise or fall from band to band. Curves can be added.
    """

    edges_mw: Floats
    """A row for each step: the powers at which the price changes, in rising order."""
    eur_per_mwh: Floats
    """A row for each step: the price below the first edge, and then above each edge."""

    def __post_init__(self) -> None:
        edges, prices = (np.ascontiguousarray(v, float) for v in (self.edges_mw, self.eur_per_mwh))
        if edges.ndim != 2 or prices.shape != (len(edges), edges.shape[1] + 1):
            raise BacktestError(
                f"A cash curve has edges of shape {edges.shape} and prices of shape "
                f"{prices.shape}. Give a row for each step, with one price more than edges."
            )
        if not _is_sound(edges, prices):
            raise BacktestError("A cash curve needs finite prices, and edges in rising order.")
        object.__setattr__(self, "edges_mw", edges)
        object.__setattr__(self, "eur_per_mwh", prices)

    @classmethod
    def kinked(cls, at_mw: ArrayLike, below: Floats, above: ArrayLike) -> "CashCurve":
        """One price below a power, and another above it. `below` has a value for each step."""
        edges, prices = np.empty((len(below), 1)), np.empty((len(below), 2))
        edges[:, 0], prices[:, 0], prices[:, 1] = at_mw, below, above
        return cls(edges, prices)

    def __len__(self) -> int:
        return len(self.edges_mw)

    def __add__(self, other: "CashCurve | None") -> "CashCurve":
        if other is None:
            return self
        if len(other) != len(self):
            raise BacktestError(f"Cash curves of {len(self)} and {len(other)} steps do not add up.")
        return CashCurve(*_sum(self.edges_mw, self.eur_per_mwh, other.edges_mw, other.eur_per_mwh))

    __radd__ = __add__

    def eur_per_hour(self, from_mw: Floats, to_mw: Floats) -> Floats:
        """For each step, the cash of moving from one power to another."""
        spans_mw = (np.full(len(self), mw, float) for mw in (from_mw, to_mw))
        return _each_earned(self.edges_mw, self.eur_per_mwh, *spans_mw)


@jit(inline="always")
def earned(edges: Floats, prices: Floats, t: int, from_mw: float, to_mw: float) -> float:
    """The cash per hour of moving from one power to another in step `t`."""
    total, low = 0.0, -math.inf
    for k in range(prices.shape[1]):
        high = edges[t, k] if k < edges.shape[1] else math.inf
        if low < high:
            total += (min(max(to_mw, low), high) - min(max(from_mw, low), high)) * prices[t, k]
        low = high
    return total


@jit
def _each_earned(edges: Floats, prices: Floats, from_mw: Floats, to_mw: Floats) -> Floats:
    cash = np.empty(len(edges))
    for t in range(len(edges)):
        cash[t] = earned(edges, prices, t, from_mw[t], to_mw[t])
    return cash


@jit
def _is_sound(edges: Floats, prices: Floats) -> bool:
    for t in range(len(edges)):
        before = -math.inf
        for edge in edges[t]:
            if not edge >= before:
                return False
            before = edge
    return math.isfinite(prices.sum())


@jit
def _sum(
    edges_a: Floats, prices_a: Floats, edges_b: Floats, prices_b: Floats
) -> tuple[Floats, Floats]:
    (length, count_a), count_b = edges_a.shape, edges_b.shape[1]
    edges = np.empty((length, count_a + count_b))
    prices = np.empty((length, count_a + count_b + 1))
    for t in range(length):
        a = b = 0
        prices[t, 0] = prices_a[t, 0] + prices_b[t, 0]
        for k in range(count_a + count_b):
            if b == count_b or (a < count_a and edges_a[t, a] <= edges_b[t, b]):
                edges[t, k] = edges_a[t, a]
                a += 1
            else:
                edges[t, k] = edges_b[t, b]
                b += 1
            prices[t, k + 1] = prices_a[t, a] + prices_b[t, b]
    return edges, prices
