"""The exact backward recursion over piecewise-linear value functions.

The value of the energy held before a step is the sup-convolution of the step's cash curve with the
value after it. Mostly the cash curve's pieces can be sorted in by slope, and the best action is to
trade towards one level per piece. Where concavity fails at the slopes concerned, that stretch of
the value curve is archived, and searched on the way forward.
"""

import math
from typing import Any

import numpy as np

from backtest.base.periods import Floats
from backtest.planning.curves import FULL, PIECE, convolve, copy, disorder
from backtest.planning.problem import Direct, Problem, Records, clip, kernel, outflow_mwh, settle

TIE_EUR_PER_MWH = 1e-7  # Charged on each deviation, so that ties keep to the position.
_NUDGE = 1e-3 * TIE_EUR_PER_MWH
_KINKS = 2  # A step's cash has kinks at idle and at the position, beside those of its curve.
_DUST = 1e-12  # As a share of the store.
_MOST_PIECES = 2**15
_SOLVED, _CURVE_FULL, _ARCHIVE_FULL = 0, 1, 2
_SORTED = -1

_RUNG = np.dtype([("level_mwh", "f8"), ("piece_mwh", "f8")])  # One for each piece of a step's cash.
_POLICY = np.dtype(
    [
        ("low_mwh", "f8"),  # From here to `high_mwh` at the step's end, the rest is feasible.
        ("high_mwh", "f8"),
        ("top_mwh", "f8"),  # Where the archived stretch ends.
        ("count", "i8"),
        ("first", "i8"),  # The stretch in the archive, or _SORTED.
        ("stop", "i8"),
    ]
)


class Recursion:
    """Solves one `Problem`, whatever is loaded into it, without its caps."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._policy = np.empty(len(problem.steps), _POLICY)
        most_pieces = max(problem.bands.shape[1], 1) + _KINKS
        self._rungs = np.empty((len(problem.steps), most_pieces), _RUNG)
        self._pieces = np.empty(5 * max(1024, 8 * most_pieces), PIECE)
        self._archive = np.empty(16 * len(problem.steps) + 1024, PIECE)

    def solve(self, energy_mwh: Floats, power_mw: Floats) -> float | None:
        """Fill in the best schedule and return its value; None if the curves grow too ragged."""
        steps, bands, store = self.problem.steps, self.problem.bands, self.problem.store
        while True:
            status, value_eur = _SOLVE.call(
                steps,
                bands,
                store,
                self._policy,
                self._rungs,
                self._pieces,
                self._archive,
                energy_mwh,
                power_mw,
            )
            if status == _SOLVED:
                return value_eur
            if status == _ARCHIVE_FULL:
                self._archive = np.empty(4 * len(self._archive), PIECE)
            elif len(self._pieces) < 5 * _MOST_PIECES:
                self._pieces = np.empty(2 * len(self._pieces), PIECE)
            else:
                return None

    def viable_mwh(self, step: int) -> tuple[float, float]:
        """After a solve: the energies at a step's end from which all later limits can be kept."""
        return self._policy[step]["low_mwh"], self._policy[step]["high_mwh"]


@kernel
def _solve(
    steps: Records,
    bands: Records,
    stores: Records,
    policy: Records,
    rungs: Records,
    pieces: Records,
    archive: Records,
    energy_mwh: Floats,
    power_mw: Floats,
) -> tuple[int, float]:
    status = _backward(steps, bands, stores[0], policy, rungs, pieces, archive)
    if status != _SOLVED:
        return status, 0.0
    _forward(steps, bands, stores[0], policy, rungs, pieces, archive, energy_mwh)
    return status, settle(steps, bands, stores, energy_mwh, power_mw)


_SOLVE = Direct(_solve)


@kernel
def _cash_curve(step: Any, bands: Records, t: int, store: Any, pieces: Records) -> int:
    """Write the step's cash against its outflow at the head of `pieces`; return their number."""
    if bands.shape[1]:
        return _banded_cash_curve(step, bands, t, store, pieces)
    least, most, position = step.least_out_mwh, step.most_out_mwh, step.position_out_mwh
    buy, sell = step.buy_price + TIE_EUR_PER_MWH, step.sell_price - TIE_EUR_PER_MWH
    lower, upper = clip(min(position, 0.0), least, most), clip(max(position, 0.0), least, most)
    count = 0
    if lower > least:
        pieces[count].mwh, pieces[count].slope = lower - least, buy / store.charge_efficiency
        count += 1
    if upper > lower:
        pieces[count].mwh = upper - lower
        if position < 0:
            pieces[count].slope = sell / store.charge_efficiency
        else:
            net = buy - store.wear_eur_per_mwh
            pieces[count].slope = net * store.discharge_efficiency - step.toll
        count += 1
    if most > upper:
        pieces[count].mwh = most - upper
        net = sell - store.wear_eur_per_mwh
        pieces[count].slope = net * store.discharge_efficiency - step.toll
        count += 1
    return count


@kernel
def _banded_cash_curve(step: Any, bands: Records, t: int, store: Any, pieces: Records) -> int:
    at, position, count = step.least_out_mwh, step.position_out_mwh, 0
    for k in range(bands.shape[1]):
        top = min(outflow_mwh(store, bands[t, k].top_mw, step.hours), step.most_out_mwh)
        while at < top:
            stop = min(top, 0.0 if at < 0 else top, position if at < position else top)
            buy, sell = step.buy_price + TIE_EUR_PER_MWH, step.sell_price - TIE_EUR_PER_MWH
            price = bands[t, k].price + (buy if at < position else sell)
            if at < 0:
                slope = price / store.charge_efficiency
            else:
                slope = (price - store.wear_eur_per_mwh) * store.discharge_efficiency - step.toll
            piece: Any = pieces[count]
            piece.mwh, piece.slope = stop - at, slope
            at, count = stop, count + 1
    return count


@kernel
def _backward(
    steps: Records,
    bands: Records,
    store: Any,
    policy: Records,
    rungs: Records,
    pieces: Records,
    archive: Records,
) -> int:
    room, dust_mwh = len(pieces) // 5, _DUST * store.max_mwh
    last = steps[len(steps) - 1]
    low_mwh, high_mwh = last.low_mwh, last.high_mwh
    head = rungs.shape[1]  # The step's cash lies before the value curve.
    first, stop, archived = head, head + 1, 0
    tangle_low, tangle_high = math.inf, -math.inf  # No slope outside these is out of order.
    pieces[first].mwh, pieces[first].slope = high_mwh - low_mwh, store.leftover_eur_per_mwh  # type: ignore[attr-defined]
    for t in range(len(steps) - 1, -1, -1):
        step, rule = steps[t], policy[t]
        if 2 * stop > room:  # Trimming moves the curve along its region.
            first, stop = head, copy(pieces, first, stop, pieces, head)
            if 3 * stop > room:
                return _CURVE_FULL
        count = _cash_curve(step, bands, t, store, pieces)
        rule.low_mwh, rule.high_mwh, rule.count = low_mwh, high_mwh, count
        sortable = _is_sortable(pieces, count, tangle_low, tangle_high)
        if sortable:
            rule.first = _SORTED
            stop = _insert(pieces, first, stop, step, rule, rungs, t)
        else:
            left, right = _involved(pieces, first, stop, rule, tangle_low, tangle_high)
            if archived + right - left > len(archive):
                return _ARCHIVE_FULL
            rule.first = archived
            rule.stop = archived = copy(pieces, left, right, archive, archived)
            end = convolve(pieces, left, right, count, room, dust_mwh)
            if end == FULL or left + (end - room) + (stop - right) > room:
                return _CURVE_FULL
            stop = copy(pieces, room, copy(pieces, right, stop, pieces, end), pieces, left)
        if t == 0:
            break

        low_mwh, high_mwh = low_mwh + step.least_out_mwh, high_mwh + step.most_out_mwh
        lower = clip(steps[t - 1].low_mwh * step.retained, low_mwh, high_mwh)
        upper = clip(steps[t - 1].high_mwh * step.retained, low_mwh, high_mwh)
        first, stop = _trim(pieces, first, stop, lower - low_mwh, high_mwh - upper, dust_mwh)
        low_mwh, high_mwh = lower, upper
        if step.retained != 1:
            growth = 1 / step.retained
            low_mwh, high_mwh = low_mwh * growth, high_mwh * growth
            for i in range(first, stop):
                pieces[i].mwh *= growth
                pieces[i].slope *= step.retained
            tangle_low, tangle_high = tangle_low * step.retained, tangle_high * step.retained
        if not sortable:
            tangle_low, tangle_high = disorder(pieces, first, stop)
    return _SOLVED


@kernel
def _is_sortable(cash: Records, count: int, tangle_low: float, tangle_high: float) -> bool:
    sortable, before = True, math.inf
    for j in range(count):
        slope = cash[j].slope
        sortable &= (slope <= before) & ((slope < tangle_low - _NUDGE) | (slope > tangle_high))
        before = slope
    return sortable


@kernel
def _involved(
    pieces: Records, first: int, stop: int, rule: Any, tangle_low: float, tangle_high: float
) -> tuple[int, int]:
    """The stretch of the value curve that the step reshapes. Its sides are only pushed apart."""
    low = high = pieces[0].slope
    for j in range(1, rule.count):
        low, high = min(low, pieces[j].slope), max(high, pieces[j].slope)
    if low - _NUDGE <= tangle_high and tangle_low - _NUDGE <= high:
        low, high = min(low, tangle_low), max(high, tangle_high)
    while first < stop and pieces[first].slope > high + _NUDGE:
        first += 1
    top_mwh = rule.high_mwh
    while first < stop and pieces[stop - 1].slope < low - _NUDGE:
        stop -= 1
        top_mwh -= pieces[stop].mwh
    rule.top_mwh = top_mwh
    return first, stop


@kernel
def _insert(
    pieces: Records, first: int, stop: int, step: Any, rule: Any, rungs: Records, t: int
) -> int:
    """Sort the cash curve's pieces into the value curve, and note the level where each lands."""
    level_mwh, out_mwh, i = rule.high_mwh, step.most_out_mwh, stop
    for j in range(rule.count - 1, -1, -1):
        mwh, slope = pieces[j].mwh, pieces[j].slope
        # A tie is not worth a deviation now: a later step can still take it.
        selling = out_mwh - mwh / 2 > step.position_out_mwh
        bar = slope if selling else slope + _NUDGE
        while i > first and pieces[i - 1].slope < bar:
            i -= 1
            level_mwh -= pieces[i].mwh
            pieces[i + j + 1].mwh, pieces[i + j + 1].slope = pieces[i].mwh, pieces[i].slope
        pieces[i + j].mwh, pieces[i + j].slope = mwh, slope
        rungs[t, j].level_mwh, rungs[t, j].piece_mwh = level_mwh, mwh
        out_mwh -= mwh
    return stop + rule.count


@kernel
def _trim(
    pieces: Records, first: int, stop: int, left_mwh: float, right_mwh: float, dust_mwh: float
) -> tuple[int, int]:
    while first < stop and pieces[first].mwh <= left_mwh + dust_mwh:
        left_mwh -= pieces[first].mwh
        first += 1
    if first < stop:
        pieces[first].mwh -= left_mwh
    while first < stop and pieces[stop - 1].mwh <= right_mwh + dust_mwh:
        right_mwh -= pieces[stop - 1].mwh
        stop -= 1
    if first < stop:
        pieces[stop - 1].mwh -= right_mwh
    return first, stop


@kernel
def _forward(
    steps: Records,
    bands: Records,
    store: Any,
    policy: Records,
    rungs: Records,
    pieces: Records,
    archive: Records,
    energy_mwh: Floats,
) -> None:
    held_mwh = store.start_mwh
    for t in range(len(steps)):
        step, rule = steps[t], policy[t]
        held_mwh = held_mwh * step.retained - step.least_out_mwh
        if rule.first == _SORTED:
            for j in range(rule.count):
                held_mwh -= clip(held_mwh - rungs[t, j].level_mwh, 0.0, rungs[t, j].piece_mwh)
        else:
            _cash_curve(step, bands, t, store, pieces)
            held_mwh = _search(pieces, archive, step, rule, held_mwh, 100 * _DUST * store.max_mwh)
        energy_mwh[t] = held_mwh = clip(held_mwh, rule.low_mwh, rule.high_mwh)


@kernel
def _search(
    cash: Records, archive: Records, step: Any, rule: Any, fullest_mwh: float, tie_eur: float
) -> float:
    """The best energy to end a step with, trying every kink from the fullest downwards."""
    held_mwh = best_mwh = min(fullest_mwh, rule.top_mwh)
    at_position_mwh = fullest_mwh + step.least_out_mwh - step.position_out_mwh
    gain_eur = best_eur = 0.0
    i, j = rule.stop - 1, 0
    value_top_mwh, cash_top_mwh = rule.top_mwh, fullest_mwh
    while i >= rule.first and j < rule.count:
        value_kink_mwh, cash_kink_mwh = value_top_mwh - archive[i].mwh, cash_top_mwh - cash[j].mwh
        kink_mwh = max(value_kink_mwh, cash_kink_mwh)
        if kink_mwh < held_mwh:
            gain_eur += (held_mwh - kink_mwh) * (cash[j].slope - archive[i].slope)
            held_mwh = kink_mwh
            nearer = abs(held_mwh - at_position_mwh) < abs(best_mwh - at_position_mwh)
            if gain_eur > best_eur + (-tie_eur if nearer else tie_eur):
                best_eur, best_mwh = gain_eur, held_mwh
        if value_kink_mwh > cash_kink_mwh:
            value_top_mwh, i = value_kink_mwh, i - 1
        else:
            cash_top_mwh, j = cash_kink_mwh, j + 1
    return max(best_mwh, fullest_mwh + step.least_out_mwh - step.most_out_mwh)
