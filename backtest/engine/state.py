"""What changes while a run is played."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from backtest.engine.book import Book
from backtest.engine.clock import Clock
from backtest.plant.plant import Plant

Decision = tuple[int, str, tuple[Any, ...]]
"""When a strategy decided, what about, and the values."""

_TOLERANCE_MW = 1e-6


@dataclass
class State:
    clock: Clock
    book: Book
    plant: Plant
    step_s: int
    """The plant's step. The strategy's timers and controller may shorten it as it starts."""
    judges_dispatch: bool
    """True for a lone battery that does not trade imbalance, and so should follow its position."""
    decisions: list[Decision] | None = None
    """For an audit, every decision."""
    has_ordered: bool = False
    """Whether the strategy has placed any order, filled or not."""
    dispatched_off_position: bool = False
    """Whether such a battery was told to run at another power than it had sold."""
    watched: tuple[tuple[str, str | None], ...] = ()
    """The series and columns that the controller reads."""
    records: dict[str, Any] = field(default_factory=dict)

    def judge_dispatch(self, slots: int | slice) -> None:
        if self.judges_dispatch:
            schedule = self.plant.schedule
            off_mw = np.abs(schedule["dispatch_mw"][slots] - schedule["position_mw"][slots])
            self.dispatched_off_position |= bool((off_mw > _TOLERANCE_MW).any())
