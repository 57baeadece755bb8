"""What a scenario may tell the MPC."""

from typing import Annotated, Literal

from pydantic import Field

from backtest import Fraction, Limits, NonNegative, Strategy, WearCost

from .risk import Risk


class MpcSettings(Strategy):
    soc_end_of_day: Fraction | None = None
    """The state of charge to plan for each midnight. Without it, energy left over is valued."""
    leftover_eur_per_mwh: float | None = None
    """The value of stored energy at the end of a plan. By default it follows from the forecast."""
    wear_eur_per_mwh: WearCost = 0.0
    """A cost per MWh delivered. It steers the plan, and is not cash. "auto" takes it from the
    ageing law and the price of cells."""
    max_cycles_per_day: NonNegative | None = None
    """A cap on each local day's cycles. Reserve duty may exceed it."""
    max_cycles_per_year: NonNegative | None = None
    """A budget for each calendar year, pro rata for a part of one. It is spent on the best days."""
    horizon_hours: Annotated[float, Field(ge=0.5, le=48)] = 24.0
    """How far continuous intraday and imbalance trading plan ahead."""
    react_minutes: Literal[1, 3, 5, 15] = 15
    """Imbalance trading plans anew at each published price, and at least this often. On an
    order book, every open product is traded anew this often."""
    each_minute: bool | None = None
    """Trade imbalance minute by minute, planning for the ramp and for uncertain prices. By default
    it does where the imbalance forecaster is `live_signal`, or the battery has a ramp limit."""
    margin_eur_per_mwh: NonNegative = 0.0
    """What intraday or imbalance must be expected to gain before a position is changed."""
    fcr_buffer_hours: NonNegative = 0.15
    """Hours of full response, of any reserve that follows the frequency, that plans keep clear of
    the edges of the charge band."""
    trade_spreads: bool = True
    """Trade an auction on its expected price less the next market's, as far as that has proved
    predictable. Otherwise each auction is planned on its own prices, which hedges the plan."""
    plan_for_impact: bool = True
    """With `trading.price_impact`, hold back where more volume would not pay."""
    risk: Risk = Risk()

    @property
    def values_what_is_left(self) -> bool:
        """Whether the worth of energy at a plan's end follows from looking further ahead."""
        return self.soc_end_of_day is None and self.leftover_eur_per_mwh is None

    @property
    def idle_settings(self) -> dict[str, str]:
        idle = {}
        if set(self.markets) == {"day_ahead"}:
            idle["margin_eur_per_mwh"] = '"intraday" or "imbalance" in strategy.markets'
        if self.risk.measure == "none":
            idle["risk.level"] = 'risk.measure = "quantile" or "cvar"'
        if self.risk.measure != "cvar":
            idle["risk.weight risk.scenarios"] = 'risk.measure = "cvar"'
        return idle

    @property
    def limits(self) -> Limits:
        return Limits(self.soc_end_of_day, self.max_cycles_per_day, self.max_cycles_per_year)
