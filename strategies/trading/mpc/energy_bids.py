"""Bids for the energy of the aFRR and mFRR that was sold, by the worth of what is stored."""

from dataclasses import replace

import numpy as np

from backtest import HOUR_S, Context, Periods, ReservesView

from .horizon import Horizon
from .outlook import INDEX, Outlook

_MARGIN_EUR_PER_MWH = 25.0
"""Calls come when the system is tight, and recharging is then dearer than its forecast."""
_BID_AHEAD_S = HOUR_S
_CALL_HOURS = 0.25
_RECHARGE_SLOTS = 8
_WATCHED_SLOTS = 32
_SLACK = 0.005  # Of the capacity.
_LAST_RESORT_EUR_PER_MWH = 9999.0
"""Capacity that was sold must be offered, but at this price it is called after all other."""


class EnergyBidder:
    def __init__(self, outlook: Outlook, reserves: ReservesView, market: str) -> None:
        self._outlook, self._reserves = outlook, reserves
        self._venues = f"{market}_up", f"{market}_down"

    def start(self, ctx: Context) -> None:
        self._wake(ctx, ctx.start_s)

    def _wake(self, ctx: Context, first_s: int) -> None:
        if first_s < ctx.end_s:
            terms = self._reserves.terms(f"{self._venues[0]}_energy", first_s)
            length_s = terms.end_s - terms.start_s
            end_s = min(max(terms.end_s, first_s + _BID_AHEAD_S), ctx.end_s)
            end_s = min(end_s, self._reserves.terms(self._venues[0], first_s).end_s)
            products = Periods.between(first_s, end_s, length_s)
            ctx.at(max(terms.gate_s, ctx.now_s), lambda ctx: self._bid(ctx, products))

    def _bid(self, ctx: Context, products: Periods) -> None:
        self._wake(ctx, int(products.end_s[-1]))
        up_mw, down_mw = (ctx.position(products, venue) for venue in self._venues)
        if not (up_mw.any() or down_mw.any()):
            return
        horizon = self._horizon(ctx, int(products.start_s[0]))
        if horizon is None:
            return ctx.note("With no forecast of energy prices, some reserve was called pro rata.")
        storage, call_mwh = horizon.storage, _CALL_HOURS * max(up_mw.max(), down_mw.max())
        less_eur, same_eur, more_eur = (
            self._value_eur(horizon, mwh) for mwh in (-call_mwh, 0.0, call_mwh)
        )
        cost = (same_eur - less_eur) / call_mwh / storage.discharge_efficiency
        worth = (more_eur - same_eur) / call_mwh * storage.charge_efficiency
        prices = cost + storage.wear_eur_per_mwh + _MARGIN_EUR_PER_MWH, worth - _MARGIN_EUR_PER_MWH
        is_low, is_high = _lags_behind(ctx, horizon)
        up_price = _LAST_RESORT_EUR_PER_MWH if is_low else prices[0]
        down_price = -_LAST_RESORT_EUR_PER_MWH if is_high else prices[1]
        ctx.order(f"{self._venues[0]}_energy", products, up_mw, round(up_price, 2))
        ctx.order(f"{self._venues[1]}_energy", products, down_mw, round(down_price, 2))

    def _horizon(self, ctx: Context, first_s: int) -> Horizon | None:
        """The next hours, at the prices at which a call would be made good."""
        outlook = self._outlook
        names = [name for name in (INDEX, "day_ahead") if ctx.data.has(name)]
        periods = Periods.between(first_s, min(first_s + 12 * HOUR_S, ctx.end_s))
        if not names or np.isnan((prices := outlook.prices(names[0], periods))[0]).any():
            return None
        if not outlook.trades_intraday:  # Recharge trades are made soon after, at any price.
            prices = (
                np.full(len(periods), prices[0][:_RECHARGE_SLOTS].mean()),
                np.full(len(periods), prices[1][:_RECHARGE_SLOTS].mean()),
            )
        horizon = outlook.horizon(periods, prices, ctx.expected_mwh(first_s), recharging=True)
        horizon.leftover_eur_per_mwh = horizon.mean_worth()
        return horizon

    def _value_eur(self, horizon: Horizon, more_mwh: float) -> float:
        moved = replace(horizon, start_mwh=horizon.start_mwh + more_mwh)
        return moved.plan(self._outlook.planner).value_eur


def _lags_behind(ctx: Context, horizon: Horizon) -> tuple[bool, bool]:
    """Whether the charge is too low, or too high, on its way to the narrower band of a later block.

    Further calls would then eat up the power that has to take it there.
    """
    assert horizon.floor_mwh is not None and horizon.ceiling_mwh is not None
    held, start_mwh = ctx.held(horizon.periods[:_WATCHED_SLOTS]), horizon.start_mwh
    slack_mwh = _SLACK * horizon.storage.max_mwh
    return (
        start_mwh + slack_mwh < min(horizon.floor_mwh[0], held.min_mwh.max())
        and held.min_mwh.max() > held.min_mwh[0] + slack_mwh,
        start_mwh - slack_mwh > max(horizon.ceiling_mwh[0], held.max_mwh.min())
        and held.max_mwh.min() < held.max_mwh[0] - slack_mwh,
    )
