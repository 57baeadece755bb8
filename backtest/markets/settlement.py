"""What passes from market to market as a run is settled."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from backtest.base.periods import Floats
from backtest.markets.ledger import Ledger
from backtest.plant.log import Log


@dataclass
class Settlement:
    """Its arrays have a value for each quarter-hour of the run. Imbalance is settled last."""

    ledger: Ledger
    """`ledger.post(account, cash_eur)` adds cash for each quarter-hour. Income is positive."""
    log: Log
    """What the plant did, with the columns of the dispatch table."""
    filled_mw: dict[str, Floats]
    """By venue, what was sold."""
    unsettled_mwh: Floats
    """Metered energy less the traded position. A market takes out the energy that it pays for."""
    summary: dict[str, Any] = field(default_factory=dict)
    """Entries to add to the result's summary."""
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Tables to add to the result."""
