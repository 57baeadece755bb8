"""Trains one network for all minutes, on rows that each hold what was known in their own minute."""

from functools import partial
from typing import NamedTuple

import numpy as np

from backtest import DAY_S, MINUTE_S, SLOT_S, DataView, Floats, Ints, Periods, jit

from ..common.slots import SLOTS_PER_DAY
from ..daily.days import Source
from ..short_term.spread import Spread
from ..short_term.training import (
    SIGNAL,
    History,
    Layout,
    error_quantiles,
    errors_by_time_of_day,
    read_history,
)
from . import network
from .features import COLUMNS, FRESH_MINUTES, PERIOD_MINUTES, WINDOW_MINUTES, describe_many

SIDES = ("long", "short")
STATES = (-1.0, 0.0, 1.0, 2.0)
HORIZON_OF_SLOT = np.array([0, 1, 2, 3, 4, 4, 4, 4])
"""The running period and the next three have an output each, and the hour after them has one."""
PRICE_OUTPUTS = 10  # By horizon and side. The states of two periods follow.
_OUTPUTS = PRICE_OUTPUTS + 2 * len(STATES)
_PRICE_WEIGHTS = np.repeat([1, 1, 0.3, 0.1, 0.1], 2)
_STATE_WEIGHT = 0.5
_LARGEST_ERROR, _SMALL_ERROR = 10.0, 2.0  # In mean errors; between them, Huber's loss is linear.
_MOST_ROWS, _LEAST_ROWS = 130_000, 1440
_ROWS_PER_STEP = 48
_HALF_LIFE_DAYS = 240
_READ_S = 28 * DAY_S


class Model(NamedTuple):
    spreads: list[Spread]
    units: Floats
    """A typical price error, and a typical activation."""
    network: network.Network
    near_errors: Floats
    """Minute of the period, output, level."""
    far_errors: Floats
    """Side, level, slot of the day."""
    state_shares: Floats


def read_minutes(data: DataView, minutes: Periods, as_of_s: Ints | None = None) -> Floats:
    """A row for each of `COLUMNS`. One that the signal lacks is NaN."""
    held = data.columns(SIGNAL)
    if all(column in held for column in COLUMNS):
        return data.table(SIGNAL, minutes, COLUMNS, as_of_s)
    table = np.full((len(COLUMNS), len(minutes)), np.nan)
    present = [column in held for column in COLUMNS]
    table[present] = data.table(SIGNAL, minutes, [c for c in COLUMNS if c in held], as_of_s)
    return table


def settings(baseline: Floats, usual: Floats, slot_of_day: Ints, unit: float) -> Floats:
    """For each of some consecutive slots, what is known of it apart from the signal."""

    def later(values: Floats, slots: int) -> Floats:
        return (values.take(np.arange(len(values)) + slots, mode="clip") - baseline) / unit

    angles = np.outer(slot_of_day, [1, 2]) * 2 * np.pi / SLOTS_PER_DAY
    columns = [baseline, 2 * baseline / (unit + np.abs(baseline))]
    columns += [later(usual.mean(0), slots) for slots in (0, 1, 2)]
    columns += [3 * later(baseline, slots) for slots in (1, 4, -4)]
    return np.column_stack([*columns, np.sin(angles), np.cos(angles), np.eye(4)[slot_of_day % 4]])


def chances(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)


def _ahead(values: Floats, count: int) -> Floats:
    """Adds an axis for each slot and those after it."""
    padded = np.concatenate([values, np.full((*values.shape[:-1], count - 1), np.nan)], axis=-1)
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=-1)


def _price_targets(errors: Floats) -> Floats:
    """Slot, output."""
    ahead = _ahead(errors, len(HORIZON_OF_SLOT))
    means = [
        ahead[..., horizon == HORIZON_OF_SLOT].mean(-1) for horizon in range(PRICE_OUTPUTS // 2)
    ]
    return np.concatenate(means).T


def _chosen_times_s(slots: Periods) -> Ints:
    """The minutes to learn from. If there are too many, recent ones are likelier."""
    times_s = (slots.start_s[:, None] + MINUTE_S * np.arange(PERIOD_MINUTES)).ravel()
    weights = 0.5 ** ((times_s[-1] - times_s) / (_HALF_LIFE_DAYS * DAY_S))
    draws = np.random.RandomState(0).random(len(times_s))
    return times_s[draws < _MOST_ROWS * weights / weights.sum()]


def _rows(data: DataView, times_s: Ints, of_slots: Floats, units: Floats) -> Floats:
    """The last minutes are read as of each row's time, and older ones as they stood by then."""
    first_s = int(times_s[0]) - WINDOW_MINUTES * MINUTE_S
    minutes = Periods.between(first_s, int(times_s[-1]), MINUTE_S)
    older = read_minutes(
        data, minutes, np.minimum(minutes.end_s + FRESH_MINUTES * MINUTE_S, data.now_s)
    )
    # Lag by lag, so that each look-up runs forwards in time.
    start_s = (MINUTE_S * np.arange(-FRESH_MINUTES, 0)[:, None] + times_s).ravel()
    fresh = read_minutes(
        data, Periods(start_s, start_s + MINUTE_S), np.tile(times_s, FRESH_MINUTES)
    )
    fresh = fresh.reshape(len(COLUMNS), FRESH_MINUTES, -1)
    ends, elapsed = (times_s - first_s) // MINUTE_S, times_s % SLOT_S // MINUTE_S
    return describe_many(older, fresh, ends, elapsed, of_slots, units).astype(np.float32)


def _typical_mw(data: DataView, past: History) -> float:
    slots = past.slots[-28 * SLOTS_PER_DAY :]
    up_mw, down_mw = np.abs(data.table(SIGNAL, slots, COLUMNS[:2]))
    net_mw = np.abs(up_mw - down_mw)[np.isfinite(up_mw + down_mw)]
    return float(net_mw.mean()) if net_mw.any() else 1.0


@jit(error_model="numpy")
def _slope(prices: Floats, states: Floats, slots: Ints, outputs: Floats, rows: Ints) -> Floats:
    """The gradient of the loss, by row and output. `prices` and `states` are by slot."""
    slope = np.empty_like(outputs)
    for k, row in enumerate(rows):
        for output in range(PRICE_OUTPUTS):
            price = min(max(prices[slots[row], output], -_LARGEST_ERROR), _LARGEST_ERROR)
            error = min(max(outputs[k, output] - price, -_SMALL_ERROR), _SMALL_ERROR)
            slope[k, output] = error * _PRICE_WEIGHTS[output]
        for period in range(2):
            first = PRICE_OUTPUTS + period * len(STATES)
            part = slice(first, first + len(STATES))
            _state_slope(outputs[k, part], states[slots[row], period], slope[k, part])
    return slope


@jit(error_model="numpy", forceinline=True)
def _state_slope(scores: Floats, came_true: Floats, slope: Floats) -> None:
    """A state that is not known teaches nothing."""
    highest, total, weight = max(scores), 0.0, _STATE_WEIGHT * sum(came_true)
    for k, score in enumerate(scores):
        slope[k] = np.exp(score - highest)
        total += slope[k]
    for k in range(len(scores)):
        slope[k] = (slope[k] / total - came_true[k]) * weight


def train(data: DataView, baseline: Source | None, days: int) -> Model | None:
    layouts = [Layout(Source("imbalance", side), SIDES, baseline, True) for side in SIDES]
    long, short = (read_history(data, layout, days) for layout in layouts)
    if long is None or short is None:
        return None
    slots, spreads = long.slots, [long.spread, short.spread]
    usual = np.array([spread.expect(long.baseline, long.slot_of_day) for spread in spreads])
    errors = data.table("imbalance", slots, SIDES) - usual
    units = np.array([long.spread.unit, _typical_mw(data, long)])
    prices = _price_targets(errors / units[0])
    if not len(whole := np.flatnonzero(np.isfinite(prices).all(1))):
        return None
    times_s = _chosen_times_s(slots[whole])
    slot = (times_s - slots.start_s[0]) // SLOT_S
    of_slots = settings(long.baseline, usual, long.slot_of_day, units[0])
    parts = np.split(np.arange(len(slot)), np.flatnonzero(np.diff(times_s // _READ_S)) + 1)
    table = np.vstack([_rows(data, times_s[part], of_slots[slot[part]], units) for part in parts])
    if (is_fresh := np.isfinite(table[:, 0])).sum() < _LEAST_ROWS:
        return None
    table, times_s, slot = table[is_fresh], times_s[is_fresh], slot[is_fresh]
    observed = np.full(len(slots), np.nan)
    if "state" in data.columns("imbalance"):
        observed = data.values("imbalance", slots, "state")
    states = np.equal.outer(_ahead(observed, 2), STATES) * 1.0
    steps = max(len(table) // _ROWS_PER_STEP, 400)
    trained = network.train(table, _OUTPUTS, partial(_slope, prices, states, slot), steps)
    last = slice(-_MOST_ROWS // 4, None)
    misses = prices[slot[last]] - network.answers(table[last], trained)[:, :PRICE_OUTPUTS]
    minute = times_s[last] % SLOT_S // MINUTE_S
    by_minute = [
        misses[minute == k] if (minute == k).any() else misses for k in range(PERIOD_MINUTES)
    ]
    counts = states[:, 0].sum(0)
    return Model(
        spreads,
        units,
        trained,
        units[0] * np.array([error_quantiles(each.T) for each in by_minute]),
        np.array([errors_by_time_of_day(side, long.slot_of_day) for side in errors]),
        counts / (counts.sum() or np.nan),
    )
