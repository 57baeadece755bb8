"""What the last hour's minutes say about a period. Training and use run the same compiled code."""

import numpy as np

from backtest import Floats, Ints, jit

COLUMNS = (
    *("up_mw", "down_mw", "up_price", "down_price", "mid_price"),
    *("igcc_up_mw", "igcc_down_mw", "emergency"),
)
_UP, _DOWN, _UP_PRICE, _DOWN_PRICE, _MID, _NETTED_UP, _NETTED_DOWN, _EMERGENCY = range(8)
PERIOD_MINUTES = 15
WINDOW_MINUTES = 60
FRESH_MINUTES = 12
"""A signal with no minute among the last twelve says too little about now."""
SETTING_COUNT = 16
"""How many values describe a period apart from the signal. The first is its baseline price."""
FEATURE_COUNT = SETTING_COUNT + 86
_LAGS = (0, 1, 2, 3, 5, 8)
_LARGEST = 10.0


@jit
def _cut(value: float) -> float:
    return 0.0 if np.isnan(value) else min(max(value, -_LARGEST), _LARGEST)


@jit
def _soft(value: float) -> float:
    return 0.0 if np.isnan(value) else value / (1 + abs(value))


@jit
def _describe_period(
    minutes: Floats, first: int, stop: int, price: float, unit: float, out: Floats
) -> None:
    """Ten values: how a period would be settled if it ended with its last published minute.

    The highest upward and the lowest downward bid set its prices. With both it is in state 2,
    unless the activation only rose or only fell.
    """
    highest, lowest, middle = -np.inf, np.inf, price
    rose, fell, before_mw = False, False, np.nan
    for k in range(first, stop):
        if minutes[_UP_PRICE, k] > highest:
            highest = minutes[_UP_PRICE, k]
        if minutes[_DOWN_PRICE, k] < lowest:
            lowest = minutes[_DOWN_PRICE, k]
        if not np.isnan(minutes[_MID, k]):
            middle = minutes[_MID, k]
        net_mw = abs(minutes[_UP, k]) - abs(minutes[_DOWN, k])
        rose, fell, before_mw = rose or net_mw > before_mw, fell or net_mw < before_mw, net_mw
    has_up, has_down = highest > -np.inf, lowest < np.inf
    above = (highest - price) / unit if has_up else 0.0
    below = (lowest - price) / unit if has_down else 0.0
    is_dual = has_up and has_down and rose and fell
    long = short = (middle - price) / unit
    if is_dual:
        long, short = min(below, long), max(above, short)
    elif has_up and not (has_down and fell):
        long = short = above
    elif has_down:
        long = short = below
    out[0], out[1], out[2], out[3] = has_up, has_down, is_dual, _cut(long)
    out[4], out[5], out[6] = _cut(short), 2 * _soft(2 * above), 2 * _soft(2 * below)
    out[7], out[8], out[9] = 2 * _soft(long + short), rose, fell


@jit
def describe(minutes: Floats, elapsed: int, setting: Floats, units: Floats, out: Floats) -> bool:
    """Fills `out`, and tells whether the signal is fresh enough to be of use.

    `minutes` has a row for each of `COLUMNS`, and ends now, `elapsed` minutes into a period. What
    is unpublished is NaN. `units` holds a typical price error and a typical activation.
    """
    end = minutes.shape[1]
    newest = end - 1
    while np.isnan(minutes[_UP, newest] + minutes[_DOWN, newest]):
        newest -= 1
        if newest < end - FRESH_MINUTES:
            return False
    price, unit, unit_mw, start = setting[0], units[0], units[1], end - elapsed
    out[:] = 0.0
    _describe_period(minutes, start, end, price, unit, out)
    _describe_period(minutes, start - PERIOD_MINUTES, start, price, unit, out[10:])
    # The last values show the bids of this moment, whichever period they fell in.
    _describe_period(minutes, newest, newest + 1, price, unit, out[20:])
    out[22], out[28] = (
        _cut((minutes[_MID, newest] - price) / unit),
        _cut(minutes[_EMERGENCY, newest]),
    )
    out[29] = (end - 1 - newest) / 5
    last_mw = 0.0
    for place, lag in enumerate(_LAGS):
        k = newest - lag
        net_mw = (abs(minutes[_UP, k]) - abs(minutes[_DOWN, k])) / unit_mw
        netted_mw = (abs(minutes[_NETTED_UP, k]) - abs(minutes[_NETTED_DOWN, k])) / unit_mw
        out[30 + place] = _cut(
            3 * (last_mw - net_mw) / (lag - _LAGS[place - 1]) ** 0.5 if place else net_mw
        )
        out[36 + place], out[42 + place] = _cut(netted_mw / 2), 2 * _soft(4 * net_mw)
        last_mw = net_mw
    out[48], out[49] = (
        _soft(abs(minutes[_UP, newest]) * 10 / unit_mw),
        _soft(abs(minutes[_DOWN, newest]) * 10 / unit_mw),
    )
    out[50], out[51], out[52] = (
        2 * _soft(4 * out[31]),
        2 * _soft(8 * out[36]),
        2 * _soft(8 * out[37]),
    )
    # Three spans of the last hour: the system's side, and how dear its bids were.
    for span in range(3):
        totals = out[53 + 6 * span :]
        for k in range(max(newest + 1 - 16 * (span + 1), 0), newest + 1 - 16 * span):
            totals[0] += _cut((abs(minutes[_UP, k]) - abs(minutes[_DOWN, k])) / unit_mw) / 16
            totals[1] += (
                _cut((abs(minutes[_NETTED_UP, k]) - abs(minutes[_NETTED_DOWN, k])) / unit_mw) / 32
            )
            totals[2] = max(totals[2], _cut((minutes[_UP_PRICE, k] - price) / unit) / 2)
            totals[3] = min(totals[3], _cut((minutes[_DOWN_PRICE, k] - price) / unit) / 2)
            totals[4] = max(totals[4], _cut(abs(minutes[_UP, k]) / unit_mw) / 2)
            totals[5] = max(totals[5], _cut(abs(minutes[_DOWN, k]) / unit_mw) / 2)
    out[71 + elapsed] = 1.0
    out[86] = (newest + 1 - start) / 5 - 1
    for k in range(1, SETTING_COUNT):
        out[86 + k] = _cut(setting[k])
    return True


@jit
def describe_many(
    older: Floats, fresh: Floats, ends: Ints, elapsed: Ints, settings: Floats, units: Floats
) -> Floats:
    """A row for each window of `older` that stops at one of `ends`; NaN if the signal is stale.

    Each window's last minutes are as they stood in `fresh`, which is by column, minute and row.
    """
    table = np.empty((len(ends), FEATURE_COUNT))
    minutes = np.empty((len(older), WINDOW_MINUTES))
    first_fresh = WINDOW_MINUTES - FRESH_MINUTES
    for row in range(len(ends)):
        for column in range(len(older)):
            for k in range(first_fresh):
                minutes[column, k] = older[column, ends[row] - WINDOW_MINUTES + k]
            for k in range(FRESH_MINUTES):
                minutes[column, first_fresh + k] = fresh[column, k, row]
        if not describe(minutes, elapsed[row], settings[row], units, table[row]):
            table[row] = np.nan
    return table
