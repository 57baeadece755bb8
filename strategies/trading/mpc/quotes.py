"""The ladders of products of one length, as the planner's prices."""

from dataclasses import dataclass, replace

import numpy as np

from backtest import Bools, Context, Floats, Periods
from backtest.planning import CashCurve, to_lots

from .horizon import PROHIBITIVE_EUR_PER_MWH
from .outlook import CONTINUOUS

_MOST_LEVELS = 40
_TOLERANCE_EUR_PER_MWH = 10.0
"""How far a price may move while an order travels. A leg that fails leaves the others unbacked."""
_PRICE_LIMIT = 9999.0


@dataclass(frozen=True)
class Quotes:
    """The arrays have a row for each product, and a column for each level."""

    periods: Periods
    bid_price: Floats
    bid_mw: Floats
    ask_price: Floats
    ask_mw: Floats
    cost_eur_per_mwh: float
    lot_mw: float

    @classmethod
    def of(cls, ctx: Context, periods: Periods, margin_eur_per_mwh: float) -> "Quotes":
        """Only as many levels as the battery's power can reach."""
        book, terms = ctx.ladders(periods, _MOST_LEVELS), ctx.terms(CONTINUOUS, periods.start_s[0])
        storage, sides_mw = ctx.storage(), np.r_[book.bid_mw, book.ask_mw]
        reach_mw = np.inf if ctx.site else storage.charge_mw + storage.discharge_mw
        is_reached = (sides_mw > 0) & (sides_mw.cumsum(axis=1) - sides_mw < reach_mw)
        levels = max(int(is_reached.any(axis=0).sum()), 1)
        return cls(
            periods,
            book.bid_price[:, :levels],
            book.bid_mw[:, :levels],
            book.ask_price[:, :levels],
            book.ask_mw[:, :levels],
            terms.fee_eur_per_mwh + margin_eur_per_mwh,
            terms.lot_mw,
        )

    def until(self, end_s: int) -> "Quotes":
        rows = slice(self.periods.end_s.searchsorted(end_s, "right"))
        names = ("periods", "bid_price", "bid_mw", "ask_price", "ask_mw")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def or_better(self, longer: "Quotes", rows: np.ndarray) -> tuple["Quotes", Bools, Bools]:
        """With a longer product's ladder wherever it starts better; and where, on each side.

        `rows` has a row for each longer product, with the products here that it covers.
        """
        levels = max(self.bid_mw.shape[1], longer.bid_mw.shape[1])

        def widened(quotes: Quotes, name: str) -> Floats:
            values = getattr(quotes, name)
            wide = np.full((len(values), levels), 0.0 if name.endswith("_mw") else np.nan)
            wide[:, : values.shape[1]] = values
            return wide

        arrays, chosen = {}, []
        for sign, names in ((1, ("bid_price", "bid_mw")), (-1, ("ask_price", "ask_mw"))):
            own, other = (sign * getattr(quotes, names[0])[:, 0] for quotes in (self, longer))
            is_better = np.nan_to_num(own[rows], nan=-np.inf) < other[:, np.newaxis]
            for name in names:
                arrays[name] = widened(self, name)
                arrays[name][rows[is_better]] = widened(longer, name)[is_better.nonzero()[0]]
            chosen.append(np.isin(np.arange(len(own)), rows[is_better]))
        return replace(self, **arrays), chosen[0], chosen[1]  # type: ignore[arg-type]

    @property
    def is_quoted(self) -> Bools:
        return self.bid_mw[:, 0] + self.ask_mw[:, 0] > 0

    @property
    def best_prices(self) -> tuple[Floats, Floats]:
        """For selling and buying, net of costs. They are NaN where neither side has a quote."""
        bid, ask = self.bid_price[:, 0], self.ask_price[:, 0]
        return np.fmin(bid, ask) - self.cost_eur_per_mwh, np.fmax(bid, ask) + self.cost_eur_per_mwh

    def depth_cost(self, position_mw: Floats) -> CashCurve:
        """How much worse than the best price each further level is. Beyond them, nothing trades."""
        beyond = np.full(len(position_mw), PROHIBITIVE_EUR_PER_MWH)
        dearer, cheaper = (
            np.nan_to_num(np.abs(price - price[:, :1]), nan=PROHIBITIVE_EUR_PER_MWH)
            for price in (self.ask_price, self.bid_price)
        )
        volumes_mw = np.c_[-self.ask_mw.cumsum(axis=1)[:, ::-1], 0 * beyond, self.bid_mw.cumsum(1)]
        prices = np.c_[beyond, dearer[:, ::-1], -cheaper, -beyond]
        return CashCurve(position_mw[:, np.newaxis] + volumes_mw, prices)

    def available_mw(self, wanted_mw: Floats) -> Floats:
        mw = to_lots(wanted_mw.clip(-self.ask_mw.sum(1), self.bid_mw.sum(1)), self.lot_mw)
        return np.where(np.abs(mw) > 1e-7, mw, 0.0)

    def cash_eur(self, mw: Floats) -> float:
        price, taken_mw = self._walk(mw)
        paid = np.sign(mw) * np.nansum(price * taken_mw, axis=1)
        return float((paid - self.cost_eur_per_mwh * np.abs(mw)) @ self.periods.hours)

    def limit_prices(self, mw: Floats) -> Floats:
        price, taken_mw = self._walk(mw)
        last = ((taken_mw > 1e-9).sum(axis=1) - 1).clip(0)
        worst = np.nan_to_num(price[np.arange(len(mw)), last])
        return (worst - np.sign(mw) * _TOLERANCE_EUR_PER_MWH).clip(-_PRICE_LIMIT, _PRICE_LIMIT)

    def _walk(self, mw: Floats) -> tuple[Floats, Floats]:
        """The prices of the side that each volume meets, and what it takes of each level."""
        sells = mw[:, np.newaxis] > 0
        levels_mw = np.where(sells, self.bid_mw, self.ask_mw)
        left_mw = np.abs(mw)[:, np.newaxis] - (levels_mw.cumsum(axis=1) - levels_mw)
        return np.where(sells, self.bid_price, self.ask_price), left_mw.clip(0, levels_mw)
