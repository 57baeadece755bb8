"""Features of the last hours and minutes. Training and use run the same compiled code."""

import numpy as np

from backtest import SLOT_S, Floats, Ints, jit

from ..common.slots import slot_means
from .spread import LARGEST_ERROR

WINDOW_SLOTS = 30  # Those before the running one.
STALEST_SLOTS = 6  # A value that is older says nothing about now.
HORIZON_SLOTS = 16  # Counted from the newest published one.
PERIOD_FEATURES = 59
SIGNAL_MINUTES = 20
SIGNAL_COLUMNS = ("up_mw", "down_mw", "up_price", "down_price", "mid_price")
SIGNAL_FEATURES = 18
_SIGNAL_WEIGHT = 5.0  # Larger features meet less of the ridge penalty.
_LAGS = WINDOW_SLOTS - STALEST_SLOTS
Four = tuple[float, float, float, float]
_helper = jit(error_model="numpy", forceinline=True)


@_helper
def _cut(value: float) -> float:
    return 0.0 if np.isnan(value) else min(max(value, -LARGEST_ERROR), LARGEST_ERROR)


@_helper
def _soft(value: float) -> float:
    return value / np.sqrt(1 + value * value)


@_helper
def _describe_period(low: float, high: float, error: float, out: Floats, at: int) -> None:
    """One period's two prices, measured from the baseline. They differ under dual pricing."""
    middle = (low + high) / 2
    if high > low:
        out[at], out[at + 1], out[at + 2] = 1.0, low, high
    else:
        out[at + 3], out[at + 4] = _soft(8 * middle), _soft(middle)
        out[at + 5], out[at + 6] = min(max(middle, 0), 3), max(min(middle, 0), -3)
        out[at + 7], out[at + 8] = max(middle, 0), min(middle, 0)
    out[at + 9] = error / 3


@jit(error_model="numpy")
def period_features(
    sides: Floats, levels: Floats, first: int, slot: int, unit: float, out: Floats
) -> int:
    """Fills `out` from a window of periods. Returns its newest known index, or -1.

    `sides` holds the window's lower and higher column. `levels` holds the baseline and the usual
    value, and the window starts at its index `first`, which is the number `slot` since 1970.
    """
    out[:] = 0.0
    newest = WINDOW_SLOTS - 1
    while np.isnan(sides[0, newest] + sides[1, newest] + levels[1, first + newest]):
        newest -= 1
        if newest < _LAGS:
            return -1
    last_side, side_before, fading = 0.0, 0.0, 1 / 8
    faded = even = (0.0, 0.0, 0.0, 0.0)
    for lag in range(_LAGS):
        k = newest - lag
        low, high = sides[0, k], sides[1, k]
        error = _cut(((low + high) / 2 - levels[1, first + k]) / unit)
        values = error, _soft(error), abs(error), 1.0 * (high > low)
        if lag < 2:
            baseline = levels[0, first + k]
            below, above = _cut((low - baseline) / unit), _cut((high - baseline) / unit)
            _describe_period(below, above, error, out, 10 * lag)
            side = _soft(2 * (below + above))
            last_side, side_before = (last_side, side) if lag else (side, 0.0)
        elif lag < 8:
            out[18 + lag], out[24 + lag] = values[:2]
        faded, even = _add(faded, fading, values), _add(even, 1 / 24, values)
        fading *= 0.875
    for kind in range(4):
        out[32 + kind], out[36 + kind] = faded[kind], even[kind]
    quarter = 40 + 4 * ((slot + newest) % 4)
    out[quarter], out[quarter + 1] = 1.0, last_side
    out[quarter + 2], out[quarter + 3] = 3 * out[9], out[0]
    out[56], out[57], out[58] = out[38] * last_side, out[0] * side_before, last_side * side_before
    return newest


@_helper
def _add(totals: Four, weight: float, values: Four) -> Four:
    """Tuples stay in the processor's registers, where an array's items would not."""
    return (
        totals[0] + weight * values[0],
        totals[1] + weight * values[1],
        totals[2] + weight * values[2],
        totals[3] + weight * values[3],
    )


@jit
def signal_features(minutes: Floats, elapsed: int, usual: float, unit: float, out: Floats) -> None:
    """From the rows of `SIGNAL_COLUMNS`, whose last `elapsed` minutes are in the running period.

    A period's price is set by its highest upward and lowest downward bid, so those so far are kept.
    """
    up_mw, down_mw, up_price, down_price, mid_price = minutes
    net_mw = (np.abs(up_mw) - np.abs(down_mw))[~np.isnan(up_mw + down_mw)]
    out[:] = 0.0
    if not len(net_mw):
        return
    newest = np.flatnonzero(~np.isnan(up_mw + down_mw))[-1]
    for k, lag in enumerate((1, 3)):
        out[k] = _soft((net_mw[-1] - net_mw[max(len(net_mw) - 1 - lag, 0)]) / 30)
    out[2], out[3], out[4] = _soft(net_mw[-1] / 20), net_mw[-1] / 150, net_mw.mean() / 150
    out[5] = _cut((mid_price[newest] - usual) / unit)
    out[6] = _cut((up_price[newest] - usual) / unit)
    out[7] = _cut((down_price[newest] - usual) / unit)
    out[8], out[9] = not np.isnan(up_price[newest]), not np.isnan(down_price[newest])
    if elapsed:
        highest, lowest = np.nanmax(up_price[-elapsed:]), np.nanmin(down_price[-elapsed:])
        above, below = _cut((highest - usual) / unit), _cut((lowest - usual) / unit)
        if not np.isnan(highest + lowest):
            rising = out[2] > 0
            out[10], out[11 + rising], out[13 + rising] = 1.0, above, below
        elif not (np.isnan(highest) and np.isnan(lowest)):
            out[15], out[16], out[17] = np.isnan(lowest) - 0.5, above, below
    out *= _SIGNAL_WEIGHT


@jit
def training_features(
    fresh: Floats, older: Floats, levels: Floats, slot: int, unit: float, table: Floats
) -> Ints:
    """Fills row k from the window at index k of `older`, whose end stood as in `fresh[:, k]`.

    Both hold the lower and the higher column. Returns each window's newest known index.
    """
    newest, sides = np.empty(len(table), np.int64), np.empty((2, WINDOW_SLOTS))
    for k in range(len(table)):
        for side in range(2):
            for j in range(_LAGS):
                sides[side, j] = older[side, k + j]
            for j in range(STALEST_SLOTS):
                sides[side, _LAGS + j] = fresh[side, k, j]
        newest[k] = period_features(sides, levels, k, slot + k, unit, table[k])
    return newest


@jit
def corrected(
    levels: Floats, coefficients: Floats, features: Floats, first: int, floor: float
) -> Floats:
    """The usual values, with the horizons from index `first` on corrected, unless that is 0."""
    values = levels[1].copy()
    near = values[first : first + coefficients.shape[1] * (first > 0)]
    for k in range(len(coefficients)):
        for horizon in range(len(near)):
            near[horizon] += coefficients[k, horizon] * features[k]
    for k in range(len(values)):
        if values[k] < floor:
            values[k] = floor
    return values


@jit
def observe(
    sides: Floats, levels: Floats, origin_s: int, now_s: int, unit: float, features: Floats
) -> int:
    """Fills the features. Returns the first unpublished slot from `origin_s`, or 0 if it is old."""
    first, slot = (now_s - origin_s) // SLOT_S - WINDOW_SLOTS, now_s // SLOT_S - WINDOW_SLOTS
    newest = period_features(sides, levels, first, slot, unit, features)
    return 0 if newest < 0 else first + newest + 1


@jit
def forecast(
    sides: Floats,
    levels: Floats,
    origin_s: int,
    now_s: int,
    unit: float,
    coefficients: Floats,
    floor: float,
    start_s: Ints,
    end_s: Ints,
) -> Floats:
    """From the last periods to the forecast in one step, for a model without a minute signal."""
    features = np.empty(PERIOD_FEATURES)
    first = observe(sides, levels, origin_s, now_s, unit, features)
    values = corrected(levels, coefficients, features, first, floor)
    return slot_means(values, origin_s, start_s, end_s)
