"""The default forecasters of prices, on made-up markets whose laws are known."""

from datetime import date

import numpy as np
import pytest
from scipy.signal import lfilter

import backtest
from backtest import BacktestError, Dataset
from backtest.engine.forecasts import default_forecaster
from tests.builders import scenario, seconds
from tests.forecasters.worlds import ZONE, Desk, frame, span, windy_market

HOURS, SLOTS = span("2024-01-01", "2024-04-10"), span("2024-01-01", "2024-04-10", 15)
SAWTOOTH = np.tile([9.0, 3, -3, -9], len(HOURS))


def auctions():
    """IDA1 adds a sawtooth and news to the day-ahead price. IDA2 takes back half of that news."""
    random = np.random.default_rng(0)
    day_ahead, news = random.uniform(60, 90, len(HOURS)), random.normal(0, 10, len(SLOTS))
    first = np.repeat(day_ahead, 4) + SAWTOOTH + news
    second = first - news / 2
    return {
        "day_ahead": frame(HOURS, price=day_ahead),
        "intraday_auction": frame(SLOTS, price=first),
        "intraday_auction_2": frame(SLOTS, price=second),
        "intraday_index": frame(SLOTS, price=second + 5 + random.normal(0, 4, len(SLOTS))),
    }


def capacity_market():
    """The price's logarithm wanders from day to day by 0.2, and weekends pay double."""
    day = np.cumsum(HOURS.hour_of_day(ZONE) == 0) - 1
    wander = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(0, 0.2, day[-1] + 1))
    return {"fcr_capacity": frame(HOURS, price=15 * np.exp(wander[day]) * (1 + (day % 7 >= 5)))}


@pytest.mark.parametrize(
    ("series", "held", "name"),
    [
        ("day_ahead", (), "ridge"),
        ("afrr_capacity", (), "capacity"),
        ("intraday_auction_2", ("day_ahead",), "intraday"),
        ("intraday_index", ("day_ahead", "intraday_index_forecast"), "nowcast"),
        ("intraday_index", (), "nowcast"),
        ("imbalance", ("day_ahead",), "nowcast"),
        ("imbalance", ("balance_delta",), "live_signal"),
        ("site_load", (), "rolling_profile"),
    ],
)
def test_each_series_has_its_default(series, held, name):
    assert default_forecaster(series, held) == name


def test_ridge_learns_the_wind_where_it_is_known_at_the_gate():
    early = {"wind_solar_forecast": "D-1 11:00"}
    desk = Desk(windy_market(), {"day_ahead": "ridge"}, "DE-LU", early)
    assert desk.day_ahead_mae("2024-04-10", 10) < 3  # The wind alone moves the price by 15.


def test_an_auction_follows_all_that_is_published_before_it():
    desk = Desk(auctions(), {"intraday_auction_2": "intraday", "day_ahead": "persistence"}, "DE-LU")
    day = span("2024-03-31", "2024-04-01", 15)  # The clock changes.
    before_the_news = desk.archive.realised("day_ahead", day) + SAWTOOTH[: len(day)]
    assert np.abs(desk.predict("2024-03-30 14:00", day) - before_the_news).mean() < 2
    assert np.abs(desk.predict("2024-03-30 22:00", day) - desk.actual(day)).mean() < 2  # Else 4.


def test_the_index_has_its_premium_and_an_honest_range():
    desk = Desk(auctions(), {"intraday_index": "intraday"}, "DE-LU")
    day = span("2024-03-20", "2024-03-21", 15)
    middle = desk.archive.realised("intraday_auction_2", day) + 5
    low, high = desk.quantiles("2024-03-19 23:00", day, [0.1, 0.9])
    assert np.abs(desk.predict("2024-03-19 23:00", day) - middle).mean() < 1
    assert (high - low).mean() == pytest.approx(2 * 1.2816 * 4, rel=0.1)


def test_the_sawtooth_is_not_added_again_once_the_day_ahead_price_holds_it():
    day_ahead = np.repeat(np.random.default_rng(0).uniform(60, 90, len(HOURS)), 4)
    is_fine = SLOTS.start_s >= seconds("2024-03-20")
    tables = {
        "day_ahead": frame(SLOTS, price=day_ahead + SAWTOOTH * is_fine),
        "intraday_auction": frame(SLOTS, price=day_ahead + SAWTOOTH),
    }
    desk = Desk(tables, {"intraday_auction": "intraday"}, "DE-LU")
    day = span("2024-03-21", "2024-03-22", 15)
    assert desk.predict("2024-03-20 15:00", day) == pytest.approx(desk.actual(day), abs=0.5)


def test_the_intraday_forecaster_refuses_other_series():
    with pytest.raises(BacktestError, match="is for intraday prices"):
        Desk(auctions(), {"day_ahead": "intraday"}, "DE-LU").predict("2024-03-20", SLOTS[-4:])


def test_capacity_prices_beat_the_profile_and_their_quantiles_hold():
    errors, inside = {}, []
    for name in ("capacity", "rolling_profile"):
        desk, errors[name] = Desk(capacity_market(), {"fcr_capacity": name}, "DE-LU"), 0.0
        for start_s in seconds("2024-02-01") + 86400 * np.arange(58):
            gate_s, noon = start_s - 16 * 3600, HOURS[HOURS.start_s == start_s + 12 * 3600]
            errors[name] += abs(desk.predict(gate_s, noon) - desk.actual(noon))[0]
            if name == "capacity":
                low, high = desk.quantiles(gate_s, noon, [0.1, 0.9])
                inside.append(low < desk.actual(noon) < high)
    assert errors["capacity"] < 0.7 * errors["rolling_profile"]
    assert np.mean(inside) == pytest.approx(0.8, abs=0.12)


def test_a_capacity_price_that_never_moves_is_forecast_exactly():
    tables = {"fcr_capacity": frame(HOURS, price=np.full(len(HOURS), 12.3))}
    desk, day = Desk(tables, {"fcr_capacity": "capacity"}, "DE-LU"), HOURS[-24:]
    assert (desk.quantiles("2024-04-08 08:00", day, [0.1, 0.9]) == 12.3).all()
    assert (desk.predict("2024-04-08 08:00", day) == 12.3).all()


@pytest.mark.parametrize(
    ("tables", "series", "name", "stand_in"),
    [
        (auctions, "intraday_auction", "intraday", "nowcast"),
        (capacity_market, "fcr_capacity", "capacity", "rolling_profile"),
        (auctions, "day_ahead", "ridge", "rolling_profile"),
    ],
)
def test_a_simpler_forecaster_stands_in_on_the_first_days(tables, series, name, stand_in):
    desks = [Desk(tables(), {series: each}, "DE-LU") for each in (name, stand_in)]
    day = span("2024-01-06", "2024-01-07")
    first, second = (desk.predict("2024-01-05 07:00", day) for desk in desks)
    assert first == pytest.approx(second)
    assert "stood in" in desks[0].notes


def test_the_audit_passes_on_the_defaults():
    strategy = {"name": "mpc", "markets": ["day_ahead", "intraday"], "horizon_hours": 3}
    dataset = Dataset.from_tables(auctions(), "DE-LU")
    case = scenario(dataset, strategy, start=date(2024, 3, 10), end=date(2024, 3, 11))
    verdict = backtest.audit(case, cuts=3)
    assert verdict.passed, verdict
