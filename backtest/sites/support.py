"""What a support scheme pays a wind or solar farm on top of the market."""

from typing import Self

import numpy as np
from pydantic import model_validator

from backtest.base.periods import Floats
from backtest.base.settings import Settings


class Support(Settings):
    """Paid on every MWh that is generated and not curtailed. Give a premium or a strike."""

    premium_eur_per_mwh: float | None = None
    """A fixed market premium."""
    strike_eur_per_mwh: float | None = None
    """A contract for difference: it pays this price less the day-ahead price."""
    pays_back: bool = True
    """Whether the farm pays the difference back above the strike. False is a sliding premium."""
    paid_when_negative: bool = False
    """Whether it is also paid while the day-ahead price is negative."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.premium_eur_per_mwh is None) == (self.strike_eur_per_mwh is None):
            raise ValueError("give exactly one of premium_eur_per_mwh and strike_eur_per_mwh.")
        if self.strike_eur_per_mwh is None and not self.pays_back:
            raise ValueError("pays_back applies only with strike_eur_per_mwh. Remove it.")
        return self

    def eur_per_mwh(self, day_ahead: Floats) -> Floats:
        if self.strike_eur_per_mwh is None:
            pay = np.full(len(day_ahead), self.premium_eur_per_mwh)
        else:
            pay = self.strike_eur_per_mwh - day_ahead
            pay = pay if self.pays_back else np.maximum(pay, 0.0)
        return pay if self.paid_when_negative else np.where(day_ahead < 0, 0.0, pay)
