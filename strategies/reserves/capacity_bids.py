"""What a capacity bid may earn, and which bid is best."""

from dataclasses import dataclass

import numpy as np

from backtest import Bools, Context, Floats, Periods, ReserveTerms

_LEVELS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Ladder:
    prices: Floats
    """A row for each bid to choose from, and a column for each block. Where every winner earns the
    marginal price, the only row is its forecast."""
    chances: Floats
    """The chance that each row wins, as a column."""
    is_known: Bools
    pay_as_bid: bool

    def best_bids(self, costs: Floats) -> tuple[Floats, Floats]:
        """Each bid and its expected margin, for costs in EUR/MW/h whose last axis is the blocks."""
        margins = (self.prices - costs[..., np.newaxis, :]) * self.chances
        if not self.pay_as_bid:
            return costs, margins[..., 0, :].clip(0)
        bids = self.prices[margins.argmax(axis=-2), np.arange(costs.shape[-1])]
        return np.maximum(bids, costs), margins.max(axis=-2).clip(0)


def price_ladder(ctx: Context, series: str, blocks: Periods, terms: ReserveTerms) -> Ladder:
    """A bid at the marginal price's quantile of level q is won with chance 1 - q.

    The marginal price is one bidder's luck, and a spike lifts its forecast for days. Where the
    average of the winning bids is published too, the bids lie halfway between the two forecasts.
    """
    chances = np.ones(1)
    if terms.fixed_price is not None:
        prices = np.full((1, len(blocks)), terms.fixed_price)
    elif terms.pay_as_bid:
        prices = ctx.quantiles(series, blocks, _LEVELS.tolist(), terms.price_column)
        chances = 1 - _LEVELS
        average = (terms.price_column or "").replace("_marginal", "_average")
        if average != terms.price_column and average in ctx.data.columns(series):
            averages = ctx.quantiles(series, blocks, _LEVELS.tolist(), average)
            prices = np.where(np.isnan(averages), prices, (prices + averages) / 2)
    else:
        prices = ctx.forecast(series, blocks, terms.price_column)[np.newaxis]
    is_known = ~np.isnan(prices).any(axis=0) | (not terms.pay_as_bid)
    return Ladder(np.nan_to_num(prices), chances[:, np.newaxis], is_known, terms.pay_as_bid)
