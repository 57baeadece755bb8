"""Compiled look-ups of what was known when."""

import numpy as np

from backtest.base.periods import Floats, Ints
from backtest.compiled import jit


@jit(inline="always")
def _known_mean(
    start_s: Ints,
    end_s: Ints,
    available_s: Ints,
    values: Floats,
    row: int,
    first_s: int,
    stop_s: int,
    as_of_s: int,
) -> float:
    total = 0.0
    time_s = first_s
    while time_s < stop_s:
        while row + 1 < len(start_s) and start_s[row + 1] <= time_s:
            row += 1
        if row < 0 or end_s[row] <= time_s:
            return np.nan
        issue = row
        while available_s[issue] > as_of_s or np.isnan(values[issue]):
            issue -= 1
            if issue < 0 or start_s[issue] != start_s[row]:
                return np.nan
        if time_s == first_s and end_s[row] >= stop_s:
            return values[issue]
        until_s = min(end_s[row], stop_s)
        total += values[issue] * (until_s - time_s)
        time_s = until_s
    return total / (stop_s - first_s) if stop_s > first_s else np.nan


@jit
def known_means(
    start_s: Ints,
    end_s: Ints,
    available_s: Ints,
    values: Floats,
    first_s: Ints,
    stop_s: Ints,
    as_of_s: Ints,
    means: Floats,
) -> None:
    """Fill `means` with the time-weighted mean of the newest known issue over each interval.

    It is NaN unless the whole interval was known. `as_of_s` holds one time, or one per interval.
    """
    row = -1
    for k in range(len(first_s)):
        time_s = first_s[k]
        # Intervals mostly follow one another, so look at the next rows before searching.
        ahead = row + 4
        if row >= 0 and start_s[row] <= time_s and ahead < len(start_s) and start_s[ahead] > time_s:
            while start_s[row + 1] <= time_s:
                row += 1
        else:
            row = int(np.searchsorted(start_s, time_s, side="right")) - 1
        known_by_s = as_of_s[k if len(as_of_s) > 1 else 0]
        means[k] = _known_mean(
            start_s, end_s, available_s, values, row, time_s, stop_s[k], known_by_s
        )
