from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

import backtest
from backtest import BacktestError, Dataset
from tests.builders import scenario
from tests.forecasters.worlds import Desk, frame, span

SLOTS = span("2024-01-01", "2024-03-25", 15)
HOURS = span("2024-01-01", "2024-03-25")
DAY_AHEAD = np.random.default_rng(0).uniform(20, 120, len(HOURS))


def sticky_market():
    """The day-ahead price, 10 EUR, and an AR(1) with a memory of 0.8 and shocks of 20 EUR."""
    wander = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(0, 20, len(SLOTS)))
    price = np.repeat(DAY_AHEAD, 4) + 10 + wander
    return {
        "day_ahead": frame(HOURS, price=DAY_AHEAD),
        "imbalance": frame(SLOTS, long=price, short=price),
    }, wander


def signalled_market():
    """A period is regulated one way throughout, at random, and the minute signal shows which."""
    slots, minutes = SLOTS[:1920], span("2024-01-01", "2024-01-21", 1)
    state = np.random.default_rng(2).choice([-1, 1], len(slots))
    price = np.repeat(DAY_AHEAD[:480], 4) + 50 * state
    up, bid = np.repeat(state > 0, 15), np.repeat(price, 15)
    prices = {"up_price": np.where(up, bid, np.nan), "down_price": np.where(up, np.nan, bid)}
    return {
        "day_ahead": frame(HOURS, price=DAY_AHEAD),
        "imbalance": frame(slots, long=price, short=price, state=state),
        "balance_delta": frame(minutes, up_mw=80 * up, down_mw=80 * ~up, **prices),
    }, state


@pytest.mark.parametrize(("delay_s", "lag"), [(0, 2), (120, 1)])
def test_the_nowcast_is_close_to_the_best_that_the_published_prices_allow(delay_s, lag):
    tables, wander = sticky_market()
    desk, misses, inside = Desk(tables, {"imbalance": "nowcast"}), [], []
    for k in range(7400, 7900):
        now_s, ahead = SLOTS.start_s[k] + delay_s, SLOTS[k : k + 24]
        best = desk.actual(ahead) - wander[k : k + 24]
        best += wander[k - lag] * 0.8 ** np.arange(lag, lag + 24)
        misses.append(desk.predict(now_s, ahead) - best)
        low, high = desk.quantiles(now_s, ahead[:1], [0.1, 0.9])
        inside.append(low < desk.actual(ahead[:1]) < high)
    assert np.abs(misses).mean(0).max() < 5
    assert np.mean(inside) == pytest.approx(0.8, abs=0.06)


def test_final_prices_that_come_later_do_not_train_the_reading_of_provisional_ones():
    # Provisional prices are noise; were it trained on the final ones, it would follow that noise.
    tables, _ = sticky_market()
    noise = np.repeat(DAY_AHEAD, 4) + np.random.default_rng(3).normal(0, 35, len(SLOTS))
    final = tables["imbalance"].with_columns(available_at=pl.col("end").dt.offset_by("1d"))
    provisional = frame(SLOTS, SLOTS.end_s, long=noise, short=noise)
    tables["imbalance"] = pl.concat([provisional, final], how="diagonal")
    desk, slots = Desk(tables, {"imbalance": "nowcast"}), np.arange(7400, 7700)
    forecast = np.array([desk.predict(SLOTS.start_s[k], SLOTS[k])[0] for k in slots.tolist()])
    seen = noise[slots - 1] - DAY_AHEAD[(slots - 1) // 4]
    assert abs(np.polyfit(seen, forecast - DAY_AHEAD[slots // 4], 1)[0]) < 0.1


def test_the_minute_signal_tells_the_price_and_the_state_once_it_is_published():
    tables, state = signalled_market()
    desk, errors, chances = Desk(tables, {"imbalance": "nowcast"}), {2: [], 4: []}, {2: [], 4: []}
    for k in range(1800, 1890):
        for minute in errors:
            now_s = int(SLOTS.start_s[k]) + 60 * minute
            errors[minute].append(desk.predict(now_s, SLOTS[k]) - desk.actual(SLOTS[k]))
            rows = desk.forecasts.probabilities(now_s, "imbalance", SLOTS[k], [-1, 1], "state")
            assert rows.sum() == pytest.approx(1)
            chances[minute].append(rows[int(state[k] > 0)])
    assert np.abs(errors[2]).mean() == pytest.approx(50, abs=5)
    assert np.mean(chances[2]) == pytest.approx(0.5, abs=0.07)
    assert np.abs(errors[4]).mean() < 5
    assert np.mean(chances[4]) > 0.95


def test_an_intraday_price_follows_the_day_ahead_price_or_else_its_forecast():
    sawtooth = np.tile([9, 3, -3, -9], len(HOURS))
    tables = {
        "day_ahead": frame(HOURS, price=DAY_AHEAD),
        "intraday_auction": frame(SLOTS, price=np.repeat(DAY_AHEAD, 4) + sawtooth),
    }
    desk = Desk(tables, {"intraday_auction": "nowcast", "day_ahead": "persistence"}, "DE-LU")
    today, tomorrow = span("2024-03-19", "2024-03-20", 15), span("2024-03-20", "2024-03-21", 15)
    assert desk.predict("2024-03-19 12:00", tomorrow) == pytest.approx(desk.actual(today), abs=0.5)
    assert desk.predict("2024-03-19 15:00", tomorrow) == pytest.approx(
        desk.actual(tomorrow), abs=0.5
    )


def test_the_baseline_stands_in_while_no_imbalance_price_is_published():
    desk = Desk(sticky_market()[0], {"imbalance": "nowcast"}, "DE-LU")
    assert desk.predict(SLOTS.start_s[2000], SLOTS[2000]) == DAY_AHEAD[500]
    assert "'day_ahead' stood in" in desk.notes


def test_forecasts_that_rest_on_each_other_are_refused():
    specs = {"imbalance": "nowcast", "day_ahead": {"name": "nowcast", "baseline": "imbalance"}}
    with pytest.raises(BacktestError, match="depends on itself"):
        Desk(sticky_market()[0], specs).predict(
            "2024-03-19 10:00", span("2024-03-20", "2024-03-21")
        )


def test_the_audit_passes_with_the_minute_signal():
    strategy = {"name": "mpc", "markets": ["imbalance"], "react_minutes": 5, "horizon_hours": 3}
    dataset = Dataset.from_tables(signalled_market()[0], "NL")
    case = scenario(dataset, strategy, start=date(2024, 1, 10), end=date(2024, 1, 13))
    verdict = backtest.audit(case, {"forecast.imbalance": "nowcast"}, cuts=3)
    assert verdict.passed, verdict
