"""Rounding a volume to whole lots."""

import numpy as np

from backtest.base.periods import Floats


def to_lots(mw: Floats, lot_mw: float) -> Floats:
    """Round towards zero, forgiving the error of float arithmetic."""
    if not lot_mw:
        return mw
    return (np.trunc(mw / lot_mw + np.copysign(1e-6, mw)) * lot_mw).round(9)
