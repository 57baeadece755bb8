"""Hindsight, with a chosen amount of noise."""

import zlib
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, SLOT_S, DataView, Floats, Forecaster, NonNegative, Periods

_BLOCK_S = 32 * DAY_S
_BLOCK_SLOTS = _BLOCK_S // SLOT_S


@lru_cache(maxsize=16)
def _unit_noise(seed: int, series: str, block: int, correlation_hours: float) -> Floats:
    """A block of one endless AR(1) process, so asking again never changes a period's error."""
    stream = zlib.crc32(series.encode())
    before, shocks = (
        np.random.default_rng([seed, stream, index]).standard_normal(_BLOCK_SLOTS)
        for index in (block, block + 1)
    )
    if correlation_hours == 0:
        return shocks
    weights = np.exp(-np.arange(_BLOCK_SLOTS) * SLOT_S / HOUR_S / correlation_hours)
    return np.convolve(np.r_[before[1:], shocks], weights / np.linalg.norm(weights), "valid")


class Oracle(Forecaster):
    """The true future, plus Gaussian noise. A run that uses it is not causal."""

    noise: NonNegative = 0.0
    """The standard deviation of the error, in the unit of the series."""
    correlation_hours: Annotated[float, Field(ge=0, le=168)] = 0.0
    """The time over which the errors' correlation falls to 1/e; 0 makes them independent."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed from which the errors are drawn."""

    @property
    def uses_hindsight(self) -> bool:
        return True

    def predict(self, data: DataView, periods: Periods) -> Floats:
        values = data.values(self.series, periods, self.column)
        if self.noise and len(periods):
            blocks, offsets_s = np.divmod(periods.start_s, _BLOCK_S)
            for block in range(blocks[0], blocks[-1] + 1):
                errors = _unit_noise(self.seed, self.series, block, self.correlation_hours)
                inside = blocks == block
                values[inside] += self.noise * errors[offsets_s[inside] // SLOT_S]
        return values

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        offsets = [self.noise * NormalDist().inv_cdf(level) for level in levels]
        return np.add.outer(offsets, self.predict(data, periods))
