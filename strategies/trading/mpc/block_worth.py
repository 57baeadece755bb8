"""What a day's trading earns if one block of it is given another room.

A room is four numbers: the discharge and charge power, and the least and the most energy.

The best cash is a sum over price levels. At one level, a price counts as 1 if it lies above the
level, and otherwise as 0. The best plan is then plain: charge whenever that is free, sell whenever
that pays, and take back what overdraws the store. Each level counts with its gap to the next price.
The steps before and after a block are passed through once, for all the rooms that it may get.
"""

from typing import NamedTuple

import numpy as np

from backtest import Floats, Ints, jit

_LANES = 32  # Levels are padded to a multiple, or the last ones would be worked out one by one.
_helper = jit(error_model="numpy", forceinline=True)


class Steps(NamedTuple):
    """Slots in a row, in terms of stored energy."""

    sale_eur_per_mwh: Floats
    cost_eur_per_mwh: Floats
    """Never below what a sale earns."""
    drawn_mwh_per_mw: float
    stored_mwh_per_mw: float
    worth_eur_per_mwh: float
    """Of energy before the first slot and after the last."""


Room = tuple[float, float, float, float]
"""The most that one slot draws and stores, and the least and the most energy."""


def cash_by_room(steps: Steps, edges: Ints, usual: Floats, rooms: Floats) -> Floats:
    """The cash of all steps for each of `rooms[:, choice, block]`, by choice and block.

    Block `b` has the steps from `edges[b]` to `edges[b + 1]`. Elsewhere the room is
    `usual[case, :, step]`, and the result is the mean over those cases. All rooms must have some
    energy in common.
    """
    prices = steps.sale_eur_per_mwh, steps.cost_eur_per_mwh, [steps.worth_eur_per_mwh]
    levels = np.unique(np.concatenate(prices))
    gaps, levels = levels[1:] - levels[:-1], levels[:-1]
    # By side (before or after), block, case and level.
    outside_mwh = np.empty((2, len(edges) - 1, len(usual), len(levels)))
    outside_gain_mwh = np.empty_like(outside_mwh)
    _pass_outside(steps, levels, edges, usual, outside_mwh, outside_gain_mwh)
    cash_eur = np.empty(rooms.shape[1:])
    _pass_blocks(steps, levels, gaps, edges, rooms, outside_mwh, cash_eur)
    return cash_eur + (outside_gain_mwh.sum(axis=(0, 2)) * gaps).sum(axis=1) / len(usual)


@jit(error_model="numpy")
def _pass_outside(
    steps: Steps,
    levels: Floats,
    edges: Ints,
    usual: Floats,
    outside_mwh: Floats,
    outside_gain_mwh: Floats,
) -> None:
    """The free energy and the gain at each block's start, and backwards in time at its end.

    Backwards, the same rules hold for the negative of the energy that the later steps can use.
    """
    blocks, count = len(edges) - 1, len(steps.sale_eur_per_mwh)
    energy_mwh, gain_mwh = np.empty(len(levels)), np.empty(len(levels))
    for case in range(len(usual)):
        for side, sign in enumerate((1, -1)):
            step = 0 if sign > 0 else count - 1
            _, _, floor_mwh, ceiling_mwh = _room(steps, usual[case], step, sign)
            for k in range(len(levels)):
                is_dear = steps.worth_eur_per_mwh > levels[k]
                energy_mwh[k], gain_mwh[k] = (
                    (floor_mwh, -floor_mwh) if is_dear else (ceiling_mwh, 0)
                )
            for passed in range(blocks):
                block = passed if sign > 0 else blocks - 1 - passed
                while not edges[block] <= step < edges[block + 1]:
                    room = _room(steps, usual[case], step, sign)
                    prices = steps.sale_eur_per_mwh[step], steps.cost_eur_per_mwh[step]
                    for k in range(len(levels)):
                        start_mwh = min(max(energy_mwh[k], room[2]), room[3])
                        gain_mwh[k] -= max(room[2] - energy_mwh[k], 0.0)
                        energy_mwh[k], sold_mwh = _trade(prices, room, levels[k], start_mwh)
                        gain_mwh[k] += sold_mwh
                    step += sign
                for k in range(len(levels)):
                    outside_mwh[side, block, case, k] = energy_mwh[k]
                    outside_gain_mwh[side, block, case, k] = gain_mwh[k]


@jit(error_model="numpy")
def _pass_blocks(
    steps: Steps,
    all_levels: Floats,
    all_gaps: Floats,
    edges: Ints,
    rooms: Floats,
    outside_mwh: Floats,
    cash_eur: Floats,
) -> None:
    """What each block adds. Two passes, from empty and from full, tell it for any start."""
    cases, size = outside_mwh.shape[2], len(all_levels) + _LANES
    levels, gaps, around_mwh = np.empty(size), np.empty(size), np.empty((2, cases, size))
    low_mwh, high_mwh, needed_mwh = np.empty(size), np.empty(size), np.empty(size)
    low_gain_mwh, gain_mwh = np.empty(size), np.empty(size)
    for block in range(len(edges) - 1):
        span, outside = (edges[block], edges[block + 1]), outside_mwh[:, block]
        count = _merge_levels(steps, span, all_levels, all_gaps, outside, levels, gaps, around_mwh)
        for choice in range(rooms.shape[1]):
            room = _room(steps, rooms[:, choice], block, 1)
            for k in range(count):
                low_mwh[k], high_mwh[k], low_gain_mwh[k], gain_mwh[k] = room[2], room[3], 0.0, 0.0
            for step in range(span[0], span[1]):
                prices = steps.sale_eur_per_mwh[step], steps.cost_eur_per_mwh[step]
                for k in range(count):
                    low_mwh[k], sold_mwh = _trade(prices, room, levels[k], low_mwh[k])
                    low_gain_mwh[k] += sold_mwh
                    high_mwh[k], sold_mwh = _trade(prices, room, levels[k], high_mwh[k])
                    gain_mwh[k] += sold_mwh
            for k in range(count):
                needed_mwh[k] = room[2] + gain_mwh[k] - low_gain_mwh[k]
                gain_mwh[k] *= cases
            for case in range(cases):
                for k in range(count):
                    spare_mwh = around_mwh[0, case, k] - needed_mwh[k]
                    left_mwh = min(low_mwh[k] + max(spare_mwh, 0.0), high_mwh[k])
                    gain_mwh[k] += min(spare_mwh, 0.0) + min(left_mwh + around_mwh[1, case, k], 0.0)
            total_eur = 0.0
            for k in range(count):
                total_eur += gaps[k] * gain_mwh[k]
            cash_eur[choice, block] = total_eur / cases


@_helper
def _merge_levels(
    steps: Steps,
    span: tuple[int, int],
    all_levels: Floats,
    all_gaps: Floats,
    outside_mwh: Floats,
    levels: Floats,
    gaps: Floats,
    around_mwh: Floats,
) -> int:
    """Fill the last three arrays, with one entry for levels that are alike to a block."""
    count, cases = 0, outside_mwh.shape[1]
    for k in range(len(all_levels)):
        is_new, level = k == 0, all_levels[k]
        for step in range(span[0], span[1]):
            is_new |= (steps.sale_eur_per_mwh[step] == level) | (
                steps.cost_eur_per_mwh[step] == level
            )
        for side in range(2):
            for case in range(cases):
                around_mwh[side, case, count] = outside_mwh[side, case, k]
                is_new |= outside_mwh[side, case, k] != outside_mwh[side, case, k - 1]
        levels[count], gaps[count] = level, 0.0
        count += is_new
        gaps[count - 1] += all_gaps[k]
    while count % _LANES:
        levels[count] = gaps[count] = around_mwh[:, :, count] = 0.0
        count += 1
    return count


@_helper
def _room(steps: Steps, rooms: Floats, column: int, sign: int) -> Room:
    """With a negative sign, its band is that of the energy's negative."""
    low_mwh, high_mwh = sign * rooms[2, column], sign * rooms[3, column]
    floor_mwh, ceiling_mwh = (low_mwh, high_mwh) if sign > 0 else (high_mwh, low_mwh)
    drawn_mwh = rooms[0, column] * steps.drawn_mwh_per_mw
    return drawn_mwh, rooms[1, column] * steps.stored_mwh_per_mw, floor_mwh, ceiling_mwh


@_helper
def _trade(
    prices: tuple[float, float], room: Room, level: float, mwh: float
) -> tuple[float, float]:
    """The energy after one slot at one level, and what is sold in it."""
    (sale, cost), (drawn_mwh, stored_mwh, floor_mwh, ceiling_mwh) = prices, room
    sold_mwh = min(drawn_mwh if sale > level else 0.0, mwh - floor_mwh)
    return min(mwh - sold_mwh + (stored_mwh if cost <= level else 0.0), ceiling_mwh), sold_mwh
