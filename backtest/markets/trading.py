"""The scenario's [trading] table."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from backtest.base.errors import BacktestError
from backtest.base.settings import NonNegative, Positive, Settings
from backtest.data.catalog import BOOK

_LATENCY_S = 1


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
    order_book: bool | None = None
    """Trade continuously on the series `intraday_book`, and not at the index. By default it is
    used if the dataset has it. The demo data has it only if this is true."""
    latency_s: Annotated[int, Field(ge=0, le=600)] = _LATENCY_S
    """How long an order or a cancellation takes to reach the order book."""

    def uses_book(self, held: Collection[str]) -> bool:
        """Whether continuous trading is on an order book, given the series of the dataset."""
        if self.order_book and BOOK not in held:
            raise BacktestError(
                f"trading.order_book is true, but the dataset has no '{BOOK}'. Import an "
                "exchange's order files, or remove the key."
            )
        is_used = BOOK in held and self.order_book is not False
        if not is_used and self.latency_s != _LATENCY_S:
            raise BacktestError(
                "trading.latency_s is for an order book, and this run has none. Remove it."
            )
        return is_used

    @model_validator(mode="after")
    def _leave_the_cap_to_the_depth(self) -> Self:
        if self.price_impact and "intraday_cap_mw" not in self.model_fields_set:
            vars(self)["intraday_cap_mw"] = None  # And it stays unset, for `replace`.
        return self
