"""The most that energy bids for aFRR and mFRR could have earned, with every call known."""

import numpy as np

from backtest.base.periods import DAY_S, SLOT_H, SLOT_S, Floats
from backtest.engine.outcome import Outcome
from backtest.markets.energy.stand_in import with_stand_in
from backtest.markets.reserves.activation import Activation
from backtest.planning import Storage
from backtest.runs.bound.retrading import slot_power_mw

_CHUNK_S = 7 * DAY_S


def activation_premium_eur(outcome: Outcome, storage: Storage, reference: Floats) -> Floats:
    """By slot: what called energy could earn beyond the `reference` price of that energy.

    The battery is called at full power whenever a call pays more than the reference.
    """
    run, pool = outcome.run, outcome.run.markets.reserves
    assert pool is not None
    premium_eur = np.zeros(len(reference))
    activations = [activation for activation in pool.activations if activation.series]
    if not activations:
        return premium_eur
    unknown = np.full(len(reference), np.nan)
    stand_ins = with_stand_in(run.world, unknown, unknown)[:2]
    rated_mw, store_mw = (storage.discharge_mw, storage.charge_mw), slot_power_mw(storage)
    for activation in activations:
        for index, side in enumerate(("up", "down")):
            sign = 1 if side == "up" else -1
            share, price = _calls(outcome, activation, side, stand_ins[index])
            most_mwh = np.minimum(rated_mw[index] * share, store_mw[index]) * SLOT_H
            called_mwh = run.plant.obligations.calls[f"{activation.market}_{side}"]["called_mwh"]
            gain = np.nan_to_num(sign * (price - reference)).clip(0)
            premium_eur += np.maximum(most_mwh, called_mwh) * gain
    return premium_eur


def _calls(
    outcome: Outcome, activation: Activation, side: str, stand_in: Floats
) -> tuple[Floats, Floats]:
    """By slot, the share of the time with a call, and the best price of any."""
    world, step_s = outcome.run.world, outcome.run.plant.step_s
    best, name = np.fmax if side == "up" else np.fmin, f"{activation.market}_{side}"
    shares, prices = [], []
    for start_s in range(world.start_s, world.end_s, _CHUNK_S):
        signals = activation.signals(start_s, min(start_s + _CHUNK_S, world.end_s), step_s)
        is_called = (signals[f"{name}_mw"] > 0).reshape(-1, SLOT_S // step_s)
        price = signals.get(f"{name}_price", np.full(is_called.size, np.nan))
        price = price.reshape(is_called.shape)
        shares.append(is_called.mean(axis=1))
        prices.append(best.reduce(np.where(is_called, price, np.nan), axis=1))
    return np.concatenate(shares), best(np.concatenate(prices), stand_in)
