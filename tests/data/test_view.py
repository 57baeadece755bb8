from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from backtest import BacktestError, Dataset, DataView, Periods
from backtest.data.archive import Archive
from backtest.markets.rules.rulebook import Rulebook
from tests.builders import local, one_day, seconds, table


def view(dataset, now, rules=None):
    rulebook = Rulebook(dataset.zone, rules or {})
    return DataView(
        Archive(dataset, rulebook.timezone, rulebook.publication_s, rulebook.vet), seconds(now)
    )


def span(first, last, minutes):
    return Periods.between(seconds(first), seconds(last), 60 * minutes)


MORNING = span("2024-03-05 00:00", "2024-03-05 03:00", 60)


def test_day_ahead_prices_appear_at_one_on_the_day_before():
    assert np.isnan(view(one_day(), "2024-03-04 12:59:59").values("day_ahead", MORNING)).all()
    assert view(one_day(), "2024-03-04 13:00").values("day_ahead", MORNING).tolist() == [0, 10, 20]


@pytest.mark.parametrize(
    ("zone", "day", "known"),
    [
        ("NL", "2016-04-05", "2016-04-05 00:18"),
        ("NL", "2024-03-05", "2024-03-05 00:17"),
        ("NL", "2024-12-03", "2024-12-03 00:20"),
        ("BE", "2024-12-03", "2024-12-03 00:17"),
        ("ES", "2024-03-05", "2024-03-07 00:00"),
        # April 2024 began on Easter Monday, so its 20th working day was the 29th.
        ("DE-LU", "2024-03-05", "2024-04-30 00:00"),
    ],
)
def test_imbalance_prices_appear_by_the_zones_rule(zone, day, known):
    data = view(one_day(zone, day, imbalance=table(day, 15, long=[5], short=[7])), known)
    assert data.latest("imbalance", "short") == 7
    assert np.isnan(data.as_of(data.now_s - 1).latest("imbalance", "short"))


def test_mixed_resolutions_are_averaged_by_time():
    prices = pl.concat(
        [table("2025-09-30 23:00", 60, price=[40]), table("2025-10-01", 15, price=[1, 2, 3, 6])]
    )
    data = view(one_day(day_ahead=prices), "2025-10-02")
    both_hours = ("2025-09-30 23:00", "2025-10-01 01:00")
    assert data.values("day_ahead", span(*both_hours, 60)).tolist() == [40, 3]
    assert data.values("day_ahead", span(*both_hours, 15)).tolist() == [40] * 4 + [1, 2, 3, 6]
    assert data.values("day_ahead", span(*both_hours, 120)).tolist() == [21.5]


def test_a_period_with_any_part_missing_is_unknown_not_zero():
    data = view(one_day(day_ahead=table("2024-03-05", 30, price=[1, 3, 5, None])), "2024-03-06")
    assert data.values("day_ahead", MORNING) == pytest.approx([2, np.nan, np.nan], nan_ok=True)


def test_the_newest_known_issue_of_a_forecast_counts():
    issues = [
        table("2024-03-05", 60, mw=values).with_columns(available_at=local(issued))
        for values, issued in (([4, 5, 6], "2024-03-04 18:00"), ([1, 2, 3], "2024-03-04 11:00"))
    ]
    data = view(one_day(pv_forecast=pl.concat(issues)), "2024-03-04 18:00")
    assert data.values("pv_forecast", MORNING).tolist() == [4, 5, 6]
    assert data.frame("pv_forecast")["mw"].to_list() == [4, 5, 6]
    assert data.as_of(data.now_s - 1).history("pv_forecast")[1].tolist() == [1, 2, 3]
    as_of_s = np.array([seconds(f"2024-03-04 {hour}:00") for hour in (10, 11, 18)])
    then = data.values("pv_forecast", MORNING, as_of_s=as_of_s)
    assert then == pytest.approx([np.nan, 2, 6], nan_ok=True)


def test_the_future_cannot_be_asked_for():
    data = view(one_day(), "2024-03-04 12:00")
    later_s = np.full(3, data.now_s + 3600)
    for ask in (
        lambda: data.as_of(later_s[0]),
        lambda: data.values("day_ahead", MORNING, as_of_s=later_s),
        lambda: data.latest_at("day_ahead", later_s),
    ):
        with pytest.raises(BacktestError, match="only 2024-03-04 11:00 UTC"):
            ask()


def test_answers_are_copies_that_lead_nowhere():
    periods, price = view(one_day(), "2024-03-05").history("day_ahead")
    assert price.base is None
    assert periods.start_s.base is None


def test_an_outcome_cannot_be_declared_known_before_it_ends():
    dataset = one_day(imbalance=table("2024-03-05", 15, long=[5], short=[7]))
    data = view(dataset, "2024-03-05", {"publication": {"imbalance": "D-1 11:00"}})
    with pytest.raises(BacktestError, match="look-ahead"):
        data.latest("imbalance")


def test_a_series_of_ones_own_needs_a_knowledge_time():
    dataset = Dataset.from_tables({"gas": table("2024-03-05", 60, price=[30])}, "NL")
    with pytest.raises(BacktestError, match=r"rules\.publication\.gas"):
        view(dataset, "2024-03-06").latest("gas")
    assert view(dataset, "2024-03-06", {"publication": {"gas": "end + 1 h"}}).latest("gas") == 30


def test_nan_is_no_knowledge_time():
    data = view(one_day(), "2024-03-04 12:00")
    with pytest.raises(BacktestError, match="NaN"):
        data.as_of(np.nan)
    with pytest.raises(BacktestError, match="NaN"):
        data.values("day_ahead", MORNING, as_of_s=np.array([np.nan, 2e9, 2e9]))


def test_the_datas_own_times_are_neither_overridden_nor_trusted_before_the_gate():
    early = table("2024-03-05", 15, price=[5]).with_columns(available_at=local("2024-03-04 14:00"))
    dataset = one_day(intraday_auction=early)
    with pytest.raises(BacktestError, match="by the time its auction closes"):
        view(dataset, "2024-03-05").latest("intraday_auction")
    rules = {"publication": {"intraday_auction": "D-1 16:00"}}
    with pytest.raises(BacktestError, match="has its own available_at"):
        view(dataset, "2024-03-05", rules).latest("intraday_auction")


def test_samples_without_an_end_keep_their_length_when_the_cadence_changes():
    first = local("2024-03-05")
    offsets_s = [0, 60, 120, 180, 192, 204, 216, 600, 612]
    rows = pl.DataFrame({"start": [first + timedelta(seconds=s) for s in offsets_s], "hz": 50.0})
    periods, _ = view(one_day(frequency=rows), "2024-03-06").history(
        "frequency", since_s=seconds("2024-03-05")
    )
    assert (periods.end_s - periods.start_s).tolist() == [60, 60, 60, 12, 12, 12, 12, 12, 12]


def revised_and_gappy(seed):
    """Rows of two lengths with gaps and missing values, some of them issued several times."""
    random, rows = np.random.default_rng(seed), []
    start_s = seconds("2024-03-05")
    for _ in range(120):
        length_s = int(random.choice([900, 1800]))
        for issue in range(random.choice([0, 1, 1, 1, 3])):
            values = [None if random.random() < 0.1 else random.normal() for _ in "ab"]
            rows.append((start_s, start_s + length_s, start_s + 1000 * (issue - 1), *values))
        start_s += length_s
    return rows


def known_mean(rows, column, first_s, stop_s, now_s):
    """Quarter-hour by quarter-hour, from the definition."""
    parts = []
    for time_s in range(first_s, stop_s, 900):
        issues = [row for row in rows if row[0] <= time_s < row[1] and row[2] <= now_s]
        values = [row[column] for row in issues if row[column] is not None]
        parts.append(values[-1] if values else np.nan)
    return np.mean(parts)


@pytest.mark.parametrize("seed", range(3))
def test_every_look_up_gives_the_newest_known_issue(seed):
    rows = revised_and_gappy(seed)
    names = ["start", "end", "available_at", "a", "b"]
    frame = pl.DataFrame(rows, names, orient="row").with_columns(
        pl.from_epoch(name).dt.replace_time_zone("UTC") for name in names[:3]
    )
    data = view(Dataset.from_tables({"own": frame}, "NL"), "2024-03-06 09:07")
    random = np.random.default_rng(seed)
    start_s = seconds("2024-03-05") + 900 * random.integers(-3, 150, 200)
    periods = Periods(start_s, start_s + 900 * random.integers(1, 4, 200))
    as_of_s = np.minimum(start_s + random.integers(-1500, 3000, 200), data.now_s)
    asked = list(zip(periods.start_s, periods.end_s, as_of_s, strict=True))
    expected = [[known_mean(rows, column, *each) for each in asked] for column in (3, 4)]
    np.testing.assert_allclose(data.table("own", periods, ["a", "b"], as_of_s), expected)
    np.testing.assert_allclose(data.values("own", periods, "b", as_of_s), expected[1])
    for step_s in (900, 3600):
        starts_s = seconds("2024-03-06 09:00") + step_s * np.arange(-40, 0)
        expected = [known_mean(rows, 4, first, first + step_s, data.now_s) for first in starts_s]
        np.testing.assert_allclose(data.recent("own", ["b"], 40, step_s), [expected])
    assert data.published_s("own") == max(row[2] for row in rows if row[2] <= data.now_s)
    assert data.as_of(seconds("2024-03-01")).published_s("own") == 0
