"""What an intraday price's step from the price before it is regressed on.

Arrays hold days of 96 quarter-hours of the local clock. A chain holds the prices that were set
earlier, in their order from the day-ahead price on.
"""

import numpy as np

from backtest import Bools, Floats, Ints

from ..common.fading import fading_mean, fading_weights
from ..common.slots import SLOTS_PER_DAY

_SLOT = np.arange(SLOTS_PER_DAY)
_HOUR_BEFORE = np.where(_SLOT < 4, _SLOT, _SLOT - 4)
_HOUR_AFTER = np.where(_SLOT >= SLOTS_PER_DAY - 4, _SLOT, _SLOT + 4)
_IS_QUARTER = np.equal.outer(np.arange(4), _SLOT % 4)
_HALF_LIVES_DAYS = (3, 14, 60)
_LARGEST_TERM = 30.0


def without_gaps(chain: Floats) -> Floats:
    """Where an auction did not take place, the price before it stands."""
    chain = chain.copy()
    for link in range(1, len(chain)):
        chain[link] = np.where(np.isnan(chain[link]), chain[link - 1], chain[link])
    return chain


def hourly(days: Floats) -> Floats:
    return ((days[:, ::4] + days[:, 1::4] + days[:, 2::4] + days[:, 3::4]) / 4).repeat(4, axis=1)


def _soft(values: Floats, limit: float = 1.0) -> Floats:
    return limit * np.tanh(values / limit)


def _neighbours(days: Floats) -> Floats:
    return days[:, _HOUR_BEFORE] + days[:, _HOUR_AFTER]


def _ramps(day_ahead: Floats) -> tuple[Floats, Floats]:
    hours = hourly(day_ahead)
    return hours[:, _HOUR_BEFORE] - hours, hours[:, _HOUR_AFTER] - hours


def _steepness(day_ahead: Floats) -> Floats:
    return np.abs(_ramps(day_ahead)).sum(0) + 0.5


def is_hourly(days: Floats) -> Bools:
    return np.asarray(~(np.abs(days - hourly(days)) > 1e-6).any(1))


def habits(
    chain: Floats, prices: Floats, past_days: Ints, days: Ints, are_hourly: Bools, lag_days: int
) -> list[Floats]:
    """For each of `days`, the usual step at each time of day, and the usual steepness.

    The pattern within the hour comes only from days on which the price before was as coarse, since
    a day-ahead market of quarter-hours holds that pattern itself.
    """
    steps = _soft(prices - chain[-1], 10)
    by_hour = hourly(steps)
    is_alike = are_hourly[:, None] == is_hourly(chain[-1])
    weights = [fading_weights(days, past_days, life, lag_days) for life in _HALF_LIVES_DAYS]
    return [
        *(fading_mean(by_hour, each, 0.5) for each in weights),
        *(fading_mean(steps - by_hour, each * is_alike, 0.5) for each in weights),
        fading_mean(_steepness(chain[0]), weights[1]),
    ]


def terms(chain: Floats, usual: list[Floats]) -> Floats:
    """Day, slot, term. `usual` is what `habits` gives."""
    *columns, steepness = usual
    day_ahead, last = chain[0], chain[-1]
    pattern = columns[len(_HALF_LIVES_DAYS) + 1]
    # The pattern within the hour is stronger on a steep day, and weaker near a price of zero.
    columns.append(pattern * np.clip(_steepness(day_ahead) / (steepness + 1e-6) - 1, -1, 2))
    columns.append(pattern * np.exp(-np.abs(day_ahead)))
    for step in np.diff(chain, axis=0):  # Part of each earlier step is taken back, or goes on.
        hours = hourly(step)
        for part in (hours, step - hours):
            columns += [part, _soft(part), _neighbours(part)]
        columns.append(np.broadcast_to(hours.mean(1, keepdims=True), hours.shape))
    within = last - hourly(last)
    columns += [within, _soft(within), _neighbours(within)]
    # Hourly products leave quarter-hours short or long on a ramp.
    for ramp in _ramps(day_ahead) * is_hourly(day_ahead)[:, None]:
        for limit in (0.5, 5):
            columns += list(_soft(ramp, limit) * _IS_QUARTER[:, None])
    shape = hourly(day_ahead) - day_ahead.mean(1, keepdims=True)
    columns += [shape, _soft(shape, 3), np.minimum(hourly(last), 0), np.ones_like(last)]
    table = np.stack(columns, axis=-1)
    return np.where(np.isnan(table), 0.0, table.clip(-_LARGEST_TERM, _LARGEST_TERM))
