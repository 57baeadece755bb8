import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import Lasso
from sklearn.tree import DecisionTreeRegressor

import backtest
from backtest import BacktestError, Dataset, DataView, Periods
from forecasters.daily.days import Reading, Source
from forecasters.daily.lasso import lasso_path
from tests.builders import local, scenario, seconds
from tests.forecasters.worlds import SMALL_LEAR, SMALL_TREES, ZONE, Desk, frame, span, windy_market

EARLY = {"wind_solar_forecast": "D-1 11:00"}
MODELS = [SMALL_TREES | {"trees": 90}, SMALL_LEAR, {"name": "sklearn"}]


def test_the_lasso_path_matches_scikit_learn():
    random = np.random.default_rng(0)
    features = random.normal(size=(80, 30)) + random.normal(size=(80, 1))
    targets = features[:, :2] * 3 + random.normal(size=(80, 2))
    features, targets = features - features.mean(0), targets - targets.mean(0)
    penalties = [0.5, 0.1, 0.02]
    path = lasso_path(features, targets, penalties, tolerance=1e-9)
    for penalty, weights in zip(penalties, path, strict=True):
        expected = Lasso(penalty, tol=1e-12, max_iter=100_000).fit(features, targets).coef_.T
        assert weights == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("spec", MODELS, ids=lambda spec: spec["name"])
def test_wind_helps_only_once_it_is_declared_known_before_the_gate(spec):
    # The wind moves the price evenly over 60 EUR, so that without it no MAE under 15 is to be had.
    strict = Desk(windy_market(), {"day_ahead": spec})
    declared = Desk(windy_market(), {"day_ahead": spec}, publication=EARLY)
    assert 11 < strict.day_ahead_mae("2024-04-10", 18) < 22
    assert declared.day_ahead_mae("2024-04-10", 18) < 4
    assert strict.notes == declared.notes == ""


def test_a_training_row_sees_the_issue_that_stood_at_its_own_decision_time():
    hours = span("2024-01-01", "2024-01-20")
    midnight_s = hours.start_s - hours.hour_of_day(ZONE).astype(int) * 3600
    issues = [frame(hours, midnight_s - 3600 * lead, mw=np.full(456, lead)) for lead in (20, 6)]
    tables = {"day_ahead": frame(hours, price=np.ones(456)), "vendor": pl.concat(issues)}
    data = DataView(Desk(tables, {"day_ahead": "persistence"}).archive, seconds("2024-02-01"))
    reading = Reading(Source("day_ahead", "price"), {Source("vendor", "mw"): True}, 7, "NL")
    day = np.array([np.datetime64("2024-01-15").astype(int)])
    (track,) = reading.rows(data, day, np.array([seconds("2024-01-14 12:00")])).inputs.values()
    assert (track.ahead == 20).all()
    assert (track.past == 6).all()


def test_too_little_history_falls_back_until_there_is_enough():
    desk, profile = (Desk(windy_market(), {"day_ahead": s}) for s in ("sklearn", "rolling_profile"))
    early, late = span("2024-02-11", "2024-02-12"), span("2024-03-02", "2024-03-03")
    assert (
        desk.predict("2024-02-10 12:00", early) == profile.predict("2024-02-10 12:00", early)
    ).all()
    assert "fewer than 56 whole days" in desk.notes
    assert (
        desk.predict("2024-03-01 12:00", late) != profile.predict("2024-03-01 12:00", late)
    ).all()


@pytest.mark.parametrize("spec", [SMALL_TREES, SMALL_LEAR], ids=lambda spec: spec["name"])
def test_any_horizon_is_answered_over_a_short_day(spec):
    desk = Desk(windy_market(), {"day_ahead": spec})
    slots = span("2024-03-30 08:00", "2024-04-02", 15)
    forecast = desk.predict("2024-03-30 08:00", slots)
    assert (forecast[:64] == desk.actual(slots)[:64]).all()
    assert np.corrcoef(forecast[64:156], desk.actual(slots)[64:156])[0, 1] > 0.95
    assert np.isfinite(forecast).all()
    assert desk.notes == ""


def test_quarter_hours_are_learnt_soon_after_the_market_turns_to_them():
    periods = Periods.join(span("2025-07-01", "2025-10-01"), span("2025-10-01", "2025-10-20", 15))
    hour = periods.hour_of_day(ZONE)
    sawtooth = np.where(periods.hours < 1, 40 * (0.375 - hour % 1), 0)
    price = 50 + 20 * (hour // 1 % 2) + sawtooth
    desk = Desk({"day_ahead": frame(periods, price=price)}, {"day_ahead": "sklearn"})
    day = span("2025-10-15", "2025-10-16", 15)
    assert desk.predict("2025-10-14 12:00", day) == pytest.approx(desk.actual(day), abs=1.5)


def test_solar_power_is_never_negative_and_is_zero_at_night():
    hours = span("2024-01-01", "2024-04-01")
    sun = np.maximum(-np.cos(hours.hour_of_day(ZONE) / 12 * np.pi) - 0.1, 0)
    tables = {"pv": frame(hours, mw=sun * np.random.default_rng(0).random(len(hours)))}
    desk, day = Desk(tables, {"pv": "sklearn"}), span("2024-03-20", "2024-03-21")
    rows = desk.quantiles("2024-03-19 12:00", day, [0.01, 0.99])
    assert rows.min() == 0
    assert not rows[:, :6].any()
    assert rows[1, 12] > 0.7


@pytest.mark.parametrize("spec", MODELS[::2], ids=lambda spec: spec["name"])
def test_quantiles_cover_about_what_they_say(spec):
    desk, inside = Desk(windy_market("2023-04-01"), {"day_ahead": spec | {"refit_days": 365}}), []
    for start_s in seconds("2024-01-20") + 86400 * np.arange(60):
        hours = Periods.between(start_s, start_s + 86400, 3600)
        low, high = desk.quantiles(start_s - 43200, hours, [0.1, 0.9])
        inside.append((low < desk.actual(hours)) & (desk.actual(hours) < high))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"name": "sklearn", "estimator": "sklearn.linear_model.Rigde"}, "cannot be created"),
        ({"name": "sklearn", "parameters": {"alhpa": 1}}, "alhpa"),
        ({"name": "lear", "inputs": ["gas"]}, "input 'gas' is not in the dataset"),
        ({"name": "lear", "windows_days": [10]}, "56"),
    ],
)
def test_bad_settings_are_named(spec, message):
    with pytest.raises(BacktestError, match=message):
        Desk(windy_market(), {"day_ahead": spec}).day_ahead_mae("2024-04-10", 1)


@pytest.mark.parametrize(
    "spec",
    [
        "persistence",
        "seasonal_naive",
        "rolling_profile",
        {"name": "sklearn", "estimator": DecisionTreeRegressor(max_depth=3), "refit_days": 2},
        {"name": "ensemble", "members": [m | {"refit_days": 2} for m in (SMALL_TREES, SMALL_LEAR)]},
    ],
    ids=lambda spec: spec if isinstance(spec, str) else spec["name"],
)
def test_the_audit_passes_through_refits_with_the_cache_warm(spec):
    days = {"start": local("2024-03-10 12:00").date(), "end": local("2024-03-14 12:00").date()}
    dataset = Dataset.from_tables(windy_market(), "NL")
    case = scenario(dataset, {"name": "mpc"}, forecast={"day_ahead": spec}, **days)
    assert backtest.run(case).summary["causal"]
    verdict = backtest.audit(case, cuts=2)
    assert verdict.passed, verdict
    assert verdict.caution is None
