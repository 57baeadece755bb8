"""Compiled moves between periods and the run's arrays of quarter-hour slots."""

from backtest.base.periods import SLOT_S, Floats, Ints
from backtest.compiled import lean_jit


@lean_jit()
def are_whole_slots(start_s: Ints, end_s: Ints) -> bool:
    """Whether the periods lie on the grid, in order and without overlap."""
    for k in range(len(start_s)):
        if start_s[k] % SLOT_S or end_s[k] % SLOT_S or end_s[k] <= start_s[k]:
            return False
        if k and start_s[k] < end_s[k - 1]:
            return False
    return True


@lean_jit()
def slot_range(count: int, first_s: int, start_s: int, end_s: int) -> tuple[int, int]:
    return max((start_s - first_s) // SLOT_S, 0), min(-((first_s - end_s) // SLOT_S), count)


@lean_jit()
def add_to_slots(by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats) -> None:
    for k in range(len(start_s)):
        for slot in range(*slot_range(len(by_slot), first_s, start_s[k], end_s[k])):
            by_slot[slot] += values[k]


@lean_jit()
def set_slots_from(
    from_s: int, by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats
) -> None:
    """Set each period's slots, but none that ends by `from_s`."""
    for k in range(len(start_s)):
        for slot in range(*slot_range(len(by_slot), first_s, max(start_s[k], from_s), end_s[k])):
            by_slot[slot] = values[k]


def set_slots(by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats) -> None:
    set_slots_from(first_s, by_slot, first_s, start_s, end_s, values)


@lean_jit()
def gather_slots(
    by_slot: Floats, first_s: int, start_s: Ints, end_s: Ints, values: Floats, mean: bool
) -> None:
    """Add the sum or the mean of each period's slots to `values`; nothing outside the run."""
    for k in range(len(start_s)):
        first, stop = slot_range(len(by_slot), first_s, start_s[k], end_s[k])
        count = stop - first if mean else 1
        for slot in range(first, stop):
            values[k] += by_slot[slot] / count if count > 1 else by_slot[slot]
