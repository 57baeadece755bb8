"""Compiled look-ups of what was known when."""

import numpy as np

from backtest.base.periods import Floats, Ints
from backtest.compiled import lean_jit

_NEAR_ROWS = 16
_helper = lean_jit(forceinline=True)


@_helper
def _row_at(start_s: Ints, time_s: int, last_row: int) -> int:
    """The last row that starts by a time, or -1. It is mostly near the one that was found last."""
    low, high = max(last_row - _NEAR_ROWS, 0), min(last_row + _NEAR_ROWS, len(start_s))
    if low <= last_row < high and start_s[low] <= time_s < start_s[high - 1]:
        while start_s[last_row] > time_s:
            last_row -= 1
        while start_s[last_row + 1] <= time_s:
            last_row += 1
        return last_row
    low, high = 0, len(start_s)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if start_s[middle] <= time_s else (low, middle)
    return low - 1


@_helper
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


@_helper
def _known_column(
    start_s: Ints,
    end_s: Ints,
    available_s: Ints,
    values: Floats,
    row: int,
    first_s: int,
    stop_s: int,
    as_of_s: int,
    means: Floats,
) -> None:
    """`_known_mean` of each row of `values`."""
    is_only_issue = row == 0 or (row > 0 and start_s[row - 1] != start_s[row])
    if is_only_issue and first_s < stop_s <= end_s[row]:
        for column in range(len(values)):
            means[column] = values[column, row] if available_s[row] <= as_of_s else np.nan
        return
    for column in range(len(values)):
        means[column] = _known_mean(
            start_s, end_s, available_s, values[column], row, first_s, stop_s, as_of_s
        )


@lean_jit()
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
        row = _row_at(start_s, first_s[k], row)
        known_by_s = as_of_s[k if len(as_of_s) > 1 else 0]
        means[k] = _known_mean(
            start_s, end_s, available_s, values, row, first_s[k], stop_s[k], known_by_s
        )


@lean_jit()
def known_table(
    start_s: Ints,
    end_s: Ints,
    available_s: Ints,
    values: Floats,
    first_s: Ints,
    stop_s: Ints,
    as_of_s: Ints,
    table: Floats,
) -> None:
    """`known_means` of several columns. `values` and `table` have a row for each."""
    row = -1
    for k in range(len(first_s)):
        row = _row_at(start_s, first_s[k], row)
        known_by_s = as_of_s[k if len(as_of_s) > 1 else 0]
        _known_column(
            start_s, end_s, available_s, values, row, first_s[k], stop_s[k], known_by_s, table[:, k]
        )


@lean_jit()
def known_steps(
    start_s: Ints,
    end_s: Ints,
    available_s: Ints,
    values: Floats,
    first_s: int,
    step_s: int,
    as_of_s: int,
    table: Floats,
) -> None:
    """`known_table` of consecutive steps, all as of one time."""
    row = -1
    for k in range(table.shape[1]):
        time_s = first_s + k * step_s
        row = _row_at(start_s, time_s, row)
        _known_column(
            start_s, end_s, available_s, values, row, time_s, time_s + step_s, as_of_s, table[:, k]
        )
