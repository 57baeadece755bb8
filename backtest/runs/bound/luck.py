"""What the energy that a run never meant to trade happened to earn."""

import numpy as np

from backtest.base.periods import SLOT_H, Floats
from backtest.engine.assembly import Assembly
from backtest.engine.outcome import Outcome
from backtest.runs.bound.prices import Prices


def reference_price(run: Assembly, prices: Prices | None) -> Floats:
    """What energy is worth to the run: in its last market, or else where it recharges."""
    if prices is not None:
        return prices.middle
    assert run.markets.continuous is not None
    return np.nan_to_num(run.markets.continuous.sell_price + run.markets.continuous.buy_price) / 2


def lucky_cash_eur(outcome: Outcome, prices: Prices | None) -> Floats:
    """What imbalance and recharge paid beyond that energy's worth in the strategy's markets."""
    run, accounts = outcome.run, outcome.ledger.cash_eur
    venues, recharge = prices.venues if prices else (), run.markets.continuous
    cash_eur, untraded_mwh = np.zeros((2, len(outcome.log)))
    called_mwh, pool = _called_mwh(run), run.markets.reserves
    # Some reserves take their response out of the imbalance, and some pay for it.
    untraded_mwh += outcome.log["grid_mwh"] - outcome.schedule["position_mw"] * SLOT_H - called_mwh
    if pool:
        cash_eur -= sum(pool.capacity[venue].pay_eur_per_h for venue in pool.columns) * SLOT_H
    for market in set(run.markets.names) & set(run.world.rules.frequency_reserves):
        cash_eur += accounts[market]
    if "imbalance" in venues:
        untraded_mwh -= outcome.imbalance_mwh
    else:
        cash_eur += accounts["imbalance"] + accounts.get("forfeits", 0.0)
    if recharge and recharge.venue not in venues:
        recharge_mwh = outcome.filled_mw[recharge.venue] * SLOT_H
        price = np.where(recharge_mwh > 0, recharge.sell_price, recharge.buy_price)
        cash_eur += np.nan_to_num(recharge_mwh * price)
        untraded_mwh += recharge_mwh
    if prices is None:  # No plan covers the energy, so that of the calls counts here too.
        return (
            cash_eur + called_mwh * reference_price(run, None) if np.any(called_mwh) else cash_eur
        )
    price = np.where(untraded_mwh > 0, prices.sell, prices.buy)
    return cash_eur - untraded_mwh * np.nan_to_num(price)


def _called_mwh(run: Assembly) -> Floats | float:
    """By slot, the net upward energy that aFRR and mFRR called for."""
    calls = run.plant.obligations.calls
    if not len(calls):
        return 0.0
    up_mwh = calls["afrr_up"]["called_mwh"] + calls["mfrr_up"]["called_mwh"]
    return up_mwh - calls["afrr_down"]["called_mwh"] - calls["mfrr_down"]["called_mwh"]
