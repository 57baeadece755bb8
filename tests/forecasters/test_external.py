import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import BacktestError
from tests.builders import scenario
from tests.forecasters.worlds import Desk, frame, span

HOURS = span("2024-03-01", "2024-03-10")
PRICES = {"day_ahead": frame(HOURS, price=np.full(len(HOURS), 5))}
FIRST_HOUR = span("2024-03-06", "2024-03-06 01:00")
ISSUES = """start,end,available_at,value,q10,q90
2024-03-06T00:00+01:00,2024-03-06T01:00+01:00,2024-03-05 09:00:00+01:00,40,30,70
2024-03-06T00:00+01:00,2024-03-06T01:00+01:00,2024-03-05T11:00:01Z,99,90,100
"""


def desk_of(folder, text):
    (folder / "vendor.csv").write_text(text)
    return Desk(PRICES, {"day_ahead": {"name": "external", "file": "vendor.csv"}}, folder=folder)


def test_each_issue_counts_from_its_own_time(tmp_path):
    desk = desk_of(tmp_path, ISSUES)
    assert desk.predict("2024-03-05 12:00", FIRST_HOUR) == 40
    assert desk.quantiles("2024-03-05 12:00", FIRST_HOUR, [0.1, 0.7]).ravel() == pytest.approx(
        [30, 60]
    )
    assert desk.predict("2024-03-05 12:00:01", FIRST_HOUR) == 99
    assert desk.notes == ""


def test_before_any_issue_the_fallback_is_used_and_stated(tmp_path):
    desk = desk_of(tmp_path, ISSUES)
    assert desk.predict("2024-03-05 08:59", FIRST_HOUR) == 5
    assert "no external forecast that was issued in time" in desk.notes


def test_by_default_it_reads_the_series_named_after_the_target():
    stored = frame(HOURS, HOURS.start_s - 86400, price=np.arange(len(HOURS)))
    desk = Desk(PRICES | {"day_ahead_forecast": stored}, {"day_ahead": "external"})
    assert desk.predict("2024-03-05 12:00", FIRST_HOUR) == 120


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ISSUES.replace("available_at", "made"), "no 'available_at' column"),
        (ISSUES.replace("11:00:01Z", "11:00:01"), "row 2: available_at .*UTC offset"),
        (ISSUES.replace("q10", "other"), "choose it with value_column"),
        ("", "Cannot read"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(BacktestError, match=message):
        desk_of(tmp_path, text).predict("2024-03-05 12:00", FIRST_HOUR)


GUESSES = pd.Series([40.0, 50.0], pd.date_range("2024-03-06", periods=2, freq="h", tz="CET"))
ISSUED = pd.Timestamp("2024-03-05 11:00", tz="CET")


@pytest.mark.parametrize(
    "settings",
    [
        {"file": GUESSES, "available_at": "11:00"},
        {"source": GUESSES.to_frame("guess").assign(available_at=ISSUED)},
        {"file": pd.concat({ISSUED: GUESSES}, names=["issued_at", "delivery"])},
    ],
)
def test_a_table_in_memory_counts_from_its_issue_time(settings):
    desk = Desk(PRICES, {"day_ahead": {"name": "external", **settings}})
    assert desk.predict("2024-03-05 10:59", FIRST_HOUR) == 5
    assert desk.predict("2024-03-05 11:00", FIRST_HOUR) == 40


def test_a_table_needs_issue_times_and_stays_out_of_the_result():
    forecast = {"name": "external", "file": GUESSES}
    given = scenario("demo", "mpc", start="2024-03-06", end="2024-03-07")
    with pytest.raises(BacktestError, match='set available_at = "11:00"'):
        backtest.run(given, {"forecast.day_ahead": forecast}, bound=False)
    forecast["available_at"] = "11:00"
    result = backtest.run(given, {"forecast.day_ahead": forecast}, bound=False)
    assert result.summary["scenario"]["forecast"]["day_ahead"]["file"] == "(in memory)"


@pytest.mark.slow
def test_the_audit_passes_on_stored_forecasts():
    given = scenario("demo", "pv_plant", end="2024-01-04", site={"pv": {"series": "pv"}})
    assert backtest.audit(given, {"forecast.site_pv": "external"}, cuts=2).passed
