"""Price thresholds that fall as the battery fills (Rosman 2017, section 3.2.2)."""

from backtest import Fraction, NonNegative, Strategy, jit


class FallingThresholds(Strategy):
    buy_drop_when_full: NonNegative = 0.0
    """The buying threshold falls by this many EUR/MWh between `soc_low` and `soc_high`."""
    sell_drop_when_full: NonNegative = 0.0
    """The selling threshold falls by this many EUR/MWh between `soc_low` and `soc_high`."""
    soc_low: Fraction = 0.0
    """Where the thresholds start to fall."""
    soc_high: Fraction = 1.0
    """Where the thresholds stop falling."""

    @property
    def idle_settings(self) -> dict[str, str]:
        if self.buy_drop_when_full or self.sell_drop_when_full:
            return {}
        return {"soc_low soc_high": "buy_drop_when_full or sell_drop_when_full"}


@jit
def fullness_at(soc: float, soc_low: float, soc_high: float) -> float:
    """The share of each drop that applies at a state of charge."""
    return min(max((soc - soc_low) / (soc_high - soc_low), 0.0), 1.0)
