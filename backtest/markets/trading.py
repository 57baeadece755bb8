"""The scenario's [trading] table."""

from typing import Self

from pydantic import model_validator

from backtest.base.settings import NonNegative, Positive, Settings


class Trading(Settings):
    fees: bool = True
    """Charge the exchange's fee on every MWh bought and sold."""
    pooled: bool = False
    """Let any volume trade, as in a pool. Otherwise orders round towards zero to whole lots."""
    deliberate_imbalance: bool = False
    """Allow a strategy to trade imbalance in a zone that forbids it, and to keep what it gains by
    not delivering its trades. The report then says so."""
    price_impact: bool = False
    """Let the battery's volume move energy prices, by the model in each market's rules."""
    adverse_spread_eur_per_mwh: NonNegative = 25.0
    """Where an imbalance price or intraday index is missing, the day-ahead price is used, made
    worse by this much."""
    imbalance_incentive_eur_per_mwh: NonNegative = 0.0
    """An incentive component, for imbalance prices that lack it: a surplus earns this much less and
    a shortfall costs this much more. Forecasts and plans see the changed prices too."""
    slippage_eur_per_mwh: NonNegative = 2.0
    """Continuous intraday orders fill this much worse than the index."""
    intraday_cap_mw: Positive | None = 10.0
    """The most that continuous intraday trading fills in one period, buys and sells together.
    With `price_impact` the market's depth limits it, and there is no other cap by default."""

    @model_validator(mode="after")
    def _leave_the_cap_to_the_depth(self) -> Self:
        if self.price_impact and "intraday_cap_mw" not in self.model_fields_set:
            vars(self)["intraday_cap_mw"] = None  # And it stays unset, for `replace`.
        return self
