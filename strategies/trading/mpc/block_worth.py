"""What a day's trading earns if one block of it is given another room.

A room is four numbers: the discharge and charge power, and the least and the most energy. The best
cash before and after a block is a concave function of the energy at the block's edge. With those
two functions, each room needs a plan of that block alone, and still pays for the energy that it
keeps from passing through.
"""

from typing import NamedTuple

import numpy as np

from backtest import Floats, Ints, jit

_DUST_MWH = 1e-12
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


# A function is an array of pieces, with rows for their lengths and their falling slopes, and the
# tuple (count of pieces, lowest energy, cash at that energy).
Start = tuple[int, float, float]
Room = tuple[float, float, float, float]


@jit(error_model="numpy")
def cash_by_room(steps: Steps, edges: Ints, usual: Floats, rooms: Floats) -> Floats:
    """The cash of all steps for each of `rooms[:, choice, block]`, by choice and block.

    Block `b` has the steps from `edges[b]` to `edges[b + 1]`. Elsewhere the room is
    `usual[case, :, step]`, and the result is the mean over those cases. All rooms must have some
    energy in common.
    """
    blocks, count = len(edges) - 1, len(steps.sale_eur_per_mwh)
    cash_eur, size = np.zeros(rooms.shape[1:]), 2 * count + 4
    before, after, pieces = (
        np.zeros((2, size)),
        np.zeros((blocks + 1, 2, size)),
        np.zeros((2, size)),
    )
    starts = [(0, 0.0, 0.0)] * blocks
    for case in usual:
        start, step = _open_end(pieces, case[:, -1], steps.worth_eur_per_mwh), count
        for block in range(blocks - 1, -1, -1):
            while step > edges[block + 1]:
                step -= 1
                room = _room(case, step)
                start = _step(pieces, _within(pieces, start, room), steps, step, room, False)
            _copy(pieces, after[block], start[0])
            starts[block] = start
        arrival, step = _open_end(before, case[:, 0], -steps.worth_eur_per_mwh), 0
        for block in range(blocks):
            while step < edges[block]:
                room = _room(case, step)
                arrival = _step(before, _within(before, arrival, room), steps, step, room, True)
                step += 1
            for choice in range(rooms.shape[1]):
                start, room = starts[block], _room(rooms[:, choice], block)
                _copy(after[block], pieces, start[0])
                start = _within(pieces, start, room)
                for inner in range(edges[block + 1] - 1, edges[block] - 1, -1):
                    start = _step(pieces, start, steps, inner, room, False)
                cash_eur[choice, block] += _best_sum(before, arrival, pieces, start) / len(usual)
    return cash_eur


@_helper
def _room(rooms: Floats, column: int) -> Room:
    return rooms[0, column], rooms[1, column], rooms[2, column], rooms[3, column]


@_helper
def _copy(source: Floats, target: Floats, count: int) -> None:
    for piece in range(count):
        target[0, piece], target[1, piece] = source[0, piece], source[1, piece]


@_helper
def _open_end(pieces: Floats, room: Floats, eur_per_mwh: float) -> Start:
    pieces[0, 0], pieces[1, 0] = room[3] - room[2], eur_per_mwh
    return 1, room[2], room[2] * eur_per_mwh


@_helper
def _step(
    pieces: Floats, start: Start, steps: Steps, step: int, room: Room, forwards: bool
) -> Start:
    """Extend a function that lies within a room by one slot in that room."""
    count, low_mwh, cash_eur = start
    sale = room[0] * steps.drawn_mwh_per_mw, steps.sale_eur_per_mwh[step]
    purchase = room[1] * steps.stored_mwh_per_mw, steps.cost_eur_per_mwh[step]
    lower, upper = purchase, sale
    if forwards:
        lower, upper = (sale[0], -sale[1]), (purchase[0], -purchase[1])
    for mwh, slope in (lower, upper):
        if mwh > _DUST_MWH:
            at = count
            while at and pieces[1, at - 1] < slope:
                pieces[0, at], pieces[1, at] = pieces[0, at - 1], pieces[1, at - 1]
                at -= 1
            pieces[0, at], pieces[1, at] = mwh, slope
            count += 1
    start = count, low_mwh - lower[0], cash_eur - lower[0] * lower[1]
    return _within(pieces, start, room)


@_helper
def _within(pieces: Floats, start: Start, room: Room) -> Start:
    (count, low_mwh, cash_eur), floor_mwh, ceiling_mwh = start, room[2], room[3]
    kept, at_mwh = 0, low_mwh
    for piece in range(count):
        end_mwh, slope = at_mwh + pieces[0, piece], pieces[1, piece]
        cash_eur += slope * max(min(end_mwh, floor_mwh) - at_mwh, 0.0)
        inside_mwh = min(end_mwh, ceiling_mwh) - max(at_mwh, floor_mwh)
        pieces[0, kept], pieces[1, kept] = inside_mwh, slope
        kept += inside_mwh > _DUST_MWH
        at_mwh = end_mwh
    return kept, max(low_mwh, floor_mwh), cash_eur


@_helper
def _best_sum(one: Floats, one_start: Start, other: Floats, other_start: Start) -> float:
    """Walk up the energy until the two slopes no longer add up to a gain."""
    (count, low_mwh, cash_eur), (others, other_low_mwh, other_eur) = one_start, other_start
    first, second = 0, 0
    at_mwh, end_mwh, other_end_mwh = max(low_mwh, other_low_mwh), low_mwh, other_low_mwh
    slope = other_slope = 0.0
    while True:
        while end_mwh <= at_mwh + _DUST_MWH and first < count:
            slope = one[1, first]
            cash_eur += slope * min(max(at_mwh - end_mwh, 0.0), one[0, first])
            end_mwh, first = end_mwh + one[0, first], first + 1
        while other_end_mwh <= at_mwh + _DUST_MWH and second < others:
            other_slope = other[1, second]
            other_eur += other_slope * min(max(at_mwh - other_end_mwh, 0.0), other[0, second])
            other_end_mwh, second = other_end_mwh + other[0, second], second + 1
        next_mwh = min(end_mwh, other_end_mwh)
        if next_mwh <= at_mwh + _DUST_MWH or slope + other_slope <= 0:
            return cash_eur + other_eur
        cash_eur += (slope + other_slope) * (next_mwh - at_mwh)
        at_mwh = next_mwh
