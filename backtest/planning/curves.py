"""Continuous piecewise-linear curves, as runs of (length, slope) pieces in a record array.

The best split of some energy between two curves is their sup-convolution. For concave curves that
is their pieces sorted by slope. Any other curve is cut into concave runs, and the result is the
upper envelope over all pairs of runs.
"""

import math
from typing import NamedTuple

import numpy as np

from backtest.planning.problem import Records, kernel

PIECE = np.dtype([("mwh", "f8"), ("slope", "f8")])
FULL = -1


class Span(NamedTuple):
    """The pieces [first, stop), and the points where their curve begins and ends."""

    first: int
    stop: int
    left_mwh: float
    left_eur: float
    right_mwh: float
    right_eur: float


@kernel
def disorder(pieces: Records, first: int, stop: int) -> tuple[float, float]:
    """The range of the slopes that are out of falling order. It is empty for a concave curve."""
    low, high, least = math.inf, -math.inf, math.inf
    for i in range(first, stop):
        if pieces[i].slope > least:
            low, high = least, max(high, pieces[i].slope)
        else:
            least = pieces[i].slope
    return low, high


@kernel
def copy(source: Records, first: int, stop: int, target: Records, at: int) -> int:
    for i in range(first, stop):
        target[at].mwh, target[at].slope = source[i].mwh, source[i].slope
        at += 1
    return at


@kernel
def _concave_run(pieces: Records, first: int, stop: int, mwh: float, eur: float) -> Span:
    """The longest concave run from `first`, which begins at the point (mwh, eur)."""
    i, right_mwh, right_eur = first, mwh, eur
    while i < stop and (i == first or pieces[i].slope <= pieces[i - 1].slope):
        right_mwh += pieces[i].mwh
        right_eur += pieces[i].mwh * pieces[i].slope
        i += 1
    return Span(first, i, mwh, eur, right_mwh, right_eur)


@kernel
def _merge(pieces: Records, a: Span, b: Span, at: int) -> Span:
    """The sup-convolution of two concave runs, written from `at`."""
    i, j = a.first, b.first
    stop = at + (a.stop - i) + (b.stop - j)
    for k in range(at, stop):
        if j == b.stop or (i < a.stop and pieces[i].slope >= pieces[j].slope):
            source = pieces[i]
            i += 1
        else:
            source = pieces[j]
            j += 1
        pieces[k].mwh, pieces[k].slope = source.mwh, source.slope
    return Span(
        at,
        stop,
        a.left_mwh + b.left_mwh,
        a.left_eur + b.left_eur,
        a.right_mwh + b.right_mwh,
        a.right_eur + b.right_eur,
    )


@kernel
def _append(pieces: Records, first: int, stop: int, mwh: float, slope: float, dust: float) -> int:
    """Add a piece. A sliver joins its neighbour, or rounding would breed kinks without end."""
    if stop > first and (slope == pieces[stop - 1].slope or mwh <= dust):
        pieces[stop - 1].mwh += mwh
        return stop
    if mwh <= dust:
        return stop
    pieces[stop].mwh, pieces[stop].slope = mwh, slope
    return stop + 1


@kernel
def _raise_to(pieces: Records, old: Span, new: Span, spare: int, dust: float) -> Span:
    """The upper envelope, in place of `old`. `new` begins within `old` and ends beyond it."""
    stop, mwh, eur, top = old.stop, old.right_mwh, old.right_eur, spare
    while stop > old.first and mwh > new.left_mwh + dust:  # Stack up the overlap, right to left.
        last = pieces[stop - 1]
        taken = min(last.mwh, mwh - new.left_mwh)
        pieces[top].mwh, pieces[top].slope = taken, last.slope
        top += 1
        mwh, eur = mwh - taken, eur - taken * last.slope
        if last.mwh - taken > dust:
            last.mwh -= taken
        else:
            stop -= 1

    lead_eur, tie_eur = min(new.left_eur - eur, 0.0), 100 * dust
    for j in range(new.first, new.stop):
        left_mwh, slope = pieces[j].mwh, pieces[j].slope
        while left_mwh > 0 and top > spare:
            rival = pieces[top - 1]
            mwh = min(left_mwh, rival.mwh)
            after_eur = lead_eur + (slope - rival.slope) * mwh
            if min(lead_eur, after_eur) < -tie_eur and max(lead_eur, after_eur) > tie_eur:
                before = mwh * lead_eur / (lead_eur - after_eur)
                stop = _append(pieces, old.first, stop, before, min(slope, rival.slope), dust)
                stop = _append(pieces, old.first, stop, mwh - before, max(slope, rival.slope), dust)
            else:
                winner = slope if lead_eur + after_eur > 0 else rival.slope
                stop = _append(pieces, old.first, stop, mwh, winner, dust)
            lead_eur = after_eur
            left_mwh -= mwh
            rival.mwh -= mwh
            if rival.mwh <= 0:
                top -= 1
        stop = _append(pieces, old.first, stop, left_mwh, slope, dust)
    return Span(old.first, stop, old.left_mwh, old.left_eur, new.right_mwh, new.right_eur)


@kernel
def convolve(pieces: Records, first: int, stop: int, count: int, room: int, dust: float) -> int:
    """The sup-convolution of the curve [first, stop) with the curve [0, count).

    `pieces` has five regions of `room` each. The arguments lie in the first; the result begins the
    second. Returns where it stops, or FULL.
    """
    total = Span(room, room, 0.0, 0.0, 0.0, 0.0)
    outer = Span(0, 0, 0.0, 0.0, 0.0, 0.0)
    while True:
        outer = _concave_run(pieces, outer.stop, count, outer.right_mwh, outer.right_eur)
        at = room if outer.first == 0 else 2 * room
        inner = _concave_run(pieces, first, stop, 0.0, 0.0)
        part = _merge(pieces, inner, outer, at)
        while inner.stop < stop:
            inner = _concave_run(pieces, inner.stop, stop, inner.right_mwh, inner.right_eur)
            new = _merge(pieces, inner, outer, 3 * room)
            if 2 * (part.stop - part.first + new.stop - new.first + 1) > room:
                return FULL
            part = _raise_to(pieces, part, new, 4 * room, dust)
        if outer.first == 0:
            total = part
        elif 2 * (total.stop - total.first + part.stop - part.first + 1) > room:
            return FULL
        else:
            total = _raise_to(pieces, total, part, 4 * room, dust)
        if outer.stop == count:
            return total.stop
