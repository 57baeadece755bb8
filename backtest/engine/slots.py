"""Compiled moves between periods and the run's arrays of quarter-hour slots."""

import numpy as np

from backtest.compiled import jit
from backtest.periods import HOUR_S, SLOT_S, Floats, Ints


@jit
def are_whole_slots(start_s: Ints, end_s: Ints) -> bool:
    """Whether the periods lie on the grid, in order and without overlap."""
    for k in range(len(start_s)):
        if start_s[k] % SLOT_S or end_s[k] % SLOT_S or end_s[k] <= start_s[k]:
            return False
        if k and start_s[k] < end_s[k - 1]:
            return False
    return True


@jit
def _slots(count: int, first_s: int, start_s: int, end_s: int) -> tuple[int, int]:
    return max((start_s - first_s) // SLOT_S, 0), min(-((first_s - end_s) // SLOT_S), count)


@jit
def add_to_slots(by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats) -> None:
    for k in range(len(start_s)):
        for slot in range(*_slots(len(by_slot), first_s, start_s[k], end_s[k])):
            by_slot[slot] += values[k]


@jit
def set_slots(by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats) -> None:
    for k in range(len(start_s)):
        for slot in range(*_slots(len(by_slot), first_s, start_s[k], end_s[k])):
            by_slot[slot] = values[k]


@jit
def gather_slots(
    by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats, mean: bool
) -> None:
    """Add the sum or the mean of each period's slots to `values`; nothing outside the run."""
    for k in range(len(start_s)):
        first, stop = _slots(len(by_slot), first_s, start_s[k], end_s[k])
        for slot in range(first, stop):
            values[k] += by_slot[slot] / (stop - first) if mean else by_slot[slot]


@jit
def follow(
    dispatch_mw: Floats,
    position_mw: Floats,
    from_s: int,
    until_s: int,
    stored_mwh: float,
    window_mwh: tuple[float, float],
    efficiencies: tuple[float, float],
    loss_per_hour: float,
) -> tuple[float, float]:
    """The energy stored after following the schedule, and drawn on the way.

    Times count from the first slot.
    """
    drawn_mwh = 0.0
    if until_s <= from_s:
        return stored_mwh, drawn_mwh
    for slot in range(*_slots(len(position_mw), 0, from_s, until_s)):
        hours = (min((slot + 1) * SLOT_S, until_s) - max(slot * SLOT_S, from_s)) / HOUR_S
        mw = position_mw[slot] if np.isnan(dispatch_mw[slot]) else dispatch_mw[slot]
        stored_mwh *= (1 - loss_per_hour) ** hours
        if mw > 0:
            out_mwh = min(mw * hours / efficiencies[1], max(stored_mwh - window_mwh[0], 0.0))
            stored_mwh, drawn_mwh = stored_mwh - out_mwh, drawn_mwh + out_mwh
        else:
            stored_mwh += min(-mw * hours * efficiencies[0], max(window_mwh[1] - stored_mwh, 0.0))
    return stored_mwh, drawn_mwh
