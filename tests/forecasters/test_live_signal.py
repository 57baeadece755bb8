import numpy as np
import pytest
from backtest_forecasters.live.features import COLUMNS, FEATURE_COUNT, SETTING_COUNT, describe

from backtest import BacktestError
from tests.forecasters.worlds import SETTLED_LATE, Desk, regulated_market, span

SLOTS = span("2024-01-01", "2024-01-13", 15)
TESTED = range(1000, 1090)


@pytest.fixture(scope="module")
def market():
    tables, state = regulated_market()
    return Desk(tables, {"imbalance": "live_signal"}, publication=SETTLED_LATE), state


def asked(market, minute, ask):
    return np.array([ask(int(SLOTS.start_s[k]) + 60 * minute, SLOTS[k]) for k in TESTED])


def chance_of_state_2(market, minute):
    desk, _ = market
    ask = desk.forecasts.probabilities
    rows = asked(market, minute, lambda s, slot: ask(s, "imbalance", slot, [-1, 1, 2], "state"))
    assert rows.sum(1) == pytest.approx(1, abs=0.05)
    return rows[:, 2, 0]


def test_a_minute_tells_nothing_until_it_is_published(market):
    desk, state = market
    is_down = state[TESTED] == -1

    def errors(minute):
        miss = asked(market, minute, lambda s, slot: desk.predict(s, slot) - desk.actual(slot))
        return np.abs(miss[is_down]).mean()

    assert errors(2) > 30  # The first minute ends at 1, and is out at 3.
    assert errors(3) < 8


def test_the_risk_of_state_2_parts_the_two_prices_until_it_is_decided(market):
    desk, state = market
    state = state[TESTED]
    assert chance_of_state_2(market, 5)[state > 0].mean() == pytest.approx(1 / 3, abs=0.12)
    assert chance_of_state_2(market, 5)[state < 0].mean() < 0.05
    assert chance_of_state_2(market, 13)[state == 2].mean() > 0.9
    gap = asked(market, 5, lambda s, p: desk.predict(s, p, "short") - desk.predict(s, p, "long"))
    assert gap[state > 0].mean() == pytest.approx(100 / 3, abs=12)


def test_the_range_narrows_as_the_period_goes_on(market):
    desk, _ = market
    early, late = (asked(market, m, lambda s, p: desk.quantiles(s, p, [0.1, 0.9])) for m in (1, 13))
    assert np.diff(early, axis=1).mean() == pytest.approx(100, abs=25)
    assert np.diff(late, axis=1).mean() < 20


def test_one_fit_serves_all_columns(market):
    desk, _ = market
    desk.predict(SLOTS.start_s[1000], SLOTS[1000], "long")
    seconds = desk.forecasts.fit_seconds
    desk.predict(SLOTS.start_s[1000], SLOTS[1000], "short")
    assert desk.predict(SLOTS.start_s[1000], SLOTS[1000], "state") in (-1, 1, 2)
    assert desk.forecasts.fit_seconds == seconds


@pytest.mark.parametrize(
    ("net_mw", "long", "short"),
    [([20, 30, -5], 20, 90), ([30, 20, -5], 20, 20), ([-5, 20, 30], 90, 90), ([0, 0, 0], 55, 55)],
)
def test_the_period_so_far_is_priced_by_tennets_rule(net_mw, long, short):
    minutes, net_mw = np.full((len(COLUMNS), 60), np.nan), np.array(net_mw)
    prices = np.where(net_mw > 0, 90, np.nan), np.where(net_mw < 0, 20, np.nan), [55] * 3
    minutes[:5, -5:-2] = net_mw.clip(0), (-net_mw).clip(0), *prices
    features = np.zeros(FEATURE_COUNT)
    assert describe(minutes, 5, np.zeros(SETTING_COUNT), np.array([100.0, 50.0]), features)
    assert 100 * features[3:5] == pytest.approx([long, short])


def test_a_signal_that_comes_too_late_is_stated_to_be_of_no_use():
    late = SETTLED_LATE | {"balance_delta": "end + 30 min"}
    desk = Desk(regulated_market()[0], {"imbalance": "live_signal"}, publication=late)
    assert np.isfinite(desk.predict(SLOTS.start_s[1000], SLOTS[1000])).all()
    assert "without that signal" in desk.notes


def test_it_is_refused_without_the_signal():
    tables, _ = regulated_market()
    del tables["balance_delta"]
    with pytest.raises(BacktestError, match="in a dataset with 'balance_delta'"):
        Desk(tables, {"imbalance": "live_signal"}).predict(SLOTS.start_s[1000], SLOTS[1000])
