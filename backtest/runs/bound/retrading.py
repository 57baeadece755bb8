"""The most that re-trading from one market to the next can add, on schedules that are feasible."""

import numpy as np

from backtest.base.periods import SLOT_H, Floats
from backtest.planning import Planner, Storage
from backtest.runs.bound.prices import Prices, PriceStep


def retrading_eur(prices: Prices, storage: Storage, auxiliary_mw: float) -> Floats:
    """By slot."""
    cash_eur = np.zeros(len(prices.sell))
    for step in prices.steps:
        cash_eur += _best_schedule_eur(step, storage)
        cash_eur += auxiliary_mw * SLOT_H * (-step.drop).clip(0)  # It may be bought at either.
    return cash_eur + prices.inverted_eur_per_mw * sum(slot_power_mw(storage))


def retraded_meter_eur(prices: Prices, lowest_mw: Floats, highest_mw: Floats) -> Floats:
    """The most that moving load and generation from each market to the next can add."""
    cash_eur = np.zeros(len(lowest_mw))
    for step in prices.steps:
        cash_eur += np.maximum(step.drop * lowest_mw, step.drop * highest_mw) * SLOT_H
    return cash_eur


def slot_power_mw(storage: Storage) -> tuple[float, float]:
    """The most that can be discharged, and charged, for one slot from the best state of charge."""
    window_mw = (storage.max_mwh - storage.min_mwh) / SLOT_H
    return (
        min(storage.discharge_mw, window_mw * storage.discharge_efficiency),
        min(storage.charge_mw, window_mw / storage.charge_efficiency),
    )


def _best_schedule_eur(step: PriceStep, storage: Storage) -> Floats:
    count = len(step.drop)
    if len(step.fresh_slots) == count:
        discharge_mw, charge_mw = slot_power_mw(storage)
        return np.maximum(step.drop * discharge_mw, -step.drop * charge_mw) * SLOT_H
    lengths = np.diff(step.first_slots, append=count)
    price = np.add.reduceat(step.drop, step.first_slots) / lengths
    # Before each fresh start stands a step at no price, long enough to reach any charge.
    resets = step.first_slots.searchsorted(step.fresh_slots)
    slowest_mw = min(mw for mw in (storage.charge_mw, storage.discharge_mw, np.inf) if mw)
    reset_hours = SLOT_H + storage.max_mwh / storage.charge_efficiency / slowest_mw
    hours = np.insert(lengths * SLOT_H, resets, reset_hours)
    plan = Planner().plan(storage, hours, np.insert(price, resets, 0.0), start_mwh=storage.min_mwh)
    power_mw = np.delete(plan.power_mw, resets + np.arange(len(resets)))
    return np.repeat(power_mw, lengths) * SLOT_H * step.drop
