"""Cash by market and quarter-hour."""

import math

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_H, Floats, Periods, format_time
from backtest.base.spill import spilled
from backtest.data.series import to_instants


def trade_cash_eur(
    mw: Floats, price: Floats, fee_eur_per_mwh: Floats | float
) -> tuple[Floats, Floats]:
    """What trades earn in one slot, and their fees. A cost is negative."""
    return mw * price * SLOT_H, -np.abs(mw) * fee_eur_per_mwh * SLOT_H


class Ledger:
    def __init__(self, slots: Periods) -> None:
        self._slots = slots
        self.cash_eur: dict[str, Floats] = {}

    def post(self, market: str, cash_eur: Floats | float) -> None:
        """Add income (positive) or cost for each slot."""
        if market not in self.cash_eur:
            self.cash_eur[market] = spilled(np.zeros(len(self._slots)))
        account = self.cash_eur[market]
        account += cash_eur
        if not (finite := np.isfinite(account)).all():
            when = format_time(self._slots.start_s[finite.argmin()])
            raise BacktestError(
                f"The account '{market}' cannot be settled at {when}, because a price is missing. "
                "Fill that gap in the data."
            )

    def close(self) -> None:
        """Make the accounts read-only."""
        for account in self.cash_eur.values():
            account.flags.writeable = False

    def totals(self) -> dict[str, float]:
        markets = sorted(self.cash_eur, key=lambda market: market == "fees")
        totals = {market: float(self.cash_eur[market].sum()) for market in markets}
        return {"total": math.fsum(totals.values()), **totals}

    def frame(self) -> pl.DataFrame:
        cash_eur = np.column_stack(list(self.cash_eur.values()))
        slots, markets = np.nonzero(cash_eur)
        return pl.DataFrame(
            [
                to_instants("start", self._slots.start_s[slots]),
                pl.Series("market", list(self.cash_eur)).gather(markets),
                pl.Series("cash_eur", cash_eur[slots, markets]),
            ]
        )
