"""What past days say about a day of FCR activation (Engels 2020, section 4.4).

Activation is the share of the FCR capacity that is called, positive for discharge. The *drain* is
activation as the store feels it: with the losses moved into it, the battery counts as lossless.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import logsumexp

from backtest import BacktestError, Floats
from backtest.planning import Storage

_TILTS = np.geomspace(0.02, 30, 120)


@dataclass(frozen=True)
class Activation:
    """Each step's mean upward and downward activation, both positive. A row is a day."""

    up: Floats
    down: Floats
    levels: Floats | None = None
    """By day, step and part: the means of equal parts of the step's samples, once sorted."""

    @classmethod
    def of(cls, samples: Floats) -> Self:
        """From signed samples, with those of one step along the last axis."""
        return cls(samples.clip(0).mean(axis=-1), (-samples).clip(0).mean(axis=-1))

    @property
    def net(self) -> Floats:
        return self.up - self.down

    @property
    def swings(self) -> Floats:
        """How far each level lies from its step's mean. With no levels, a step is flat."""
        if self.levels is None:
            return np.zeros((*self.up.shape, 1))
        return self.levels - self.net[..., None]

    def drain(self, storage: Storage, steps: int) -> Floats:
        """Averaged into `steps` equal steps."""
        drain = self.up / storage.discharge_efficiency - self.down * storage.charge_efficiency
        return drain.reshape(*drain.shape[:-1], steps, -1).mean(axis=-1)

    def days(self, chosen: np.ndarray) -> "Activation":
        levels = None if self.levels is None else self.levels[chosen]
        return Activation(self.up[chosen], self.down[chosen], levels)


@dataclass(frozen=True)
class Statistics:
    """A day's drain is `mean + factor @ g`, where the components of g are uncorrelated."""

    mean: Floats
    factor: Floats
    forward: Floats
    """How heavy the upper tail of each component is; 1 for a Gaussian."""
    backward: Floats

    @classmethod
    def estimate(cls, drain: Floats, shrinkage: float | None = None) -> Self:
        """From a row for each past day.

        A covariance from few days has directions that only look calm, and the optimiser would
        find them. So it is shrunk towards one that depends on the lag alone.
        """
        days, steps = drain.shape
        weight = steps / (steps + days) if shrinkage is None else shrinkage
        mean = drain.mean(axis=0)
        sample = (drain - mean).T @ (drain - mean) / (days - 1)
        by_lag = toeplitz([sample.trace(lag) / steps for lag in range(steps)])
        if (weight == 0 and days <= steps) or not sample.any():
            raise BacktestError(
                f"{days} days of frequency cannot give a covariance of {steps} steps. Give more "
                "days on which it varies, or leave strategy.shrinkage out."
            )
        factor = np.linalg.cholesky((1 - weight) * sample + weight * by_lag)
        white = solve_triangular(factor, (drain - mean).T, lower=True)
        return cls(mean, factor, deviation(white), deviation(-white))

    def whiten(self, drain: Floats) -> Floats:
        """Solve `factor @ g = drain` for each row."""
        return solve_triangular(self.factor, drain.T, lower=True).T

    def worst_case(self, weights: Floats, risk: float) -> Floats:
        """For each row a: what `a @ drain` exceeds with a chance of at most `risk`."""
        white = weights @ self.factor
        spread = np.maximum(self.forward * white, -self.backward * white)
        return weights @ self.mean + safety_factor(risk) * np.linalg.norm(spread, axis=1)


def safety_factor(risk: float) -> float:
    return float(np.sqrt(-2 * np.log(risk)))


def deviation(samples: Floats) -> Floats:
    """The forward deviation (Chen, Sim and Sun 2007) of each row, and at least 1."""

    def squared(tilts: Floats) -> Floats:
        moments = logsumexp(samples[:, None] * tilts[..., None], axis=2, b=1 / samples.shape[1])
        return 2 * moments / tilts**2

    best = _TILTS[squared(_TILTS[None]).argmax(axis=1)]
    nearby = best[:, None] * np.geomspace(0.94, 1.06, 41)
    return np.sqrt(squared(nearby).max(axis=1).clip(1))
