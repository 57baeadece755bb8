"""The parts that a run is assembled from: energy markets, reserves, a site."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from backtest.base.periods import SLOT_S, Floats
from backtest.markets.desk import Desk
from backtest.markets.ledger import Ledger


@dataclass
class Settlement:
    """Handed from part to part after the last period. Imbalance settles what the others leave."""

    ledger: Ledger
    log: np.ndarray
    unsettled_mwh: Floats
    """Per slot, metered energy less the traded position. A part takes out what it pays for."""
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)


class Part:
    def desks(self) -> list[Desk]:
        return []

    def step_s(self) -> int:
        """The longest plant step that resolves this part's signals."""
        return SLOT_S

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        """Fields of the plant's `Signals` for one chunk."""
        return {}

    def extra_power_mw(self) -> tuple[float, float]:
        """How much may be sold and bought beyond the battery's own power."""
        return 0.0, 0.0

    def settle(self, settlement: Settlement) -> None:
        pass
