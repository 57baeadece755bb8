"""The scenario's [trading] table."""

from backtest.base.settings import NonNegative, Positive, Settings


class Trading(Settings):
    fees: bool = True
    """Charge the exchange's fee on every MWh bought and sold."""
    pooled: bool = False
    """Let any volume trade, as in a pool. Otherwise orders round towards zero to whole lots."""
    deliberate_imbalance: bool = False
    """Allow a strategy to trade imbalance in a zone that forbids it. The report then says so."""
    adverse_spread_eur_per_mwh: NonNegative = 25.0
    """Where an imbalance price or intraday index is missing, the day-ahead price is used, made
    worse by this much."""
    slippage_eur_per_mwh: NonNegative = 2.0
    """Continuous intraday orders fill this much worse than the index."""
    intraday_cap_mw: Positive = 10.0
    """The most that continuous intraday trading fills in one period, buys and sells together."""
