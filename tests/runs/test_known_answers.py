"""Whole years of real prices against an independent MILP, through the whole engine."""

import pytest

import backtest
from tests.builders import scenario

EMPTY_WITH_CAP = {
    "battery.soc_initial": 0,
    "strategy.soc_end_of_day": 0,
    "strategy.max_cycles_per_day": 2,
}
WITH_WEAR = {
    "battery.charge_efficiency": 0.9**0.5,
    "battery.discharge_efficiency": 0.9**0.5,
    "battery.soc_min": 0.1,
    "battery.soc_max": 0.9,
    "strategy.wear_eur_per_mwh": 10,
}


def year_of(dataset, year, strategy, **more):
    battery = {"power_mw": 1, "energy_mwh": 2, "ageing": "none"}
    dates = {"start": f"{year}-01-01", "end": f"{year + 1}-01-01"}
    return scenario(dataset, strategy, battery=battery, **dates, **more)


def day_ahead(dataset, year, forecaster):
    strategy = {"name": "mpc", "soc_end_of_day": 0.5}
    return year_of(dataset, year, strategy, forecast={"day_ahead": forecaster})


@pytest.mark.parametrize(
    ("dataset", "year", "changes", "eur"),
    [
        ("de-lu", 2024, {}, 78_709.53),
        ("de-lu", 2025, {}, 91_772.42),
        ("nl", 2024, {}, 80_462.75),
        ("es", 2024, {}, 48_966.75),
        ("de-lu", 2024, EMPTY_WITH_CAP, 82_355.89),
        ("de-lu", 2025, WITH_WEAR, 64_864.28),
    ],
)
def test_day_ahead_hindsight(real_data, dataset, year, changes, eur):
    result = backtest.run(day_ahead(real_data / dataset, year, "oracle"), changes)
    assert result.revenue_eur - result.summary["wear_eur"] == pytest.approx(eur, abs=0.05)
    assert result.summary["causal"] is False
    if changes is not WITH_WEAR:
        assert result.summary["hindsight_eur"] == pytest.approx(eur, abs=0.05)


@pytest.mark.parametrize(
    ("forecaster", "share"), [("persistence", 0.825), ("rolling_profile", 0.885)]
)
def test_capture_of_simple_forecasts(real_data, forecaster, share):
    summary = backtest.run(day_ahead(real_data / "de-lu", 2024, forecaster)).summary
    assert summary["causal"] is True
    assert summary["capture"] == pytest.approx(share, abs=0.001)


@pytest.mark.parametrize(
    ("dataset", "year", "name", "market"),
    [
        ("nl", 2024, "threshold", "imbalance"),
        ("nl", 2024, "mpc", "imbalance"),
        ("de-lu", 2025, "mpc", "day_ahead"),
    ],
)
@pytest.mark.slow
def test_causal_years_earn_something_and_less_than_the_bound(
    real_data, dataset, year, name, market
):
    summary = backtest.run(
        year_of(real_data / dataset, year, {"name": name, "markets": [market]})
    ).summary
    assert summary["causal"] is True
    assert 0 < summary["capture"] < 0.95
