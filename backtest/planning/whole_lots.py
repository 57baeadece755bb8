"""Rounding a volume to whole lots."""

from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from backtest.base.periods import Floats

Volume = TypeVar("Volume", float, Floats)

_FORGIVEN_LOTS = 1e-6


@register_jitable  # Python calls it as it stands, and compiled callers compile it in.
def to_lots(mw: Volume, lot_mw: float) -> Volume:
    """Round a number or an array towards zero to whole lots, as the markets do with an order.

    A volume within a millionth of a lot of the next one counts as that one, which forgives the
    error of float arithmetic. With a lot of zero, any volume is allowed and nothing is rounded.
    """
    if not lot_mw:
        return mw
    lots = np.trunc(mw / lot_mw + np.copysign(_FORGIVEN_LOTS, mw))
    return np.rint(lots * lot_mw * 1e9) / 1e9  # As np.round to nine places, in half the time.
