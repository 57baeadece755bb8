"""The compiled plans of trading imbalance minute by minute.

Each quarter-hour, dynamic programming finds what stored energy is worth when prices are uncertain.
Each minute, a few ways through the running period and into the next are compared on that worth.
"""

import math
from typing import Any

import numpy as np

from backtest import Floats, jit

STEP = np.dtype(
    [
        (name, np.float64)
        for name in ("hours", "sell", "buy", "position_mw", "min_mw", "max_mw", "floor", "ceiling")
    ]
)
"""One period of a plan. `floor` and `ceiling` limit the MWh at its end."""
STORE = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("min_mwh", "max_mwh", "charge_mw", "discharge_mw", "charge_efficiency"),
            *("discharge_efficiency", "self_discharge_per_hour", "wear_eur_per_mwh"),
            *("ramp_mw_per_minute", "usable_share", "look_on_minutes", "lowest_mwh", "highest_mwh"),
        )
    ]
)
"""The battery. It must be able to stop between `lowest_mwh` and `highest_mwh` at any moment."""
Record = Any

_BREACH_EUR_PER_MWH = 2e4  # Above the price at which an unpriced position stands.
_SHOCKS = np.array([-1.55, -0.55, 0.0, 0.55, 1.55])
"""Five equally likely prices around the forecast, in units of its mean revision."""
_PERIOD_H = 0.25
_helper = jit(error_model="numpy", forceinline=True)


@_helper
def _on_grid(values: Floats, low: float, high: float, at: float) -> float:
    place = min(max((at - low) / max(high - low, 1e-12), 0.0), 1.0) * (len(values) - 1)
    below = min(int(place), len(values) - 2)
    return values[below] + (place - below) * (values[below + 1] - values[below])


@_helper
def _drawn(store: Record, grid_mwh: float) -> float:
    return (
        grid_mwh / store.discharge_efficiency
        if grid_mwh > 0
        else grid_mwh * store.charge_efficiency
    )


@_helper
def _to_reach(store: Record, stored_mwh: float, wanted_mwh: float) -> float:
    """The energy at the grid side that brings the store there."""
    drawn = stored_mwh - wanted_mwh
    return drawn * store.discharge_efficiency if drawn > 0 else drawn / store.charge_efficiency


@_helper
def _possible(store: Record, stored_mwh: float, grid_mwh: float) -> float:
    most = max(stored_mwh - store.min_mwh, 0.0) * store.discharge_efficiency
    return min(max(grid_mwh, min(stored_mwh - store.max_mwh, 0.0) / store.charge_efficiency), most)


@_helper
def _breach_eur(step: Record, stored_mwh: float) -> float:
    return _BREACH_EUR_PER_MWH * max(step.floor - stored_mwh, stored_mwh - step.ceiling, 0.0)


@_helper
def _other_eur(store: Record, others: Floats, t: int, mw: float, hours: float) -> float:
    """Levies and price impact. `others` has their EUR an hour by step and power, or no columns."""
    if not others.shape[1]:
        return 0.0
    return hours * _on_grid(others[t], -store.charge_mw, store.discharge_mw, mw)


@jit(error_model="numpy")
def worth_of_energy(
    stores: np.ndarray,
    steps: np.ndarray,
    others: Floats,
    leftover_eur_per_mwh: float,
    revision: float,
    counted_steps: int,
    worth: Floats,
    drawn: Floats,
) -> None:
    """Fills `worth`: the expected cash from each step on, for evenly spaced states of charge.

    A period's price is seen before its power is chosen, so room to go either way has a value that
    a plan on mean prices misses. `drawn` gets what is expected to leave the store in the first
    `counted_steps`.
    """
    store = stores[0]
    low, high = store.min_mwh, store.max_mwh
    grid = np.linspace(low, high, worth.shape[1])
    reach = 4 if others.shape[1] else 1  # Where volume moves the price, less than all may be best.
    best, best_drawn = np.empty(len(_SHOCKS)), np.zeros(len(_SHOCKS))
    worth[len(steps)], drawn[len(steps)] = leftover_eur_per_mwh * grid, 0.0
    for t in range(len(steps) - 1, -1, -1):
        step, after = steps[t], worth[t + 1]
        kept = (1 - store.self_discharge_per_hour) ** step.hours
        shock = revision * math.sqrt(min(_PERIOD_H / step.hours, 1.0))
        for k in range(len(grid)):
            stored = grid[k] * kept
            least, most = (
                _to_reach(store, stored, step.ceiling),
                _to_reach(store, stored, step.floor),
            )
            best[:] = -np.inf
            for level in range(-reach, reach + 1):
                room_mw = (step.max_mw if level > 0 else step.min_mw) - step.position_mw
                mw = step.position_mw + room_mw * store.usable_share * abs(level) / reach
                mwh = min(max(mw * step.hours, least), most)
                mwh = min(max(mwh, step.min_mw * step.hours), step.max_mw * step.hours)
                mwh = _possible(store, stored, mwh)
                left, off_mwh = stored - _drawn(store, mwh), mwh - step.position_mw * step.hours
                eur = off_mwh * (step.sell if off_mwh > 0 else step.buy)
                eur += _other_eur(store, others, t, mwh / step.hours, step.hours)
                eur -= store.wear_eur_per_mwh * max(mwh, 0.0) + _breach_eur(step, left)
                eur += _on_grid(after, low, high, left)
                used = 0.0
                if t < counted_steps:
                    used = max(stored - left, 0.0) + _on_grid(drawn[t + 1], low, high, left)
                for j in range(len(_SHOCKS)):
                    shocked = eur + off_mwh * shock * _SHOCKS[j]
                    if shocked > best[j]:
                        best[j], best_drawn[j] = shocked, used
            worth[t, k], drawn[t, k] = best.sum() / len(best), best_drawn.sum() / len(best)


@_helper
def _ramp(store: Record, mw: float, target_mw: float, minutes: float) -> tuple[float, float]:
    """The power after some minutes on the way to a target, and the MWh in them."""
    needed = abs(target_mw - mw) / store.ramp_mw_per_minute
    if needed > minutes:
        end_mw = mw + (target_mw - mw) * minutes / needed
        return end_mw, (mw + end_mw) * minutes / 120
    return target_mw, (target_mw * minutes - (target_mw - mw) * needed / 2) / 60


@_helper
def _stoppable_mw(store: Record, mw: float, left_mwh: float) -> float:
    """The highest power at this minute's end from which a ramp to rest takes only what is left."""
    ramp = store.ramp_mw_per_minute
    if math.isinf(ramp):
        return max(60 * left_mwh, 0.0)
    return math.sqrt(ramp * (ramp / 4 + 2 * max(60 * left_mwh - mw / 2, 0.0))) - ramp / 2


@jit(error_model="numpy")
def next_power(
    stores: np.ndarray,
    steps: np.ndarray,
    others: Floats,
    worth: Floats,
    sell: Floats,
    buy: Floats,
    minutes: int,
    state: tuple[float, float, float, float],
) -> float:
    """The power to reach within this minute, with `minutes` left of the running period.

    `sell` and `buy` are the newest prices of this period and the next. `state` holds the present
    power, the stored energy, what is still owed of the position, and what may still be drawn.

    Each way heads for one power, and from some minute on for another. Only a period's net energy
    is settled, at the price of its side: that is what state 2 costs.
    """
    mw, stored, owed_mwh, drawable_mwh = state
    store, now, later = stores[0], steps[0], min(1, len(steps) - 1)
    following = steps[later]
    sell_now, buy_now = (now.sell, now.buy) if np.isnan(sell[0] + buy[0]) else (sell[0], buy[0])
    sell_on, buy_on = sell[later], buy[later]
    if np.isnan(sell_on + buy_on):
        sell_on, buy_on = following.sell, following.buy
    # The ramp carries on into the next period. If that narrows the band, its plan is left whole.
    looks_on = later > 0 and following.floor <= now.floor and following.ceiling >= now.ceiling
    on_minutes = store.look_on_minutes if looks_on else 0.0
    after = worth[2 if looks_on else 1]
    rest_mwh = following.position_mw * (_PERIOD_H - on_minutes / 60) * looks_on
    reach = 6 if others.shape[1] else 2
    best_eur, best_mw = -np.inf, 0.0
    for choice in range(2 * reach + 4):
        if choice < 3:  # What settles the position, and what ends on each edge of the band.
            edge_mwh = _to_reach(store, stored, now.floor if choice == 1 else now.ceiling)
            first_mw = (edge_mwh if choice else owed_mwh) * 60 / minutes
        else:
            level = choice - 3 - reach
            first_mw = (now.max_mw if level > 0 else now.min_mw) * (level / reach) ** 2
        first_mw = min(max(first_mw, now.min_mw), now.max_mw)
        for switch in range(minutes, 0, -1):
            middle_mw, first_mwh = _ramp(store, mw, first_mw, switch)
            first_mwh = _possible(store, stored, first_mwh)
            middle = stored - _drawn(store, first_mwh)
            for second_mw in (following.position_mw, following.min_mw, following.max_mw):
                allowed_mw = min(max(second_mw, now.min_mw), now.max_mw)
                end_mw, second_mwh = _ramp(store, middle_mw, allowed_mw, minutes - switch)
                second_mwh = _possible(store, middle, second_mwh)
                end = middle - _drawn(store, second_mwh)
                on_mwh = _possible(store, end, _ramp(store, end_mw, second_mw, on_minutes)[1])
                off_mwh = first_mwh + second_mwh - owed_mwh
                off_on_mwh = on_mwh - following.position_mw * on_minutes / 60
                eur = off_mwh * (sell_now if off_mwh > 0 else buy_now) - _breach_eur(now, end)
                eur += off_on_mwh * (sell_on if off_on_mwh > 0 else buy_on)
                eur += _other_eur(
                    store, others, 0, now.position_mw + off_mwh / _PERIOD_H, _PERIOD_H
                )
                if looks_on:
                    on_h = on_minutes / 60
                    eur += _other_eur(store, others, 1, on_mwh / on_h, on_h)
                delivered = max(first_mwh, 0.0) + max(second_mwh, 0.0) + max(on_mwh, 0.0)
                eur -= store.wear_eur_per_mwh * delivered
                left = end - _drawn(store, on_mwh) - _drawn(store, rest_mwh)
                eur += _on_grid(after, store.min_mwh, store.max_mwh, left)
                # What the store cannot give or take of the next position is imbalance.
                eur -= max(store.min_mwh - left, 0.0) * store.discharge_efficiency * buy_on
                eur += max(left - store.max_mwh, 0.0) / store.charge_efficiency * sell_on
                if eur > best_eur + 1e-9:
                    best_eur, best_mw = eur, first_mw
    content_mwh = min(stored - store.lowest_mwh, drawable_mwh) * store.discharge_efficiency
    room_mwh = (store.highest_mwh - stored) / store.charge_efficiency
    # It must be within the next period's limits when that begins.
    slack_mw = store.ramp_mw_per_minute * (minutes - 1) if minutes > 1 else 0.0
    if not math.isinf(store.ramp_mw_per_minute):
        best_mw = min(max(best_mw, following.min_mw - slack_mw), following.max_mw + slack_mw)
    best_mw = min(best_mw, _stoppable_mw(store, mw, content_mwh))
    best_mw = max(best_mw, -_stoppable_mw(store, -mw, room_mwh))
    return _ramp(store, mw, best_mw, 1.0)[0]
