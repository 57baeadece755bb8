import pytest

import backtest
from backtest import BacktestError
from strategies.trading.threshold import Rule, side
from tests.builders import one_day, scenario, table

FIXED = {"name": "threshold", "buy_below": 25, "sell_above": 205}
ORACLE = {"day_ahead": "oracle"}


def test_day_ahead_trades_what_the_battery_can_deliver():
    changes = {"battery.charge_efficiency": 0.8, "battery.discharge_efficiency": 0.9}
    result = backtest.run(scenario(one_day(), FIXED, forecast=ORACLE), changes)
    assert result.trades["mw"].to_list() == pytest.approx([-1, -0.25, 1, 0.8])
    assert result.revenue_eur == pytest.approx(-2.5 + 210 + 0.8 * 220)
    assert result.summary["energy"]["imbalance_mwh"] == pytest.approx(0)


def test_rolling_quantiles_come_from_published_days_only():
    prices = table("2024-03-04", 60, price=[*range(24), *[5.7, 5.8, 17.2, 17.3] + [10] * 20])
    strategy = {"name": "threshold", "window_days": 1}
    result = backtest.run(
        scenario(one_day(day_ahead=prices), strategy, forecast=ORACLE, start="2024-03-05")
    )
    assert result.trades["price"].to_list() == [5.7, 17.3]


@pytest.mark.parametrize(
    ("soc", "sell", "buy"), [(0.1, 200, 20), (0.375, 162.5, -10), (0.55, 125, -40), (0.9, 50, -100)]
)
def test_thresholds_fall_with_the_charge_as_in_rosman(soc, sell, buy):
    rule = Rule(20.0, 200.0, buy_drop=120.0, sell_drop=150.0, soc_low=0.2, soc_high=0.9)
    prices = (sell + 0.01, sell - 0.01, buy + 0.01, buy - 0.01)
    assert [side(rule, price, price, soc) for price in prices] == [1, 0, 0, -1]


@pytest.mark.parametrize(
    ("changes", "mwh"),
    [
        ({}, [0, 0, 0, 0.25, 0]),
        ({"strategy.react_minutes": 1}, [0, 0, 13 / 60, 2 / 60, 0]),
        ({"rules.publication.imbalance": "end"}, [0, 0, 0.25, 0, 0]),
        ({"forecast.imbalance": "oracle"}, [0, 0.25, 0, 0, 0]),
    ],
)
def test_imbalance_reacts_once_a_price_is_published(changes, mwh):
    spike = [50, 300] + [50] * 94
    dataset = one_day(imbalance=table("2024-03-05", 15, long=spike, short=spike))
    result = backtest.run(scenario(dataset, FIXED | {"markets": ["imbalance"]}), changes)
    assert result.dispatch["grid_mwh"][:5].to_list() == pytest.approx(mwh)


def test_the_minute_signal_is_followed_after_its_delay():
    day, none = "2024-03-05", [None] * 30
    up_price = [None] * 10 + [300] * 4 + [None] * 16
    dataset = one_day(
        imbalance=table(day, 15, long=[50] * 96, short=[50] * 96),
        balance_delta=table(
            day, 1, up_mw=[1] * 30, down_mw=[0] * 30, up_price=up_price, down_price=none
        ),
    )
    strategy = FIXED | {"markets": ["imbalance"], "signal": "balance_delta"}
    dispatch = backtest.run(scenario(dataset, strategy)).dispatch
    assert dispatch["grid_mwh"][:3].to_list() == pytest.approx([2 / 60, 2 / 60, 0])


def test_crossed_thresholds_are_refused():
    with pytest.raises(BacktestError, match="buy_below = 300 must be below sell_above = 205"):
        backtest.run(scenario(one_day(), FIXED | {"buy_below": 300}))
