"""Seeded random processes."""

import zlib

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled import jit


def generator(name: str, *keys: int) -> np.random.Generator:
    """A stream of its own for each name, so that adding a series changes no other."""
    return np.random.default_rng([zlib.crc32(name.encode()), *keys])


def wander(name: str, count: int, memory_steps: float, *keys: int) -> Floats:
    """Noise of unit variance that forgets its past over about `memory_steps`."""
    return _autoregress(generator(name, *keys).standard_normal(count), np.exp(-1 / memory_steps))


@jit
def _autoregress(shocks: Floats, carried: float) -> Floats:
    fresh = np.sqrt(1 - carried**2)
    for step in range(1, len(shocks)):
        shocks[step] = carried * shocks[step - 1] + fresh * shocks[step]
    return shocks
