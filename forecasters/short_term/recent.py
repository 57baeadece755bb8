"""Features of the last hours and minutes. Training and use run the same compiled code."""

import numpy as np

from backtest import Floats, Ints, jit

from .spread import LARGEST_ERROR

WINDOW_SLOTS = 30  # Those before the running one.
STALEST_SLOTS = 6  # A value that is older says nothing about now.
HORIZON_SLOTS = 16  # Counted from the newest published one.
PERIOD_FEATURES = 59
SIGNAL_MINUTES = 20
SIGNAL_COLUMNS = ("up_mw", "down_mw", "up_price", "down_price", "mid_price")
SIGNAL_FEATURES = 18
_SIGNAL_WEIGHT = 5.0  # Larger features meet less of the ridge penalty.


@jit
def _cut(value: float) -> float:
    return 0.0 if np.isnan(value) else min(max(value, -LARGEST_ERROR), LARGEST_ERROR)


@jit
def _soft(value: float) -> float:
    return value / np.sqrt(1 + value * value)


@jit
def _describe_period(low: float, high: float, error: float, out: Floats) -> None:
    """One period's two prices, measured from the baseline. They differ under dual pricing."""
    middle = (low + high) / 2
    if high > low:
        out[0], out[1], out[2] = 1.0, low, high
    else:
        out[3], out[4] = _soft(8 * middle), _soft(middle)
        out[5], out[6] = min(max(middle, 0), 3), max(min(middle, 0), -3)
        out[7], out[8] = max(middle, 0), min(middle, 0)
    out[9] = error / 3


@jit
def period_features(
    low: Floats, high: Floats, baseline: Floats, usual: Floats, slot: int, unit: float, out: Floats
) -> int:
    """Fills `out` from the window that starts at `slot`. Returns its newest known index, or -1."""
    out[:] = 0.0
    newest = len(low) - 1
    while np.isnan(low[newest] + high[newest] + usual[newest]):
        newest -= 1
        if newest < len(low) - STALEST_SLOTS:
            return -1
    last_side, side_before, fading = 0.0, 0.0, 1 / 8
    for lag in range(len(low) - STALEST_SLOTS):
        k = newest - lag
        error = _cut(((low[k] + high[k]) / 2 - usual[k]) / unit)
        if lag < 2:
            below, above = _cut((low[k] - baseline[k]) / unit), _cut((high[k] - baseline[k]) / unit)
            _describe_period(below, above, error, out[10 * lag :])
            side = _soft(2 * (below + above))
            last_side, side_before = (last_side, side) if lag else (side, 0.0)
        elif lag < 8:
            out[18 + lag], out[24 + lag] = error, _soft(error)
        for kind, value in enumerate((error, _soft(error), abs(error), 1.0 * (high[k] > low[k]))):
            out[32 + kind] += fading * value
            out[36 + kind] += value * (1 / 24)
        fading *= 0.875
    quarter = 40 + 4 * ((slot + newest) % 4)
    out[quarter], out[quarter + 1] = 1.0, last_side
    out[quarter + 2], out[quarter + 3] = 3 * out[9], out[0]
    out[56], out[57], out[58] = out[38] * last_side, out[0] * side_before, last_side * side_before
    return newest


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
    fresh: Floats, older: Floats, baseline: Floats, usual: Floats, slot: int, unit: float
) -> tuple[Floats, Ints]:
    """Row k is the window from index k of `older`, with its end as it stood in `fresh[:, k]`.

    Both hold the lower and the higher column.
    """
    table = np.empty((fresh.shape[1], PERIOD_FEATURES))
    newest = np.empty(len(table), np.int64)
    low, high = np.empty(WINDOW_SLOTS), np.empty(WINDOW_SLOTS)
    first_fresh = WINDOW_SLOTS - STALEST_SLOTS
    for k in range(len(table)):
        for j in range(first_fresh):
            low[j], high[j] = older[0, k + j], older[1, k + j]
        for j in range(STALEST_SLOTS):
            low[first_fresh + j], high[first_fresh + j] = fresh[0, k, j], fresh[1, k, j]
        stop = k + WINDOW_SLOTS
        newest[k] = period_features(
            low, high, baseline[k:stop], usual[k:stop], slot + k, unit, table[k]
        )
    return table, newest


@jit
def corrected(
    usual: Floats, coefficients: Floats, features: Floats, first: int, floor: float
) -> Floats:
    """`usual`, with the horizons from index `first` on corrected."""
    values = usual.copy()
    for horizon in range(min(len(coefficients), len(values) - first)):
        for k in range(len(features)):
            values[first + horizon] += coefficients[horizon, k] * features[k]
    return np.maximum(values, floor)
