"""What trades in products of several lengths do to a horizon of quarter-hours."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtest import SLOT_S, Floats, Periods

from .horizon import PROHIBITIVE_EUR_PER_MWH, Horizon
from .quotes import Quotes

_DUST = 1e-7


class Trade(NamedTuple):
    quotes: Quotes
    mw: Floats


def slots_of(horizon: Horizon, products: Periods) -> np.ndarray:
    """A row for each product, with the steps of a horizon of quarter-hours that it covers."""
    count = int(products.end_s[0] - products.start_s[0]) // SLOT_S
    return np.add.outer(horizon.periods.start_s.searchsorted(products.start_s), np.arange(count))


def power_after_mw(horizon: Horizon, trades: list[Trade]) -> Floats:
    power_mw = horizon.position_mw.copy()
    for quotes, mw in trades:
        power_mw[slots_of(horizon, quotes.periods)] += mw[:, np.newaxis]
    return power_mw


def _power_limits_mw(horizon: Horizon) -> tuple[Floats, Floats]:
    storage, ones = horizon.storage, np.ones(len(horizon.hours))
    return (
        -storage.charge_mw * ones if horizon.min_mw is None else horizon.min_mw,
        storage.discharge_mw * ones if horizon.max_mw is None else horizon.max_mw,
    )


def room_mw(horizon: Horizon, products: Periods) -> tuple[Floats, Floats]:
    """The least and the most that can be traded of each product, in all of its quarter-hours."""
    rows = slots_of(horizon, products)
    least_mw, most_mw = ((mw - horizon.position_mw)[rows] for mw in _power_limits_mw(horizon))
    return least_mw.max(axis=1).clip(max=0), most_mw.min(axis=1).clip(min=0)


def with_pending(horizon: Horizon, first: Trade, slots: Quotes) -> Horizon:
    """The problem once a trade is on its way. Until it has filled, it frees no power."""
    position_mw = power_after_mw(horizon, [first])
    pending_mw, (least_mw, most_mw) = position_mw - horizon.position_mw, _power_limits_mw(horizon)
    after = replace(horizon, position_mw=position_mw, impact=slots.depth_cost(position_mw))
    after.min_mw = least_mw + pending_mw.clip(min=0)
    after.max_mw = np.maximum(most_mw + pending_mw.clip(max=0), after.min_mw)
    return after


def _drawn_mwh(horizon: Horizon, power_mw: Floats) -> Floats:
    storage = horizon.storage
    share = np.where(power_mw > 0, 1 / storage.discharge_efficiency, storage.charge_efficiency)
    return power_mw * horizon.hours * share


def _energy_mwh(horizon: Horizon, power_mw: Floats) -> Floats:
    kept = (1 - horizon.storage.self_discharge_per_hour) ** horizon.hours.cumsum()
    return kept * (horizon.start_mwh - (_drawn_mwh(horizon, power_mw) / kept).cumsum())


def breach_mwh(horizon: Horizon, power_mw: Floats, lot_mw: float) -> float:
    """By how much a schedule misses its limits. The strategy's own are met to within half a lot."""
    storage, energy_mwh = horizon.storage, _energy_mwh(horizon, power_mw)
    misses_mwh = [np.maximum(storage.min_mwh - energy_mwh, energy_mwh - storage.max_mwh).max()]
    if horizon.floor_mwh is not None and horizon.ceiling_mwh is not None:
        outside_mwh = np.maximum(horizon.floor_mwh - energy_mwh, energy_mwh - horizon.ceiling_mwh)
        half_lot_mwh = lot_mw * horizon.hours[0] / storage.discharge_efficiency / 2
        misses_mwh += [*(outside_mwh[outside_mwh > half_lot_mwh] - half_lot_mwh)]
    least_mw, most_mw = _power_limits_mw(horizon)
    misses_mwh.append(np.maximum(least_mw - power_mw, power_mw - most_mw).clip(0) @ horizon.hours)
    drawn_mwh = _drawn_mwh(horizon, power_mw).clip(0)
    misses_mwh += [drawn_mwh[cap.first : cap.stop].sum() - cap.mwh for cap in horizon.caps]
    return float(sum(mwh for mwh in misses_mwh if mwh > _DUST))


def value_eur(horizon: Horizon, trades: list[Trade], lot_mw: float) -> float:
    """What trades are worth as they will be ordered: in whole lots, and in several products."""
    power_mw = power_after_mw(horizon, trades)
    eur_per_hour = -horizon.storage.wear_eur_per_mwh * power_mw.clip(0)
    if horizon.curve is not None:
        eur_per_hour += horizon.curve.eur_per_hour(horizon.position_mw, power_mw)
    return float(
        sum(quotes.cash_eur(mw) for quotes, mw in trades)
        + eur_per_hour @ horizon.hours
        + horizon.leftover_eur_per_mwh * _energy_mwh(horizon, power_mw)[-1]
        - PROHIBITIVE_EUR_PER_MWH * breach_mwh(horizon, power_mw, lot_mw)
    )
