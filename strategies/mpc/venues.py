"""Choosing between this auction and the markets that follow it."""

import numpy as np

from backtest import Floats, Gate


class VenueChoice:
    """Each planned trade goes where it is expected to pay best. None runs against the plan."""

    def __init__(
        self, gate: Gate, now: tuple[Floats, Floats], later: list[tuple[Floats, Floats]]
    ) -> None:
        """`now` holds selling and buying prices by the gate's periods, `later` by quarter-hour."""
        self._lot_mw, self._shape = gate.lot_mw, (len(gate.periods), -1)
        self._sell, self._buy = now
        self._later_sell = np.fmax.reduce([sell for sell, _ in later]).reshape(self._shape)
        self._later_buy = np.fmin.reduce([buy for _, buy in later]).reshape(self._shape)

    def best_prices(self) -> tuple[Floats, Floats]:
        """By quarter-hour. A better price here shifts the later ones, keeping their shape."""
        sell_gain = np.fmax(self._sell - self._later_sell.mean(axis=1), 0.0)
        buy_gain = np.fmax(self._later_buy.mean(axis=1) - self._buy, 0.0)
        sell, buy = self._later_sell + sell_gain[:, None], self._later_buy - buy_gain[:, None]
        sell = np.where(np.isnan(sell), self._sell[:, None], sell)
        return sell.ravel(), np.where(np.isnan(buy), self._buy[:, None], buy).ravel()

    def trade_now_mw(self, wanted_mw: Floats) -> Floats:
        """The part of each period's wanted trade that is best done at this gate."""
        wanted_mw = wanted_mw.reshape(self._shape)
        # Cash is piecewise linear in the volume, so the best one is zero or a quarter-hour's own.
        is_on_side = wanted_mw.T * wanted_mw.sum(axis=1) > 1e-12
        now_mw = np.vstack([wanted_mw.T * is_on_side, np.zeros(len(wanted_mw))])
        if self._lot_mw:
            now_mw = np.trunc(now_mw / self._lot_mw * (1 + 1e-9)) * self._lot_mw
        left_mw = wanted_mw - now_mw[..., None]
        later_eur = left_mw * np.where(left_mw > 0, self._later_sell, self._later_buy)
        cash_eur = now_mw * np.where(now_mw > 0, self._sell, self._buy) + later_eur.mean(axis=2)
        best = np.nan_to_num(cash_eur).round(9).argmax(axis=0)  # A tie goes to trading now.
        trade_mw = now_mw[best, np.arange(len(best))]
        return np.where(np.isnan(self._sell + self._buy) | (np.abs(trade_mw) < 1e-9), 0.0, trade_mw)
