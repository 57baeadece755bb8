import numpy as np
import pytest

from backtest import BacktestError
from tests.forecasters.worlds import ZONE, Desk, frame, span


def calendar_prices(first="2024-03-01", stop="2024-04-10"):
    """100 x the number of the day, from 1, plus the local hour."""
    hours = span(first, stop)
    hour = hours.hour_of_day(ZONE)
    return {"day_ahead": frame(hours, price=100 * np.cumsum(hour == 0) + hour)}


@pytest.mark.parametrize(
    ("spec", "day_number"),
    [("persistence", 32), ("seasonal_naive", 26), ("rolling_profile", (5 + 32) / 2)],
)
def test_naive_forecasts_follow_the_local_clock_across_its_change(spec, day_number):
    desk = Desk(calendar_prices(), {"day_ahead": spec})
    forecast = desk.predict("2024-04-01 12:00", span("2024-04-02 03:00", "2024-04-03"))
    assert forecast == pytest.approx(100 * day_number + np.arange(3, 24))
    assert desk.notes == ""


def test_persistence_repeats_the_newest_published_day_two_days_ahead_and_on_a_long_day():
    desk = Desk(calendar_prices("2024-10-01", "2024-11-01"), {"day_ahead": "persistence"})
    forecast = desk.predict("2024-10-25 08:00", span("2024-10-27", "2024-10-28"))
    assert forecast.tolist() == [2500 + hour for hour in (0, 1, 2, *range(2, 24))]


def test_persistence_of_imbalance_waits_for_the_publication():
    slots = span("2024-03-05", "2024-03-06", 15)
    tables = {"imbalance": frame(slots, long=np.arange(96), short=np.arange(96))}
    desk = Desk(tables, {"imbalance": "persistence"})
    assert desk.predict("2024-03-05 01:00", slots[4:6]).tolist() == [2, 2]
    assert desk.predict("2024-03-05 01:02", slots[4:6]).tolist() == [3, 3]


@pytest.mark.parametrize("name", ["persistence", "seasonal_naive", "rolling_profile", "nowcast"])
def test_no_history_is_no_forecast_and_is_stated(name):
    desk = Desk(calendar_prices(), {"day_ahead": name})
    assert np.isnan(desk.predict("2024-02-29 12:00", span("2024-03-01", "2024-03-02"))).all()
    assert "no forecast" in desk.notes


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [("rolling_profile", 200, "less than half"), ("seasonal_naive", 300, "no value a season ago")],
)
def test_short_history_is_used_and_stated(name, expected, note):
    desk = Desk(calendar_prices(), {"day_ahead": name})
    assert desk.predict("2024-03-03 12:00", span("2024-03-04", "2024-03-04 01:00")) == expected
    assert note in desk.notes


def test_profile_quantiles_are_order_statistics_in_the_order_asked():
    desk = Desk(calendar_prices(), {"day_ahead": {"name": "rolling_profile", "window_days": 9}})
    rows = desk.quantiles("2024-03-09 12:00", span("2024-03-10", "2024-03-10 01:00"), [0.8, 0.1])
    assert rows.ravel() == pytest.approx([800, 100])


def test_quantiles_that_a_forecaster_lacks_name_one_that_has_them():
    desk = Desk(calendar_prices(), {"day_ahead": "persistence"})
    with pytest.raises(BacktestError, match=r"gives no quantiles.*rolling_profile"):
        desk.quantiles("2024-03-09 12:00", span("2024-03-10", "2024-03-11"), [0.5])


@pytest.mark.parametrize(("hours", "correlation"), [(0, 0.0), (2, np.exp(-0.5))])
def test_oracle_noise_has_its_size_and_memory_and_does_not_change_when_asked_again(
    hours, correlation
):
    year = span("2024-01-01", "2025-01-01")
    spec = {"name": "oracle", "noise": 7, "correlation_hours": hours}
    desk = Desk({"day_ahead": frame(year, price=np.zeros(len(year)))}, {"day_ahead": spec})
    errors = desk.predict("2023-12-01", year)
    assert errors.std() == pytest.approx(7, rel=0.04)
    assert np.corrcoef(errors[1:], errors[:-1])[0, 1] == pytest.approx(correlation, abs=0.03)
    assert (desk.predict("2024-02-01", year[2000:2024]) == errors[2000:2024]).all()
    assert desk.forecasts.uses_hindsight == ["day_ahead"]


def test_an_ensemble_weighs_its_members_and_inherits_their_hindsight():
    spec = {"name": "ensemble", "members": ["persistence", "oracle"], "weights": [3, 1]}
    desk = Desk(calendar_prices(), {"day_ahead": spec})
    assert desk.predict("2024-03-09 12:00", span("2024-03-10", "2024-03-10 01:00")) == 925
    assert desk.forecasts.uses_hindsight == ["day_ahead"]


def test_an_ensemble_refuses_unmatched_weights():
    with pytest.raises(BacktestError, match="2 members but 1 weights"):
        Desk(calendar_prices(), {"day_ahead": {"name": "ensemble", "weights": [1]}})
