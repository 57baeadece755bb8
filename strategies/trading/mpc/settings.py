"""What a scenario may tell the MPC."""

from typing import Annotated, Literal

from pydantic import Field

from backtest import Fraction, Limits, NonNegative, Strategy

from .risk import Risk


class MpcSettings(Strategy):
    soc_end_of_day: Fraction | None = None
    """The state of charge to plan for each midnight. Without it, energy left over is valued."""
    leftover_eur_per_mwh: float | None = None
    """The value of stored energy at the end of a plan. By default it follows from the forecast."""
    wear_eur_per_mwh: NonNegative = 0.0
    """A cost per MWh delivered. It steers the plan, and is not cash."""
    max_cycles_per_day: NonNegative | None = None
    """A cap on each local day's cycles. Reserve duty may exceed it."""
    max_cycles_per_year: NonNegative | None = None
    """A budget for each calendar year, pro rata for a part of one. It is spent on the best days."""
    horizon_hours: Annotated[float, Field(ge=0.5, le=48)] = 24.0
    """How far continuous intraday and imbalance trading plan ahead."""
    react_minutes: Literal[1, 3, 5, 15] = 15
    """Imbalance trading plans anew at each published price, and at least this often."""
    margin_eur_per_mwh: NonNegative = 0.0
    """What intraday or imbalance must be expected to gain before a position is changed."""
    fcr_buffer_hours: NonNegative = 0.15
    """Hours of full FCR that plans keep clear of each edge of the charge band."""
    risk: Risk = Risk()

    @property
    def limits(self) -> Limits:
        return Limits(self.soc_end_of_day, self.max_cycles_per_day, self.max_cycles_per_year)
