"""The test kit for a strategy or forecaster. Each check raises `AssertionError` with the cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.engine.context import Context
from backtest.engine.inactivity import NEVER_USED
from backtest.engine.plugins.hooks import IS_NEVER_CALLED, RETURN_IS_IGNORED
from backtest.engine.plugins.strategy import Strategy
from backtest.markets.desk import Gate
from backtest.runs.audit import audit
from backtest.runs.result import Result
from backtest.runs.run import run
from backtest.scenario.scenario import Scenario

_HARD_DAYS = {
    "a day of 23 hours": ("2024-03-30", "2024-04-01"),
    "the change to 15-minute day-ahead prices": ("2025-09-30", "2025-10-02"),
    "a day of 25 hours": ("2025-10-25", "2025-10-27"),
}
_SCENARIO = {"dataset": "demo", "zone": "NL", "battery": {"power_mw": 1.0, "energy_mwh": 2.0}}


def check_strategy(strategy: Any, changes: Mapping[str, Any] | None = None) -> None:
    """Check on awkward demo days that a strategy is causal and repeatable, with no refused order.

    `strategy` is a class, an instance or a scenario's table. `changes` maps dotted scenario keys.
    """
    for days, (start, end) in _HARD_DAYS.items():
        given = _SCENARIO | {"strategy": strategy, "start": start, "end": end}
        scenario = Scenario.load(given, changes)
        first, second = (run(scenario, bound=False) for _ in range(2))
        if reasons := first.tables["refused"]["reason"].unique(maintain_order=True).to_list():
            raise AssertionError(f"Around {days}, orders were refused. {' '.join(reasons)}")
        if slips := _slips_that_cost_everything(first):
            raise AssertionError(" ".join(slips))
        if not (first.trades.equals(second.trades) and first.dispatch.equals(second.dispatch)):
            raise AssertionError(
                f"Around {days}, two runs differed. Draw random numbers from ctx.random, and keep "
                "all state on self."
            )
        if not (verdict := audit(scenario, cuts=2)).passed:
            raise AssertionError(f"Around {days}: {verdict}")


def check_forecaster(
    forecaster: Any, series: str = "day_ahead", changes: Mapping[str, Any] | None = None
) -> None:
    """Check on awkward demo days that a forecaster is causal and has a value for every period."""
    changes = {f"forecast.{series}": forecaster, **(changes or {})}
    try:
        check_strategy(_Asking(series=series), changes)
    except _NoForecast as error:
        raise AssertionError(str(error)) from None


def _slips_that_cost_everything(result: Result) -> list[str]:
    """A strategy that does nothing passes every other check. It may have good reason to."""
    texts = [note["text"] for note in result.summary["notes"]]
    if not any(text.startswith(NEVER_USED) for text in texts):
        return []
    return [text for text in texts if IS_NEVER_CALLED in text or RETURN_IS_IGNORED in text]


class _NoForecast(BacktestError):
    pass


class _Asking(Strategy):
    series: str = "day_ahead"

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        for periods in (gate.periods, ctx.upcoming(2)):
            if np.isnan(ctx.forecast(self.series, periods)).any():
                raise _NoForecast("The forecaster gave no forecast for some periods.")
