"""The interface of a forecaster."""

from collections.abc import Sequence
from typing import ClassVar

from backtest.data.view import DataView
from backtest.engine.plugin import Plugin
from backtest.errors import BacktestError
from backtest.periods import Floats, Periods


class Forecaster(Plugin):
    """Predicts one column of one series. The engine sets `series` and `column` before any call."""

    _group: ClassVar[str] = "backtest.forecasters"

    series = ""
    column = ""

    def predict(self, data: DataView, periods: Periods) -> Floats:
        """One value for each period; NaN where there is no forecast."""
        raise NotImplementedError

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """One row for each level, and one column for each period."""
        raise BacktestError(f"{type(self).__name__} gives no quantiles. Choose one that does.")

    def note(self, text: str) -> None:
        """State a fallback in the run's notes. The engine replaces this method."""
