"""The recharge policy in real time, as state feedback (Engels 2020, equation 4.9)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from backtest import Floats

from .split import Split

_NOTHING_MW = 1e-9


@dataclass
class Feedback:
    """One day's recharging of every unit. It reads the drain off the store, with true losses."""

    gain: Floats
    """By unit (or one for all), step and earlier step: recharge per MW of disturbance."""
    absent_mw: Floats
    """By step and unit: how far its share lies below its mean share."""
    repay_mw: Floats
    """By step and unit: what works off the offset that the day began with."""

    def __post_init__(self) -> None:
        self._disturbance_mw = np.zeros_like(self.repay_mw)

    @classmethod
    def of(cls, splits: Sequence[Split], offset_mwh: Floats) -> Self:
        """For a split per unit, or for one split that all units follow in proportion."""
        mean_mw = np.array([split.share_mw.mean() for split in splits])
        gain = np.array([split.policy_mw for split in splits])
        gain /= mean_mw.clip(_NOTHING_MW)[:, None, None]
        absent_mw = mean_mw - np.column_stack([split.share_mw for split in splits])
        paid = np.column_stack([-np.diff(s.carry_mwh) / s.step_h for s in splits]).clip(_NOTHING_MW)
        return cls(gain, absent_mw, offset_mwh * paid / (paid.sum(axis=0) * splits[0].step_h))

    def observe(self, step: int, outflow_mw: Floats, drain: Floats) -> None:
        """Take a finished step's outflow from each store, beyond what its recharge was to cause.

        A share near zero says nothing about the drain, so the measured drain makes up the rest.
        """
        self._disturbance_mw[step] = outflow_mw + self.absent_mw[step] * drain

    def recharge_mw(self, step: int) -> Floats:
        if len(self.gain) == 1:  # Far quicker for many units.
            return self.gain[0, step, :step] @ self._disturbance_mw[:step] + self.repay_mw[step]
        return (self.gain[:, step] * self._disturbance_mw.T).sum(axis=1) + self.repay_mw[step]
