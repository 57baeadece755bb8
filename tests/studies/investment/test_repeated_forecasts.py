import numpy as np
import pytest

import backtest
from backtest import Forecaster, Strategy
from backtest.studies.investment import repeated_forecasts

ASKED, ANSWERS = [], []


class Counting(Forecaster):
    """Its answer depends on all that it was asked before."""

    _total = 0

    def predict(self, data, periods):
        ASKED.append(data.now_s)
        self._total += len(periods)
        return np.full(len(periods), float(self._total))


class Asking(Strategy):
    markets: tuple[str, ...] = ("day_ahead",)
    curious_below_mwh: float = 0.0

    def on_gate(self, ctx, gate):
        if ctx.capacity_mwh < self.curious_below_mwh:
            ctx.forecast("day_ahead", gate.periods[:5])
        price = ctx.forecast("day_ahead", gate.periods)
        ANSWERS.append(price[0])
        price[:] = -1  # A strategy may change what it is given.


def live(curious_below_mwh=0.0, **economics):
    ASKED.clear()
    ANSWERS.clear()
    scenario = {
        **{"dataset": "demo", "zone": "NL", "start": "2023-01-01", "end": "2024-01-01"},
        "battery": {"power_mw": 1, "energy_mwh": 1, "ageing": "linear"},
        "strategy": Asking(curious_below_mwh=curious_below_mwh),
        "forecast": {"day_ahead": Counting()},
        "economics": {"capex_eur": 1, "years": 3, **economics},
    }
    changes = {"battery.ageing_options": {"calendar_life_years": 10, "cycle_life": 1e12}}
    return backtest.lifetime(scenario, changes, workers=1).summary


def test_years_on_the_same_days_are_forecast_once():
    live()
    assert len(ASKED) == 365
    assert ANSWERS[:3] == [24, 48, 72]
    assert ANSWERS[:365] * 3 == ANSWERS


def test_years_at_other_prices_are_forecast_anew():
    live(price_growth={"energy": 0.1})
    assert len(ASKED) == 3 * 365


@pytest.mark.parametrize("curious_below_mwh", [0.0, 0.97])
def test_a_life_is_the_same_as_without_any_memory(monkeypatch, curious_below_mwh):
    """At 2 % of fade a year, the curious strategy asks more from the middle of the second."""
    summary, answers = live(curious_below_mwh), list(ANSWERS)
    assert (answers[:365] != answers[365:730]) == bool(curious_below_mwh)
    monkeypatch.setattr(repeated_forecasts, "_MOST_BYTES", 0)
    plain = live(curious_below_mwh)
    assert answers == ANSWERS
    assert (summary["notes"], summary["data"]) == (plain["notes"], plain["data"])
