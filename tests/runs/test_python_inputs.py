"""Classes, instances and pandas objects, given where a scenario's file would have names."""

from typing import Any

import numpy as np
import pandas as pd
import pytest
from backtest_forecasters.given.external import External

import backtest
from backtest import BacktestError, Dataset, Forecaster, Strategy
from tests.builders import one_day, scenario

HOURS = pd.date_range("2024-03-05", periods=24, freq="h", tz="Europe/Berlin")
PRICES = pd.Series(10.0 * np.arange(24), HOURS)


class SellsOnce(Strategy):
    mw: float = 0.1

    def on_gate(self, ctx, gate):
        ctx.order(gate.venue, gate.periods[self.hour()], self.mw)

    def hour(self):
        return 20


class WithInit(SellsOnce):
    def __init__(self, at=20, mw=0.1):
        super().__init__(mw=mw)
        self._at = at

    def hour(self):
        return self._at


class WithArray(SellsOnce):
    weights: Any = None

    def hour(self):
        return int(self.weights.argmax())


class SellsAtTheForecastPeak(Strategy):
    def on_gate(self, ctx, gate):
        ctx.order(gate.venue, gate.periods[ctx.forecast("day_ahead", gate.periods).argmax()], 1)


class PeakAt(Forecaster):
    hour: int = 0

    def predict(self, data, periods):
        return 1.0 * (periods.hour_of_day(data.timezone) == self.hour)


@pytest.mark.parametrize(
    ("strategy", "price"),
    [
        (SellsOnce, 200),
        (SellsOnce(), 200),
        ({"name": SellsOnce}, 200),
        (WithInit, 200),
        (WithInit(5), 50),
        (WithInit(at=5, mw=0.3), 50),
        (WithArray(weights=np.eye(24)[7]), 70),
    ],
)
def test_a_key_of_a_strategy_can_be_changed_and_the_rest_of_it_stays(strategy, price):
    result = backtest.run(scenario(one_day(), strategy), {"strategy.mw": 0.5}, bound=False)
    assert result.revenue_eur == pytest.approx(0.5 * price)


def test_the_keys_of_classes_can_be_swept():
    study = backtest.sweep(
        scenario(one_day(), SellsOnce), vary={"strategy.mw": [0.2, 1]}, workers=1
    )
    assert study.table["revenue_eur"].to_list() == pytest.approx([40, 200])
    given = scenario(one_day(), SellsAtTheForecastPeak, forecast={"day_ahead": PeakAt})
    study = backtest.sweep(given, vary={"forecast.day_ahead.hour": [3, 9]}, workers=1)
    assert study.table["revenue_eur"].to_list() == pytest.approx([30, 90])


def revenue_on(dataset, forecaster, changes=None):
    given = scenario(dataset, SellsAtTheForecastPeak, forecast={"day_ahead": forecaster})
    return backtest.run(given, changes, bound=False).revenue_eur


def external(table):
    return {"name": "external", "file": table, "available_at": "11:00"}


FORMS = {
    "series": PRICES,
    "named series": PRICES.rename("Price (EUR/MWh)"),
    "frame with a time index": PRICES.rename_axis("MTU").to_frame("price"),
    "frame with no end": PRICES.rename_axis("time").reset_index(name="price"),
    "intervals": PRICES.set_axis(pd.interval_range(HOURS[0], periods=24, freq="h")),
    "newest first": PRICES.iloc[::-1],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_pandas_object_serves_as_prices_and_as_forecasts(form):
    prices = Dataset.from_tables({"day_ahead": FORMS[form]}, "NL")
    assert revenue_on(prices, external(FORMS[form])) == pytest.approx(230)


def test_an_external_forecaster_keeps_its_table_when_a_key_is_changed():
    forecaster = External(file=PRICES, available_at="11:00")
    changes = {"forecast.day_ahead.available_at": "09:00"}
    assert revenue_on(one_day(), forecaster, changes) == pytest.approx(230)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PRICES.tz_localize(None), "no time zone"),
        (PRICES.tz_localize(None).to_period("h"), "no time zone"),
        (PRICES.reset_index(drop=True), "needs the time at which each period starts"),
        (PRICES.astype(str), "holds text"),
        (PRICES.iloc[:0], "has no rows"),
        (PRICES.rename("ct/kWh"), "ct/kWh"),
        (PRICES.to_dict(), "cannot be read as a table"),
        (PRICES.to_frame().T, "and 12 more"),
    ],
)
def test_a_pandas_object_that_will_not_do_gets_a_short_message(table, message):
    def as_prices():
        revenue_on(Dataset.from_tables({"day_ahead": table}, "NL"), "oracle")

    for attempt in (as_prices, lambda: revenue_on(one_day(), external(table))):
        with pytest.raises(BacktestError, match=message) as raised:
            attempt()
        assert len(str(raised.value)) < 500


def test_a_table_in_place_of_a_forecaster_or_a_dataset_is_pointed_to_its_place():
    with pytest.raises(BacktestError, match='"name": "external"'):
        revenue_on(one_day(), PRICES)
    with pytest.raises(BacktestError, match=r"Dataset\.from_tables"):
        revenue_on({"day_ahead": PRICES}, "oracle")
