"""Checks on the periods and the values that a strategy hands to the engine."""

import math

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats, Ints, Periods
from backtest.compiled import lean_jit
from backtest.markets.slots import are_whole_slots


def require_whole_slots(periods: Periods) -> None:
    if not isinstance(periods, Periods) or not are_whole_slots(periods.start_s, periods.end_s):
        raise BacktestError(
            "Periods must be whole quarter-hours in time order, such as gate.periods or "
            "ctx.upcoming()."
        )


def per_period(name: str, values: ArrayLike, periods: Periods) -> Floats:
    """A new array with a finite number for each period."""
    if not isinstance(periods, Periods):
        require_whole_slots(periods)
    array = np.empty(len(periods.start_s))
    try:
        array[...] = values
    except (TypeError, ValueError):
        require_whole_slots(periods)
        raise BacktestError(
            f"{name} has shape {np.shape(values)}. Give one number, or one for each of the "
            f"{len(array)} periods; days have 23 to 25 hours."
        ) from None
    if not _are_sound(periods.start_s, periods.end_s, array):
        require_whole_slots(periods)
        raise BacktestError(
            f"{name} holds {array[np.isfinite(array).argmin()]}. Give finite numbers; a forecast "
            "is NaN where there is none."
        )
    return array


@lean_jit()
def _are_sound(start_s: Ints, end_s: Ints, values: Floats) -> bool:
    squares = 0.0
    for k in range(len(values)):
        squares += values[k] * values[k]
    return squares < math.inf and are_whole_slots(start_s, end_s)
