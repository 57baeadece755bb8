"""What feeds the plant while a run is played, and has accounts afterwards: reserves and a site."""

from typing import Protocol

from backtest.base.periods import Floats
from backtest.markets.settlement import Settlement


class Part(Protocol):
    def step_s(self) -> int:
        """The longest plant step that resolves this part's signals."""

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        """Fields of the plant's `Signals` for one chunk of time."""

    def settle(self, settlement: Settlement) -> None: ...
